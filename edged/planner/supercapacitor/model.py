"""The two models that minimise a battery's strain, the sum of its current's size, beside a supercapacitor.

The mixed-integer one is that of Bianchini, Casini, Laudani and Lozito (2025).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from edged.planner.errors import PlanError
from edged.planner.highs import require_solution, run_highs
from edged.planner.supercapacitor.problem import SupercapacitorFlows, SupercapacitorProblem

_CHORDS = 12  # they overstate the loss by at most 1/144 of that at the most current
_MOST_PASSES = 10
_SETTLED = 0.0006  # of the battery's most power: half of what the replay allows
_TIGHTENING_V = 0.026  # a small price on the loss holds it down on its chords, so the battery's power is exact
_DAMPING = 0.01  # a price on changing the last pass's currents, or passes would swap between equal optima
# Times the strain of the same energy. Only the order matters: serve the load, then end as full as at the start.
_SHORT_AT_END = 10.0
_UNSERVED = 200.0
# How much dearer the first step is than the last: a move that waits may prove needless, and a shortfall may not come.
_EARLY_STRAIN = 0.005
_EARLY_UNSERVED = 0.1


@dataclass(frozen=True, kw_only=True)
class _Storage:
    """The SOC variables at each edge, and the constraints that tie them to the flows."""

    battery_soc: Any
    capacitor_soc: Any
    constraints: list[Any]


@dataclass(frozen=True, kw_only=True)
class _Line:
    """A bound on the battery's power over a quarter of its range of current."""

    slope_v: float
    offset_v: float


def least_strain(
    problem: SupercapacitorProblem,
    hours: Sequence[float],
    pv_w: Sequence[float],
    load_w: Sequence[float],
    time_limit_s: float,
) -> SupercapacitorFlows:
    model = _published_milp if problem.formulation == "published_milp" else _successive_lp
    return model(problem, np.array(hours), np.array(pv_w), np.array(load_w), time_limit_s)


def _successive_lp(
    problem: SupercapacitorProblem, hours: Any, pv_w: Any, load_w: Any, time_limit_s: float
) -> SupercapacitorFlows:
    """Each pass fixes the rest voltages at the last one's, and bounds the battery's loss by chords."""
    steps = len(hours)
    full_v = problem.rest_v.at(1)
    current_a = cp.Variable(steps)
    loss_w = cp.Variable(steps)
    used_pv_w = cp.Variable(steps, bounds=[0, pv_w])
    unserved_w = cp.Variable(steps, bounds=[0, np.maximum(load_w, 0)])
    rest_v = cp.Parameter(steps)
    last_a = cp.Parameter(steps)
    damping = cp.Parameter(nonneg=True)
    bus_w = used_pv_w - cp.multiply(rest_v, current_a) - loss_w
    moved_a = cp.Variable(steps)
    storage = _storage(problem, hours, current_a, bus_w - load_w + unserved_w)
    edges_a = np.linspace(-problem.most_a, problem.most_a, _CHORDS + 1)
    constraints = [
        *storage.constraints,
        *(loss_w >= problem.ohm * ((a + b) * current_a - a * b) for a, b in pairwise(edges_a)),
        moved_a >= current_a - last_a,
        moved_a >= last_a - current_a,
    ]
    battery_short_ah = problem.capacity_ah * cp.pos(storage.battery_soc[0] - storage.battery_soc[-1])
    capacitor_short_ah = problem.span_wh / full_v * cp.pos(storage.capacitor_soc[0] - storage.capacitor_soc[-1])
    earliness = np.linspace(1.0, 0.0, steps)
    cost = (hours * (1 + _EARLY_STRAIN * earliness)) @ cp.abs(current_a)
    cost += _SHORT_AT_END * (battery_short_ah + capacitor_short_ah)
    cost += hours @ (_TIGHTENING_V / full_v * loss_w + damping * moved_a)
    cost += _UNSERVED / full_v * (hours * (1 + _EARLY_UNSERVED * earliness)) @ unserved_w
    model = cp.Problem(cp.Minimize(cost), constraints)

    rest_v.value = np.full(steps, problem.rest_v.at(problem.battery_soc.now))
    last_a.value = np.zeros(steps)
    damping.value = 0.0
    for done in range(_MOST_PASSES):
        run_highs(model, time_limit_s / 2)
        require_solution(model)
        flows = _flows(battery_a=current_a.value, bus_w=bus_w.value, unserved_w=unserved_w.value)
        exact_v = problem.rest_voltages_v(hours, current_a.value)
        error_w = np.abs((exact_v - rest_v.value) * current_a.value).max()
        if error_w < _SETTLED * problem.most_a * full_v:
            break
        rest_v.value = np.array(exact_v)
        last_a.value = current_a.value
        damping.value = _DAMPING * 2**done
    return flows


