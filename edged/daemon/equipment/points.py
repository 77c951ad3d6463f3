"""Which of a device's points edged reads, and which of its controls it writes. Both follow from the device's roles."""

import re

from drivers.profile import (
    ARRAY_POINTS,
    BLOCK_A,
    BLOCK_COMMAND,
    BLOCK_V,
    BMS_POINTS,
    LIMITS,
    MIDPOINT,
    PAIR_DUTY,
    PORT_POINTS,
    RUNNING,
    STOPPING,
    numbered,
    source_power_points,
)
from edged.daemon.equipment.roles import Wiring
from edged.site.battery import Battery
from edged.site.checks import device_references
from edged.site.schema import Site

_MONITOR_POINTS = ("battery_voltage_v", "battery_current_a", "battery_temperature_c", "soc")
_CHARGER_POINTS = ("battery_voltage_v", "battery_temperature_c", "pv_power_w", "output_current_a", "throttled")


def battery_of(site: Site, device: str) -> Battery:
    """Return the battery that the device serves."""
    for battery in site.batteries.values():
        if device in (battery.monitor, battery.bms, battery.port and battery.port.converter):
            return battery
    return site.bank


def controls_to_write(site: Site, wiring: Wiring, device: str) -> list[str]:
    profile = wiring.profiles[device]
    switches = [*wiring.switches.values(), *wiring.source_switches.values()]
    if wiring.buzzer:
        switches.append(wiring.buzzer)
    controls = [switch.control for switch in switches if switch.device == device]
    if device in site.bank.charge_control:
        controls += [name for name in profile.control if name in LIMITS]
    controls += [name for name, control in profile.control.items() if control.stops_charge]
    if device in wiring.converters:
        controls += profile.converter_controls
    if wiring.balancer and device == wiring.balancer.device:
        commands = [*numbered(BLOCK_COMMAND, site.bank.series), *numbered(PAIR_DUTY, site.bank.series - 1)]
        controls += [name for name in commands if name in profile.control]
        controls.append(wiring.balancer.control)
    return controls


def points_to_read(site: Site, wiring: Wiring, device: str, controls: list[str], *, read_all: bool) -> list[str]:
    """A device that has no role is there to be watched, so all of it is read."""
    profile = wiring.profiles[device]
    has_role = any(device == named for _, named in device_references(site))
    if read_all or not has_role:
        return [point for point in profile.point if not _past_last_block(point, site.bank.series)]
    points = _points_of_roles(site, wiring, device)
    if any(profile.control[name].cell_v_per_k for name in controls):  # it compensates by its own probe
        points.append("battery_temperature_c")
    return points


def _points_of_roles(site: Site, wiring: Wiring, device: str) -> list[str]:
    profile = wiring.profiles[device]
    battery = battery_of(site, device)
    points: list[str] = []
    stands_in_for_monitor = battery.monitor is None or device in wiring.converters
    if device == battery.monitor:
        points += _MONITOR_POINTS
    elif stands_in_for_monitor and "battery_voltage_v" in profile.point:
        points += ["battery_voltage_v", "battery_temperature_c"]
    if device in wiring.converters:
        points += ARRAY_POINTS if device in site.tracked else PORT_POINTS
        points.append("fault")
    if any(array.charger == device for array in site.arrays.values()):
        points += _CHARGER_POINTS
    if device == battery.bms:
        points += [*BMS_POINTS, "battery_temperature_c"]
    if device == wiring.block_monitor:
        blocks = numbered(BLOCK_V, site.bank.series)
        reads_every_block = all(point in profile.point for point in blocks)
        points += blocks if reads_every_block else [MIDPOINT]
    if wiring.balancer and device == wiring.balancer.device:
        points += numbered(BLOCK_A, site.bank.series)
    for name, source in site.sources.items():
        if device == source.meter:
            points += source_power_points(name)
    generator_switch = wiring.source_switches.get("generator.switch")
    if generator_switch and device == generator_switch.device:
        points += [RUNNING, STOPPING]
    return points


def _past_last_block(point: str, series: int) -> bool:
    named = re.match(r"(block|pair)_(\d+)_", point)
    if named is None:
        return False
    number = int(named[2])
    last_block = number + 1 if named[1] == "pair" else number  # a pair is a block and the next one
    return last_block > series
