"""Host names that are slow, change or fail. The resolver is a mock, and every address is on loopback."""

import asyncio
import socket
import subprocess
import sys
from dataclasses import replace

import pytest

from edged.cli.probe import probe
from sim_devices.faults import Fault
from tests.live import live
from tests.sites import NO_BROKER, VICTRON_MQTT, load_terminals, write_site

NAME = "gx.test"
TRISTAR = load_terminals("morningstar-tristar-mppt", url="modbus-tcp://127.0.0.1:5021") | {"load.house.switch": None}
BOTH = pytest.mark.parametrize("edits", [NO_BROKER, VICTRON_MQTT], ids=["Modbus", "MQTT"])


class Resolver:
    """Its delay passes in fast time, before the lookup's thread starts."""

    def __init__(self, monkeypatch):
        self.addresses, self.delay_s, self.lookups = ["127.0.0.1"], 0, 0
        self._numeric, loop = socket.getaddrinfo, asyncio.get_running_loop()
        run = loop.run_in_executor

        async def delayed(*job):
            await asyncio.sleep(self.delay_s)
            return await run(*job)

        monkeypatch.setattr(socket, "getaddrinfo", self._look_up)
        monkeypatch.setattr(
            loop, "run_in_executor", lambda *job: loop.create_task(delayed(*job)) if NAME in job[2:3] else run(*job)
        )

    def _look_up(self, host, port, *_, **__):
        self.lookups += host == NAME
        if host == NAME and not self.addresses:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        addresses = self.addresses if host == NAME else [host]
        return [self._numeric(each, port, 0, socket.SOCK_STREAM, 0, socket.AI_NUMERICHOST)[0] for each in addresses]


@pytest.fixture
async def resolver(monkeypatch):
    return Resolver(monkeypatch)


def name(rig, device="shunt"):
    """Reach the device, or the broker that it is on, by name."""
    site, entry = rig.site, rig.site.devices[device]
    if entry.url:
        rig.site = replace(site, devices=site.devices | {device: replace(entry, url=replace(entry.url, host=NAME))})
    else:
        rig.site = replace(site, mqtt=replace(site.mqtt, url=replace(site.mqtt.url, host=NAME)))


def heard(rig, device="shunt"):
    return rig.daemon.equipment.devices[device].online(asyncio.get_running_loop().time())


def said(rig):
    return " ".join(reason.text for _, reason in rig.daemon.view.alarms)


@BOTH
@pytest.mark.parametrize("delay_s", [5, 20])
async def test_a_slow_name_connects_and_is_probed(tmp_path, mosquitto, resolver, edits, delay_s):
    resolver.delay_s = delay_s
    async with live(tmp_path, edits, broker=mosquitto, start=False) as rig:
        name(rig)
        lines, sound = await probe(rig.site, rig.wiring)
        assert sound, lines
        await rig.start()
        assert await rig.until(lambda: heard(rig), delay_s + 5) > delay_s - 2


async def test_a_device_that_hangs_up_or_times_out_does_not_wait_for_the_name_again(tmp_path, resolver):
    resolver.delay_s = 20
    async with live(tmp_path, TRISTAR, start=False) as rig:
        name(rig, "mppt")
        await rig.start()
        await rig.until(lambda: heard(rig, "mppt"), 25)
        rig.devices["mppt"].inflict(Fault.SILENT, 2)
        for _ in range(200):
            await rig.run(1)
            assert heard(rig, "mppt")
        assert resolver.lookups <= 5


@BOTH
async def test_a_changed_address_is_found(tmp_path, mosquitto, resolver, edits):
    resolver.addresses = ["127.0.0.2"]
    async with live(tmp_path, edits, broker=mosquitto, start=False) as rig:
        name(rig)
        await rig.start()
        await rig.run(30)
        assert not heard(rig)
        resolver.addresses = ["127.0.0.1"]
        await rig.until(lambda: heard(rig), 40)


async def test_a_resolver_that_goes_down_does_not_cost_a_modbus_address(tmp_path, resolver):
    async with live(tmp_path, TRISTAR, start=False) as rig:
        name(rig, "mppt")
        await rig.start()
        await rig.run(5)
        resolver.addresses = []
        await rig.run(200)
        assert (heard(rig, "mppt"), resolver.lookups > 1) == (True, True)


async def test_a_resolver_that_goes_down_does_not_cost_the_broker(tmp_path, mosquitto, resolver):
    async with live(tmp_path, VICTRON_MQTT, broker=mosquitto, start=False) as rig:
        name(rig)
        await rig.start()
        await rig.run(5)
        resolver.addresses = []
        mosquitto.stop()
        await rig.until(lambda: not heard(rig), 30)
        mosquitto.start()
        assert await rig.until(lambda: heard(rig), 60) > 0


@BOTH
async def test_a_name_that_does_not_resolve_is_called_that(tmp_path, mosquitto, resolver, edits):
    resolver.addresses = []
    async with live(tmp_path, edits, broker=mosquitto, start=False) as rig:
        name(rig)
        await rig.start()
        await rig.run(20)
        assert f"The name {NAME} does not resolve" in said(rig)


@BOTH
async def test_ipv4_is_tried_when_ipv6_refuses(tmp_path, mosquitto, resolver, edits):
    resolver.addresses, resolver.delay_s = ["::1", "127.0.0.1"], 5
    async with live(tmp_path, edits, broker=mosquitto, start=False) as rig:
        name(rig)
        lines, sound = await probe(rig.site, rig.wiring)
        assert sound, lines


async def test_a_hung_lookup_holds_up_no_other_device_and_no_stop(tmp_path, resolver):
    resolver.delay_s = 1e6
    async with live(tmp_path, NO_BROKER, start=False) as rig:
        name(rig, "mppt")
        await rig.start()
        await rig.run(300)
        assert (heard(rig), rig.reading.voltage_v is not None) == (True, True)
        assert f"The name {NAME} is still being looked up" in said(rig)
        await asyncio.wait_for(rig.stop(), 30)


HUNG = """
import asyncio, pathlib, socket, sys, threading
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.wiring import load_wired

asked = threading.Semaphore(0)

def hang(*_, **__):
    asked.release()
    threading.Event().wait()

async def main():
    async with Equipment(*load_wired(pathlib.Path(sys.argv[1]))).connected():
        for _ in ("Modbus", "MQTT"):
            await asyncio.to_thread(asked.acquire)

socket.getaddrinfo = hang
asyncio.run(main())
"""


def test_a_hung_lookup_does_not_hold_up_the_exit(tmp_path):
    urls = {f"device.{each}.url": f"modbus-tcp://{NAME}" for each in ("gx", "shunt", "mppt")}
    site = write_site(tmp_path, urls, {"mqtt.url": f"mqtt://{NAME}"})
    ended = subprocess.run([sys.executable, "-c", HUNG, site], capture_output=True, timeout=30, check=False)
    assert (ended.returncode, ended.stderr) == (0, b"")
