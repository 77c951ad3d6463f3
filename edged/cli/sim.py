"""edged sim"""

import argparse
import asyncio
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

from edged.cli.run import on_stop_signal, open_site
from edged.simulation.bench import Bench, unsimulated
from edged.simulation.broker import local_broker
from edged.simulation.plant import build_plant, made_up_weather
from edged.simulation.switches import switches_of
from edged.site.address import Address
from edged.site.schema import Site
from sim_devices.faults import Fault

_START_SOC = 0.7


def main(arguments: argparse.Namespace) -> int:
    asyncio.run(_serve(open_site(arguments.site)[0]))
    return 0


async def _serve(site: Site) -> None:
    bench = Bench(site, build_plant(site, made_up_weather(site), time.time(), _START_SOC))
    stopping = asyncio.Event()
    on_stop_signal(stopping.set)
    urls = {site.mqtt and site.mqtt.url, *(device.url for device in site.devices.values())}
    async with AsyncExitStack() as stack:
        for url in urls:
            if url and url.scheme == "mqtt" and url.is_loopback and not _is_served(url):
                await stack.enter_async_context(local_broker(url.port, url.host))
                print(f"No broker was running at {url}, so a small one is.")
        await stack.enter_async_context(bench.serve())
        for name, device in site.devices.items():
            print(f"{name}: a simulated {device.profile} at {device.url or (site.mqtt and site.mqtt.url)}")
        for note in unsimulated(site):
            print(note)
        print(f"To cause a fault, type a device, a fault and its seconds. The faults: {', '.join(Fault)}.")
        print(_switch_help(bench))
        print("Serving in real time. Ctrl-C stops.", flush=True)
        _read_lines(lambda line: print(inflict(bench, line), flush=True))
        await stopping.wait()


def inflict(bench: Bench, line: str) -> str:
    match line.split():
        case [device, fault, seconds] if device in bench.devices and fault in [*Fault] and seconds.isdecimal():
            bench.inflict(device, Fault(fault), float(seconds[:9]))
            return f"{device}: {fault} for {seconds[:9]} s."
        case [name, switch, "on" | "off" as state] if move := switches_of(bench).get(f"{name} {switch}"):
            bench.catch_up()
            move(state == "on")
            return f"{name}: {switch} {state}."
    choices = f"The devices: {', '.join(bench.devices)}. The faults: {', '.join(Fault)}."
    return f"Type a line such as: {next(iter(bench.devices))} silent 60. {choices} {_switch_help(bench)}"


def _switch_help(bench: Bench) -> str:
    return f"Or type one of these, and on or off: {', '.join(switches_of(bench))}."


def _read_lines(handle: Callable[[str], None]) -> None:
    loop = asyncio.get_running_loop()
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # or the shell would halt a background job that reads

    def read() -> None:
        with suppress(OSError, RuntimeError), open(0, "rb", buffering=0, closefd=False) as lines:
            for line in lines:
                loop.call_soon_threadsafe(handle, line.decode(errors="replace"))

    threading.Thread(target=read, daemon=True).start()


def _is_served(url: Address) -> bool:
    try:
        socket.create_connection((url.host, url.port), timeout=1).close()
    except OSError:
        return False
    return True
