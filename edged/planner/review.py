"""Checking a solver's answer before use, and playing it out as the rules would."""

from msgspec import Struct

from edged.control.plan import Levels, Plan
from edged.planner.errors import PlanError
from edged.planner.problem import Problem
from edged.planner.rollout import Schedule, frugal, roll_out
from edged.planner.supercapacitor.problem import SupercapacitorFlows, SupercapacitorProblem, replayed
from edged.records import replace

_SHORTFALL_TOLERANCE = 0.005  # of the battery's energy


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
        soc={problem.battery.name: tuple(rollout.socs)},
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
    if problem.supercapacitor and solution.flows:
        return _with_flows(problem, plan, problem.supercapacitor, solution.flows)
    return plan


def _with_flows(
    problem: Problem, plan: Plan, supercapacitor: SupercapacitorProblem, flows: SupercapacitorFlows
) -> Plan:
    """The flows also show a load that the battery's current cannot carry."""
    socs = replayed(supercapacitor, problem.hours, plan.pv_w, problem.demand_w(plan.loads_on), flows)
    unserved_wh = [length_h * power_w for length_h, power_w in zip(problem.hours, flows.unserved_w, strict=True)]
    if plan.cutoff_utc_s is None and sum(unserved_wh) > _SHORTFALL_TOLERANCE * problem.battery.energy_wh:
        first_step = next(step for step, energy_wh in enumerate(unserved_wh) if energy_wh > 1e-6)
        plan = replace(plan, shortfall_wh=sum(unserved_wh), cutoff_utc_s=plan.edges_utc_s[first_step])
    by_name = {supercapacitor.battery: socs.battery, supercapacitor.capacitor: socs.capacitor}
    return replace(plan, soc=plan.soc | by_name, battery_a=flows.battery_a)


def affordable(problem: Problem, schedule: Schedule) -> Schedule:
    """Return the schedule, or the frugal one if it would cost the essential loads some time.

    The model leaves out the reconnect margin, so near the floor it cannot tell.
    """
    least = frugal(problem)
    if schedule == least:
        return schedule
    shortfall_wh = roll_out(problem, schedule, problem.pessimistic).shortfall_wh
    if not shortfall_wh:
        return schedule
    unavoidable_wh = roll_out(problem, least, problem.pessimistic).shortfall_wh
    if shortfall_wh > unavoidable_wh + _SHORTFALL_TOLERANCE * problem.battery.energy_wh:
        return least
    return schedule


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
    source = problem.generator if levels.source == "generator" else problem.grid
    if not source:
        raise PlanError(f"the levels are for a {levels.source} that is not there")
    if not len(levels.low) == len(levels.high) == problem.steps:
        raise PlanError("the levels have the wrong length")
    if not all(0 <= low <= high <= 1 for low, high in zip(levels.low, levels.high, strict=True)):
        raise PlanError("the levels are not two SOCs in order")
