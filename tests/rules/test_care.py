"""Heat, the periodic full charge, and equalisation."""

import pytest

from edged.battery.stages import Phase
from edged.control.bank.full_charge import gives_way
from edged.control.requests import Equalise, Observe
from edged.records import replace
from sim_devices.plant.weather import Steady
from tests.rig import Rig
from tests.sites import DAY, EQUALISED, HOUR, HOUSE_ONLY, cabin


def floating(*edits, temperature_c=25):
    weather = Steady(sun=1, demand_w=50, temperature_c=temperature_c)
    rig = Rig(cabin(HOUSE_ONLY, EQUALISED, *edits), 0.99, weather, live_voltage=True)
    return rig.run(hours=4, until=lambda: rig.bank.charge.phase is Phase.FLOAT)


def equalising(rig):
    return rig.why("battery.bank") == "equalising"


def age(rig, days):
    older = replace(rig.bank, equalisation=replace(rig.bank.equalisation, since_last_s=days * DAY))
    rig.state = replace(rig.state, batteries={"bank": older})


def test_a_hot_bank_is_charged_less_and_then_not_at_all_in_steps_that_do_not_flutter():
    rig = Rig(cabin(HOUSE_ONLY), 0.6, Steady(sun=1.5))
    for temperature_c, limit_a in (42, 45), (43, 33.75), (46, 22.5), (49, 11.25), (50, 0), (49.5, 0), (48.9, 11.25):
        rig.weather.temperature_c = temperature_c
        assert rig.run(minutes=1).command.current_a == limit_a
        assert rig.alarms == (set() if limit_a else {"too_hot"})
    rig.misread = {"temperature_c": None}
    assert rig.run(minutes=1).command.current_a == 11.25


def test_a_charge_that_ends_short_in_the_heat_does_not_cost_the_floor():
    rig = Rig(cabin(HOUSE_ONLY), 0.85, Steady(sun=1, temperature_c=47), dt_s=30)
    rig.run(hours=12, until=lambda: rig.bank.charge.phase is Phase.FLOAT)
    rig.weather.sun, rig.weather.demand_w, rig.weather.temperature_c = 0, 300, 25
    rig.run(hours=24, until=lambda: not rig.on("house"))
    assert rig.plant.bank.soc >= 0.49


def test_a_pause_for_heat_is_no_full_charge():
    rig = Rig(cabin(HOUSE_ONLY), 0.88, Steady(sun=1, temperature_c=52), dt_s=60).run(hours=8)
    assert (rig.bank.charge.phase, rig.bank.charge.stage) == (Phase.CHARGING, 0)


def test_loads_give_way_until_a_full_charge_that_they_would_have_prevented():
    def longest_days(every_days):
        edits = {"load.pump": None, "load.workshop.power_w": 150, "battery.bank.full_charge_every_days": every_days}
        rig = Rig(cabin(edits), 0.8, Steady(demand_w=60), dt_s=120)
        for _ in range(10):
            for rig.weather.sun, hours in (0.55, 9), (0, 15):
                rig.run(hours=hours)
        assert rig.switchings["house"] == 0
        return rig.plant.truth.longest_without_full_s / DAY

    assert longest_days(365) > 9
    assert longest_days(6) < 6.5


def test_in_a_dark_month_loads_give_way_for_a_few_days_a_week_only():
    def days(priority):
        return [day for day in range(30) if gives_way(cabin().bank, priority, day * DAY)]

    assert days("optional") == [12, 13, 14, 19, 20, 21, 26, 27, 28]
    assert (days("deferrable"), days("essential")) == ([14, 21, 28], [])


def test_a_night_restarts_the_bulk_stage_and_dips_only_pause_the_last_one():
    rig = floating({"battery.bank.equalise": False})
    rig.weather.sun, rig.weather.demand_w = 0, 150
    assert (rig.run(hours=12).bank.charge.stage, rig.command.current_a) == (0, 45)
    rig.weather.sun, rig.weather.temperature_c, rig.live_voltage = 1.5, 0, False
    rig.charger.v_per_k = 0  # it holds a voltage under ours, so only the time limit can end the stage
    rig.run(hours=6, until=lambda: rig.bank.charge.last_stage_s > 0)
    for _ in range(3):
        rig.weather.sun = 0
        before_s = rig.run(minutes=0.5).bank.charge.last_stage_s
        assert rig.run(minutes=3).bank.charge.last_stage_s == before_s > 0
        rig.weather.sun = 1.5
        rig.run(minutes=2)
    rig.run(hours=3.1, until=lambda: rig.bank.charge.phase is Phase.FLOAT)


def test_equalisation_is_off_by_default():
    rig = floating({"battery.bank.equalise": None})
    age(rig, 400)
    assert not equalising(rig.run(minutes=5))
    assert rig.ask(Equalise(HOUR)).reason.code == "equalise_barred"


def test_a_due_equalisation_follows_a_full_charge_and_keeps_its_time_and_voltage():
    rig = floating()
    assert not equalising(rig.run(minutes=5))
    age(rig, 60)
    started_s = rig.run(minutes=1, until=lambda: equalising(rig)).plant.now_s
    assert (rig.command.voltage_v, rig.command.current_a) == (30, 22.5)
    rig.run(hours=2, until=lambda: not equalising(rig))
    assert rig.plant.now_s - started_s == pytest.approx(HOUR, abs=10)
    assert 29.2 < rig.plant.truth.max_voltage_v <= 30.01
    assert rig.bank.wear.gassing_s == pytest.approx(HOUR, abs=30)
    assert (equalising(rig.run(hours=3)), rig.alarms) == (False, set())
    assert rig.ask(Equalise(HOUR)).reason.code == "equalise_barred", "one a day at most"


def test_in_the_cold_it_is_capped_by_the_bank_s_maximum():
    rig = floating(temperature_c=5)
    rig.ask(Equalise(HOUR))
    assert rig.run(minutes=1).command.voltage_v == pytest.approx(30.6)


@pytest.mark.parametrize(
    "trouble",
    [
        lambda rig: setattr(rig.weather, "temperature_c", 40.5),
        lambda rig: rig.misread.update(temperature_c=None),
        lambda rig: rig.misread.update(current_a=None),
        lambda rig: rig.ask(Equalise(0)),
        lambda rig: rig.ask(Observe(HOUR)),
    ],
    ids=["heat", "no probe", "no current", "cancelled", "observing"],
)
def test_it_ends_at_once_on_trouble(trouble):
    rig = floating({"battery.bank.assumed_temperature_c": 20})
    assert rig.ask(Equalise(HOUR)).accepted
    assert equalising(rig.run(minutes=5))
    trouble(rig)
    rig.tick()
    assert rig.command.voltage_v <= 27.6
    rig.misread, rig.weather.temperature_c = {}, 25
    assert not equalising(rig.run(minutes=30))
