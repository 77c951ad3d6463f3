"""Alarms about the equipment itself."""

from drivers.device import Device
from drivers.profile import BMS_POINTS
from edged.control.state import State
from edged.control.step import START_GRACE_S
from edged.control.types import Reason
from edged.daemon.equipment import Equipment

Alarm = tuple[str, Reason]  # with its subject

FROZEN = Reason("readings_frozen", "It answers, but its values no longer change. Restart it, and its gateway.")
# The readings that the rules rest on. A missing temperature has an alarm of its own.
_RELIED_ON = ("battery_voltage_v", "battery_current_a", "soc", "output_current_a", *BMS_POINTS)


def with_causes(equipment: Equipment, alarms: list[Alarm], now_s: float) -> list[Alarm]:
    return alarms


def equipment_alarms(equipment: Equipment, state: State, now_s: float) -> list[Alarm]:
    running_s = state.running_s
    if running_s < START_GRACE_S:
        return []
    alarms = [
        (f"device.{name}", reason)
        for name, device in equipment.devices.items()
        for reason in _device_alarms(device, now_s, running_s)
    ]
    if equipment.link and not equipment.link.connected and equipment.link.trouble:
        loads = ", ".join(equipment.loads_on_broker())
        text = f"{equipment.link.trouble} Control goes on{f', but {loads} cannot be switched' if loads else ''}."
        alarms.append(("mqtt", Reason("broker_unreachable", text)))
    return alarms


def _device_alarms(device: Device, now_s: float, running_s: float) -> list[Reason]:
    if not device.online(now_s):
        waited = device.given_up or running_s >= device.patience_s
        return [Reason("device_silent", device.silence())] if waited else []
    alarms = []
    if device.read("fault", now_s) and device.profile.converter_controls:
        alarms.append(Reason("converter_fault", "It has stopped itself. Check its temperature, fuses and wiring."))
    optional = ("soc",) if device.profile.converter_controls else ()  # not every battery's BMS gives it one
    missing = [
        name if gauge.offered is None or now_s - gauge.offered_s > gauge.max_age_s else f"{name} = {gauge.offered:g}"
        for name, gauge in device.gauges.items()
        if (name in _RELIED_ON or name in device.setpoints) and name not in (*device.absent, *optional)
        if gauge.read(now_s) is None and min(running_s, now_s - device.online_since_s) > gauge.max_age_s
    ]
    if missing:
        check = device.trouble or "Check the device's own display, and its profile."
        alarms.append(Reason("reading_unusable", f"Missing or not believable: {', '.join(missing)}. {check}"))
    if failed := [name for name, setpoint in device.setpoints.items() if setpoint.failed(now_s)]:
        check = device.refusals.get(failed[0]) or "Make the settings that `edged check` lists for it."
        alarms.append(Reason("write_failed", f"It does not keep what edged sets: {', '.join(failed)}. {check}"))
    if spent := [name for name, setpoint in device.setpoints.items() if setpoint.over_budget]:
        text = f"The day's flash writes are spent, so {', '.join(spent)} may only change to the safe side."
        alarms.append(Reason("flash_budget_spent", f"{text} If that is usual here, raise flash_writes_per_day."))
    return alarms
