"""RS485 adapters that hear their own requests."""

import asyncio
from dataclasses import replace

import pytest

from drivers.modbus.errors import ModbusError
from edged.cli.probe import probe
from edged.daemon.equipment.devices import port_for
from sim_devices.faults import Fault
from sim_devices.modbus_server import with_crc
from sim_devices.modbus_unit import ILLEGAL_VALUE, RefusalError
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import load_terminals

LINES = pytest.mark.parametrize("line", [{}, {"url": "modbus-rtu-tcp://127.0.0.1:5021"}], ids=["serial", "TCP"])
# Each gives the chunks that come back for a request and its reply.
ECHOES = {
    "apart": lambda request, reply: [request, reply],
    "joined": lambda request, reply: [request + reply],
    "split": lambda request, reply: [request[:1], request[1:5], request[5:] + reply[:2], reply[2:]],
    "noisy": lambda request, reply: [b"\0" + request, reply],
}


def echo(rig, chunks):
    bus = next(each for each in rig.bench.buses.values() if each.rtu)
    serve, rig.devices["mppt"].pause_s = bus.serve, 0

    def echoing(request, send):
        replies = []
        serve(request, lambda reply, _close: replies.append(reply))
        for number, chunk in enumerate(filter(None, chunks(request, b"".join(replies)))):
            asyncio.get_running_loop().call_later(0.005 * (number + 1), send, chunk, False)

    bus.serve = echoing


@LINES
@pytest.mark.parametrize("kind", ECHOES)
@pytest.mark.parametrize("profile", ["srne", "epever-tracer"])
async def test_reads_and_writes_work_through_an_echo(tmp_path, line, kind, profile):
    cold = Steady(temperature_c=5)
    async with live(tmp_path, load_terminals(profile, **line), soc=0.4, weather=cold, start=False) as rig:
        echo(rig, ECHOES[kind])
        lines, sound = await probe(rig.site, rig.wiring)
        assert sound, lines
        await rig.start()
        await rig.run(90)
        assert not rig.on("house")
        assert not [code for subject, code in rig.alarms if subject == "device.mppt"]


@LINES
@pytest.mark.parametrize("echoes", [True, False])
async def test_a_write_counts_only_when_the_device_itself_answers(tmp_path, line, echoes):
    def refuse(*_):
        raise RefusalError(ILLEGAL_VALUE)

    async with live(tmp_path, load_terminals("srne", **line), start=False) as rig:
        if echoes:
            echo(rig, ECHOES["apart"])
        port = port_for(rig.site, rig.wiring, rig.site.devices["mppt"].url)
        await port.write(1, 6, 0x010A, [0])
        assert rig.written(0x010A) == [0]
        rig.devices["mppt"].write_registers = refuse
        with pytest.raises(ModbusError, match="does not take that value"):
            await port.write(1, 6, 0x010A, [1])
        rig.devices["mppt"].inflict(Fault.SILENT, 600)
        for _connection in ("open", "new"):
            with pytest.raises(ModbusError, match="does not answer"):
                await port.write(1, 6, 0x010A, [1])


async def test_probe_finds_the_right_unit_through_an_echo(tmp_path):
    async with live(tmp_path, load_terminals("srne"), start=False) as rig:
        echo(rig, ECHOES["split"])
        devices = rig.site.devices | {"mppt": replace(rig.site.devices["mppt"], unit=9)}
        lines, _ = await probe(replace(rig.site, devices=devices), rig.wiring)
        assert "  A device answers at unit = 1." in lines


async def test_a_reply_that_is_the_start_of_its_request_is_no_echo(tmp_path):
    def alike(unit, low):
        return with_crc(bytes([unit, 3, 2, low, 0, 1])).startswith(with_crc(bytes([unit, 3, 2, low, 0])))

    unit, low = next((unit, low) for unit in range(1, 248) for low in range(256) if alike(unit, low))
    async with live(tmp_path, load_terminals("srne", unit=unit), start=False) as rig:
        rig.devices["mppt"].read_registers = lambda *_: [low << 8]
        port = port_for(rig.site, rig.wiring, rig.site.devices["mppt"].url)
        assert await port.read(unit, 3, 0x200 + low, 1) == [low << 8]
        port.close()
