"""Lithium blocks: a rest curve, a series resistance and one RC branch.

The figures are round ones, typical of each chemistry and fitted to no cell. There is no hysteresis, self-heating or
protection switch, so nothing here stops a controller from doing harm.
"""

from bisect import bisect_right
from dataclasses import dataclass
from math import exp

_COLD_PER_K = 0.03  # resistance doubles from 25 °C to freezing
_OVERCHARGE_V = 40.0  # per cell and whole capacity: 0.4 V for each point past full
_MOST_OVERCHARGE = 0.04  # any more goes to heat


@dataclass(frozen=True, slots=True)
class _Cell:
    rest_v: tuple[float, ...]  # at each of _SOCS
    series_ohm_ah: float
    branch_ohm_ah: float
    branch_s: float

    def rest_v_at(self, charge: float) -> float:
        if charge >= 1:
            return self.rest_v[-1] + _OVERCHARGE_V * (charge - 1)
        above = bisect_right(_SOCS, charge)
        part = (charge - _SOCS[above - 1]) / (_SOCS[above] - _SOCS[above - 1])
        return self.rest_v[above - 1] + part * (self.rest_v[above] - self.rest_v[above - 1])


_SOCS = (0.0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99, 1.0)
_CELLS = {
    "lfp": _Cell((2.5, 2.87, 3.08, 3.195, 3.245, 3.282, 3.295, 3.31, 3.33, 3.336, 3.35, 3.385, 3.46), 0.08, 0.06, 120),
    "nmc": _Cell((2.9, 3.2, 3.36, 3.45, 3.54, 3.63, 3.71, 3.84, 3.98, 4.07, 4.135, 4.165, 4.19), 0.1, 0.06, 90),
    "lto": _Cell((1.7, 1.96, 2.07, 2.12, 2.17, 2.22, 2.27, 2.34, 2.43, 2.5, 2.58, 2.63, 2.69), 0.04, 0.03, 60),
}


@dataclass(slots=True)
class LithiumBlock:
    """Its voltage is that at the end of the step, or a long step would overshoot the curve's steep ends."""

    capacity_ah: float
    soc: float
    cells: int
    chemistry: str
    polarisation_v: float = 0.0  # per cell
    overcharge: float = 0.0  # held beyond an SOC of 1
    shorted_cells: int = 0

    def __post_init__(self) -> None:
        if self.chemistry not in _CELLS:
            raise ValueError(f"{self.chemistry!r} is not one of {', '.join(_CELLS)}")

    def voltage_v(self, current_a: float, temperature_c: float, dt_s: float) -> float:
        return self._after(current_a, temperature_c, dt_s)[0]

    def advance(self, current_a: float, temperature_c: float, dt_s: float) -> float:
        voltage_v, charge, self.polarisation_v = self._after(current_a, temperature_c, dt_s)
        self.soc = min(charge, 1.0)
        self.overcharge = max(charge - 1, 0.0)
        return voltage_v

    def short_cell(self) -> None:
        self.shorted_cells = min(self.shorted_cells + 1, self.cells)

    def _after(self, current_a: float, temperature_c: float, dt_s: float) -> tuple[float, float, float]:
        """Return the terminal voltage, the charge held and the polarisation."""
        cell = _CELLS[self.chemistry]
        c_rate = current_a / self.capacity_ah
        charge = min(max(self.soc + self.overcharge + c_rate * dt_s / 3600, 0.0), 1 + _MOST_OVERCHARGE)
        v_per_ohm_ah = c_rate * exp(_COLD_PER_K * (25 - temperature_c))
        settled_v = cell.branch_ohm_ah * v_per_ohm_ah
        polarisation_v = settled_v + (self.polarisation_v - settled_v) * exp(-dt_s / cell.branch_s)
        cell_v = cell.rest_v_at(charge) + polarisation_v + cell.series_ohm_ah * v_per_ohm_ah
        return (self.cells - self.shorted_cells) * cell_v, charge, polarisation_v
