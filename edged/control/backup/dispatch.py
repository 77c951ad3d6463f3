"""The generator and the grid together. Where a site has both, the grid comes first."""

from edged.control.backup.capabilities import generator_of, grid_of
from edged.control.backup.carrying import update_carrying
from edged.control.backup.context import BackupContext
from edged.control.backup.generator import decide_generator
from edged.control.backup.generator_monitor import has_failed
from edged.control.backup.grid import decide_grid
from edged.control.backup.grid_outage import falls_short
from edged.control.backup.overdue_charge import update_full_charge
from edged.control.bank.protective_soc import worst_case_soc
from edged.control.outcome import Decisions
from edged.control.plan import Plan
from edged.control.reasons import STARTING, Alarm, Reason
from edged.control.state import BackupState, GeneratorPhase, State
from edged.control.tick_context import BankSummary, TickContext
from edged.records import replace

_NO_BACKUP = BackupState()
_NO_SWITCH = Reason("no_switch", "It has no switch, so edged does not count on it.")
_GENERATOR_FAILED = Reason(
    "generator_failed", "The generator was told to run and gives no power. Check its fuel, starter battery and breaker."
)
_GRID_OUT = Reason("grid_out", "The grid is connected and does not carry the loads. Check the supply and its breaker.")


def decide_backup(
    tick: TickContext, state: State, summary: BankSummary, plan: Plan | None, decisions: Decisions
) -> State:
    site = tick.site
    if not site.sources:
        return replace(state, backup=_NO_BACKUP)
    bank = state.bank
    if not tick.settled:
        # A voltage that comes first must start no run, and a switch that is read last must end none.
        switch_unread = state.backup.generator.may_be_running and tick.snapshot.generator.running is None
        if switch_unread or not (summary.informed and bank.soc.known):
            decisions.reasons.update(dict.fromkeys(site.sources, STARTING))
            return state
    now = BackupContext(
        site=site,
        bank=bank,
        soc=worst_case_soc(site.bank, bank.soc, bank.protection),
        reading=summary.reading,
        lowest_v=summary.lowest_v,
        snapshot=tick.snapshot,
        local=tick.local,
        plan=plan,
        overrides=state.overrides,
        dt_s=tick.dt_s,
    )
    return replace(state, backup=_dispatch(state.backup, now, decisions))


def _dispatch(before: BackupState, now: BackupContext, decisions: Decisions) -> BackupState:
    """A source that the site no longer has is forgotten."""
    commands = decisions.commands.sources
    reasons = decisions.reasons
    for name in now.site.sources:
        reasons[name] = _NO_SWITCH
    full_charge = update_full_charge(before.full_charge, now)

    grid = _NO_BACKUP.grid
    grid_will_do = False
    if table := grid_of(now.site):
        grid, commands["grid"], reasons["grid"] = decide_grid(table, before.grid, full_charge, now, before.generator)
        # A running generator hides the grid's shortfall, so it finishes its run.
        grid_will_do = not (grid.outage or falls_short(grid) or before.generator.on)

    generator = _NO_BACKUP.generator
    if engine := generator_of(now.site):
        generator, commands["generator"], reasons["generator"] = decide_generator(
            engine, before.generator, full_charge, now, grid_will_do=grid_will_do
        )

    # A source that is about to drop out takes the loads with it, before the battery can feel them.
    grid_stays = before.grid.connected and grid.connected
    generator_stays = before.generator.phase is generator.phase is GeneratorPhase.RUNNING
    carrying = update_carrying(before.carrying, grid_stays or generator_stays, now)
    return BackupState(generator=generator, grid=grid, full_charge=full_charge, carrying=carrying)


def backup_alarms(backup: BackupState) -> list[Alarm]:
    alarms = []
    if has_failed(backup.generator):
        alarms.append(Alarm("generator", _GENERATOR_FAILED))
    if backup.grid.outage:
        alarms.append(Alarm("grid", _GRID_OUT))
    return alarms


def after_operator_start(backup: BackupState) -> BackupState:
    """An operator's start ends the wait after a failure or a restart, once."""
    generator = replace(backup.generator, forced_rest_left_s=0.0)
    if generator.failed_starts:
        generator = replace(generator, lockout_left_s=0.0)
    return replace(backup, generator=generator)


def after_stop_by_hand(backup: BackupState) -> BackupState:
    """A cool-down would crank it again."""
    return replace(backup, generator=replace(backup.generator, phase=GeneratorPhase.OFF, in_phase_s=0.0))


def unblamed(backup: BackupState) -> BackupState:
    """Forget every sign of failure, for a daemon whose commands reach no device."""
    generator = backup.generator
    if has_failed(generator):
        generator = replace(generator, failed_starts=0, lockout_left_s=0.0)
    return replace(
        backup,
        generator=replace(generator, no_output_s=0.0),
        grid=replace(backup.grid, shortfall_s=0.0, outage=False),
    )
