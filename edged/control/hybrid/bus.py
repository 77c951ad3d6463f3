"""Deciding each store's current on a bus, and how much sun the bus can take."""

from math import inf

from msgspec import Struct

from edged.arithmetic import clamp, smoothed
from edged.control.bank.update import Observed
from edged.control.commands import STOPPED, Commands
from edged.control.hybrid.ports import branch_of, bridge_limit_a, port_command
from edged.control.hybrid.power_split import Branch, equal_split, predictive_split
from edged.control.hybrid.stores import Store, stores_of
from edged.control.hybrid.supercapacitor import battery_power_w, planned_power_w, room_in_capacitor
from edged.control.outcome import Decisions
from edged.control.plan import Plan
from edged.control.reasons import STARTING, Reason
from edged.control.snapshot import Snapshot
from edged.control.solar.arrays import ArrayOutput, Room, decide_arrays
from edged.control.state import BusState, State
from edged.control.tick_context import BankSummary, TickContext
from edged.records import replace
from edged.site.bus import Capacitor
from edged.site.schema import Site

_MEAN_OVER_S = 120.0
_OF_SOURCE_LIMIT = 0.95  # leaves a source room to hold the bus
_BUS_RISE = 1.02  # over its set voltage, when no store takes the sun

_PREDICTIVE = Reason("predictive_split", "The stores share the load by their weights, with idle converters off.")
_EQUAL = Reason("equal_split", "The stores share the load equally.")
_PLANNED = Reason("planned_strain", "The battery follows the plan, while the bus is within its limits.")
_UNPLANNED = Reason("supercap_first", "The battery rests until the supercapacitor is nearly empty or full.")
_UNREAD = Reason("bus_unknown", "The battery rests: the bus's voltage cannot be read.")


class _Split(Struct, frozen=True, kw_only=True):
    bus: BusState
    currents_a: dict[str, float]
    reason: Reason


def decide_bus(
    tick: TickContext,
    state: State,
    summary: BankSummary,
    batteries: dict[str, Observed],
    plan: Plan | None,
    decisions: Decisions,
) -> State:
    assert state.bus
    decisions.reasons["bus"] = STARTING
    if summary.informed:
        state = replace(state, bus=_decide_ports(tick, state.bus, stores_of(state, batteries), plan, decisions))
    return decide_arrays(tick, state, _room_on_bus, decisions)


def _decide_ports(
    tick: TickContext, bus: BusState, stores: dict[str, Store], plan: Plan | None, decisions: Decisions
) -> BusState:
    """A port that does not run is still told to, at no current, in case it comes back."""
    site = tick.site
    snapshot = tick.snapshot
    commands = decisions.commands
    heard = {}
    for name, store in stores.items():
        if store.reading.current_a is not None and snapshot.ports[name].bus_w is not None:
            heard[name] = _within_bridge(site, branch_of(site, store, commands.charge[name]), snapshot)
    live = {name: branch for name, branch in heard.items() if name in bus.live_stores}
    if site.capacitor:
        split = _behind_capacitor(site, site.capacitor, bus, live, snapshot.utc_s, plan)
    else:
        split = _among_stores(site, bus, live, _demand_w(site, snapshot, commands), tick.dt_s)
    for name, battery in site.batteries.items():
        commands.ports[name] = STOPPED
        if name in heard:
            current_a = split.currents_a.get(name, 0.0)
            commands.ports[name] = port_command(site, battery, heard[name], current_a, commands.charge[name], snapshot)
    decisions.reasons["bus"] = split.reason
    return split.bus


def _within_bridge(site: Site, branch: Branch, snapshot: Snapshot) -> Branch:
    if branch.port.drive != "phase" or not (site.bus and site.bus.bridge_ohm and site.bus.bridge_reference):
        return branch
    reference_v = snapshot.batteries[site.bus.bridge_reference].voltage_v
    if not reference_v:
        return branch
    most_a = bridge_limit_a(reference_v, site.bus.bridge_ohm)
    return replace(branch, low_a=max(branch.low_a, -most_a), high_a=min(branch.high_a, most_a))


def _demand_w(site: Site, snapshot: Snapshot, commands: Commands) -> float:
    """Return the load less the PV, less what a connected source is to give."""
    given_w = sum(snapshot.source(name).power_w or 0.0 for name in site.sources)
    demand_w = given_w - sum(port.bus_w or 0.0 for port in snapshot.ports.values())
    for name, command in commands.sources.items():
        if command.connect:
            most_w = site.sources[name].most_w * _OF_SOURCE_LIMIT
            demand_w -= most_w if command.charge else clamp(demand_w, 0.0, most_w)
    return demand_w


def _among_stores(site: Site, bus: BusState, live: dict[str, Branch], demand_w: float, dt_s: float) -> _Split:
    assert site.bus
    branches = list(live.values())
    mean_w = smoothed(bus.mean_demand_w, demand_w, _MEAN_OVER_S, dt_s)
    if site.bus.split == "equal":
        split_a = equal_split(branches, demand_w)
        reason = _EQUAL
    else:
        were_on = [index for index, name in enumerate(live) if name in bus.ports_on]
        split_a = predictive_split(branches, demand_w, mean_w, site.bus.loss_weight, were_on)
        reason = _PREDICTIVE
    currents_a = dict(zip(live, split_a, strict=True))
    ports_on = tuple(name for name in live if currents_a[name])
    return _Split(bus=replace(bus, mean_demand_w=mean_w, ports_on=ports_on), currents_a=currents_a, reason=reason)


def _behind_capacitor(
    site: Site, capacitor: Capacitor, bus: BusState, live: dict[str, Branch], utc_s: float, plan: Plan | None
) -> _Split:
    soc = bus.capacitor_soc
    if soc is None or not live:
        reason = _UNREAD if soc is None else _UNPLANNED
        return _Split(bus=replace(bus, battery_spare_w=0.0), currents_a={}, reason=reason)
    ((name, branch),) = live.items()
    planned_w = 0.0
    reason = _UNPLANNED
    if plan and plan.battery_a and capacitor.name in plan.soc:
        planned_w = planned_power_w(capacitor, soc, branch.rest_v, plan, utc_s)
        reason = _PLANNED
    current_a = clamp(battery_power_w(site, capacitor, soc, planned_w) / branch.rest_v, branch.low_a, branch.high_a)
    spare_w = branch.bus_w(current_a) - branch.bus_w(branch.low_a)
    return _Split(bus=replace(bus, battery_spare_w=spare_w), currents_a={name: current_a}, reason=reason)


def _room_on_bus(tick: TickContext, state: State, _commands: Commands, output: ArrayOutput) -> Room | None:
    assert state.bus
    site = tick.site
    if site.capacitor:
        return room_in_capacitor(site, site.capacitor, state.bus, output)
    return Room(power_w=inf, output_v=site.bank.nominal_v, max_v=site.bank.nominal_v * _BUS_RISE)
