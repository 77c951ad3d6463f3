"""A small Kalman filter for each section: how it differs from the mean, in SOC and in resistance.

What the preset gets wrong is the same for all of them, and drops out of the difference.
"""

from collections.abc import Sequence
from statistics import fmean

from msgspec import Struct

from edged.arithmetic import clamp, positive_part
from edged.battery.charge_profile import cell_ohm, rest_voltage_v, share_of_capacity, taper_from_soc
from edged.battery.gaussian import Belief, Matrix, Vector, diagonal
from edged.battery.reading import BatteryReading
from edged.site.battery import Battery

_OFFSET, _EXTRA_RESISTANCE = range(2)
_PRIOR_DEVIATIONS = 0.05, 0.2
_NOISE_CELL_V = 0.001
_NOISE_SHARE_OF_DROP = 0.3
_NOISE_LASTS_S = 600.0
_OUTLIER_DEVIATIONS = 3.0
_LEAST_SLOPE_V = 0.1  # per unit of SOC; on a flatter curve the sensors' own errors would pass for imbalance
_CAPACITY_SPREAD = 0.05
_GASSING_SPREAD = 3 * _CAPACITY_SPREAD
_GASSING_BELOW_TAPER_SOC = 0.05
_DRIFT_VARIANCE_PER_S = 0.005**2 / 86400
_MOST_OFFSET = 0.25  # so that a wrong reading cannot keep the house dark at any SOC


class Section(Struct, frozen=True, kw_only=True):
    mean: Vector = (0.0, 0.0)  # its SOC less the bank's, and its extra share of resistance
    covariance: Matrix = diagonal(_PRIOR_DEVIATIONS)
    failed: bool = False  # it has lost a cell's voltage
    failing_s: float = 0.0

    @property
    def offset(self) -> float:
        return self.mean[_OFFSET]


def estimate_sections(
    battery: Battery,
    sections: tuple[Section, ...],
    cells_v: list[float],
    reading: BatteryReading,
    soc: float,
    step_s: float,
) -> tuple[Section, ...]:
    sound = [index for index, section in enumerate(sections) if not (section.failed or section.failing_s)]
    sides_a = reading.balance_a if len(reading.balance_a) == len(sections) else (0.0,) * len(sections)
    mean_v = fmean(cells_v[index] for index in sound)
    mean_side_a = fmean(sides_a[index] for index in sound)
    current_a = reading.current_a or 0.0
    gassing = _is_gassing(battery, max(cells_v), current_a, soc)
    passed = abs(share_of_capacity(battery, current_a, step_s))
    drift = _DRIFT_VARIANCE_PER_S * step_s
    growths = passed * (_GASSING_SPREAD if gassing else _CAPACITY_SPREAD) ** 2 + drift, drift
    noise = _noise_variance(battery, current_a, sides_a, soc)

    beliefs = {index: Belief(sections[index].mean, sections[index].covariance) for index in sound}
    for index, belief in beliefs.items():
        side_a = sides_a[index] - mean_side_a
        belief.mean[_OFFSET] += share_of_capacity(battery, side_a, step_s)
        for state, growth in enumerate(growths):
            if belief.variance(state) < _PRIOR_DEVIATIONS[state] ** 2:
                belief.widen(state, growth)
        if not gassing:
            _correct(belief, battery, soc, cells_v[index] - mean_v, current_a, side_a, noise, step_s)

    centre = fmean(belief.mean[_OFFSET] for belief in beliefs.values())
    updated = list(sections)
    for index, belief in beliefs.items():
        belief.mean[_OFFSET] = clamp(belief.mean[_OFFSET] - centre, -_MOST_OFFSET, _MOST_OFFSET)
        updated[index] = Section(mean=tuple(belief.mean), covariance=tuple(belief.covariance))
    return tuple(updated)


def _is_gassing(battery: Battery, highest_cell_v: float, current_a: float, soc: float) -> bool:
    """Near the end of a lead-acid charge the voltage tells nothing of SOC, and the fuller blocks gas unseen."""
    if battery.lithium:
        return False
    full_v = rest_voltage_v(battery, 1.0) + battery.cells * cell_ohm(battery) * positive_part(current_a)
    if highest_cell_v * battery.cells > full_v:
        return True
    return current_a > 0 and soc > taper_from_soc(battery) - _GASSING_BELOW_TAPER_SOC


def _noise_variance(battery: Battery, current_a: float, sides_a: Sequence[float], soc: float) -> float:
    """A block's voltage leads its SOC when its current differs from the others', by more than resistance explains."""
    stirring = min(max(map(abs, sides_a)) * 100 / battery.capacity_ah, 1.0)
    stirred_v = battery.model.sag_v.at(soc) * stirring
    return _NOISE_CELL_V**2 + (_NOISE_SHARE_OF_DROP * cell_ohm(battery) * current_a) ** 2 + stirred_v**2


def _correct(
    belief: Belief,
    battery: Battery,
    soc: float,
    over_mean_v: float,
    current_a: float,
    side_a: float,
    noise: float,
    step_s: float,
) -> None:
    rest_v = battery.rest_cell_v
    ohm = cell_ohm(battery)
    offset, extra_resistance = belief.mean
    own_soc = clamp(soc + offset, 0.01, 0.99)
    slope_v = (rest_v.at(own_soc + 0.01) - rest_v.at(own_soc - 0.01)) / 0.02
    if slope_v < _LEAST_SLOPE_V:
        return
    expected_v = rest_v.at(soc + offset) - rest_v.at(soc) + ohm * (side_a + extra_resistance * current_a)
    surprise_v = over_mean_v - expected_v
    unexplained = (surprise_v / _OUTLIER_DEVIATIONS) ** 2 - slope_v**2 * belief.variance(_OFFSET)
    variance = max(noise, unexplained) * max(_NOISE_LASTS_S / step_s, 1.0)
    belief.observe((slope_v, ohm * current_a), surprise_v, variance)
