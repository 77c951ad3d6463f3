"""The daemon's speed and memory."""

import asyncio
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Awaitable
from pathlib import Path

import aiomqtt

from benchmarks.figures import show
from benchmarks.measure import Running, cabin_running
from edged.simulation.bench import LOOPBACK
from edged.simulation.broker import free_port
from sim_devices.faults import Fault
from sim_devices.modbus_unit import Unit

_MODELS = ("renogy-rover", "pzem-017", "waveshare-relay", "epever-tracer", "morningstar-tristar-mppt")


async def cpu_share(daemon: Running, work: Awaitable[object]) -> float:
    cpu_s = daemon.cpu_s()
    started_s = time.monotonic()
    await work
    return 100 * (daemon.cpu_s() - cpu_s) / (time.monotonic() - started_s)


async def cabin() -> None:
    """The cabin at 1 Hz for 200 s, with a new plan asked for every 10 s"""

    async def keep_planning() -> None:
        for _ in range(20):
            await daemon.command("replan")
            await asyncio.sleep(10)

    async with cabin_running() as daemon:
        share = await cpu_share(daemon, keep_planning())
        state = await daemon.state()
        show("first tick after start", daemon.first_tick_s, "s", 2)
        show("tick lateness, 99th percentile", state["tick_lateness_p99_s"] * 1000, "ms", 10)
        show("peak resident memory", daemon.peak_mb(), "MB", 70)
        show("CPU", share, "% of a core", 2)
        show("plans made", state["plans"], "")


async def many() -> None:
    """50 devices at 1 Hz (the cabin's 4, and 46 on 5 RTU lines): 60 s with all alive, then 140 s with 17 dead"""
    ports = [free_port() for _ in _MODELS]
    tables = "".join(
        f'\n[device.d{n}]\nprofile = "{_MODELS[n // 5 % 5]}"\nunit = {n + 1}\n'
        f'url = "modbus-rtu-tcp://{LOOPBACK}:{ports[n % 5]}"\n'
        for n in range(46)
    )
    asked: Counter[tuple[str, bytes]] = Counter()

    def count_requests(name: str, unit: Unit) -> None:
        answer = unit.answer
        vars(unit)["answer"] = lambda request: asked.update([(name, request)]) or answer(request)

    def slowest_hz(names: list[str], seconds: float) -> float:
        return min(max(count for (each, _), count in asked.items() if each == name) for name in names) / seconds

    async with cabin_running(tables) as daemon:
        units = {name: unit for name, unit in daemon.bench.devices.items() if isinstance(unit, Unit)}
        for name, unit in units.items():
            count_requests(name, unit)
        await asyncio.sleep(5)
        asked.clear()
        show("CPU, all alive", await cpu_share(daemon, asyncio.sleep(60)), "% of a core", 15)
        show("slowest device's polls, all alive", slowest_hz([*units], 60), "Hz")
        dead = [f"d{n}" for n in range(17)]
        for name in dead:
            units[name].inflict(Fault.SILENT, 1000)
        asked.clear()
        show("CPU, a third dead", await cpu_share(daemon, asyncio.sleep(140)), "% of a core", 15)
        show(
            "slowest live device's polls, a third dead",
            slowest_hz([each for each in units if each not in dead], 140),
            "Hz",
        )
        show("tick lateness, 99th percentile", (await daemon.state())["tick_lateness_p99_s"] * 1000, "ms", 10)
        show("peak resident memory", daemon.peak_mb(), "MB", 70)


async def flood() -> None:
    """The cabin under 60 s of commands and readings: small, 250 kB, 20 MB and deeply nested, as fast as they go"""
    topics = ("edged/cabin/command/replan", "stat/pump/RESULT")
    sent = 0
    async with cabin_running() as daemon:
        await asyncio.sleep(10)
        before_mb = daemon.peak_mb()
        end_s = time.monotonic() + 60
        async with aiomqtt.Client(LOOPBACK, daemon.broker_port) as client:
            while time.monotonic() < end_s:
                for payload in [b"x" * 20_000_000] + [b"x" * 250_000, b"[" * 30_000, b"[" * 1000, *[b"?"] * 97] * 20:
                    for topic in topics:
                        await client.publish(topic, payload)
                        sent += 1
        show("messages sent", sent / 60, "a second")
        show("tick lateness, 99th percentile", (await daemon.state())["tick_lateness_p99_s"] * 1000, "ms", 10)
        show("growth of peak resident memory", daemon.peak_mb() - before_mb, "MB")


async def disk() -> None:
    """One simulated day of the cabin, with its state store on this folder's disk"""
    with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder:
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
        command = [sys.executable, "-B", "-m", "edged", "demo", "--hours", "24", "--speed", "1e6", "--json"]
        subprocess.run(command, env=os.environ | {"TMPDIR": folder}, stdout=subprocess.DEVNULL, check=True)
        show("written", (resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock - before) * 512 / 1e6, "MB", 20)
