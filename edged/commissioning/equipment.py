"""What an owner must know of their hardware: what it cannot do, what it does without edged, and how to set it up."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from drivers.device import Device
from drivers.profile import ABSORPTION, CURRENT_LIMIT, MIDPOINT, POWER_LIMIT, VOLTAGE_LIMIT
from edged.battery.charge_profile import (
    CAUTIOUS_TEMPERATURE_C,
    LAST_STAGE,
    rest_voltage_v,
    stage_current_a,
    voltages_at,
)
from edged.battery.thermal import frost_harms
from edged.commissioning import backup, bus
from edged.control.bank.protective_soc import cutoff_rest_voltage_v
from edged.daemon.equipment.alarms import with_figures
from edged.daemon.equipment.devices import Equipment, Switch
from edged.site.battery import Battery
from edged.site.schema import Load, Site


def place_doubts(site: Site) -> Iterator[str]:
    """A forgotten minus sign would put the sun in the night."""
    now = datetime.now(site.zone)
    noon = now.astimezone(UTC).replace(hour=12, minute=0) - timedelta(hours=site.longitude / 15)
    local = noon.astimezone(site.zone)
    if now.utcoffset() and not 9 <= local.hour <= 15:
        yield (
            f"WARNING: at longitude {site.longitude:g}, the sun is highest at {local:%H:%M} in {site.timezone}. "
            "Check the time zone and the longitude: west is negative."
        )


def shortcomings(equipment: Equipment) -> Iterator[str]:
    site = equipment.site
    for battery in site.batteries.values():
        whose = f"{battery.name}: " if site.bus else ""
        yield from (whose + each for each in _battery_shortcomings(equipment, battery))
    for array in site.arrays.values():
        if not array.charger:
            yield f"{array.name} has no charger named, so the forecast cannot learn and spare sun cannot be seen."
    for load in site.loads.values():
        if equipment.switch_of(load.name) is None:
            yield f"{load.name} has no switch that edged may use, so nothing stops it from draining the battery."
    for name in equipment.loads_on_broker():
        yield f"{name} is switched through the broker. Without that it stays as it is, or lapses to off."
    for name, entry in site.devices.items():
        if entry.url and entry.url.path.startswith(("/dev/ttyUSB", "/dev/ttyACM")):
            yield f"{name}: {entry.url.path} can change its name when replugged. Use the path in /dev/serial/by-id."
    yield from backup.shortcomings(equipment)
    yield from bus.shortcomings(site)


def _battery_shortcomings(equipment: Equipment, battery: Battery) -> Iterator[str]:
    site = equipment.site
    devices = equipment.devices
    monitor = devices.get(battery.monitor or "")
    has_shunt = monitor is not None and "battery_current_a" in monitor.gauges
    if not has_shunt:
        yield (
            "There is no signed shunt, so SOC is unknown and no plan is made. The cutoff works on voltage alone, "
            f"at {cutoff_rest_voltage_v(battery):.1f} V, and comes early under a heavy load."
        )
    elif monitor and "soc" not in monitor.gauges:
        yield f"{monitor.name} gives no SOC to start from, so the cutoff comes early until the first full charge."
    has_probe = any("battery_temperature_c" in each.gauges for each in devices.values())
    if battery.assumed_temperature_c is None and not has_probe:
        if not battery.lithium:
            effect = f"voltages are set as for {CAUTIOUS_TEMPERATURE_C:g} °C"
        elif frost_harms(battery) and not battery.bms:
            effect = "it is NEVER charged"
        else:
            effect = "edged cannot see heat or cold"
        yield f"Nothing measures the battery's temperature, so {effect}. Fit a probe, or set assumed_temperature_c."
    elif frost_harms(battery) and battery.assumed_temperature_c is not None:
        yield "Without a probe, assumed_temperature_c lets edged charge in any frost. Be sure that none can reach it."
    if battery.lithium and not battery.bms:
        yield "No bms is named, so edged cannot follow its limits. The BMS must be able to open the circuit by itself."
    if battery.port:
        return
    if battery.series > 1 and not battery.lithium and not equipment.wiring.block_monitor:
        yield "No block_monitor is named, so a failing block cannot be seen. A shunt's midpoint input will do."
    if not battery.charge_control and not site.tracked:
        yield "With no charge_control, edged cannot follow the multistep profile, or stop any charge."
    for name in battery.charge_control:
        yield from _charging_shortcomings(equipment, devices[name], has_shunt)
    limited = (*battery.charge_control, *site.tracked)
    if limited and not any(devices[name].limits_battery for name in battery.charge_control):
        for array in site.arrays.values():
            if array.charger not in limited:
                yield f"The charger of {array.name} is not in charge_control, so edged cannot limit it."


def fates(equipment: Equipment) -> Iterator[str]:
    site = equipment.site
    for name in site.bank.charge_control:
        yield f"{name} {_charger_fate(equipment, equipment.devices[name])}"
    if site.bank.charge_control and frost_harms(site.bank):
        yield "Only the BMS then keeps a frozen bank from charging. A stored limit of 0 A stays until edged is back."
    if switch := equipment.wiring.balancer:
        balancer = equipment.devices[switch.device]
        lapses = balancer.profile.control[switch.control].lapses_s or balancer.timer_s(switch.control, True, 1.0)
        yield f"The balancer {'goes off by itself' if lapses else 'stays as it was'}."
    for load in site.loads.values():
        load_switch = equipment.switch_of(load.name)
        if load_switch and not site.bus:
            yield f"{load.name} {_load_fate(load, load_switch)}"
    yield from backup.fates(equipment)
    yield from bus.fates(site)


def settings(equipment: Equipment) -> Iterator[str]:
    site = equipment.site
    battery = equipment.site.bank
    voltages = voltages_at(battery, 25)
    per_k_mv = battery.cell_v_per_k * battery.cells * 1000
    for name, device in equipment.devices.items():
        needs = [*device.profile.needs, *(need for each in device.setpoints.values() for need in each.control.needs)]
        for need in dict.fromkeys(needs):
            yield f"{name}: {with_figures(battery, need)}"
    if monitor := equipment.devices.get(equipment.wiring.block_monitor or ""):
        if MIDPOINT in monitor.gauges:
            yield f"{monitor.name}: Tap the midpoint above block {battery.series // 2}, counted from the negative end."
        elif battery.balancer:
            per_point_v = (rest_voltage_v(battery, 0.6) - rest_voltage_v(battery, 0.4)) / battery.series / 20
            yield (
                f"{monitor.name}: Calibrate its channels against one meter. "
                f"Each {per_point_v * 1000:.0f} mV of error unbalances a block by a point."
            )
    if site.bus:
        yield from bus.settings(site)
        return
    lasting = "about 30 min" if battery.lithium else f"{battery.last_stage_hours + 1:g} h or more"
    set_by_edged = {name for name, device in equipment.devices.items() if ABSORPTION in device.setpoints}
    set_by_edged |= site.tracked.keys()
    chargers = [each.charger or each.name for each in site.arrays.values() if each.charger not in set_by_edged]
    chargers = list(dict.fromkeys(chargers))
    chargers += [f"the {name}'s charger" for name in site.sources]
    if chargers:
        compensation = f"{per_k_mv:.0f} mV/°C for the whole bank" if per_k_mv else "none"
        yield (
            f"{', '.join(chargers)}: Set absorption to {voltages.max_v:.2f} V for {lasting}, "
            f"float to {voltages.float_v:.2f} V, automatic equalisation off, and compensation to {compensation}."
        )
    yield from backup.settings(equipment)
    yield f"Set the inverter's own low-voltage shutdown near {battery.low_voltage_v:.1f} V, as a last resort."
    standby = "" if site.standby_w else " Give their draw as standby_w, and the cutoff keeps a reserve for it."
    yield f"Power the Pi, the gateway and the network ahead of every switch, or a cutoff cannot be undone.{standby}"


def _charging_shortcomings(equipment: Equipment, device: Device, has_shunt: bool) -> Iterator[str]:
    name = device.name
    setpoints = device.setpoints
    battery = equipment.site.bank
    takes_voltage = setpoints.keys() & {ABSORPTION, VOLTAGE_LIMIT}
    withheld = [
        each for each in device.options.controls if each not in setpoints and each not in device.profile.switches
    ]
    if withheld:
        yield (
            f"{name}: writing {' and '.join(withheld)} is unconfirmed on this hardware, so edged does not. "
            "To allow it, set allow_unconfirmed = true, and watch the first charge."
        )
    if not setpoints.keys() & {CURRENT_LIMIT, POWER_LIMIT}:
        instead = "sets its absorption and float voltages" if takes_voltage else "only watches it"
        yield f"{name} has no current limit in use, so it cannot follow the multistep profile. edged {instead}."
        if battery.lithium:
            yield f"edged cannot stop {name} from charging in a frost, or keep it to the BMS's current."
        peak_w = sum(array.peak_w for array in equipment.site.arrays.values() if array.charger == name)
        peak_a = peak_w / battery.nominal_v
        if peak_a > battery.charge_current_a:
            yield f"{name} may give {peak_a:.0f} A, where the first stage would allow {battery.charge_current_a:.3g} A."
        return
    limit = (setpoints.get(CURRENT_LIMIT) or setpoints[POWER_LIMIT]).control
    if limit.limits == "output" and not has_shunt:
        yield f"{name}'s limit is on its output, and the load cannot be added to it. Under load, charging is slower."
    elif not limit.lapses_s:
        loads = "the load" if limit.limits == "output" else "DC loads, unless it has a DC meter"
        trim = "edged adds a steady load from the shunt, but one" if has_shunt else "A load"
        yield f"{name} stores its limit, and does not add {loads}. {trim} that comes and goes slows the charge."
    if battery.lithium and not equipment.charger_switches:
        yield f"If {name} ignores its limit in a frost, edged has no charger to switch off: it can only warn."
    if not takes_voltage:
        yield f"{name} takes no voltage limit. If the chargers' own settings let it rise, edged stops the current."


def _load_fate(load: Load, switch: Switch) -> str:
    device = switch.device
    control = device.profile.control[switch.control]
    closed_is_on = not load.invert_switch
    lapse_s = device.timer_s(switch.control, closed_is_on, load.lapse_minutes * 60)
    if not lapse_s and closed_is_on:
        lapse_s = control.lapses_s or 0.0
    if lapse_s:
        return f"goes off within {lapse_s / 60:.3g} min, and stays off."
    if control.lapses_s:
        return f"comes on within {control.lapses_s / 60:.3g} min, even after a cutoff. Make closed mean on."
    fate = "stays as it was. If on, it can drain the battery past its floor."
    if load.lapse_minutes and control.timer and not device.options.allow_unconfirmed:
        fate += " Its relay has a timer, which allow_unconfirmed = true would use."
    return fate


def _charger_fate(equipment: Equipment, device: Device) -> str:
    battery = equipment.site.bank
    limits = [setpoint.control for setpoint in device.setpoints.values() if setpoint.is_limit]
    lapse_s = max((control.lapses_s or 0.0 for control in limits), default=0.0)
    if any(control.stops_on_lapse for control in limits):
        return (
            f"stops charging after {lapse_s:g} s, until edged is back. Only loads that go off keep the bank safe then."
        )
    if lapse_s:
        doubt = " That is unconfirmed on hardware." if any(control.unconfirmed for control in limits) else ""
        return f"goes back to its own settings after {lapse_s:g} s, and keeps charging.{doubt}"
    if CURRENT_LIMIT in device.setpoints:
        low_a = stage_current_a(battery, LAST_STAGE)
        high_a = battery.charge_current_a
        return (
            f"keeps charging within its last limit ({low_a:.3g} to {high_a:.3g} A; its least while an alarm stops it)."
        )
    return "keeps charging on its last set points." if limits else "keeps charging on its own settings."
