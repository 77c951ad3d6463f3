"""What the two dynamic programmes share: the states, the battery's moves between them, and the weather's turns.

A value is the least expected cost from a state onwards, in money. An array of values ends in the axes
(scenario, duty, SOC). The duty is 0 once the periodic full charge is done, or where none is in sight, and else 1.
"""

from typing import Any, TypeAlias

import numpy as np

from edged.forecast.ensemble import PERSISTENCE
from edged.planner.problem import STEP_S, Problem
from edged.planner.rollout import Schedule
from edged.site.window import DAY_S

Floats: TypeAlias = "np.ndarray[Any, np.dtype[np.float64]]"

_POINTS = 97
_POINTS_IF_CERTAIN = 401
_LOAD_NOISE = 0.4  # of a step's mean demand; a night of such steps is out by about a tenth
_UNSERVED = 100.0  # times the cost of a kWh
_LEAST_KWH_COST = 1e-3  # so that free power still orders the choices
_OVERSHOOT = 0.58  # deviations by which a walk in whole days passes a limit
_LATE_PER_H = 0.2  # of the cost of the bank's energy, like the next
_FORCED_FULL = 0.15
_FULL_IN_SIGHT = 0.5  # of the interval
_FULL_GIVEN_UP_S = DAY_S / 2  # then the rules take over, whose tries are bounded


