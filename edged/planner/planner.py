"""The planner's side of each tick: learning from it, and telling when the next plan is due."""

from dataclasses import dataclass, field

from edged.control.backup.generator_sequence import has_failed
from edged.control.bank.equalisation import gives_way
from edged.control.plan import Plan
from edged.control.power_flows import converter_loss_w, flows_of, unmetered_load_w
from edged.control.state import State
from edged.control.step import Outcome
from edged.control.types import Snapshot
from edged.forecast.history import History
from edged.forecast.outside import Forecast
from edged.planner.formulation import describe
from edged.planner.problem import Problem
from edged.site.schema import Site

EVERY_S = 3600.0
_AHEAD_S = 300.0  # or the old plan would start a load on the hour, and the new one stop it
_AFTER_DEPARTURE_S = 300.0
_AFTER_REQUEST_S = 10.0
_CLOCK_STEP_S = 60.0


@dataclass
class Planner:
    site: Site
    history: History = field(default_factory=History)
    outside: tuple[Forecast, ...] = ()  # the first that covers a time is used for it
    plan: Plan | None = None
    plans: int = 0
    failures: int = 0
    error: str | None = None  # of the latest attempt
    _last: Snapshot | None = None
    _asked: Snapshot | None = None
    _asked_basis: object = None
    _requested: bool = False

    def request(self) -> None:
        self._requested = True

    def learn(self, snapshot: Snapshot, state: State) -> None:
        last = self._last
        self._last = snapshot
        if last and snapshot.clock_trusted:
            dt_s = snapshot.monotonic_s - last.monotonic_s
            load_w = unmetered_load_w(self.site, snapshot, flows_of(self.site, snapshot, state).load_w)
            if load_w is not None:  # to the plan, a converter's loss is one more load
                load_w += converter_loss_w(snapshot)
            middle_s = snapshot.utc_s - dt_s / 2
            pv_w = snapshot.pv_power_w
            self.history.observe(self.site, middle_s, dt_s, load_w, pv_w, snapshot.sun_to_spare, self.outside)

    def next_problem(self, snapshot: Snapshot, outcome: Outcome) -> Problem | None:
        """Return the problem to solve if a plan is due, and note that it was asked for."""
        state = outcome.state
        if not snapshot.clock_trusted or not state.bank.soc.known:
            return None
        basis = _basis(self.site, state)
        if self._asked:
            waited_s = snapshot.monotonic_s - self._asked.monotonic_s
            clock_stepped = abs(snapshot.utc_s - self._asked.utc_s - waited_s) > _CLOCK_STEP_S
            if self._requested or clock_stepped or basis != self._asked_basis:
                due = waited_s >= _AFTER_REQUEST_S
            elif outcome.off_plan and not self.error:
                due = waited_s >= _AFTER_DEPARTURE_S
            else:
                due = (snapshot.utc_s + _AHEAD_S) // EVERY_S != (self._asked.utc_s + _AHEAD_S) // EVERY_S
            if not due:
                return None
        self._asked = snapshot
        self._asked_basis = basis
        self._requested = False
        return describe(self.site, state, self.history, snapshot.utc_s, self.outside)

    def adopt(self, plan: Plan) -> None:
        self.plan = plan
        self.error = None
        self.plans += 1

    def fail(self, error: str) -> None:
        self.error = error
        self.failures += 1


def _basis(site: Site, state: State) -> object:
    """Return the facts that outdate a plan as soon as they change."""
    cut_off = state.bank.protection.cutoff is not None, state.bus and state.bus.live_stores
    holds = {name: hold.on for name, hold in state.overrides.load_holds.items()}
    since_full_s = state.bank.since_full_s
    yielding = [gives_way(site.bank, load.priority, since_full_s) for load in site.loads.values()]
    sources = state.backup.grid.outage, has_failed(state.backup.generator), state.overrides.generator_hold is None
    return cut_off, holds, yielding, state.overrides.full_charge_left_s > 0, sources
