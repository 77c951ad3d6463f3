"""The two models that minimise a battery's strain, the sum of its current's size, beside a supercapacitor.

The mixed-integer one is that of Bianchini, Casini, Laudani and Lozito (2025).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from edged.planner.errors import PlanError
from edged.planner.load_schedule import require_solution
from edged.planner.supercapacitor.problem import SupercapacitorFlows, SupercapacitorProblem

_CHORDS = 12
_PASSES = 10
_SETTLED = 0.0006  # of the battery's most power
# keep the battery's power exact, and stop passes swapping equal optima
_TIGHTENING_V = 0.026
_DAMPING = 0.01
# times the strain of the same energy
_SHORT_AT_END = 10.0
_UNSERVED = 200.0


def least_strain(
    terms: SupercapacitorProblem,
    hours: Sequence[float],
    pv_w: Sequence[float],
    load_w: Sequence[float],
    time_limit_s: float,
) -> SupercapacitorFlows:
    model = _published_milp if terms.formulation == "published_milp" else _successive_lp
    values = model(terms, np.array(hours), np.array(pv_w), np.array(load_w), time_limit_s)
    battery_a, bus_w, unserved_w = (tuple(map(float, each)) for each in values)
    return SupercapacitorFlows(battery_a=battery_a, bus_w=bus_w, unserved_w=unserved_w)


def _successive_lp(
    terms: SupercapacitorProblem, hours: Any, pv_w: Any, load_w: Any, time_limit_s: float
) -> tuple[Any, ...]:
    """Each pass fixes the rest voltages at the last one's, and bounds the battery's loss by chords."""
    steps = len(hours)
    full_v = terms.rest_v.at(1)
    current_a = cp.Variable(steps)
    loss_w = cp.Variable(steps)
    used_w = cp.Variable(steps, bounds=[0, pv_w])
    unserved_w = cp.Variable(steps, bounds=[0, np.maximum(load_w, 0)])
    rest_v = cp.Parameter(steps)
    last_a = cp.Parameter(steps)
    damping = cp.Parameter(nonneg=True)
    bus_w = used_w - cp.multiply(rest_v, current_a) - loss_w
    moved_a = cp.Variable(steps)
    soc, held, rules = _stores(terms, hours, current_a, bus_w - load_w + unserved_w)
    edges_a = np.linspace(-terms.most_a, terms.most_a, _CHORDS + 1)
    rules += [loss_w >= terms.ohm * ((a + b) * current_a - a * b) for a, b in pairwise(edges_a)]
    rules += [moved_a >= current_a - last_a, moved_a >= last_a - current_a]
    short_ah = terms.capacity_ah * cp.pos(soc[0] - soc[-1]) + terms.span_wh / full_v * cp.pos(held[0] - held[-1])
    sooner = np.linspace(1.0, 0.0, steps)  # a move that can wait may prove needless, and a shortfall may not come
    cost = (hours * (1 + 0.005 * sooner)) @ cp.abs(current_a) + _SHORT_AT_END * short_ah
    cost += hours @ (_TIGHTENING_V / full_v * loss_w + damping * moved_a)
    cost += _UNSERVED / full_v * (hours * (1 + 0.1 * sooner)) @ unserved_w
    model = cp.Problem(cp.Minimize(cost), rules)

    rest_v.value = np.full(steps, terms.rest_v.at(terms.soc[0]))
    last_a.value = np.zeros(steps)
    damping.value = 0.0
    for done in range(_PASSES):
        model.solve(solver="HIGHS", time_limit=time_limit_s / 2)
        require_solution(model)
        flows = (current_a.value, bus_w.value, unserved_w.value)
        middle_v = terms.middle_vs(hours, current_a.value)
        if np.abs((middle_v - rest_v.value) * current_a.value).max() < _SETTLED * terms.most_a * full_v:
            break
        rest_v.value = np.array(middle_v)
        last_a.value = current_a.value
        damping.value = _DAMPING * 2**done
    return flows


def _published_milp(
    terms: SupercapacitorProblem, hours: Any, pv_w: Any, load_w: Any, time_limit_s: float
) -> tuple[Any, ...]:
    """Its bounds hold for any rest voltage, and so leave the battery no current in the dark."""
    steps = len(hours)
    most_a = terms.most_a
    drop_v = terms.ohm * terms.most_a
    low_v, high_v = (terms.rest_v.at(soc) for soc in terms.soc[1:])
    current_a = cp.Variable(steps)
    bus_w = cp.Variable(steps)
    piece = cp.Variable((4, steps), boolean=True)
    soc, held, rules = _stores(terms, hours, current_a, bus_w - load_w)
    rules += [soc[-1] == soc[0], held[-1] == held[0], cp.sum(piece, axis=0) == 1]
    rules += [bus_w + volts * current_a <= pv_w for volts in (low_v - drop_v, high_v + drop_v)]
    lines = (high_v - 2 * drop_v, drop_v), (high_v, 0.0), (low_v, 0.0), (low_v + 2 * drop_v, drop_v)
    for index, (volts, offset_v) in enumerate(lines):
        from_a = most_a * (index / 2 - 1)
        unchosen = 1 - piece[index]
        rules += [
            current_a >= from_a - 2 * most_a * unchosen,
            current_a <= from_a + most_a / 2 + 2 * most_a * unchosen,
            bus_w >= offset_v * most_a - volts * current_a - 4 * most_a * high_v * unchosen,
        ]
    model = cp.Problem(cp.Minimize(hours @ cp.abs(current_a)), rules)
    model.solve(solver="HIGHS", time_limit=time_limit_s, mip_rel_gap=1e-3)
    if model.status == cp.INFEASIBLE:
        raise PlanError("the published MILP is infeasible, as it is whenever the battery is needed in the dark")
    require_solution(model)
    return current_a.value, bus_w.value, np.zeros(steps)


def _stores(
    terms: SupercapacitorProblem, hours: Any, current_a: Any, into_capacitor_w: Any
) -> tuple[Any, Any, list[Any]]:
    soc = cp.Variable(len(hours) + 1, bounds=list(terms.soc[1:]))
    held = cp.Variable(len(hours) + 1, bounds=list(terms.capacitor_soc[1:]))
    return soc, held, [
        soc[0] == terms.soc[0],
        held[0] == terms.capacitor_soc[0],
        terms.capacity_ah * cp.diff(soc) == cp.multiply(hours, current_a),
        terms.span_wh * cp.diff(held) == cp.multiply(hours, into_capacitor_w),
        current_a <= terms.charge_a,
        current_a >= -terms.discharge_a,
    ]  # fmt: skip
