"""Seeded faults on a site of mixed hardware: python -m tests.campaign [DAYS [FAULTS [SEED]]]"""

import asyncio
import gc
import sys
import tempfile
import threading
from collections import Counter
from itertools import count
from pathlib import Path
from random import Random

from edged.planner.process import SolverProcess
from sim_devices.fast_time import FastTimeLoop
from sim_devices.faults import Fault
from sim_devices.plant.weather import Seeded
from tests.live import live
from tests.mosquitto import Mosquitto
from tests.sites import DAY, HOUR, NOON
from tests.web.client import fetch, web
from tests.witness import Witness

_SERIAL = "modbus-rtu:///dev/serial/by-id/usb-rs485"
# Victron on Modbus TCP, a TriStar and a relay board on a serial line, and a plug on MQTT.
MIXED = {
    "battery.bank.parallel": 2,
    "battery.bank.charge_control": ["gx", "tristar"],
    "pv.roof.peak_w": 600,
    "pv.shed": {"peak_w": 500, "tilt_deg": 30, "azimuth_deg": 330, "charger": "tristar"},
    "device.tristar": {"profile": "morningstar-tristar-mppt", "url": _SERIAL, "allow_unconfirmed": True},
    "device.board": {"profile": "waveshare-relay", "url": _SERIAL, "unit": 2, "allow_unconfirmed": True},
    "load.workshop.switch": "board.relay_1",
}
LONGEST_FAULT_S = 600


def held():
    """What this process holds, with its simulated devices."""
    gc.collect()
    resident_kib = Path("/proc/self/status").read_text().partition("VmRSS:")[2].split()[0]
    return {
        "MB": round(int(resident_kib) * 1024 / 1e6, 1),
        "objects": len(gc.get_objects()),
        "files": len([*Path("/proc/self/fd").iterdir()]),
        "tasks": len(asyncio.all_tasks()),
        "threads": threading.active_count(),
    }


async def visit_daily(rig, alarms):
    """Read the page every few hours, and print each day what the process holds."""
    for day in count(1):
        for _ in range(8):
            await asyncio.sleep(DAY / 8)
            for path in "/", "/api/state", "/api/plan", "/api/events", "/api/history", "/metrics":
                assert (await fetch(rig, path)).status == 200
        tally(rig, alarms)
        print(f"day {day}: {held()}", flush=True)


def tally(rig, alarms):
    alarms.update(event.reason.code for event in rig.events if event.kind == "alarm")
    for log in rig.events, *(bus.writes for bus in rig.bench.buses.values()), rig.devices["pump_plug"].received:
        log.clear()  # the rig's own records would pass for a leak


async def campaign(folder, broker, days, faults, seed, soc=0.7, solver=None):
    """Return what happened, having checked the safety rules and that every device is back."""
    draw, weather = Random(seed), Seeded(-33.87, 151.21, mean_load_w=90, seed=seed)
    options = {"soc": soc, "weather": weather, "tick_s": 10, "start_utc_s": NOON + 4 * HOUR, "start": False}
    async with live(folder, MIXED, web(), broker=broker, **options) as rig:
        await rig.start(solver=solver)
        visitor = asyncio.create_task(visit_daily(rig, alarms := Counter()))
        witness, switchings, inflicted = Witness(rig.plant), rig.count_switchings("house"), Counter()
        for at_s in sorted(draw.uniform(60, days * DAY) for _ in range(faults)):
            await rig.run(max(0, at_s - rig.plant.now_s))
            fault, name = draw.choice(list(Fault)), draw.choice(list(rig.devices))
            rig.bench.inflict(name, fault, 5 * (LONGEST_FAULT_S / 5) ** draw.random())
            inflicted[fault.value] += 1
        await rig.run(max(days * DAY - rig.plant.now_s, 0) + LONGEST_FAULT_S + 300)
        assert visitor.cancel(), visitor.exception()
        tally(rig, alarms)
        now_s, truth = asyncio.get_running_loop().time(), rig.plant.truth
        outcome = {
            "faults": dict(inflicted),
            "cutoffs": sum(not on for on, _ in switchings),
            "lowest SOC": round(truth.min_soc, 4),
            "lowest SOC at a reconnection": min((round(soc, 4) for on, soc in switchings if on), default=None),
            "longest time over the voltage limit, s": witness.longest_over_s,
            "flash writes to the GX a day": round(rig.devices["gx"].flash_writes / days, 1),
            "alarms": dict(alarms),
            "plans, and failed ones": (rig.daemon.planning.outlook.plans, rig.daemon.planning.outlook.failures),
        }
        print(outcome)
        witness.verify()
        for name, device in rig.daemon.equipment.devices.items():
            assert device.online(now_s), name
            assert not any(setpoint.failed(now_s) for setpoint in device.setpoints.values()), name
    return outcome


async def main(days=30, faults=1200, seed=1):
    with tempfile.TemporaryDirectory() as folder:
        broker = Mosquitto(Path(folder))
        broker.start()
        broker.pace()
        try:
            await campaign(Path(folder), broker, days, int(faults), int(seed), solver=SolverProcess(reuse=True))
        finally:
            broker.stop()


if __name__ == "__main__":
    with asyncio.Runner(loop_factory=FastTimeLoop) as runner:
        runner.run(main(*map(float, sys.argv[1:])))
