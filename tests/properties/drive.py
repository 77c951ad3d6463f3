"""Running one site through random ticks, in the daemon's order, with every invariant checked."""

from collections import Counter, defaultdict
from contextlib import nullcontext
from random import Random

from edged.battery.wear import years_left
from edged.control.commands import Commands
from edged.control.cutoff_warning import buzzes, update_warning
from edged.control.power_flows import flows_of
from edged.control.requests import Replan
from edged.control.restart import just_switched, resume
from edged.control.state import State
from edged.control.step import step
from edged.daemon.tick.fallback_controller import FallbackController
from edged.daemon.view import explain_plan
from edged.planner.errors import PlanError
from edged.planner.planner import Planner
from edged.planner.review import Solution, review
from edged.planner.rollout import frugal
from edged.planner.solve import solve
from tests.properties.invariants import check_flows, check_outcome, check_problem, check_text, round_trip
from tests.properties.outsiders import some_forecasts, some_instant, some_request
from tests.properties.plant import Plant
from tests.properties.readings import Readings
from tests.sites import DAY, HOUR

# The share of the points that have a fault in a scene
REGIMES = {"healthy": (0.0,), "ailing": (0.0, 0.0, 0.05, 0.2), "wild": (0.0, 0.2, 0.5, 1.0)}
_SCENE_TICKS = 40
_SAVE_EVERY_TICKS = 5
_SOLVER_FREE_EVERY_TICKS = 50  # the daemon too describes no problem while its solver is busy
_SOLVER_TIME_LIMIT_S = 2.0


class Drive:
    """`seen` counts what was reached."""

    def __init__(self, site, wiring, regime, seed):
        self.site, self.regime, self.rng = site, regime, Random(seed)
        self.plant = Plant(site, self.rng)
        self.readings = Readings(site, wiring, self.plant, self.rng)
        self.state, self.planner, self.commands, self.warning = State(), Planner(site), Commands(), None
        self.monotonic_s, self.utc_s = self.rng.choice((0.0, 1e8)), some_instant(self.rng)
        self.seen = Counter()
        self._change_scene()

    def run(self, ticks, solves=0):
        """Up to `solves` plans come from the real solver. The others run no flexible load, and are only reviewed."""
        for tick in range(ticks):
            if self.rng.random() < 1 / _SCENE_TICKS:
                self._change_scene()
            snapshot, outcome = self._tick()
            if tick % _SAVE_EVERY_TICKS == 0:
                round_trip(self.state)
            if tick % _SOLVER_FREE_EVERY_TICKS == 1 and (problem := self.planner.next_problem(snapshot, outcome)):
                solved = solves > 0 and self.rng.random() < solves * 2 * _SOLVER_FREE_EVERY_TICKS / (ticks - tick)
                solves -= solved
                self._plan(problem, solved=solved)
        self._restart()

    def _change_scene(self):
        rng, tick_s = self.rng, self.site.tick_s
        self.plant.change_scene()
        self.readings.change_faults(rng.choice(REGIMES[self.regime]))
        usual_s = rng.choice((tick_s, tick_s, 10.0, 60.0, 300.0, 600.0, 1800.0))
        odd_s = rng.choice((0.0, 1e-6, HOUR, DAY, 40 * DAY))
        self.gaps_s = (usual_s,) * 9 + (odd_s,) * rng.choice((0, 0, 1, 20))
        if rng.random() < 0.1:
            self.utc_s = some_instant(rng)
            self.seen["clock steps"] += 1
        self.clock_trusted = rng.random() < 0.9
        if rng.random() < 0.2:
            self.planner.outside = some_forecasts(self.site, self.utc_s, rng)
        if rng.random() < 0.15:
            self._restart()
        if rng.random() < 0.05:
            self._fall_back()

    def _fall_back(self):
        """Give the fallback some ticks, with no bulkhead to hide what it raises."""
        controller = FallbackController(self.site, self.state, self.monotonic_s, defaultdict(nullcontext))
        for _ in range(self.rng.randint(1, _SCENE_TICKS)):
            outcome = controller.decide(self.state, self._advance(self.rng.choice(self.gaps_s)))
            self.state, self.commands = outcome.state, outcome.commands
            check_outcome(self.site, outcome)
            self.seen["fallback ticks"] += 1

    def _restart(self):
        away_s, before = self.rng.choice((0.0, 5.0, 600.0, DAY, 400 * DAY)), self.planner
        self.state = resume(self.site, round_trip(self.state), away_s)
        if self.rng.random() < 0.2:  # as when the store cannot be written
            self.state = just_switched(self.site, self.state)
        self.planner = Planner(self.site, history=round_trip(before.history), outside=before.outside, plan=before.plan)
        self.monotonic_s, self.utc_s, self.warning = self.rng.choice((0.0, 1e8)), self.utc_s + away_s, None
        self.seen["restarts"] += 1

    def _advance(self, dt_s):
        self.monotonic_s, self.utc_s = self.monotonic_s + dt_s, self.utc_s + dt_s
        self.plant.advance(self.commands, dt_s)
        return self.readings.snapshot(self.monotonic_s, self.utc_s, clock_trusted=self.clock_trusted)

    def _tick(self):
        site, rng, dt_s = self.site, self.rng, self.rng.choice(self.gaps_s)
        snapshot = self._advance(dt_s)
        requests = [some_request(site, rng) for _ in range(rng.randint(1, 3))] if rng.random() < 0.03 else []
        outcome = step(site, self.state, snapshot, self.planner.plan, requests)
        self.state, self.commands = outcome.state, outcome.commands
        check_outcome(site, outcome)
        assert len(outcome.answers) == len(requests)
        if Replan() in requests:
            self.planner.request()
        self.planner.learn(snapshot, self.state)
        self._report(snapshot, outcome, dt_s)
        return snapshot, outcome

    def _report(self, snapshot, outcome, dt_s):
        site, state = self.site, self.state
        check_flows(flows_of(site, snapshot, state))
        self.warning = update_warning(
            site, self.warning, outcome, snapshot, dt_s, observing=state.overrides.observe_left_s > 0
        )
        if self.warning:
            check_text(self.warning.reason.text)
        for name, bank in state.batteries.items():
            assert (years_left(site.batteries[name], bank.wear) or 0.0) >= 0
        reached = {
            "ticks": True,
            "float": state.bank.phase == "float",
            "equalising": state.bank.phase == "equalising",
            "cutoff": state.bank.protection.cutoff,
            "failed block": state.bank.blocks.failed,
            "generator running": state.backup.generator.phase == "running",
            "grid connected": state.backup.grid.connected,
            "limit ignored": state.bank.limit_check.ignored,
            "SOC unknown": not state.bank.soc.known,
            "on a plan": outcome.plan,
            "warning": self.warning,
            "buzzing": buzzes(site, self.warning, snapshot),
        }
        self.seen.update(name for name, holds in reached.items() if holds)

    def _plan(self, problem, *, solved):
        problem = round_trip(problem)
        check_problem(problem)
        self.seen["forecasts"] += 1
        try:
            solution = (
                round_trip(solve(problem, _SOLVER_TIME_LIMIT_S)) if solved else Solution(schedule=frugal(problem))
            )
            plan = round_trip(review(problem, solution))
        except PlanError as error:
            self.planner.fail(str(error))
            self.seen[f"no plan: {str(error).partition(' in step')[0]}"] += 1
            return
        check_text(explain_plan(self.site, plan).text)
        self.planner.adopt(plan)
        self.seen["solved plans"] += solved
