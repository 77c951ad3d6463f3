"""Formulating the problem from the site, its state and its forecasts."""

from itertools import pairwise
from statistics import fmean

from edged.battery.charge_profile import LAST_STAGE, accepted_current_a, cell_ohm, rest_voltage_v, taper_from_soc
from edged.battery.rainflow import Cycle
from edged.battery.soc_filter import health
from edged.battery.stages import Phase
from edged.battery.wear import damage_of
from edged.control.backup.capabilities import can_hold, generator_of, grid_of, is_limited
from edged.control.backup.generator_monitor import has_failed
from edged.control.backup.levels import last_start_soc, reserve_soc
from edged.control.bank.cutoff import SHED_HYSTERESIS
from edged.control.bank.full_charge import gives_way, needs_full_charges
from edged.control.hybrid.supercapacitor import free_range
from edged.control.state import GeneratorPhase, LoadState, State
from edged.forecast.ensemble import forecast_ensemble
from edged.forecast.history import History
from edged.forecast.outside import Forecast
from edged.planner.problem import (
    HORIZON_S,
    STEP_S,
    BatteryModel,
    FlexibleLoad,
    GeneratorModel,
    GridModel,
    Problem,
    Quota,
)
from edged.planner.supercapacitor.problem import SocRange, SupercapacitorProblem
from edged.site.curve import Curve
from edged.site.schema import Load, Site
from edged.site.window import DAY_S

_SHORTEST_STEP_S = 120  # a shorter first step could be over before the solver has answered
_NEARLY_FULL = 0.99  # leaves the plan something to charge until the last stage has ended
_CHARGE_EFFICIENCY = 0.93  # of energy: a bank charges at a higher voltage than it discharges


