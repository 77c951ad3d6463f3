"""The generator's rules. The cabin's bank is 10.8 kWh, so 540 W takes 5 points an hour."""

from itertools import groupby

import pytest

from edged.control.plan import Levels, Plan
from edged.control.requests import HoldGenerator, Observe
from edged.records import replace
from sim_devices.plant.weather import Steady
from tests.rig import Rig
from tests.sites import DAY, GENERATOR, HOUR, HOUSE_ONLY, MIDNIGHT, NOON, QUIET, cabin
from tests.witness import Witness

UNLIMITED, UNMETERED = {"generator.charger": None}, {"generator.meter": None}
WIN = QUIET | {"generator.quiet_hours_win": True}


def site_at(soc, *edits, demand_w=540, start_utc_s=NOON, dt_s=10):
    site = cabin(HOUSE_ONLY, GENERATOR, {"battery.bank.soc_source": "monitor"}, *edits)
    return Rig(site, soc, Steady(demand_w=demand_w), start_utc_s=start_utc_s, dt_s=dt_s)


def until_running(rig, hours=2):
    return rig.run(hours=hours, until=lambda: rig.generator.running)


def until_stopped(rig, hours=8):
    return rig.run(hours=hours, until=lambda: not rig.generator.running)


def spells(rig, state, **duration):
    """Return each value that `state` took in turn, with its seconds."""
    states = []
    rig.watchers.append(lambda: states.append(state()))
    rig.run(**duration)
    return [(value, len(list(ticks)) * rig.dt_s) for value, ticks in groupby(states)]


def test_it_runs_from_start_soc_to_stop_soc_within_the_current_limit():
    rig = until_running(site_at(0.62, {"generator.start_soc": 0.6}))
    assert rig.plant.bank.soc == pytest.approx(0.6, abs=0.005)
    rig.weather.sun, currents_a = 0.5, []
    rig.watchers.append(lambda: currents_a.append(rig.plant.current_a))
    until_stopped(rig)
    assert rig.plant.bank.soc == pytest.approx(0.8, abs=0.005)
    assert max(currents_a) == pytest.approx(45, abs=0.5), "the sun and the generator together"
    assert (rig.generator.starts, rig.alarms, rig.switchings["house"]) == (1, set(), 0)


def test_it_warms_up_and_cools_down_with_no_load():
    rig = site_at(0.52, {"generator.warm_up_s": 90, "generator.cool_down_s": 120, "generator.stop_soc": 0.65})
    seen = spells(rig, lambda: (rig.generator.running, rig.generator.output_w > 0), hours=2)
    assert [state for state, _ in seen[1:]] == [(True, False), (True, True), (True, False), (False, False)]
    assert (seen[1][1], seen[3][1]) == (90, 120)


def test_it_keeps_its_minimum_run_and_rest():
    levels = {"generator.start_soc": 0.7, "generator.stop_soc": 0.72, "generator.min_rest_minutes": 120}
    rig = site_at(0.7, levels, {"generator.min_run_minutes": 40})
    seen = spells(rig, lambda: rig.generator.running, hours=3)
    assert [seconds for _, seconds in seen[1:3]] == pytest.approx([41 * 60, 120 * 60], abs=20)


def test_the_floor_cuts_a_rest_short():
    rig = site_at(0.52, {"generator.stop_soc": 0.55, "generator.min_run_minutes": 0, "generator.min_rest_minutes": 480})
    rig.run(hours=2)
    assert (rig.generator.starts > 1, rig.switchings["house"]) == (True, 0)


def test_a_run_that_gets_nowhere_has_a_pause():
    rig = until_running(site_at(0.6, {"generator.start_soc": 0.6, "generator.max_run_hours": 1}, demand_w=2400))
    seen = spells(rig, lambda: rig.generator.running, minutes=90)
    assert [seconds for _, seconds in seen[:2]] == pytest.approx([61 * 60, 15 * 60], abs=60)


