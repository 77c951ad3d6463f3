"""When the generator should start and stop, by dynamic programming over the weather's scenarios."""

from math import ceil

import numpy as np

from edged.control.plan import Levels
from edged.planner.backup_policy.sources import GeneratorTerms
from edged.planner.backup_policy.state_space import Floats, Lattice
from edged.planner.problem import STEP_S, Problem
from edged.planner.rollout import Course, Schedule

_PARTS = np.array([0.0, 1 / 3, 2 / 3])[:, None, None]  # of a step, after which it may stop
_NUISANCE = 5.0  # times its cost, for running in quiet hours
_USUAL_RUN = 0.2  # of the bank's energy
_OFF, _FREE = 0, 1  # the further modes must run for one more step, two more, and so on


def generator_levels(problem: Problem, terms: GeneratorTerms, schedule: Schedule) -> Levels:
    usual_kw = min(terms.rated_w, problem.store.max_charge_w + float(np.mean(problem.prospect.expected.load_w))) / 1000
    kwh_cost = (
        terms.per_kwh + terms.per_hour / usual_kw + terms.per_start / (_USUAL_RUN * problem.store.energy_wh / 1000)
    )
    lattice = Lattice(problem, schedule, terms.floor_soc, kwh_cost, terms.tapers)
    starts, goes_on = _choices(lattice, terms, kwh_cost / problem.store.efficiency)
    course, lows, highs = Course(problem, schedule), [], []
    for step in range(len(problem.hours)):
        duty = -1 if course.full_utc_s is None else 0
        low, high = _levels(lattice, starts[step, duty], goes_on[step, duty], lattice.point(course.soc))
        course.advance(problem.prospect.expected, low, high)
        lows.append(low)
        highs.append(high)
    return Levels("generator", tuple(lows), tuple(highs))


def _choices(lattice: Lattice, terms: GeneratorTerms, stored_kwh_cost: float) -> tuple[Floats, Floats]:
    """Return, by step, duty and SOC, whether to start it and whether to keep it on, before the weather is known."""
    soc, free, floor = lattice.soc, lattice.free, lattice.soc[0]
    ran, kwh = lattice.supplied(terms.rated_w)
    fuel = (terms.per_hour + 1e-6) * lattice.hours + terms.per_kwh * kwh
    fuel *= np.where(terms.quiet, _NUISANCE, 1.0)[:, None, None]
    stopped = free[:, None] + _PARTS * (ran - free)[:, None]
    stop_places = lattice.places(stopped)[..., None, :]
    stop_costs = (lattice.harm(stopped) + _PARTS * fuel[:, None])[..., None, :]
    run_places, run_costs = lattice.places(ran)[..., None, :], (fuel + lattice.harm(ran))[..., None, :]
    # Left off, the bank may reach the floor within a step, and there the rules start it.
    sinks = (free < floor)[..., None, :]
    lasts = ((soc - floor) / np.maximum(soc - free, 1e-12))[..., None, :]

    values = np.stack([lattice.at_horizon(stored_kwh_cost)] * (2 + ceil(max(terms.min_run_s, 1) / STEP_S)))
    short_first_step = lattice.hours[0, 0, 0] * 3600 < STEP_S * 0.75  # it does not count towards the minimum run
    starts, goes_on = (np.zeros((len(free), *values.shape[-2:]), dtype=bool) for _ in range(2))
    for step in reversed(range(len(free))):
        stops = lattice.look_up(values[_OFF], stop_places[step]) + stop_costs[step]
        if terms.barred[step]:
            values = lattice.before(step, np.stack([stops[0]] * len(values)))
            continue
        runs = lattice.look_up(values[_FREE:-1], run_places[step]) + run_costs[step]
        start, later_at_floor = runs[-1] + terms.per_start, values[-1, ..., :1] + terms.per_start
        if step == 0 and short_first_step:
            start = lattice.look_up(values[-1], run_places[0]) + run_costs[0] + terms.per_start
        wait = np.where(sinks[step], start[..., :1] + lasts[step] * (later_at_floor - start[..., :1]), stops[0])
        go_on = np.minimum(np.minimum(stops[1], stops[2]), runs[0])
        goes_on[step] = (go_on - wait).sum(axis=0) < -1e-9
        if not terms.quiet[step]:
            starts[step] = (start - wait).sum(axis=0) < -1e-9
        values[_OFF] = wait if terms.quiet[step] else np.minimum(wait, start)
        values[_FREE], values[_FREE + 1 :] = np.minimum(wait, go_on), runs
        values = lattice.before(step, values)
    return starts, goes_on


def _levels(lattice: Lattice, starts: Floats, goes_on: Floats, now: int) -> tuple[float, float]:
    """Return the two levels that make the same choices from the present SOC."""
    last, below = len(starts) - 1, np.flatnonzero(starts[: now + 1])
    low = _first_not(starts, int(below[-1])) - 1 if len(below) else 0
    high = _first_not(goes_on, max(low, now) if goes_on[now] else low)
    # The last point is a bank that is full already, so a run up to it is a full charge.
    return round(float(lattice.soc[min(low, last - 1)]), 4), round(float(lattice.soc[max(high, 1)]), 4)


def _first_not(choices: Floats, first: int) -> int:
    refused = np.flatnonzero(~choices[first:].astype(bool))
    return first + int(refused[0]) if len(refused) else len(choices) - 1
