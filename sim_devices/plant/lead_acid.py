"""Lead-acid blocks on Ceraolo's model as Aula applies it, with the charge branch fitted to Yahmadi's figures.

There is no Peukert effect, hysteresis, self-heating or end-of-discharge knee. Current is positive when charging.
"""

from dataclasses import dataclass
from math import exp, log

_EM0_V = 2.18
_KE_V_PER_K = 0.84e-3
_TAU_S = 7200.0
_R00_OHM_AH = 0.2
_A0 = -0.2
_R10_OHM_AH = 0.04
_R20_OHM_AH = 36.0
_A21 = -47.0
_A22 = -4.225
_GASSING_A_PER_AH = 0.015
_GASSING_V = 2.4
_VP0_V = 0.05
_GASSING_PER_K = 0.05
_MAX_EXPONENT = 60.0
_LEAST_SOC = 0.001


@dataclass(slots=True)
class Block:
    """Every resistance scales with 1 / capacity, so one block stands exactly for its equals in parallel."""

    capacity_ah: float
    soc: float
    cells: int = 6
    polarisation_v: float = 0.0  # per cell
    shorted_cells: int = 0
    _last_main_a: float = 0.0

    @property
    def chemistry(self) -> str:
        return "lead-acid"

    def voltage_v(self, current_a: float, temperature_c: float, dt_s: float) -> float:
        return self._solve(current_a, temperature_c, dt_s)[0]

    def advance(self, current_a: float, temperature_c: float, dt_s: float) -> float:
        """Pass the current for `dt_s`, and return the terminal voltage at the start of that time."""
        voltage_v, main_a = self._solve(current_a, temperature_c, dt_s)
        log_soc = log(self.soc if self.soc > _LEAST_SOC else _LEAST_SOC)
        settled_v = -_R10_OHM_AH / self.capacity_ah * log_soc * main_a
        self.polarisation_v = settled_v + (self.polarisation_v - settled_v) * exp(-dt_s / _TAU_S)
        self.soc += main_a * dt_s / (3600 * self.capacity_ah)
        if not 0 <= self.soc <= 1:
            self.soc = min(max(self.soc, 0.0), 1.0)
        return voltage_v

    def short_cell(self) -> None:
        self.shorted_cells = min(self.shorted_cells + 1, self.cells)

    def _solve(self, current_a: float, temperature_c: float, dt_s: float) -> tuple[float, float]:
        """Return the terminal voltage, and the part of the current that is stored and not gassed."""
        size_ah = self.capacity_ah
        empty = 1 - self.soc
        plate_v = _EM0_V - _KE_V_PER_K * (273 + temperature_c) * empty + self.polarisation_v
        gassing_scale_a = _GASSING_A_PER_AH * size_ah * exp(_GASSING_PER_K * (temperature_c - 25))
        main_a = current_a - gassing_scale_a * _gassing(plate_v)
        if main_a > 0:
            main_a, plate_v = self._split(current_a, main_a, plate_v, gassing_scale_a)
            room_a = empty * 3600 * size_ah / dt_s
            if main_a > room_a:
                main_a = room_a
                plate_v = _plate_v_for((current_a - room_a) / gassing_scale_a)
        cell_v = plate_v + _R00_OHM_AH / size_ah * (1 + _A0 * empty) * current_a
        return (self.cells - self.shorted_cells) * cell_v, main_a

    def _split(self, current_a: float, high_a: float, rest_v: float, gassing_scale_a: float) -> tuple[float, float]:
        """Find the main current by Newton's method within a bracket; plain iteration diverges near full."""
        full_ohm = _R20_OHM_AH / self.capacity_ah * exp(_A21 * (1 - self.soc))
        bend_per_a = _A22 * 10 / self.capacity_ah
        low_a = 0.0
        last_step_a = 2 * high_a
        main_a = self._last_main_a if 0 < self._last_main_a < high_a and self.soc > 0.9 else high_a
        tolerance_a = 1e-9 * self.capacity_ah
        for _ in range(200):
            share = 1 / (1 + exp(bend_per_a * main_a))
            plate_v = rest_v + full_ohm * share * main_a
            gassing_a = gassing_scale_a * _gassing(plate_v)
            excess_a = main_a + gassing_a - current_a
            if -tolerance_a < excess_a < tolerance_a:
                break
            if excess_a > 0:
                high_a = main_a
            else:
                low_a = main_a
            volts_per_a = full_ohm * share * (1 - bend_per_a * main_a * (1 - share))
            step_a = excess_a / (1 + gassing_a * (1 / plate_v + 1 / _VP0_V) * volts_per_a)
            if not low_a < main_a - step_a < high_a or abs(step_a) > last_step_a / 2:
                step_a = main_a - (low_a + high_a) / 2
            main_a = main_a - step_a
            last_step_a = abs(step_a)
        self._last_main_a = main_a
        return main_a, plate_v


def _gassing(plate_v: float) -> float:
    exponent = (plate_v - _GASSING_V) / _VP0_V
    return plate_v / _GASSING_V * exp(exponent if exponent < _MAX_EXPONENT else _MAX_EXPONENT)


def _plate_v_for(gassing: float) -> float:
    plate_v = _GASSING_V
    for _ in range(5):  # each pass gains a factor of fifty
        plate_v = _GASSING_V + _VP0_V * log(gassing * _GASSING_V / plate_v)
    return plate_v
