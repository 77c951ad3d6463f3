"""What the rules' state becomes when they stop deciding, and when they take up again."""

from edged.arithmetic import counted_down, positive_part
from edged.control.backup.capabilities import generator_of, grid_of
from edged.control.backup.grid import unattended_grid
from edged.control.bank.equalisation import end_equalisation
from edged.control.operators.lapsing import lapse
from edged.control.state import (
    BackupState,
    BatteryState,
    BusState,
    GeneratorPhase,
    GeneratorState,
    GridState,
    LoadState,
    State,
)
from edged.records import replace
from edged.site.schema import Site

# A clock that was off too may hide the downtime, so the count never takes a restart for a gap short enough to ignore.
_LEAST_GAP_S = 60.0
_OUTLIVES_SAVE_S = 600.0  # edged may have run on for 5 minutes after its last save, and a start command for 5 more
_LEAST_REST_S = 120.0  # so that a starter never meets an engine that is still turning


def resume(site: Site, saved: State, since_save_s: float) -> State:
    """Return the state to start from. Time away counts against overrides, and never towards a reconnection
    or an equalisation.
    """
    gap_s = max(since_save_s, _LEAST_GAP_S)
    state = State(
        batteries={name: after_gap(bank, gap_s) for name, bank in saved.batteries.items()},
        loads={name: _unread(load, since_save_s) for name, load in saved.loads.items()},
        knows_earlier_switches=True,
        bus=saved.bus and BusState(pool=saved.bus.pool),
    )
    grid = saved.backup.grid
    # A source must show again that it carries the loads.
    backup = BackupState(
        generator=_generator_after(site, saved.backup.generator, since_save_s),
        grid=replace(grid, shortfall_s=0.0, since_switch_s=grid.since_switch_s + since_save_s),
        full_charge=saved.backup.full_charge,
    )
    return replace(state, overrides=lapse(saved.overrides, state.bank, gap_s), backup=backup)


def after_gap(bank: BatteryState, gap_s: float) -> BatteryState:
    """Return what is known of a bank that has not been followed for a time."""
    return replace(
        bank,
        coulomb_count=replace(bank.coulomb_count, gap_s=bank.coulomb_count.gap_s + gap_s),
        soc_filter=replace(bank.soc_filter, gap_s=bank.soc_filter.gap_s + gap_s),
        soc=replace(bank.soc, unknown_s=bank.soc.unknown_s + gap_s),
        mean_current_a=None,
        equalisation=end_equalisation(bank.equalisation) if bank.equalisation.voltage_raised else bank.equalisation,
        protection=replace(bank.protection, voltage_soc=None, trip_seen_s=0.0, bms_overload_s=0.0),
        since_full_s=bank.since_full_s + gap_s,
    )


def just_switched(site: Site, state: State) -> State:
    """Start every minimum time afresh, for when the store cannot say what happened a moment ago."""
    loads = {name: replace(state.loads.get(name) or LoadState(), since_switch_s=0.0) for name in site.loads}
    backup = state.backup
    if generator_of(site):
        generator = replace(backup.generator, may_be_running=True, forced_rest_left_s=_rest_s(site))
        backup = replace(backup, generator=generator)
    if grid_of(site):
        backup = replace(backup, grid=replace(backup.grid, connected=True, since_switch_s=0.0))
    return replace(state, loads=loads, backup=backup)


def stood_down(site: Site, state: State, loads_off: list[str]) -> State:
    """Note that these loads and the generator were switched off, and the grid left as it is without edged."""
    loads = state.loads | {name: _switched_off(state.loads.get(name) or LoadState()) for name in loads_off}
    generator = generator_stopped(site, state).backup.generator
    grid = state.backup.grid
    if table := grid_of(site):
        # A saved state can be seconds behind the contactor, so it counts as just switched whatever that says.
        connected = unattended_grid(site, table, state.bank).connect
        if connected != grid.connected:
            grid = GridState(connected=connected)
        grid = replace(grid, since_switch_s=0.0)
    backup = BackupState(generator=generator, grid=grid, full_charge=state.backup.full_charge)
    return replace(state, loads=loads, backup=backup)


def generator_stopped(site: Site, state: State) -> State:
    """Note that the generator was stopped over the rules' heads. If it was running, it now has its rest."""
    generator = state.backup.generator
    if generator.phase is GeneratorPhase.OFF and not generator.may_be_running:
        return state
    generator = replace(generator, phase=GeneratorPhase.OFF, in_phase_s=0.0, may_be_running=False)
    generator = replace(generator, forced_rest_left_s=_rest_s(site))
    return replace(state, backup=replace(state.backup, generator=generator))


def _switched_off(load: LoadState) -> LoadState:
    was_off = (load.on_before_restart if load.on is None else load.on) is False
    return replace(load, on=False, on_before_restart=None, since_switch_s=load.since_switch_s if was_off else 0.0)


def _unread(load: LoadState, since_save_s: float) -> LoadState:
    """Each switch is read afresh: it may have lapsed, or been moved by hand."""
    was_on = load.on_before_restart if load.on is None else load.on
    return replace(load, on=None, on_before_restart=was_on, since_switch_s=load.since_switch_s + since_save_s)


def _generator_after(site: Site, saved: GeneratorState, since_save_s: float) -> GeneratorState:
    """One that was running is taken to have stopped as late as it can have, until it is found still to run."""
    state = GeneratorState(
        in_phase_s=saved.in_phase_s + since_save_s,
        run_s=saved.run_s,
        lockout_left_s=counted_down(saved.lockout_left_s, since_save_s),
        failed_starts=saved.failed_starts,
        only_operator_wants=saved.only_operator_wants,
        may_be_running=saved.may_be_running,
        forced_rest_left_s=counted_down(saved.forced_rest_left_s, since_save_s),
    )
    if saved.phase is GeneratorPhase.OFF:
        return state
    rested_s = positive_part(since_save_s - _OUTLIVES_SAVE_S)
    return replace(
        state, in_phase_s=rested_s, may_be_running=True, forced_rest_left_s=counted_down(_rest_s(site), rested_s)
    )


def _rest_s(site: Site) -> float:
    return max(site.generator.min_rest_minutes * 60, _LEAST_REST_S) if site.generator else 0.0
