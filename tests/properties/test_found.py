"""Faults that the property tests found, each in its plainest form."""

import pytest

from edged.battery.reading import BatteryReading
from edged.battery.soc import Soc
from edged.battery.wear import damage_of
from edged.control.snapshot import PortReading, PvReading, Snapshot
from edged.control.solar.mppt import track, tracking_command
from edged.control.state import BatteryState, BusState, State
from edged.control.step import step
from edged.forecast.ensemble import forecast_ensemble
from edged.forecast.history import History, Mean, Tally
from edged.planner.formulation import describe
from edged.planner.review import review
from edged.planner.solve import solve
from edged.site.curve import Curve
from edged.site.faults import InputError
from edged.site.load import load_site
from tests.sites import HOUR, NOON, cabin, write_site

HYBRID = cabin("hybrid")
(TRACKED,) = HYBRID.tracked.values()


@pytest.mark.parametrize("depth", [0.011, 1.0])
def test_a_steep_cycle_life_curve_is_not_followed_beyond_reason(depth):
    steep = Curve.through({0.5: 5000, 0.501: 100})
    assert 0 <= damage_of([(depth, 1.0)], steep) <= 1


@pytest.mark.parametrize("array_v", [0.0, -0.5])
def test_a_converter_at_its_limit_on_a_dead_array_gets_a_possible_duty(array_v):
    reading = PvReading(array_v=array_v, array_a=0.0, output_v=24.0, converter_limits=True)
    tracker = track(TRACKED, None, reading, room_w=100.0)
    assert 0 < tracking_command(tracker, output_v=24.0, max_v=28.0, most_a=10.0).value < 1


def test_an_output_that_reads_under_zero_gets_no_negative_duty():
    tracker = track(TRACKED, None, PvReading(array_v=TRACKED.mpp_v, array_a=1.0, output_v=-0.5), room_w=100.0)
    assert tracking_command(tracker, output_v=-0.5, max_v=28.0, most_a=10.0).value == 0


def test_a_house_that_stands_empty_for_weeks_at_a_time_gets_no_negative_load_forecast():
    history = History(
        load_w=[Mean(value=200.0, weight=28) for _ in range(24)],
        days=[(1.0, 2.0)] * 31 + [(1.0, 0.0)] * 32,
        recent_load=Tally(came_w=0.0, expected_w=8000.0),
    )
    ensemble = forecast_ensemble(cabin(), history, (), [NOON + hour * HOUR for hour in range(49)])
    assert min(ensemble.expected.load_w) >= 0


def test_a_store_with_no_room_beside_a_generator_is_refused_in_words(tmp_path):
    one_store = {"battery.cap": None, "battery.pack.port": {"converter": "boost", "max_current_a": 3, "max_soc": 0}}
    with pytest.raises(InputError, match="leaves too little to use"):
        load_site(write_site(tmp_path, "supercap", one_store, {"generator.rated_w": 500}))


def test_a_large_store_behind_a_small_converter_gets_a_plan():
    site = cabin(
        "hybrid",
        {f"battery.{name}.block_capacity_ah": 2000 for name in HYBRID.batteries},
        {f"battery.{name}.charge_current_a": None for name in HYBRID.batteries},
        {f"battery.{name}.port.max_soc": 1 for name in HYBRID.batteries},
        {"load.fan": {"priority": "optional", "power_w": 20}},
    )
    state = State(bus=BusState(pool=BatteryState(soc=Soc(value=0.5, cautious=0.5))))
    problem = describe(site, state, History(), NOON)
    assert "fan" in review(problem, solve(problem, 10.0)).loads_on
    assert problem.battery.full_charge_w < problem.battery.max_charge_w


def test_a_current_that_explains_the_whole_voltage_leaves_a_store_some_rest_voltage():
    site = cabin("supercap", {"battery.pack.model": {"instant_ohm_ah": 1.5, "delayed_ohm_ah": 1.5}})
    snapshot = Snapshot(
        monotonic_s=0.0,
        utc_s=NOON,
        batteries={"pack": BatteryReading(voltage_v=24.0, current_a=6.0, temperature_c=20.0, monitor_soc=0.5)},
        pv={"buck": PvReading()},
        loads_on=dict.fromkeys(site.loads, True),
        ports={"pack": PortReading(bus_w=144.0, running=True)},
        bus_v=10.0,
    )
    assert abs(step(site, State(), snapshot).commands.ports["pack"].current_a) <= 3
