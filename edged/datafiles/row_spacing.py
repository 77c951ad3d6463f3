"""How far apart a file's rows are, and where they leave gaps."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from math import isnan

from edged.datafiles.readings import Readings

HOUR_S = 3600.0
MINUTE_S = 60.0
SHORT_GAP_S = 1.1 * HOUR_S
_JITTER = 0.1


@dataclass(frozen=True)
class RowSpacing:
    usual_s: float
    is_even: bool

    @property
    def gap_s(self) -> float:
        steps = 1.5 if self.is_even else 3
        return max(min(steps * self.usual_s, max(HOUR_S, 1.5 * self.usual_s)), 1.5 * MINUTE_S)


def spacing_of(readings: Readings) -> RowSpacing:
    times = readings.times_utc_s
    steps = Counter(round(b - a, 0 if b - a > 10 else 2) for a, b in pairwise(times) if b - a >= 0.01)
    middle = islice(_in_order(steps), max(steps.total() - 1, 0) // 2, None)
    usual_s = next(middle, MINUTE_S)
    # Rows that are missing from an even file leave whole steps.
    on_beat = sum(
        n for step_s, n in steps.items() if abs(step_s / usual_s - max(round(step_s / usual_s), 1)) <= _JITTER
    )
    return RowSpacing(usual_s, on_beat >= 0.9 * steps.total())


def _in_order(steps: Counter[float]) -> Iterator[float]:
    return (step_s for step_s in sorted(steps) for _ in range(steps[step_s]))


def distinct_rows(readings: Readings) -> Iterator[int]:
    times = readings.times_utc_s
    values = readings.values
    for row in range(len(times)):
        if row + 1 == len(times) or times[row + 1] > times[row]:
            yield row
        elif readings.history_end_utc_s is None and values[row] != values[row + 1] and not isnan(values[row]):
            problem = f"it has the time of line {readings.lines[row]}, but another {readings.name}"
            mend = "Remove one of them, or check --time-column and --timezone."
            raise readings.fault(row + 1, f"{problem}. {mend}")


def is_gap(readings: Readings, spacing: RowSpacing, before: int, after: int) -> bool:
    """Three like steps in a row are no gaps, but a time when the logger ran slower."""
    times = readings.times_utc_s
    step_s = times[after] - times[before]
    if step_s < spacing.gap_s or step_s > SHORT_GAP_S:
        return step_s >= spacing.gap_s
    run = 0
    for earlier_s, later_s in pairwise(times[max(before - 2, 0) : after + 3]):
        run = run + 1 if abs(later_s - earlier_s - step_s) <= _JITTER * step_s else 0
        if run == 3:
            return False
    return True
