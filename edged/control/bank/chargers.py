"""Deciding each battery's chargers and balancer."""

from edged.control.bank.balancer import decide_balance
from edged.control.bank.charge_limits import decide_charge
from edged.control.bank.limit_check import as_measured, chargers_wanted_on, update_limit_check
from edged.control.bank.update import Observed
from edged.control.outcome import Decisions
from edged.control.reasons import STARTING
from edged.control.state import State
from edged.control.tick_context import TickContext
from edged.records import replace


def decide_chargers(tick: TickContext, state: State, batteries: dict[str, Observed], decisions: Decisions) -> State:
    commands = decisions.commands
    reasons = decisions.reasons
    for name, observed in batteries.items():
        if observed.extremes is None:
            reasons[f"battery.{name}"] = STARTING
            continue
        battery = observed.battery
        bank = state.batteries[name]
        command, reason = decide_charge(battery, bank, observed.reading, observed.voltages)
        if tick.snapshot.commanding:
            dt_s = 0.0 if state.overrides.observe_left_s else tick.dt_s
            check = update_limit_check(observed, bank, command.current_a, tick.snapshot, dt_s)
            state = replace(state, batteries=state.batteries | {name: replace(bank, limit_check=check)})
            command = replace(command, chargers_on=chargers_wanted_on(check, command.current_a))
            reason = as_measured(battery, command, reason, observed.reading.current_a)
        commands.charge[name] = command
        reasons[f"battery.{name}"] = reason
        if battery.balancer:
            balance, reason = decide_balance(battery, bank, observed.extremes, observed.voltages)
            commands.balance[name] = balance
            reasons[f"balancer.{name}"] = reason
    return state
