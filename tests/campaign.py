"""Seeded faults on a site of mixed hardware: python -m tests.campaign [DAYS [FAULTS [KILLS [SEED]]]]

With no faults and no kills it is a healthy run, which may raise no alarm but those of dull weather.
"""

import asyncio
import gc
import sys
import tempfile
import threading
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from random import Random

from edged.daemon.storage.restore import restore
from edged.daemon.storage.state_file import StateFile
from edged.planner.worker.process import SolverProcess
from sim_devices.fast_time import FastTimeLoop
from sim_devices.faults import Fault
from sim_devices.plant.weather import Seeded
from sim_devices.victron.generator import Condition
from tests.live import live
from tests.mosquitto import Mosquitto
from tests.sites import DAY, HOUR, NOON
from tests.troubles import full_disk, raising, stalled_disk
from tests.web.client import fetch, web
from tests.witness import Witness

_SERIAL, _GX = "modbus-rtu:///dev/serial/by-id/usb-rs485", "modbus-tcp://127.0.0.1:5020"
# Victron on Modbus TCP with a generator, a TriStar and a relay board on a serial line, and a plug on MQTT.
# The generator keeps long quiet hours, so that there are cutoffs too.
MIXED = {
    "battery.bank.parallel": 2,
    "battery.bank.charge_control": ["gx", "tristar"],
    "pv.roof.peak_w": 600,
    "pv.shed": {"peak_w": 500, "tilt_deg": 30, "azimuth_deg": 330, "charger": "tristar"},
    "device.tristar": {"profile": "morningstar-tristar-mppt", "url": _SERIAL, "allow_unconfirmed": True},
    "device.board": {"profile": "waveshare-relay", "url": _SERIAL, "unit": 2, "allow_unconfirmed": True},
    "device.genset": {"profile": "victron-generator", "url": _GX},
    "load.house.switch": "gx.relay_2",
    "load.workshop.switch": "board.relay_1",
    "generator": {"rated_w": 1000, "switch": "genset", "charger": "gx", "meter": "gx"},
    "generator.quiet_hours": ["14:00", "07:00"],
    "generator.quiet_hours_win": True,
}
LONGEST_FAULT_S, LONGEST_SPELL_S, RESTART_S = 600, 4 * HOUR, 5
SPELL_SHARE = 0.25  # of the faults
WEATHER_ALARMS = {"cut_off", "full_charge_overdue"}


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


@contextmanager
def setting(thing, **values):
    before = {name: getattr(thing, name) for name in values}
    for name, value in values.items():
        setattr(thing, name, value)
    try:
        yield
    finally:
        for name, value in before.items():
            setattr(thing, name, value)


@contextmanager
def by_hand(relay):
    relay.closed = not relay.closed
    yield


def spells(rig):
    """The troubles that last for a time, other than a device's own faults."""
    plant, services = rig.plant, rig.bench.services
    return {
        "full disk": full_disk,
        "stalled disk": stalled_disk,
        "rules raise": partial(raising, "edged.control.step:step"),
        "forecast raises": partial(raising, "edged.planner.planner:Planner.learn"),
        "DVCC off": partial(setting, services["gx"], dvcc=False),
        "feed-in": partial(setting, services["gx"], feeds_in=True),
        "autostart": partial(setting, services["genset"], auto_start=True, on_soc=Condition(0.8, 0.9)),
        "no fuel": partial(setting, plant.sources["generator"], available=False),
        "DC house": partial(setting, plant.circuits["house"], dc=True),
        "shunt unplugged": partial(setting, services["shunt"], connected=False),
        "charge switch open": partial(setting, plant, charge_switch_open=True),
        **{f"hand on {name}": partial(by_hand, circuit.relay) for name, circuit in plant.circuits.items()},
    }


class Campaign:
    def __init__(self, rig, solver):
        self.rig, self.solver, self.spells = rig, solver, spells(rig)
        self.inflicted, self.alarms, self.plans = Counter(), Counter(), Counter()
        self.under_way = {}
        self.saved = {}  # the most of each figure that only rises, as found in the store
        self.losses, self.rests_s = [], []
        self._broken_off_s = None
        rig.plant.watchers.append(self._watch_generator)

    async def inflict(self, name, fault, for_s):
        self.rig.bench.inflict(name, fault, for_s)
        self.inflicted[fault.value] += 1

    async def begin(self, spell):
        await self.end(spell)
        self.under_way[spell] = ExitStack()
        self.under_way[spell].enter_context(self.spells[spell]())
        self.inflicted[spell] += 1

    async def end(self, spell):
        if spell in self.under_way:
            self.under_way.pop(spell).close()

    async def kill(self):
        """Do as the unit does."""
        rig, genset = self.rig, self.rig.bench.services["genset"]
        self.tally()
        was_running = genset.manual_start
        await rig.kill()
        self.inflicted["kill"] += 1
        self.inflicted.update(f"kill with a {spell}" for spell in self.under_way if "disk" in spell)
        self.check_store()
        await rig.safe()
        if was_running and not genset.manual_start:
            self._broken_off_s = rig.plant.now_s
        await rig.run(RESTART_S)
        await rig.start(solver=self.solver)

    def check_store(self):
        with StateFile(self.rig.state_dir) as store:
            restored = restore(store, self.rig.site)
        progress = restored.saved.progress
        figures = progress.energy_wh | {"time": progress.utc_s, "wear": progress.rules.bank.wear.observed_s}
        self.losses += [name for name, most in self.saved.items() if figures.get(name, 0) < most]
        self.losses += restored.lost + [restored.ruin] * bool(restored.ruin)
        self.saved |= figures

    async def visit(self):
        """Read the page. With the disk stalled, its history would never come."""
        for path in "/", "/api/state", "/api/plan", "/api/events", "/api/history", "/metrics":
            if path != "/api/history" or not self.under_way.keys() & {"full disk", "stalled disk"}:
                assert (await fetch(self.rig, path)).status == 200, path

    async def end_day(self, day):
        self.tally()
        with suppress(OSError):  # the disk may be full
            print(f"day {day}: {held()}", flush=True)

    def tally(self):
        rig, planner = self.rig, self.rig.daemon.planning.planner
        self.alarms.update(event.reason.code for event in rig.events if event.kind == "alarm")
        self.plans.update(made=planner.plans, failed=planner.failures)
        planner.plans = planner.failures = 0
        errors = [entry for entry in rig.logs if entry["log_level"] == "error"]
        assert [entry for entry in errors if "injected" not in entry.get("exception", "")] == []
        records = (
            rig.events,
            rig.logs,
            rig.devices["pump_plug"].received,
            *(bus.writes for bus in rig.bench.buses.values()),
        )
        for record in records:
            record.clear()  # the rig's own records would pass for a leak

    def _watch_generator(self, _):
        if self._broken_off_s is not None and self.rig.bench.services["genset"].manual_start:
            self.rests_s.append(self.rig.plant.now_s - self._broken_off_s)
            self._broken_off_s = None


