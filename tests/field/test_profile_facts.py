"""What real devices do that a profile must know."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from edged.cli.probe import probe
from edged.daemon.equipment.backup_switches import read_source
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.wiring import load_wired
from edged.site.faults import InputError
from sim_devices.faults import Fault
from sim_devices.modbus_unit import ILLEGAL_ADDRESS, RefusalError
from sim_devices.plant.weather import Steady
from tests.live import live, operator
from tests.sites import LFP, NO_BROKER, VICTRON_MQTT, load_terminals, write_site

GX_AS_MONITOR = {"battery.bank.monitor": "gx"}
TRISTAR = load_terminals("morningstar-tristar-mppt") | {"load.house.switch": None}


def now_s():
    return asyncio.get_running_loop().time()


def read(rig, device, point):
    return rig.daemon.equipment.devices[device].read(point, now_s())


def overlay(unit, registers):
    """Have the unit answer from this table first, where None is a register that it lacks."""
    read_own = unit.read_registers

    def read_registers(function, address, count):
        addresses = range(address, address + count)
        if any(registers.get(each, 0) is None for each in addresses):
            raise RefusalError(ILLEGAL_ADDRESS)
        own = read_own(function, address, count)
        return [registers.get(each, value) for each, value in zip(addresses, own, strict=True)]

    unit.read_registers = read_registers
    return registers


@asynccontextmanager
async def played_gx(folder, broker, *edits):
    """Yield a site's equipment, and a function that sends as its GX does, with a heartbeat."""
    here = {"device.gx.topic": "gx", "battery.bank.charge_control": "gx", "mqtt.url": str(broker.address)}
    equipment = Equipment(*load_wired(write_site(folder, VICTRON_MQTT, *edits, here)))
    async with equipment.connected(), operator(broker) as person:

        async def send(path, value):
            payload = value if value == "" else json.dumps({"value": value})
            await person.client.publish(f"N/gx/system/0/{path}", payload)
            await person.client.publish("N/gx/heartbeat", '{"value": 1}')
            await asyncio.sleep(0.01)

        await asyncio.sleep(1)
        yield equipment, send


@pytest.mark.parametrize(
    ("source", "size", "path"), [("generator", "rated_w", "Genset"), ("grid", "import_limit_w", "Grid")]
)
async def test_a_null_ac_power_is_no_power_and_an_empty_one_is_unknown(tmp_path, mosquitto, source, size, path):
    edits = {"load.workshop": None, source: {size: 2500, "switch": "gx.relay_2", "charger": "gx", "meter": "gx"}}
    async with played_gx(tmp_path, mosquitto, edits) as (equipment, send):
        for value, expected_w in ((800, 800), (None, 0), ("", None)):
            await send(f"Ac/{path}/L1/Power", value)
            await asyncio.sleep(11 if value == "" else 1)
            assert read_source(equipment, source, now_s()).power_w == expected_w


@pytest.mark.parametrize("order", [1, -1], ids=["SOC first", "current first"])
async def test_a_calculated_current_never_comes_through_mqtt(tmp_path, mosquitto, order):
    async with played_gx(tmp_path, mosquitto, GX_AS_MONITOR) as (equipment, send):

        async def currents_a(soc, current_a, seconds):
            seen = []
            for _ in range(seconds):
                for path, value in [("Soc", soc), ("Current", current_a)][::order]:
                    await send(f"Dc/Battery/{path}", value)
                    seen.append(equipment.devices["gx"].read("battery_current_a", now_s()))
                await asyncio.sleep(1)
            return seen

        assert (await currents_a(80, -24, 3))[-1] == -24
        assert {*await currents_a(None, -4, 1), *await currents_a(80, -24, 3)} == {-24}
        lost = await currents_a(None, -4, 15)
        assert (set(lost), lost[-1]) == ({-24, None}, None)
        assert set(await currents_a(80, -25, 3)) == {None, -25}


@pytest.mark.parametrize("percent", [80, 1])
async def test_a_calculated_current_never_comes_through_modbus(tmp_path, percent):
    async with live(tmp_path, NO_BROKER, GX_AS_MONITOR, start=False) as rig:
        registers = overlay(rig.devices["gx"], {})

        async def currents_a(soc, current_a, seconds):
            registers.update({843: soc, 841: current_a * 10})
            seen = []
            for _ in range(seconds):
                await rig.run(1)
                seen.append(read(rig, "gx", "battery_current_a"))
            return seen

        await rig.start()
        assert (await currents_a(percent, -24, 3))[-1] == -24
        assert {*await currents_a(0, -4, 1), *await currents_a(percent, -24, 3)} == {-24}
        lost = await currents_a(0, -4, 15)
        assert (set(lost), rig.reading.current_a) == ({-24, None}, None)
        assert (await currents_a(percent, -25, 2))[-1] == -25


