"""The generator and the grid together. Where a site has both, the grid comes first."""

from edged.control.backup.context import BackupContext, follow_carry, follow_finish, generator_of, grid_of
from edged.control.backup.generator_sequence import GENERATOR_FAILED, decide_generator, has_failed
from edged.control.backup.grid import GRID_OUT, decide_grid, falls_short
from edged.control.state import BackupState, GeneratorPhase
from edged.control.types import Commands, Reason
from edged.records import replace

_NO_SWITCH = Reason("no_switch", "It has no switch, so edged does not count on it.")


def decide_sources(
    before: BackupState, need: BackupContext, commands: Commands, reasons: dict[str, Reason]
) -> BackupState:
    """Add each source's command and reason, and return what to remember."""
    after = BackupState(
        full_charge=follow_finish(before.full_charge, need)
    )  # one that the site no longer has is forgotten
    grid_will_do = False
    reasons |= dict.fromkeys(need.site.sources, _NO_SWITCH)
    if grid := grid_of(need.site):
        state, commands.sources["grid"], reasons["grid"] = decide_grid(
            grid, before.grid, after.full_charge, need, before.generator
        )
        after = replace(after, grid=state)
        # A running generator hides the grid's shortfall, so it finishes its run.
        grid_will_do = not (state.outage or falls_short(state) or before.generator.on)
    if generator := generator_of(need.site):
        engine, commands.sources["generator"], reasons["generator"] = decide_generator(
            generator, before.generator, after.full_charge, need, grid_will_do=grid_will_do
        )
        after = replace(after, generator=engine)
    # A source that is about to drop out takes the loads with it, before the battery can feel them.
    connected = (before.grid.connected and after.grid.connected) or (
        before.generator.phase is after.generator.phase is GeneratorPhase.RUNNING
    )
    return replace(after, carrying=follow_carry(before.carrying, connected, need))


def mended(sources: BackupState) -> BackupState:
    """An operator's start ends the pause after a failure or a restart, once."""
    generator = replace(sources.generator, forced_rest_left_s=0.0)
    if generator.failed_starts:
        generator = replace(generator, lockout_left_s=0.0)
    return replace(sources, generator=generator)


def stopped_by_hand(sources: BackupState) -> BackupState:
    """A cool-down would crank it again."""
    return replace(sources, generator=replace(sources.generator, phase=GeneratorPhase.OFF, in_phase_s=0.0))


def unblamed(sources: BackupState) -> BackupState:
    """Forget every sign of failure, for a daemon whose commands reach no device."""
    generator = sources.generator
    grid = sources.grid
    if has_failed(generator):
        generator = replace(generator, failed_starts=0, lockout_left_s=0.0)
    return replace(
        sources, generator=replace(generator, no_output_s=0.0), grid=replace(grid, shortfall_s=0.0, outage=False)
    )


def source_alarms(sources: BackupState) -> list[tuple[str, Reason]]:
    return [("generator", GENERATOR_FAILED)] * has_failed(sources.generator) + [
        ("grid", GRID_OUT)
    ] * sources.grid.outage
