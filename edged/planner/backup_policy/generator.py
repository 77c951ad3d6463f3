"""When the generator should start and stop, by dynamic programming over the weather's scenarios.

Its values have one more axis in front, the generator's mode.
"""

from dataclasses import dataclass
from math import ceil, prod
from statistics import fmean

import numpy as np

from edged.control.plan import Levels
from edged.planner.backup_policy.state_space import Flags, Floats, StateSpace, duty_of, interpolate, unbuffered
from edged.planner.problem import STEP_S, GeneratorModel, Problem
from edged.planner.rollout import GENERATOR_PARTS, Rollout, Schedule

# The modes. The further ones must run for one more step, two more, and so on.
_OFF = 0
_MAY_STOP = 1

# The options in a step: to stay off, to stop after one part of it, after two and so on, or to run throughout.
_WAIT = 0
_RUN = GENERATOR_PARTS
_RUN_SHARES = np.linspace(0.0, 1.0, GENERATOR_PARTS + 1)[:, None, None, None]

# The two choices whose savings are kept.
_START = 0
_KEEP_ON = 1

_NUISANCE = 5.0  # times its cost in quiet hours: worth charging ahead to avoid, but far less than a cutoff
_USUAL_RUN = 0.2  # of the bank's energy; it only spreads a start's cost over the kWh
_LEAST_COST_PER_H = 1e-6  # so that a generator with free fuel still stops
_SHORT_FIRST_STEP = 0.75  # of a step; a shorter one does not count towards the minimum run
_LEAST_SAVING = 1e-9  # more than rounding, so that a tie leaves it off


@dataclass(frozen=True, kw_only=True)
class _Choices:
    """What is best before the weather is known, by step, duty and SOC."""

    start: Flags
    keep_on: Flags


def generator_levels(problem: Problem, generator: GeneratorModel, schedule: Schedule) -> Levels:
    kwh_cost = _usual_kwh_cost(problem, generator)
    space = StateSpace(
        problem,
        schedule,
        floor_soc=generator.floor_soc,
        source_w=generator.rated_w,
        kwh_cost=kwh_cost,
        tapers=generator.tapers,
    )
    choices = _choices(space, generator, kwh_cost / problem.battery.efficiency)
    levels = [round(soc, 4) for soc in space.soc.tolist()]
    full_point = len(levels) - 1
    rollout = Rollout(problem, schedule, problem.ensemble.expected)
    lows = []
    highs = []
    for step in range(problem.steps):
        duty = duty_of(rollout)
        now = space.nearest_point(rollout.soc)
        start_point = _start_point(choices.start[step, duty].tobytes(), now)
        stop_point = _stop_point(choices.keep_on[step, duty].tobytes(), now, start_point)
        # The last point is a bank that is full already, so a run up to it is a full charge.
        lows.append(levels[min(start_point, full_point - 1)])
        highs.append(levels[max(stop_point, 1)])
        rollout.advance(lows[-1], highs[-1])
    return Levels(source="generator", low=tuple(lows), high=tuple(highs))


def _usual_kwh_cost(problem: Problem, generator: GeneratorModel) -> float:
    usual_kw = min(generator.rated_w, problem.battery.max_charge_w + fmean(problem.ensemble.expected.load_w)) / 1000
    run_kwh = _USUAL_RUN * problem.battery.energy_wh / 1000
    return generator.cost_per_kwh + generator.cost_per_h / usual_kw + generator.cost_per_start / run_kwh


class _Moves:
    """Where each option leads and what it costs, over a block of steps."""

    def __init__(self, space: StateSpace, generator: GeneratorModel, block: slice) -> None:
        self._first_step = block.start
        self.short_step = 0 if space.hours.item(0) * 3600 < STEP_S * _SHORT_FIRST_STEP else None
        reach = space.reach(block)
        socs = _RUN_SHARES * (reach.supplied - reach.unaided)[:, None]
        socs += reach.unaided[:, None]
        fuel = space.supplied_w(block)
        fuel *= generator.cost_per_kwh / 1000
        fuel += generator.cost_per_h + _LEAST_COST_PER_H
        fuel *= space.hours[block]
        if any(generator.quiet[block]):
            fuel[np.array(generator.quiet[block])] *= _NUISANCE
        self._costs = _RUN_SHARES * fuel[:, None]
        space.add_harm(self._costs, socs)
        places = space.places(socs)
        self._below = places.below
        self._fraction = places.fraction
        self._below[:, _RUN] += prod(space.shape)  # a run leads to the next mode's values

    def options(self, step: int, values: Floats) -> Floats:
        """Return the value of each option, for a generator that may stop."""
        row = step - self._first_step
        found = interpolate(values, self._below[row], self._fraction[row])
        found += self._costs[row]
        return found

    def run_into(self, step: int, values: Floats, mode: int) -> Floats:
        """Return the value of running throughout the step, and being in that mode after it."""
        row = step - self._first_step
        found = interpolate(values[mode - _MAY_STOP :], self._below[row, _RUN], self._fraction[row, _RUN])
        found += self._costs[row, _RUN]
        return found


