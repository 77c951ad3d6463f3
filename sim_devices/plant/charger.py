"""A solar charger's power stage, with the bulk, absorption and float that it runs by itself."""

from dataclasses import dataclass
from enum import Enum, auto
from math import inf

from sim_devices.plant.converters import Buck
from sim_devices.plant.pv import Panels
from sim_devices.plant.weather import Weather

_REBULK_SHARE = 0.97  # of the float voltage
_REBULK_AFTER_S = 60.0


class Stage(Enum):
    OFF = auto()
    BULK = auto()
    ABSORPTION = auto()
    FLOAT = auto()
    EXTERNAL = auto()


@dataclass(slots=True)
class Charger:
    panels: list[Panels]
    rated_a: float
    # Its stored settings, in volts of the whole bank at 25 °C.
    absorption_v: float
    float_v: float
    v_per_k: float = 0.0
    absorption_s: float = 6 * 3600
    has_probe: bool = True
    converter: Buck | None = None  # a bare stage, in place of its own tracking and stages
    # What a controller has told it.
    enabled: bool = True
    limit_a: float = inf
    external_v: float | None = None  # replaces its own stages, and is not compensated
    # What it does.
    stage: Stage = Stage.OFF
    available_w: float = 0.0
    output_a: float = 0.0
    throttled: bool = False
    _sun_w: float = 0.0
    _absorbed_s: float = 0.0
    _sagged_s: float = 0.0

    def look_at(self, weather: Weather, utc_s: float, output_v: float) -> None:
        """Begin a step."""
        self._sun_w = 0.0
        for panels in self.panels:
            self._sun_w += weather.pv_w(panels, utc_s)
        self.available_w = self._sun_w
        if buck := self.converter:
            self.available_w = buck.offer_w(self._sun_w, output_v)
            self.limit_a = buck.orders.bus_limit_a
            self.external_v = buck.orders.bus_max_v

    def settle(self, given_w: float) -> float:
        """End a step, and return the sun that was not used."""
        self.throttled = given_w < self.available_w * 0.995
        if self.converter:
            self.converter.given_w = given_w
        return self._sun_w - given_w if given_w < self._sun_w else 0.0

    def target_v(self, battery_c: float) -> float:
        if self.external_v is not None:
            return self.external_v
        return (self.float_v if self.stage is Stage.FLOAT else self.absorption_v) + self._shift_v(battery_c)

    def most_a(self, battery_v: float) -> float:
        if not self.enabled or self.available_w <= 0:
            return 0.0
        return max(0.0, min(self.available_w / battery_v, self.rated_a, self.limit_a))

    def follow(self, battery_v: float, battery_c: float, dt_s: float) -> None:
        """Move through the stages. Night, or a sag well below float, starts them again."""
        unpowered = not self.enabled or self.available_w <= 0
        if unpowered or self.external_v is not None:
            self.stage = Stage.OFF if unpowered else Stage.EXTERNAL
            self._absorbed_s = self._sagged_s = 0.0
            return
        sagging = battery_v < (self.float_v + self._shift_v(battery_c)) * _REBULK_SHARE
        self._sagged_s = self._sagged_s + dt_s if sagging else 0.0
        if self.stage in (Stage.OFF, Stage.EXTERNAL) or self._sagged_s >= _REBULK_AFTER_S:
            self.stage = Stage.BULK
            self._absorbed_s = 0.0
        elif self.stage is not Stage.FLOAT and battery_v >= self.target_v(battery_c) * 0.999:
            self._absorbed_s += dt_s
            self.stage = Stage.FLOAT if self._absorbed_s >= self.absorption_s else Stage.ABSORPTION

    def _shift_v(self, battery_c: float) -> float:
        return self.v_per_k * (battery_c - 25) if self.has_probe else 0.0