@pytest.mark.parametrize(
    ("edits", "misread"),
    [
        ({"site.standby_w": 10}, {}),
        ({"battery.bank.low_voltage_v": 24.0}, {}),
        ({}, {"current_a": None, "monitor_soc": None}),
        ({"battery.bank.soc_source": "estimate"}, {}),
    ],
    ids=["a standby reserve", "a low voltage", "no shunt", "a cautious estimate"],
)
def test_it_starts_above_whichever_cutoff_is_in_force(edits, misread):
    rig = site_at(0.8, edits, dt_s=20)
    rig.run(minutes=10).misread = misread
    until_running(rig, hours=7).run(hours=1)
    assert (rig.switchings["house"], rig.generator.starts) == (0, 1)


def test_it_does_not_start_before_the_first_soc_has_had_time_to_arrive():
    rig = site_at(0.64, {"generator.start_soc": 0.6}, dt_s=1, demand_w=1500)
    rig.plant.advance_to(300)
    rig.misread = {"current_a": None, "monitor_soc": None}
    rig.run(minutes=0.05).misread = {}
    assert rig.run(minutes=2).generator.starts == 0


def test_in_quiet_hours_it_runs_only_to_keep_the_house_on():
    rig = site_at(0.6, QUIET, {"generator.start_soc": 0.65, "generator.min_run_minutes": 10}, start_utc_s=MIDNIGHT)
    assert rig.run(minutes=5).why("generator") == "quiet_hours"
    assert until_running(rig).plant.bank.soc == pytest.approx(0.52, abs=0.003)
    assert until_stopped(rig).plant.bank.soc == pytest.approx(0.6, abs=0.005)
    assert rig.switchings["house"] == 0


def test_quiet_hours_that_win_leave_the_house_dark_until_they_end():
    rig = site_at(0.53, WIN, start_utc_s=MIDNIGHT + 5 * HOUR).run(minutes=119)
    assert (rig.generator.starts, rig.on("house")) == (0, False)
    assert rig.run(minutes=3).on("house")


def test_a_run_has_cooled_down_by_the_start_of_quiet_hours_that_win():
    rig = until_running(site_at(0.52, WIN, start_utc_s=MIDNIGHT - 2.5 * HOUR))
    assert until_stopped(rig).plant.utc_s == pytest.approx(MIDNIGHT - 2 * HOUR - 10, abs=20)


def test_no_run_begins_whose_minimum_would_reach_into_quiet_hours():
    rig = site_at(0.6, QUIET, {"generator.start_soc": 0.65}, start_utc_s=MIDNIGHT - 2.5 * HOUR).run(minutes=20)
    assert rig.generator.starts == 0
    assert "above" not in rig.outcome.reasons["generator"].text


def test_a_lasting_overload_starts_it_and_it_runs_until_that_ends():
    rig = site_at(0.85, {"generator.overload_w": 1500, "generator.min_run_minutes": 5}, demand_w=2000)
    rig.run(minutes=0.3).weather.demand_w = 500
    assert rig.run(minutes=5).generator.starts == 0, "a short surge"
    rig.weather.demand_w = 2000
    assert (rig.run(minutes=30).why("generator"), rig.generator.starts) == ("overload", 1)
    rig.weather.demand_w = 500
    assert not rig.run(minutes=4).generator.running


def test_a_failed_start_raises_an_alarm_and_is_tried_three_times_and_then_hourly():
    rig = site_at(0.52)
    rig.generator.available = False
    seen = spells(rig, lambda: rig.generator.run.closed, minutes=80)
    assert [seconds for _, seconds in seen[1:8]] == pytest.approx([180, 120, 180, 120, 180, 3600, 180], abs=10)
    assert rig.alarms == {"generator_failed", "cut_off"}
    assert rig.plant.truth.min_soc >= 0.499
    rig.generator.available = True
    assert (rig.run(minutes=62).alarms, rig.on("house")) == ({"cut_off"}, True)


def test_an_operator_who_has_mended_it_need_not_wait_for_the_next_try():
    rig = site_at(0.52)
    rig.generator.available = False
    rig.run(minutes=20).ask(HoldGenerator(True, HOUR))
    assert rig.run(minutes=1).generator.run.closed
    assert not rig.run(minutes=5).generator.run.closed, "a hold does not crank it without end"
    rig.generator.available = True
    rig.ask(HoldGenerator(True, HOUR))
    assert "generator_failed" not in rig.run(minutes=2).alarms


