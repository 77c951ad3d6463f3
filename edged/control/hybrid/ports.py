"""What each store on a bus may give and take, and a current in the terms that its converter is driven by."""

from math import copysign, floor, pi, sqrt

from edged.arithmetic import clamp
from edged.battery.charge_profile import cell_ohm
from edged.control.bank.protective_soc import VOLTAGE_SOC_MARGIN, worst_case_soc
from edged.control.commands import ChargeCommand, ConverterCommand, lapse_s
from edged.control.hybrid.power_split import Branch, useful_discharge_a
from edged.control.hybrid.stores import Store
from edged.control.snapshot import Snapshot
from edged.site.battery import Battery
from edged.site.bus import Port
from edged.site.schema import Site

_SOC_MARGIN = 0.002  # so that a store comes to rest short of its own cutoff
_OVER_LOW_VOLTAGE = 1.01
_MOST_BOOST_DUTY = 0.95
_LEAST_OF_NOMINAL_V = 0.1


def branch_of(site: Site, store: Store, charge: ChargeCommand) -> Branch:
    """No current is allowed that could pass an SOC limit before its command lapses."""
    battery = store.battery
    bank = store.state
    reading = store.reading
    assert battery.port
    port = battery.port
    ohm = battery.cells * cell_ohm(battery)
    rest_v = _possible_v(battery, (reading.voltage_v or battery.nominal_v) - ohm * (reading.current_a or 0.0))
    lowest_soc = worst_case_soc(battery, bank.soc, bank.protection)
    if bank.soc.known:
        soc = bank.soc.value or 0.0
        highest_soc = 2 * soc - bank.soc.cautious
    else:
        soc = bank.protection.voltage_soc or 0.0
        highest_soc = soc + VOLTAGE_SOC_MARGIN
    a_per_soc = battery.capacity_ah * 3600 / lapse_s(site)

    give_a = 0.0
    if lowest_soc is not None and not bank.protection.cutoff:
        give_a = (lowest_soc - battery.cutoff_soc - _SOC_MARGIN) * a_per_soc
    give_a = min(give_a, useful_discharge_a(port, rest_v, ohm))
    if reading.bms:
        give_a = min(give_a, reading.bms.discharge_a)
    take_a = charge.current_a
    if port.max_soc < 1:
        take_a = min(take_a, (port.max_soc - _SOC_MARGIN - highest_soc) * a_per_soc)
    return Branch(
        port=port,
        rest_v=rest_v,
        ohm=ohm,
        capacity_ah=battery.capacity_ah,
        soc=soc,
        min_soc=battery.cutoff_soc + soc - (lowest_soc or 0.0),
        low_a=-_settable_a(port, give_a),
        high_a=_settable_a(port, take_a),
    )


def _settable_a(port: Port, limit_a: float) -> float:
    """A converter takes its limits in hundredths of an amp, and rounding must not loosen them."""
    return floor(clamp(limit_a, 0.0, port.max_current_a) * 100 + 1e-6) / 100


def port_command(
    site: Site, battery: Battery, branch: Branch, current_a: float, charge: ChargeCommand, snapshot: Snapshot
) -> ConverterCommand:
    """On a regulated bus a port may leave its set point to hold the voltage, so its limits stay open."""
    assert site.bus
    drive = branch.port.drive
    value = current_a
    take_a = branch.high_a
    give_a = -branch.low_a
    reading = snapshot.batteries[battery.name]
    if site.capacitor:
        take_a = take_a if current_a > 0 else 0.0
        give_a = give_a if current_a < 0 else 0.0
    if drive == "voltage":
        value = site.bus.voltage_v
    elif drive == "duty":
        # Only the instant part of the resistance answers within a tick.
        ohm = battery.cells * battery.model.instant_ohm_ah / battery.capacity_ah
        wanted_v = (reading.voltage_v or branch.rest_v) + ohm * (current_a - (reading.current_a or 0.0))
        value = clamp(1 - (snapshot.bus_v or 0.0) / _possible_v(battery, wanted_v), 0.0, _MOST_BOOST_DUTY)
    elif drive == "phase":
        reference_v = snapshot.batteries[site.bus.bridge_reference or ""].voltage_v
        if reference_v and site.bus.bridge_ohm:
            value = phase_rad(current_a, reference_v, site.bus.bridge_ohm)
        else:
            drive = "current"
    min_v = battery.low_voltage_v * _OVER_LOW_VOLTAGE
    return ConverterCommand(
        drive=drive,
        value=value,
        current_a=current_a,
        charge_limit_a=take_a,
        discharge_limit_a=give_a,
        store_max_v=charge.voltage_v,
        store_min_v=min_v,
    )


def bridge_limit_a(reference_v: float, bridge_ohm: float) -> float:
    return pi * reference_v / (4 * bridge_ohm)


def phase_rad(current_a: float, reference_v: float, bridge_ohm: float) -> float:
    """Return the shift of an active bridge for this current. It saturates at a quarter turn."""
    share = min(abs(current_a) / bridge_limit_a(reference_v, bridge_ohm), 1.0)
    return copysign(pi / 2 * (1 - sqrt(1 - share)), current_a)


def _possible_v(battery: Battery, modelled_v: float) -> float:
    """A wrong current or resistance can model a store at 0 V or less, and powers are divided by this."""
    return max(modelled_v, _LEAST_OF_NOMINAL_V * battery.nominal_v)
