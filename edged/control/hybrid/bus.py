"""Deciding each store's current on a bus."""

from collections.abc import Mapping

from edged.battery.smoothing import smoothed
from edged.control.bank.update import BankStatus
from edged.control.hybrid.ports import branch_of, bridge_limit_a, port_command
from edged.control.hybrid.power_split import Branch, equal_split, predictive_split
from edged.control.hybrid.supercapacitor import battery_power_w, planned_power_w
from edged.control.plan import Plan
from edged.control.state import BusState
from edged.control.types import STOPPED, Commands, Reason, Snapshot
from edged.records import replace
from edged.site.bus import Capacitor
from edged.site.schema import Site

_MEAN_OVER_S = 120.0
_OF_SOURCE_LIMIT = 0.95

_REASONS = {
    "predictive": Reason("predictive_split", "The stores share the load by their weights, with idle converters off."),
    "equal": Reason("equal_split", "The stores share the load equally."),
    "planned": Reason("planned_strain", "The battery follows the plan, while the bus is within its limits."),
    "unplanned": Reason("supercap_first", "The battery rests until the supercapacitor is nearly empty or full."),
    "unseen": Reason("bus_unknown", "The battery rests: the bus's voltage cannot be read."),
}


def decide_bus(
    site: Site,
    bus: BusState,
    stores: Mapping[str, BankStatus],
    snapshot: Snapshot,
    plan: Plan | None,
    commands: Commands,
    dt_s: float,
) -> tuple[BusState, Reason]:
    """Add a command for each port. One that does not run is still told to, at no current, in case it comes back."""
    assert site.bus
    heard = {
        name: _within_bridge(site, branch_of(site, store, commands.charge[name]), snapshot)
        for name, store in stores.items()
        if name in commands.charge and None not in (store.reading.current_a, snapshot.ports[name].bus_w)
    }
    live = {name: branch for name, branch in heard.items() if name in bus.live_stores}
    if site.capacitor:
        bus, currents_a, how = _behind_capacitor(site, site.capacitor, bus, live, snapshot, plan)
    else:
        bus, currents_a = _split(site, bus, live, _demand_w(site, snapshot, commands), dt_s)
        how = site.bus.split
    for name, battery in site.batteries.items():
        commands.ports[name] = STOPPED
        if name in heard:
            current_a = currents_a.get(name, 0.0)
            charge = commands.charge[name]
            commands.ports[name] = port_command(site, battery, heard[name], current_a, charge, snapshot)
    return bus, _REASONS[how]


def _within_bridge(site: Site, branch: Branch, snapshot: Snapshot) -> Branch:
    if branch.port.drive != "phase" or not (site.bus and site.bus.bridge_ohm and site.bus.bridge_reference):
        return branch
    if not (reference_v := snapshot.batteries[site.bus.bridge_reference].voltage_v):
        return branch
    most_a = bridge_limit_a(reference_v, site.bus.bridge_ohm)
    return replace(branch, low_a=max(branch.low_a, -most_a), high_a=min(branch.high_a, most_a))


def _demand_w(site: Site, snapshot: Snapshot, commands: Commands) -> float:
    """Return the load less the PV, less what a connected source is to give."""
    given_w = sum(getattr(snapshot, name).power_w or 0.0 for name in site.sources)
    demand_w: float = given_w - sum(port.bus_w or 0.0 for port in snapshot.ports.values())
    for name, command in commands.sources.items():
        most_w = site.sources[name].most_w * _OF_SOURCE_LIMIT * command.connect
        demand_w -= most_w if command.charge else min(max(demand_w, 0.0), most_w)
    return demand_w


def _split(
    site: Site, bus: BusState, live: dict[str, Branch], demand_w: float, dt_s: float
) -> tuple[BusState, dict[str, float]]:
    assert site.bus
    branches = list(live.values())
    mean_w = smoothed(bus.mean_demand_w, demand_w, _MEAN_OVER_S, dt_s)
    if site.bus.split == "equal":
        split_a = equal_split(branches, demand_w)
    else:
        were_on = [index for index, name in enumerate(live) if name in bus.ports_on]
        split_a = predictive_split(branches, demand_w, mean_w, site.bus.loss_weight, were_on)
    currents_a = dict(zip(live, split_a, strict=True))
    return replace(bus, mean_demand_w=mean_w, ports_on=tuple(name for name in live if currents_a[name])), currents_a


def _behind_capacitor(
    site: Site, capacitor: Capacitor, bus: BusState, live: dict[str, Branch], snapshot: Snapshot, plan: Plan | None
) -> tuple[BusState, dict[str, float], str]:
    soc = bus.capacitor_soc
    planned = plan and plan.battery_a and capacitor.name in plan.soc
    if soc is None or not live:
        return replace(bus, battery_spare_w=0.0), {}, "unseen" if soc is None else "unplanned"
    ((name, branch),) = live.items()
    planned_w = planned_power_w(capacitor, soc, branch.rest_v, plan, snapshot.utc_s) if plan and planned else 0.0
    current_a = min(max(battery_power_w(site, capacitor, soc, planned_w) / branch.rest_v, branch.low_a), branch.high_a)
    spare_w = branch.bus_w(current_a) - branch.bus_w(branch.low_a)
    return replace(bus, battery_spare_w=spare_w), {name: current_a}, "planned" if planned else "unplanned"
