"""When the generator should start and stop, by dynamic programming over the weather's scenarios."""

from math import ceil

import numpy as np

from edged.control.plan import Levels
from edged.planner.backup_policy.state_space import Floats, StateSpace
from edged.planner.problem import STEP_S, GeneratorModel, Problem
from edged.planner.rollout import Rollout, Schedule

_PARTS = np.array([0.0, 1 / 3, 2 / 3])[:, None, None]  # of a step, after which it may stop
_NUISANCE = 5.0  # times its cost, for running in quiet hours
_USUAL_RUN = 0.2  # of the bank's energy
# the further modes must run for one more step, two more, and so on
_OFF = 0
_FREE = 1


def generator_levels(problem: Problem, generator: GeneratorModel, schedule: Schedule) -> Levels:
    usual_kw = (
        min(generator.rated_w, problem.battery.max_charge_w + float(np.mean(problem.ensemble.expected.load_w))) / 1000
    )
    kwh_cost = (
        generator.cost_per_kwh
        + generator.cost_per_h / usual_kw
        + generator.cost_per_start / (_USUAL_RUN * problem.battery.energy_wh / 1000)
    )
    space = StateSpace(problem, schedule, generator.floor_soc, kwh_cost, generator.tapers)
    starts, goes_on = _choices(space, generator, kwh_cost / problem.battery.efficiency)
    rollout = Rollout(problem, schedule)
    lows = []
    highs = []
    for step in range(len(problem.hours)):
        duty = -1 if rollout.full_utc_s is None else 0
        low, high = _levels(space, starts[step, duty], goes_on[step, duty], space.point(rollout.soc))
        rollout.advance(problem.ensemble.expected, low, high)
        lows.append(low)
        highs.append(high)
    return Levels(source="generator", low=tuple(lows), high=tuple(highs))


def _choices(space: StateSpace, generator: GeneratorModel, stored_kwh_cost: float) -> tuple[Floats, Floats]:
    """Return, by step, duty and SOC, whether to start it and whether to keep it on, before the weather is known."""
    soc = space.soc
    free = space.free
    floor = space.soc[0]
    ran, kwh = space.supplied(generator.rated_w)
    fuel = (generator.cost_per_h + 1e-6) * space.hours + generator.cost_per_kwh * kwh
    fuel *= np.where(generator.quiet, _NUISANCE, 1.0)[:, None, None]
    stopped = free[:, None] + _PARTS * (ran - free)[:, None]
    stop_places = space.places(stopped)[..., None, :]
    stop_costs = (space.harm(stopped) + _PARTS * fuel[:, None])[..., None, :]
    run_places = space.places(ran)[..., None, :]
    run_costs = (fuel + space.harm(ran))[..., None, :]
    # Left off, the bank may reach the floor within a step, and there the rules start it.
    sinks = (free < floor)[..., None, :]
    lasts = ((soc - floor) / np.maximum(soc - free, 1e-12))[..., None, :]

    values = np.stack([space.at_horizon(stored_kwh_cost)] * (2 + ceil(max(generator.min_run_s, 1) / STEP_S)))
    short_first_step = space.hours[0, 0, 0] * 3600 < STEP_S * 0.75  # it does not count towards the minimum run
    starts, goes_on = (np.zeros((len(free), *values.shape[-2:]), dtype=bool) for _ in range(2))
    for step in reversed(range(len(free))):
        stops = space.look_up(values[_OFF], stop_places[step]) + stop_costs[step]
        if generator.barred[step]:
            values = space.before(step, np.stack([stops[0]] * len(values)))
            continue
        runs = space.look_up(values[_FREE:-1], run_places[step]) + run_costs[step]
        start = runs[-1] + generator.cost_per_start
        later_at_floor = values[-1, ..., :1] + generator.cost_per_start
        if step == 0 and short_first_step:
            start = space.look_up(values[-1], run_places[0]) + run_costs[0] + generator.cost_per_start
        wait = np.where(sinks[step], start[..., :1] + lasts[step] * (later_at_floor - start[..., :1]), stops[0])
        go_on = np.minimum(np.minimum(stops[1], stops[2]), runs[0])
        goes_on[step] = (go_on - wait).sum(axis=0) < -1e-9
        if not generator.quiet[step]:
            starts[step] = (start - wait).sum(axis=0) < -1e-9
        values[_OFF] = wait if generator.quiet[step] else np.minimum(wait, start)
        values[_FREE] = np.minimum(wait, go_on)
        values[_FREE + 1 :] = runs
        values = space.before(step, values)
    return starts, goes_on


def _levels(space: StateSpace, starts: Floats, goes_on: Floats, now: int) -> tuple[float, float]:
    """Return the two levels that make the same choices from the present SOC."""
    last = len(starts) - 1
    below = np.flatnonzero(starts[: now + 1])
    low = _first_not(starts, int(below[-1])) - 1 if len(below) else 0
    high = _first_not(goes_on, max(low, now) if goes_on[now] else low)
    # The last point is a bank that is full already, so a run up to it is a full charge.
    return round(float(space.soc[min(low, last - 1)]), 4), round(float(space.soc[max(high, 1)]), 4)


def _first_not(choices: Floats, first: int) -> int:
    refused = np.flatnonzero(~choices[first:].astype(bool))
    return first + int(refused[0]) if len(refused) else len(choices) - 1
