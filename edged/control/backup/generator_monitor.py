"""Watching the generator: its timers, a start that gives no power, and loads too heavy for the battery alone."""

from edged.arithmetic import counted_down
from edged.battery.reading import confirmed_s
from edged.control.backup.context import BackupContext
from edged.control.state import GeneratorPhase, GeneratorState
from edged.records import replace
from edged.site.backup import Generator

_FAILED_AFTER_S = 120.0  # an inverter-charger needs time to accept a generator
# Endless cranking would flatten its starter battery.
_QUICK_TRIES = 3
_QUICK_LOCKOUT_S = 120.0
_LONG_LOCKOUT_S = 3600.0
_LEAST_LOCKOUT_AFTER_LONG_RUN_S = 900.0
_GIVING_SHARE = 0.02  # of its rating; less may be a meter's offset
_OVERLOAD_STARTS_S = 30.0
_OVERLOAD_CLEARS_S = 120.0
_OVERLOAD_CLEARS_BELOW = 0.8


def has_failed(state: GeneratorState) -> bool:
    return state.failed_starts > 0 or state.no_output_s >= _FAILED_AFTER_S


def monitor_generator(generator: Generator, before: GeneratorState, now: BackupContext) -> GeneratorState:
    dt_s = now.dt_s
    state = replace(
        before,
        in_phase_s=before.in_phase_s + dt_s,
        run_s=before.run_s if before.phase is GeneratorPhase.OFF else before.run_s + dt_s,
        lockout_left_s=counted_down(before.lockout_left_s, dt_s),
        forced_rest_left_s=counted_down(before.forced_rest_left_s, dt_s),
        low_voltage_s=confirmed_s(before.low_voltage_s, now.reading, dt_s) if now.voltage_is_low else 0.0,
    )
    if state.phase is GeneratorPhase.RUNNING:
        state = _while_running(generator, state, now)
    elif state.no_output_s:
        state = replace(state, no_output_s=0.0)
    return _with_overload(generator, state, now)


def _while_running(generator: Generator, state: GeneratorState, now: BackupContext) -> GeneratorState:
    gives_power = _gives_power(generator, now)
    if gives_power:
        state = replace(state, no_output_s=0.0, failed_starts=0)
    elif gives_power is False:
        state = replace(state, no_output_s=state.no_output_s + now.dt_s)
    if state.no_output_s >= _FAILED_AFTER_S and _is_reported(now):
        failed_starts = state.failed_starts + 1
        lockout_s = _QUICK_LOCKOUT_S if failed_starts < _QUICK_TRIES else _LONG_LOCKOUT_S
        return replace(state, failed_starts=failed_starts, lockout_left_s=lockout_s)
    if state.run_s >= generator.max_run_hours * 3600:
        return replace(state, lockout_left_s=max(generator.min_rest_minutes * 60, _LEAST_LOCKOUT_AFTER_LONG_RUN_S))
    return state


def _is_reported(now: BackupContext) -> bool:
    """Where only the battery shows no output, the loads may just be too heavy, and stopping would make that worse."""
    seen = now.snapshot.generator
    return seen.running is False or seen.power_w is not None


def _gives_power(generator: Generator, now: BackupContext) -> bool | None:
    """Return None while none is asked of it, or nothing can tell."""
    seen = now.snapshot.generator
    reading = now.reading
    if seen.running is False:
        return False
    least_w = _GIVING_SHARE * generator.rated_w
    if (seen.power_w or 0.0) > least_w:
        return True
    if reading.current_a is None or reading.voltage_v is None:
        if seen.power_w is None:
            return None
    elif seen.power_w is None or now.snapshot.pv_current_a is not None:
        # A GX reads 0 for an input that is not set up as a generator, so the battery may overrule a meter.
        unexplained_w = now.supplied_a * reading.voltage_v - (now.snapshot.grid.power_w or 0.0)
        if unexplained_w > least_w:
            return True
    return False if now.takes_more else None


def _with_overload(generator: Generator, state: GeneratorState, now: BackupContext) -> GeneratorState:
    demand_w = _demand_w(generator, state, now) if generator.overload_w else None
    if demand_w is None or not generator.overload_w:
        return replace(state, overloaded=False, overload_changing_s=0.0)
    if state.overloaded:
        changing = demand_w <= generator.overload_w * _OVERLOAD_CLEARS_BELOW
        confirm_s = _OVERLOAD_CLEARS_S
    else:
        changing = demand_w > generator.overload_w
        confirm_s = _OVERLOAD_STARTS_S
    changing_s = state.overload_changing_s + now.dt_s if changing else 0.0
    if changing_s >= confirm_s:
        return replace(state, overloaded=not state.overloaded, overload_changing_s=0.0)
    return replace(state, overload_changing_s=changing_s)


def _demand_w(generator: Generator, state: GeneratorState, now: BackupContext) -> float | None:
    """Return what the battery would have to give alone. With no meter, a bank that takes more shows a full load."""
    reading = now.reading
    if reading.voltage_v is None or reading.current_a is None:
        return None
    given_w = now.snapshot.generator.power_w
    if given_w is None:
        fully_loaded = state.phase is GeneratorPhase.RUNNING and now.takes_more
        given_w = generator.rated_w if fully_loaded else 0.0
    return given_w + (now.snapshot.grid.power_w or 0.0) - reading.voltage_v * reading.current_a
