"""Four 250 W modules in parallel behind a buck, as in Yahmadi's paper."""

from random import Random

import pytest

from edged.control.snapshot import PvReading
from edged.control.solar.mppt import track, tracking_command
from edged.site.schema import Array
from sim_devices.plant.pv import Module

TRACKERS = "incremental_conductance", "perturb_and_observe"
RAMP = [300] * 100 + [*range(300, 1000, 5)] + [1000] * 100 + [*range(1000, 300, -5)] + [300] * 100


def tracked(kind, suns, *, duty=0.7, bus_v=24.0, cell_c=25, limit_w=1e6, noise=0):
    """Return the array's volts and watts at each step."""
    array, random = Array(name="a", peak_w=1000, tilt_deg=0, azimuth_deg=0, tracker=kind, mpp_v=30.7), Random(1)
    tracker, steps = None, []
    for sun in suns:
        module = Module.at(sun, cell_c)
        volts = min(bus_v / duty, module.open_v)
        amps = 4 * module.current_a(volts)
        steps.append((volts, volts * amps))
        seen_v, seen_a = random.gauss(volts, 0.02 * noise), random.gauss(amps, 0.05 * noise)
        seen = PvReading(array_v=seen_v, array_a=seen_a, output_v=bus_v)
        tracker = track(array, tracker, seen, limit_w - volts * amps)
        duty = tracking_command(tracker, bus_v, 30, 100).value
    return steps


def most_w(sun, cell_c=25):
    volts, amps = Module.at(sun, cell_c).maximum_power_point()
    return 4 * volts * amps


@pytest.mark.parametrize(
    ("sun", "cell_c", "watts", "volts"),
    [(1000, 25, 250.2, 30.7), (500, 25, 125.1, None), (200, 25, 48.8, None), (1000, 50, 223.4, 27.3)],
)
def test_the_module_has_its_published_maxima(sun, cell_c, watts, volts):
    assert most_w(sun, cell_c) / 4 == pytest.approx(watts, rel=0.005)
    assert volts is None or Module.at(sun, cell_c).maximum_power_point()[0] == pytest.approx(volts, rel=0.005)


@pytest.mark.parametrize("kind", TRACKERS)
def test_it_holds_989_w_within_30_steps(kind):
    assert min(watts for _, watts in tracked(kind, [1000] * 100)[30:]) >= 989


@pytest.mark.parametrize("kind", TRACKERS)
@pytest.mark.parametrize("duty", [0.3, 0.98])
def test_it_finds_the_maximum_from_open_circuit_and_from_below(kind, duty):
    assert min(watts for _, watts in tracked(kind, [1000] * 100, duty=duty)[50:]) >= 989


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(("kind", "share"), [(TRACKERS[0], 0.97), (TRACKERS[1], 0.93)])
def test_it_collects_most_of_a_ramp(kind, share, noise):
    collected = sum(watts for _, watts in tracked(kind, RAMP, noise=noise)) / sum(map(most_w, RAMP))
    print(f"{kind}: {collected:.1%}")
    assert collected >= share


@pytest.mark.parametrize("kind", TRACKERS)
def test_power_that_cannot_be_taken_is_given_up_on_the_high_side(kind):
    for volts, watts in tracked(kind, [1000] * 100, duty=0.78, limit_w=400)[40:]:
        assert volts > 33
        assert watts == pytest.approx(400, rel=0.05)


@pytest.mark.parametrize("kind", TRACKERS)
def test_it_tracks_again_after_a_night(kind):
    assert tracked(kind, [1000] * 40 + [0] * 200 + [500] * 100)[-1][1] >= 0.99 * most_w(500)


def test_a_hot_module_peaks_below_a_full_24_v_pack():
    volts, watts = tracked(TRACKERS[0], [1000] * 100, bus_v=28.8, cell_c=50)[-1]
    assert Module.at(1000, 50).maximum_power_point()[0] < 28.8 < volts
    assert watts < 0.97 * most_w(1000, 50)
