"""The mixed-integer model that chooses when the flexible loads run.

Energy is in kWh. Every limit that a bad start could break is a cost instead, so a solution always exists.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from edged.planner.highs import require_solution, run_highs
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
_FREE_GRID = 0.01  # added to every price, so that the sun is used first
_BELOW_SHED_PER_H = 1.0
_STORED_PER_H = 0.01  # prefers a fuller bank sooner, which is kind to lead-acid and hedges the forecast
_START = 0.02  # of an hour's running: enough to keep a run in one piece

_NIGHT_H = 16  # from one winter day's useful sun to the next's
_FULL_SOON = 0.3  # of the interval between full charges
_FULL_SOC = 0.999
_WHOLE_STEP = 0.99
_GOOD_ENOUGH = 0.002  # of the bank's energy: the search stops this near to the best
# When energy is short many schedules are nearly as good, and proving the best takes ten times as long as finding it.
_SEARCH = {
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 50,
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


@dataclass(frozen=True, kw_only=True)
class _Supply:
    """What the generator or the grid offers: one number, or one for each step. Its levels are planned afterwards."""

    most_kw: Any
    price: Any


def schedule_loads(problem: Problem, time_limit_s: float) -> Schedule:
    battery = problem.battery
    hours = np.array(problem.hours)
    steps = problem.steps
    size_kwh = battery.energy_wh / 1000
    sun_kw = np.array(problem.pessimistic.pv_w) / 1000
    essential_kw = np.array(problem.pessimistic.load_w) / 1000
    supply = _supply(problem)
    charge_kw = cp.Variable(steps, nonneg=True)
    discharge_kw = cp.Variable(steps, nonneg=True)
    unserved_kw = cp.Variable(steps, nonneg=True)
    bought_kw = cp.Variable(steps, nonneg=True)
    stored_kwh = cp.Variable(steps + 1)
    running = {load.name: cp.Variable(steps, boolean=load.quotas is not None) for load in problem.loads}
    flexible_kw = sum(running[load.name] * load.power_w / 1000 for load in problem.loads)

    constraints = [
        stored_kwh[0] == battery.soc * size_kwh,
        stored_kwh[1:] == stored_kwh[:-1] + cp.multiply(hours, battery.efficiency * charge_kw - discharge_kw),
        stored_kwh[1:] <= size_kwh,
        charge_kw <= battery.max_charge_w / 1000,
        charge_kw <= (battery.full_charge_w + battery.taper_w_per_soc * (1 - stored_kwh[1:] / size_kwh)) / 1000,
        charge_kw - discharge_kw + essential_kw + flexible_kw - unserved_kw <= sun_kw + bought_kw,
        bought_kw <= supply.most_kw,
        unserved_kw <= essential_kw + flexible_kw,
    ]
    # The plan ends with enough for one more night, or it would spend the bank in its last hours.
    night_kwh = float(essential_kw.mean()) * _NIGHT_H
    reserve_kwh = min(battery.shed_soc * size_kwh + night_kwh, battery.taper_from_soc * size_kwh)
    # With a source at hand, a low bank is no threat, and the reserve is worth no more than it costs to buy.
    has_source = bool(np.any(supply.price))
    below_shed_per_h = 0.0 if has_source else _BELOW_SHED_PER_H
    reserve_worth = min(_RESERVE_AT_END, float(np.max(supply.price))) if has_source else _RESERVE_AT_END
    cost = (
        _UNSERVED * hours @ unserved_kw
        + _BELOW_FLOOR * cp.sum(cp.pos(battery.cutoff_soc * size_kwh - stored_kwh[1:]))
        + below_shed_per_h * hours @ cp.pos(battery.shed_soc * size_kwh - stored_kwh[1:])
        + reserve_worth * cp.pos(reserve_kwh - stored_kwh[-1])
        - _STORED_PER_H * hours @ stored_kwh[1:]
        + (hours * supply.price) @ bought_kw
    )
    if edge := _full_charge_edge(problem):
        cost += _SHORT_OF_FULL * (size_kwh - stored_kwh[edge])
    for load in problem.loads:
        constraints += _fixed_steps(load, running[load.name])
        cost -= _worth(load, running[load.name], hours)

    model = cp.Problem(cp.Minimize(cost), constraints)
    run_highs(model, time_limit_s, mip_abs_gap=_GOOD_ENOUGH * size_kwh, **_SEARCH)
    require_solution(model)
    # Optional loads are continuous, for speed. The odd part-step that results is rounded down.
    return {name: tuple(bool(share > _WHOLE_STEP) for share in on.value) for name, on in running.items()}


def _supply(problem: Problem) -> _Supply:
    if generator := problem.generator:
        return _Supply(most_kw=np.where(generator.quiet, 0.0, generator.rated_w / 1000), price=_FUEL)
    if grid := problem.grid:
        dearest = max(*grid.prices_per_kwh, 1e-9)
        price = _DEAREST_GRID * np.maximum(grid.prices_per_kwh, 0.0) / dearest + _FREE_GRID
        return _Supply(most_kw=grid.limit_w / 1000, price=price)
    return _Supply(most_kw=0.0, price=0.0)


def _full_charge_edge(problem: Problem) -> int | None:
    """Return when the sun could complete a full charge that is nearly due, on the sunniest day that can."""
    battery = problem.battery
    expected = problem.ensemble.expected
    if battery.full_due_s is None or battery.full_due_s > battery.full_every_s * _FULL_SOON:
        return None
    socs = roll_out(problem, frugal(problem), expected).socs
    sun_by_edge = {}
    for day in problem.days:
        end = len(socs) if day.stop == problem.steps else day.stop  # the horizon's own edge is the last day's
        if full_edges := [edge for edge in range(day.start, end) if socs[edge] > _FULL_SOC]:
            sun_by_edge[full_edges[-1]] = sum(expected.pv_w[day])
    return max(reversed(sun_by_edge), key=sun_by_edge.__getitem__, default=None)  # the later of two equal days


def _fixed_steps(load: FlexibleLoad, on: Any) -> list[Any]:
    least = np.array([1.0 if fixed is True else 0.0 for fixed in load.fixed])
    most = np.array([0.0 if fixed is False else 1.0 for fixed in load.fixed])
    return [on >= least, on <= most]


def _worth(load: FlexibleLoad, on: Any, hours: Any) -> Any:
    """Return what the load's running is worth."""
    power_kw = load.power_w / 1000
    if load.quotas is None:
        return _OPTIONAL * power_kw * hours @ on
    on_from_now = cp.hstack([np.array([float(load.on)]), on])
    starts = cp.sum(cp.pos(cp.diff(on_from_now)))
    done_h = sum(cp.minimum(hours[list(quota.steps)] @ on[list(quota.steps)], quota.hours) for quota in load.quotas)
    return _DEFERRABLE * power_kw * (done_h - _START * starts)
