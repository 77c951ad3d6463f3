"""Solving one problem: the flexible loads first, then the source's levels around them, then the risk that is left."""

from itertools import pairwise, product
from math import prod

from edged.control.plan import Levels
from edged.forecast.ensemble import PERSISTENCE, Scenario
from edged.planner.backup_policy.generator import generator_levels
from edged.planner.backup_policy.grid import grid_levels
from edged.planner.problem import Problem
from edged.planner.review import Solution, affordable
from edged.planner.rollout import Schedule, roll_out


def solve(problem: Problem, time_limit_s: float) -> Solution:
    schedule: Schedule = {}
    if problem.loads:
        from edged.planner.load_schedule import schedule_loads  # cvxpy is slow to import

        schedule = affordable(problem, schedule_loads(problem, time_limit_s))
    levels = None
    if problem.generator:
        levels = generator_levels(problem, problem.generator, schedule)
    elif problem.grid:
        levels = grid_levels(problem, problem.grid, schedule)
    flows = None
    if problem.supercapacitor:
        from edged.planner.supercapacitor.model import least_strain

        expected = problem.ensemble.expected
        demand_w = problem.demand_w(roll_out(problem, schedule, expected).running)
        flows = least_strain(problem.supercapacitor, problem.hours, expected.pv_w, demand_w, time_limit_s)
    cutoff_risk, risk_utc_s = _risk(problem, schedule, levels)
    return Solution(schedule=schedule, levels=levels, cutoff_risk=cutoff_risk, risk_utc_s=risk_utc_s, flows=flows)


def _risk(problem: Problem, schedule: Schedule, levels: Levels | None) -> tuple[float, float | None]:
    """Return the chance of a cutoff if the plan is kept to, and the median time of those that come."""
    scenarios = problem.ensemble.scenarios
    count = len(problem.ensemble.scenarios)
    if roll_out(problem, schedule, scenarios[0], levels).cutoff_utc_s is None:
        return 0.0, None
    days = list(pairwise((0, *problem.ensemble.mornings, len(problem.hours))))
    cutoffs = []
    whole = 0.0
    for first, second in product(range(count), repeat=2):
        kinds = (first, second, (first + second) % count)[: len(days)]  # any two days meet in every way
        parts = [(scenarios[kind], slice(*day)) for kind, day in zip(kinds, days, strict=True)]
        pv_w = tuple(power_w for each, day in parts for power_w in each.pv_w[day])
        load_w = tuple(power_w for each, day in parts for power_w in each.load_w[day])
        weight = prod((1 - PERSISTENCE) / count + PERSISTENCE * (one == other) for one, other in pairwise(kinds))
        whole += weight
        if utc_s := roll_out(problem, schedule, Scenario(pv_w, load_w), levels).cutoff_utc_s:
            cutoffs.append((utc_s, weight))
    risk = sum(weight for _, weight in cutoffs)
    passed = 0.0
    return risk / whole, next(utc_s for utc_s, weight in sorted(cutoffs) if (passed := passed + weight) >= risk / 2)