def describe(site: Site, state: State, history: History, utc_s: float, outside: tuple[Forecast, ...] = ()) -> Problem:
    """Return the problem as it stands now. Steps are even in UTC, so a clock change does not bend them."""
    second_edge = ((utc_s + _SHORTEST_STEP_S) // STEP_S + 1) * STEP_S
    edges = (utc_s, *[second_edge + STEP_S * step for step in range(HORIZON_S // STEP_S)])
    middles = [(start + end) / 2 for start, end in pairwise(edges)]
    steady_w = sum(load.power_w or 0.0 for load in site.loads.values() if load.priority == "essential")
    ensemble = forecast_ensemble(site, history, outside, edges, steady_w)
    flexible = [load for load in site.loads.values() if load.priority != "essential"]
    # The grid is planned while it is there, and else the generator.
    grid = _grid_model(site, state, middles)
    generator = None if grid else _generator_model(site, state, middles, fmean(ensemble.expected.load_w))
    return Problem(
        edges_utc_s=edges,
        ensemble=ensemble,
        battery=_ideal_battery_model(site, state) if site.bank.ideal else _battery_model(site, state),
        loads=tuple(_flexible_load(site, load, state, middles, utc_s) for load in flexible),
        generator=generator,
        grid=grid,
        supercapacitor=_supercapacitor_problem(site, state),
    )


def _ideal_battery_model(site: Site, state: State) -> BatteryModel:
    battery = site.bank
    unlimited_w = battery.energy_wh * 3600  # fills it in a second
    return BatteryModel(
        name=battery.name,
        energy_wh=battery.energy_wh,
        soc=state.bank.soc.cautious,
        cutoff_soc=battery.cutoff_soc,
        reconnect_soc=battery.cutoff_soc,
        shed_soc=battery.cutoff_soc,
        unshed_soc=battery.cutoff_soc,
        cut_off=False,
        shed=False,
        efficiency=1.0,
        max_charge_w=unlimited_w,
        full_charge_w=unlimited_w,
        taper_from_soc=0.0,
    )


def _battery_model(site: Site, state: State) -> BatteryModel:
    battery = site.bank
    bank = state.bank
    working_v = rest_voltage_v(battery, (1 + battery.cutoff_soc) / 2)
    soc = bank.soc.cautious
    if bank.charge.phase is Phase.CHARGING and bank.charge.stage == LAST_STAGE:
        # The cautious SOC stands still in the last stage, and only the charge rule can tell that it is over.
        soc = min(bank.soc.value or 0.0, _NEARLY_FULL)
    usual_depth = (1 - battery.min_soc) / 2
    cycle_cost = battery.price * damage_of([Cycle(depth=usual_depth, weight=1.0)], battery.cycle_life)
    full_every_s = battery.full_charge_every_days * DAY_S
    return BatteryModel(
        name=battery.name,
        energy_wh=battery.capacity_ah * health(battery, bank.soc_filter) * state.bank_share * working_v,
        soc=soc,
        cutoff_soc=battery.cutoff_soc,
        reconnect_soc=battery.reconnect_soc,
        shed_soc=battery.shed_soc,
        unshed_soc=battery.shed_soc + SHED_HYSTERESIS,
        cut_off=bank.protection.cutoff is not None,
        shed=bank.protection.shedding,
        efficiency=_CHARGE_EFFICIENCY,
        max_charge_w=accepted_current_a(battery, 0.0) * state.bank_share * working_v / _CHARGE_EFFICIENCY,
        full_charge_w=accepted_current_a(battery, 1.0) * state.bank_share * working_v,
        taper_from_soc=taper_from_soc(battery),
        wear_per_kwh=cycle_cost / (usual_depth * battery.energy_wh / 1000),
        full_due_s=full_every_s - bank.since_full_s if needs_full_charges(battery) else None,
        full_every_s=full_every_s,
    )


def _flexible_load(site: Site, load: Load, state: State, middles: list[float], utc_s: float) -> FlexibleLoad:
    now = state.loads.get(load.name) or LoadState()
    hold = state.overrides.load_holds.get(load.name)
    locked_s = 60 * (load.min_on_minutes if now.on else load.min_off_minutes) - now.since_switch_s
    since_full_s = state.bank.since_full_s
    yields_now = gives_way(site.bank, load.priority, since_full_s)
    fixed: list[bool | None] = []
    windows: dict[int, list[int]] = {}  # the steps of each day's window
    for step, middle in enumerate(middles):
        ahead_s = middle - utc_s
        day, window_left_s = load.window.place(site.local(middle))
        yields = yields_now and gives_way(site.bank, load.priority, since_full_s + ahead_s)
        if ahead_s < locked_s:
            fixed.append(bool(now.on))
        elif hold and ahead_s < hold.left_s:
            fixed.append(hold.on)
        elif window_left_s <= 0 or ahead_s < state.overrides.full_charge_left_s or yields:
            fixed.append(False)
        else:
            fixed.append(None)
        if window_left_s > 0:
            windows.setdefault(day, []).append(step)
    return FlexibleLoad(
        name=load.name,
        power_w=load.power_w or 0.0,
        on=bool(now.on),
        fixed=tuple(fixed),
        quotas=_quotas(load, now, windows) if load.priority == "deferrable" else None,
    )


def _quotas(load: Load, now: LoadState, windows: dict[int, list[int]]) -> tuple[Quota, ...]:
    quotas = []
    for day, steps in windows.items():
        done_h = now.run_today_s / 3600 if day == now.window_day else 0.0
        quotas.append(Quota(steps=tuple(steps), hours=max(0.0, load.hours_per_day - done_h)))
    return tuple(quotas)


def _grid_model(site: Site, state: State, middles: list[float]) -> GridModel | None:
    grid = grid_of(site)
    if not grid or state.backup.grid.outage:
        return None
    return GridModel(
        limit_w=grid.import_limit_w,
        prices_per_kwh=tuple(grid.price_per_kwh(site.local(middle)) for middle in middles),
        floor_soc=reserve_soc(site.bank, grid),
        tapers=is_limited(site, grid),
        can_hold=can_hold(site, grid),
    )


def _generator_model(site: Site, state: State, middles: list[float], load_w: float) -> GeneratorModel | None:
    """One that has failed is not counted on."""
    generator = generator_of(site)
    now = state.backup.generator
    if not generator or has_failed(now):
        return None
    hold = state.overrides.generator_hold
    held_off_s = hold.left_s if hold and not hold.on else 0.0
    barred_s = max(now.lockout_left_s, held_off_s)
    quiet = [generator.quiet_hours is not None and generator.is_quiet(site.local(middle)) for middle in middles]
    barred = [
        middle - middles[0] < barred_s or (is_quiet and generator.quiet_hours_win)
        for middle, is_quiet in zip(middles, quiet, strict=True)
    ]
    cost_per_h = generator.idle_l_per_h * generator.fuel_price_per_l
    return GeneratorModel(
        rated_w=generator.rated_w,
        cost_per_h=cost_per_h,
        cost_per_kwh=generator.l_per_kwh * generator.fuel_price_per_l,
        cost_per_start=generator.start_cost + cost_per_h * (generator.warm_up_s + generator.cool_down_s) / 3600,
        min_run_s=generator.min_run_minutes * 60,
        floor_soc=last_start_soc(site.bank, load_w / site.bank.nominal_v),
        tapers=is_limited(site, generator),
        run_s=now.run_s if now.phase in (GeneratorPhase.WARMING, GeneratorPhase.RUNNING) else None,
        quiet=tuple(quiet),
        barred=tuple(barred),
    )


def _supercapacitor_problem(site: Site, state: State) -> SupercapacitorProblem | None:
    """There is nothing to plan while the battery is lost, or the bus cannot be read."""
    if not (site.capacitor and site.bus and state.bus and state.bus.live_stores) or state.bus.capacitor_soc is None:
        return None
    (battery,) = site.batteries.values()
    (bank,) = state.batteries.values()
    if not bank.soc.known:
        return None
    rest_cell_v = battery.rest_cell_v
    return SupercapacitorProblem(
        battery=battery.name,
        capacitor=site.capacitor.name,
        formulation=site.bus.formulation,
        capacity_ah=battery.capacity_ah,
        ohm=battery.cells * cell_ohm(battery),
        rest_v=Curve(rest_cell_v.xs, tuple(battery.cells * cell_v for cell_v in rest_cell_v.ys)),
        battery_soc=_soc_range(bank.soc.cautious, battery.cutoff_soc, battery.max_soc),
        charge_a=min(battery.charge_current_a, battery.max_current_a),
        discharge_a=battery.max_current_a,
        span_wh=site.capacitor.span_wh,
        capacitor_soc=_soc_range(state.bus.capacitor_soc, *free_range(site, site.capacitor)),
    )


def _soc_range(now: float, least: float, most: float) -> SocRange:
    """A start outside the limits widens them, so that there is still a plan."""
    return SocRange(now=now, least=min(least, now), most=max(most, now))
