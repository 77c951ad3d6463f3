"""Getting a decision out of every tick: from the rules, or else from the fallback."""

from collections.abc import Sequence

from edged.control.outcome import Outcome
from edged.control.requests import Request, refuse
from edged.control.snapshot import Snapshot
from edged.control.state import State
from edged.control.step import step
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.fallback_controller import FallbackController
from edged.planner.planner import Planner
from edged.records import replace
from edged.site.schema import Site

_DROP_ESTIMATES_EVERY_S = 600.0  # a passing fault must not cost all that the estimates have learnt
_REFUSED = refuse("rules_failed", "edged has a fault, and could not act on this.")


class Decider:
    def __init__(self, site: Site, planner: Planner, bulkheads: Bulkheads) -> None:
        self._site = site
        self._planner = planner
        self._bulkheads = bulkheads
        self._fallback: FallbackController | None = None  # while it is in charge
        self._estimates_dropped_s = 0.0  # when it took charge, or the rules were last tried without their estimates

    def by_rules(self, state: State, snapshot: Snapshot, requests: Sequence[Request]) -> Outcome:
        outcome = self._try_rules(state, snapshot, requests)
        if outcome is None:
            return self.by_fallback(state, snapshot, requests)
        self._fallback = None
        return outcome

    def by_fallback(self, state: State, snapshot: Snapshot, requests: Sequence[Request]) -> Outcome:
        if self._fallback is None:
            self._fallback = FallbackController(self._site, state, snapshot.monotonic_s, self._bulkheads)
            self._estimates_dropped_s = snapshot.monotonic_s
        outcome = self._fallback.decide(state, snapshot)
        return replace(outcome, answers=[_REFUSED] * len(requests))

    def _try_rules(self, state: State, snapshot: Snapshot, requests: Sequence[Request]) -> Outcome | None:
        """A plan, a request or an estimate may be what they fail on, so they are tried again without."""
        site = self._site
        plan = self._planner.plan
        try:
            return step(site, state, snapshot, plan, requests)
        except Exception as error:
            first_error = error
        if self._fallback and self._fallback.decided_s - self._estimates_dropped_s >= _DROP_ESTIMATES_EVERY_S:
            self._estimates_dropped_s = self._fallback.decided_s
            banks = {name: bank.without_estimates() for name, bank in state.batteries.items()}
            state = replace(state, batteries=banks, trackers={})
        with self._bulkheads[Part.RULES]:
            outcome = step(site, state, snapshot)
            at_fault = Part.PLANNING if plan and not requests else Part.RULES
            self._bulkheads[at_fault].note(first_error)
            self._planner.plan = None
            return replace(outcome, answers=[_REFUSED] * len(requests))
        return None
