"""A 250 W module on the single-diode model, fitted to the data sheet in Yahmadi's paper."""

from dataclasses import dataclass
from functools import lru_cache
from math import exp, log

from sim_devices.plant.roots import crossing

MODULE_W = 250.0
MODULE_MPP_V = 30.7
_LIGHT_A = 8.63312
_DARK_A = 2.4947e-10
_SERIES_OHM = 0.25906
_SHUNT_OHM = 716.2
_THERMAL_V = 1.54155
_REFERENCE_K = 298.15
_BAND_GAP_EV = 1.121
_BOLTZMANN_EV_PER_K = 8.617333e-5
_HEATING_K_PER_W_M2 = 0.03
CONVERTER_EFFICIENCY = 0.96


@dataclass(frozen=True, slots=True)
class Module:
    """The diode's parameters in one light and at one temperature."""

    light_a: float
    dark_a: float
    shunt_ohm: float
    thermal_v: float

    @classmethod
    def at(cls, irradiance_w_m2: float, cell_c: float) -> "Module":
        kelvin = cell_c + 273.15
        sun = max(irradiance_w_m2, 1e-9) / 1000
        gap_ev = _BAND_GAP_EV * (1 - 0.0002677 * (kelvin - _REFERENCE_K))
        warmth = kelvin / _REFERENCE_K
        dark_a = _DARK_A * warmth**3 * exp((_BAND_GAP_EV / _REFERENCE_K - gap_ev / kelvin) / _BOLTZMANN_EV_PER_K)
        light_a = _LIGHT_A * sun * (1 + 0.0006 * (kelvin - _REFERENCE_K))
        return cls(light_a, dark_a, _SHUNT_OHM / sun, _THERMAL_V * warmth)

    @property
    def open_v(self) -> float:
        return self.thermal_v * log(self.light_a / self.dark_a + 1)

    def current_a(self, voltage_v: float) -> float:
        if voltage_v >= self.open_v:
            return 0.0
        diode_v = crossing(lambda each_v: self._terminals(each_v)[0] - voltage_v, voltage_v, self.open_v, 1e-6)
        return max(self._terminals(diode_v)[1], 0.0)

    def maximum_power_point(self) -> tuple[float, float]:
        """Return (volts, amps). The search runs over the diode's voltage, in which the curve is explicit."""
        low_v = 0.0
        high_v = self.open_v
        while high_v - low_v > 1e-3:
            middle_v = (low_v + high_v) / 2
            (left_v, left_a) = self._terminals(middle_v)
            (right_v, right_a) = self._terminals(middle_v + 1e-5)
            low_v, high_v = (middle_v, high_v) if right_v * right_a > left_v * left_a else (low_v, middle_v)
        return self._terminals(low_v)

    def _terminals(self, diode_v: float) -> tuple[float, float]:
        current_a = self.light_a - self.dark_a * (exp(diode_v / self.thermal_v) - 1) - diode_v / self.shunt_ohm
        return diode_v - current_a * _SERIES_OHM, current_a


@dataclass(frozen=True, slots=True)
class Panels:
    peak_w: float
    tilt_deg: float = 30.0
    azimuth_deg: float = 0.0

    def available_w(self, irradiance_w_m2: float, air_c: float) -> float:
        """Return what a tracking charger could deliver."""
        module_w = _module_w(round(irradiance_w_m2), round(air_c + _HEATING_K_PER_W_M2 * irradiance_w_m2))
        return module_w * self.peak_w / MODULE_W * CONVERTER_EFFICIENCY


@lru_cache(maxsize=8192)
def _module_w(irradiance_w_m2: int, cell_c: int) -> float:
    if irradiance_w_m2 <= 0:
        return 0.0
    voltage_v, current_a = Module.at(irradiance_w_m2, cell_c).maximum_power_point()
    return voltage_v * current_a
