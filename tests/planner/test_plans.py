from datetime import datetime
from itertools import pairwise

import pytest

from edged.battery.soc import Soc
from edged.control.requests import HoldLoad
from edged.control.state import BatteryState, State
from edged.forecast.history import History, Mean
from edged.planner.errors import PlanError
from edged.planner.formulation import describe
from edged.planner.review import Solution, review
from edged.planner.solve import solve
from edged.records import replace
from sim_devices.plant.weather import Seeded, Steady
from tests.rig import Rig
from tests.sites import DAY, HOUR, MIDNIGHT, cabin


def problem_for(soc, clearness, load_w, site=None, utc_s=MIDNIGHT):
    history = History([Mean(load_w, 5) for _ in range(24)], [Mean(clearness, 5) for _ in range(24)])
    return describe(
        site or cabin(), State(batteries={"bank": BatteryState(soc=Soc(value=soc, cautious=soc))}), history, utc_s
    )


def plan_for(*arguments, **options):
    problem = problem_for(*arguments, **options)
    return review(problem, solve(problem, 20))


@pytest.mark.long
def test_before_dull_days_the_house_stays_on_longer_with_the_plan_than_on_rules_alone():
    def hours_until_dark(planned):
        site = cabin()
        weather = Seeded(site.latitude, site.longitude, mean_load_w=110)
        weather.clearness_by_day = dict(enumerate([0.9] + [0.0] * 9, weather.day_of(MIDNIGHT + 12 * HOUR)))
        rig = Rig(site, 0.9, weather, dt_s=60, start_utc_s=MIDNIGHT, planned=planned)
        rig.run(hours=8 * 24, until=lambda: not rig.on("house"))
        print(f"{rig.plant.now_s / HOUR:.1f} h {'with' if planned else 'without'} the plan")
        return rig.plant.now_s / HOUR

    assert hours_until_dark(planned=True) > hours_until_dark(planned=False) + 3


def test_in_good_weather_every_load_runs_and_the_pump_runs_on_sun():
    plan = plan_for(0.85, 0.9, 60)
    assert all(plan.loads_on["workshop"])
    first_day = [step for step in range(48) if plan.loads_on["pump"][step]]
    assert first_day == list(range(first_day[0], first_day[0] + 4))
    assert all(plan.pv_w[step] > 250 for step in first_day)
    assert plan.shortfall_wh == 0


def test_optional_loads_are_shed_well_ahead_of_a_shortfall():
    plan = plan_for(0.9, 0.05, 100)
    assert not any(plan.loads_on["workshop"] + plan.loads_on["pump"])


def test_the_plan_knows_that_the_last_tenth_is_slow():
    socs = plan_for(0.6, 1.0, 0, cabin({"pv.roof.peak_w": 20_000})).soc["bank"]
    gains = [(before, after - before) for before, after in pairwise(socs) if after > before]
    assert max(gain for _, gain in gains) == pytest.approx(0.05, abs=0.002)
    assert max(gain for before, gain in gains if before > 0.96) < 0.02


def test_a_start_below_the_floor_gives_a_plan_that_states_the_shortfall():
    plan = plan_for(0.45, 0.0, 100)
    assert plan.soc["bank"][0] == 0.45
    assert plan.shortfall_wh == pytest.approx(4800)
    assert plan.cutoff_utc_s == MIDNIGHT


def test_a_full_start_gives_a_plan():
    plan = plan_for(1.0, 1.0, 50)
    assert (plan.soc["bank"][0], max(plan.soc["bank"]), plan.shortfall_wh) == (1, 1, 0)


@pytest.mark.parametrize("start", ["2026-03-28T12:00+01:00", "2026-10-24T12:00+02:00"])
def test_steps_stay_even_and_windows_local_across_a_clock_change(start):
    site = cabin(
        {"site.timezone": "Europe/Berlin", "site.latitude": 52.5, "site.longitude": 13.4, "pv.roof.azimuth_deg": 180}
    )
    plan = plan_for(0.95, 1.0, 20, site, datetime.fromisoformat(start).timestamp())
    assert {end - begin for begin, end in pairwise(plan.edges_utc_s)} == {1800}
    hours = [site.local(edge).hour for edge, on in zip(plan.edges_utc_s, plan.loads_on["pump"], strict=False) if on]
    assert len(hours) >= 8
    assert all(8 <= hour < 18 for hour in hours)


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        ({"workshop": (True,) * 96}, "wrong loads"),
        ({"workshop": (True,), "pump": (False,) * 96}, "wrong length"),
        ({"workshop": (True,) * 96, "pump": (True,) * 96}, "window"),
    ],
)
def test_an_unsound_schedule_is_refused(schedule, cause):
    with pytest.raises(PlanError, match=cause):
        review(problem_for(0.8, 0.5, 100), Solution(schedule=schedule))


def test_a_schedule_that_costs_the_house_is_replaced_by_a_frugal_one():
    plan = review(problem_for(0.9, 0.0, 90), Solution(schedule={"workshop": (True,) * 96, "pump": (False,) * 96}))
    assert not any(plan.loads_on["workshop"])


def test_a_solver_out_of_time_is_a_failure_and_not_a_plan_of_zeros():
    with pytest.raises(PlanError, match="no solution"):
        solve(problem_for(0.8, 0.5, 100), time_limit_s=0)


def test_a_site_with_only_a_house_is_planned_too():
    problem = replace(problem_for(0.6, 0.0, 100), loads=())
    assert review(problem, solve(problem, 20)).cutoff_utc_s < MIDNIGHT + DAY


def test_plans_come_each_hour_and_at_once_when_things_change():
    rig = Rig(cabin(), 0.9, Steady(demand_w=100), dt_s=30, start_utc_s=MIDNIGHT, planned=True)
    assert rig.run(minutes=125).planner.plans == 3
    rig.ask(HoldLoad(load="pump", on=True, duration_s=DAY))
    assert rig.run(minutes=1).planner.plans == 4
    rig.weather.demand_w = 4000
    assert rig.run(minutes=12).planner.plans == 5
    rig.weather.demand_w, rig.clock_error_s = 100, 600
    assert rig.run(minutes=1).planner.plans == 6
