"""Running the generator: its minimum times, warm-up and cool-down, and noticing that it gives nothing."""

from edged.battery.reading import confirmed_s
from edged.control.backup.context import BackupContext
from edged.control.backup.generator_demand import wish
from edged.control.operators.requests import spoken
from edged.control.state import BackupFullCharge, GeneratorPhase, GeneratorState
from edged.control.types import Reason, SourceCommand
from edged.records import replace
from edged.site.backup import Generator
from edged.site.schema import Site

_FAILED_AFTER_S = 120.0
# endless cranking would flatten its starter battery
_QUICK_TRIES = 3
_QUICK_PAUSE_S = 120.0
_LONG_PAUSE_S = 3600.0
_LEAST_PAUSE_S = 900.0
_GIVING_SHARE = 0.02  # of its rating
_OVERLOAD_S = 30.0
_OVERLOAD_CLEARS_S = 120.0
_OVERLOAD_CLEARS_BELOW = 0.8

GENERATOR_FAILED = Reason(
    "generator_failed", "The generator was told to run and gives no power. Check its fuel, starter battery and breaker."
)


def has_failed(state: GeneratorState) -> bool:
    return state.failed_starts > 0 or state.no_output_s >= _FAILED_AFTER_S


def can_unload(site: Site, generator: Generator) -> bool:
    return generator.transfer_switch is not None or not site.devices


def decide_generator(
    generator: Generator, before: GeneratorState, finish: BackupFullCharge, need: BackupContext, *, grid_will_do: bool
) -> tuple[GeneratorState, SourceCommand, Reason]:
    state = _watch(generator, _as_found(before, need), need)
    wanted = wish(generator, state, finish, need, grid_will_do=grid_will_do)
    on = wanted.on
    reason = Reason(wanted.code, wanted.text)
    turning = state.on
    if not wanted.firm and turning and not on and (left_s := generator.min_run_minutes * 60 - state.run_s) > 0:
        on, reason = True, Reason("min_run_time", f"Stays on for its minimum run, {spoken(left_s)} more.")
    elif not wanted.firm and on and not turning and not state.failed_starts:  # a failure has its own pause
        rested_s = state.in_phase_s if state.phase is GeneratorPhase.OFF else 0.0
        if (left_s := generator.min_rest_minutes * 60 - rested_s) > 0:
            on = False
            reason = Reason("min_rest_time", f"Stays off for its minimum rest, {spoken(left_s)} more.")

    engine = _next(generator, state, on, cools=can_unload(need.site, generator) and not has_failed(state))
    if engine is not state.phase:
        state = replace(
            state, phase=engine, in_phase_s=0.0, run_s=state.run_s * (state.phase is not GeneratorPhase.OFF)
        )
    if (
        wanted.on
        and (by_hold := wanted.code == "held_on" and (state.only_operator_wants or not turning))
        != state.only_operator_wants
    ):
        state = replace(state, only_operator_wants=by_hold)
    if engine is GeneratorPhase.WARMING:
        reason = Reason("warming_up", f"Warming up. {reason.text}")
    elif engine is GeneratorPhase.COOLING:
        reason = Reason("cooling_down", f"Cooling down. {reason.text}")
    return (
        state,
        SourceCommand(
            run=engine is not GeneratorPhase.OFF,
            connect=engine is GeneratorPhase.RUNNING,
            charge=engine is GeneratorPhase.RUNNING,
        ),
        reason,
    )


def _as_found(state: GeneratorState, need: BackupContext) -> GeneratorState:
    """After a restart, a run that was never broken goes on, with a new warm-up."""
    if not state.may_be_running:
        return state
    seen = need.snapshot.generator
    if seen.running and not seen.stopping:
        return replace(
            state, may_be_running=False, phase=GeneratorPhase.WARMING, in_phase_s=0.0, forced_rest_left_s=0.0
        )
    return replace(state, may_be_running=False)


