"""Driving the arrays that have a tracker, within what their battery or bus can take."""

from math import inf

from edged.battery.reading import BatteryReading
from edged.control.hybrid.supercapacitor import capacitor_room_w
from edged.control.solar.mppt import track, tracking_command
from edged.control.state import BusState, Tracker
from edged.control.types import STOPPED, ChargeCommand, Commands, Snapshot
from edged.site.schema import Site

_BACKSTOP = 0.05  # the converter's own current limit is this far over the tracker's
_BUS_RISE = 1.02  # over its set voltage, when no store takes the sun
_UNDER_CAPACITOR_MAX = 0.999
_STARTING_SHARE = 0.1  # of its voltage; an empty capacitor would get no duty at all


def decide_arrays(
    site: Site, before: dict[str, Tracker], bus: BusState | None, snapshot: Snapshot, commands: Commands
) -> dict[str, Tracker]:
    """Add a command for each tracked converter, and return what to remember."""
    trackers = {}
    for name, array in site.tracked.items():
        reading = snapshot.pv[name]
        share = array.peak_w / sum(each.peak_w for each in site.tracked.values())
        charge = commands.charge.get(site.bank.name)
        commands.converters[name] = STOPPED
        if reading.output_v is None or reading.current_a is None or not (bus or charge):
            continue
        output_v = reading.output_v
        most_a = inf
        if bus and site.capacitor:
            room_w = capacitor_room_w(site, bus)
            max_v = site.capacitor.max_voltage_v * _UNDER_CAPACITOR_MAX
            output_v = max(output_v, max_v * _STARTING_SHARE)
        elif charge:
            room_a = _room_a(charge, snapshot.batteries[site.bank.name], snapshot)
            room_w = room_a * output_v
            max_v = charge.voltage_v
            most_a = reading.current_a + (room_a + _BACKSTOP * charge.current_a) * share
        else:
            output_v = site.bank.nominal_v
            room_w = inf
            max_v = output_v * _BUS_RISE
        if tracker := track(array, before.get(name), reading, room_w * share):
            trackers[name] = tracker
            commands.converters[name] = tracking_command(tracker, output_v, max_v, most_a)
    return trackers


def _room_a(charge: ChargeCommand, battery: BatteryReading, snapshot: Snapshot) -> float:
    """With no shunt, all of the PV counts as charge."""
    if battery.current_a is None:
        return charge.current_a - sum(each.current_a or 0.0 for each in snapshot.pv.values())
    return charge.current_a - battery.current_a
