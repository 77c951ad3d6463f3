"""The planner's side of each tick: learning from it, and telling when the next plan is due."""

from dataclasses import dataclass, field

from msgspec import Struct

from edged.control.backup.generator_monitor import has_failed
from edged.control.bank.full_charge import gives_way
from edged.control.outcome import Outcome
from edged.control.plan import Plan
from edged.control.power_flows import converter_loss_w, flows_of, unmetered_load_w
from edged.control.snapshot import Snapshot
from edged.control.state import State
from edged.forecast.history import History
from edged.forecast.outside import Forecast
from edged.planner.formulation import describe
from edged.planner.problem import Problem
from edged.site.schema import Site

EVERY_S = 3600.0
_AHEAD_S = 300.0  # or the old plan would start a load on the hour, and the new one stop it
# The least time from one plan to the next, so that a cause which lasts or flaps does not keep the solver running.
_AFTER_DEPARTURE_S = 300.0
_AFTER_REQUEST_S = 10.0
_CLOCK_STEP_S = 60.0  # far more than a clock drifts between two plans


class _Basis(Struct, frozen=True, kw_only=True):
    """The facts that outdate a plan as soon as they change."""

    cut_off: bool
    live_stores: tuple[str, ...] | None
    load_holds: dict[str, bool]
    loads_giving_way: list[bool]
    full_charge_ordered: bool
    grid_outage: bool
    generator_failed: bool
    generator_held: bool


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
    _asked_basis: _Basis | None = None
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

    def is_due(self, snapshot: Snapshot, outcome: Outcome) -> bool:
        if not snapshot.clock_trusted or not outcome.state.bank.soc.known:
            return False
        asked = self._asked
        if asked is None:
            return True
        waited_s = snapshot.monotonic_s - asked.monotonic_s
        clock_stepped = abs(snapshot.utc_s - asked.utc_s - waited_s) > _CLOCK_STEP_S
        if self._requested or clock_stepped or _basis(self.site, outcome.state) != self._asked_basis:
            return waited_s >= _AFTER_REQUEST_S
        if outcome.off_plan and not self.error:
            return waited_s >= _AFTER_DEPARTURE_S
        return _period(snapshot.utc_s) != _period(asked.utc_s)

    def begin_plan(self, snapshot: Snapshot, state: State) -> Problem:
        """Note that a plan is being made, and return its problem."""
        self._asked = snapshot
        self._asked_basis = _basis(self.site, state)
        self._requested = False
        return describe(self.site, state, self.history, snapshot.utc_s, self.outside)

    def next_problem(self, snapshot: Snapshot, outcome: Outcome) -> Problem | None:
        """Begin a plan if one is due, and return its problem."""
        return self.begin_plan(snapshot, outcome.state) if self.is_due(snapshot, outcome) else None

    def adopt(self, plan: Plan) -> None:
        self.plan = plan
        self.error = None
        self.plans += 1

    def fail(self, error: str) -> None:
        self.error = error
        self.failures += 1


def _period(utc_s: float) -> float:
    """Return a count that turns whenever the regular plan is due."""
    return (utc_s + _AHEAD_S) // EVERY_S


def _basis(site: Site, state: State) -> _Basis:
    bank = state.bank
    overrides = state.overrides
    return _Basis(
        cut_off=bank.protection.cutoff is not None,
        live_stores=state.bus.live_stores if state.bus else None,
        load_holds={name: hold.on for name, hold in overrides.load_holds.items()},
        loads_giving_way=[gives_way(site.bank, load.priority, bank.since_full_s) for load in site.loads.values()],
        full_charge_ordered=overrides.full_charge_left_s > 0,
        grid_outage=state.backup.grid.outage,
        generator_failed=has_failed(state.backup.generator),
        generator_held=overrides.generator_hold is not None,
    )
