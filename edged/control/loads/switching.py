"""Which loads run. The first with an opinion decides: protection, the operator, the reserve, then the schedule.

The reserve is the charge kept for essential loads, and the schedule is the plan or else the default rules.
"""

from functools import lru_cache

from edged.control.bank.cutoff_reason import explain_cutoff
from edged.control.bank.full_charge import gives_way
from edged.control.bank.protective_soc import cutoff_rest_voltage_v
from edged.control.commands import SwitchCommand
from edged.control.loads.context import LoadContext, Opinion, run, stay_off
from edged.control.loads.schedule import scheduled
from edged.control.loads.timers import count_time, switched
from edged.control.outcome import Decisions
from edged.control.plan import Plan
from edged.control.reasons import STARTING, Reason, on_or_off, spoken
from edged.control.state import BatteryState, LoadState, State
from edged.control.tick_context import BankSummary, TickContext
from edged.records import replace
from edged.site.battery import Battery
from edged.site.schema import Load
from edged.site.window import DAY_S

_NEW_LOAD = LoadState()


def decide_loads(
    tick: TickContext, state: State, summary: BankSummary, plan: Plan | None, decisions: Decisions
) -> State:
    bank = state.bank
    now = LoadContext(
        battery=tick.site.bank,
        bank=bank,
        reading=summary.reading,
        snapshot=tick.snapshot,
        local=tick.local,
        plan=plan,
        overrides=state.overrides,
        backup=state.backup,
    )
    loads = {}
    for name, load in tick.site.loads.items():
        load_state = state.loads.get(name, _NEW_LOAD)
        reason = STARTING
        if summary.informed:
            load_state = count_time(load, load_state, tick.snapshot.loads_on[name], tick.local, tick.dt_s)
        # Just after a start, only a cutoff moves a switch that has not been read.
        switch_read = summary.informed and load_state.on is not None
        if tick.settled or switch_read or bank.protection.cutoff:
            command, reason = _decide_load(load, load_state, now)
            load_state = switched(load_state, command.on)
            decisions.commands.loads[name] = command
        loads[name] = load_state
        decisions.reasons[f"load.{name}"] = reason
    return replace(state, loads=loads)


def _decide_load(load: Load, state: LoadState, now: LoadContext) -> tuple[SwitchCommand, Reason]:
    if reason := _protection(load, now):
        return SwitchCommand(on=False, protective=True), reason
    opinion = _operator(load, now) or _reserve(load, now) or scheduled(load, state, now)
    if state.on is not None and opinion.on != state.on:
        opinion = _minimum_time(load, state.on, state.since_switch_s) or opinion
    # Bringing the house back is never held up by a write budget.
    return SwitchCommand(on=opinion.on, protective=opinion.on and load.priority == "essential"), opinion.reason


def _protection(load: Load, now: LoadContext) -> Reason | None:
    protection = now.bank.protection
    essential = load.priority == "essential"
    if protection.cutoff and not (essential and now.backup.carrying.loads_carried):
        return explain_cutoff(now.battery, protection.cutoff, protection, now.bank.soc)
    if protection.unreadable_s > (now.battery.blind_minutes * 60 if essential else 0):
        text = f"Off: nothing has been heard of the battery for {spoken(protection.unreadable_s)}."
        return Reason("battery_unknown", text)
    if protection.overload_shed_left_s and not essential:
        text = f"Off for {spoken(protection.overload_shed_left_s)}: the loads drew more than"
        if now.battery.pooled:
            return Reason("bus_overload", f"{text} the stores can give.")
        return Reason("bms_overload", f"{text} the BMS allows.")
    return None


def _operator(load: Load, now: LoadContext) -> Opinion | None:
    if hold := now.overrides.load_holds.get(load.name):
        side = on_or_off(hold.on)
        reason = Reason(f"held_{side}", f"Held {side} by an operator for {spoken(hold.left_s)} more.")
        return Opinion(on=hold.on, reason=reason)
    if now.overrides.full_charge_left_s and load.priority != "essential":
        return stay_off("full_charge", "Off: an operator asked for a full charge.")
    return None


def _reserve(load: Load, now: LoadContext) -> Opinion | None:
    """Keep the charge just above the floor for essential loads. A plan may shed sooner, never later."""
    battery = now.battery
    bank = now.bank
    if load.priority == "essential":
        return _essential(battery, bank)
    # Fuel is spent on a load that is owed its hours, but not on an optional one.
    worth_carrying = load.priority == "deferrable" or not now.backup.generator.on
    carried = worth_carrying and now.backup.carrying.loads_carried
    if bank.protection.shedding and not carried:
        return stay_off("shed", f"Off: the charge below {battery.shed_soc:.0%} is kept for essential loads.")
    if gives_way(battery, load.priority, bank.since_full_s):
        days = bank.since_full_s / DAY_S
        return stay_off("full_charge_due", f"Off until the battery is full, which it last was {days:.0f} days ago.")
    return None


def _essential(battery: Battery, bank: BatteryState) -> Opinion:
    if bank.protection.cutoff:
        return run("carried", "On: the battery is at its floor, but the generator or grid carries it.")
    if bank.protection.unreadable_s:
        left = spoken(battery.blind_minutes * 60 - bank.protection.unreadable_s)
        return run("essential_blind", f"On for {left} more at most: the battery cannot be read.")
    if not bank.soc.known:
        return run("essential", f"On: the battery is above {cutoff_rest_voltage_v(battery):.1f} V at rest.")
    return _above_floor(battery.noun, battery.cutoff_soc)


@lru_cache(maxsize=1)  # nearly every tick says this
def _above_floor(noun: str, floor_soc: float) -> Opinion:
    return run("essential", f"On: {noun} is above its {floor_soc:.0%} floor.")


def _minimum_time(load: Load, on: bool, since_switch_s: float) -> Opinion | None:
    left_s = 60 * (load.min_on_minutes if on else load.min_off_minutes) - since_switch_s
    if left_s <= 0:
        return None
    side = on_or_off(on)
    return Opinion(
        on=on, reason=Reason(f"min_{side}_time", f"Stays {side} for its minimum time, {spoken(left_s)} more.")
    )
