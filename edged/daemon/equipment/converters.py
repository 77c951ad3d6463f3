"""Reading and commanding the DC-DC converters."""

from collections.abc import Mapping

from drivers.device import Device
from drivers.profile import CONVERTER_MODES, ENABLE
from drivers.setpoint import Want
from edged.control.bank.charge_limits import unattended_charge
from edged.control.commands import STOPPED, Commands, ConverterCommand, lapse_s
from edged.control.snapshot import PortReading, PvReading
from edged.control.solar.mppt import unattended_tracking
from edged.control.state import BatteryState
from edged.daemon.equipment.devices import Equipment

_MOST_IN_A_REGISTER = 655.0  # 16 bits, in hundredths
_LEAST_V = 0.5  # keeps a dark bus from dividing by zero


class Converters:
    def __init__(self, equipment: Equipment) -> None:
        site = equipment.site
        self._site = site
        self._lapse_s = lapse_s(site)
        self._ports = {
            name: equipment.devices[battery.port.converter]
            for name, battery in site.batteries.items()
            if battery.port and battery.port.converter
        }
        self._tracked = {name: equipment.devices[name] for name in site.tracked}

    def ports(self, now_s: float) -> dict[str, PortReading]:
        return {name: self._port(device, now_s) for name, device in self._ports.items()}

    def bus_v(self, now_s: float) -> float | None:
        """Return the freshest reading."""
        gauges = [each.gauges["bus_voltage_v"] for each in (*self._ports.values(), *self._tracked.values())]
        gauge = max(gauges, key=lambda each: each.at_s, default=None)
        return gauge.read(now_s) if gauge and self._site.bus and now_s - gauge.at_s <= self._lapse_s else None

    def array(self, name: str, held_back: bool, now_s: float) -> PvReading:
        device = self._tracked[name]
        power_w = device.read("pv_power_w", now_s)
        output_v = device.read("bus_voltage_v", now_s)
        if power_w is None or output_v is None or not self._working(device, now_s):
            return PvReading()
        power_w = max(power_w, 0.0)
        limits = bool(device.read("throttled", now_s))
        array_v = device.read("array_voltage_v", now_s)
        array_a = device.read("array_current_a", now_s)
        return PvReading(
            power_w=power_w,
            current_a=power_w / max(output_v, _LEAST_V),
            throttled=limits or held_back,
            array_v=array_v,
            array_a=array_a,
            output_v=output_v,
            converter_limits=limits,
        )

    def command(self, commands: Commands, now_s: float) -> None:
        for name, command in commands.ports.items():
            _send(self._ports[name], command, self._lapse_s, now_s)
        for name, command in commands.converters.items():
            _send(self._tracked[name], command, self._lapse_s, now_s)

    def leave_safe(self, bank: BatteryState, now_s: float) -> None:
        """A bus stops. An array on a plain bank goes on charging at a fixed duty, unless the bank must not."""
        for device in self._ports.values():
            _send(device, STOPPED, self._lapse_s, now_s)
        for name, device in self._tracked.items():
            command = STOPPED
            if not self._site.bus and (charge := unattended_charge(self._site.bank, bank)).current_a:
                share = self._site.tracked[name].peak_w / self._site.peak_w
                command = unattended_tracking(self._site.tracked[name], charge.float_v, charge.current_a * share)
            _send(device, command, 0.0, now_s)

    def _port(self, device: Device, now_s: float) -> PortReading:
        if not self._working(device, now_s):
            return PortReading()
        return PortReading(bus_w=device.read("bus_power_w", now_s), running=bool(device.read(ENABLE, now_s)))

    def _working(self, device: Device, now_s: float) -> bool:
        """By the time that its command lapses, a silent converter has stopped."""
        return now_s - device.heard_s <= self._lapse_s and not device.read("fault", now_s)


def _send(device: Device, command: ConverterCommand, lapses_s: float, now_s: float) -> None:
    values = _values(command, lapses_s)
    for name in device.profile.converter_controls:
        want = Want(values[name], urgent=command.drive is None) if name in values else None
        device.set(name, want, now_s)


def _values(command: ConverterCommand, lapses_s: float) -> Mapping[str, float]:
    if command.drive is None:
        return {ENABLE: False}
    return {
        "lapse_s": lapses_s,
        "set_mode": list(CONVERTER_MODES).index(command.drive),
        CONVERTER_MODES[command.drive]: command.value,
        "charge_limit_a": command.charge_limit_a,
        "discharge_limit_a": command.discharge_limit_a,
        "store_max_v": command.store_max_v,
        "store_min_v": command.store_min_v,
        "bus_max_v": min(command.bus_max_v, _MOST_IN_A_REGISTER),
        "bus_limit_a": min(command.bus_limit_a, _MOST_IN_A_REGISTER),
        ENABLE: True,
    }
