"""Everything one plan rests on, as plain numbers that can cross to the solver's process."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from msgspec import Struct

from edged.forecast.ensemble import Ensemble, Scenario
from edged.planner.supercapacitor.problem import SupercapacitorProblem

HORIZON_S = 48 * 3600
STEP_S = 1800


class BatteryModel(Struct, frozen=True, kw_only=True):
    """The bank takes `max_charge_w` up to `taper_from_soc`, and then less in a straight line, to `full_charge_w`."""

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
        taper_w_per_soc = self.taper_w_per_soc
        slowing = taper_w_per_soc * hours * self.efficiency / self.energy_wh / 2
        return (self.full_charge_w + taper_w_per_soc * (1 - soc)) / (1 + slowing)

    def filling_w(self, soc: Any, hours: Any) -> Any:
        """Return the power that would fill the bank within the step. Arrays will do."""
        return (1 - soc) * self.energy_wh / self.efficiency / hours

    def accepted_w(self, soc: float, hours: float) -> float:
        """Return the most that the bank takes over a step."""
        accepted_w: float = min(self.max_charge_w, self.tapered_w(soc, hours), self.filling_w(soc, hours))
        return accepted_w


class GeneratorModel(Struct, frozen=True, kw_only=True):
    rated_w: float
    cost_per_h: float
    cost_per_kwh: float
    cost_per_start: float
    min_run_s: float
    floor_soc: float  # where the rules start it, whatever the plan says
    tapers: bool  # its charger takes a limit, so it may go past the first stage
    run_s: float | None  # if it is on now
    quiet: tuple[bool, ...]  # for each step: it runs only to keep the lights on
    barred: tuple[bool, ...]  # not even then


class GridModel(Struct, frozen=True, kw_only=True):
    limit_w: float
    prices_per_kwh: tuple[float, ...]  # for each step
    floor_soc: float
    tapers: bool
    can_hold: bool  # it can carry the loads without charging


class Quota(Struct, frozen=True, kw_only=True):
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
    battery: BatteryModel
    loads: tuple[FlexibleLoad, ...]
    generator: GeneratorModel | None = None  # one source at most is planned
    grid: GridModel | None = None
    supercapacitor: SupercapacitorProblem | None = None

    @property
    def steps(self) -> int:
        return len(self.edges_utc_s) - 1

    @property
    def hours(self) -> list[float]:
        """The length of each step."""
        return [(end - start) / 3600 for start, end in pairwise(self.edges_utc_s)]

    @property
    def days(self) -> list[slice]:
        """The steps of each day's weather, which lasts from one morning to the next."""
        return [slice(first, end) for first, end in pairwise((0, *self.ensemble.mornings, self.steps))]

    @property
    def pessimistic(self) -> Scenario:
        """What the flexible loads are planned on: about two days in three turn out better."""
        return self.ensemble.scenarios[len(self.ensemble.scenarios) // 3]

    def demand_w(self, running: Mapping[str, Sequence[bool]]) -> list[float]:
        """Return the expected demand of each step, with the flexible loads that run."""
        return [
            essential_w + sum(load.power_w for load in self.loads if running[load.name][step])
            for step, essential_w in enumerate(self.ensemble.expected.load_w)
        ]
