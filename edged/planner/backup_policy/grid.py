"""How far the grid should charge the bank and carry the loads, by dynamic programming over the weather's scenarios."""

import numpy as np

from edged.control.plan import Levels
from edged.planner.backup_policy.state_space import Floats, StateSpace
from edged.planner.problem import GridModel, Problem
from edged.planner.rollout import Rollout, Schedule

_RELUCTANCE = 1e-6  # of the bank's cost: between equal choices, buy less and later


def grid_levels(problem: Problem, grid: GridModel, schedule: Schedule) -> Levels:
    space = StateSpace(problem, schedule, grid.floor_soc, max(grid.prices_per_kwh), grid.tapers)
    best = _best_levels(space, problem, grid)
    rollout = Rollout(problem, schedule)
    lows = []
    highs = []
    for step in range(len(problem.hours)):
        low, high = (round(float(each), 4) for each in best[step, :, -1 if rollout.full_utc_s is None else 0])
        rollout.advance(problem.ensemble.expected, low, high)
        lows.append(low)
        highs.append(high)
    return Levels(source="grid", low=tuple(lows), high=tuple(highs))


def _best_levels(space: StateSpace, problem: Problem, grid: GridModel) -> Floats:
    """Return the low and the high level by step and duty, before the weather is known.

    Each is where one more stored kWh saves no more than it costs: to charge it, or just not to draw it.
    """
    soc = space.soc
    battery = problem.battery
    frees = space.free[..., None, :]
    mosts = space.supplied(grid.limit_w)[0][..., None, :]
    values = space.at_horizon(max(min(grid.prices_per_kwh), 0.0))
    best = np.zeros((len(frees), 2, space.duties))
    for step in reversed(range(len(frees))):
        price = grid.prices_per_kwh[step] * space.size_kwh
        free = frees[step]
        most = mosts[step]
        wear = battery.wear_per_kwh * space.size_kwh
        slopes = np.array([max(price / battery.efficiency, price), price - wear]) + _RELUCTANCE * space.bank_cost
        if not grid.can_hold:
            slopes[1] = slopes[0]
        totals = values + slopes[:, None, None, None] * soc
        best[step] = soc[totals.sum(axis=1).argmin(axis=-1)]
        low, high = soc[totals.argmin(axis=-1)][..., None]
        after = np.clip(np.maximum(low, np.minimum(high, soc)), free, most)
        bought = after - free + (np.maximum(after, soc) - np.maximum(free, soc)) * (1 / battery.efficiency - 1)
        values = space.before(step, space.look_up(values, space.places(after)) + price * bought + space.harm(after))
    best[:, 1] = best.max(axis=1)
    return best
