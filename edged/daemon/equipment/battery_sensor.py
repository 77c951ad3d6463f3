"""One battery's reading, from its monitor and whatever else measures it."""

from math import inf

from drivers.device import Device
from drivers.profile import BLOCK_A, BLOCK_V, BMS_POINTS, MIDPOINT, numbered
from edged.battery.reading import BatteryReading, BmsLimits
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.frozen_monitor import FrozenMonitorCheck
from edged.records import replace
from edged.site.battery import Battery

_SECTIONS_ADD_UP_WITHIN = 0.03  # of the bank's voltage; more means a bad wire or a wrong scale
_MIDPOINT_WITHIN_CELLS = 0.9  # a lost cell moves it by a half, or by two thirds among three blocks


class BatterySensor:
    def __init__(self, equipment: Equipment, battery: Battery) -> None:
        self.battery = battery
        self._site = equipment.site
        devices = equipment.devices
        wiring = equipment.wiring
        self._monitor = devices.get(battery.monitor or "")
        self._bms = devices.get(battery.bms or "")
        self._others = [
            device
            for name, device in devices.items()
            if device is not self._monitor and {"battery_voltage_v", "battery_temperature_c"} & {*device.gauges}
            if battery.port is None or name in (battery.port.converter, battery.bms)
        ]
        self._block_monitor = devices.get(wiring.block_monitor or "")
        self._balancer = devices[wiring.balancer.device] if wiring.balancer else None
        self._block_points = numbered(BLOCK_V, battery.series)
        self._balance_points = numbered(BLOCK_A, battery.series)
        self._frozen_check = FrozenMonitorCheck(battery)
        self._sampled_s = -inf

    @property
    def frozen(self) -> bool:
        """Whether the monitor answers, but its values have stopped following the battery."""
        return self._frozen_check.frozen

    def take_reading(self, now_s: float) -> BatteryReading:
        """Read the monitor. The chargers stand in for its voltage and temperature."""
        witness = next((each for each in self._others if each.read("battery_voltage_v", now_s) is not None), None)
        reading = self._from_monitor(now_s)
        if self._monitor is not None:
            self._frozen_check.update(self._monitor, reading, witness, now_s)
        meter = self._monitor
        if self.frozen or reading.voltage_v is None:
            meter = witness
            voltage_v = self._from_others("battery_voltage_v", now_s)
            reading = BatteryReading(voltage_v=voltage_v, has_shunt=reading.has_shunt)
        if reading.temperature_c is None:
            reading = replace(reading, temperature_c=self._from_others("battery_temperature_c", now_s))
        if meter is not None and reading.voltage_v is not None:
            gauge = meter.gauges["battery_voltage_v"]
            newer_by_s = max(gauge.at_s - self._sampled_s, 0.0)
            self._sampled_s = gauge.at_s
            reading = replace(reading, sample_gap_s=min(newer_by_s, gauge.max_age_s))
        if self._bms:
            reading = replace(reading, bms=_bms_limits(self._bms, now_s))
        if self._block_monitor:
            reading = self._with_sections(reading, self._block_monitor, now_s)
        return reading

    def _from_monitor(self, now_s: float) -> BatteryReading:
        monitor = self._monitor
        if monitor is None:
            return BatteryReading(has_shunt=False)
        has_shunt = "battery_current_a" in monitor.gauges
        voltage_v = monitor.read("battery_voltage_v", now_s)
        # A Victron current that is not available reads 0, and only the voltage beside it shows that.
        if voltage_v is None:
            return BatteryReading(has_shunt=has_shunt)
        current_a = monitor.read("battery_current_a", now_s)
        if current_a is not None and self._site.devices[monitor.name].invert_current:
            current_a = -current_a
        return BatteryReading(
            voltage_v=voltage_v,
            current_a=current_a,
            temperature_c=monitor.read("battery_temperature_c", now_s),
            monitor_soc=monitor.read("soc", now_s),
            has_shunt=has_shunt,
        )

    def _from_others(self, point: str, now_s: float) -> float | None:
        values = (each.read(point, now_s) for each in self._others)
        return next((value for value in values if value is not None), None)

    def _with_sections(self, reading: BatteryReading, monitor: Device, now_s: float) -> BatteryReading:
        bank_v = reading.voltage_v or 0.0
        if self._block_points[-1] in monitor.gauges:
            sections_v = _read_all(monitor, self._block_points, now_s)
        else:
            sections_v = self._halves_v(monitor, bank_v, now_s)
        if sections_v and abs(sum(sections_v) - bank_v) > _SECTIONS_ADD_UP_WITHIN * bank_v:
            sections_v = None
        balance_a = _read_all(self._balancer, self._balance_points, now_s) if self._balancer else None
        return replace(reading, sections_v=sections_v, balance_a=balance_a or (), has_sections=True)

    def _halves_v(self, monitor: Device, bank_v: float, now_s: float) -> tuple[float, ...] | None:
        """The halves always add up, so only their balance can show a bad wire or a tap in the wrong place."""
        battery = self.battery
        lower_v = monitor.read(MIDPOINT, now_s)
        whole_v = monitor.read("battery_voltage_v", now_s) or bank_v
        if not lower_v or self.frozen:
            return None
        even_v = whole_v * (battery.series // 2) / battery.series
        believable = abs(lower_v - even_v) <= _MIDPOINT_WITHIN_CELLS * battery.nominal_cell_v
        return (lower_v, whole_v - lower_v) if believable else None


def _read_all(device: Device, points: list[str], now_s: float) -> tuple[float, ...] | None:
    """Return None unless every one is known."""
    values = [device.read(point, now_s) for point in points]
    known = tuple(value for value in values if value is not None)
    return known if len(known) == len(points) else None


def _bms_limits(bms: Device, now_s: float) -> BmsLimits | None:
    """One that is unknown makes all unknown: a Victron reports a lost BMS's currents as 0."""
    if _read_all(bms, [point for point in BMS_POINTS if point in bms.gauges], now_s) is None:
        return None

    def limit(point: str) -> float:
        value = bms.read(point, now_s)
        return inf if value is None else value

    return BmsLimits(
        charge_a=limit("max_charge_current_a"),
        charge_v=limit("max_charge_voltage_v"),
        discharge_a=limit("max_discharge_current_a"),
    )