def _next(generator: Generator, state: GeneratorState, on: bool, *, cools: bool) -> GeneratorPhase:
    engine = state.phase
    if on and engine is GeneratorPhase.OFF:
        return GeneratorPhase.WARMING if generator.warm_up_s else GeneratorPhase.RUNNING
    if on:
        return (
            engine
            if engine is GeneratorPhase.WARMING and state.in_phase_s < generator.warm_up_s
            else GeneratorPhase.RUNNING
        )
    if engine is GeneratorPhase.RUNNING and cools and generator.cool_down_s:
        return GeneratorPhase.COOLING
    return (
        engine if engine is GeneratorPhase.COOLING and state.in_phase_s < generator.cool_down_s else GeneratorPhase.OFF
    )


def _watch(generator: Generator, before: GeneratorState, need: BackupContext) -> GeneratorState:
    dt_s = need.dt_s
    failures = before.failed_starts
    idle_s = 0.0
    run_s = before.run_s + dt_s * (before.phase is not GeneratorPhase.OFF)
    pause_s = max(before.lockout_left_s - dt_s, 0.0)
    if before.phase is GeneratorPhase.RUNNING:
        giving, reported = _is_giving(generator, need)
        idle_s = 0.0 if giving else before.no_output_s + dt_s * (giving is False)
        failures *= not giving
        # Where only the battery says so, the loads may just be too heavy, and stopping would make that worse.
        if idle_s >= _FAILED_AFTER_S and reported:
            failures, pause_s = failures + 1, _QUICK_PAUSE_S if failures + 1 < _QUICK_TRIES else _LONG_PAUSE_S
        elif run_s >= generator.max_run_hours * 3600:
            pause_s = max(generator.min_rest_minutes * 60, _LEAST_PAUSE_S)

    overloaded = before.overloaded
    overload_s = 0.0
    if generator.overload_w and (demand_w := _demand_w(generator, before, need)) is not None:
        over = demand_w > generator.overload_w * (_OVERLOAD_CLEARS_BELOW if overloaded else 1.0)
        overload_s = before.overload_changing_s + dt_s if over != overloaded else 0.0
        if overload_s >= (_OVERLOAD_CLEARS_S if overloaded else _OVERLOAD_S):
            overloaded = over
            overload_s = 0.0
    else:
        overloaded = False
    low_voltage_s = confirmed_s(before.low_voltage_s, need.reading, dt_s) if need.voltage_is_low else 0.0
    return GeneratorState(
        phase=before.phase,
        in_phase_s=before.in_phase_s + dt_s,
        run_s=run_s,
        lockout_left_s=pause_s,
        no_output_s=idle_s,
        failed_starts=failures,
        low_voltage_s=low_voltage_s,
        overloaded=overloaded,
        overload_changing_s=overload_s,
        only_operator_wants=before.only_operator_wants,
        forced_rest_left_s=max(before.forced_rest_left_s - dt_s, 0.0),
    )


def _is_giving(generator: Generator, need: BackupContext) -> tuple[bool | None, bool]:
    """Return whether it gives power, or None while none is asked of it; and whether its own devices say so."""
    seen = need.snapshot.generator
    reading = need.reading
    if seen.running is False:
        return False, True
    least_w = _GIVING_SHARE * generator.rated_w
    giving = (seen.power_w or 0.0) > least_w
    if reading.current_a is None or reading.voltage_v is None:
        if seen.power_w is None:
            return None, False
    # A GX reads 0 for an input that is not set up as a generator, so the battery may overrule a meter.
    elif seen.power_w is None or need.snapshot.pv_current_a is not None:
        giving |= need.supplied_a * reading.voltage_v - (need.snapshot.grid.power_w or 0.0) > least_w
    return giving or (False if need.takes_more else None), seen.power_w is not None


def _demand_w(generator: Generator, state: GeneratorState, need: BackupContext) -> float | None:
    """Return what the battery would have to give alone. With no meter, a bank that takes more shows a full load."""
    reading = need.reading
    given_w = need.snapshot.generator.power_w
    if reading.voltage_v is None or reading.current_a is None:
        return None
    if given_w is None:
        given_w = generator.rated_w * (state.phase is GeneratorPhase.RUNNING and need.takes_more)
    return given_w + (need.snapshot.grid.power_w or 0.0) - reading.voltage_v * reading.current_a
