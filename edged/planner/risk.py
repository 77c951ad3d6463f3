"""The risk of a cutoff that is left when a plan is kept to."""

from collections.abc import Sequence
from itertools import accumulate, pairwise, product

from msgspec import Struct

from edged.control.plan import Levels
from edged.forecast.ensemble import PERSISTENCE, Scenario
from edged.planner.problem import Problem
from edged.planner.rollout import Schedule, roll_out


class Risk(Struct, frozen=True, kw_only=True):
    chance: float = 0.0
    median_utc_s: float | None = None  # of the cutoffs that come


class _Cutoff(Struct, frozen=True, kw_only=True, order=True):
    utc_s: float
    weight: float


def cutoff_risk(problem: Problem, schedule: Schedule, levels: Levels | None) -> Risk:
    scenarios = problem.ensemble.scenarios
    count = len(scenarios)
    if roll_out(problem, schedule, scenarios[0], levels, until_cutoff=True).cutoff_utc_s is None:
        return Risk()  # not even in the leanest weather
    days = problem.days
    cutoffs = []
    whole_weight = 0.0
    for first, second in product(range(count), repeat=2):
        kinds = (first, second, (first + second) % count)[: len(days)]  # any two days meet in every way
        weather = _spliced([scenarios[kind] for kind in kinds], days)
        weight = _likelihood(kinds, count)
        whole_weight += weight
        if utc_s := roll_out(problem, schedule, weather, levels, until_cutoff=True).cutoff_utc_s:
            cutoffs.append(_Cutoff(utc_s=utc_s, weight=weight))
    cutoff_weight = sum(cutoff.weight for cutoff in cutoffs)
    cutoffs.sort()
    passed = accumulate(cutoff.weight for cutoff in cutoffs)
    median = next(cutoff for cutoff, weight in zip(cutoffs, passed, strict=True) if weight >= cutoff_weight / 2)
    return Risk(chance=cutoff_weight / whole_weight, median_utc_s=median.utc_s)


def _spliced(scenarios: Sequence[Scenario], days: Sequence[slice]) -> Scenario:
    """Return the weather that follows each scenario for one day."""
    pv_w: list[float] = []
    load_w: list[float] = []
    for scenario, day in zip(scenarios, days, strict=True):
        pv_w += scenario.pv_w[day]
        load_w += scenario.load_w[day]
    return Scenario(pv_w=tuple(pv_w), load_w=tuple(load_w))


def _likelihood(kinds: Sequence[int], count: int) -> float:
    """Return the chance that these kinds of day follow the first of them."""
    by_chance = (1 - PERSISTENCE) / count
    likelihood = 1.0
    for before, after in pairwise(kinds):
        likelihood *= by_chance + PERSISTENCE if after == before else by_chance
    return likelihood
