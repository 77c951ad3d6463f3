"""Running the generator: its minimum times, warm-up and cool-down, and noticing that it gives nothing."""

from dataclasses import replace

from edged.battery.reading import confirmed_s
from edged.control.backup.context import Need
from edged.control.backup.generator_demand import wish
from edged.control.operators.requests import spoken
from edged.control.state import Engine, Finish, GeneratorState
from edged.control.types import Reason, SourceCommand
from edged.site.backup import Generator
from edged.site.schema import Site

_FAILED_AFTER_S = 120.0
_QUICK_TRIES, _QUICK_PAUSE_S, _LONG_PAUSE_S = 3, 120.0, 3600.0  # endless cranking would flatten its starter battery
_LEAST_PAUSE_S = 900.0
_GIVING_SHARE = 0.02  # of its rating
_OVERLOAD_S, _OVERLOAD_CLEARS_S, _OVERLOAD_CLEARS_BELOW = 30.0, 120.0, 0.8

GENERATOR_FAILED = Reason(
    "generator_failed", "The generator was told to run and gives no power. Check its fuel, starter battery and breaker."
)


def has_failed(state: GeneratorState) -> bool:
    return state.failures > 0 or state.idle_s >= _FAILED_AFTER_S


def can_unload(site: Site, generator: Generator) -> bool:
    return generator.transfer_switch is not None or not site.devices


def decide_generator(
    generator: Generator, before: GeneratorState, finish: Finish, need: Need, *, grid_will_do: bool
) -> tuple[GeneratorState, SourceCommand, Reason]:
    state = _watch(generator, _as_found(before, need), need)
    wanted = wish(generator, state, finish, need, grid_will_do=grid_will_do)
    on, reason, turning = wanted.on, Reason(wanted.code, wanted.text), state.on
    if not wanted.firm and turning and not on and (left_s := generator.min_run_minutes * 60 - state.run_s) > 0:
        on, reason = True, Reason("min_run_time", f"Stays on for its minimum run, {spoken(left_s)} more.")
    elif not wanted.firm and on and not turning and not state.failures:  # a failure has its own pause
        rested_s = state.engine_s if state.engine is Engine.OFF else 0.0
        if (left_s := generator.min_rest_minutes * 60 - rested_s) > 0:
            on, reason = False, Reason("min_rest_time", f"Stays off for its minimum rest, {spoken(left_s)} more.")

    engine = _next(generator, state, on, cools=can_unload(need.site, generator) and not has_failed(state))
    if engine is not state.engine:
        state = replace(state, engine=engine, engine_s=0.0, run_s=state.run_s * (state.engine is not Engine.OFF))
    if wanted.on and (by_hold := wanted.code == "held_on" and (state.by_hold or not turning)) != state.by_hold:
        state = replace(state, by_hold=by_hold)
    if engine is Engine.WARMING:
        reason = Reason("warming_up", f"Warming up. {reason.text}")
    elif engine is Engine.COOLING:
        reason = Reason("cooling_down", f"Cooling down. {reason.text}")
    return state, SourceCommand(engine is not Engine.OFF, engine is Engine.RUNNING, engine is Engine.RUNNING), reason


def _as_found(state: GeneratorState, need: Need) -> GeneratorState:
    """After a restart, a run that was never broken goes on, with a new warm-up."""
    if not state.may_be_running:
        return state
    seen = need.snapshot.generator
    if seen.running and not seen.stopping:
        return replace(state, may_be_running=False, engine=Engine.WARMING, engine_s=0.0, forced_rest_s=0.0)
    return replace(state, may_be_running=False)


def _next(generator: Generator, state: GeneratorState, on: bool, *, cools: bool) -> Engine:
    engine = state.engine
    if on and engine is Engine.OFF:
        return Engine.WARMING if generator.warm_up_s else Engine.RUNNING
    if on:
        return engine if engine is Engine.WARMING and state.engine_s < generator.warm_up_s else Engine.RUNNING
    if engine is Engine.RUNNING and cools and generator.cool_down_s:
        return Engine.COOLING
    return engine if engine is Engine.COOLING and state.engine_s < generator.cool_down_s else Engine.OFF


def _watch(generator: Generator, before: GeneratorState, need: Need) -> GeneratorState:
    dt_s, failures, idle_s = need.dt_s, before.failures, 0.0
    run_s, pause_s = before.run_s + dt_s * (before.engine is not Engine.OFF), max(before.pause_s - dt_s, 0.0)
    if before.engine is Engine.RUNNING:
        giving, reported = _is_giving(generator, need)
        idle_s = 0.0 if giving else before.idle_s + dt_s * (giving is False)
        failures *= not giving
        # Where only the battery says so, the loads may just be too heavy, and stopping would make that worse.
        if idle_s >= _FAILED_AFTER_S and reported:
            failures, pause_s = failures + 1, _QUICK_PAUSE_S if failures + 1 < _QUICK_TRIES else _LONG_PAUSE_S
        elif run_s >= generator.max_run_hours * 3600:
            pause_s = max(generator.min_rest_minutes * 60, _LEAST_PAUSE_S)

    overloaded, overload_s = before.overloaded, 0.0
    if generator.overload_w and (demand_w := _demand_w(generator, before, need)) is not None:
        over = demand_w > generator.overload_w * (_OVERLOAD_CLEARS_BELOW if overloaded else 1.0)
        overload_s = before.overload_s + dt_s if over != overloaded else 0.0
        if overload_s >= (_OVERLOAD_CLEARS_S if overloaded else _OVERLOAD_S):
            overloaded, overload_s = over, 0.0
    else:
        overloaded = False
    low_voltage_s = confirmed_s(before.low_voltage_s, need.reading, dt_s) if need.voltage_is_low else 0.0
    return GeneratorState(
        engine=before.engine,
        engine_s=before.engine_s + dt_s,
        run_s=run_s,
        pause_s=pause_s,
        idle_s=idle_s,
        failures=failures,
        low_voltage_s=low_voltage_s,
        overloaded=overloaded,
        overload_s=overload_s,
        by_hold=before.by_hold,
        forced_rest_s=max(before.forced_rest_s - dt_s, 0.0),
    )


def _is_giving(generator: Generator, need: Need) -> tuple[bool | None, bool]:
    """Return whether it gives power, or None while none is asked of it; and whether its own devices say so."""
    seen, reading = need.snapshot.generator, need.reading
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


def _demand_w(generator: Generator, state: GeneratorState, need: Need) -> float | None:
    """Return what the battery would have to give alone. With no meter, a bank that takes more shows a full load."""
    reading, given_w = need.reading, need.snapshot.generator.power_w
    if reading.voltage_v is None or reading.current_a is None:
        return None
    if given_w is None:
        given_w = generator.rated_w * (state.engine is Engine.RUNNING and need.takes_more)
    return given_w + (need.snapshot.grid.power_w or 0.0) - reading.voltage_v * reading.current_a
