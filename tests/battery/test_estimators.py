"""The estimators on simulated batteries. Run with -rP for the figures in docs/soc.md."""

from random import Random
from statistics import mean

import pytest

from edged.backtest.soc_replay import counted, filtered
from edged.backtest.soc_training import train
from edged.battery.network import network_soc
from edged.datafiles.battery_log import Sample
from edged.site.battery import nameplate
from tests.battery.plants import KNOWN_BLOCK, cycles, lithium_cycles, rmse_points


def samples(rows):
    return [Sample(*row[:4]) for row in rows]


def truths(rows):
    return [row[4] for row in rows]


def network_rmse(network, rows):
    return rmse_points(
        [network_soc(network, volts, amps, celsius) for _, amps, volts, celsius, _ in rows], truths(rows)
    )


def filter_rmse(battery, rows, start):
    return rmse_points([each.soc for each in filtered(samples(rows), battery, start)], truths(rows))


def share_within_two_deviations(estimates, rows):
    return mean(abs(each.soc - soc) <= 2 * each.deviation for each, soc in zip(estimates, truths(rows), strict=True))


@pytest.fixture(scope="module")
def network():
    rows = cycles(1, 6)
    return train(samples(rows), truths(rows))


@pytest.mark.parametrize(
    ("faults", "start", "most_network", "most_filter", "least_count"),
    [
        pytest.param({}, 0.8, 1.0, 0.3, 0, id="noise"),
        pytest.param({}, 0.6, 1.0, 0.3, 19, id="wrong start"),
        pytest.param({"offset_v": 0.03, "offset_a": 0.02}, 0.8, 2.5, 2.5, 5, id="offsets"),
        pytest.param({"aged": True}, 0.8, 3.0, 3.0, 2, id="aged"),
    ],
)
def test_four_held_out_cycles(network, faults, start, most_network, most_filter, least_count):
    rows = cycles(101, 4, **faults)
    by_network, by_filter = network_rmse(network, rows), filter_rmse(KNOWN_BLOCK, rows, start)
    by_count = rmse_points(counted(samples(rows), 7, start), truths(rows))
    by_preset = filter_rmse(nameplate("agm", 12, 7), rows, start)
    print(f"network {by_network:.2f}, filter {by_filter:.2f}, count {by_count:.2f}, agm preset {by_preset:.2f}")
    assert by_network <= most_network
    assert by_filter <= most_filter
    assert by_count >= least_count  # the fault is really in the data


def test_the_published_error_needs_a_random_split_of_one_clean_cycle():
    rows = cycles(1, 1, noise=0, steady=True)
    Random(1).shuffle(rows)
    seen, unseen = rows[: len(rows) * 7 // 10], rows[len(rows) * 7 // 10 :]
    network = train(samples(seen), truths(seen))
    on_split, on_new_cycles = network_rmse(network, unseen), network_rmse(network, cycles(101, 4, noise=0))
    print(f"split {on_split:.3f}, new cycles {on_new_cycles:.2f}")
    assert on_split <= 0.082 < on_new_cycles


@pytest.mark.parametrize("step_s", [2, 60, 300])
@pytest.mark.parametrize(("chemistry", "cell_v"), [("lfp", 3.2), ("nmc", 3.6)])
def test_a_full_lithium_cell_overrules_a_wrong_start_at_any_sample_rate(chemistry, cell_v, step_s):
    battery = nameplate(chemistry, cell_v, 100)
    rows = lithium_cycles(battery.rest_cell_v, 0.998, hours=2, step_s=step_s)
    assert filter_rmse(battery, rows, 0.7) <= 2


@pytest.mark.parametrize("start", [0.3, 0.6, 0.9])
@pytest.mark.parametrize(("chemistry", "cell_v"), [("lfp", 3.2), ("nmc", 3.6), ("lto", 2.35)])
def test_a_lithium_log_that_starts_mid_cycle_keeps_an_honest_deviation(chemistry, cell_v, start):
    battery = nameplate(chemistry, cell_v, 100)
    rows = lithium_cycles(battery.rest_cell_v, 0.6, hours=3, step_s=30)
    estimates = list(filtered(samples(rows), battery, start))
    assert share_within_two_deviations(estimates, rows) >= 0.95
    assert estimates[-1].deviation < 0.25  # and not by learning nothing


@pytest.mark.parametrize(("chemistry", "cell_v"), [("lfp", 3.2), ("nmc", 3.6)])
def test_a_worn_lithium_cell_with_a_sensor_offset_is_followed_without_a_full_charge(chemistry, cell_v):
    battery = nameplate(chemistry, cell_v, 100)
    rows = lithium_cycles(battery.rest_cell_v, 0.7, hours=96, step_s=300, most_c=0.2, health=0.85, offset_c=0.003)
    estimates = list(filtered(samples(rows), battery, 0.7))
    by_filter = rmse_points([each.soc for each in estimates], truths(rows))
    by_count = rmse_points(counted(samples(rows), 100, 0.7), truths(rows))
    within = share_within_two_deviations(estimates, rows)
    too_high = 100 * max(each.soc - soc for each, soc in zip(estimates, truths(rows), strict=True))
    print(f"filter {by_filter:.2f} ({too_high:.1f} too high at worst), count {by_count:.2f}, within {within:.0%}")
    assert by_filter <= by_count / 2
    assert within >= 0.9
