"""What the rules' state becomes when they stop deciding, and when they take up again."""

from dataclasses import replace

from edged.control.backup.context import generator_of, grid_of
from edged.control.backup.grid import unattended_grid
from edged.control.bank.equalisation import ended
from edged.control.operators.requests import lapse
from edged.control.state import BatteryState, BusState, Engine, GeneratorState, GridState, LoadState, Sources, State
from edged.site.schema import Site

# A clock that was off too may hide the downtime, so the count never takes a restart for a gap short enough to ignore.
_LEAST_GAP_S = 60.0
_OUTLIVES_SAVE_S = 600.0  # edged may have run on for 5 minutes after its last save, and a start command for 5 more
_LEAST_REST_S = 120.0


def resume(site: Site, saved: State, since_save_s: float) -> State:
    """Return the state to start from. Time away counts against overrides, and never towards a reconnection
    or an equalisation.
    """
    gap_s = max(since_save_s, _LEAST_GAP_S)
    state = State(
        batteries={name: after_gap(bank, gap_s) for name, bank in saved.batteries.items()},
        loads={name: _unread(load, since_save_s) for name, load in saved.loads.items()},
        recalled=True,
        bus=saved.bus and BusState(saved.bus.pool),
    )
    # A source must show again that it carries the loads.
    sources = Sources(
        generator=_generator_after(site, saved.sources.generator, since_save_s),
        grid=replace(saved.sources.grid, short_s=0.0, since_switch_s=saved.sources.grid.since_switch_s + since_save_s),
        finish=saved.sources.finish,
    )
    return replace(state, overrides=lapse(saved.overrides, state.bank, gap_s), sources=sources)


def after_gap(bank: BatteryState, gap_s: float) -> BatteryState:
    """Return what is known of a bank that has not been followed for a time."""
    return replace(
        bank,
        count=replace(bank.count, gap_s=bank.count.gap_s + gap_s),
        filter=replace(bank.filter, gap_s=bank.filter.gap_s + gap_s),
        soc=replace(bank.soc, unknown_s=bank.soc.unknown_s + gap_s),
        usual_current_a=None,
        equalisation=ended(bank.equalisation) if bank.equalisation.raised else bank.equalisation,
        guard=replace(bank.guard, voltage_soc=None, tripping_s=0.0, overload_s=0.0),
        since_full_s=bank.since_full_s + gap_s,
    )


def just_switched(site: Site, state: State) -> State:
    """Start every minimum time afresh, for when the store cannot say what happened a moment ago."""
    loads = {name: replace(state.loads.get(name) or LoadState(), since_switch_s=0.0) for name in site.loads}
    sources = state.sources
    if generator_of(site):
        generator = replace(sources.generator, may_be_running=True, forced_rest_s=_rest_s(site))
        sources = replace(sources, generator=generator)
    if grid_of(site):
        sources = replace(sources, grid=replace(sources.grid, connected=True, since_switch_s=0.0))
    return replace(state, loads=loads, sources=sources)


def stood_down(site: Site, state: State, loads_off: list[str]) -> State:
    """Note that these loads and the generator were switched off, and the grid left as it is without edged."""
    loads = state.loads | {name: _switched_off(state.loads.get(name) or LoadState()) for name in loads_off}
    generator, grid = state.sources.generator, state.sources.grid
    if generator.engine is not Engine.OFF or generator.may_be_running:
        generator = replace(generator, engine=Engine.OFF, engine_s=0.0, may_be_running=False)
        generator = replace(generator, forced_rest_s=_rest_s(site))
    if table := grid_of(site):
        # A saved state can be seconds behind the contactor, so it counts as just switched whatever that says.
        connected = unattended_grid(site, table, state.bank).connect
        grid = replace(grid if connected == grid.connected else GridState(connected=connected), since_switch_s=0.0)
    return replace(state, loads=loads, sources=Sources(generator=generator, grid=grid, finish=state.sources.finish))


def _switched_off(load: LoadState) -> LoadState:
    was_off = (load.left_on if load.on is None else load.on) is False
    return replace(load, on=False, left_on=None, since_switch_s=load.since_switch_s if was_off else 0.0)


def _unread(load: LoadState, since_save_s: float) -> LoadState:
    """Each switch is read afresh: it may have lapsed, or been moved by hand."""
    left_on = load.left_on if load.on is None else load.on
    return replace(load, on=None, left_on=left_on, since_switch_s=load.since_switch_s + since_save_s)


def _generator_after(site: Site, saved: GeneratorState, since_save_s: float) -> GeneratorState:
    """One that was running is taken to have stopped as late as it can have, until it is found still to run."""
    state = GeneratorState(
        engine_s=saved.engine_s + since_save_s,
        run_s=saved.run_s,
        pause_s=max(saved.pause_s - since_save_s, 0.0),
        failures=saved.failures,
        by_hold=saved.by_hold,
        may_be_running=saved.may_be_running,
        forced_rest_s=max(saved.forced_rest_s - since_save_s, 0.0),
    )
    if saved.engine is Engine.OFF:
        return state
    rested_s = max(since_save_s - _OUTLIVES_SAVE_S, 0.0)
    return replace(state, engine_s=rested_s, may_be_running=True, forced_rest_s=max(_rest_s(site) - rested_s, 0.0))


def _rest_s(site: Site) -> float:
    return max(site.generator.min_rest_minutes * 60, _LEAST_REST_S) if site.generator else 0.0
