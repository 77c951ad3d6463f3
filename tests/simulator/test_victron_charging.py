from contextlib import suppress

import pytest

from tests.simulator.rig import RefusedError


async def test_with_dvcc_off_a_limit_is_kept_and_a_frozen_bank_takes_90_a(venus, rig):
    await venus.start(peak_w=2550)
    venus.system.dvcc, rig.weather.temperature_c = False, -5
    await venus.write("limit_a", 0)
    assert await venus.after(120, "limit_a", "current_a") == [0, pytest.approx(90, abs=2)]


async def test_only_mqtt_says_whether_dvcc_acts(over_mqtt):
    await over_mqtt.start()
    assert await over_mqtt.read("dvcc") == 1
    over_mqtt.system.dvcc = False
    assert await over_mqtt.read("dvcc") == 0


async def test_no_register_changes_with_dvcc(over_modbus, rig):
    await over_modbus.start(sun=0)
    rig.pin(voltage_v=26.0, current_a=0.0)

    async def registers():
        found = {}
        for address in [*range(800, 910), *range(2700, 2720)]:
            with suppress(RefusedError):
                found[address] = await over_modbus.line.read(address)
        return found

    rig.weather.demand_w = 0
    await rig.wait(1)
    before = await registers()
    over_modbus.system.dvcc = False
    assert await registers() == before


@pytest.mark.parametrize("lifted", ["by its setting", "with dvcc"])
async def test_a_limit_that_is_lifted_lingers_for_a_minute(venus, lifted):
    await venus.start()
    await venus.write("limit_a", 10)
    assert 10 <= await venus.after(30, "current_a") <= 11
    if lifted == "with dvcc":
        venus.system.dvcc = False
    else:
        await venus.write("limit_a", -1)
    assert await venus.after(50, "current_a") <= 11
    assert await venus.after(15, "current_a") > 80


async def test_feeding_in_makes_a_limit_of_0_the_chargers_maximum(venus, rig):
    await venus.start()
    await venus.write("limit_a", 0)
    assert await venus.after(30, "current_a") < 1
    venus.system.feeds_in = True
    assert await venus.after(5, "limit_a", "feed_in", "current_a") == [0, 1, pytest.approx(86, abs=3)]
    assert rig.charger.limit_a == rig.charger.rated_a


async def test_when_a_load_stops_the_bank_gets_its_current_for_about_20_s(venus, rig):
    await venus.start()
    rig.weather.demand_w = 1000
    await venus.write("limit_a", 10)
    assert 10 <= await venus.after(60, "current_a") <= 11
    rig.weather.demand_w = 0
    assert await venus.after(1, "current_a") > 35
    assert await venus.after(9, "current_a") > 12
    assert await venus.after(12, "current_a") <= 11
    assert await venus.after(20, "current_a") == 10


async def test_an_idling_inverter_turns_a_limit_of_0_into_a_fraction_of_an_amp(venus, rig):
    await venus.start()
    rig.weather.demand_w = 0
    await venus.write("limit_a", 0)
    assert await venus.after(60, "current_a") == 0
    rig.plant.inverter_idle_w = 10.5
    assert [await venus.after(60, "current_a") for _ in range(3)] == [pytest.approx(0.6)] * 3
    await venus.write("inverter_mode", 4)
    assert await venus.after(60, "current_a") == 0


@pytest.mark.parametrize(
    ("metered", "limit_a", "expected_a"), [(False, 40, 11.3), (True, 40, 40.5), (False, 0, -29), (True, 0, -29)]
)
async def test_dc_loads_are_added_only_with_a_meter_and_never_at_0(venus, rig, metered, limit_a, expected_a):
    await venus.start()
    rig.house.dc, rig.plant.extra_dc_w, venus.system.has_dc_meter = True, 695, metered
    await venus.write("limit_a", limit_a)
    assert await venus.after(90, "current_a") == pytest.approx(expected_a, abs=0.6)
    assert await venus.read("dc_load_w") == (755 if metered else venus.missing)


async def test_dc_loads_come_out_of_the_generators_limit_too(venus, rig):
    await venus.start(sun=0)
    rig.plant.extra_dc_w = 180
    await venus.write("limit_a", 20)
    await venus.write("manual_start", 1)
    assert await venus.after(60, "current_a") == pytest.approx(20 - 180 / 26.5, abs=0.2)


async def test_with_its_shunt_lost_a_gx_calculates_a_current_that_misses_dc_loads(venus, rig):
    await venus.start(sun=0)
    rig.weather.demand_w, rig.plant.extra_dc_w = 104, 522
    assert await venus.after(5, "gx_soc", "gx_current_a") == pytest.approx([45, -24], abs=0.2)
    rig.bench.services["shunt"].connected = False
    assert await venus.after(5, "gx_soc", "gx_current_a") == [venus.missing, -4]
    venus.system.has_dc_meter = True
    assert await venus.read("gx_current_a") == pytest.approx(-24, abs=0.2)


async def test_the_yield_wraps_in_its_short_register_and_not_in_its_wide_one(over_modbus):
    await over_modbus.start(peak_w=7000)
    over_modbus.rig.weather.demand_w = 7000
    await over_modbus.rig.wait(5)
    [tenths], [high, low] = await over_modbus.line.read(789, unit=224), await over_modbus.line.read(792, 2, unit=224)
    assert (tenths / 10, high, low) == (pytest.approx(446, abs=1), 0, pytest.approx(7000, abs=1))


async def test_a_solar_chargers_mode_stops_and_restarts_it_without_dvcc(venus):
    await venus.start()
    venus.system.dvcc = False
    await venus.write("charger_mode", 4)
    assert await venus.after(600, "charger_mode", "charger_state", "current_a") == [4, 0, pytest.approx(-2.3)]
    await venus.write("charger_mode", 1)
    assert await venus.after(5, "charger_mode", "charger_state", "current_a") == [1, 3, pytest.approx(87, abs=3)]


async def test_behind_an_open_charge_switch_every_meter_reads_the_chargers_target(venus, rig):
    await venus.start()
    rig.plant.charge_switch_open = True
    soc = rig.plant.soc
    assert await venus.after(40, "voltage_v", "charger_v", "current_a") == pytest.approx([28.4, 28.4, 0])
    assert rig.plant.soc == pytest.approx(soc, abs=1e-4)
    assert rig.plant.cells_v <= rig.plant.truth.max_voltage_v < 27
    rig.plant.charge_switch_open = False
    assert await venus.after(2, "current_a") > 80


async def test_a_bank_with_an_open_charge_switch_still_discharges(venus, rig):
    await venus.start(sun=0.1)
    rig.plant.charge_switch_open, rig.weather.demand_w = True, 500
    assert await venus.after(10, "voltage_v", "current_a") == [
        pytest.approx(26.3, abs=0.1),
        pytest.approx(-9.9, abs=0.1),
    ]
    await venus.write("manual_start", 1)
    assert await venus.after(40, "voltage_v", "current_a") == pytest.approx([28.4, 0])
