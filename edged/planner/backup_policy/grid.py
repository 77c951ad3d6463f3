"""How far the grid should charge the bank and carry the loads, by dynamic programming over the weather's scenarios."""

import numpy as np

from edged.control.plan import Levels
from edged.planner.backup_policy.sources import GridTerms
from edged.planner.backup_policy.state_space import Floats, Lattice
from edged.planner.problem import Problem
from edged.planner.rollout import Course, Schedule

_RELUCTANCE = 1e-6  # of the bank's cost: between equal choices, buy less and later


def grid_levels(problem: Problem, terms: GridTerms, schedule: Schedule) -> Levels:
    lattice = Lattice(problem, schedule, terms.floor_soc, max(terms.per_kwh), terms.tapers)
    best = _best_levels(lattice, problem, terms)
    course, lows, highs = Course(problem, schedule), [], []
    for step in range(len(problem.hours)):
        low, high = (round(float(each), 4) for each in best[step, :, -1 if course.full_utc_s is None else 0])
        course.advance(problem.prospect.expected, low, high)
        lows.append(low)
        highs.append(high)
    return Levels("grid", tuple(lows), tuple(highs))


def _best_levels(lattice: Lattice, problem: Problem, terms: GridTerms) -> Floats:
    """Return the low and the high level by step and duty, before the weather is known.

    Each is where one more stored kWh saves no more than it costs: to charge it, or just not to draw it.
    """
    soc, store = lattice.soc, problem.store
    frees, mosts = lattice.free[..., None, :], lattice.supplied(terms.limit_w)[0][..., None, :]
    values = lattice.at_horizon(max(min(terms.per_kwh), 0.0))
    best = np.zeros((len(frees), 2, lattice.duties))
    for step in reversed(range(len(frees))):
        price, free, most = terms.per_kwh[step] * lattice.size_kwh, frees[step], mosts[step]
        wear = store.wear_per_kwh * lattice.size_kwh
        slopes = np.array([max(price / store.efficiency, price), price - wear]) + _RELUCTANCE * lattice.bank_cost
        if not terms.can_hold:
            slopes[1] = slopes[0]
        totals = values + slopes[:, None, None, None] * soc
        best[step] = soc[totals.sum(axis=1).argmin(axis=-1)]
        low, high = soc[totals.argmin(axis=-1)][..., None]
        after = np.clip(np.maximum(low, np.minimum(high, soc)), free, most)
        bought = after - free + (np.maximum(after, soc) - np.maximum(free, soc)) * (1 / store.efficiency - 1)
        values = lattice.before(
            step, lattice.look_up(values, lattice.places(after)) + price * bought + lattice.harm(after)
        )
    best[:, 1] = best.max(axis=1)
    return best