def timetable(run, draw, days, faults, kills):
    def when():
        return draw.uniform(60, days * DAY)

    def lasting(longest_s):
        return 5 * (longest_s / 5) ** draw.random()

    events = [(when(), run.kill) for _ in range(kills)]
    for number in range(faults - round(faults * SPELL_SHARE)):
        fault = [*Fault][number % len(Fault)]
        events.append((when(), partial(run.inflict, draw.choice([*run.rig.devices]), fault, lasting(LONGEST_FAULT_S))))
    for number in range(round(faults * SPELL_SHARE)):
        spell, at_s = [*run.spells][number % len(run.spells)], when()
        for_s = min(lasting(LONGEST_SPELL_S), days * DAY - at_s)
        events += [(at_s, partial(run.begin, spell)), (at_s + for_s, partial(run.end, spell))]
        if "disk" in spell and kills:  # by chance, hardly any kill would fall within one
            events.append((at_s + for_s / 2, run.kill))
    events += [(at_s, run.visit) for at_s in range(3 * HOUR, int(days * DAY), 3 * HOUR)]
    events += [(day * DAY, partial(run.end_day, day)) for day in range(1, int(days) + 1)]
    return sorted(events, key=lambda event: event[0])


async def campaign(folder, broker, days, faults, kills, seed, soc=0.7, solver=None):
    """Return what happened, having checked the safety rules, the store, and that every device is back."""
    draw, weather = Random(seed), Seeded(-33.87, 151.21, mean_load_w=90, seed=seed)
    options = {"soc": soc, "weather": weather, "tick_s": 10, "start_utc_s": NOON + 4 * HOUR, "start": False}
    async with live(folder, MIXED, web(), broker=broker, faulty=True, **options) as rig:
        await rig.start(solver=solver)
        run, witness, switchings = Campaign(rig, solver), Witness(rig.plant), rig.count_switchings("house")
        try:
            for at_s, event in timetable(run, draw, days, faults, kills):
                await rig.run(max(0, at_s - rig.plant.now_s))
                await event()
        finally:
            for spell in [*run.under_way]:
                await run.end(spell)
        await rig.run(max(days * DAY - rig.plant.now_s, 0) + LONGEST_FAULT_S + 300)
        run.tally()
        now_s, truth = asyncio.get_running_loop().time(), rig.plant.truth
        outcome = {
            "faults": dict(run.inflicted),
            "times that the house went off": sum(not on for on, _ in switchings),
            "lowest SOC": round(truth.min_soc, 4),
            "longest time over the voltage limit, s": witness.longest_over_s,
            "flash writes to the GX a day": round(rig.devices["gx"].flash_writes / days, 1),
            "generator starts": rig.plant.sources["generator"].starts,
            "rests after a run that a kill broke, s": [round(each) for each in run.rests_s],
            "alarms": dict(run.alarms),
            "plans": dict(run.plans),
        }
        print(outcome)
        witness.verify()
        for name, device in rig.daemon.equipment.devices.items():
            assert device.online(now_s), name
            assert not any(setpoint.failed(now_s) for setpoint in device.setpoints.values()), name
        await rig.stop()
        run.check_store()
        assert (run.losses, "state_damaged" in run.alarms) == ([], False)
        assert min(run.rests_s, default=900) >= 890
        assert faults or kills or run.alarms.keys() <= WEATHER_ALARMS
    return outcome


async def main(days=30, faults=1600, kills=100, seed=1):
    with tempfile.TemporaryDirectory() as folder:
        broker = Mosquitto(Path(folder))
        broker.start()
        broker.pace()
        try:
            solver = SolverProcess(reuse=True)
            await campaign(Path(folder), broker, days, int(faults), int(kills), int(seed), solver=solver)
        finally:
            broker.stop()


if __name__ == "__main__":
    with asyncio.Runner(loop_factory=FastTimeLoop) as runner:
        runner.run(main(*map(float, sys.argv[1:])))
