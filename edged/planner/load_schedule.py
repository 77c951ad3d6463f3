"""The mixed-integer model that chooses when the flexible loads run.

Energy is in kWh. Every limit that a bad start could break is a cost instead, so a solution always exists.
"""

from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from edged.planner.errors import PlanError
from edged.planner.problem import FlexibleLoad, Problem
from edged.planner.rollout import Schedule, frugal, roll_out

# What a kWh is worth. Only the order matters much.
_BELOW_FLOOR = 60.0  # for each step that it lasts; above _UNSERVED, or the model would draw on the floor
_UNSERVED = 50.0
_RESERVE_AT_END = 4.0
_DEFERRABLE = 2.0
_SHORT_OF_FULL = 1.6
_FUEL = 1.5
_OPTIONAL = 1.0
_DEAREST_GRID = 0.8
_BELOW_SHED_PER_H = 1.0
_STORED_PER_H = 0.01  # prefers a fuller bank sooner, which is kind to lead-acid and hedges the forecast
_START = 0.02  # of an hour's running
_FULL_SOON = 0.3  # of the interval
_FEASIBLE_POINT = 2  # HiGHS's code; after a time limit the variables are filled even without one
# When energy is short many schedules are nearly as good, and proving the best takes ten times as long as finding it.
_SEARCH = {
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 50,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def schedule_loads(problem: Problem, time_limit_s: float) -> Schedule:
    store = problem.store
    hours = np.array(problem.hours)
    steps = len(hours)
    size_kwh = store.energy_wh / 1000
    sun_kw = np.array(problem.dull.pv_w) / 1000
    essential_kw = np.array(problem.dull.load_w) / 1000
    charge_kw, discharge_kw, unserved_kw, bought_kw = (cp.Variable(steps, nonneg=True) for _ in range(4))
    most_bought_kw, prices = _source(problem)
    stored = cp.Variable(steps + 1)
    running = {load.name: cp.Variable(steps, boolean=load.quotas is not None) for load in problem.loads}
    flexible_kw = sum(running[load.name] * load.power_w / 1000 for load in problem.loads)

    rules = [
        stored[0] == store.soc * size_kwh,
        stored[1:] == stored[:-1] + cp.multiply(hours, store.efficiency * charge_kw - discharge_kw),
        stored[1:] <= size_kwh,
        charge_kw <= store.max_charge_w / 1000,
        charge_kw <= (store.full_charge_w + store.taper_w_per_soc * (1 - stored[1:] / size_kwh)) / 1000,
        charge_kw - discharge_kw + essential_kw + flexible_kw - unserved_kw <= sun_kw + bought_kw,
        bought_kw <= most_bought_kw,
        unserved_kw <= essential_kw + flexible_kw,
    ]
    # The plan ends with enough for one more night, or it would spend the bank in its last hours.
    night_kwh = float(essential_kw.mean()) * 16
    reserve_kwh = min(store.shed_soc * size_kwh + night_kwh, store.taper_from_soc * size_kwh)
    cost = (
        _UNSERVED * hours @ unserved_kw
        + _BELOW_FLOOR * cp.sum(cp.pos(store.cutoff_soc * size_kwh - stored[1:]))
        + _BELOW_SHED_PER_H * (not np.any(prices)) * hours @ cp.pos(store.shed_soc * size_kwh - stored[1:])
        + min(_RESERVE_AT_END, float(np.max(prices)) or _RESERVE_AT_END) * cp.pos(reserve_kwh - stored[-1])
        - _STORED_PER_H * hours @ stored[1:]
        + (hours * prices) @ bought_kw
    )
    if edge := _filling_edge(problem):
        cost += _SHORT_OF_FULL * (size_kwh - stored[edge])
    for load in problem.loads:
        cost -= _worth(load, running[load.name], hours, rules)

    model = cp.Problem(cp.Minimize(cost), rules)
    model.solve(solver="HIGHS", time_limit=time_limit_s, mip_abs_gap=0.002 * size_kwh, **_SEARCH)
    require_solution(model)
    # Optional loads are continuous, for speed. The odd part-step that results is rounded down.
    return {name: tuple(bool(share > 0.99) for share in on.value) for name, on in running.items()}


def require_solution(model: Any) -> None:
    if model.solver_stats.extra_stats.primal_solution_status != _FEASIBLE_POINT:
        raise PlanError(f"the solver found no solution ({model.status})")


def _source(problem: Problem) -> tuple[Any, Any]:
    """Return the kW that a source can give in each step, and their worth. Its own levels are planned afterwards."""
    if generator := problem.generator:
        return generator.rated_w / 1000 * ~np.array(generator.quiet), _FUEL
    if grid := problem.grid:
        return grid.limit_w / 1000, _DEAREST_GRID * np.maximum(grid.per_kwh, 0.0) / max(*grid.per_kwh, 1e-9) + 0.01
    return 0.0, 0.0


def _filling_edge(problem: Problem) -> int | None:
    """Return when the sun could complete a full charge that is nearly due, on the sunnier of the two days."""
    store = problem.store
    ensemble = problem.ensemble
    if store.full_due_s is None or store.full_due_s > store.full_every_s * _FULL_SOON:
        return None
    socs = roll_out(problem, frugal(problem), ensemble.expected).socs
    days = pairwise((0, *ensemble.mornings, len(socs)))
    fills = [(sum(ensemble.expected.pv_w[slice(*day)]), [e for e in range(*day) if socs[e] > 0.999]) for day in days]
    return max(((sun, edges[-1]) for sun, edges in fills if edges), default=(0, None))[1]


def _worth(load: FlexibleLoad, on: Any, hours: Any, rules: list[Any]) -> Any:
    """Add the load's own rules, and return what its running is worth."""
    power_kw = load.power_w / 1000
    rules += [
        on >= np.array([float(fixed is True) for fixed in load.fixed]),
        on <= np.array([float(fixed is not False) for fixed in load.fixed]),
    ]
    if load.quotas is None:
        return _OPTIONAL * power_kw * hours @ on
    starts = cp.sum(cp.pos(cp.diff(cp.hstack([np.array([float(load.on)]), on]))))
    done_h = sum(cp.minimum(hours[list(quota.steps)] @ on[list(quota.steps)], quota.hours) for quota in load.quotas)
    return _DEFERRABLE * power_kw * (done_h - _START * starts)
