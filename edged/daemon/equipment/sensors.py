"""Freezing the devices' latest readings into one tick's `Snapshot`."""

from typing import NamedTuple

from drivers.device import Device
from drivers.profile import CURRENT_LIMIT, POWER_LIMIT, VOLTAGE_LIMIT
from edged.control.backup.capabilities import is_limited
from edged.control.snapshot import Chargers, PvReading, Snapshot, SourceReading
from edged.control.state import Tracker
from edged.daemon.equipment.backup_switches import read_source
from edged.daemon.equipment.battery_sensor import BatterySensor
from edged.daemon.equipment.converters import Converters
from edged.daemon.equipment.devices import Equipment
from edged.site.schema import Array

# A charger that has reached this share of a live limit is taken to be held back by it.
_AT_CURRENT_LIMIT = 0.9
_AT_VOLTAGE_LIMIT = 0.997


class _LimitEnable(NamedTuple):
    """A point that says whether a device acts on its limit, as a GX does only with DVCC on."""

    device: Device
    point: str


class Sensors:
    def __init__(self, equipment: Equipment) -> None:
        self._site = equipment.site
        self._devices = equipment.devices
        self._switches = equipment.wiring.switches
        self._equipment = equipment
        self._converters = Converters(equipment)
        self._batteries = [BatterySensor(equipment, battery) for battery in self._site.batteries.values()]
        self._limit_enables = [
            _LimitEnable(device=device, point=setpoint.control.acts_if)
            for device in self._devices.values()
            for setpoint in device.setpoints.values()
            if setpoint.control.acts_if
        ]

    @property
    def frozen_monitors(self) -> list[str | None]:
        return [each.battery.monitor for each in self._batteries if each.frozen]

    def take_snapshot(self, now_s: float, utc_s: float, trackers: dict[str, Tracker]) -> Snapshot:
        site = self._site
        batteries = {each.battery.name: each.take_reading(now_s) for each in self._batteries}
        bus_v = self._converters.bus_v(now_s)
        output_v = bus_v if site.bus else batteries[site.bank.name].voltage_v
        pv = {each.charger or each.name: self._array(each, output_v, trackers, now_s) for each in site.arrays.values()}
        loads_on = {name: self._load_on(name, now_s) for name in site.loads}
        generator = read_source(self._equipment, "generator", now_s)
        grid = read_source(self._equipment, "grid", now_s)
        return Snapshot(
            monotonic_s=now_s,
            utc_s=utc_s,
            batteries=batteries,
            pv=pv,
            loads_on=loads_on,
            generator=generator,
            grid=grid,
            ports=self._converters.ports(now_s),
            bus_v=bus_v,
            chargers=self._chargers({"generator": generator, "grid": grid}, now_s),
        )

    def _chargers(self, sources: dict[str, SourceReading], now_s: float) -> Chargers:
        switches = [device.read(control, now_s) for device, control in self._equipment.charger_switches]
        unlimited = (sources[name] for name, source in self._site.sources.items() if not is_limited(self._site, source))
        return Chargers(
            all_limited=self._equipment.limits_every_charger and not any(map(_may_charge, unlimited)),
            limit_disabled=self._limit_disabled(now_s),
            any_off=0 in switches,
            all_on=all(switches),
        )

    def _limit_disabled(self, now_s: float) -> bool | None:
        enabled = [each.device.read(each.point, now_s) for each in self._limit_enables]
        if 0 in enabled:
            return True
        return None if None in enabled else False

    def _array(self, array: Array, output_v: float | None, trackers: dict[str, Tracker], now_s: float) -> PvReading:
        if array.charger is None:
            return PvReading()
        if array.tracker:
            held_back = array.charger in trackers and trackers[array.charger].limiting
            return self._converters.array(array.charger, held_back, now_s)
        return self._pv(self._devices[array.charger], output_v, now_s)

    def _pv(self, charger: Device, battery_v: float | None, now_s: float) -> PvReading:
        power_w = charger.read("pv_power_w", now_s)
        current_a = charger.read("output_current_a", now_s)
        if battery_v and power_w is None and current_a is not None:
            power_w = current_a * battery_v
        elif battery_v and power_w is not None and "output_current_a" not in charger.gauges:
            current_a = power_w / battery_v
        if power_w is None:
            return PvReading(power_w=None, current_a=current_a)
        at_limit = power_w > 0 and self._at_live_limit(charger, power_w, current_a, now_s)
        throttled = at_limit or bool(charger.read("throttled", now_s))
        return PvReading(power_w=max(power_w, 0.0), current_a=current_a, throttled=throttled)

    def _at_live_limit(self, charger: Device, power_w: float, current_a: float | None, now_s: float) -> bool:
        """Under a live limit of ours, a charger reports only that it is controlled from outside."""
        reached = {
            CURRENT_LIMIT: (current_a or 0.0) / _AT_CURRENT_LIMIT,
            POWER_LIMIT: power_w / (self._site.devices[charger.name].rated_w or 1.0) / _AT_CURRENT_LIMIT,
            VOLTAGE_LIMIT: (charger.read("battery_voltage_v", now_s) or 0.0) / _AT_VOLTAGE_LIMIT,
        }
        return any(
            setpoint.want and setpoint.control.lapses_s and reached.get(name, 0.0) >= setpoint.want.value
            for name, setpoint in charger.setpoints.items()
            if setpoint.is_limit
        )

    def _load_on(self, load: str, now_s: float) -> bool | None:
        if load not in self._switches:
            return True
        switch = self._switches[load]
        closed = self._devices[switch.device].read(switch.control, now_s)
        return None if closed is None else bool(closed) != self._site.loads[load].invert_switch


def _may_charge(source: SourceReading) -> bool:
    if source.power_w is None:
        return source.running is not False
    return source.power_w > 0
