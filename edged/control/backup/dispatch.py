"""The generator and the grid together. Where a site has both, the grid comes first."""

from dataclasses import replace

from edged.control.backup.context import Need, follow_carry, follow_finish, generator_of, grid_of
from edged.control.backup.generator_sequence import GENERATOR_FAILED, decide_generator, has_failed
from edged.control.backup.grid import GRID_OUT, decide_grid, falls_short
from edged.control.state import Engine, Sources
from edged.control.types import Commands, Reason

_NO_SWITCH = Reason("no_switch", "It has no switch, so edged does not count on it.")


def decide_sources(before: Sources, need: Need, commands: Commands, reasons: dict[str, Reason]) -> Sources:
    """Add each source's command and reason, and return what to remember."""
    after = Sources(finish=follow_finish(before.finish, need))  # one that the site no longer has is forgotten
    grid_will_do = False
    reasons |= dict.fromkeys(need.site.sources, _NO_SWITCH)
    if grid := grid_of(need.site):
        state, commands.sources["grid"], reasons["grid"] = decide_grid(
            grid, before.grid, after.finish, need, before.generator
        )
        after = replace(after, grid=state)
        # A running generator hides the grid's shortfall, so it finishes its run.
        grid_will_do = not (state.out or falls_short(state) or before.generator.on)
    if generator := generator_of(need.site):
        engine, commands.sources["generator"], reasons["generator"] = decide_generator(
            generator, before.generator, after.finish, need, grid_will_do=grid_will_do
        )
        after = replace(after, generator=engine)
    # A source that is about to drop out takes the loads with it, before the battery can feel them.
    connected = (before.grid.connected and after.grid.connected) or (
        before.generator.engine is after.generator.engine is Engine.RUNNING
    )
    return replace(after, carry=follow_carry(before.carry, connected, need))


def mended(sources: Sources) -> Sources:
    """An operator's start ends the pause after a failure or a restart, once."""
    generator = replace(sources.generator, forced_rest_s=0.0)
    if generator.failures:
        generator = replace(generator, pause_s=0.0)
    return replace(sources, generator=generator)


def stopped_by_hand(sources: Sources) -> Sources:
    """A cool-down would crank it again."""
    return replace(sources, generator=replace(sources.generator, engine=Engine.OFF, engine_s=0.0))


def unblamed(sources: Sources) -> Sources:
    """Forget every sign of failure, for a daemon whose commands reach no device."""
    generator, grid = sources.generator, sources.grid
    if has_failed(generator):
        generator = replace(generator, failures=0, pause_s=0.0)
    return replace(sources, generator=replace(generator, idle_s=0.0), grid=replace(grid, short_s=0.0, out=False))


def source_alarms(sources: Sources) -> list[tuple[str, Reason]]:
    return [("generator", GENERATOR_FAILED)] * has_failed(sources.generator) + [("grid", GRID_OUT)] * sources.grid.out
