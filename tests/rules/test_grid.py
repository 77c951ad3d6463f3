"""The grid's rules, alone and with a generator behind it."""

import pytest

from edged.control.plan import Levels, Plan
from edged.control.requests import Observe
from sim_devices.plant.weather import Steady
from tests.rig import Rig
from tests.sites import GENERATOR, GRID, HOUR, HOUSE_ONLY, MIDNIGHT, cabin

RESERVE = {"grid.reserve_soc": 0.7}
metered_or_not = pytest.mark.parametrize(
    "meters", [{}, {"grid.meter": None, "generator.meter": None}], ids=["metered", "unmetered"]
)


def site_at(soc, *edits, demand_w=540):
    site = cabin(HOUSE_ONLY, GRID, {"battery.bank.soc_source": "monitor"}, *edits)
    return Rig(site, soc, Steady(demand_w=demand_w), start_utc_s=MIDNIGHT)


def test_it_carries_the_loads_at_the_reserve_until_the_sun_lifts_the_bank():
    rig = site_at(0.73, RESERVE)
    assert rig.run(minutes=20).grid.starts == 0
    assert (rig.run(hours=2).why("grid"), rig.plant.bank.soc) == ("grid_carrying", pytest.approx(0.7, abs=0.003))
    rig.weather.sun = 1
    assert (rig.run(hours=1).grid.running, rig.grid.starts, rig.alarms) == (False, 1, set())


def test_it_charges_back_to_the_reserve_within_both_limits():
    rig = site_at(0.6, RESERVE)
    assert rig.run(minutes=5).plant.current_a == pytest.approx(45, abs=0.1)
    rig.weather.demand_w = 1500
    assert rig.run(minutes=5).grid.output_w == pytest.approx(2000, abs=5)
    assert (rig.run(hours=3).plant.bank.soc, rig.alarms) == (pytest.approx(0.7, abs=0.003), set())


def test_with_no_charge_switch_it_keeps_the_reserve_in_long_spells():
    rig = site_at(0.71, RESERVE, {"grid.charge_switch": None}).run(hours=3)
    assert (rig.plant.truth.min_soc > 0.695, rig.plant.bank.soc < 0.725, rig.grid.starts <= 5) == (True, True, True)


def test_a_plan_charges_in_the_cheap_hours_and_the_bill_follows_the_tariff():
    tariff = [{"from": "01:00", "price_per_kwh": 0.5}, {"from": "23:00", "price_per_kwh": 0.1}]
    rig, levels = site_at(0.6, {"grid.tariff": tariff}), Levels(source="grid", low=(0.66, 0.0), high=(0.66, 0.0))
    edges_s = MIDNIGHT, MIDNIGHT + HOUR, MIDNIGHT + 2 * HOUR
    rig.planner.plan = Plan(
        edges_utc_s=edges_s,
        soc={"bank": (0.6, 0.66, 0.6)},
        pv_w=(0, 0),
        essential_w=(0, 0),
        loads_on={},
        shortfall_wh=0.0,
        cutoff_utc_s=None,
        levels=levels,
    )
    assert rig.run(minutes=59).plant.bank.soc == pytest.approx(0.66, abs=0.003)
    assert not rig.run(minutes=30).grid.running
    assert rig.grid.bill == pytest.approx(0.1 * rig.grid.energy_wh / 1000, rel=0.01)


def test_a_charger_that_cannot_be_limited_only_carries_a_hot_bank():
    rig = site_at(0.6, RESERVE, {"grid.charger": None})
    rig.weather.temperature_c = 55
    assert (rig.run(minutes=5).plant.current_a, rig.grid.running) == (pytest.approx(0, abs=0.01), True)
    assert not rig.outcome.reasons["grid"].text.startswith("Charging")


def test_an_outage_raises_an_alarm_and_the_floor_holds():
    rig = site_at(0.53)
    rig.grid.available = False
    assert (rig.run(hours=2).alarms, rig.plant.truth.min_soc > 0.499) == ({"grid_out", "cut_off"}, True)
    rig.grid.available = True
    assert (rig.run(minutes=1).alarms, rig.why("load.house")) == ({"cut_off"}, "carried")


def test_a_site_with_neither_shunt_nor_meter_has_no_false_outage():
    rig = site_at(0.5, {"grid.meter": None})
    rig.misread = {"current_a": None, "monitor_soc": None}
    assert (rig.run(minutes=10).grid.output_w > 1000, "grid_out" in rig.alarms) == (True, False)


def test_the_grid_comes_before_the_generator():
    rig = site_at(0.53, GENERATOR, {"generator.start_soc": 0.6}).run(hours=2)
    assert (rig.generator.starts, rig.grid.running, rig.switchings["house"]) == (0, True, 0)


@metered_or_not
def test_the_generator_stands_in_during_an_outage_and_the_alarm_lasts_as_long_as_that(meters):
    rig, alarms = site_at(0.53, GENERATOR, meters, {"generator.stop_soc": 0.65}), []
    rig.grid.available = False
    rig.run(minutes=20).watchers.append(lambda: alarms.append(rig.alarms))
    assert (rig.run(hours=2).generator.starts, rig.generator.running, rig.switchings["house"]) == (1, False, 0)
    assert all(each == {"grid_out"} for each in alarms)
    rig.grid.available = True
    assert (rig.run(minutes=7).alarms, rig.grid.running) == (set(), False)


@metered_or_not
def test_an_outage_is_seen_even_with_the_loads_cut(meters):
    rig = site_at(0.48, GENERATOR, meters)
    rig.grid.available = False
    assert (rig.run(minutes=5).generator.running, rig.on("house"), "grid_out" in rig.alarms) == (True, True, True)


def test_the_generator_helps_a_grid_that_is_too_weak():
    rig = site_at(0.53, GENERATOR, {"grid.import_limit_w": 300}).run(hours=1)
    assert (rig.generator.running, rig.switchings["house"], rig.alarms) == (True, 0, set())


def test_an_overload_connects_the_grid_and_spares_the_generator():
    rig = site_at(0.85, GENERATOR, {"generator.overload_w": 1500}, demand_w=1800).run(minutes=30)
    assert (rig.grid.running, rig.grid.starts, rig.generator.starts) == (True, 1, 0)


def test_while_edged_observes_it_is_connected_and_raises_no_alarm():
    rig = site_at(0.8)
    rig.grid.available = False
    rig.ask(Observe(HOUR))
    assert (rig.run(minutes=10).grid.run.closed, rig.alarms) == (True, set())
