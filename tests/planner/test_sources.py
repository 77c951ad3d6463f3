"""The levels that a plan gives a generator or the grid, and the risk that it states."""

import pytest

from edged.battery.soc import Soc
from edged.control.plan import Levels
from edged.control.state import BatteryState, State
from edged.daemon.view import explain_plan
from edged.forecast.history import History, Mean
from edged.interfaces.documents import plan_document
from edged.planner.errors import PlanError
from edged.planner.formulation import describe
from edged.planner.review import Solution, review
from edged.planner.solve import solve
from edged.records import replace
from tests.planner.weather import foretold
from tests.sites import DAY, GENERATOR, GRID, HOUR, HOUSE_ONLY, MIDNIGHT, QUIET, cabin

FUEL = {"generator.idle_l_per_h": 0.25, "generator.l_per_kwh": 0.25, "generator.start_cost": 0.3}
NIGHT_RATE = {"grid.tariff": [{"from": "00:00", "price_per_kwh": 0.1}, {"from": "06:00", "price_per_kwh": 0.4}]}


def problem_for(site, soc, load_w, suns=None, since_full_s=0.0, clearness=0.6):
    history = History([Mean(load_w, 5) for _ in range(24)], [Mean(clearness, 5) for _ in range(24)])
    state = State(batteries={"bank": BatteryState(soc=Soc(value=soc, cautious=soc), since_full_s=since_full_s)})
    return describe(site, state, history, MIDNIGHT, (foretold(site, suns, load_w),) if suns else ())


def plan_for(*arguments, **options):
    problem = problem_for(*arguments, **options)
    return review(problem, solve(problem, 20))


def hours_used(plan):
    return [step / 2 for step, power_w in enumerate(plan.source_w) if power_w > 1]


def test_a_generator_stays_off_when_the_sun_will_do():
    site = cabin(HOUSE_ONLY, GENERATOR, FUEL)
    plan = plan_for(site, 0.7, 100, suns=(1, 1, 1))
    assert (hours_used(plan), plan.cutoff_risk) == ([], 0)
    assert "generator should not be needed" in explain_plan(site, plan).text


def test_in_the_dark_it_runs_hard_and_stops_short_of_the_taper():
    site = cabin(HOUSE_ONLY, GENERATOR, FUEL)
    plan = plan_for(site, 0.6, 200, suns=(0, 0, 0))
    assert plan.shortfall_wh == 0
    assert min(plan.soc["bank"]) > 0.5
    assert 0.7 < max(plan.soc["bank"]) < 0.95
    assert sum(plan.source_w) / len(hours_used(plan)) > 1000
    document = plan_document(site, plan)
    assert document["source"] == "generator"
    assert max(step["source_w"] for step in document["steps"]) > 1000
    assert all(0.5 < step["low_soc"] < step["high_soc"] for step in document["steps"])
    assert "generator should give" in document["reason"].text


def test_it_charges_ahead_of_quiet_hours():
    plan = plan_for(cabin(HOUSE_ONLY, GENERATOR, FUEL, QUIET), 0.72, 250, suns=(0, 0, 0))
    assert plan.shortfall_wh == 0
    assert hours_used(plan)
    assert all(7 <= hour % 24 < 22 for hour in hours_used(plan))


@pytest.mark.parametrize(("suns", "day"), [((0.6, 0.1, 0.1), 0), ((0.1, 0.6, 0.1), 1)])
def test_the_full_charge_falls_on_the_sunnier_day_and_the_sun_finishes_it(suns, day):
    site = cabin(HOUSE_ONLY, GENERATOR, FUEL)
    plan = plan_for(site, 0.6, 100, suns, since_full_s=(site.bank.full_charge_every_days - 1.75) * DAY)
    full_h = (plan.full_utc_s - MIDNIGHT) / HOUR
    assert full_h // 24 == day
    before_full = [hour for hour in hours_used(plan) if hour < full_h]
    assert before_full, "the generator does the bulk"
    assert max(before_full) < full_h - 2


def test_the_grid_is_bought_at_night_and_only_as_far_as_the_sun_will_not_do():
    site = cabin(HOUSE_ONLY, GRID, NIGHT_RATE)
    dark, sunny = (plan_for(site, 0.62, 120, suns=(sun,) * 3) for sun in (0, 1))
    assert hours_used(dark)
    assert all(hour % 24 < 6 for hour in hours_used(dark))
    assert sum(sunny.source_w) < sum(dark.source_w) / 10


def test_a_dear_bank_is_not_cycled_for_a_small_difference_in_price():
    cheap, dear = (cabin(HOUSE_ONLY, GRID, NIGHT_RATE, {"battery.bank.price": price}) for price in (0, 20_000))
    swings = [max(plan_for(site, 0.62, 120, suns=(0, 0, 0)).soc["bank"]) - 0.62 for site in (cheap, dear)]
    assert swings[0] > 0.1
    assert swings[1] < 0.01


def test_an_unsure_forecast_buys_more_than_its_mean_would():
    site = cabin(HOUSE_ONLY, GRID, NIGHT_RATE, {"grid.reserve_soc": 0.52})
    problem = problem_for(site, 0.55, 200, clearness=0.6)
    mean = replace(problem, ensemble=replace(problem.ensemble, scenarios=(problem.ensemble.expected,)))
    hedged, naive = (solve(each, 20).levels.low[11] for each in (problem, mean))
    assert hedged > naive + 0.02


def test_the_risk_of_a_cutoff_grows_with_the_load_and_is_told_before_one_is_expected():
    site = cabin(HOUSE_ONLY)
    light, heavier, heavy = (plan_for(site, 0.75, load_w) for load_w in (40, 150, 400))
    assert (light.cutoff_risk, light.risk_utc_s, heavy.cutoff_risk) == (0, None, 1)
    assert 0.1 < heavier.cutoff_risk < 0.5
    assert heavy.risk_utc_s < heavier.risk_utc_s
    codes = [explain_plan(site, plan).code for plan in (light, heavier, heavy)]
    assert codes == ["plan_made", "plan_risk", "plan_shortfall"]


@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        (Levels(source="grid", low=(0.6,) * 96, high=(0.7,) * 96), "not there"),
        (Levels(source="generator", low=(0.6,), high=(0.7,)), "wrong length"),
        (Levels(source="generator", low=(0.8,) * 96, high=(0.7,) * 96), "in order"),
        (Levels(source="generator", low=(float("nan"),) * 96, high=(0.7,) * 96), "in order"),
    ],
)
def test_unsound_levels_are_refused(levels, cause):
    with pytest.raises(PlanError, match=cause):
        review(problem_for(cabin(HOUSE_ONLY, GENERATOR), 0.7, 100), Solution(schedule={}, levels=levels))
