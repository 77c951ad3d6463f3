"""What the generator or the grid can give in each step, and at what cost."""

from msgspec import Struct

from edged.control.backup.capabilities import can_hold, generator_of, grid_of, is_limited
from edged.control.backup.generator_monitor import has_failed
from edged.control.backup.levels import last_start_soc, reserve_soc
from edged.control.state import GeneratorPhase, State
from edged.site.backup import Generator
from edged.site.schema import Site


class GeneratorModel(Struct, frozen=True, kw_only=True):
    rated_w: float
    per_hour: float  # in money, like the next two
    per_kwh: float
    per_start: float
    min_run_s: float
    floor_soc: float  # where the rules start it, whatever the plan says
    tapers: bool  # its charger takes a limit, so it may go past the first stage
    run_s: float | None  # if it is on now
    quiet: tuple[bool, ...]  # it runs only to keep the lights on
    barred: tuple[bool, ...]  # not even then


class GridModel(Struct, frozen=True, kw_only=True):
    limit_w: float
    per_kwh: tuple[float, ...]
    floor_soc: float
    tapers: bool
    can_hold: bool  # it can carry the loads without charging


def source_models(
    site: Site, state: State, middles: list[float], load_w: float
) -> tuple[GeneratorModel | None, GridModel | None]:
    """The grid is planned while it is there, and else the generator. One that has failed is not counted on."""
    if (grid := grid_of(site)) and not state.backup.grid.outage:
        prices = tuple(grid.price_per_kwh(site.local(middle)) for middle in middles)
        floor_soc = reserve_soc(site.bank, grid)
        return None, GridModel(
            limit_w=grid.import_limit_w,
            per_kwh=prices,
            floor_soc=floor_soc,
            tapers=is_limited(site, grid),
            can_hold=can_hold(site, grid),
        )
    if (generator := generator_of(site)) and not has_failed(state.backup.generator):
        return _generator_model(site, generator, state, middles, load_w), None
    return None, None


def _generator_model(
    site: Site, generator: Generator, state: State, middles: list[float], load_w: float
) -> GeneratorModel:
    now = state.backup.generator
    hold = state.overrides.generator_hold
    price = generator.fuel_price_per_l
    quiet = tuple(generator.quiet_hours is not None and generator.is_quiet(site.local(middle)) for middle in middles)
    barred_s = max(now.lockout_left_s, hold.left_s if hold and not hold.on else 0.0)
    return GeneratorModel(
        rated_w=generator.rated_w,
        per_hour=generator.idle_l_per_h * price,
        per_kwh=generator.l_per_kwh * price,
        per_start=generator.start_cost
        + generator.idle_l_per_h * price * (generator.warm_up_s + generator.cool_down_s) / 3600,
        min_run_s=generator.min_run_minutes * 60,
        floor_soc=last_start_soc(site.bank, load_w / site.bank.nominal_v),
        tapers=is_limited(site, generator),
        run_s=now.run_s if now.phase in (GeneratorPhase.WARMING, GeneratorPhase.RUNNING) else None,
        quiet=quiet,
        barred=tuple(
            middle - middles[0] < barred_s or (hushed and generator.quiet_hours_win)
            for middle, hushed in zip(middles, quiet, strict=True)
        ),
    )
