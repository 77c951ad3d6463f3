"""One battery's reading, from its monitor and whatever else measures it."""

from math import inf

from drivers.device import Device
from drivers.profile import BLOCK_A, BLOCK_V, BMS_POINTS, MIDPOINT, numbered
from edged.battery.reading import BatteryReading, BmsLimits
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.frozen_monitor import FrozenMonitorCheck
from edged.records import replace
from edged.site.battery import Battery

_SECTIONS_ADD_UP_WITHIN = 0.03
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
        self._balancer = devices[wiring.balancer[0]] if wiring.balancer else None
        self._block_points, self._side_points = (numbered(each, battery.series) for each in (BLOCK_V, BLOCK_A))
        self._watch = FrozenMonitorCheck(battery)
        self._sampled_s = -inf
        self.frozen = False  # the monitor answers, but its values have stopped following the battery

    def read(self, now_s: float) -> BatteryReading:
        """Read the monitor. The chargers stand in for its voltage and temperature."""
        monitor = self._monitor
        witness = next((each for each in self._others if each.read("battery_voltage_v", now_s) is not None), None)
        has_shunt = monitor is not None and "battery_current_a" in monitor.gauges
        reading = BatteryReading(has_shunt=has_shunt)
        # A Victron current that is not available reads 0, and only the voltage beside it shows that.
        if monitor and (voltage_v := monitor.read("battery_voltage_v", now_s)) is not None:
            current_a = monitor.read("battery_current_a", now_s)
            if current_a is not None and self._site.devices[monitor.name].invert_current:
                current_a = -current_a
            temperature_c = monitor.read("battery_temperature_c", now_s)
            soc = monitor.read("soc", now_s)
            reading = BatteryReading(
                voltage_v=voltage_v,
                current_a=current_a,
                temperature_c=temperature_c,
                monitor_soc=soc,
                has_shunt=has_shunt,
            )
        self.frozen = monitor is not None and self._watch.is_frozen(monitor, reading, witness, now_s)
        if self.frozen or reading.voltage_v is None:
            reading = BatteryReading(voltage_v=self._from_others("battery_voltage_v", now_s), has_shunt=has_shunt)
        if reading.temperature_c is None:
            reading = replace(reading, temperature_c=self._from_others("battery_temperature_c", now_s))
        reading = replace(reading, sample_gap_s=self._sample_gap_s(reading, witness, now_s))
        if self._bms:
            reading = replace(reading, bms=_bms_limits(self._bms, now_s))
        return self._with_sections(reading, self._block_monitor, now_s) if self._block_monitor else reading

    def _sample_gap_s(self, reading: BatteryReading, witness: Device | None, now_s: float) -> float | None:
        """Return how much newer the voltage's sample is than at the last tick."""
        monitor = self._monitor
        from_monitor = monitor is not None and not self.frozen and monitor.read("battery_voltage_v", now_s) is not None
        meter = monitor if from_monitor else witness
        if meter is None or reading.voltage_v is None:
            return None
        gauge = meter.gauges["battery_voltage_v"]
        gap_s = min(max(gauge.at_s - self._sampled_s, 0.0), gauge.max_age_s)
        self._sampled_s = gauge.at_s
        return gap_s

    def _with_sections(self, reading: BatteryReading, monitor: Device, now_s: float) -> BatteryReading:
        bank_v = reading.voltage_v or 0.0
        if self._block_points[-1] in monitor.gauges:
            sections_v = _read_all(monitor, self._block_points, now_s)
        else:
            lower_v = monitor.read(MIDPOINT, now_s)
            own_v = monitor.read("battery_voltage_v", now_s) or bank_v
            # The halves always add up, so only their balance can show a bad wire or a tap in the wrong place.
            battery = self.battery
            even_v = own_v * (battery.series // 2) / battery.series
            believable = lower_v and abs(lower_v - even_v) <= _MIDPOINT_WITHIN_CELLS * battery.nominal_cell_v
            sections_v = (lower_v, own_v - lower_v) if lower_v and believable and not self.frozen else None
        if sections_v and abs(sum(sections_v) - bank_v) > _SECTIONS_ADD_UP_WITHIN * bank_v:
            sections_v = None
        sides_a = _read_all(self._balancer, self._side_points, now_s) if self._balancer else None
        return replace(reading, sections_v=sections_v, balance_a=sides_a or (), has_sections=True)

    def _from_others(self, point: str, now_s: float) -> float | None:
        return next((value for each in self._others if (value := each.read(point, now_s)) is not None), None)


def _read_all(device: Device, points: list[str], now_s: float) -> tuple[float, ...] | None:
    values = tuple(value for point in points if (value := device.read(point, now_s)) is not None)
    return values if len(values) == len(points) else None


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
