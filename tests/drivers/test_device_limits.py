"""What a device's registers and a broker's bursts allow."""

import asyncio

import pytest

from drivers.mqtt.link import Broker, Link
from drivers.setpoint import Want
from edged.daemon.equipment.devices import Equipment
from edged.daemon.tasks import beside
from sim_devices.modbus_unit import ILLEGAL_ADDRESS, RefusalError
from sim_devices.plant.weather import Steady
from tests.live import live
from tests.sites import load_terminals

ONE_TRISTAR = load_terminals("morningstar-tristar-mppt", allow_unconfirmed=True) | {"load.house.switch": None}
DCC = load_terminals("srne", allow_unconfirmed=True, point={"current_limit_a": {"range": [1, 50]}})
LARGE_BANK = {"battery.bank.parallel": 8}


async def test_a_limit_past_the_tristar_s_80_a_is_not_taken_for_a_failed_write(tmp_path):
    async with live(tmp_path, ONE_TRISTAR, soc=0.7, weather=Steady(sun=1, demand_w=1200)) as rig:
        await rig.run(90)
        assert (rig.written(0x58)[-1], rig.alarms) == (0x7FFF, set())


async def test_a_limit_is_kept_within_its_point_s_range(tmp_path):
    async with live(tmp_path, DCC, LARGE_BANK, soc=0.7, start=False) as rig:
        charger = rig.devices["mppt"]
        charger.limit_range, charger.stored[0xE001] = range(100, 5001), 3000
        await rig.start()
        await rig.run(90)
        assert (rig.written(0xE001), rig.alarms) == ([5000], set())
        await rig.kill()
        equipment = Equipment(rig.site, rig.wiring)
        async with equipment.connected():
            await rig.run(5)
            equipment.devices["mppt"].set("current_limit_a", Want(0, urgent=True), asyncio.get_running_loop().time())
            await rig.run(90)
        assert rig.written(0xE001) == [5000, 100]


async def test_an_srne_whose_current_limit_cannot_be_read_still_gets_its_voltages(tmp_path):
    async with live(tmp_path, load_terminals("srne"), weather=Steady(temperature_c=5), start=False) as rig:
        charger = rig.devices["mppt"]
        read = charger.read_registers

        def write_only(function, address, count):
            if address == 0xE001:
                raise RefusalError(ILLEGAL_ADDRESS)
            return read(function, address, count)

        charger.read_registers = write_only
        await rig.start()
        await rig.run(200)
        assert (len(rig.written(0xE008)), rig.alarms) == (1, set())


@pytest.mark.parametrize("count", [100, 500])
async def test_a_burst_of_small_messages_arrives_whole(mosquitto, count):
    """A GX sends all its values at once, and a broker all that it has retained."""
    link, heard = Link(Broker("127.0.0.1", mosquitto.address.port), "burst"), []
    async with beside(link.run):
        await asyncio.sleep(1)
        for number in range(count):
            link.publish(f"burst/{number}", "1", retain=True)
            await asyncio.sleep(0.01)
        link.subscribe("burst/#", lambda topic, _payload, _retained: heard.append(topic))
        await asyncio.sleep(2)
    assert len(heard) == count
