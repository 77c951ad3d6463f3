"""One tick of the rules. The daemon and every replay call this same function."""

from collections.abc import Sequence

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.control.backup.context import BackupContext
from edged.control.backup.dispatch import decide_sources, mended, source_alarms, stopped_by_hand
from edged.control.bank.alarms import CLOCK_IN_DOUBT, battery_alarms
from edged.control.bank.balancer import decide_balance
from edged.control.bank.charge_limits import decide_charge
from edged.control.bank.cutoff import level
from edged.control.bank.equalisation import ended
from edged.control.bank.limit_check import as_measured, chargers_wanted_on, update_limit_check
from edged.control.bank.update import BankStatus, follow
from edged.control.effects import as_shown, ignored_command_alarms, update_ignored_commands
from edged.control.hybrid.bus import decide_bus
from edged.control.hybrid.pool import bus_alarms, update_pool
from edged.control.loads.switching import LoadContext, count_time, decide_load, switched
from edged.control.operators.requests import Answer, Equalise, HoldGenerator, Request, SwitchedByHand, grant, lapse
from edged.control.plan import DEPARTURE_SOC, Plan
from edged.control.solar.arrays import decide_arrays
from edged.control.state import BackupState, BatteryState, BusState, Cutoff, LoadState, State, Trip
from edged.control.types import Commands, Reason, Snapshot
from edged.records import replace
from edged.site.schema import Site

# For this long after a start, equipment is left alone while the first readings arrive.
START_GRACE_S = 15.0
_STARTING = Reason("starting", "Waiting for the first readings.")


class Outcome(Struct, frozen=True, kw_only=True):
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
    battery = site.bank
    stores = {name: follow(each, state, snapshot, settled, dt_s) for name, each in site.batteries.items()}
    informed = all(store.extremes for store in stores.values())
    bus = None
    lowest_v = None
    if site.bus:
        bus = state.bus or BusState()
        reading = BatteryReading()
        if informed:
            bus, reading = update_pool(site, bus, stores, snapshot, dt_s)
        bank = bus.pool
        measured = reading
    else:
        _, bank, reading, _, seen = stores[battery.name]
        measured = snapshot.batteries[battery.name]
        lowest_v = seen.lowest.voltage_v if seen else None
    bank = _adopt_cutoff(site, state, bank, snapshot) if informed else bank

    overrides = lapse(state.overrides, bank, dt_s)
    answers = []
    sources = state.backup if site.sources else BackupState()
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
    if bank.equalisation.left_s and (overrides.observe_left_s or Equalise(0) in requests):
        bank = replace(bank, equalisation=ended(bank.equalisation))
    if plan and not (snapshot.clock_trusted and bank.soc.known and plan.is_fresh(snapshot.utc_s)):
        plan = None
    if bus is None:
        stores[battery.name] = stores[battery.name]._replace(state=bank)

    commands = Commands()
    reasons = dict.fromkeys(site.sources, _STARTING)
    commanding = snapshot.commanding and not overrides.observe_left_s
    for name, store in stores.items():
        _tend(store, commands, reasons)
        if snapshot.commanding and name in commands.charge:
            stores[name] = _check_limit(store, snapshot, commands, reasons, dt_s if commanding else 0.0)
    if bus is None:
        bank = stores[battery.name].state
    local = site.local(snapshot.utc_s)
    # A voltage that comes first must start no run, and a switch that is read last must end none.
    unread = sources.generator.may_be_running and snapshot.generator.running is None
    if site.sources and (settled or (informed and bank.soc.known and not unread)):
        need = BackupContext(
            site=site,
            bank=bank,
            reading=reading,
            lowest_v=lowest_v,
            snapshot=snapshot,
            local=local,
            plan=plan,
            overrides=overrides,
            dt_s=dt_s,
        )
        sources = decide_sources(sources, need, commands, reasons)
    if bus:
        bus = replace(bus, pool=bank)
        reasons["bus"] = _STARTING
        if informed:
            bus, reasons["bus"] = decide_bus(site, bus, stores, snapshot, plan, commands, dt_s)
    trackers = decide_arrays(site, state.trackers, bus, snapshot, commands)
    now = LoadContext(
        battery=battery,
        bank=bank,
        reading=reading,
        snapshot=snapshot,
        local=local,
        plan=plan,
        overrides=overrides,
        sources=sources,
    )
    loads = {}
    for name, load in site.loads.items():
        loads[name] = loads_before.get(name) or LoadState()
        reason = _STARTING
        if informed:
            loads[name] = count_time(load, loads[name], snapshot.loads_on[name], now.local, dt_s)
        if bank.protection.cutoff or settled or (informed and loads[name].on is not None):
            loads[name], commands.loads[name], reason = decide_load(load, loads[name], now)
        reasons[f"load.{name}"] = reason

    banks = {name: store.state for name, store in stores.items()}
    running_s = state.running_s + dt_s
    after = State(
        monotonic_s=snapshot.monotonic_s,
        running_s=running_s,
        batteries=banks,
        loads=loads,
        overrides=overrides,
        restored=state.restored,
        backup=sources,
        bus=bus,
        trackers=trackers,
    )
    if commanding:
        after = replace(
            after,
            ignored_commands=update_ignored_commands(site, state.ignored_commands, after, snapshot, commands, dt_s),
        )
    if site.devices:
        reasons |= as_shown(site, after, snapshot, commands, reasons, commanding=commanding)
    alarms = [] if snapshot.clock_trusted else [("site", CLOCK_IN_DOUBT)]
    alarms += _alarms(site, after, snapshot) if settled else []
    off_plan = plan is not None and abs(plan.soc_at(battery.name, snapshot.utc_s) - bank.soc.cautious) > DEPARTURE_SOC
    return Outcome(
        state=after, commands=commands, reasons=reasons, alarms=alarms, answers=answers, plan=plan, off_plan=off_plan
    )


