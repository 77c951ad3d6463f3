"""Driving the arrays that have a tracker, within what their battery or bus can take."""

from collections.abc import Callable
from math import inf

from msgspec import Struct

from edged.control.commands import STOPPED, Commands
from edged.control.outcome import Decisions
from edged.control.solar.mppt import track, tracking_command
from edged.control.state import State
from edged.control.tick_context import TickContext
from edged.records import replace

_BACKSTOP = 0.05  # the converter's own current limit is this far over the tracker's


class ArrayOutput(Struct, frozen=True, kw_only=True):
    voltage_v: float
    current_a: float
    share: float  # of all the tracked arrays' rating


class Room(Struct, frozen=True, kw_only=True):
    """What one array's converter may give."""

    power_w: float  # more than it does now; negative if it gives too much
    output_v: float
    max_v: float
    most_a: float = inf


RoomFinder = Callable[[TickContext, State, Commands, ArrayOutput], Room | None]


def decide_arrays(tick: TickContext, state: State, find_room: RoomFinder, decisions: Decisions) -> State:
    arrays = tick.site.tracked
    if not arrays and not state.trackers:
        return state
    peak_w = sum(array.peak_w for array in arrays.values())
    converters = decisions.commands.converters
    trackers = {}
    for name, array in arrays.items():
        converters[name] = STOPPED
        reading = tick.snapshot.pv[name]
        if reading.output_v is None or reading.current_a is None:
            continue
        output = ArrayOutput(voltage_v=reading.output_v, current_a=reading.current_a, share=array.peak_w / peak_w)
        room = find_room(tick, state, decisions.commands, output)
        if room and (tracker := track(array, state.trackers.get(name), reading, room.power_w)):
            trackers[name] = tracker
            converters[name] = tracking_command(tracker, room.output_v, room.max_v, room.most_a)
    return replace(state, trackers=trackers)


def room_in_bank(tick: TickContext, _state: State, commands: Commands, output: ArrayOutput) -> Room | None:
    name = tick.site.bank.name
    charge = commands.charge.get(name)
    if charge is None:
        return None
    charging_a = tick.snapshot.batteries[name].current_a
    if charging_a is None:  # with no shunt, all of the PV counts as charge
        charging_a = sum(each.current_a or 0.0 for each in tick.snapshot.pv.values())
    room_a = charge.current_a - charging_a
    return Room(
        power_w=room_a * output.voltage_v * output.share,
        output_v=output.voltage_v,
        max_v=charge.voltage_v,
        most_a=output.current_a + (room_a + _BACKSTOP * charge.current_a) * output.share,
    )
