"""Alarms about the equipment itself."""

from drivers.device import Device
from drivers.profile import BMS_POINTS
from edged.control.outcome import Outcome
from edged.control.reasons import Alarm, Reason
from edged.control.state import State
from edged.control.tick_context import START_GRACE_S
from edged.daemon.equipment.devices import Equipment
from edged.site.battery import Battery

FROZEN = Reason("readings_frozen", "It answers, but its values no longer change. Restart it, and its gateway.")
_CHARGER_OFF = Reason("charger_off", "It is switched off, so it does not charge. Switch it on in its own app or menu.")
# The readings that the rules rest on. A missing temperature has an alarm of its own.
_RELIED_ON = ("battery_voltage_v", "battery_current_a", "soc", "output_current_a", *BMS_POINTS)


def with_causes(equipment: Equipment, outcome: Outcome, now_s: float) -> list[Alarm]:
    """Return the rules' alarms, with what only the devices' profiles can tell about a command that is not obeyed."""
    alarms = []
    for subject, reason in outcome.alarms:
        sentences = [reason.text]
        if reason.code == "limit_ignored":
            sentences += _why_ignored(equipment, outcome, now_s)
        elif reason.code == "generator_not_stopping":
            sentences += _why_not_stopping(equipment)
        alarms.append(Alarm(subject, Reason(reason.code, " ".join(sentences))))
    return alarms


def _why_not_stopping(equipment: Equipment) -> list[str]:
    switch = equipment.wiring.source_switches["generator.switch"]
    needs = equipment.devices[switch.device].profile.control[switch.control].needs
    lines = [f"{switch.device}: {need}" for need in needs]
    lines.append("Check its own controller and the start relay, or stop it by hand.")
    return lines


def _why_ignored(equipment: Equipment, outcome: Outcome, now_s: float) -> list[str]:
    battery = equipment.site.bank
    lines = []
    for device in (equipment.devices[name] for name in battery.charge_control):
        if not device.online(now_s):
            lines.append(f"{device.name} does not answer.")
        needs = (need for each in device.setpoints.values() if each.is_limit for need in each.control.needs)
        lines += [f"{device.name}: {with_figures(battery, need)}" for need in dict.fromkeys(needs)]
    lines.append("Look for a charger that edged does not control.")
    command = outcome.commands.charge.get(battery.name)
    if command and command.chargers_on is False:
        if off := _chargers_off(equipment, now_s):
            lines.insert(0, f"edged has switched off {', '.join(off)} until the battery may charge again.")
        if outcome.state.bank.limit_check.exceeded_s > 0:
            lines.insert(0, "If the charge goes on, switch the chargers off by hand.")
    return lines


def with_figures(battery: Battery, need: str) -> str:
    """Fill the site's figures into a setting that a profile asks for."""
    need = need.replace("{capacity_ah}", f"{battery.capacity_ah:g}")
    return need.replace("{low_voltage_v}", f"{battery.low_voltage_v:.1f}")


def equipment_alarms(equipment: Equipment, state: State, now_s: float) -> list[Alarm]:
    running_s = state.since_start_s
    if running_s < START_GRACE_S:
        return []
    alarms = []
    for name, device in equipment.devices.items():
        alarms += [Alarm(f"device.{name}", reason) for reason in _device_alarms(device, now_s, running_s)]
    if not state.bank.limit_check.chargers_halted:
        alarms += [Alarm(f"device.{name}", _CHARGER_OFF) for name in _chargers_off(equipment, now_s)]
    if equipment.link and not equipment.link.connected and equipment.link.trouble:
        loads = ", ".join(equipment.loads_on_broker())
        but = f", but {loads} cannot be switched" if loads else ""
        text = f"{equipment.link.trouble} Control goes on{but}."
        alarms.append(Alarm("mqtt", Reason("broker_unreachable", text)))
    return alarms


def _chargers_off(equipment: Equipment, now_s: float) -> list[str]:
    return [each.device.name for each in equipment.charger_switches if each.device.read(each.control, now_s) == 0]


def _device_alarms(device: Device, now_s: float, running_s: float) -> list[Reason]:
    if not device.online(now_s):
        waited = device.given_up or running_s >= device.patience_s
        return [Reason("device_silent", device.silence())] if waited else []
    alarms = []
    if device.read("fault", now_s) and device.profile.converter_controls:
        alarms.append(Reason("converter_fault", "It has stopped itself. Check its temperature, fuses and wiring."))
    missing = _missing_readings(device, now_s, running_s)
    advice = device.advice(now_s)
    if missing:
        check = device.trouble or advice or "Check the device's own display, and its profile."
        alarms.append(Reason("reading_unusable", f"Missing or not believable: {', '.join(missing)}. {check}"))
    elif advice:
        alarms.append(Reason("reading_unusable", advice))
    if failed := [name for name, setpoint in device.setpoints.items() if setpoint.failed(now_s)]:
        check = device.refusals.get(failed[0]) or "Make the settings that `edged check` lists for it."
        alarms.append(Reason("write_failed", f"It does not keep what edged sets: {', '.join(failed)}. {check}"))
    if spent := [name for name, setpoint in device.setpoints.items() if setpoint.over_budget]:
        text = f"The day's flash writes are spent, so {', '.join(spent)} may only change to the safe side."
        alarms.append(Reason("flash_budget_spent", f"{text} If that is usual here, raise flash_writes_per_day."))
    return alarms


def _missing_readings(device: Device, now_s: float, running_s: float) -> list[str]:
    """Name each reading that edged needs and lacks, with its value if the device offers one that is not believed."""
    optional = ["soc"] if device.profile.converter_controls else []  # not every battery's BMS gives it one
    optional += [name for name, setpoint in device.setpoints.items() if setpoint.control.stops_charge]
    waited_s = min(running_s, now_s - device.online_since_s)
    missing = []
    for name, gauge in device.gauges.items():
        needed = name in _RELIED_ON or name in device.setpoints
        if not needed or name in device.absent or name in optional:
            continue
        if gauge.read(now_s) is None and waited_s > gauge.max_age_s:
            if gauge.offered is None or now_s - gauge.offered_s > gauge.max_age_s:
                missing.append(name)
            else:
                missing.append(f"{name} = {gauge.offered:g}")
    return missing
