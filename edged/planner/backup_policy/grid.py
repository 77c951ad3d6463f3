"""How far the grid should charge the bank and carry the loads, by dynamic programming over the weather's scenarios."""

import numpy as np

from edged.control.plan import Levels
from edged.planner.backup_policy.state_space import Floats, StateSpace, duty_of, interpolate, unbuffered
from edged.planner.problem import BatteryModel, GridModel, Problem
from edged.planner.rollout import Rollout, Schedule

_RELUCTANCE = 1e-6  # of the bank's cost: between equal choices, buy less and later
# The axis of levels.
_LOW = 0
_HIGH = 1


def grid_levels(problem: Problem, grid: GridModel, schedule: Schedule) -> Levels:
    kwh_cost = max(grid.prices_per_kwh)
    space = StateSpace(
        problem, schedule, floor_soc=grid.floor_soc, source_w=grid.limit_w, kwh_cost=kwh_cost, tapers=grid.tapers
    )
    best = _best_levels(space, problem.battery, grid).tolist()
    rollout = Rollout(problem, schedule, problem.ensemble.expected)
    lows = []
    highs = []
    for levels in best:
        duty = duty_of(rollout)
        lows.append(round(levels[_LOW][duty], 4))
        highs.append(round(levels[_HIGH][duty], 4))
        rollout.advance(lows[-1], highs[-1])
    return Levels(source="grid", low=tuple(lows), high=tuple(highs))


@unbuffered()
def _best_levels(space: StateSpace, battery: BatteryModel, grid: GridModel) -> Floats:
    """Return the best SOCs before the weather is known, by step, level and duty.

    Each is where one more stored kWh saves no more than it costs: to charge it, or just not to draw it.
    """
    soc = space.soc
    prices = np.array(grid.prices_per_kwh) * space.size_kwh  # of a whole bank's energy
    level_costs = _marginal_costs(space, battery, grid, prices)[:, :, None, None, None] * soc
    charging_loss = 1 / battery.efficiency - 1
    values = space.at_horizon(max(min(grid.prices_per_kwh), 0.0))
    best = np.zeros((len(prices), 2, space.duties))
    for block in space.blocks():
        reach = space.reach(block)
        unaided = reach.unaided
        charged_by_sun = np.maximum(unaided, soc)
        totals = np.empty((len(unaided), 2, *space.shape))
        for row in reversed(range(len(unaided))):
            step = block.start + row
            np.add(values, level_costs[step], out=totals[row])
            levels = soc.take(totals[row].argmin(axis=-1, keepdims=True))  # for each scenario
            after = np.minimum(levels[_HIGH], soc)
            np.maximum(after, levels[_LOW], out=after)
            np.maximum(after, unaided[row], out=after)
            np.minimum(after, reach.supplied[row], out=after)
            bought = after - unaided[row]
            if charging_loss:
                bought += (np.maximum(after, soc) - charged_by_sun[row]) * charging_loss
            places = space.places(after)
            values = interpolate(values, places.below, places.fraction)
            values += prices[step] * bought
            space.add_harm(values, after)
            values = space.before(step, values)
        best[block] = soc[totals.sum(axis=-2).argmin(axis=-1)]
    best[:, _HIGH] = best.max(axis=1)
    return best


def _marginal_costs(space: StateSpace, battery: BatteryModel, grid: GridModel, prices: Floats) -> Floats:
    """Return what it costs to end a step higher, for a whole bank's energy, by step and level."""
    charging = np.maximum(prices / battery.efficiency, prices)  # a loss earns nothing at a negative price
    holding = prices - battery.wear_per_kwh * space.size_kwh if grid.can_hold else charging
    return np.stack([charging, holding], axis=1) + _RELUCTANCE * space.bank_cost