async def test_pv_power_is_read_from_the_wide_register_where_there_is_one(tmp_path):
    async with live(
        tmp_path, NO_BROKER, {"pv.roof.peak_w": 8000, "battery.bank.parallel": 8}, tick_s=5, start=False
    ) as rig:
        registers = overlay(rig.devices["mppt"], {789: 4464, 792: None})
        await rig.start()
        await rig.run(6)
        assert read(rig, "mppt", "pv_power_w") == pytest.approx(446.4)
        assert rig.daemon.equipment.devices["mppt"].trouble is None
        registers.update({792: 0, 793: 7000})
        await rig.run(610)
        assert read(rig, "mppt", "pv_power_w") == 7000


async def test_a_site_file_s_own_scale_for_pv_power_keeps_its_meaning(tmp_path):
    async with live(tmp_path, NO_BROKER, {"device.mppt.point.pv_power_w.scale": 0.2}, start=False) as rig:
        overlay(rig.devices["mppt"], {789: 4000, 792: 0, 793: 400})
        await rig.start()
        await rig.run(3)
        assert read(rig, "mppt", "pv_power_w") == 800


async def test_a_jbd_s_temperature_is_read(tmp_path, mosquitto):
    bms = {"device.shunt": {"profile": "esphome-bms", "topic": "bms"}}
    async with live(tmp_path, LFP, bms, broker=mosquitto, weather=Steady(temperature_c=7), start=False) as rig:
        node = rig.devices["shunt"]
        publish = node.publish
        node.publish = lambda topic, *rest, **keys: publish(topic.replace("_sensor_1", "_1"), *rest, **keys)
        await rig.start()
        await rig.run(60)
        assert rig.reading.temperature_c == pytest.approx(7, abs=1)


async def test_a_tristar_with_no_probe_gives_no_temperature(tmp_path):
    async with live(tmp_path, TRISTAR, weather=Steady(temperature_c=5), start=False) as rig:
        await rig.start()
        await rig.run(3)
        assert read(rig, "mppt", "battery_temperature_c") == 5
        await rig.kill()
        rig.devices["mppt"].charger.has_probe = False
        await rig.start()
        await rig.run(20)
        assert read(rig, "mppt", "battery_temperature_c") is None
        assert rig.written(0x58) + rig.written(0x59) == []


def writes_to_charger(rig):
    return [write for bus in rig.bench.buses.values() for write in bus.writes]


@pytest.mark.parametrize("profile", ["srne", "renogy-rover"])
@pytest.mark.parametrize("identity", [{0x0B: 3}, {0x0B: 4}, {0x0B: 5}, {0x0A: None, 0x0B: None}], ids=str)
async def test_nothing_is_written_to_an_srne_inverter(tmp_path, profile, identity):
    async with live(tmp_path, load_terminals(profile, allow_unconfirmed=True), soc=0.4, start=False) as rig:
        overlay(rig.devices["mppt"], identity)
        lines, sound = await probe(rig.site, rig.wiring)
        assert (sound, "An SRNE inverter" in " ".join(lines)) == (False, True)
        await rig.start()
        await rig.run(60)
        assert any("An SRNE inverter" in reason.text for _, reason in rig.daemon.view.alarms)
        assert read(rig, "mppt", "battery_voltage_v") is not None
        await rig.stop()
        assert writes_to_charger(rig) == []


async def test_an_inverter_put_in_a_controller_s_place_is_not_written_to(tmp_path):
    async with live(tmp_path, load_terminals("srne", allow_unconfirmed=True)) as rig:
        await rig.run(20)
        charger, before = rig.devices["mppt"], writes_to_charger(rig)
        charger.inflict(Fault.SILENT, 3)
        overlay(charger, {0x0B: 4, 0x0120: 0, 0xE001: 800})
        await rig.run(120)
        assert writes_to_charger(rig) == before != []


@pytest.mark.parametrize("identity", [{0x0B: 0x1400}, {0x0B: 1}, {0x0B: None}], ids=str)
async def test_real_controllers_are_not_locked_out(tmp_path, identity):
    async with live(tmp_path, load_terminals("srne"), soc=0.4, start=False) as rig:
        overlay(rig.devices["mppt"], identity)
        await rig.start()
        await rig.run(90)
        assert (rig.on("house"), rig.daemon.equipment.devices["mppt"].trouble) == (False, None)


@pytest.mark.parametrize(
    ("point", "keys", "words"),
    [
        ("soc", {"requires": "sco"}, "sco is not a plain point"),
        ("soc", {"requires": "soc"}, "soc is not a plain point"),
        ("soc", {"if_null": 0}, "only MQTT has a null"),
        ("soc", {"fallback": {"scale": 2}}, "fallback.address: this key is missing"),
        ("soc", {"fallback": {"address": 1, "times": ["x"]}}, "where and how to read"),
        ("relay_1", {"fallback": {"address": 1}}, "not written"),
    ],
)
def test_a_key_that_cannot_work_is_refused(tmp_path, point, keys, words):
    with pytest.raises(InputError, match=words):
        load_wired(write_site(tmp_path, {f"device.gx.point.{point}": keys}))
