"""Solving one problem: the flexible loads first, then the source's levels around them, then the risk that is left."""

from edged.planner.backup_policy.generator import generator_levels
from edged.planner.backup_policy.grid import grid_levels
from edged.planner.problem import Problem
from edged.planner.review import Solution, affordable
from edged.planner.risk import cutoff_risk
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
    risk = cutoff_risk(problem, schedule, levels)
    return Solution(
        schedule=schedule, levels=levels, cutoff_risk=risk.chance, risk_utc_s=risk.median_utc_s, flows=flows
    )
