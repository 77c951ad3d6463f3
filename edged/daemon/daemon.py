"""The daemon: it assembles the tick and what runs beside it, and runs them from the start to the stop."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Awaitable, Callable

from edged.control.requests import Request
from edged.control.state import BackupState
from edged.daemon.equipment.devices import Equipment
from edged.daemon.equipment.outputs import Outputs
from edged.daemon.equipment.roles import Wiring
from edged.daemon.equipment.sensors import Sensors
from edged.daemon.lifecycle.start import WAIT_FOR_DISK_S, Start
from edged.daemon.lifecycle.stop import DISK_DEADLINE_S, SafeStop
from edged.daemon.planning.forecasts import Forecasts
from edged.daemon.planning.plan_runner import PlanRunner
from edged.daemon.storage.history_recorder import HistoryRecorder
from edged.daemon.storage.state_file import StateFile
from edged.daemon.storage.state_saver import StateSaver
from edged.daemon.tasks import beside, within
from edged.daemon.tick.bulkheads import Bulkheads, Part
from edged.daemon.tick.reporter import Reporter
from edged.daemon.tick.tick import Reply, Tick
from edged.daemon.view import View
from edged.planner.planner import Planner
from edged.records import replace
from edged.site.schema import Site

_LATENESS_TICKS = 1000


class Daemon:
    """An interface attaches itself by adding to `listeners`, `jobs` and `troubles`."""

    def __init__(
        self,
        site: Site,
        wiring: Wiring,
        state_file: StateFile,
        *,
        observe: bool = False,
        utc: Callable[[], float] = time.time,
        planning: PlanRunner | None = None,
    ) -> None:
        self.site = site
        self.observe_only = observe
        self.bulkheads = Bulkheads()
        self.equipment = Equipment(site, wiring, role=state_file.instance)
        self.planning = planning or PlanRunner(Planner(site))
        planner = self.planning.planner
        self.recorder = HistoryRecorder(state_file.folder, planner)
        self._saver = StateSaver(state_file)
        self.forecasts = Forecasts(planner, self._saver, utc)
        sensors = Sensors(self.equipment)
        outputs = Outputs(self.equipment)
        self._reporter = Reporter(
            equipment=self.equipment,
            sensors=sensors,
            outputs=outputs,
            planner=planner,
            saver=self._saver,
            bulkheads=self.bulkheads,
            observe_only=observe,
        )
        self._tick = Tick(
            equipment=self.equipment,
            sensors=sensors,
            outputs=outputs,
            planning=self.planning,
            forecasts=self.forecasts,
            saver=self._saver,
            reporter=self._reporter,
            bulkheads=self.bulkheads,
            utc=utc,
            observe_only=observe,
        )
        self._start = Start(
            equipment=self.equipment,
            tick=self._tick,
            reporter=self._reporter,
            planner=planner,
            forecasts=self.forecasts,
            saver=self._saver,
            bulkheads=self.bulkheads,
            utc=utc,
        )
        self._safe_stop = SafeStop(self.equipment, sensors, outputs, self.bulkheads)
        self._stopping = asyncio.Event()
        self.lateness_s: deque[float] = deque(maxlen=_LATENESS_TICKS)
        self.troubles = self._reporter.troubles
        self.listeners = self._reporter.listeners
        self.listeners.append(self.recorder.on_tick)
        self.jobs: list[Callable[[], Awaitable[None]]] = [self.recorder.run]  # to run beside the tick

    @property
    def view(self) -> View | None:
        """The latest tick, once there has been one."""
        return self._reporter.view

    @property
    def energy_wh(self) -> dict[str, float]:
        return self._saver.energy_wh

    def submit(self, request: Request, reply: Reply) -> None:
        """Queue an operator's request for the next tick."""
        self._tick.submit(request, reply)

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        restoring = asyncio.create_task(self._start.restore())
        jobs = [self.planning.run, self._saver.run, self.forecasts.run, *self.jobs]
        try:
            async with self.equipment.connected(), beside(*jobs):
                await asyncio.wait([restoring], timeout=WAIT_FOR_DISK_S)
                self._start.begin()
                try:
                    await self._tick_until_stopped()
                except Exception:  # not `finally`: a cancelled daemon ends at once
                    await self._end()
                    raise
                await self._end()
        finally:
            restoring.cancel()
            self.recorder.close()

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
            self._tick.run(now_s)
            due_s = rhythm.next_tick_s(max(loop.time(), due_s + 1e-6))

    async def _end(self) -> None:
        if self.observe_only:
            self._tick.state = replace(self._tick.state, backup=BackupState())  # none of its runs was real
        else:
            early_save = asyncio.create_task(self._save())  # in case the power fails before the equipment has answered
            result = await self._safe_stop.leave_safe(self._tick.state)
            self._tick.state = result.state
            early_save.cancel()
        await within(DISK_DEADLINE_S, self._save(), self.recorder.finish())

    async def _save(self) -> None:
        with self.bulkheads[Part.SAVING]:
            await self._saver.save(self._tick.state_to_save())
