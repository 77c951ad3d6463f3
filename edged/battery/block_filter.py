"""A small Kalman filter for each section: how it differs from the mean, in SOC and in resistance.

What the preset gets wrong is the same for all of them, and drops out of the difference.
"""

from statistics import fmean

from msgspec import Struct

from edged.battery.charge_profile import (
    cell_ohm,
    rest_voltage_v,
    share_of_capacity,
    taper_from_soc,
)
from edged.battery.gaussian import Belief, Matrix, Vector, diagonal
from edged.battery.reading import BatteryReading
from edged.site.battery import Battery

_PRIOR = diagonal((0.05, 0.2))
_NOISE_CELL_V = 0.001
_NOISE_SHARE_OF_DROP = 0.3
_NOISE_LASTS_S = 600.0
_OUTLIER_DEVIATIONS = 3.0
_LEAST_SLOPE_V = 0.1  # per unit of SOC; on a flatter curve the sensors' own errors would pass for imbalance
_CAPACITY_SPREAD = 0.05
_DRIFT_VARIANCE_PER_S = 0.005**2 / 86400
_MOST_OFFSET = 0.25  # so that a wrong reading cannot keep the house dark at any SOC


class Section(Struct, frozen=True, kw_only=True):
    mean: Vector = (0.0, 0.0)  # its SOC less the bank's, and its extra share of resistance
    covariance: Matrix = _PRIOR
    failed: bool = False  # it has lost a cell's voltage
    failing_s: float = 0.0

    @property
    def offset(self) -> float:
        return self.mean[0]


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
    mean_v = fmean(cells_v[each] for each in sound)
    mean_side_a = fmean(sides_a[each] for each in sound)
    ohm = cell_ohm(battery)
    current_a = reading.current_a or 0.0
    rest_v = battery.rest_cell_v
    passed = abs(share_of_capacity(battery, current_a, step_s))
    # Near the end of a lead-acid charge the voltage tells nothing of SOC, and the fuller blocks gas unseen.
    lifted = max(cells_v) * battery.cells > rest_voltage_v(battery, 1.0) + battery.cells * ohm * max(current_a, 0.0)
    gassing = not battery.lithium and (lifted or (current_a > 0 and soc > taper_from_soc(battery) - 0.05))
    growth = passed * (_CAPACITY_SPREAD * (3 if gassing else 1)) ** 2 + _DRIFT_VARIANCE_PER_S * step_s
    # A block's voltage leads its SOC when its current differs from the others', by more than its resistance explains.
    stirred_v = battery.model.sag_v.at(soc) * min(max(map(abs, sides_a)) * 100 / battery.capacity_ah, 1.0)
    noise = _NOISE_CELL_V**2 + (_NOISE_SHARE_OF_DROP * ohm * current_a) ** 2 + stirred_v**2

    beliefs = {index: Belief(sections[index].mean, sections[index].covariance) for index in sound}
    for index, belief in beliefs.items():
        side_a = sides_a[index] - mean_side_a
        belief.mean[0] += share_of_capacity(battery, side_a, step_s)
        belief.carry(0, {0: 1.0}, growth if belief.covariance[0][0] < _PRIOR[0][0] else 0.0)
        belief.carry(1, {1: 1.0}, _DRIFT_VARIANCE_PER_S * step_s if belief.covariance[1][1] < _PRIOR[1][1] else 0.0)
        offset, extra = belief.mean
        own = min(max(soc + offset, 0.01), 0.99)
        slope_v = (rest_v.at(own + 0.01) - rest_v.at(own - 0.01)) / 0.02
        if not gassing and slope_v >= _LEAST_SLOPE_V:
            expected_v = rest_v.at(soc + offset) - rest_v.at(soc) + ohm * (side_a + extra * current_a)
            surprise_v = cells_v[index] - mean_v - expected_v
            unexplained = (surprise_v / _OUTLIER_DEVIATIONS) ** 2 - slope_v**2 * belief.covariance[0][0]
            variance = max(noise, unexplained) * max(_NOISE_LASTS_S / step_s, 1.0)
            belief.observe((slope_v, ohm * current_a), surprise_v, variance)
    centre = fmean(belief.mean[0] for belief in beliefs.values())
    for belief in beliefs.values():
        belief.mean[0] = min(max(belief.mean[0] - centre, -_MOST_OFFSET), _MOST_OFFSET)
    updated = list(sections)
    for index, belief in beliefs.items():
        mean, covariance = belief.frozen()
        updated[index] = Section(mean=mean, covariance=covariance)
    return tuple(updated)
