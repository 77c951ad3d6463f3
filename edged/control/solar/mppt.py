"""Maximum power point tracking for a buck converter that has none of its own.

Its input is its output over its duty, so a higher array voltage means a lower duty. Power that the battery cannot take
is given up on the high-voltage side, where the current is less and a cloud cannot pull the array under the output.
"""

from math import copysign

from edged.arithmetic import clamp, positive_part
from edged.control.commands import ConverterCommand
from edged.control.snapshot import PvReading
from edged.control.state import Tracker
from edged.records import replace
from edged.site.schema import Array

_DOWN = -1
_HOLD = 0
_UP = 1

# Shares of the array's voltage or current at maximum power
_STEP_V = 0.0065
_STILL_V = 0.002
_LOWEST_V = 0.7
_HIGHEST_V = 1.4
_UNATTENDED_V = 0.92
_STILL_A = 0.0015
_DARK_A = 0.006

# Slopes of power against voltage, per unit, beyond the maximum
_STEEPEST_SLOPE = 11.0
_USUAL_SLOPE = 4.0

_LEVEL = 0.05  # of the conductance
_MOST_STEPS_UP = 5
_MOST_DUTY = 0.98
_LEAST_V = 1e-3


def track(array: Array, before: Tracker | None, reading: PvReading, room_w: float) -> Tracker | None:
    """`room_w` is how much more power the output can take, and negative if it has too much."""
    if reading.array_v is None or reading.array_a is None:
        return None
    here = Tracker(
        target_v=reading.array_v,
        last_array_v=reading.array_v,
        last_array_a=reading.array_a,
        direction=_DOWN,
        limiting=True,
    )
    before = before or here
    dark = reading.array_a < _DARK_A * array.peak_w / _mpp_v(array)
    here = replace(here, target_v=min(before.target_v, reading.array_v) if dark else before.target_v)
    if room_w < 0:
        return _give_less(array, here, reading, -room_w, dark=dark)
    if reading.converter_limits:  # it holds its own limit, and what it reads says nothing of the curve
        return here
    return _climb(array, before, here, reading, room_w, dark=dark)


def tracking_command(tracker: Tracker, output_v: float, max_v: float, most_a: float) -> ConverterCommand:
    return _duty_command(tracker.target_v, output_v, max_v, most_a)


def unattended_tracking(array: Array, float_v: float, most_a: float) -> ConverterCommand:
    """Return a fixed duty that keeps a bank charging within the converter's own limits."""
    return _duty_command(_UNATTENDED_V * _mpp_v(array), float_v, float_v, most_a)


def _duty_command(array_v: float, output_v: float, max_v: float, most_a: float) -> ConverterCommand:
    # A dead array or output reads 0 V, or a little under.
    duty = min(positive_part(output_v) / max(array_v, _LEAST_V), _MOST_DUTY)
    return ConverterCommand(drive="duty", value=duty, bus_max_v=max_v, bus_limit_a=positive_part(most_a))


def _give_less(array: Array, here: Tracker, reading: PvReading, excess_w: float, *, dark: bool) -> Tracker:
    mpp_v = _mpp_v(array)
    step_v = _STEP_V * mpp_v
    rise_v = clamp(excess_w / array.peak_w / _USUAL_SLOPE * mpp_v, step_v / 20, _MOST_STEPS_UP * step_v)
    from_v = max(here.target_v, here.last_array_v) if reading.converter_limits else here.target_v
    limiting = not dark or here.last_array_v > mpp_v
    return replace(here, target_v=_bounded(from_v + rise_v, array, reading), direction=_UP, limiting=limiting)


def _climb(array: Array, before: Tracker, here: Tracker, reading: PvReading, room_w: float, *, dark: bool) -> Tracker:
    mpp_v = _mpp_v(array)
    step_v = _STEP_V * mpp_v
    # Under a limit it moves too little to compare one tick with the last, so the older point is kept.
    creeping = before.limiting and abs(here.last_array_v - before.last_array_v) < _STILL_V * mpp_v
    direction = _DOWN if dark or creeping else _uphill(array, before, here.last_array_v, here.last_array_a)
    move_v = min(step_v, room_w / array.peak_w / _STEEPEST_SLOPE * mpp_v) if direction == _DOWN else step_v
    target_v = _bounded(here.target_v + direction * move_v, array, reading)
    at_bound = direction != _HOLD and direction * (target_v - here.target_v) < move_v / 2
    if at_bound and not dark:  # a bound must not end the search
        direction = -direction
        target_v += direction * move_v
    limiting = move_v < step_v and here.last_array_v > _LOWEST_V * mpp_v
    return replace(before if creeping else here, target_v=target_v, direction=direction, limiting=limiting)


def _uphill(array: Array, before: Tracker, array_v: float, array_a: float) -> int:
    mpp_v = _mpp_v(array)
    rise_v = array_v - before.last_array_v
    rise_a = array_a - before.last_array_a
    still = abs(rise_v) < _STILL_V * mpp_v
    if array.tracker == "perturb_and_observe":
        went = before.direction if still else _sign(rise_v)
        gained = array_v * array_a > before.last_array_v * before.last_array_a
        return went if gained else -went
    if still and before.direction != _HOLD:
        return before.direction
    if still:
        sun_changed = abs(rise_a) >= _STILL_A * array.peak_w / mpp_v
        return _sign(rise_a) if sun_changed else _HOLD
    conductance = array_a / max(array_v, _LEAST_V)
    slope = rise_a / rise_v + conductance
    return _HOLD if abs(slope) < _LEVEL * conductance else _sign(slope)


def _bounded(target_v: float, array: Array, reading: PvReading) -> float:
    """Under what the highest duty gives, steps would change nothing."""
    lowest_v = max(_LOWEST_V * _mpp_v(array), (reading.output_v or 0.0) / _MOST_DUTY)
    return clamp(target_v, lowest_v, _HIGHEST_V * _mpp_v(array))


def _mpp_v(array: Array) -> float:
    return array.mpp_v or 0.0


def _sign(value: float) -> int:
    return int(copysign(1, value))
