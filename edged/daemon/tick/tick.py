"""The tick: freeze the readings, run the rules, hand on the commands. It never waits, and nothing can end it.

Where a `with` block returns, the lines after it run only if the block raised.
"""

from collections.abc import Callable
from typing import NamedTuple

from edged.control.backup.dispatch import unblamed
from edged.control.outcome import Outcome
from edged.control.requests import Answer, Observe, Replan, Request, refuse
from edged.control.restart import generator_stopped
from edged.control.snapshot import Snapshot
from edged.control.state import State
from edged.daemon.equipment import last_resort
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.outputs import Outputs
from edged.daemon.equipment.sensors import Sensors
from edged.daemon.planning.forecasts import Forecasts
from edged.daemon.planning.plan_runner import PlanRunner
from edged.daemon.storage.saved_state import Progress, SavedState, setups_of
from edged.daemon.storage.state_saver import StateSaver
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.clock_check import ClockCheck
from edged.daemon.tick.commander import Commander
from edged.daemon.tick.decider import Decider
from edged.daemon.tick.reporter import Reporter
from edged.records import replace

Reply = Callable[[Answer], None]

_MAX_WAITING_REQUESTS = 32  # so that a flood of commands cannot lengthen a tick


class _WaitingRequest(NamedTuple):
    request: Request
    reply: Reply


class Tick:
    def __init__(
        self,
        *,
        equipment: Equipment,
        sensors: Sensors,
        outputs: Outputs,
        planning: PlanRunner,
        forecasts: Forecasts,
        saver: StateSaver,
        reporter: Reporter,
        bulkheads: Bulkheads,
        utc: Callable[[], float],
        observe_only: bool,
    ) -> None:
        self._site = equipment.site
        self._equipment = equipment
        self._sensors = sensors
        self._outputs = outputs
        self._planning = planning
        self._forecasts = forecasts
        self._saver = saver
        self._reporter = reporter
        self._bulkheads = bulkheads
        self._utc = utc
        self._observe_only = observe_only
        self._decider = Decider(self._site, planning.planner, bulkheads)
        self._commander = Commander(equipment, outputs, bulkheads)
        self._waiting: list[_WaitingRequest] = []
        self.clock = ClockCheck(self._site)
        self.state = State()

    def submit(self, request: Request, reply: Reply) -> None:
        """Queue an operator's request for the next tick."""
        if self._observe_only and _needs_control(request):
            reply(refuse("observe_only", "edged was started with --observe. Restart it without that flag."))
        elif len(self._waiting) >= _MAX_WAITING_REQUESTS:
            reply(refuse("too_many", f"{_MAX_WAITING_REQUESTS} commands are waiting already. Send fewer."))
        else:
            self._waiting.append(_WaitingRequest(request=request, reply=reply))

    def run(self, now_s: float) -> None:
        asked = self._waiting
        self._waiting = []
        snapshot, outcome = self._read_and_decide(now_s, [each.request for each in asked])
        self.state = outcome.state
        observing = self._observe_only or outcome.state.overrides.observe_left_s > 0
        unsaved: set[str] = set()
        if outcome.commands.charge or outcome.commands.loads:  # until then, a save would only lengthen the gap
            with self._bulkheads[Part.SAVING]:
                self._saver.save_if_due(outcome.state, now_s, self.state_to_save)
                unsaved = self._saver.awaiting_disk(now_s)
        if not self._observe_only:
            self._commander.command(snapshot, outcome, unsaved, observing=observing)
        if self._commander.stopped_generator:
            with self._bulkheads[Part.FALLBACK]:
                self.state = generator_stopped(self._site, self.state)
        self._answer(asked, outcome.answers)
        with self._bulkheads[Part.PLANNING]:
            self._forecasts.consider(snapshot.utc_s, snapshot.clock_trusted)
        with self._bulkheads[Part.PLANNING]:
            self._planning.consider(snapshot, outcome)
        self._reporter.report(snapshot, outcome, observing=observing)

    def state_to_save(self) -> SavedState:
        planner = self._planning.planner
        progress = Progress(
            utc_s=self._utc(),
            rules=self.state,
            setups=setups_of(self._site),
            clock_doubt_s=self.clock.doubt_s,
            flash_write_ages_s=self._equipment.flash_write_ages_s(),
            energy_wh=self._reporter.energy_wh,
        )
        return SavedState(progress=progress, history=planner.history, plan=planner.plan)

    def _read_and_decide(self, now_s: float, requests: list[Request]) -> tuple[Snapshot, Outcome]:
        utc_s = self._utc()
        state = self.state
        with self._bulkheads[Part.SENSING]:
            snapshot = self._sensors.take_snapshot(now_s, utc_s, state.trackers)
            snapshot = self._check_clock(snapshot)
            if self._observe_only:
                bus = state.bus and replace(state.bus, converter_off_s={})  # nothing has told its converters to run
                state = replace(state, backup=unblamed(state.backup), bus=bus)
            else:
                snapshot = replace(snapshot, commanding=True)
                requests = [*requests, *self._outputs.switches.take_hand_moves(now_s)]
            return snapshot, self._decider.by_rules(state, snapshot, requests)
        snapshot = last_resort.blank_snapshot(self._site, now_s, utc_s)
        with self._bulkheads[Part.FALLBACK]:
            snapshot = last_resort.snapshot(self._equipment, now_s, utc_s)
        return snapshot, self._decider.by_fallback(state, snapshot, requests)

    def _check_clock(self, snapshot: Snapshot) -> Snapshot:
        """A check that raises leaves the clock in doubt, which costs only the plan."""
        with self._bulkheads[Part.PLANNING]:
            self.clock.update(snapshot.monotonic_s, snapshot.utc_s, snapshot.pv_power_w)
            if self.clock.trusts(snapshot.utc_s):
                return snapshot
        return replace(snapshot, clock_trusted=False)

    def _answer(self, asked: list[_WaitingRequest], answers: list[Answer]) -> None:
        """Any further answers are to moves by hand, for which nobody waits."""
        for waiting, answer in zip(asked, answers, strict=False):
            with self._bulkheads[Part.REPORTING]:
                if isinstance(waiting.request, Replan) and answer.accepted:
                    self._planning.planner.request()
                waiting.reply(answer)


def _needs_control(request: Request) -> bool:
    if isinstance(request, Observe):
        return not request.duration_s  # zero asks for control back
    return not isinstance(request, Replan)
