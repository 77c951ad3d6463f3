"""Turning readings into stretches of time with their mean watts. Time that no piece covers is a gap."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from edged.datafiles.readings import Readings
from edged.datafiles.row_spacing import HOUR_S, RowSpacing, distinct_rows, is_gap
from edged.datafiles.units import Unit


class Piece(NamedTuple):
    start_s: float
    end_s: float
    watts: float  # NaN if unknown
    row: int
    measured: bool = True


def from_rows(readings: Readings, unit: Unit, spacing: RowSpacing) -> Iterator[Piece]:
    times = readings.times_utc_s
    values = readings.values
    scale = unit.scale
    is_energy = unit.is_energy

    def piece(row: int, length_s: float) -> Piece:
        watts = values[row] * scale * (HOUR_S / length_s if is_energy else 1)
        start_s = times[row] - length_s if readings.stamped_at_end else times[row]
        return Piece(start_s, start_s + length_s, watts, row)

    length_s = spacing.usual_s
    row = next(distinct_rows(readings))
    if readings.stamped_at_end:
        yield piece(row, length_s)
    slower_s = 0.0
    for before, row in pairwise(distinct_rows(readings)):
        step_s = times[row] - times[before]
        if step_s < spacing.gap_s:
            length_s = step_s
            slower_s = 0.0
        elif is_gap(readings, spacing, before, row):
            length_s = min(slower_s or spacing.usual_s, step_s)
        else:
            length_s = slower_s = step_s
        yield piece(row if readings.stamped_at_end else before, length_s)
    if not readings.stamped_at_end:
        yield piece(row, slower_s or spacing.usual_s)


def from_changes(readings: Readings, unit: Unit, spacing: RowSpacing) -> Iterator[Piece]:
    times = readings.times_utc_s
    values = readings.values
    for row, following in pairwise(distinct_rows(readings)):
        yield Piece(times[row], times[following], values[row] * unit.scale, row)
    end_s = max(readings.history_end_utc_s or 0, times[-1] + min(spacing.usual_s, HOUR_S))
    yield Piece(times[-1], end_s, values[-1] * unit.scale, len(times) - 1)
