"""Noticing that the grid is connected and gives too little, or nothing."""

from edged.control.backup.context import BackupContext
from edged.control.state import GeneratorPhase, GeneratorState, GridState
from edged.records import replace
from edged.site.backup import Grid

_SHORTFALL_CONFIRM_S = 60.0
_GIVING_SHARE = 0.02  # of the import limit; less may be a meter's offset
_SUPPLIED_A = 1.0  # less may be the difference between a shunt and a charger's own meter
_GENERATOR_SPUN_DOWN_S = 60.0


def falls_short(state: GridState) -> bool:
    return state.shortfall_s >= _SHORTFALL_CONFIRM_S


def with_outage(
    grid: Grid, before: GridState, state: GridState, generator: GeneratorState, now: BackupContext
) -> GridState:
    if not state.connected:
        return state
    metered_w = now.snapshot.grid.power_w
    giving = (metered_w or 0.0) > _GIVING_SHARE * grid.import_limit_w
    # With the loads cut nothing discharges, and only a charge that does not come shows an outage.
    measured = now.reading.current_a is not None or metered_w is not None
    gives_nothing = measured and not giving and now.supplied_a <= _SUPPLIED_A
    starved = before.charging and state.charging and gives_nothing and now.takes_more
    short = before.connected and (now.discharging or starved)
    state = replace(state, shortfall_s=before.shortfall_s + now.dt_s if short else 0.0)
    # The sun or the generator may cover the loads in an outage, so only power from the grid ends one.
    generator_silent = generator.phase is GeneratorPhase.OFF and generator.in_phase_s >= _GENERATOR_SPUN_DOWN_S
    supplied = giving or (generator_silent and now.supplied_a > _SUPPLIED_A)
    return replace(state, outage=not supplied and (before.outage or falls_short(state)))
