"""What the two dynamic programmes share: the states, the battery's moves between them, and the weather's turns.

A value is the least expected cost from a state onwards, in money. An array of values ends in the axes
(duty, scenario, SOC). The duty is DONE once the periodic full charge is done, or where none is in sight, and else OWED.
An array of moves has the axes (step, duty, scenario, SOC), with a length of 1 along any that makes no difference.

A backtest spends most of its time here, on arrays so small that each call to numpy costs more than its arithmetic.
So whatever does not depend on the values is worked out for a block of steps at once, and results are reused in place.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from statistics import fmean
from typing import Any, TypeAlias

import numpy as np

from edged.forecast.ensemble import PERSISTENCE
from edged.planner.problem import STEP_S, Problem
from edged.planner.rollout import Rollout, Schedule
from edged.site.window import DAY_S

Floats: TypeAlias = "np.ndarray[Any, np.dtype[np.float64]]"
Indices: TypeAlias = "np.ndarray[Any, np.dtype[np.intp]]"
Flags: TypeAlias = "np.ndarray[Any, np.dtype[np.bool]]"

DONE = 0
OWED = -1  # the last duty, which is DONE too where there is only one

_POINTS = 97  # half a point of SOC apart over a lead-acid bank's range
_POINTS_IF_CERTAIN = 401  # one scenario leaves time for more
_HIGHEST_FLOOR = 0.99  # leaves the points a range to lie in
_BLOCK_STEPS = 6  # a larger block's arrays leave the cache, and their memory comes from the system afresh each time
_BUFFER_SIZE = 512  # fewer than the scenarios times the points
_MOST_DIRECT_PASSES = 3  # beyond this, one product with a matrix is quicker
_LOAD_NOISE = 0.4  # of a step's mean demand; a night of such steps is out by about a tenth
_UNSERVED = 100.0  # times the cost of a kWh, so that no saving in fuel is worth a cutoff
_LEAST_KWH_COST = 1e-3  # so that free power still orders the choices
_LEAST_DEVIATION = 0.01  # of the bank's energy, so that days which are all alike divide nothing by zero
_OVERSHOOT = 0.58  # deviations by which a walk in whole days passes a limit
# Of the cost of the bank's energy. An hour's delay costs more than forcing the charge, so a late one is not put off.
_LATE_PER_H = 0.2
_FORCED_FULL = 0.15
_FULL_IN_SIGHT = 0.5  # of the interval; any sooner it is worth under 1% of the bank, and would double the work
_FULL_GIVEN_UP_S = DAY_S / 2  # then the rules take over, whose tries are bounded


@dataclass(frozen=True, kw_only=True, slots=True)
class Places:
    """Where some SOCs lie among the points."""

    below: Indices  # the point at or under each, as a flat index into (duty, scenario, SOC)
    fraction: Floats  # of the way to the next point


@dataclass(frozen=True, kw_only=True, slots=True)
class Reach:
    """The SOCs after each step of a block, as arrays of moves. They may be under the floor."""

    unaided: Floats  # with the source off
    supplied: Floats  # with the source giving all that is taken


class StateSpace:
    """`source_w` is the most that the source gives, and `kwh_cost` about what it asks for a kWh."""

    def __init__(
        self, problem: Problem, schedule: Schedule, *, floor_soc: float, source_w: float, kwh_cost: float, tapers: bool
    ) -> None:
        battery = problem.battery
        ensemble = problem.ensemble
        uncertain = len(ensemble.scenarios) > 1
        self._battery = battery
        self._ensemble = ensemble
        self.floor_soc = min(floor_soc, _HIGHEST_FLOOR)
        self.soc = np.linspace(self.floor_soc, 1.0, _POINTS if uncertain else _POINTS_IF_CERTAIN)
        self._last_place = len(self.soc) - 1 - 1e-9  # so that every place has a point above it
        self._points_per_soc = (len(self.soc) - 1) / (1 - self.floor_soc)
        self.size_kwh = battery.energy_wh / 1000
        self.bank_cost = max(kwh_cost, _LEAST_KWH_COST) * self.size_kwh

        self.hours = np.array(problem.hours)[:, None, None, None]
        self._net_w = _net_w(problem, schedule)
        accepted_w = np.minimum(battery.tapered_w(self.soc, self.hours), battery.filling_w(self.soc, self.hours))
        accepted_w = np.minimum(accepted_w, battery.max_charge_w)
        self._from_source_w = accepted_w if tapers else np.where(self.soc < battery.taper_from_soc, accepted_w, 0.0)
        # More power never gives less SOC, so powers become gains before they are combined into large arrays.
        self._net_gain = self._gain(self._net_w)
        self._accepted_gain = self._gain(accepted_w)
        self._source_w = source_w
        self._source_gain = self._gain(self._net_w + source_w)
        self._from_source_gain = self._gain(self._from_source_w)
        # Only from the lowest few points can the bank reach its floor within a step.
        self.low_points = self.nearest_point(self.floor_soc - float(self._net_gain.min())) + 2

        edges_s = np.array(problem.edges_utc_s) - problem.edges_utc_s[0]
        due_s = np.inf if battery.full_due_s is None or battery.full_due_s < -_FULL_GIVEN_UP_S else battery.full_due_s
        # How much of the interval between full charges will have passed at the horizon.
        self._interval_share = min(1 + (edges_s[-1] - due_s) / (battery.full_every_s or 1.0), 1.0)
        self.duties = 2 if self._interval_share >= _FULL_IN_SIGHT and tapers else 1
        late_h = np.diff(np.maximum(edges_s - due_s, 0.0)) / 3600
        self._late_costs = (late_h * _LATE_PER_H * self.bank_cost).tolist()

        self.shape = (self.duties, len(ensemble.scenarios), len(self.soc))
        indices = np.arange(prod(self.shape)).reshape(self.shape)
        self._row_starts = indices - np.arange(len(self.soc))
        noise_wh = _LOAD_NOISE * fmean(ensemble.expected.load_w) * STEP_S / 3600
        noise_points = noise_wh / battery.energy_wh * self._points_per_soc
        self._noise = _Diffusion(len(self.soc), noise_points) if uncertain else None

    def blocks(self) -> list[slice]:
        """Return the steps in blocks, from the last block to the first."""
        steps = len(self.hours)
        return [slice(max(end - _BLOCK_STEPS, 0), end) for end in range(steps, 0, -_BLOCK_STEPS)]

    def low_falls(self) -> Floats:
        """Return how far the SOC falls from each of the low points in each step, with the source off."""
        return np.asarray(-np.minimum(self._net_gain, self._accepted_gain[..., : self.low_points]))

    def reach(self, block: slice) -> Reach:
        unaided = np.minimum(self._net_gain[block], self._accepted_gain[block])
        supplied = np.minimum(self._source_gain[block], self._from_source_gain[block])
        np.maximum(supplied, unaided, out=supplied)
        unaided += self.soc
        supplied += self.soc
        return Reach(unaided=unaided, supplied=supplied)

    def supplied_w(self, block: slice) -> Floats:
        """Return the source's power in the moves in which it gives all that is taken."""
        power_w = self._from_source_w[block] - self._net_w[block]
        power_w.clip(0.0, self._source_w, out=power_w)
        return power_w

    def add_harm(self, costs: Floats, after: Floats) -> None:
        """Add the cost of the unserved load and of the wear, in moves to these SOCs."""
        low_points = (..., slice(self.low_points))
        unserved = np.maximum(self.floor_soc - after[low_points], 0.0)
        costs[low_points] += unserved * (_UNSERVED * self.bank_cost)
        if self._battery.wear_per_kwh:
            wear = self.soc - after
            wear.clip(0.0, np.inf, out=wear)
            wear *= self.size_kwh * self._battery.wear_per_kwh
            costs += wear

    def places(self, socs: Floats) -> Places:
        fraction = socs - self.floor_soc
        fraction *= self._points_per_soc
        fraction.clip(0.0, self._last_place, out=fraction)
        whole = np.floor(fraction)
        fraction -= whole
        below = whole.astype(np.intp)
        if self.duties == 1:
            below += self._row_starts
        else:
            below = below + self._row_starts  # it may gain the duty's axis
        return Places(below=below, fraction=fraction)

    def nearest_point(self, soc: float) -> int:
        place = (soc - self.floor_soc) * self._points_per_soc
        return round(min(max(place, 0.0), self._last_place))

    def at_horizon(self, kwh_cost: float) -> Floats:
        """A stored kWh is worth its cost times the chance that it will be needed. A full charge not done is owed."""
        worths = self._chances_of_need() * (kwh_cost * self.size_kwh * (self.soc[1] - self.soc[0]))
        values = np.empty(self.shape)
        values[:] = -np.cumsum(worths)
        if self.duties > 1:
            values[OWED, :, :-1] += _FORCED_FULL * self.bank_cost * self._interval_share**4
        return values

    def before(self, step: int, values: Floats) -> Floats:
        """Turn the values at the start of a step into those that the step before it leads to. It reuses `values`."""
        if self.duties > 1:
            if self._late_costs[step]:
                values[..., OWED, :, :] += self._late_costs[step]
            values[..., OWED, :, -1] = values[..., DONE, :, -1]  # a full bank owes nothing
        if step in self._ensemble.mornings:
            values = PERSISTENCE * values + (1 - PERSISTENCE) * values.mean(axis=-2, keepdims=True)
        return self._noise.spread(values) if self._noise else values

    def _gain(self, battery_w: Floats) -> Floats:
        """Return the change of SOC over each step at this power."""
        stored_w = np.minimum(battery_w, battery_w * self._battery.efficiency)  # only a charge has a loss
        return np.asarray(stored_w * (self.hours / self._battery.energy_wh))

    def _chances_of_need(self) -> Floats:
        """Return the chance that the bank reaches its floor before it is full, as in the gambler's ruin."""
        season = self._ensemble.season
        energy_wh = self._battery.energy_wh
        deviation_wh = max(season.deviation_wh, _LEAST_DEVIATION * energy_wh)
        variance = deviation_wh**2 * (1 + PERSISTENCE) / (1 - PERSISTENCE)
        overshoot_wh = _OVERSHOOT * variance**0.5
        below_wh = np.maximum((self.soc - self.floor_soc) * energy_wh - season.dip_wh + overshoot_wh, 1.0)
        above_wh = np.maximum((1 - self.soc) * energy_wh - season.rise_wh + overshoot_wh, 1.0)
        pull = 2 * max(abs(season.daily_wh), 1.0) / variance
        whole = np.expm1(-pull * (below_wh + above_wh))
        if season.daily_wh < 0:
            return np.asarray(np.expm1(-pull * above_wh) / whole)
        return np.asarray(1 - np.expm1(-pull * below_wh) / whole)


