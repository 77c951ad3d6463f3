"""What stand-alone charge controllers have in common: their instruments, and their load terminals."""

from dataclasses import dataclass

from sim_devices.modbus_unit import Unit
from sim_devices.plant.charger import Charger
from sim_devices.plant.plant import Circuit, Plant
from sim_devices.plant.sensors import Meter

_EFFICIENCY = 0.98
# of an array that suits the bank
_TRACKING_V_PER_12 = 18.4
_THROTTLED_V_PER_12 = 21.0
_IDLE_RISE_K = 2.0
_RISE_K_PER_A = 0.2
_CRUDE_EMPTY_V = 11.0
_CRUDE_FULL_V = 13.8
_DISCONNECT_AFTER_S = 5.0  # assumed


@dataclass(frozen=True, slots=True)
class Readings:
    battery_v: float
    output_a: float
    pv_v: float
    pv_a: float
    battery_c: float
    controller_c: float


class SolarController(Unit):
    def __init__(self, charger: Charger, meter: Meter) -> None:
        super().__init__(meter.plant)
        self.charger = charger
        self.meter = meter
        self.twelves = self.plant.bank.cells / 6  # settings are often given for a 12 V bank

    @property
    def controller_c(self) -> float:
        return self.plant.temperature_c + _IDLE_RISE_K + _RISE_K_PER_A * self.charger.output_a

    def readings(self) -> Readings:
        charger = self.charger
        battery_v = self.meter.voltage_v()
        output_a = max(0.0, self.meter.amps(charger.output_a)) if charger.output_a else 0.0
        pv_v = pv_a = 0.0
        if charger.available_w:
            pv_v = self.twelves * (_THROTTLED_V_PER_12 if charger.throttled else _TRACKING_V_PER_12)
            pv_a = output_a * battery_v / _EFFICIENCY / pv_v
        battery_c = self.meter.temperature_c() if charger.has_probe else 25.0
        return Readings(battery_v, output_a, pv_v, pv_a, battery_c, self.controller_c)

    def crude_soc_percent(self, battery_v: float) -> int:
        """Return a guess from the voltage alone, which leaps as soon as charging starts."""
        share = (battery_v / self.twelves - _CRUDE_EMPTY_V) / (_CRUDE_FULL_V - _CRUDE_EMPTY_V)
        return round(100 * min(max(share, 0.0), 1.0))


class LoadTerminals:
    """An output that the controller cuts by itself on a low battery, whatever it was told."""

    def __init__(self, plant: Plant, charger: Charger, circuit: Circuit) -> None:
        self.plant = plant
        self.charger = charger
        self.circuit = circuit
        self.disconnect_v = self.reconnect_v = 0.0
        self.switched_on = circuit.relay.closed  # its state in manual mode
        self.mode = "manual"  # or "night", or "always"
        self.tripped = False
        self._low_s = 0.0
        self._on = self.switched_on
        plant.watchers.append(self._guard)

    @property
    def on(self) -> bool:
        return self.circuit.relay.closed

    @property
    def current_a(self) -> float:
        return self.circuit.draw_w / self.plant.voltage_v * self.on

    def switch(self, on: bool) -> None:
        """Obey, if in manual mode."""
        if self.mode == "manual":
            self.switched_on = on
            self.circuit.relay.closed = self._on = self._wanted()

    def _wanted(self) -> bool:
        if self.mode == "manual":
            return self.switched_on and not self.tripped
        return (self.mode == "always" or not self.charger.available_w) and not self.tripped

    def _guard(self, dt_s: float) -> None:
        voltage_v = self.plant.voltage_v
        self._low_s = self._low_s + dt_s if voltage_v < self.disconnect_v else 0.0
        self.tripped = self._low_s >= _DISCONNECT_AFTER_S or (self.tripped and voltage_v < self.reconnect_v)
        if self._wanted() != self._on:
            self.circuit.relay.closed = self._on = not self._on
