"""Checks of a bus, its ports and the trackers against each other."""

from math import inf

from edged.site.battery import Battery
from edged.site.bus import POOL, Bus, Capacitor, Port
from edged.site.faults import Faults, suggest
from edged.site.schema import Array, Site

_MOST_STORES = 16
_LEAST_TICKS_OF_ENERGY = 20
_BUCK_HEADROOM = 1.05


def longest_tick_s(site: Site) -> float:
    """Return the longest tick that can hold a capacitor within its limits."""
    most_w = sum(each.nominal_v * each.max_current_a for each in site.batteries.values() if each.port)
    return site.capacitor.span_wh * 3600 / most_w / _LEAST_TICKS_OF_ENERGY if site.capacitor and most_w else inf


def check_bus(site: Site, faults: Faults) -> None:
    if site.batteries:
        for array in site.arrays.values():
            _check_tracker(site, array, f"pv.{array.name}", faults)
    if site.bus is None:
        return
    if len(site.batteries) > _MOST_STORES:
        faults.add("bus", f"it takes {_MOST_STORES} stores at most.", "Join like ones with parallel.")
    for battery in site.batteries.values():
        _check_store(site, site.bus, battery, f"battery.{battery.name}", faults)
    if site.capacitor:
        _check_capacitor(site, site.capacitor, f"battery.{site.capacitor.name}", faults)
    for name, source in site.sources.items():
        if source.charger:
            faults.add(f"{name}.charger", "on a bus the stores' converters limit the charge.", "Remove it.")
        if source.switch and not source.meter:
            faults.add(f"{name}.meter", "the split must know what it gives.", "Name the device that measures it.")


def _check_store(site: Site, bus: Bus, battery: Battery, where: str, faults: Faults) -> None:
    if battery.name == POOL:
        faults.add(where, "that name is kept for the stores together.", "Choose another.")
    if battery.ideal:
        faults.add(f"{where}.chemistry", "an ideal store cannot share a bus.", "Name the real chemistry.")
    for name in ("charge_control", "block_monitor", "balancer", "equalise"):
        if getattr(battery, name):
            faults.add(f"{where}.{name}", "a store on a bus does not take this.", "Remove it.")
    if battery.port is None:
        mend = f"Add [{where}.port]; or describe like blocks as one bank, with series and parallel."
        faults.add(where, "each of several stores needs a converter of its own.", mend)
        return
    port = battery.port
    where = f"{where}.port"
    if site.devices and not port.converter and not faults.touch(f"{where}.converter"):
        faults.add(f"{where}.converter", "this key is missing.", "Name the device between it and the bus.")
    if port.max_soc < battery.reconnect_soc + 0.05:
        mend = f"Use {battery.reconnect_soc + 0.05:.2f} or more, or lower min_soc."
        faults.add(f"{where}.max_soc", f"{port.max_soc:g} leaves too little to use.", mend)
    elif not battery.min_soc < port.target_soc <= port.max_soc:
        problem = f"{port.target_soc:g} is not between min_soc and max_soc."
        faults.add(f"{where}.target_soc", problem, "Change it, or remove it.")
    _check_drive(site, bus, battery, port, f"{where}.drive", faults)


def _check_drive(site: Site, bus: Bus, battery: Battery, port: Port, where: str, faults: Faults) -> None:
    if site.capacitor and port.drive in ("voltage", "phase"):
        faults.add(where, "the supercapacitor sets this bus's voltage.", 'Use "duty" or "current".')
    elif port.drive == "duty" and not site.capacitor:
        faults.add(where, "a duty holds no steady current on a regulated bus.", 'Use "current".')
    elif port.drive == "duty" and site.capacitor and site.capacitor.max_voltage_v >= battery.low_voltage_v:
        problem = f"a boost needs the bus below the battery's {battery.low_voltage_v:.1f} V."
        faults.add(where, problem, 'Lower the supercapacitor\'s max_voltage_v, or use "current".')
    elif port.drive == "phase":
        if bus.bridge_ohm is None and not faults.touch("bus.bridge_ohm"):
            faults.add("bus.bridge_ohm", "a port driven by phase needs this.", "Add 8π f L, such as 0.41469.")
        others = [name for name, each in site.batteries.items() if each.port and each.port.drive != "phase"]
        if bus.bridge_reference not in others and not faults.touch("bus.bridge_reference"):
            mend = suggest(bus.bridge_reference or "", others) if others else 'Give one port drive = "current".'
            faults.add("bus.bridge_reference", "it must name the store that phases are measured against.", mend)


def _check_capacitor(site: Site, capacitor: Capacitor, where: str, faults: Faults) -> None:
    if capacitor.name == POOL:
        faults.add(where, "that name is kept for the stores together.", "Choose another.")
    for name in list(site.batteries)[1:]:
        faults.add(f"battery.{name}", "a supercapacitor is paired with one battery.", "Remove one or the other.")
    for name, array in site.arrays.items():
        if site.devices and not array.tracker and not faults.touch(f"pv.{name}.tracker"):
            problem = "only a converter that edged drives stops at the supercapacitor's maximum."
            faults.add(f"pv.{name}.tracker", problem, 'Add one, on a "converter-pv" device.')
    for name in site.sources:
        faults.add(name, "a supercapacitor bus takes none.", "Remove it, or the supercapacitor.")
    if faults.touch(*(f"{where}.{name}" for name in ("capacitance_f", "min_voltage_v", "max_voltage_v"))):
        return
    if capacitor.min_voltage_v >= capacitor.max_voltage_v:
        faults.add(f"{where}.min_voltage_v", "it is not below max_voltage_v.", "Lower it.")
    elif site.tick_s > (longest_s := longest_tick_s(site)):
        problem = f"the battery could fill it so fast that a tick may last {longest_s:.2g} s at most."
        faults.add(f"{where}.capacitance_f", problem, "Shorten tick_s, or lower the port's max_current_a.")


def _check_tracker(site: Site, array: Array, where: str, faults: Faults) -> None:
    if faults.touch(f"{where}.tracker", f"{where}.mpp_v"):
        return
    if not array.tracker:
        if array.mpp_v:
            faults.add(f"{where}.mpp_v", "only an array with a tracker takes this.", "Remove it, or add tracker.")
        return
    if site.devices and not array.charger:
        faults.add(f"{where}.charger", "a tracker needs a converter to drive.", "Name it.")
    elif array.charger and sum(each.charger == array.charger for each in site.arrays.values()) > 1:
        faults.add(f"{where}.charger", "a tracked converter serves one array.", "Describe its panels as one.")
    bank = site.bank
    output_v = site.capacitor.max_voltage_v if site.capacitor else bank.nominal_v
    output_v = output_v if site.bus else bank.cells * bank.charge_cell_v
    if array.mpp_v is None:
        faults.add(f"{where}.mpp_v", "a tracker needs this.", "Add the string's voltage at maximum power.")
    elif array.mpp_v < output_v * _BUCK_HEADROOM:
        problem = f"a buck cannot reach {output_v:.1f} V from {array.mpp_v:g} V."
        faults.add(f"{where}.mpp_v", problem, "Put more modules in series.")
