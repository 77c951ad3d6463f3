"""Maximum power point tracking for a buck converter that has none of its own.

Its input is its output over its duty, so a higher array voltage means a lower duty. Power that the battery cannot take
is given up on the high-voltage side, where the current is less and a cloud cannot pull the array under the output.
"""

from math import copysign

from edged.control.state import Tracker
from edged.control.types import ConverterCommand, PvReading
from edged.site.schema import Array

# Shares of the array's voltage or current at maximum power
_STEP_V = 0.0065
_STILL_V = 0.002
_LOWEST_V = 0.7
_HIGHEST_V = 1.4
_UNATTENDED_V = 0.92
_STILL_A = 0.0015
_DARK_A = 0.006
_LEVEL = 0.05  # of the conductance
# of power against voltage, per unit, beyond the maximum
_STEEPEST = 11.0
_USUAL_SLOPE = 4.0
_MOST_STEPS_UP = 5
_MOST_DUTY = 0.98
_LEAST_V = 1e-3


def track(array: Array, before: Tracker | None, reading: PvReading, room_w: float) -> Tracker | None:
    """`room_w` is how much more power the output can take, and negative if it has too much."""
    volts = reading.array_v
    amps = reading.array_a
    mpp_v = array.mpp_v or 0.0
    if volts is None or amps is None:
        return None
    step_v = _STEP_V * mpp_v
    dark = amps < _DARK_A * array.peak_w / mpp_v
    if before is None:
        before = Tracker(target_v=volts, last_array_v=volts, last_array_a=amps, direction=-1, limiting=True)
    target_v = min(before.target_v, volts) if dark else before.target_v
    if room_w < 0:
        rise_v = min(max(-room_w / array.peak_w / _USUAL_SLOPE * mpp_v, step_v / 20), _MOST_STEPS_UP * step_v)
        target_v = max(target_v, volts) if reading.converter_limits else target_v
        return Tracker(
            target_v=_bounded(target_v + rise_v, array, reading),
            last_array_v=volts,
            last_array_a=amps,
            direction=1,
            limiting=not dark or volts > mpp_v,
        )
    if reading.converter_limits:  # it holds its own limit, and what it reads says nothing of the curve
        return Tracker(target_v=target_v, last_array_v=volts, last_array_a=amps, direction=-1, limiting=True)
    creeping = before.limiting and abs(volts - before.last_array_v) < _STILL_V * mpp_v
    way = -1 if dark or creeping else _uphill(array, before, volts, amps)
    move_v = min(step_v, room_w / array.peak_w / _STEEPEST * mpp_v) if way < 0 else step_v
    seen = (before.last_array_v, before.last_array_a) if creeping else (volts, amps)
    moved_v = _bounded(target_v + way * move_v, array, reading)
    if way and way * (moved_v - target_v) < move_v / 2 and not dark:  # a bound must not end the search
        way, moved_v = -way, moved_v - way * move_v
    return Tracker(
        target_v=moved_v,
        last_array_v=seen[0],
        last_array_a=seen[1],
        direction=way,
        limiting=move_v < step_v and volts > _LOWEST_V * mpp_v,
    )


def tracking_command(tracker: Tracker, output_v: float, max_v: float, most_a: float) -> ConverterCommand:
    # A dead array or output reads 0 V, or a little under.
    duty = min(max(output_v, 0.0) / max(tracker.target_v, _LEAST_V), _MOST_DUTY)
    return ConverterCommand(drive="duty", value=duty, bus_max_v=max_v, bus_limit_a=max(most_a, 0.0))


def unattended_tracking(array: Array, float_v: float, most_a: float) -> ConverterCommand:
    """Return a fixed duty that keeps a bank charging within the converter's own limits."""
    return tracking_command(
        Tracker(target_v=_UNATTENDED_V * (array.mpp_v or 0.0), last_array_v=0.0, last_array_a=0.0, direction=0),
        float_v,
        float_v,
        most_a,
    )


def _uphill(array: Array, before: Tracker, volts: float, amps: float) -> int:
    mpp_v = array.mpp_v or 0.0
    rise_v = volts - before.last_array_v
    rise_a = amps - before.last_array_a
    still = abs(rise_v) < _STILL_V * mpp_v
    if array.tracker == "perturb_and_observe":
        went = before.direction if still else _sign(rise_v)
        return went if volts * amps > before.last_array_v * before.last_array_a else -went
    if still:
        return before.direction or (_sign(rise_a) if abs(rise_a) >= _STILL_A * array.peak_w / mpp_v else 0)
    conductance = amps / max(volts, _LEAST_V)
    slope = rise_a / rise_v + conductance
    return 0 if abs(slope) < _LEVEL * conductance else _sign(slope)


def _bounded(target_v: float, array: Array, reading: PvReading) -> float:
    """Under what the highest duty gives, steps would change nothing."""
    mpp_v = array.mpp_v or 0.0
    return min(max(target_v, _LOWEST_V * mpp_v, (reading.output_v or 0.0) / _MOST_DUTY), _HIGHEST_V * mpp_v)


def _sign(value: float) -> int:
    return int(copysign(1, value))