def _tend(store: BankStatus, commands: Commands, reasons: dict[str, Reason]) -> None:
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
    store: BankStatus, snapshot: Snapshot, commands: Commands, reasons: dict[str, Reason], dt_s: float
) -> BankStatus:
    battery, bank, reading, voltages, _ = store
    command = commands.charge[battery.name]
    subject = f"battery.{battery.name}"
    watch = update_limit_check(battery, bank, command.current_a, reading, voltages, snapshot, dt_s)
    reasons[subject] = as_measured(battery, command, reasons[subject], reading.current_a)
    if (chargers_on := chargers_wanted_on(watch, command.current_a)) is not None:
        commands.charge[battery.name] = replace(command, chargers_on=chargers_on)
    return store if watch is bank.limit_check else store._replace(state=replace(bank, limit_check=watch))


def _alarms(site: Site, state: State, snapshot: Snapshot) -> list[tuple[str, Reason]]:
    alarms = [
        (f"battery.{name}", alarm)
        for name, battery in site.batteries.items()
        for alarm in battery_alarms(battery, state.batteries[name], snapshot.batteries[name])
    ]
    alarms += bus_alarms(site, state.bus, snapshot.bus_v) if state.bus else []
    return (
        alarms
        if state.overrides.observe_left_s
        else alarms + source_alarms(state.backup) + ignored_command_alarms(state.ignored_commands)
    )


def _adopt_cutoff(site: Site, state: State, bank: BatteryState, snapshot: Snapshot) -> BatteryState:
    """With no saved state, take an essential load first seen off near the floor for an earlier run's cutoff."""
    found_off = any(
        load.priority == "essential" and snapshot.loads_on[name] is False
        for name, load in site.loads.items()
        if name not in state.loads or state.loads[name].on is None
    )
    if found_off and not bank.protection.cutoff and not state.restored:
        charge_level = level(bank.soc, bank.protection)
        if charge_level is not None and charge_level < site.bank.reconnect_soc:
            return replace(bank, protection=replace(bank.protection, cutoff=Cutoff(trip=Trip.FOUND_OFF)))
    return bank
