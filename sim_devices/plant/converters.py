"""DC-DC stages with no mind of their own, averaged over their switching. Each keeps the limits that it is given."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache
from math import inf, pi

from sim_devices.plant.bank import Bank
from sim_devices.plant.pv import CONVERTER_EFFICIENCY, MODULE_MPP_V, MODULE_W, Module
from sim_devices.plant.roots import crossing


class Mode(IntEnum):
    CURRENT, VOLTAGE, DUTY, PHASE = range(4)


@dataclass(slots=True)
class Orders:
    """What a controller has told a converter."""

    enabled: bool = False
    mode: Mode = Mode.CURRENT
    current_a: float = 0.0
    voltage_v: float = 0.0
    duty: float = 0.0
    phase_rad: float = 0.0
    charge_limit_a: float = 0.0
    discharge_limit_a: float = 0.0
    store_max_v: float = 0.0
    store_min_v: float = 0.0
    bus_max_v: float = 0.0
    bus_limit_a: float = 0.0


@dataclass(slots=True)
class Buck:
    """Between an array and its output. At a limit of its own it lets the array's voltage rise."""

    peak_w: float
    mpp_v: float
    orders: Orders = field(default_factory=Orders)
    broken: bool = False
    offered_w: float = 0.0  # at its output, by the duty alone
    given_w: float = 0.0
    _irradiance_w_m2: int = 0
    _duty_v: float = inf

    @property
    def limited(self) -> bool:
        return self.given_w < 0.995 * self.offered_w

    def offer_w(self, available_w: float, output_v: float) -> float:
        """The curve is the reference module's, in the light that would make this much available."""
        self._irradiance_w_m2 = round(1000 * available_w / CONVERTER_EFFICIENCY / self.peak_w)
        orders = self.orders
        running = orders.enabled and not self.broken and orders.mode is Mode.DUTY and orders.duty > 0
        self._duty_v = output_v / orders.duty if running else inf
        self.offered_w = min(self._array_w(self._duty_v) * CONVERTER_EFFICIENCY, available_w)
        return self.offered_w

    def terminals(self) -> tuple[float, float]:
        """Return the array's volts and amps."""
        if not self._irradiance_w_m2:
            return 0.0, 0.0
        array_w = self.given_w / CONVERTER_EFFICIENCY
        volts = self._duty_v
        open_v = _module(self._irradiance_w_m2).open_v * self.mpp_v / MODULE_MPP_V
        if self.limited and array_w > 0:
            volts = crossing(lambda each_v: array_w - self._array_w(each_v), volts, open_v, 1e-3)
        return (volts, array_w / volts) if array_w > 0 and volts < open_v else (open_v, 0.0)

    def _array_w(self, volts: float) -> float:
        if not self._irradiance_w_m2 or volts == inf:
            return 0.0
        module_v = volts * MODULE_MPP_V / self.mpp_v
        return module_v * _module(self._irradiance_w_m2).current_a(module_v) * self.peak_w / MODULE_W


@lru_cache(maxsize=2048)
def _module(irradiance_w_m2: int) -> Module:
    return Module.at(irradiance_w_m2, 25.0)


@dataclass(slots=True)
class Usage:
    """What a store has been through."""

    throughput_wh: float = 0.0
    square_a2_s: float = 0.0
    loss_wh: float = 0.0  # in its converter
    min_soc: float = 1.0
    max_soc: float = 0.0
    min_voltage_v: float = inf
    max_voltage_v: float = 0.0
    max_current_a: float = 0.0

    def add(self, soc: float, voltage_v: float, current_a: float, loss_w: float, dt_s: float) -> None:
        self.throughput_wh += abs(voltage_v * current_a) * dt_s / 3600
        self.square_a2_s += current_a**2 * dt_s
        self.loss_wh += loss_w * dt_s / 3600
        self.min_soc = min(self.min_soc, soc)
        self.max_soc = max(self.max_soc, soc)
        self.min_voltage_v = min(self.min_voltage_v, voltage_v)
        self.max_voltage_v = max(self.max_voltage_v, voltage_v)
        self.max_current_a = max(self.max_current_a, abs(current_a))


@dataclass(slots=True)
class Port:
    """A battery and its converter, which sleeps at no current unless it holds the bus's voltage."""

    bank: Bank
    loss: tuple[float, float, float]  # amps lost: when idle, for each amp, and for each amp squared
    bridge: "tuple[Port, float] | None" = None  # the port that a phase is measured against, and the reactance
    orders: Orders = field(default_factory=Orders)
    broken: bool = False
    voltage_v: float = 0.0
    current_a: float = 0.0
    taken_w: float = 0.0  # from the bus
    usage: Usage = field(default_factory=Usage)
    _conditions: tuple[float, float] = (25.0, 1.0)
    _rest_v: float = 0.0

    @property
    def running(self) -> bool:
        return self.orders.enabled and not self.broken

    @property
    def holds_bus(self) -> bool:
        return self.running and self.orders.mode is Mode.VOLTAGE

    def window_a(self, temperature_c: float, dt_s: float) -> tuple[float, float]:
        """Begin a step, and return the least and the most current that its limits allow."""
        self._conditions = (temperature_c, dt_s)
        orders = self.orders
        self._rest_v = self._volts(0.0)
        if not self.running:
            return 0.0, 0.0
        give_a = crossing(lambda a: orders.store_min_v - self._volts(-a), 0.0, orders.discharge_limit_a, 1e-4)
        return -give_a, crossing(lambda a: self._volts(a) - orders.store_max_v, 0.0, orders.charge_limit_a, 1e-4)

    def set_point_a(self, bus_v: float, low_a: float, high_a: float) -> float:
        orders = self.orders
        current_a = 0.0
        if orders.mode is Mode.DUTY:
            boosted_v = bus_v / max(1 - orders.duty, 1e-3)
            current_a = crossing(lambda a: self._volts(a) - boosted_v, low_a, high_a, 1e-5)
        elif orders.mode is Mode.PHASE and self.bridge:
            reference, reactance_ohm = self.bridge
            current_a = reference.voltage_v * orders.phase_rad * (1 - abs(orders.phase_rad) / pi) / reactance_ohm
        elif orders.mode is Mode.CURRENT:
            current_a = orders.current_a
        return min(max(current_a, low_a), high_a)

    def bus_w(self, current_a: float) -> float:
        return self._volts(current_a) * current_a + self._loss_w(current_a)

    def advance(self, current_a: float) -> None:
        temperature_c, dt_s = self._conditions
        self.current_a, self.taken_w = current_a, self.bus_w(current_a)
        self.voltage_v = sum(block.advance(current_a, temperature_c, dt_s) for block in self.bank.blocks)
        self.usage.add(self.bank.soc, self.voltage_v, current_a, self._loss_w(current_a), dt_s)

    def _volts(self, current_a: float) -> float:
        return self.bank.voltage_v(current_a, *self._conditions)

    def _loss_w(self, current_a: float) -> float:
        idle_a, share, per_a = self.loss
        awake = current_a != 0 or self.holds_bus
        return self._rest_v * (idle_a + share * abs(current_a) + per_a * current_a**2) * awake
