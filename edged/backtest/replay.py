"""The daemon's own `step` and planner on the plant, with true sensors and no sockets."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from edged.arithmetic import at_most
from edged.backtest.coupling import apply_commands, snapshot_of
from edged.backtest.foresight import foresight, taught
from edged.backtest.step_length import LONG_S, StepLength, bus_tick_s
from edged.control.state import State
from edged.control.step import step
from edged.datafiles.series import Series
from edged.planner.errors import PlanError
from edged.planner.planner import Planner
from edged.planner.problem import HORIZON_S, Problem
from edged.planner.review import review
from edged.planner.solve import solve
from edged.planner.worker.child import SOLVER_TIME_LIMIT_S
from edged.simulation.plant import build_plant, summarise
from edged.site.schema import Site
from sim_devices.plant.weather import Recorded

_DAY_S = 86400.0


class Replay:
    """`site` has no devices. `forecast` is "history" or "perfect", or None for the rules alone.

    On a bus, the rules alone split equally. Trackers and duties have settled within each step.
    """

    def __init__(self, site: Site, series: Series, start_utc_s: float, soc: float, forecast: str | None) -> None:
        if site.bus:
            bus = site.bus if forecast else dataclasses.replace(site.bus, split="equal")
            site = dataclasses.replace(site, bus=bus, tick_s=bus_tick_s(site, series))
        self.site = site
        self._series = series
        self._forecast = forecast
        weather = Recorded(series.starts_utc_s, series.loads_w, series.pvs_w, site.peak_w)
        self.plant = build_plant(site, weather, start_utc_s, soc, max_step_s=LONG_S, lumped=True)
        self.planner = Planner(site, taught(site, series, start_utc_s)) if forecast else Planner(site)
        self.state = State()
        self._foreseen_until_s = 0.0

    def run(self, end_utc_s: float) -> Iterator[float]:
        """Yield the length of each step after the plant has taken it."""
        site = self.site
        plant = self.plant
        planner = self.planner
        step_length = StepLength(site, plant, self._series)
        while (left_s := end_utc_s - plant.utc_s) > 1e-3:
            snapshot = snapshot_of(site, plant)
            outcome = step(site, self.state, snapshot, planner.plan)
            if self._forecast:
                self._foresee()
                planner.learn(snapshot, outcome.state)
                if problem := planner.next_problem(snapshot, outcome):
                    self._plan(problem)
                    outcome = step(site, self.state, snapshot, planner.plan)  # a solver here takes no time
            self.state = outcome.state
            apply_commands(site, plant, outcome.commands)
            dt_s = at_most(step_length.next_s(self.state, planner.plan), left_s)
            plant.advance_to(plant.now_s + dt_s)
            yield dt_s

    def summary(self) -> dict[str, Any]:
        return summarise(self.site, self.plant, self.planner.plans, self.planner.failures)

    def _foresee(self) -> None:
        utc_s = self.plant.utc_s
        if self._forecast == "perfect" and self._foreseen_until_s < utc_s + HORIZON_S + _DAY_S / 2:
            self._foreseen_until_s = utc_s + HORIZON_S + 2 * _DAY_S
            self.planner.outside = (foresight(self._series, utc_s, self._foreseen_until_s),)

    def _plan(self, problem: Problem) -> None:
        try:
            self.planner.adopt(review(problem, solve(problem, SOLVER_TIME_LIMIT_S)))
        except PlanError as error:
            self.planner.fail(str(error))
