"""What the world does to a site: sun, demand and temperature."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import cos, exp, inf, pi, radians, sin
from random import Random
from typing import Protocol

from sim_devices.plant.pv import Panels

# A home's demand by the hour, against its daily mean.
_DEMAND_SHAPE = (
    0.55, 0.5, 0.5, 0.5, 0.5, 0.6, 1.0, 1.4, 1.2, 0.9, 0.8, 0.8,
    0.9, 0.8, 0.8, 0.85, 1.0, 1.5, 1.9, 2.0, 1.8, 1.4, 1.05, 0.75,
)  # fmt: skip


class Weather(Protocol):
    def pv_w(self, panels: Panels, utc_s: float) -> float:
        """Return the power that a charger could deliver from these panels."""

    def load_w(self, utc_s: float) -> float:
        """Return the demand of the loads that have no fixed power."""

    def battery_c(self, utc_s: float) -> float: ...


@dataclass
class Steady:
    """Conditions that stay until they are changed."""

    sun: float = 0.0  # share of the panels' peak power
    demand_w: float = 0.0
    temperature_c: float = 25.0

    def pv_w(self, panels: Panels, utc_s: float) -> float:
        return self.sun * panels.peak_w

    def load_w(self, utc_s: float) -> float:
        return self.demand_w

    def battery_c(self, utc_s: float) -> float:
        return self.temperature_c


@dataclass
class Recorded:
    """Means over intervals, each from its own start to the next."""

    starts_utc_s: Sequence[float]
    loads_w: Sequence[float]
    pvs_w: Sequence[float]
    total_peak_w: float
    temperature_c: float = 25.0
    _last_row: int = 0
    _from_s: float = inf
    _until_s: float = inf

    def pv_w(self, panels: Panels, utc_s: float) -> float:
        return self.pvs_w[self._row(utc_s)] * panels.peak_w / self.total_peak_w

    def load_w(self, utc_s: float) -> float:
        return self.loads_w[self._row(utc_s)]

    def battery_c(self, utc_s: float) -> float:
        return self.temperature_c

    def _row(self, utc_s: float) -> int:
        """A replay asks for the same row many times over."""
        if not self._from_s <= utc_s < self._until_s:
            starts_s = self.starts_utc_s
            self._last_row = max(0, bisect_right(starts_s, utc_s) - 1)
            self._from_s = starts_s[self._last_row]
            self._until_s = starts_s[self._last_row + 1] if self._last_row + 1 < len(starts_s) else inf
        return self._last_row


@dataclass
class Seeded:
    """Made-up days: the real sun's path, with clouds and demand drawn from a seed. Values change by the minute."""

    latitude: float
    longitude: float
    mean_load_w: float
    seed: int = 0
    pv_scale: float = 1.0
    mean_c: float = 20.0
    clearness_by_day: dict[int, float] = field(default_factory=dict)  # 0 overcast to 1 clear, for days not drawn
    _minute: int = -1
    _pv_w: dict[Panels, float] = field(default_factory=dict)

    def day_of(self, utc_s: float) -> int:
        return int(self._solar_days(utc_s))

    def pv_w(self, panels: Panels, utc_s: float) -> float:
        minute = int(utc_s // 60)
        if minute != self._minute:
            self._minute = minute
            self._pv_w = {}
        if panels not in self._pv_w:
            air_c = self.mean_c + 6 * self._warmth(utc_s, peak_hour=15)
            self._pv_w[panels] = panels.available_w(self._irradiance_w_m2(panels, minute * 60 + 30), air_c)
        return self._pv_w[panels] * self.pv_scale

    def load_w(self, utc_s: float) -> float:
        hour = int(self._solar_days(utc_s) % 1 * 24)
        return self.mean_load_w * _DEMAND_SHAPE[hour] * (0.6 + 0.8 * _draw(self.seed, "load", int(utc_s // 600)))

    def battery_c(self, utc_s: float) -> float:
        return self.mean_c + 3 * self._warmth(utc_s, peak_hour=17)

    def _solar_days(self, utc_s: float) -> float:
        return utc_s / 86400 + self.longitude / 360

    def _warmth(self, utc_s: float, peak_hour: float) -> float:
        return cos(2 * pi * (self._solar_days(utc_s) - peak_hour / 24))

    def _irradiance_w_m2(self, panels: Panels, utc_s: float) -> float:
        days = self._solar_days(utc_s)
        latitude = radians(self.latitude)
        declination = radians(-23.44) * cos(2 * pi * (days + 10) / 365.2422)
        hour_angle = 2 * pi * (days % 1 - 0.5)
        up = sin(latitude) * sin(declination) + cos(latitude) * cos(declination) * cos(hour_angle)
        if up <= 0.02:
            return 0.0
        east = -cos(declination) * sin(hour_angle)
        north = cos(latitude) * sin(declination) - sin(latitude) * cos(declination) * cos(hour_angle)
        tilt = radians(panels.tilt_deg)
        bearing = radians(panels.azimuth_deg)
        facing = max(0.0, up * cos(tilt) + sin(tilt) * (east * sin(bearing) + north * cos(bearing)))
        beam = 1100 * exp(-0.17 / up) * facing * self._beam_share(int(days), utc_s)
        return beam + 110 * up * (1 + cos(tilt)) / 2

    def _beam_share(self, day: int, utc_s: float) -> float:
        clearness = self.clearness_by_day.get(day, min(1.0, 1.5 * _draw(self.seed, "day", day)))
        spell, part = divmod(utc_s / 600, 1)
        cloud = _draw(self.seed, "cloud", int(spell)) * (1 - part) + _draw(self.seed, "cloud", int(spell) + 1) * part
        return min(max(clearness + (cloud - 0.5) * 4 * clearness * (1 - clearness), 0.0), 1.0)


@lru_cache(maxsize=64)
def _draw(seed: int, what: str, index: int) -> float:
    return Random(f"{seed} {what} {index}").random()