class _Floor:
    """Left off, the bank may reach the floor within a step, and there the rules start the generator."""

    def __init__(self, space: StateSpace) -> None:
        self._low_points = space.low_points
        heights = space.soc[: space.low_points] - space.floor_soc
        falls = space.low_falls()
        self._reached = space.soc[: space.low_points] - falls < space.floor_soc
        self._share_before = heights / np.maximum(falls, 1e-12)
        self.in_reach = np.asarray(self._reached.any(axis=(1, 2, 3))).tolist()  # for each step

    def start_there(self, step: int, waiting: Floats, *, at_once: Floats, at_end: Floats) -> None:
        """Mend the values of waiting, given those of a start at the floor at either end of the step."""
        started = at_once + self._share_before[step] * (at_end - at_once)
        np.copyto(waiting[..., : self._low_points], started, where=self._reached[step])


@unbuffered()
def _choices(space: StateSpace, generator: GeneratorModel, stored_kwh_cost: float) -> _Choices:
    modes = 2 + ceil(max(generator.min_run_s, 1) / STEP_S)
    values = np.stack([space.at_horizon(stored_kwh_cost)] * modes)
    floor = _Floor(space)
    savings = np.zeros((len(space.hours), 2, *space.shape))
    for block in space.blocks():
        moves = _Moves(space, generator, block)
        for step in reversed(range(block.start, block.stop)):
            if generator.barred[step]:
                values[:] = moves.options(step, values)[_WAIT]
            else:
                _choose(step, values, savings[step], generator, moves, floor)
            values = space.before(step, values)
        del moves  # so that the next block's arrays take the same memory
    worthwhile = savings.sum(axis=-2) > _LEAST_SAVING
    return _Choices(start=worthwhile[:, _START], keep_on=worthwhile[:, _KEEP_ON])


def _choose(
    step: int, values: Floats, savings: Floats, generator: GeneratorModel, moves: _Moves, floor: _Floor
) -> None:
    """Turn the values at the end of a step into those at its start, and fill in what running saves against waiting."""
    just_started = len(values) - 1
    options = moves.options(step, values)
    running = [options[_RUN]]
    for mode in range(_MAY_STOP + 1, just_started):
        running.append(moves.run_into(step, values, mode))
    first_run = moves.run_into(step, values, just_started) if step == moves.short_step else running[-1]
    starting = first_run + generator.cost_per_start
    waiting = options[_WAIT]
    if floor.in_reach[step]:
        starting_next = values[just_started, :, :, :1] + generator.cost_per_start
        floor.start_there(step, waiting, at_once=starting[..., :1], at_end=starting_next)
    keeping_on = running[0]
    for option in range(_WAIT + 1, _RUN):
        keeping_on = np.minimum(keeping_on, options[option])

    if generator.quiet[step]:
        values[_OFF] = waiting
    else:
        np.subtract(waiting, starting, out=savings[_START])
        np.minimum(waiting, starting, out=values[_OFF])
    np.subtract(waiting, keeping_on, out=savings[_KEEP_ON])
    np.minimum(waiting, keeping_on, out=values[_MAY_STOP])
    for mode, forced in enumerate(running, start=_MAY_STOP + 1):
        values[mode] = forced


# The two levels must make the same choices as the programme does, from the present SOC.
# The choices come as a byte for each point, since bytes are searched far sooner than a small array.


def _start_point(start: bytes, now: int) -> int:
    """Return the top of the nearest stretch of starts that the SOC is in, or would fall into."""
    nearest = start.rfind(True, 0, now + 1)
    return _first_refusal(start, nearest) - 1 if nearest >= 0 else 0


def _stop_point(keep_on: bytes, now: int, start_point: int) -> int:
    return _first_refusal(keep_on, max(start_point, now) if keep_on[now] else start_point)


def _first_refusal(choices: bytes, first: int) -> int:
    refusal = choices.find(False, first)
    return refusal if refusal >= 0 else len(choices) - 1
