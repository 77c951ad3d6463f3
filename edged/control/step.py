"""One tick of the rules. The daemon and every replay call this same function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from edged.battery.reading import BatteryReading
from edged.control.backup.context import Need
from edged.control.backup.dispatch import decide_sources, mended, source_alarms, stopped_by_hand
from edged.control.bank.alarms import CLOCK_IN_DOUBT, battery_alarms
from edged.control.bank.balancer import decide_balance
from edged.control.bank.charge_limits import decide_charge
from edged.control.bank.cutoff import level
from edged.control.bank.equalisation import ended
from edged.control.bank.limit_check import as_measured, chargers_wanted_on, watch_limit
from edged.control.bank.update import Followed, follow
from edged.control.effects import as_shown, unheeded_alarms, watch_unheeded
from edged.control.hybrid.bus import decide_bus
from edged.control.hybrid.pool import bus_alarms, follow_pool
from edged.control.loads.switching import Situation, count_time, decide_load, switched
from edged.control.operators.requests import Answer, Equalise, HoldGenerator, Request, SwitchedByHand, grant, lapse
from edged.control.plan import DEPARTURE_SOC, Plan
from edged.control.solar.arrays import decide_arrays
from edged.control.state import BatteryState, BusState, Cutoff, LoadState, Sources, State, Trip
from edged.control.types import Commands, Reason, Snapshot
from edged.site.schema import Site

# For this long after a start, equipment is left alone while the first readings arrive.
START_GRACE_S = 15.0
_STARTING = Reason("starting", "Waiting for the first readings.")


@dataclass(frozen=True, slots=True)
class Outcome:
    state: State
    commands: Commands
    reasons: dict[str, Reason]  # keyed "battery.<name>", "balancer.<battery>", "load.<name>", "bus" or a source
    alarms: list[tuple[str, Reason]]  # each with its subject
    answers: list[Answer]  # one for each request
    plan: Plan | None  # if it was fit for use
    off_plan: bool  # reality has left the plan behind


def step(
    site: Site, state: State, snapshot: Snapshot, plan: Plan | None = None, requests: Sequence[Request] = ()
) -> Outcome:
    dt_s = 0.0 if state.monotonic_s is None else snapshot.monotonic_s - state.monotonic_s
    settled = state.running_s + dt_s >= max(START_GRACE_S, 3 * site.tick_s)
    battery, stores = (
        site.bank,
        {name: follow(each, state, snapshot, settled, dt_s) for name, each in site.batteries.items()},
    )
    informed, bus, lowest_v = all(store.seen for store in stores.values()), None, None
    if site.bus:
        bus, reading = state.bus or BusState(), BatteryReading()
        if informed:
            bus, reading = follow_pool(site, bus, stores, snapshot, dt_s)
        bank, measured = bus.pool, reading
    else:
        _, bank, reading, _, seen = stores[battery.name]
        measured, lowest_v = snapshot.batteries[battery.name], seen.lowest.voltage_v if seen else None
    bank = _adopt_cutoff(site, state, bank, snapshot) if informed else bank

    overrides, answers = lapse(state.overrides, bank, dt_s), []
    sources = state.sources if site.sources else Sources()
    loads_before = dict(state.loads)
    for request in requests:
        overrides, answer = grant(site, overrides, bank, measured, request)
        answers.append(answer)
        match request:
            case HoldGenerator(on=True) | SwitchedByHand(load=None, on=True) if answer.accepted:
                sources = mended(sources)
            case SwitchedByHand(load=None, on=False):
                sources = stopped_by_hand(sources)
            case SwitchedByHand(load=str(name)) if answer.accepted:
                loads_before[name] = switched(loads_before.get(name) or LoadState(), request.on)
    if bank.equalisation.left_s and (overrides.observe_s or Equalise(0) in requests):
        bank = replace(bank, equalisation=ended(bank.equalisation))
    if plan and not (snapshot.clock_trusted and bank.soc.known and plan.is_fresh(snapshot.utc_s)):
        plan = None
    if bus is None:
        stores[battery.name] = stores[battery.name]._replace(bank=bank)

    commands, reasons = Commands(), dict.fromkeys(site.sources, _STARTING)
    commanding = snapshot.commanding and not overrides.observe_s
    for name, store in stores.items():
        _tend(store, commands, reasons)
        if snapshot.commanding and name in commands.charge:
            stores[name] = _check_limit(store, snapshot, commands, reasons, dt_s if commanding else 0.0)
    if bus is None:
        bank = stores[battery.name].bank
    local = site.local(snapshot.utc_s)
    # A voltage that comes first must start no run, and a switch that is read last must end none.
    unread = sources.generator.may_be_running and snapshot.generator.running is None
    if site.sources and (settled or (informed and bank.soc.known and not unread)):
        need = Need(site, bank, reading, lowest_v, snapshot, local, plan, overrides, dt_s)
        sources = decide_sources(sources, need, commands, reasons)
    if bus:
        bus, reasons["bus"] = replace(bus, pool=bank), _STARTING
        if informed:
            bus, reasons["bus"] = decide_bus(site, bus, stores, snapshot, plan, commands, dt_s)
    trackers = decide_arrays(site, state.trackers, bus, snapshot, commands)
    now = Situation(battery, bank, reading, snapshot, local, plan, overrides, sources)
    loads = {}
    for name, load in site.loads.items():
        loads[name], reason = loads_before.get(name) or LoadState(), _STARTING
        if informed:
            loads[name] = count_time(load, loads[name], snapshot.loads_on[name], now.local, dt_s)
        if bank.guard.cutoff or settled or (informed and loads[name].on is not None):
            loads[name], commands.loads[name], reason = decide_load(load, loads[name], now)
        reasons[f"load.{name}"] = reason

    banks = {name: store.bank for name, store in stores.items()}
    running_s = state.running_s + dt_s
    after = State(snapshot.monotonic_s, running_s, banks, loads, overrides, state.recalled, sources, bus, trackers)
    if commanding:
        after = replace(after, unheeded=watch_unheeded(site, state.unheeded, after, snapshot, commands, dt_s))
    if site.devices:
        reasons |= as_shown(site, after, snapshot, commands, reasons, commanding=commanding)
    alarms = [] if snapshot.clock_trusted else [("site", CLOCK_IN_DOUBT)]
    alarms += _alarms(site, after, snapshot) if settled else []
    off_plan = plan is not None and abs(plan.soc_at(battery.name, snapshot.utc_s) - bank.soc.low) > DEPARTURE_SOC
    return Outcome(after, commands, reasons, alarms, answers, plan, off_plan)


def _tend(store: Followed, commands: Commands, reasons: dict[str, Reason]) -> None:
    battery, bank, reading, voltages, seen = store
    reasons[f"battery.{battery.name}"] = _STARTING
    if seen:
        commands.charge[battery.name], reasons[f"battery.{battery.name}"] = decide_charge(
            battery, bank, reading, voltages
        )
    if seen and battery.balancer:
        commands.balance[battery.name], reasons[f"balancer.{battery.name}"] = decide_balance(
            battery, bank, seen, voltages
        )


def _check_limit(
    store: Followed, snapshot: Snapshot, commands: Commands, reasons: dict[str, Reason], dt_s: float
) -> Followed:
    battery, bank, reading, voltages, _ = store
    command, subject = commands.charge[battery.name], f"battery.{battery.name}"
    watch = watch_limit(battery, bank, command.current_a, reading, voltages, snapshot, dt_s)
    reasons[subject] = as_measured(battery, command, reasons[subject], reading.current_a)
    if (chargers_on := chargers_wanted_on(watch, command.current_a)) is not None:
        commands.charge[battery.name] = replace(command, chargers_on=chargers_on)
    return store if watch is bank.limit else store._replace(bank=replace(bank, limit=watch))


def _alarms(site: Site, state: State, snapshot: Snapshot) -> list[tuple[str, Reason]]:
    alarms = [
        (f"battery.{name}", alarm)
        for name, battery in site.batteries.items()
        for alarm in battery_alarms(battery, state.batteries[name], snapshot.batteries[name])
    ]
    alarms += bus_alarms(site, state.bus, snapshot.bus_v) if state.bus else []
    return (
        alarms if state.overrides.observe_s else alarms + source_alarms(state.sources) + unheeded_alarms(state.unheeded)
    )


def _adopt_cutoff(site: Site, state: State, bank: BatteryState, snapshot: Snapshot) -> BatteryState:
    """With no saved state, take an essential load first seen off near the floor for an earlier run's cutoff."""
    found_off = any(
        load.priority == "essential" and snapshot.loads_on[name] is False
        for name, load in site.loads.items()
        if name not in state.loads or state.loads[name].on is None
    )
    if found_off and not bank.guard.cutoff and not state.recalled:
        charge_level = level(bank.soc, bank.guard)
        if charge_level is not None and charge_level < site.bank.reconnect_soc:
            return replace(bank, guard=replace(bank.guard, cutoff=Cutoff(Trip.FOUND_OFF)))
    return bank
