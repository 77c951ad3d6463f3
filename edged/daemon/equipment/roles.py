"""Giving each device the roles that the site file names it for, if its profile can fill them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from drivers.profile import (
    ARRAY_LIMITS,
    ARRAY_POINTS,
    BLOCK_V,
    BMS_POINTS,
    CONVERTER_MODES,
    CURRENT_LIMIT,
    ENABLE,
    LIMITS,
    MIDPOINT,
    PORT_LIMITS,
    PORT_POINTS,
    POWER_LIMIT,
    VOLTAGE_LIMIT,
    Profile,
    numbered,
    source_power_points,
)
from edged.site.backup import Source
from edged.site.battery import Battery
from edged.site.faults import Faults
from edged.site.schema import Device, Site


class SwitchName(NamedTuple):
    """A switch as the site file names it, such as "gx.relay_1"."""

    device: str
    control: str


@dataclass
class Wiring:
    """What the site file and the profiles say of the devices, before any is reached."""

    profiles: dict[str, Profile] = field(default_factory=dict)  # by device
    switches: dict[str, SwitchName] = field(default_factory=dict)  # by load
    balancer: SwitchName | None = None  # the switch that enables it
    buzzer: SwitchName | None = None
    block_monitor: str | None = None
    converters: dict[str, str] = field(default_factory=dict)  # by device: the key that names it
    source_switches: dict[str, SwitchName] = field(default_factory=dict)  # by key, such as "grid.switch"

    def serial_setting(self, device: Device, name: str) -> Any:
        return getattr(device, name) or getattr(self.profiles[device.name], name)


def assign_roles(site: Site, wiring: Wiring, faults: Faults) -> None:
    for name, battery in site.batteries.items():
        if port := battery.port:
            controls: tuple[str, ...] = (*PORT_LIMITS, CONVERTER_MODES["current"], CONVERTER_MODES[port.drive])
            _connect_converter(
                site, f"battery.{name}.port.converter", port.converter, PORT_POINTS, controls, wiring, faults
            )
    for name, array in site.tracked.items():
        controls = *ARRAY_LIMITS, CONVERTER_MODES["duty"]
        _connect_converter(site, f"pv.{array.name}.charger", name, ARRAY_POINTS, controls, wiring, faults)
    _check_roles(site, wiring, faults)
    for name, load in site.loads.items():
        if load.switch and (switch := _free_switch(f"load.{name}.switch", load.switch, wiring, faults)):
            wiring.switches[name] = switch
    for battery in site.batteries.values():
        _connect_blocks(site, battery, wiring, faults)
    for name, source in site.sources.items():
        _connect_source(site, name, source, wiring, faults)
    if site.warning.buzzer and (switch := _free_switch("warning.buzzer", site.warning.buzzer, wiring, faults)):
        wiring.buzzer = switch
        _require_allowed("warning.buzzer", site.devices[switch.device], switch.control, wiring, faults)


def _check_roles(site: Site, wiring: Wiring, faults: Faults) -> None:
    def name_another(*names: str) -> str:
        fit = [name for name, each in wiring.profiles.items() if {*each.point} & {*names}]
        return f"Name one that does: {', '.join(fit)}." if fit else "Remove it, or add a device that does."

    for battery in site.batteries.values():
        where = f"battery.{battery.name}"
        monitor = wiring.profiles.get(battery.monitor or "")
        if monitor and "battery_voltage_v" not in monitor.point:
            problem = f"{battery.monitor} does not measure the battery."
            faults.add(f"{where}.monitor", problem, name_another("battery_voltage_v"))
        elif battery.soc_source == "monitor" and (not battery.monitor or (monitor and "soc" not in monitor.point)):
            faults.add(f"{where}.soc_source", "no monitor gives an SOC.", 'Name one that does, or use "estimate".')
        bms = wiring.profiles.get(battery.bms or "")
        if bms and not bms.point.keys() & {*BMS_POINTS}:
            faults.add(f"{where}.bms", f"{battery.bms} states no limits.", name_another(*BMS_POINTS))
        _check_chargers(site, battery, wiring, name_another(*LIMITS), faults)
    for array in site.arrays.values():
        profile = wiring.profiles.get(array.charger or "")
        if profile and not profile.point.keys() & {"pv_power_w", "output_current_a"}:
            problem = f"{array.charger} does not measure PV."
            faults.add(f"pv.{array.name}.charger", problem, name_another("pv_power_w", "output_current_a"))
        where = f"pv.{array.name}.tracker"
        driven_by_duty = profile and CONVERTER_MODES["duty"] in profile.control
        if driven_by_duty and not array.tracker and not faults.touch(where):
            faults.add(where, f"{array.charger} does not track by itself.", 'Add tracker = "incremental_conductance".')


def _connect_converter(
    site: Site,
    where: str,
    name: str | None,
    points: tuple[str, ...],
    controls: tuple[str, ...],
    wiring: Wiring,
    faults: Faults,
) -> None:
    if not name or (profile := wiring.profiles.get(name)) is None:
        return
    missing = [each for each in points if each not in profile.point]
    missing += [each for each in (ENABLE, "lapse_s", "set_mode", *controls) if each not in profile.control]
    if missing:
        built_in = "converter-battery" if points is PORT_POINTS else "converter-pv"
        faults.add(where, f"{name} has no {missing[0]}.", f'Name a device with a profile like "{built_in}".')
    elif name in wiring.converters:
        faults.add(where, f"{wiring.converters[name]} names it too.", "Give each its own.")
    elif any(profile.control[each].store == "flash" for each in profile.converter_controls):
        faults.add(
            where, f"{name} stores its commands, and they change at every tick.", "Use one that keeps them in RAM."
        )
    else:
        wiring.converters[name] = where
        for control in profile.converter_controls:
            _require_allowed(where, site.devices[name], control, wiring, faults)


def _check_chargers(site: Site, battery: Battery, wiring: Wiring, name_another: str, faults: Faults) -> None:
    where = f"battery.{battery.name}"
    chargers = {name: wiring.profiles[name] for name in battery.charge_control if name in wiring.profiles}
    arrays_sound = not faults.touch(*(f"pv.{array}.charger" for array in site.arrays))
    for name, profile in chargers.items():
        if not profile.control.keys() & {*LIMITS}:
            faults.add(f"{where}.charge_control", f"{name} does not take a charge limit.", name_another)
        elif battery.lithium and any(each.cell_v_per_k for each in profile.control.values()):
            problem = f"the profile of {name} is for lead-acid, and adds temperature compensation."
            faults.add(f"{where}.charge_control", problem, "Remove it, and use the charger's own lithium mode.")
        elif POWER_LIMIT in profile.control and not site.devices[name].rated_w:
            problem = "its limit is a share of its rating."
            faults.add(f"device.{name}.rated_w", problem, "Add the inverter's rating, such as rated_w = 3000.")
        elif _limits_output(profile) and arrays_sound and all(each.charger != name for each in site.arrays.values()):
            problem = f"no array names {name}, so its share of the limit is unknown."
            faults.add(f"{where}.charge_control", problem, f'Add charger = "{name}" to its [pv] table.')
    judged = site.devices and len(chargers) == len(battery.charge_control) and not faults.touch(f"{where}.equalise")
    if battery.equalise and judged and not any(_can_equalise(site.devices[name], chargers[name]) for name in chargers):
        problem = "no charger takes a voltage that lapses, so a crash could leave the bank boiling."
        faults.add(
            f"{where}.equalise",
            problem,
            "Set allow_unconfirmed = true on one that has it, or equalise by the charger's own timer.",
        )


def _can_equalise(device: Device, profile: Profile) -> bool:
    control = profile.control.get(VOLTAGE_LIMIT)
    return bool(control and control.lapses_s and (device.allow_unconfirmed or not control.unconfirmed))


def _limits_output(profile: Profile) -> bool:
    control = profile.control.get(CURRENT_LIMIT) or profile.control.get(POWER_LIMIT)
    return control is not None and control.limits == "output"


def _connect_blocks(site: Site, battery: Battery, wiring: Wiring, faults: Faults) -> None:
    where = f"battery.{battery.name}"
    if battery.balancer and (switch := _free_switch(f"{where}.balancer", battery.balancer, wiring, faults)):
        wiring.balancer = switch
        profile = wiring.profiles[switch.device]
        if BLOCK_V.format(1) in profile.point:
            wiring.block_monitor = switch.device
    wiring.block_monitor = battery.block_monitor or wiring.block_monitor
    name = wiring.block_monitor
    if name not in wiring.profiles or battery.series == 1 or faults.touch(f"{where}.series"):
        return
    points = wiring.profiles[name or ""].point
    beyond = BLOCK_V.format(battery.series + 1)
    if beyond in (site.devices[name or ""].point or {}):
        faults.add(f"{where}.series", f"{name} is given a point {beyond}.", "Count the blocks again.")
    missing = [point for point in numbered(BLOCK_V, battery.series) if point not in points]
    if missing and MIDPOINT not in points:
        key = "block_monitor" if battery.block_monitor else "balancer"
        problem = f"{name} has no point {missing[0]}, and the bank has {battery.series} blocks in series."
        faults.add(f"{where}.{key}", problem, f"Add the point to it, or name a device with {MIDPOINT}.")


def _connect_source(site: Site, name: str, source: Source, wiring: Wiring, faults: Faults) -> None:
    for key, text in source.switches.items():
        if switch := _free_switch(f"{name}.{key}", text, wiring, faults):
            wiring.source_switches[f"{name}.{key}"] = switch
            _require_allowed(f"{name}.{key}", site.devices[switch.device], switch.control, wiring, faults)
    power = source_power_points(name)[0]
    meter = wiring.profiles.get(source.meter or "")
    if meter and power not in meter.point:
        faults.add(f"{name}.meter", f"{source.meter} has no point {power}.", "Name a GX, or add the point to it.")
    if source.charger and (charger := wiring.profiles.get(source.charger)):
        where = f"{name}.charger"
        limit = charger.control.get(CURRENT_LIMIT)
        if limit is None or limit.limits != "battery":
            mend = "Name one that does, such as a GX with DVCC. Or remove it, and only the first stage is charged."
            faults.add(where, f"{source.charger} does not limit the battery's current.", mend)
        elif site.batteries and source.charger not in site.bank.charge_control:
            listed = f"battery.{site.bank.name}.charge_control"
            if not faults.touch(listed):
                faults.add(where, f"edged sends {source.charger} no limit.", f"Add it to {listed}.")
        else:
            _require_allowed(where, site.devices[source.charger], CURRENT_LIMIT, wiring, faults)


def _require_allowed(where: str, device: Device, control: str, wiring: Wiring, faults: Faults) -> None:
    """The rules count on these controls, so one that would be withheld is a fault."""
    if wiring.profiles[device.name].control[control].unconfirmed and not device.allow_unconfirmed:
        mend = f"Set allow_unconfirmed = true in [device.{device.name}], or remove this."
        faults.add(where, f"writing {control} is unconfirmed on {device.name}.", mend)


def _free_switch(where: str, text: str, wiring: Wiring, faults: Faults) -> SwitchName | None:
    """Return the switch that the text names, if it exists and has no other job."""
    device, _, control = text.partition(".")
    if (profile := wiring.profiles.get(device)) is None:
        return None
    only_switch = profile.switches[0] if len(profile.switches) == 1 else ""
    control = control or profile.default_switch or only_switch
    switch = SwitchName(device=device, control=control)
    sharing = [load for load, other in wiring.switches.items() if other == switch]
    jobs = {"the balancer": wiring.balancer, **wiring.source_switches}
    jobs |= {key: SwitchName(device=name, control=ENABLE) for name, key in wiring.converters.items()}
    taken = [job for job, other in jobs.items() if other == switch]
    if not profile.switches:
        faults.add(where, f"{device} has no switch.", "Name a relay.")
    elif control not in profile.switches:
        problem = f'{device} has no switch "{control}".' if control else f"{device} has several switches."
        faults.add(where, problem, f"Use one of: {', '.join(f'{device}.{each}' for each in profile.switches)}.")
    elif sharing:
        mend = "Give each load its own, or make them one load." if where.startswith("load.") else "Give each its own."
        faults.add(where, f"load.{sharing[0]} is on the same switch.", mend)
    elif taken:
        faults.add(where, f"{taken[0]} is on the same switch.", "Give each its own.")
    else:
        return switch
    return None