class StateSpace:
    """`kwh_cost` is about what the source asks for a kWh."""

    def __init__(self, problem: Problem, schedule: Schedule, floor_soc: float, kwh_cost: float, tapers: bool) -> None:
        battery = problem.battery
        scenarios = problem.ensemble.scenarios
        self._battery = battery
        self._mornings = problem.ensemble.mornings
        self._tapers = tapers
        self.soc = np.linspace(min(floor_soc, 0.99), 1.0, _POINTS if len(scenarios) > 1 else _POINTS_IF_CERTAIN)
        self._season = problem.ensemble.season
        self.size_kwh = battery.energy_wh / 1000
        self.bank_cost = max(kwh_cost, _LEAST_KWH_COST) * self.size_kwh
        self.hours = np.array(problem.hours)[:, None, None]
        flexible_w = sum((load.power_w * np.array(schedule[load.name]) for load in problem.loads), start=np.zeros(1))
        net_w = np.array([each.pv_w for each in scenarios]) - np.array([each.load_w for each in scenarios]) - flexible_w
        self.net_w = net_w.T[:, :, None]  # step, scenario, SOC
        self._accepted_w = np.minimum(battery.max_charge_w, battery.tapered_w(self.soc, self.hours))
        self._accepted_w = np.minimum(
            self._accepted_w, (1 - self.soc) * battery.energy_wh / battery.efficiency / self.hours
        )
        self.free = self.after(np.minimum(self.net_w, self._accepted_w))

        edges_s = np.array(problem.edges_utc_s) - problem.edges_utc_s[0]
        due_s = np.inf if battery.full_due_s is None or battery.full_due_s < -_FULL_GIVEN_UP_S else battery.full_due_s
        self._ripeness = min(1 + (edges_s[-1] - due_s) / (battery.full_every_s or 1.0), 1.0)
        self.duties = 2 if self._ripeness >= _FULL_IN_SIGHT and tapers else 1
        self._late = np.diff(np.maximum(edges_s - due_s, 0.0)) / 3600 * _LATE_PER_H * self.bank_cost
        rows = np.arange(len(scenarios) * self.duties).reshape(len(scenarios), self.duties, 1)
        self._row_starts = rows * len(self.soc)
        noise_wh = _LOAD_NOISE * np.mean(problem.ensemble.expected.load_w) * STEP_S / 3600
        self._blur = self._diffusion(noise_wh / battery.energy_wh) if len(scenarios) > 1 else None

    def after(self, battery_w: Floats) -> Floats:
        """Return the SOC after each step at this power. It may be under the floor."""
        stored_w = np.where(battery_w > 0, battery_w * self._battery.efficiency, battery_w)
        return np.asarray(self.soc + stored_w * (self.hours / self._battery.energy_wh))

    def supplied(self, most_w: float) -> tuple[Floats, Floats]:
        """Return the SOC after each step with the source giving all that is taken, and the kWh that it gives."""
        accepted_w = self._accepted_w
        if not self._tapers:
            accepted_w = accepted_w * (self.soc < self._battery.taper_from_soc)
        given_w = np.clip(accepted_w - self.net_w, 0.0, most_w)
        return self.after(np.minimum(self.net_w + given_w, self._accepted_w)), given_w * (self.hours / 1000)

    def harm(self, after: Floats) -> Floats:
        """Return the cost of the wear and of the unserved load in such moves."""
        unserved = np.maximum(self.soc[0] - after, 0.0) * (_UNSERVED * self.bank_cost)
        if not self._battery.wear_per_kwh:
            return np.asarray(unserved)
        return np.asarray(unserved + np.maximum(self.soc - after, 0.0) * (self.size_kwh * self._battery.wear_per_kwh))

    def places(self, socs: Floats) -> Floats:
        """Return where the SOCs lie among the points, for `look_up`."""
        last = len(self.soc) - 1
        return np.asarray(np.clip((socs - self.soc[0]) * (last / (1 - self.soc[0])), 0.0, last - 1e-9))

    def look_up(self, values: Floats, places: Floats) -> Floats:
        """Return the values at the places. One of the two may have a further axis in front."""
        below = places.astype(np.intp)
        flat = values.reshape(*values.shape[:-3], -1)
        index = below + self._row_starts
        low = flat.take(index, axis=-1)
        return np.asarray(low + (flat.take(index + 1, axis=-1) - low) * (places - below))

    def at_horizon(self, kwh_cost: float) -> Floats:
        """A stored kWh is worth its cost times the chance that it will be needed. A full charge not done is owed."""
        worths = self._chances_of_need() * (kwh_cost * self.size_kwh * (self.soc[1] - self.soc[0]))
        values = np.empty((*self._row_starts.shape[:2], len(self.soc)))
        values[:] = -np.cumsum(worths)
        values[:, 1:, :-1] += _FORCED_FULL * self.bank_cost * self._ripeness**4
        return values

    def before(self, step: int, values: Floats) -> Floats:
        """Turn the values at the start of a step into those that the step before it leads to."""
        if self.duties == 2:
            values[..., 1, :] += self._late[step]
            values[..., 1, -1] = values[..., 0, -1]
        if step in self._mornings:
            values = PERSISTENCE * values + (1 - PERSISTENCE) * values.mean(axis=-3, keepdims=True)
        return values if self._blur is None else (values.reshape(-1, len(self.soc)) @ self._blur).reshape(values.shape)

    def point(self, soc: float) -> int:
        return round(float(self.places(np.array(soc))))

    def _chances_of_need(self) -> Floats:
        """Return the chance that the bank reaches its floor before it is full, as in the gambler's ruin."""
        season = self._season
        energy_wh = self._battery.energy_wh
        variance = max(season.deviation_wh, 0.01 * energy_wh) ** 2 * (1 + PERSISTENCE) / (1 - PERSISTENCE)
        overshoot_wh = _OVERSHOOT * variance**0.5
        below_wh = np.maximum((self.soc - self.soc[0]) * energy_wh - season.dip_wh + overshoot_wh, 1.0)
        above_wh = np.maximum((1 - self.soc) * energy_wh - season.rise_wh + overshoot_wh, 1.0)
        pull = 2 * max(abs(season.daily_wh), 1.0) / variance
        whole = np.expm1(-pull * (below_wh + above_wh))
        if season.daily_wh < 0:
            return np.asarray(np.expm1(-pull * above_wh) / whole)
        return np.asarray(1 - np.expm1(-pull * below_wh) / whole)

    def _diffusion(self, deviation: float) -> Floats:
        """Return a matrix that spreads each SOC evenly both ways, so that the noise makes no energy."""
        count = len(self.soc)
        variance = (deviation / (self.soc[1] - self.soc[0])) ** 2
        passes = int(2 * variance) + 1
        share = variance / passes / 2
        inner = np.arange(1, count - 1)
        matrix = np.eye(count)
        matrix[inner, inner] -= 2 * share
        matrix[inner - 1, inner] = matrix[inner + 1, inner] = share
        return np.linalg.matrix_power(matrix, passes)
