"""Everything one plan rests on, as plain numbers that can cross to the solver's process."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

from msgspec import Struct

from edged.battery.charge_profile import LAST_STAGE, accepted_current_a, rest_voltage_v, taper_from_soc
from edged.battery.rainflow import Cycle
from edged.battery.soc_filter import health
from edged.battery.stages import Phase
from edged.battery.wear import damage_of
from edged.control.bank.cutoff import SHED_HYSTERESIS
from edged.control.bank.full_charge import gives_way, needs_full_charges
from edged.control.state import LoadState, State
from edged.forecast.ensemble import Ensemble, Scenario, forecast_ensemble
from edged.forecast.history import History
from edged.forecast.outside import Forecast
from edged.planner.backup_policy.sources import GeneratorModel, GridModel, source_models
from edged.planner.supercapacitor.problem import SupercapacitorProblem, supercapacitor_problem
from edged.site.schema import Load, Site
from edged.site.window import DAY_S

HORIZON_S = 48 * 3600
STEP_S = 1800
_SHORTEST_STEP_S = 120
_NEARLY_FULL = 0.99
_CHARGE_EFFICIENCY = 0.93  # of energy: a bank charges at a higher voltage than it discharges


class BatteryModel(Struct, frozen=True, kw_only=True):
    name: str
    energy_wh: float
    soc: float
    cutoff_soc: float
    reconnect_soc: float
    shed_soc: float
    unshed_soc: float
    cut_off: bool
    shed: bool
    efficiency: float
    max_charge_w: float
    full_charge_w: float
    taper_from_soc: float
    wear_per_kwh: float = 0.0  # of discharge, in money
    full_due_s: float | None = None  # until the periodic full charge is due, if it needs one
    full_every_s: float = 0.0

    @property
    def taper_w_per_soc(self) -> float:
        return (self.max_charge_w - self.full_charge_w) / (1 - self.taper_from_soc)

    def tapered_w(self, soc: Any, hours: Any) -> Any:
        """Return the taper's power at the middle of a step that follows it. Arrays will do."""
        slowing = self.taper_w_per_soc * hours * self.efficiency / self.energy_wh / 2
        return (self.full_charge_w + self.taper_w_per_soc * (1 - soc)) / (1 + slowing)

    def accepted_w(self, soc: float, hours: float) -> float:
        filling_w = (1 - soc) * self.energy_wh / self.efficiency / hours
        return float(min(self.max_charge_w, self.tapered_w(soc, hours), filling_w))


class Quota(Struct, frozen=True):
    """Running time that a deferrable load is owed within one day's window."""

    steps: tuple[int, ...]
    hours: float


class FlexibleLoad(Struct, frozen=True, kw_only=True):
    name: str
    power_w: float
    on: bool
    fixed: tuple[bool | None, ...]  # for each step, where the plan has no choice
    quotas: tuple[Quota, ...] | None  # None for an optional load, which is wanted all the time


