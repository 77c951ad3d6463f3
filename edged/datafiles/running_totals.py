"""Turning a running total of energy into mean watts, through its resets and restarts."""

from collections.abc import Iterator
from math import isnan, nan

from edged.datafiles.intervals import Piece
from edged.datafiles.readings import Readings
from edged.datafiles.row_spacing import HOUR_S, SHORT_GAP_S, RowSpacing, distinct_rows, is_gap
from edged.datafiles.units import Unit

_LEAST_LIFETIME_WH = 1000.0
_ROUNDING_WH = 100.0


def from_totals(readings: Readings, unit: Unit, spacing: RowSpacing) -> Iterator[Piece]:
    times = readings.times_utc_s
    end_of_history_s = readings.history_end_utc_s
    for before, row, energy_wh, unbroken in _rises(readings, unit):
        start_s = times[before]
        end_s = times[row]
        if end_of_history_s is None:
            unbroken = unbroken and not is_gap(readings, spacing, before, row)
        elif unbroken and end_s - start_s > SHORT_GAP_S:
            # The count stood still, as all night; spreading its next rise over that time would foretell it.
            yield Piece(start_s, end_s - HOUR_S, 0.0, before)
            start_s = end_s - HOUR_S
        # The count gives the energy of a gap but not its shape, which matters in a long one.
        if unbroken or end_s - start_s <= SHORT_GAP_S + min(spacing.usual_s, HOUR_S):
            yield Piece(start_s, end_s, energy_wh * HOUR_S / (end_s - start_s), row, unbroken)
    if end_of_history_s is not None and end_of_history_s > times[-1] and not isnan(readings.values[-1]):
        yield Piece(times[-1], end_of_history_s, 0.0, len(times) - 1)


def _rises(readings: Readings, unit: Unit) -> Iterator[tuple[int, int, float, bool]]:
    """Yield two rows, the watt-hours counted between them, and whether no reading between them was lost."""
    before = None
    level_wh = 0.0
    largest_wh = 0.0
    unbroken = True
    false_until = 0
    for row in distinct_rows(readings):
        total_wh = readings.values[row] * unit.scale
        has_fallen = level_wh - total_wh > min(0.1 * level_wh, max(largest_wh, _ROUNDING_WH))
        if has_fallen and level_wh > _LEAST_LIFETIME_WH and row >= false_until:
            false_until = _end_of_false_fall(readings, row, level_wh / unit.scale)
        if isnan(total_wh) or row < false_until:
            unbroken = False
            continue
        if not has_fallen:
            rise_wh = max(total_wh - level_wh, 0.0)
            total_wh = max(total_wh, level_wh)
        elif readings.history_end_utc_s is None and total_wh == 0:
            # The reset took the last step's energy with it, unless the count was standing still.
            rise_wh = nan if before and readings.values[before] != readings.values[before - 1] else 0.0
        else:
            rise_wh = total_wh if total_wh <= 2 * largest_wh else nan  # or else a new meter, with a count of its own
        if before is not None:
            largest_wh = max(largest_wh, rise_wh)
            yield before, row, rise_wh, unbroken
        before = row
        level_wh = total_wh
        unbroken = True


def _end_of_false_fall(readings: Readings, row: int, level: float) -> int:
    """A meter may read low while it restarts, then carry on from its old count. Return 0 for a true reset."""
    values = readings.values
    later = next((later for later in range(row, len(values)) if abs(values[later] - values[row]) > 0), None)
    return later if later is not None and values[later] >= level else 0
