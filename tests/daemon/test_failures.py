"""Ways in which devices, lines and feeds fail in the field."""

import asyncio
from pathlib import Path

import pytest

from drivers.mqtt.link import Broker, Link
from edged.commissioning.summary import report
from edged.daemon.equipment.wiring import load_wired
from edged.daemon.tasks import beside
from sim_devices.faults import Fault
from sim_devices.plant.weather import Steady
from tests.live import live, operator
from tests.sites import DAY, HOUR, NO_BROKER, NO_SHUNT, TRISTAR_PAIR, VICTRON_MQTT, load_terminals, write_site

SOC, TEMPERATURE, CHARGE_LIMIT = 266, 262, 2705
FROM_MONITOR = {"battery.bank.soc_source": "monitor"}


def misread(unit, address, raws):
    """Make one register give these raw values on the next polls. The last one stays, unless it is None."""
    honest, raws = type(unit).read_registers, list(raws)

    def read_registers(function, first, count):
        values = list(honest(unit, function, first, count))
        if first <= address < first + count and (raw := raws.pop(0) if len(raws) > 1 else raws[0]) is not None:
            values[address - first] = raw
        return values

    unit.read_registers = read_registers


def decisions(rig):
    return [event.reason.code for event in rig.events if event.kind in ("decision", "alarm")]


async def test_one_poll_glitches_switch_nothing_and_a_lasting_zero_is_not_hidden(tmp_path):
    async with live(tmp_path, NO_BROKER, FROM_MONITOR, soc=0.72, weather=Steady(demand_w=100)) as rig:
        await rig.run(20)
        rig.events.clear()
        misread(rig.devices["shunt"], SOC, [720, 0, 720, 65535, 720, 300, 720, 1000, None])
        await rig.run(20)
        rig.devices["shunt"].inflict(Fault.ABSURD, 1)
        await rig.run(20)
        assert decisions(rig) == []
        assert rig.bank.coulomb_count.soc == pytest.approx(0.72, abs=0.002)
        misread(rig.devices["shunt"], SOC, [0])
        await rig.run(15)
        assert (rig.reading.monitor_soc, rig.on("house")) == (None, True)
        assert rig.alarms == {("device.shunt", "reading_unusable")}


@pytest.mark.parametrize(("soc", "stays_on"), [(0.8, True), (0.0, False)], ids=["unavailable", "really empty"])
async def test_a_victron_soc_of_zero_cuts_the_house_only_if_the_battery_is_empty(tmp_path, soc, stays_on):
    async with live(tmp_path, NO_BROKER, FROM_MONITOR, soc=soc, weather=Steady(demand_w=100), start=False) as rig:
        misread(rig.devices["shunt"], SOC, [0])
        await rig.start()
        await rig.run(120)
        assert rig.on("house") == stays_on
        assert ("device.shunt", "reading_unusable") in rig.alarms


@pytest.mark.parametrize(
    ("profile", "address", "minus_five", "absurd"),
    [("epever-tracer", 0x3110, 0xFE0C, 0x7FFF), ("renogy-rover", 0x0103, 0x1985, 0x19FF)],
)
async def test_a_frost_reads_as_one_and_an_absurd_probe_gives_a_cautious_voltage(
    tmp_path, profile, address, minus_five, absurd
):
    async with live(tmp_path, load_terminals(profile), NO_SHUNT, start=False) as rig:
        misread(rig.devices["mppt"], address, [minus_five])
        await rig.start()
        await rig.run(20)
        assert (rig.reading.temperature_c, rig.alarms) == (-5, set())
        misread(rig.devices["mppt"], address, [absurd])
        await rig.run(15)
        assert rig.alarms == {("battery.bank", "temperature_unknown")}
        assert rig.plant.chargers["mppt"].absorption_v <= 28.5


async def test_a_missing_victron_probe_is_not_taken_for_a_frost(tmp_path):
    async with live(tmp_path, NO_BROKER) as rig:
        misread(rig.devices["shunt"], TEMPERATURE, [0])
        await rig.run(20)
        assert rig.alarms == {("battery.bank", "temperature_unknown")}


