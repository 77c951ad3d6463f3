"""The tick: freeze the readings, run the rules, hand on the commands. It never waits, and nothing can end it."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Awaitable, Callable

from edged.control.backup.dispatch import unblamed
from edged.control.cutoff_warning import buzzes, update_warning
from edged.control.operators.requests import Answer, Observe, Replan, Request, refuse
from edged.control.power_flows import Flows, flows_of
from edged.control.state import BackupState, State
from edged.control.step import Outcome
from edged.control.types import Alarm, Commands, Reason, Snapshot
from edged.daemon.equipment import last_resort
from edged.daemon.equipment.alarms import FROZEN, equipment_alarms, with_causes
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.outputs import Outputs
from edged.daemon.equipment.roles import Wiring
from edged.daemon.equipment.sensors import Sensors
from edged.daemon.lifecycle.stop import DISK_DEADLINE_S, SafeStop, starting_state, with_late_restore, within
from edged.daemon.planning.forecasts import Forecasts
from edged.daemon.planning.plan_runner import PlanRunner
from edged.daemon.storage.history_recorder import HistoryRecorder
from edged.daemon.storage.saved_state import Progress, SavedState, setups_of
from edged.daemon.storage.state_file import StateFile, StorageError
from edged.daemon.storage.state_saver import CUTOFF, GENERATOR, HALT, Restored, StateSaver
from edged.daemon.tasks import beside
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.clock_check import ClockCheck
from edged.daemon.tick.decider import Decider
from edged.daemon.tick.energy_counters import counted
from edged.daemon.tick.view import Event, View, changes
from edged.planner.planner import Planner
from edged.records import replace
from edged.site.schema import Site

Listener = Callable[[View, list[Event]], None]
Reply = Callable[[Answer], None]

_MAX_WAITING_REQUESTS = 32
_LATENESS_TICKS = 1000
_START_WAITS_FOR_DISK_S = 4.0
_UNKNOWN_FLOWS = Flows(None, None, None, None, None)


class Daemon:
    def __init__(
        self,
        site: Site,
        wiring: Wiring,
        store: StateFile,
        *,
        observe: bool = False,
        utc: Callable[[], float] = time.time,
        planning: PlanRunner | None = None,
    ) -> None:
        self.site = site
        self.observe_only = observe
        self._utc = utc
        self.equipment = Equipment(site, wiring, role=store.instance)
        self.planning = planning or PlanRunner(Planner(site))
        self.recorder = HistoryRecorder(store.folder, self.planning.planner)
        self.listeners: list[Listener] = [self.recorder.on_tick]
        self.jobs: list[Callable[[], Awaitable[None]]] = [self.recorder.run]  # to run beside the tick
        self.troubles: dict[str, Reason] = {}  # alarms from outside the tick, by subject
        self.view: View | None = None
        self.lateness_s: deque[float] = deque(maxlen=_LATENESS_TICKS)
        self.bulkheads = Bulkheads()
        self._sensors = Sensors(self.equipment)
        self._outputs = Outputs(self.equipment)
        self._decider = Decider(site, self.planning.planner, self.bulkheads)
        self._saver = StateSaver(store)
        self._clock = ClockCheck(site)
        self.forecasts = Forecasts(self.planning.planner, self._saver, utc)
        self._requests: list[tuple[Request, Reply]] = []
        self._stopping = asyncio.Event()
        self._energy_wh: dict[str, float] = {}
        self._state = State()
        self._restored: Restored | None = None
        self._store_is_current = self._started = False

    @property
    def energy_wh(self) -> dict[str, float]:
        return self._saver.energy_wh

    def submit(self, request: Request, reply: Reply) -> None:
        """Queue an operator's request for the next tick."""
        if (
            self.observe_only
            and not isinstance(request, Replan)
            and not (isinstance(request, Observe) and request.duration_s)
        ):
            reply(refuse("observe_only", "edged was started with --observe. Restart it without that flag."))
        elif len(self._requests) >= _MAX_WAITING_REQUESTS:
            reply(refuse("too_many", f"{_MAX_WAITING_REQUESTS} commands are waiting already. Send fewer."))
        else:
            self._requests.append((request, reply))

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        opening = asyncio.create_task(self._open_store())
        jobs = self.planning.run, self._saver.run, self.forecasts.run, *self.jobs
        try:
            async with self.equipment.connected(), beside(*jobs):
                await asyncio.wait([opening], timeout=_START_WAITS_FOR_DISK_S)
                self._start()
                try:
                    await self._tick_until_stopped()
                except Exception:
                    await self._end()
                    raise
                await self._end()
        finally:
            opening.cancel()
            self.recorder.close()

    async def _open_store(self) -> None:
        """If the disk is slow or failing, this goes on beside the tick."""
        with self.bulkheads[Part.SAVING]:
            self._restored = restored = await self._saver.read(self.site)
            with self.bulkheads[Part.SAVING]:
                self._take_up(restored)
            await self._saver.mend(restored)
            with contextlib.suppress(StorageError):
                await self._saver.keep({"started": self._utc()})
                self._store_is_current = True

    def _take_up(self, restored: Restored) -> None:
        saved = restored.saved
        utc_s = self._utc()
        planner = self.planning.planner
        progress = saved.progress
        if "history" in restored.documents:
            planner.history = saved.history
        planner.plan = planner.plan or saved.plan
        self._clock.doubt_s = progress.clock_doubt_s
        self._clock.start(utc_s, progress.utc_s)
        self._energy_wh = {name: wh + self._energy_wh.get(name, 0.0) for name, wh in progress.energy_wh.items()}
        self._saver.energy_wh = progress.energy_wh
        self.equipment.restore_flash_writes(progress.flash_write_ages_s, max(0.0, utc_s - progress.utc_s))
        self.forecasts.take_up()
        if self._started:
            earlier = starting_state(self.site, restored, utc_s, store_is_current=False)
            self._state = with_late_restore(self._state, earlier)

    def _start(self) -> None:
        self._started = True
        with self.bulkheads[Part.RULES]:
            self._state = starting_state(
                self.site, self._restored, self._utc(), store_is_current=self._store_is_current
            )

    async def _end(self) -> None:
        if self.observe_only:
            self._state = replace(self._state, backup=BackupState())  # none of its runs was real
        else:
            early_save = asyncio.create_task(self._save())  # in case the power fails before the equipment has answered
            ending = SafeStop(self.equipment, self._sensors, self._outputs, self.bulkheads)
            self._state = (await ending.leave_safe(self._state)).state
            early_save.cancel()
        await within(DISK_DEADLINE_S, self._save(), self.recorder.finish())

    async def _save(self) -> None:
        with self.bulkheads[Part.SAVING]:
            await self._saver.save(self._gather())

    async def _tick_until_stopped(self) -> None:
        loop = asyncio.get_running_loop()
        rhythm = self.equipment.rhythm
        due_s = max(rhythm.first_tick_s, loop.time())
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(due_s):
                    await self._stopping.wait()
                    return
            now_s = loop.time()
            self.lateness_s.append(now_s - due_s)
            self._tick(now_s)
            due_s = rhythm.next_tick_s(max(loop.time(), due_s + 1e-6))

    def _tick(self, now_s: float) -> None:
        asked = self._requests
        self._requests = []
        snapshot, outcome = self._decide(now_s, [request for request, _ in asked])
        self._state = outcome.state
        observing = self.observe_only or outcome.state.overrides.observe_left_s > 0
        unsaved: set[str] = set()
        if outcome.commands.charge or outcome.commands.loads:  # until then, a save would only lengthen the gap
            with self.bulkheads[Part.SAVING]:
                unsaved = self._saver.consider(outcome.state, now_s, self._gather)
        if not self.observe_only:
            self._command(snapshot, outcome, unsaved, observing=observing)
        for (request, reply), answer in zip(asked, outcome.answers, strict=False):
            with self.bulkheads[Part.REPORTING]:
                if isinstance(request, Replan) and answer.accepted:
                    self.planning.planner.request()
                reply(answer)
        with self.bulkheads[Part.PLANNING]:
            self.forecasts.consider(snapshot.utc_s, snapshot.clock_trusted)
        with self.bulkheads[Part.PLANNING]:
            self.planning.consider(snapshot, outcome)
        self._report(snapshot, outcome, observing=observing)

    def _decide(self, now_s: float, requests: list[Request]) -> tuple[Snapshot, Outcome]:
        utc_s = self._utc()
        state = self._state
        with self.bulkheads[Part.SENSING]:
            snapshot = self._with_clock(self._sensors.take_snapshot(now_s, utc_s, state.trackers))
            if self.observe_only:
                bus = state.bus and replace(state.bus, converter_off_s={})  # nothing has told its converters to run
                state = replace(state, backup=unblamed(state.backup), bus=bus)
            else:
                snapshot = replace(snapshot, commanding=True)
                requests = [*requests, *self._outputs.switches.take_hand_moves(now_s)]
            return snapshot, self._decider.by_rules(state, snapshot, requests)
        snapshot = last_resort.blank_snapshot(self.site, now_s, utc_s)
        with self.bulkheads[Part.FALLBACK]:
            snapshot = last_resort.snapshot(self.equipment, now_s, utc_s)
        return snapshot, self._decider.by_fallback(state, snapshot, requests)

    def _with_clock(self, snapshot: Snapshot) -> Snapshot:
        with self.bulkheads[Part.PLANNING]:
            if self._clock.trusted(snapshot.monotonic_s, snapshot.utc_s, snapshot.pv_power_w):
                return snapshot
        return replace(snapshot, clock_trusted=False)

    def _command(self, snapshot: Snapshot, outcome: Outcome, unsaved: set[str], *, observing: bool) -> None:
        """What is `unsaved` waits for the disk, so that a crash between the two can neither undo nor repeat it."""
        commands = outcome.commands
        now_s = snapshot.monotonic_s
        name = self.site.bank.name
        if not observing and CUTOFF not in unsaved:
            self._switch_loads(commands, unsaved, now_s)
        self._switch_sources(commands, unsaved, now_s, observing=observing)
        with self.bulkheads[Part.COMMANDING]:
            self._outputs.converters.command(commands, now_s)
        if observing:
            with self.bulkheads[Part.COMMANDING]:
                self._outputs.stand_back(outcome.state.bank, now_s)
            return
        if balance := commands.balance.get(name):
            with self.bulkheads[Part.COMMANDING]:
                self._outputs.balancer.command(balance, now_s)
        if charge := commands.charge.get(name):
            with self.bulkheads[Part.COMMANDING]:
                charge = replace(charge, chargers_on=None) if HALT in unsaved else charge
                self._outputs.chargers.command(charge, snapshot, outcome.state.bank)
                return
            with self.bulkheads[Part.FALLBACK]:
                last_resort.limit_current(self.equipment, charge.current_a, now_s)

    def _switch_loads(self, commands: Commands, unsaved: set[str], now_s: float) -> None:
        loads = {name: command for name, command in commands.loads.items() if f"load.{name}" not in unsaved}
        with self.bulkheads[Part.COMMANDING]:
            self._outputs.switches.switch_loads(loads, now_s)
            return
        with self.bulkheads[Part.FALLBACK]:
            last_resort.switch_off(self.equipment, [name for name, each in loads.items() if not each.on], now_s)

    def _switch_sources(self, commands: Commands, unsaved: set[str], now_s: float, *, observing: bool) -> None:
        sources = {name: each for name, each in commands.sources.items() if name != GENERATOR or name not in unsaved}
        with self.bulkheads[Part.COMMANDING]:
            self._outputs.backup.command(sources, now_s, observing=observing)
            return
        with self.bulkheads[Part.FALLBACK]:
            last_resort.stop_generator(self.equipment, now_s)

    def _report(self, snapshot: Snapshot, outcome: Outcome, *, observing: bool) -> None:
        """Each piece that fails is left out of the view, and the rest is still shown."""
        site = self.site
        before = self.view
        now_s = snapshot.monotonic_s
        bulkhead = self.bulkheads[Part.REPORTING]
        dt_s = now_s - before.snapshot.monotonic_s if before else 0.0
        flows = _UNKNOWN_FLOWS
        warning = None
        alarms = [Alarm(subject, reason) for subject, reason in outcome.alarms]
        events: list[Event] = []
        with bulkhead:
            flows = flows_of(site, snapshot, outcome.state)
            self._energy_wh = counted(self._energy_wh, flows, dt_s)
        with bulkhead:
            standing = before.warning if before else None
            warning = update_warning(site, standing, outcome, snapshot, dt_s, observing=observing)
        if not self.observe_only:
            with bulkhead:
                self._outputs.switches.buzz(buzzes(site, warning, snapshot), now_s)
        with bulkhead:
            alarms = self._alarms(outcome, now_s)
        alarms = [*self.bulkheads.alarms(now_s), *alarms]
        self.view = View(snapshot, outcome, observing, alarms, self.planning.planner.plan, flows, warning)
        with bulkhead:
            events = changes(site, before, self.view)
        for listener in self.listeners:
            with bulkhead:
                listener(self.view, events)

    def _alarms(self, outcome: Outcome, now_s: float) -> list[Alarm]:
        alarms = equipment_alarms(self.equipment, outcome.state, now_s)  # causes first
        alarms += with_causes(self.equipment, outcome, now_s)
        alarms += [Alarm("site", reason) for reason in self._saver.alarms(now_s)]
        alarms += [Alarm(f"device.{name}", FROZEN) for name in self._sensors.frozen_monitors]
        alarms += [Alarm(subject, reason) for subject, reason in self.troubles.items()]
        if error := self.planning.planner.error:
            alarms.append(Alarm("plan", Reason("plan_failed", f"No new plan: {error}. The rules carry on without it.")))
        return alarms

    def _gather(self) -> SavedState:
        progress = Progress(
            utc_s=self._utc(),
            rules=self._state,
            setups=setups_of(self.site),
            clock_doubt_s=self._clock.doubt_s,
            flash_write_ages_s=self.equipment.flash_write_ages_s(),
            energy_wh=self._energy_wh,
        )
        return SavedState(progress=progress, history=self.planning.planner.history, plan=self.planning.planner.plan)
