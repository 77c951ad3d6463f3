"""How long the bank has to go, if the last minutes' current holds."""

from edged.arithmetic import smoothed
from edged.battery.charge_profile import accepted_current_a
from edged.site.battery import Battery

_SMOOTHING_S = 600.0
_RESTING_C_RATE = 0.001
_SLICES = 20


def smoothed_current_a(before_a: float | None, current_a: float | None, dt_s: float) -> float | None:
    return None if current_a is None else smoothed(before_a, current_a, _SMOOTHING_S, dt_s)


def hours_to_cutoff(battery: Battery, usable_ah: float, soc: float, current_a: float) -> float | None:
    if current_a > -_RESTING_C_RATE * battery.capacity_ah:
        return None
    return max(soc - battery.cutoff_soc, 0.0) * usable_ah / -current_a


def hours_to_full(battery: Battery, usable_ah: float, soc: float, current_a: float) -> float | None:
    if current_a < _RESTING_C_RATE * battery.capacity_ah:
        return None
    width = (1 - soc) / _SLICES
    middles = (soc + width * (index + 0.5) for index in range(_SLICES))
    return sum(width * usable_ah / min(current_a, accepted_current_a(battery, middle)) for middle in middles)