def test_with_no_meter_the_battery_shows_a_failed_start():
    rig = site_at(0.52, UNMETERED)
    rig.generator.available = False
    assert "generator_failed" in rig.run(minutes=4).alarms
    rig.generator.available = True
    assert "generator_failed" not in rig.run(minutes=1).alarms


def test_with_no_shunt_the_meter_shows_a_failed_start():
    rig = site_at(0.5)
    rig.misread, rig.generator.available = {"current_a": None, "monitor_soc": None}, False
    assert "generator_failed" in rig.run(minutes=4).alarms


def test_a_meter_that_reads_nothing_does_not_stop_a_generator_that_plainly_charges(monkeypatch):
    rig = site_at(0.52, {"generator.rated_w": 900})
    read = rig._read_source
    monkeypatch.setattr(rig, "_read_source", lambda name: replace(read(name), power_w=0.0))
    assert (rig.run(minutes=15).alarms, rig.generator.starts) == (set(), 1)


def test_a_generator_that_the_sun_leaves_idle_has_not_failed():
    rig = site_at(0.9, {"pv.roof.peak_w": 3000})
    rig.weather.sun = 1
    rig.ask(HoldGenerator(True, HOUR))
    assert (rig.run(minutes=30).generator.output_w, rig.generator.running, rig.alarms) == (0, True, set())


def test_a_charger_that_cannot_be_limited_stops_at_the_end_of_the_first_stage():
    rig = site_at(0.7, UNLIMITED, {"generator.start_soc": 0.7, "generator.stop_soc": 1, "generator.rated_w": 1700})
    witness = Witness(rig.plant)
    rig.run(hours=4, until=lambda: rig.bank.charge.stage == 1).tick()
    assert rig.generator.output_w == 0
    rig.ask(HoldGenerator(True, HOUR))
    assert (rig.run(minutes=5).why("generator"), rig.generator.running) == ("charger_unlimited", False)
    witness.verify()


def test_a_charger_that_cannot_be_limited_does_not_charge_a_hot_bank():
    rig = until_running(site_at(0.52, UNLIMITED)).run(minutes=5)
    rig.weather.temperature_c = 55
    assert (rig.run(minutes=2).why("generator"), rig.generator.running) == ("charger_unlimited", False)


def test_an_overdue_full_charge_is_made_in_the_morning():
    rig = site_at(0.85, {"battery.bank.full_charge_every_days": 1}, demand_w=20, start_utc_s=MIDNIGHT, dt_s=60)
    until_running(rig, hours=34)
    assert 7 <= rig.site.local(rig.plant.utc_s).hour <= 9
    until_stopped(rig, hours=10)
    assert (rig.bank.phase, rig.generator.starts, rig.plant.bank.soc > 0.98) == ("float", 1, True)


def test_a_charger_that_cannot_finish_an_overdue_charge_is_not_started_again_and_again():
    edits = UNLIMITED | {"battery.bank.full_charge_every_days": 1, "generator.rated_w": 1400}
    rig = site_at(0.85, edits, demand_w=20, start_utc_s=MIDNIGHT + 7 * HOUR, dt_s=60).run(hours=24)
    rig.weather.demand_w = 300
    assert 1 <= rig.run(hours=12).generator.starts <= 2


def test_it_carries_the_house_below_the_floor_and_the_house_goes_off_when_it_stalls():
    rig = site_at(0.45, dt_s=1).run(minutes=0.5)
    assert not rig.on("house")
    assert (rig.run(minutes=1).on("house"), rig.why("load.house")) == (True, "carried")
    rig.generator.available = False
    assert not rig.run(minutes=0.15).on("house")


def test_the_house_goes_off_before_a_generator_that_carries_it_does():
    rig = site_at(0.45).run(minutes=5)
    rig.ask(HoldGenerator(False, HOUR))
    assert (rig.on("house"), rig.generator.output_w > 0) == (False, True)


def test_a_small_load_is_not_left_on_a_stalled_generator_below_the_floor():
    rig = site_at(0.45, UNMETERED, demand_w=25).run(minutes=5)
    assert rig.on("house")
    rig.generator.available = False
    assert not rig.run(minutes=1).on("house")


