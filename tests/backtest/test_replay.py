from array import array
from dataclasses import replace
from datetime import datetime

import pytest

from edged.backtest.replay import Replay
from edged.battery.soc_filter import health
from edged.datafiles.options import Options
from edged.datafiles.site_data import read_site_data
from edged.site.load import find_site, load_site
from tests.sites import DAY


@pytest.fixture(scope="module")
def ausgrid(data):
    return read_site_data([data / "sites/ausgrid_customer12_2011.csv"], Options()).series


def replayed(name, series, start, days, forecast, soc=0.75, watch=lambda replay: None):
    site = replace(load_site(find_site(name)), devices={})
    start_utc_s = datetime.fromisoformat(start).replace(tzinfo=site.zone).timestamp()
    replay = Replay(site, series, start_utc_s, soc, forecast)
    for _ in replay.run(start_utc_s + days * DAY):
        watch(replay)
    return replay


@pytest.mark.long
@pytest.mark.parametrize(
    ("forecast", "least", "most"), [(None, 0.5613, 0.5653), ("perfect", 0.3536, 0.3537 * 1.02), ("history", 0.36, 0.53)]
)
def test_the_solar_home_bench_costs_what_its_authors_found(ausgrid, forecast, least, most):
    summary = replayed("solarhome", ausgrid.scaled(1, 4 / 1.04), "2011-11-29", 30, forecast, soc=0.5).summary()
    assert least <= summary["cost"] / 30 <= most
    assert (summary["unserved_kwh"], summary["plan_failures"]) == (0, 0)


@pytest.mark.parametrize(("forecast", "peeks"), [("history", False), ("perfect", True)])
@pytest.mark.parametrize(("name", "pv_scale"), [("homestead", 4.8), ("farm", 1.5), ("solarhome", 3.8)])
def test_changing_the_data_after_a_time_changes_no_decision_before_it(ausgrid, name, pv_scale, forecast, peeks):
    """The perfect forecast does peek, which shows that this test would see it."""
    series = ausgrid.scaled(0.5 if name == "farm" else 1, pv_scale)
    row = series.row_at(datetime.fromisoformat("2011-07-20T09:00+10:00").timestamp())
    rest = len(series.loads_w) - row
    other = replace(
        series,
        loads_w=series.loads_w[:row] + array("d", [1500] * rest),
        pvs_w=series.pvs_w[:row] + array("d", [0] * rest),
    )

    def decisions(data):
        seen = []
        replayed(name, data, "2011-07-20", 0.5, forecast, 0.6, lambda each: seen.append(moment(each)))
        return [each for each in seen if each[0] <= series.starts_utc_s[row]], seen[-1]

    def moment(replay):
        return replay.plant.utc_s, replay.state, replay.planner.plan

    (before, end), (other_before, other_end) = decisions(series), decisions(other)
    assert len(before) >= 9 * 4
    assert end != other_end
    assert (before != other_before) == peeks


@pytest.mark.long
def test_a_homestead_month_costs_less_with_the_plan_and_keeps_the_safety_rules(ausgrid):
    rules, planned = (
        replayed("homestead", ausgrid.scaled(1, 4.8), "2012-03-01", 21, forecast).summary()
        for forecast in (None, "history")
    )
    assert planned["cost"] < rules["cost"]
    for each in rules, planned:
        assert (each["unserved_kwh"], each["plan_failures"]) == (0, 0)
        assert each["min_soc"] >= 0.5
        assert each["max_voltage_v"] <= 24 * 2.41
        assert each["longest_days_without_full"] < 15


@pytest.mark.long
def test_a_season_of_shallow_cycles_does_not_grow_the_learnt_capacity(ausgrid):
    replay = replayed("homestead", ausgrid.scaled(1, 4.8), "2011-07-01", 100, None)
    assert health(replay.site.bank, replay.state.batteries["bank"].soc_filter) < 1.02
    assert replay.summary()["min_soc"] >= 0.5


def test_steps_are_a_minute_at_most_at_a_stage_change_and_at_the_floor(ausgrid):
    moments = []

    def watch(replay):
        bank = replay.state.batteries["bank"]
        moments.append((replay.plant.now_s, (bank.charge.phase, bank.charge.stage, bank.protection.cutoff is not None)))

    replayed("cabin", ausgrid.scaled(0.6, 2.5), "2011-10-01", 10, None, 0.55, watch)
    # A decision shows one step after the step that led to it.
    changes = [
        (now[1], last[0] - first[0])
        for first, last, now in zip(moments, moments[1:], moments[2:], strict=False)
        if now[1] > last[1] and now[1][0] == last[1][0]
    ]
    assert {state[2] for state, _ in changes} == {False, True}
    assert max(state[1] for state, _ in changes) >= 3
    assert max(step_s for _, step_s in changes) <= 60 + 1e-6