class Problem(Struct, frozen=True, kw_only=True):
    edges_utc_s: tuple[float, ...]
    ensemble: Ensemble  # its loads are the essential ones
    store: BatteryModel
    loads: tuple[FlexibleLoad, ...]
    generator: GeneratorModel | None = None  # one source at most is planned
    grid: GridModel | None = None
    strain: SupercapacitorProblem | None = None

    @property
    def hours(self) -> list[float]:
        return [(end - start) / 3600 for start, end in pairwise(self.edges_utc_s)]

    def demand_w(self, running: Mapping[str, Sequence[bool]]) -> list[float]:
        """Return the expected demand of each step, with the flexible loads that run."""
        return [
            essential_w + sum(load.power_w * running[load.name][step] for load in self.loads)
            for step, essential_w in enumerate(self.ensemble.expected.load_w)
        ]

    @property
    def dull(self) -> Scenario:
        """What the flexible loads are planned on: about one day in three is leaner."""
        return self.ensemble.scenarios[len(self.ensemble.scenarios) // 3]


def describe(site: Site, state: State, history: History, utc_s: float, outside: tuple[Forecast, ...] = ()) -> Problem:
    """Return the problem as it stands now. Steps are even in UTC, so a clock change does not bend them."""
    second_edge = ((utc_s + _SHORTEST_STEP_S) // STEP_S + 1) * STEP_S
    edges = (utc_s, *(second_edge + STEP_S * n for n in range(HORIZON_S // STEP_S)))
    middles = [(start + end) / 2 for start, end in pairwise(edges)]
    steady_w = sum(load.power_w or 0.0 for load in site.loads.values() if load.priority == "essential")
    ensemble = forecast_ensemble(site, history, outside, edges, steady_w)
    generator, grid = source_models(site, state, middles, fmean(ensemble.expected.load_w))
    return Problem(
        edges_utc_s=edges,
        ensemble=ensemble,
        store=_store(site, state),
        loads=tuple(
            _flexible(site, load, state, middles, utc_s) for load in site.loads.values() if load.priority != "essential"
        ),
        generator=generator,
        grid=grid,
        strain=supercapacitor_problem(site, state),
    )


def _store(site: Site, state: State) -> BatteryModel:
    battery = site.bank
    bank = state.bank
    working_v = rest_voltage_v(battery, (1 + battery.cutoff_soc) / 2)
    if battery.ideal:
        floor = battery.cutoff_soc
        power_w = battery.energy_wh * 3600
        return BatteryModel(
            name=battery.name,
            energy_wh=battery.energy_wh,
            soc=bank.soc.cautious,
            cutoff_soc=floor,
            reconnect_soc=floor,
            shed_soc=floor,
            unshed_soc=floor,
            cut_off=False,
            shed=False,
            efficiency=1.0,
            max_charge_w=power_w,
            full_charge_w=power_w,
            taper_from_soc=0.0,
        )
    finishing = bank.charge.phase is Phase.CHARGING and bank.charge.stage == LAST_STAGE
    depth = (1 - battery.min_soc) / 2
    every_s = battery.full_charge_every_days * DAY_S
    return BatteryModel(
        name=battery.name,
        energy_wh=battery.capacity_ah * health(battery, bank.soc_filter) * state.bank_share * working_v,
        # The cautious SOC stands still in the last stage, and only the charge rule can tell that it is over.
        soc=min(bank.soc.value or 0.0, _NEARLY_FULL) if finishing else bank.soc.cautious,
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
        wear_per_kwh=battery.price
        * damage_of([Cycle(depth=depth, weight=1.0)], battery.cycle_life)
        / (depth * battery.energy_wh / 1000),
        full_due_s=every_s - bank.since_full_s if needs_full_charges(battery) else None,
        full_every_s=every_s,
    )


def _flexible(site: Site, load: Load, state: State, middles: list[float], utc_s: float) -> FlexibleLoad:
    now = state.loads.get(load.name) or LoadState()
    hold = state.overrides.load_holds.get(load.name)
    locked_s = 60 * (load.min_on_minutes if now.on else load.min_off_minutes) - now.since_switch_s
    since_full_s = state.bank.since_full_s
    fixed: list[bool | None] = []
    windows: dict[int, list[int]] = {}
    for step, middle in enumerate(middles):
        day, left_s = load.window.place(site.local(middle))
        yielding = all(gives_way(site.bank, load.priority, since_full_s + ahead_s) for ahead_s in (0, middle - utc_s))
        if middle - utc_s < locked_s:
            fixed.append(bool(now.on))
        elif hold and middle - utc_s < hold.left_s:
            fixed.append(hold.on)
        elif left_s <= 0 or middle - utc_s < state.overrides.full_charge_left_s or yielding:
            fixed.append(False)
        else:
            fixed.append(None)
        if left_s > 0:
            windows.setdefault(day, []).append(step)
    quotas = tuple(
        Quota(tuple(steps), max(0.0, load.hours_per_day - (now.run_today_s / 3600 if day == now.window_day else 0)))
        for day, steps in windows.items()
    )
    deferrable = load.priority == "deferrable"
    return FlexibleLoad(
        name=load.name,
        power_w=load.power_w or 0.0,
        on=bool(now.on),
        fixed=tuple(fixed),
        quotas=quotas if deferrable else None,
    )