def test_a_load_too_heavy_to_carry_is_not_switched_again_and_again():
    rig = site_at(0.4, demand_w=3000, dt_s=2).run(minutes=20)
    assert rig.switchings["house"] <= 5
    assert rig.plant.truth.min_soc > 0.399


@pytest.mark.parametrize("away_s", [30, 2 * HOUR])
def test_a_run_that_a_restart_has_stopped_is_not_cranked_again(away_s):
    rig = site_at(0.52, demand_w=100).run(minutes=70)
    rig.restart(away_s)
    assert rig.run(minutes=10).generator.starts == 1


def test_a_run_that_outlasts_a_restart_goes_on_with_a_new_warm_up():
    rig = site_at(0.52, demand_w=100).run(minutes=70)
    rig.restart(30, stops_generator=False)
    assert (rig.run(minutes=0.5).generator.running, rig.generator.output_w) == (True, 0)
    assert (rig.run(minutes=2).generator.output_w > 0, rig.generator.starts) == (True, 1)


def test_a_restart_does_not_cut_short_the_pause_after_failed_starts():
    rig = site_at(0.52)
    rig.generator.available = False
    rig.run(minutes=20).restart(30)
    assert (rig.run(minutes=5).why("generator"), "generator_failed" in rig.alarms) == ("paused", True)


def test_an_operators_run_ends_with_the_hold_and_the_minimum_run():
    rig = site_at(0.6, {"generator.min_run_minutes": 20})
    assert rig.ask(HoldGenerator(True, 600)).accepted
    assert rig.run(minutes=15).why("generator") == "min_run_time"
    assert not rig.run(minutes=7).generator.running


def test_a_hold_keeps_it_off_even_at_the_floor_and_observing_stops_it():
    rig = site_at(0.51)
    rig.ask(HoldGenerator(False, HOUR))
    assert (rig.run(minutes=50).generator.starts, rig.on("house")) == (0, False)
    rig.ask(HoldGenerator(None))
    assert rig.run(minutes=45).generator.running
    assert rig.ask(Observe(HOUR)).accepted
    assert (rig.run(minutes=2).generator.running, rig.alarms) == (False, set())
    assert rig.ask(HoldGenerator(True, 60)).reason.code == "observing"


def test_it_stops_when_nothing_can_read_the_battery():
    rig = site_at(0.52).run(minutes=5)
    rig.misread = {"voltage_v": None, "current_a": None, "monitor_soc": None}
    assert (rig.run(minutes=4).why("generator"), rig.generator.running) == ("battery_unknown", False)


@pytest.mark.parametrize(
    ("low", "demand_w", "started_at"), [(0.58, 540, 0.58), (0, 1500, 0.52), (0, 540, 0.5125), (0, 100, 0.505)]
)
def test_a_plan_moves_the_levels_but_leaves_a_quarter_of_an_hour_to_start(low, demand_w, started_at):
    rig, levels = site_at(started_at + 0.01, demand_w=demand_w), Levels(source="generator", low=(low,), high=(low,))
    rig.planner.plan = Plan(
        edges_utc_s=(NOON, NOON + DAY),
        soc={"bank": (0.6, 0.6)},
        pv_w=(0,),
        essential_w=(0,),
        loads_on={},
        shortfall_wh=0.0,
        cutoff_utc_s=None,
        levels=levels,
    )
    assert until_running(rig).plant.bank.soc == pytest.approx(started_at, abs=0.002)
    assert rig.run(minutes=30).plant.truth.unserved_wh == 0


@pytest.mark.parametrize("edits", [{"generator": None}, {"generator.switch": None, "generator.transfer_switch": None}])
def test_a_failed_generator_that_is_taken_out_of_the_site_file_leaves_no_alarm(edits):
    failed = site_at(0.52)
    failed.generator.available = False
    rig = site_at(0.52, edits)
    rig.state = failed.run(minutes=4).state
    rig.plant.advance_to(failed.plant.now_s)
    assert (failed.alarms, rig.run(minutes=1).alarms) == ({"generator_failed"}, set())
    assert rig.ask(HoldGenerator(True, 60)).reason.code == "no_switch"
