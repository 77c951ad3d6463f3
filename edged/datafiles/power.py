"""Adding one column's readings to a track as plausible watts, and saying what that took."""

from collections.abc import Iterable, Iterator
from math import isnan

from edged.datafiles.intervals import Piece, from_changes, from_rows
from edged.datafiles.power_track import Track
from edged.datafiles.readings import Readings
from edged.datafiles.resampling import by_minute
from edged.datafiles.row_spacing import HOUR_S, spacing_of
from edged.datafiles.running_totals import from_totals
from edged.datafiles.timeline import duration
from edged.datafiles.units import settle_unit

_MAX_W = 1e7
_OWN_DRAW_W = 50.0  # an inverter's own use, or a sensor's offset, can read a little under zero
_MOST_NEGATIVE_SHARE = 0.01
_FINEST_STEP_S = 55.0
_COARSEST_STEP_S = 6 * HOUR_S
_SUSPECT_HOLD_S = 6 * HOUR_S


def add_readings(track: Track, readings: Readings, given_unit: str | None, keep_seconds: bool) -> str:
    """Return a note on how they were read."""
    if (missing := sum(map(isnan, readings.values))) == len(readings.values):
        raise readings.fault(0, f"{readings.name} has no values. Choose another {readings.role.flag}.")
    is_history = readings.history_end_utc_s is not None
    spacing = spacing_of(readings)
    if not is_history and readings.times_utc_s[0] == readings.times_utc_s[-1]:
        raise readings.fault(0, "there are fewer than two rows with a time of their own. Check --time-column.")
    if not is_history and spacing.usual_s > _COARSEST_STEP_S:
        problem = f"the rows are {duration(spacing.usual_s)} apart, which hides day and night"
        raise readings.fault(1, f"{problem}. Export hours or finer, or check --date-order.")
    unit = settle_unit(readings, given_unit)
    step = (
        "a row per change" if is_history else f"every {duration(spacing.usual_s)}{'' if spacing.is_even else ' or so'}"
    )
    remarks = [f"{readings.role.label} is {readings.name!r} in {unit.describe()}", step]
    if missing:
        remarks.append(f"{missing:,} missing")
    if _flip_if_negative(readings, _OWN_DRAW_W / unit.scale):
        remarks.append("with its sign turned")
    convert = from_totals if unit.is_total else from_changes if is_history else from_rows
    pieces = _plausible(convert(readings, unit, spacing), readings, remarks)
    if spacing.usual_s < _FINEST_STEP_S and not keep_seconds:
        pieces = by_minute(pieces)
        remarks.append("averaged to 60 s")
    path = readings.table.path
    lines = readings.lines
    for piece in pieces:
        track.add(piece, path, lines[piece.row])
    if not track.watts:
        raise readings.fault(0, f"{readings.name} has too few values. Choose another {readings.role.flag}.")
    return ", ".join(remarks)


def _flip_if_negative(readings: Readings, noise: float) -> bool:
    """Some portals draw consumption below the axis."""
    values = readings.values
    if any(value > 0 for value in values) or not any(value < -noise for value in values):
        return False
    for row, value in enumerate(values):
        values[row] = -value
    return True


def _plausible(pieces: Iterable[Piece], readings: Readings, remarks: list[str]) -> Iterator[Piece]:
    """Leave out unknown pieces and rare negative spikes, which so become gaps."""
    spikes = 0
    under_zero = 0
    longest_hold_s = 0.0
    key = readings.role.key
    for piece in pieces:
        if piece.watts < -_OWN_DRAW_W:
            spikes += 1
        if piece.watts > _MAX_W or spikes > _MOST_NEGATIVE_SHARE * len(readings.values):
            problem = f"{readings.name} comes to {piece.watts:.6g} W, and must be from 0 to {_MAX_W:.0f}"
            raise readings.fault(piece.row, f"{problem}. Mend it, or check --{key}-column and --{key}-unit.")
        if piece.watts >= 0:
            if piece.watts > _OWN_DRAW_W:
                longest_hold_s = max(longest_hold_s, piece.end_s - piece.start_s)
            yield piece
        elif piece.watts >= -_OWN_DRAW_W:
            under_zero += 1
            yield piece._replace(watts=0.0)
    if under_zero:
        remarks.append(f"{under_zero:,} just under zero taken as 0")
    if spikes:
        remarks.append(f"{spikes:,} far under zero taken as missing")
    if longest_hold_s > _SUSPECT_HOLD_S:
        remarks.append(f"once unchanged for {duration(longest_hold_s)} (was the sensor working?)")
