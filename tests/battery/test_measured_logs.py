"""`edged soc` on other people's measurements, given only the nameplate. Run with -rP for the figures in docs/soc.md."""

from itertools import pairwise
from math import sqrt

import pytest

from edged.backtest.soc_replay import counted, filtered
from edged.cli.main import main
from edged.datafiles.battery_log_file import read_log
from tests.battery.plants import write_log

PANASONIC = "10c_hwfet", "25c_la92", "25c_mixed1", "25c_us06"


@pytest.fixture
def replay(tmp_path, capsys, monkeypatch):
    """Return the RMSE in points, and the share of the time that the truth is within two deviations."""
    deviations = []

    def watched(*arguments):
        for estimate in filtered(*arguments):
            deviations.append(estimate.deviation)
            yield estimate

    def run(samples, truths, nameplate, start, scored):
        chemistry, nominal_v, capacity_ah = nameplate
        options = f"--chemistry {chemistry} --nominal-v {nominal_v} --capacity-ah {capacity_ah} --initial-soc {start}"
        assert main(["soc", str(write_log(tmp_path / "log.csv", samples)), *options.split()]) == 0
        socs = [float(line.split(",")[1]) for line in capsys.readouterr().out.split()[1:]]
        weights = [(after.time_s - each.time_s) * scored(each) for each, after in pairwise(samples)] + [0]

        def mean(values):
            return sum(value * weight for value, weight in zip(values, weights, strict=True)) / sum(weights)

        def errors(estimates):
            return [abs(soc - truth) for soc, truth in zip(estimates, truths, strict=True)]

        rmse, by_count = (
            100 * sqrt(mean(error**2 for error in errors(each)))
            for each in (socs, counted(samples, capacity_ah, start))
        )
        within = mean(error <= 2 * deviation for error, deviation in zip(errors(socs), deviations, strict=True))
        print(f"filter {rmse:.2f}, count {by_count:.2f}, within two deviations {within:.0%}")
        return rmse, within

    monkeypatch.setattr("edged.cli.soc.filtered", watched)
    return run


@pytest.mark.parametrize("offset_a", [0, 0.085, -0.085])
def test_lead_acid_discharges_are_within_four_points(data, replay, offset_a):
    log = read_log(data / "battery/leadacid_bboxx_17ah.csv")
    # The reference reaches 1 too early on charge.
    discharging_s = {each.time_s for each in log.samples if each.current_a < -0.1 and each.time_s >= 7200}
    samples = [each._replace(current_a=each.current_a + offset_a) for each in log.samples]
    rmse, _ = replay(samples, log.true_socs, ("agm", 12, 17), 0.5, lambda each: each.time_s in discharging_s)
    assert rmse <= 4


@pytest.mark.parametrize("cycle", PANASONIC)
def test_lithium_started_thirty_points_wrong_is_within_three_after_ten_minutes(data, replay, cycle):
    log = read_log(data / f"battery/liion_panasonic_{cycle}.csv")
    rmse, within = replay(log.samples, log.true_socs, ("nmc", 3.6, 2.9), 0.7, lambda each: each.time_s >= 600)
    assert rmse <= 3
    assert within >= 0.9


@pytest.mark.parametrize("start", [0.3, 0.9])
@pytest.mark.parametrize("cycle", PANASONIC)
def test_lithium_joined_mid_cycle_knows_that_it_is_unsure(data, replay, cycle, start):
    log = read_log(data / f"battery/liion_panasonic_{cycle}.csv")
    first = next(row for row, soc in enumerate(log.true_socs) if soc < 0.6)
    samples, truths = log.samples[first:], log.true_socs[first:]
    rmse, within = replay(samples, truths, ("nmc", 3.6, 2.9), start, lambda row: row.time_s >= samples[0].time_s + 600)
    assert rmse <= 20
    assert within >= 0.9
