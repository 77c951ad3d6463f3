"""Stores on one DC bus, each behind a converter.

With a capacitor, the bus's voltage is the capacitor's. Without one, ports leave their set points to hold it, within
their limits, and what they cannot give goes unserved.
"""

from dataclasses import dataclass, field
from math import inf, sqrt
from typing import Any

from sim_devices.plant.converters import Port, Usage
from sim_devices.plant.plant import Plant
from sim_devices.plant.roots import crossing

_COLLAPSED = 0.8  # of its voltage, under more load than the ports can give
_BALANCED_W = 1e-4


@dataclass(slots=True)
class Supercapacitor:
    capacitance_f: float
    min_v: float  # these two only define its SOC, and the top is where a charger of its own would stop
    max_v: float
    voltage_v: float
    usage: Usage = field(default_factory=Usage)

    @property
    def soc(self) -> float:
        return (self.voltage_v**2 - self.min_v**2) / (self.max_v**2 - self.min_v**2)

    def power_to(self, voltage_v: float, dt_s: float) -> float:
        return self.capacitance_f * (voltage_v**2 - self.voltage_v**2) / 2 / dt_s

    def advance(self, power_w: float, dt_s: float) -> None:
        before_v = self.voltage_v
        self.voltage_v = sqrt(max(before_v**2 + 2 * power_w * dt_s / self.capacitance_f, 0.0))
        self.usage.add(self.soc, self.voltage_v, self.capacitance_f * (self.voltage_v - before_v) / dt_s, 0.0, dt_s)


class BusPlant(Plant):
    """Its `voltage_v` and `current_a` are the bus's, and what the stores take from it."""

    def __init__(
        self, ports: dict[str, Port], set_v: float, capacitor: Supercapacitor | None, *others: Any, **options: Any
    ) -> None:
        super().__init__(next(iter(ports.values())).bank, *others, **options)
        self.ports = ports
        self.set_v = set_v
        self.capacitor = capacitor
        self.voltage_v = capacitor.voltage_v if capacitor else set_v
        for port in ports.values():
            port.voltage_v = port.bank.voltage_v(0.0, self.temperature_c, 1.0)
        self._sizes_wh = [port.voltage_v * port.bank.capacity_ah for port in ports.values()]

    @property
    def soc(self) -> float:
        """The batteries' together."""
        held_wh = (port.bank.soc * size_wh for port, size_wh in zip(self.ports.values(), self._sizes_wh, strict=True))
        return sum(held_wh) / sum(self._sizes_wh)

    def _step(self, dt_s: float) -> None:
        utc_s = self.utc_s
        ports = list(self.ports.values())
        bus_v = max(self.voltage_v, 0.1) if self.capacitor else self.set_v
        self.temperature_c = self.weather.battery_c(utc_s)
        unserved_w = self._draw(utc_s)
        offers_w = self._offers_w(utc_s, bus_v, dt_s)
        windows = {id(port): port.window_a(self.temperature_c, dt_s) for port in ports}
        currents_a = {id(port): port.set_point_a(bus_v, *windows[id(port)]) for port in ports}
        spare_w = sum(offers_w) - self.load_w - sum(port.bus_w(currents_a[id(port)]) for port in ports)
        for source in self.sources.values():
            source.offer()
            source.account(min(max(-spare_w, 0.0), source.charger.available_w), utc_s, dt_s)
            spare_w += source.output_w
        if self.capacitor:
            spare_w = self._into_capacitor(self.capacitor, spare_w, sum(offers_w), dt_s)
        else:
            spare_w = _hold_bus(ports, windows, currents_a, spare_w)
        lacking_w = -spare_w if spare_w < -10 * _BALANCED_W else 0.0
        self.voltage_v = self.capacitor.voltage_v if self.capacitor else self.set_v * (_COLLAPSED if lacking_w else 1)
        lacking_w = min(lacking_w, self.load_w)
        self.load_w -= lacking_w
        for port in ports:
            port.advance(currents_a[id(port)])
        self.current_a = sum(port.taken_w for port in ports) / bus_v
        self._record(unserved_w + lacking_w, self._curtail(offers_w, max(spare_w, 0.0), bus_v), dt_s)
        self.truth.min_soc = min(port.usage.min_soc for port in ports)
        for watcher in self.watchers:
            watcher(dt_s)

    def _offers_w(self, utc_s: float, bus_v: float, dt_s: float) -> list[float]:
        for charger in self.chargers.values():
            charger.look_at(self.weather, utc_s, bus_v)
        return [min(each.available_w, each.limit_a * bus_v) * each.enabled for each in self.chargers.values()]

    def _into_capacitor(self, capacitor: Supercapacitor, spare_w: float, sun_w: float, dt_s: float) -> float:
        """Only the arrays' stages stop at the top. Return the power that is left over, or lacking."""
        tops_v = [each.converter.orders.bus_max_v for each in self.chargers.values() if each.converter]
        room_w = capacitor.power_to(max(tops_v, default=capacitor.max_v), dt_s)
        power_w = max(min(spare_w, room_w), spare_w - sun_w, capacitor.power_to(0.0, dt_s))
        capacitor.advance(power_w, dt_s)
        return spare_w - power_w

    def _curtail(self, offers_w: list[float], spare_w: float, bus_v: float) -> float:
        used = max(1 - spare_w / (sum(offers_w) or inf), 0.0)
        curtailed_w = 0.0
        for charger, offer_w in zip(self.chargers.values(), offers_w, strict=True):
            charger.output_a = offer_w * used / (bus_v if self.capacitor else self.voltage_v)
            curtailed_w += charger.settle(offer_w * used)
        return curtailed_w


def _hold_bus(
    ports: list[Port], windows: dict[int, tuple[float, float]], currents_a: dict[int, float], spare_w: float
) -> float:
    """Move the currents towards their limits: of ports that hold the bus, of the others that are awake, and of all."""
    awake = [port for port in ports if currents_a[id(port)] or port.holds_bus]
    for helpers in [port for port in ports if port.holds_bus], awake, ports:
        if helpers and abs(spare_w) > _BALANCED_W:
            spare_w = _lean_on(helpers, windows, currents_a, spare_w)
    return spare_w


def _lean_on(
    ports: list[Port], windows: dict[int, tuple[float, float]], currents_a: dict[int, float], spare_w: float
) -> float:
    way = 1 if spare_w > 0 else -1
    spans = [(port, currents_a[id(port)], windows[id(port)][way > 0]) for port in ports]
    wanted_w = spare_w + sum(port.bus_w(from_a) for port, from_a, _ in spans)

    def excess_w(share: float) -> float:
        return way * (sum(port.bus_w(from_a + share * (to_a - from_a)) for port, from_a, to_a in spans) - wanted_w)

    if excess_w(1e-9) > 0:  # waking would lose more than there is to take
        return spare_w
    share = crossing(excess_w, 1e-9, 1.0, _BALANCED_W)
    currents_a.update({id(port): from_a + share * (to_a - from_a) for port, from_a, to_a in spans})
    return -way * excess_w(share)
