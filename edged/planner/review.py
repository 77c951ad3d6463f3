"""Checking a solver's answer before use, and playing it out as the rules would."""

from msgspec import Struct

from edged.control.plan import Levels, Plan
from edged.planner.errors import PlanError
from edged.planner.problem import Problem
from edged.planner.rollout import Schedule, frugal, roll_out
from edged.planner.supercapacitor.problem import SupercapacitorFlows, SupercapacitorProblem, replayed
from edged.records import replace

_SHORTFALL_TOLERANCE = 0.005  # of the store's energy


class Solution(Struct, frozen=True, kw_only=True):
    schedule: Schedule
    levels: Levels | None = None
    cutoff_risk: float = 0.0
    risk_utc_s: float | None = None
    flows: SupercapacitorFlows | None = None


def review(problem: Problem, solution: Solution) -> Plan:
    """Return the plan that the solution leads to, or raise if it is not sound."""
    _check_schedule(problem, solution.schedule)
    if solution.levels:
        _check_levels(problem, solution.levels)
    expected = problem.ensemble.expected
    rollout = roll_out(problem, affordable(problem, solution.schedule), expected, solution.levels)
    plan = Plan(
        edges_utc_s=problem.edges_utc_s,
        soc={problem.store.name: tuple(rollout.socs)},
        pv_w=expected.pv_w,
        essential_w=expected.load_w,
        loads_on={name: tuple(slots) for name, slots in rollout.running.items()},
        shortfall_wh=rollout.shortfall_wh,
        cutoff_utc_s=rollout.cutoff_utc_s,
        levels=solution.levels,
        source_w=tuple(rollout.source_w) if solution.levels else (),
        cutoff_risk=solution.cutoff_risk,
        risk_utc_s=solution.risk_utc_s,
        full_utc_s=rollout.full_utc_s,
        forecast=problem.ensemble.source,
    )
    return _with_flows(problem, plan, problem.strain, solution.flows) if problem.strain and solution.flows else plan


def _with_flows(problem: Problem, plan: Plan, terms: SupercapacitorProblem, flows: SupercapacitorFlows) -> Plan:
    """The flows also show a load that the battery's current cannot carry."""
    socs, helds = replayed(terms, problem.hours, plan.pv_w, problem.demand_w(plan.loads_on), flows)
    shorts_wh = [length_h * power_w for length_h, power_w in zip(problem.hours, flows.unserved_w, strict=True)]
    if plan.cutoff_utc_s is None and sum(shorts_wh) > _SHORTFALL_TOLERANCE * problem.store.energy_wh:
        first_s = next(edge for edge, short_wh in zip(plan.edges_utc_s, shorts_wh, strict=False) if short_wh > 1e-6)
        plan = replace(plan, shortfall_wh=sum(shorts_wh), cutoff_utc_s=first_s)
    stores = {terms.battery: tuple(socs), terms.capacitor: tuple(helds)}
    return replace(plan, soc=plan.soc | stores, battery_a=flows.battery_a)


def affordable(problem: Problem, schedule: Schedule) -> Schedule:
    """The model leaves out the reconnect margin, so near the floor its loads can still cost the house some time."""
    least = frugal(problem)
    if schedule == least or not (short_wh := roll_out(problem, schedule, problem.dull).shortfall_wh):
        return schedule
    allowed_wh = roll_out(problem, least, problem.dull).shortfall_wh + _SHORTFALL_TOLERANCE * problem.store.energy_wh
    return least if short_wh > allowed_wh else schedule


def _check_schedule(problem: Problem, schedule: Schedule) -> None:
    if set(schedule) != {load.name for load in problem.loads}:
        raise PlanError("the schedule names the wrong loads")
    for load in problem.loads:
        slots = schedule[load.name]
        if len(slots) != len(load.fixed):
            raise PlanError(f"the schedule for {load.name} has the wrong length")
        if any(fixed not in (None, on) for fixed, on in zip(load.fixed, slots, strict=True)):
            raise PlanError(f"the schedule for {load.name} breaks its window or an override")


def _check_levels(problem: Problem, levels: Levels) -> None:
    if not (problem.generator if levels.source == "generator" else problem.grid):
        raise PlanError(f"the levels are for a {levels.source} that is not there")
    if not len(levels.low) == len(levels.high) == len(problem.hours):
        raise PlanError("the levels have the wrong length")
    if not all(0 <= low <= high <= 1 for low, high in zip(levels.low, levels.high, strict=True)):
        raise PlanError("the levels are not two SOCs in order")
