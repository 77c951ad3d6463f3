"""The shortest ways to the battery's readings and to the switches, for when the usual ones raise.

It repeats a little of the other modules on purpose: a function that it shared with them could be the one that raises.
"""

from collections.abc import Collection
from math import inf

from drivers.device import Device
from drivers.profile import BMS_POINTS, CURRENT_LIMIT
from drivers.setpoint import Want
from edged.battery.reading import BatteryReading, BmsLimits
from edged.control.snapshot import PortReading, PvReading, Snapshot
from edged.daemon.equipment.devices import Equipment
from edged.site.battery import Battery
from edged.site.schema import Site


def blank_snapshot(site: Site, now_s: float, utc_s: float) -> Snapshot:
    return Snapshot(
        monotonic_s=now_s,
        utc_s=utc_s,
        batteries={name: BatteryReading() for name in site.batteries},
        pv={array.charger or array.name: PvReading() for array in site.arrays.values()},
        loads_on=dict.fromkeys(site.loads),
        ports={name: PortReading() for name, battery in site.batteries.items() if battery.port},
    )


def snapshot(equipment: Equipment, now_s: float, utc_s: float) -> Snapshot:
    site = equipment.site
    bare = blank_snapshot(site, now_s, utc_s)
    bare.batteries.update({name: _reading(equipment, battery, now_s) for name, battery in site.batteries.items()})
    for name, (device, control) in equipment.wiring.switches.items():
        if (closed := equipment.devices[device].read(control, now_s)) is not None:
            bare.loads_on[name] = bool(closed) != site.loads[name].invert_switch
    return bare


def switch_off(equipment: Equipment, loads: Collection[str], now_s: float) -> None:
    for name, (device, control) in equipment.wiring.switches.items():
        if name in loads and control in equipment.devices[device].setpoints:
            equipment.devices[device].set(control, Want(equipment.site.loads[name].invert_switch, urgent=True), now_s)


def stop_generator(equipment: Equipment, now_s: float) -> None:
    for key, (device, control) in equipment.wiring.source_switches.items():
        if key.startswith("generator."):
            equipment.devices[device].set(control, Want(False, urgent=True), now_s)


def limit_current(equipment: Equipment, current_a: float, now_s: float) -> None:
    chargers = [equipment.devices[name] for name in equipment.site.bank.charge_control]
    for device in chargers:
        if CURRENT_LIMIT in device.setpoints:
            device.set(CURRENT_LIMIT, Want(current_a / len(chargers), urgent=not current_a), now_s)


def _reading(equipment: Equipment, battery: Battery, now_s: float) -> BatteryReading:
    monitor = equipment.devices.get(battery.monitor or "")
    meters: list[Device] = [monitor] if monitor else []
    if not battery.port:
        meters += equipment.devices.values()

    def first(point: str) -> float | None:
        values = (meter.read(point, now_s) for meter in meters)
        return next((value for value in values if value is not None), None)

    current_a = None
    soc = None
    if monitor and monitor.read("battery_voltage_v", now_s) is not None:
        current_a = monitor.read("battery_current_a", now_s)
        soc = monitor.read("soc", now_s)
        if current_a and equipment.site.devices[monitor.name].invert_current:
            current_a = -current_a
    return BatteryReading(
        voltage_v=first("battery_voltage_v"),
        current_a=current_a,
        temperature_c=first("battery_temperature_c"),
        monitor_soc=soc,
        bms=_bms_limits(equipment.devices[battery.bms], now_s) if battery.bms else None,
    )


def _bms_limits(bms: Device, now_s: float) -> BmsLimits | None:
    limits = []
    for point in BMS_POINTS:
        limit = bms.read(point, now_s) if point in bms.gauges else inf
        if limit is None:
            return None
        limits.append(limit)
    charge_a, charge_v, discharge_a = limits
    return BmsLimits(charge_a=charge_a, charge_v=charge_v, discharge_a=discharge_a)