def _published_milp(
    problem: SupercapacitorProblem, hours: Any, pv_w: Any, load_w: Any, time_limit_s: float
) -> SupercapacitorFlows:
    """Its bounds hold for any rest voltage, and so leave the battery no current in the dark."""
    steps = len(hours)
    most_a = problem.most_a
    drop_v = problem.ohm * most_a
    low_v = problem.rest_v.at(problem.battery_soc.least)
    high_v = problem.rest_v.at(problem.battery_soc.most)
    lines = (
        _Line(slope_v=high_v - 2 * drop_v, offset_v=drop_v),
        _Line(slope_v=high_v, offset_v=0.0),
        _Line(slope_v=low_v, offset_v=0.0),
        _Line(slope_v=low_v + 2 * drop_v, offset_v=drop_v),
    )
    current_a = cp.Variable(steps)
    bus_w = cp.Variable(steps)
    chosen = cp.Variable((len(lines), steps), boolean=True)
    storage = _storage(problem, hours, current_a, bus_w - load_w)
    constraints = [
        *storage.constraints,
        storage.battery_soc[-1] == storage.battery_soc[0],
        storage.capacitor_soc[-1] == storage.capacitor_soc[0],
        cp.sum(chosen, axis=0) == 1,
        bus_w + (low_v - drop_v) * current_a <= pv_w,
        bus_w + (high_v + drop_v) * current_a <= pv_w,
    ]
    for index, line in enumerate(lines):
        from_a = most_a * (index / 2 - 1)
        unchosen = 1 - chosen[index]
        constraints += [
            current_a >= from_a - 2 * most_a * unchosen,
            current_a <= from_a + most_a / 2 + 2 * most_a * unchosen,
            bus_w >= line.offset_v * most_a - line.slope_v * current_a - 4 * most_a * high_v * unchosen,
        ]
    model = cp.Problem(cp.Minimize(hours @ cp.abs(current_a)), constraints)
    run_highs(model, time_limit_s, mip_rel_gap=1e-3)
    if model.status == cp.INFEASIBLE:
        raise PlanError("the published MILP is infeasible, as it is whenever the battery is needed in the dark")
    require_solution(model)
    return _flows(battery_a=current_a.value, bus_w=bus_w.value, unserved_w=np.zeros(steps))


def _storage(problem: SupercapacitorProblem, hours: Any, current_a: Any, into_capacitor_w: Any) -> _Storage:
    edges = len(hours) + 1
    battery_soc = cp.Variable(edges, bounds=[problem.battery_soc.least, problem.battery_soc.most])
    capacitor_soc = cp.Variable(edges, bounds=[problem.capacitor_soc.least, problem.capacitor_soc.most])
    constraints = [
        battery_soc[0] == problem.battery_soc.now,
        capacitor_soc[0] == problem.capacitor_soc.now,
        problem.capacity_ah * cp.diff(battery_soc) == cp.multiply(hours, current_a),
        problem.span_wh * cp.diff(capacitor_soc) == cp.multiply(hours, into_capacitor_w),
        current_a <= problem.charge_a,
        current_a >= -problem.discharge_a,
    ]
    return _Storage(battery_soc=battery_soc, capacitor_soc=capacitor_soc, constraints=constraints)


def _flows(*, battery_a: Any, bus_w: Any, unserved_w: Any) -> SupercapacitorFlows:
    return SupercapacitorFlows(
        battery_a=tuple(battery_a.tolist()), bus_w=tuple(bus_w.tolist()), unserved_w=tuple(unserved_w.tolist())
    )