async def test_a_real_zero_degrees_is_believed(tmp_path):
    async with live(tmp_path, NO_BROKER, weather=Steady(temperature_c=0)) as rig:
        await rig.run(600)
        assert rig.reading.temperature_c == pytest.approx(0, abs=0.3)
        assert "temperature_unknown" not in decisions(rig)


async def test_an_adapter_that_comes_back_under_a_new_name_is_reopened(tmp_path):
    async with live(tmp_path, TRISTAR_PAIR, weather=Steady(sun=1)) as rig:
        await rig.run(20)
        link, bus = Path(rig.site.devices["east"].url.path), next(bus for bus in rig.bench.buses.values() if bus.rtu)
        bus.close()
        await rig.run(12)
        assert {("device.east", "device_silent"), ("device.board", "device_silent")} <= rig.alarms
        assert "/dev/serial/by-id" in dict(rig.daemon.view.alarms)["device.east"].text
        bus.plug_in(link)
        await rig.until(lambda: not rig.alarms, 10)


async def test_check_suggests_the_adapter_s_lasting_name(tmp_path):
    site, wiring = load_wired(write_site(tmp_path, load_terminals("srne", url="modbus-rtu:///dev/ttyUSB0")))
    assert "Use the path in /dev/serial/by-id" in " ".join((await report(site, wiring)).split())


@pytest.mark.parametrize(
    "url", ["modbus-rtu:///dev/ttyUSB0", "modbus-rtu-tcp://127.0.0.1:1", "modbus-tcp://127.0.0.1:1"]
)
async def test_a_late_reply_is_never_taken_for_the_next_request_s(tmp_path, url):
    """A TriStar's scales and its limits are asked for in requests of one form, and here of one length."""
    edits = load_terminals("morningstar-tristar-mppt", url=url, allow_unconfirmed=True) | {"load.house.switch": None}
    moved = {"device.mppt.point": {"battery_voltage_v": {"every_s": 0.1}, "output_current_a": {"every_s": 0.2}}}
    async with live(tmp_path, edits, moved, soc=0.7, weather=Steady(sun=0.2)) as rig:
        gauges, seen = rig.daemon.equipment.devices["mppt"].gauges, set()
        for tenth in range(900):
            if tenth % 37 == 0:
                rig.devices["mppt"].inflict(Fault.LATE, 0.6)
            await rig.run(0.1)
            seen.add((round(gauges["battery_voltage_v"].offered), round(gauges["output_current_a"].offered)))
        assert seen <= {(25, 8), (25, 0)}
        assert rig.daemon.equipment.devices["mppt"].online(asyncio.get_running_loop().time())


@pytest.mark.parametrize("fault", [Fault.SILENT, Fault.GARBLED, Fault.LATE])
async def test_one_dead_unit_does_not_stall_its_line(tmp_path, fault):
    async with live(tmp_path, TRISTAR_PAIR, soc=0.7, weather=Steady(sun=1)) as rig:
        await rig.run(20)
        devices, ages_s, attempts = rig.daemon.equipment.devices, [], set()
        rig.devices["west"].inflict(fault, 300)
        for _ in range(299):
            await rig.run(1)
            ages_s.append(asyncio.get_running_loop().time() - min(devices[name].heard_s for name in ("east", "board")))
            attempts.add(round(ages_s[-1]) > 1 and len(ages_s))
        assert max(ages_s) < 3
        assert len(attempts) < 30, "it must be retried with back-off"
        assert rig.alarms == {("device.west", "device_silent")}
        assert max(rig.daemon.lateness_s) < 0.5
        await rig.until(lambda: not rig.alarms, 35)


