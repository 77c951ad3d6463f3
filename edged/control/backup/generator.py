"""Running the generator: what is wanted of it, within its minimum times."""

from edged.control.backup.capabilities import can_unload
from edged.control.backup.context import BackupContext
from edged.control.backup.generator_demand import RunDemand, run_demand
from edged.control.backup.generator_monitor import has_failed, monitor_generator
from edged.control.backup.generator_warm_up import as_found, next_phase
from edged.control.commands import SourceCommand
from edged.control.reasons import Reason, spoken
from edged.control.state import BackupFullCharge, GeneratorPhase, GeneratorState
from edged.records import replace
from edged.site.backup import Generator

_STOPPED = SourceCommand(run=False, connect=False, charge=False)
_UNLOADED = SourceCommand(run=True, connect=False, charge=False)
_LOADED = SourceCommand(run=True, connect=True, charge=True)
_COMMANDS = {
    GeneratorPhase.OFF: _STOPPED,
    GeneratorPhase.WARMING: _UNLOADED,
    GeneratorPhase.RUNNING: _LOADED,
    GeneratorPhase.COOLING: _UNLOADED,
}


def decide_generator(
    generator: Generator,
    before: GeneratorState,
    full_charge: BackupFullCharge,
    now: BackupContext,
    *,
    grid_will_do: bool,
) -> tuple[GeneratorState, SourceCommand, Reason]:
    state = monitor_generator(generator, as_found(before, now.snapshot.generator), now)
    demand = run_demand(generator, state, full_charge, now, grid_will_do=grid_will_do)
    if demand.on:
        only_operator_wants = demand.reason.code == "held_on" and (state.only_operator_wants or not state.on)
        state = replace(state, only_operator_wants=only_operator_wants)
    if not demand.firm and demand.on != state.on:
        demand = _minimum_time(generator, state) or demand

    can_cool = can_unload(now.site, generator) and not has_failed(state)
    phase = next_phase(generator, state, demand.on, can_cool=can_cool)
    if phase is not state.phase:
        run_s = 0.0 if state.phase is GeneratorPhase.OFF else state.run_s
        state = replace(state, phase=phase, in_phase_s=0.0, run_s=run_s)
    command = _COMMANDS[phase]
    reason = demand.reason
    if command is _UNLOADED:
        doing = "Warming up" if state.on else "Cooling down"
        reason = Reason(phase.value, f"{doing}. {reason.text}")
    return state, command, reason


def _minimum_time(generator: Generator, state: GeneratorState) -> RunDemand | None:
    if state.on:
        left_s = generator.min_run_minutes * 60 - state.run_s
        reason = Reason("min_run_time", f"Stays on for its minimum run, {spoken(left_s)} more.")
    elif state.failed_starts:
        return None  # a failure has its own lockout
    else:
        rested_s = state.in_phase_s if state.phase is GeneratorPhase.OFF else 0.0
        left_s = generator.min_rest_minutes * 60 - rested_s
        reason = Reason("min_rest_time", f"Stays off for its minimum rest, {spoken(left_s)} more.")
    return RunDemand(on=state.on, reason=reason) if left_s > 0 else None