class _Diffusion:
    """Spreads each SOC evenly both ways, so that the load's noise makes no energy. The two ends stay where they are."""

    def __init__(self, points: int, deviation_points: float) -> None:
        variance = deviation_points**2
        self._points = points
        self._passes = int(2 * variance) + 1  # each then leaves at least half where it was
        share = variance / self._passes / 2
        self._weights = np.array([share, 1 - 2 * share, share])
        self._matrix = None
        if self._passes > _MOST_DIRECT_PASSES:
            self._matrix = np.linalg.matrix_power(self._one_pass(np.eye(points)), self._passes)

    def spread(self, values: Floats) -> Floats:
        if self._matrix is not None:
            return np.asarray(values.reshape(-1, self._points) @ self._matrix).reshape(values.shape)
        for _ in range(self._passes):
            values = self._one_pass(values)
        return values

    def _one_pass(self, values: Floats) -> Floats:
        # The rows are taken as one, which spoils only their ends.
        spread: Floats = np.correlate(values.ravel(), self._weights, "same").reshape(values.shape)
        ends = slice(None, None, self._points - 1)
        spread[..., ends] = values[..., ends]
        return spread


@contextmanager
def unbuffered() -> Iterator[None]:
    """Stop numpy copying operands that it broadcasts into a buffer, which costs more than it saves at this size."""
    with np.errstate():  # it restores the size too
        np.setbufsize(_BUFFER_SIZE)
        yield


def interpolate(values: Floats, below: Indices, fraction: Floats) -> Floats:
    """Return the values at some places."""
    flat = values.ravel()
    low = flat.take(below)
    found: Floats = flat[1:].take(below)
    found -= low
    found *= fraction
    found += low
    return found


def duty_of(rollout: Rollout) -> int:
    return OWED if rollout.full_utc_s is None else DONE


def _net_w(problem: Problem, schedule: Schedule) -> Floats:
    """Return the PV less all the loads, as an array of moves."""
    scenarios = problem.ensemble.scenarios
    pv_w = np.array([scenario.pv_w for scenario in scenarios])
    essential_w = np.array([scenario.load_w for scenario in scenarios])
    flexible_w = sum(np.where(schedule[load.name], load.power_w, 0.0) for load in problem.loads)
    net_w: Floats = pv_w - essential_w - flexible_w
    return net_w.T.copy()[:, None, :, None]
