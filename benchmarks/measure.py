"""Running `edged run` in real time against simulated devices and Mosquitto, and watching it from outside."""

import asyncio
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiomqtt

from edged.simulation.bench import LOOPBACK, Bench
from edged.simulation.broker import free_port
from edged.simulation.plant import build_plant
from edged.site.load import EXAMPLES, load_site
from sim_devices.plant.weather import Steady


@dataclass
class Running:
    bench: Bench
    pid: int
    broker_port: int
    first_tick_s: float

    def cpu_s(self) -> float:
        """Of the daemon alone: its solver is another process."""
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def peak_mb(self) -> float:
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6

    async def state(self) -> dict[str, Any]:
        async with aiomqtt.Client(LOOPBACK, self.broker_port) as client:
            await client.subscribe("edged/cabin/state")
            while (message := await anext(client.messages)).retain:
                pass
            return dict(json.loads(message.payload))

    async def command(self, name: str) -> None:
        async with aiomqtt.Client(LOOPBACK, self.broker_port) as client:
            await client.publish(f"edged/cabin/command/{name}", qos=1)


@asynccontextmanager
async def cabin_running(
    more_tables: str = "", prepare: Callable[[Path], object] = Path.exists
) -> AsyncIterator[Running]:
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if not mosquitto:
        raise SystemExit("The benchmarks need Mosquitto.")
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker_port = free_port()
        text = (EXAMPLES / "cabin.toml").read_text().replace(":1883", f":{broker_port}")
        (folder / "site.toml").write_text(text.replace(":5020", f":{free_port()}") + more_tables)

        prepare(folder)

        def spawn(*command: str | Path, **environment: str) -> int:
            process = subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process.pid

        spawn(mosquitto, "-p", str(broker_port))  # with no configuration it listens on loopback only
        await asyncio.sleep(0.5)
        site = load_site(folder / "site.toml")
        bench = Bench(site, build_plant(site, Steady(demand_w=100), time.time(), 0.85))
        await stack.enter_async_context(bench.serve())
        notices = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        notices.bind(str(folder / "notify"))
        notices.setblocking(False)
        started_s = time.monotonic()
        arguments = "-m", "edged", "run", folder / "site.toml", "--state-dir", folder
        pid = spawn(sys.executable, *arguments, NOTIFY_SOCKET=str(folder / "notify"))
        await asyncio.get_running_loop().sock_recv(notices, 100)
        yield Running(bench, pid, broker_port, time.monotonic() - started_s)