@pytest.mark.long
async def test_a_jittering_temperature_does_not_wear_the_flash(tmp_path):
    class Jittering(Steady):
        def battery_c(self, utc_s):
            return 18 + 8 * abs(utc_s % DAY / DAY - 0.5) + 0.2 * (utc_s // 10 % 3 - 1)

    async with live(tmp_path, load_terminals("epever-tracer"), weather=Jittering(), tick_s=30, start=False) as rig:
        rig.plant.chargers["mppt"].has_probe = False  # so that all the compensation is edged's
        await rig.start()
        await rig.run(DAY)
        assert 2 <= rig.devices["mppt"].flash_writes <= 6


async def test_a_spent_flash_budget_holds_back_all_but_safe_writes_even_over_a_restart(tmp_path):
    edits = load_terminals("epever-tracer", flash_writes_per_day=2)
    async with live(tmp_path, edits, weather=Steady(temperature_c=24), tick_s=5) as rig:
        charger = rig.plant.chargers["mppt"]
        charger.has_probe = False
        for temperature_c in (20, 16, 24, 20):
            rig.weather.temperature_c = temperature_c
            await rig.run(120)
        assert rig.alarms == {("device.mppt", "flash_budget_spent")}
        await rig.stop()
        await rig.start()
        await rig.run(120)
        assert rig.alarms == {("device.mppt", "flash_budget_spent")}
        rig.weather.temperature_c = 35
        await rig.run(120)
        assert charger.absorption_v <= 28.2


async def test_a_spent_flash_budget_does_not_hold_up_the_cutoff(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.503, weather=Steady(demand_w=900)) as rig:
        rig.daemon.equipment.restore_flash_writes({"gx.relay_1": [0] * 48}, 0)
        await rig.until(lambda: not rig.on("house"), 300)


async def test_set_points_go_as_one_block_and_one_that_is_ignored_raises_an_alarm(tmp_path):
    async with live(tmp_path, load_terminals("epever-tracer"), weather=Steady(temperature_c=38), start=False) as rig:
        rig.devices["mppt"].inflict(Fault.DEAF, 200)
        await rig.start()
        await rig.until(lambda: rig.alarms == {("device.mppt", "write_failed")}, 30)
        await rig.until(lambda: not rig.alarms, 600)
        writes = [request for bus in rig.bench.buses.values() for _, request in bus.writes]
        assert {request[:5] for request in writes} == {b"\x10\x90\x03\x00\x0c"}
        assert len(writes) < 20, "retries must back off"


async def test_a_value_that_is_dropped_seconds_later_raises_an_alarm(tmp_path):
    async with live(tmp_path, NO_BROKER) as rig:
        for _ in range(6):
            await rig.run(10)
            rig.devices["gx"].services["settings"].write("Settings/SystemSetup/MaxChargeCurrent", -1)
        assert ("device.gx", "write_failed") in rig.alarms


async def test_a_refused_write_is_explained(tmp_path):
    async with live(tmp_path, NO_BROKER, start=False) as rig:
        rig.devices["gx"].read_only = True
        await rig.start()
        await rig.until(lambda: ("device.gx", "write_failed") in rig.alarms, 30)
        assert "read-only" in dict(rig.daemon.view.alarms)["device.gx"].text


async def test_a_relay_that_ignores_the_cutoff_is_tried_until_it_obeys(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.501, weather=Steady(demand_w=500)) as rig:
        await rig.run(5)
        rig.devices["gx"].inflict(Fault.DEAF, 400)
        await rig.run(390)
        assert {("device.gx", "write_failed"), ("battery.bank", "cut_off")} <= rig.alarms
        await rig.until(lambda: not rig.on("house"), 45)


async def test_a_frozen_shunt_is_noticed_before_it_costs_the_floor(tmp_path):
    async with live(tmp_path, NO_BROKER, soc=0.53, weather=Steady(sun=0.1, demand_w=90), tick_s=5) as rig:
        await rig.run(60)
        rig.devices["shunt"].inflict(Fault.STUCK, 3 * HOUR)
        rig.weather.sun, rig.weather.demand_w = 0, 400
        await rig.until(lambda: ("device.shunt", "readings_frozen") in rig.alarms, 600)
        await rig.run(HOUR)
        assert not rig.on("house")
        assert rig.plant.truth.min_soc >= 0.495


async def test_a_shunt_that_goes_quiet_in_bulk_gives_a_safe_voltage_and_an_alarm(tmp_path, mosquitto):
    async with live(tmp_path, VICTRON_MQTT, broker=mosquitto, weather=Steady(sun=1)) as rig:
        await rig.run(30)
        assert rig.plant.chargers["mppt"].external_v == pytest.approx(28.8, abs=0.03)
        rig.devices["shunt"].services["battery/277"].connected = False
        await rig.until(lambda: ("device.shunt", "device_silent") in rig.alarms, 30)
        await rig.run(2)
        assert rig.plant.chargers["mppt"].external_v <= 27.24


async def test_a_retained_reading_is_never_fresh(tmp_path, mosquitto):
    edits = {"device.shunt": {"profile": "esphome-bms", "topic": "jk"}}
    async with live(tmp_path, edits, broker=mosquitto, start=False) as rig:
        await rig.run(10)
        rig.devices["shunt"].inflict(Fault.SILENT, HOUR)
        await rig.run(1)
        await rig.start()
        for _ in range(40):
            await rig.run(1)
            assert rig.reading.current_a is None
        assert ("device.shunt", "device_silent") in rig.alarms


async def test_a_gx_is_found_kept_alive_and_picked_up_again_after_a_reboot(tmp_path, mosquitto):
    async with live(tmp_path, VICTRON_MQTT, broker=mosquitto, tick_s=5) as rig:
        await rig.run(300)
        assert not [event for event in rig.events if event.kind == "alarm"], "steady values must stay fresh"
        rig.devices["gx"].inflict(Fault.REBOOT, 60)
        await rig.until(lambda: ("battery.bank", "voltage_unknown") in rig.alarms, 20)
        await rig.until(lambda: not rig.alarms, 90)
        rig.devices["gx"].unplug("battery/277")
        await rig.until(lambda: rig.reading.current_a is None, 20)


@pytest.mark.parametrize(
    ("payload", "words"),
    [(b"1" * 100_000, "over the limit of 32768"), (b"[" * 30_000, "nested too deeply")],
    ids=["oversized", "nested"],
)
async def test_a_monstrous_reading_is_refused_and_named(tmp_path, mosquitto, payload, words):
    edits = {"device.shunt": {"profile": "esphome-bms", "topic": "jk"}}
    async with live(tmp_path, edits, broker=mosquitto) as rig, operator(mosquitto) as person:
        rig.devices["shunt"].inflict(Fault.SILENT, HOUR)
        await rig.run(5)
        await person.client.publish("jk/sensor/current/state", payload)
        await rig.run(40)
        assert words in dict(rig.daemon.view.alarms)["device.shunt"].text


async def test_a_coarse_charger_s_flicker_does_not_make_a_quiet_shunt_look_frozen(tmp_path):
    async with live(tmp_path, load_terminals("renogy-rover"), tick_s=5) as rig:
        await rig.run(20)
        rig.devices["shunt"].inflict(Fault.STUCK, 600)  # as a shunt on a bank at rest may well read
        misread(rig.devices["mppt"], 0x0101, [256, 257] * 60)
        await rig.run(500)
        assert "readings_frozen" not in decisions(rig)


async def test_a_dead_monitor_on_a_slow_line_leaves_time_for_the_charger(tmp_path):
    url = TRISTAR_PAIR["device.east"]["url"]
    meter = {"device.shunt": {"profile": "pzem-017", "url": url, "unit": 9, "timeout_s": 2}}
    async with live(tmp_path, TRISTAR_PAIR, meter, weather=Steady(sun=1)) as rig:
        await rig.run(20)
        rig.devices["shunt"].inflict(Fault.SILENT, 600)
        await rig.run(500)
        assert rig.plant.current_a > 5
        assert "voltage_unknown" not in decisions(rig)


async def test_a_limit_left_at_zero_is_raised_even_with_the_budget_spent(tmp_path):
    async with live(tmp_path, NO_BROKER, {"device.gx.flash_writes_per_day": 1}) as rig:
        await rig.run(30)
        rig.devices["gx"].write_registers(6, CHARGE_LIMIT, [0])
        await rig.run(60)
        assert rig.devices["gx"].read_registers(3, CHARGE_LIMIT, 1) == [45]


async def test_a_broker_that_never_answers_is_left_no_open_connections():
    opened, closed = [], []

    async def say_nothing(reader, writer):
        opened.append(writer)
        closed.append(await reader.read())
        writer.close()

    async with await asyncio.start_server(say_nothing, "127.0.0.1", 0) as server:
        async with beside(Link(Broker(*server.sockets[0].getsockname()), "edged").run):
            await asyncio.sleep(60)
            assert len(opened) >= 5
            assert len(closed) >= len(opened) - 1
        await asyncio.sleep(1)
