from collections import Counter
from random import Random

import pytest
import rainflow as reference

from edged.battery import rainflow
from edged.battery.reading import BatteryReading
from edged.battery.time_to_go import hours_to_cutoff, hours_to_full
from edged.battery.wear import Wear, life_used, update_wear, years_left
from tests.sites import DAY, HOUR, cabin

BANK = cabin({"battery.bank.cycle_life": [[depth, 500 * depth**-1.3] for depth in (0.3, 0.8)]}).bank


def counted(series):
    """Return the count of each range, and the most turns that were ever held."""
    turns, counts, most = (), Counter(), 0
    for value in series:
        turns, closed = rainflow.add(turns, value)
        most = max(most, len(turns))
        for size, count in closed:
            counts[size] += count
    for size, count in rainflow.unclosed(turns):
        counts[size] += count
    return sorted(counts.items()), most


def worn(socs, dt_s, voltage_v=25.0):
    wear = Wear()
    for soc in socs:
        wear = update_wear(BANK, wear, soc, BatteryReading(voltage_v=voltage_v, temperature_c=25), dt_s)
    return wear


def test_the_standard_s_example():
    assert counted([-2, 1, -3, 5, -1, 3, -4, 4, -2])[0] == [(3, 0.5), (4, 1.5), (6, 0.5), (8, 1), (9, 0.5)]


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_the_rainflow_package_in_bounded_memory(seed):
    draw, level, series = Random(seed), 0.0, []
    for _ in range(3000):
        level = level * (seed % 3) / 2 + draw.gauss(0, 1)  # noise, a correlated series, or a random walk
        series.append(round(level) if seed % 2 else level)  # whole numbers bring ties and flat stretches
    counts, most = counted(series)
    assert counts == reference.count_cycles(series)
    assert most < 30


def test_swings_that_shrink_for_ever_cannot_fill_the_memory():
    series = [(-1) ** step * (5000 - step) for step in range(5000)]
    counts, most = counted(series)
    assert most <= rainflow.MOST_TURNS
    assert sum(size * count for size, count in counts) == sum(
        size * count for size, count in reference.count_cycles(series)
    )


def test_a_day_of_two_cycles_uses_its_share_of_the_life():
    day = [1, 0.5, 0.8, 0.6, 1]
    assert life_used(BANK, worn(day, DAY / 5)) == pytest.approx(1.0591e-3, rel=0.005)
    wear = worn(day * 30, DAY / 5)
    assert years_left(BANK, wear) + 30 / 365.25 == pytest.approx(2.59, rel=0.005)
    assert wear.low_soc_s == pytest.approx(6 * DAY)


def test_a_constant_or_jittering_soc_uses_nothing():
    wear = worn([0.8, 0.805] * 500, HOUR)
    assert (life_used(BANK, wear), years_left(BANK, wear)) == (0, None)


def test_gassing_is_counted_even_with_no_soc():
    assert (worn([None] * 3, HOUR, 29.0).gassing_s, worn([None] * 3, HOUR, 28.8).gassing_s) == (3 * HOUR, 0)


def test_the_times_to_the_cutoff_and_to_full():
    assert (hours_to_cutoff(BANK, 450, 0.8, -15), hours_to_full(BANK, 450, 0.8, -15)) == (pytest.approx(9), None)
    assert hours_to_cutoff(BANK, 450, 0.8, 45) is None
    assert hours_to_full(BANK, 450, 0.6, 45) == pytest.approx(342 / 60, rel=0.05), "as the plant takes, with its taper"
