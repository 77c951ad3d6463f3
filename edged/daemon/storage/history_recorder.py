"""Keeping the history: a row a minute and each event, written in batches beside the tick."""

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any, TypeVar

import structlog

from drivers.rhythm import running
from edged.control.power_flows import unmetered_load_w
from edged.daemon.storage.disk_thread import DiskThread
from edged.daemon.storage.history_file import MINUTE_S, Entry, HistoryFile, Row
from edged.daemon.storage.state_file import DamagedError, StorageError
from edged.daemon.view import Event, View
from edged.planner.planner import Planner

RECENT_EVENTS = 100

# Batches spare the SD card.
_SAVE_EVERY_S = 900.0
_AFTER_EVENT_S = 300.0

_THIN_EVERY_S = 86_400.0
_MOST_UNSAVED = 1440  # a day of rows, which bounds the memory that a failed disk can take

T = TypeVar("T")
log = structlog.get_logger()


class HistoryRecorder:
    def __init__(self, folder: Path, planner: Planner) -> None:
        self._file = HistoryFile(folder)
        self._planner = planner
        self.recent: deque[Entry] = deque(maxlen=RECENT_EVENTS)
        self._rows: deque[Row] = deque(maxlen=_MOST_UNSAVED)
        self._entries: deque[Entry] = deque(maxlen=_MOST_UNSAVED)
        self._minute = _Minute(0)
        self._plan_code = ""
        self._disk = DiskThread()
        self._failing = False

    def on_tick(self, view: View, events: list[Event]) -> None:
        for event in events:
            if event.kind == "plan":
                if event.reason.code == self._plan_code:  # each hour brings one
                    continue
                self._plan_code = event.reason.code
            self._note(event)
        start_s = int(view.snapshot.utc_s // MINUTE_S) * MINUTE_S
        if start_s != self._minute.start_s:
            self._end_minute(start_s)
        if view.snapshot.clock_trusted:
            on = [f"load.{name}" for name, is_on in view.snapshot.loads_on.items() if is_on]
            on += [name for name in self._planner.site.sources if getattr(view.snapshot, name).running]
            self._minute.add(self._values(view), on)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        with suppress(StorageError):
            earlier = await self._on_disk(self._file.latest_entries, RECENT_EVENTS)
            self.recent = deque(dict.fromkeys([*earlier, *self.recent]), RECENT_EVENTS)
        saved_s = loop.time()
        thinned_s = -inf
        while running():
            await asyncio.sleep(_AFTER_EVENT_S)
            if self._entries or loop.time() - saved_s >= _SAVE_EVERY_S - 1:
                saved_s = loop.time()
                await self._save()
            if loop.time() - thinned_s >= _THIN_EVERY_S:
                thinned_s = loop.time()
                with suppress(StorageError):
                    await self._on_disk(self._file.thin)

    async def finish(self) -> None:
        self._end_minute(0)
        await self._save()

    def close(self) -> None:
        self._disk.finish(within_s=0.0)

    async def means(self, from_s: float, to_s: float, step_s: int) -> list[Row]:
        """Raise StorageError if the disk cannot be read."""
        return await self._on_disk(self._file.means, from_s, to_s, step_s, [*self._rows])

    def _values(self, view: View) -> dict[str, float | None]:
        site = self._planner.site
        snapshot = view.snapshot
        flows = view.flows
        soc = view.outcome.state.bank.soc
        available_w = flows.pv_w
        demand_w = unmetered_load_w(site, snapshot, flows.load_w)
        if available_w is not None and snapshot.sun_to_spare:
            available_w = max(available_w, self._planner.history.available_pv_w(site, snapshot.utc_s))
        return flows._asdict() | {
            "soc": soc.value if soc.known else None,
            "voltage_v": snapshot.bus_v if site.bus else snapshot.batteries[site.bank.name].voltage_v,
            "available_w": available_w,
            "demand_w": None if demand_w is None else demand_w - site.standby_w,
        }

    def _end_minute(self, next_start_s: int) -> None:
        minute = self._minute
        self._minute = _Minute(next_start_s)
        if minute.ticks:
            self._rows.append(minute.row(self._planner.site.tick_s))

    def _note(self, event: Event) -> None:
        entry = Entry(
            utc_s=event.utc_s, kind=event.kind, subject=event.subject, code=event.reason.code, text=event.reason.text
        )
        self.recent.append(entry)
        self._entries.append(entry)

    async def _save(self) -> None:
        rows = [*self._rows]
        entries = [*self._entries]
        self._rows.clear()
        self._entries.clear()
        try:
            await self._on_disk(self._file.add, rows, entries)
        except StorageError as error:
            self._rows = deque([*rows, *self._rows], _MOST_UNSAVED)
            self._entries = deque([*entries, *self._entries], _MOST_UNSAVED)
            if not self._failing:
                log.warning(f"The history cannot be saved ({error}). Control goes on.", code="history_not_saved")
            self._failing = True
        else:
            self._failing = False

    async def _on_disk(self, call: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._disk, self._unless_damaged, call, *arguments)

    def _unless_damaged(self, call: Callable[..., T], *arguments: Any) -> T:
        try:
            return call(*arguments)
        except DamagedError as error:
            text = f"The history could not be read ({error}). It is kept as {self._file.set_aside().name}."
            log.warning(text, code="history_damaged")
            raise StorageError(text) from None


class _Minute:
    def __init__(self, start_s: int) -> None:
        self.start_s = start_s
        self.ticks = 0
        self._values: dict[str, list[float]] = defaultdict(list)
        self._on: Counter[str] = Counter()

    def add(self, values: dict[str, float | None], on: list[str]) -> None:
        self.ticks += 1
        self._on.update(on)
        for name, value in values.items():
            if value is not None:
                self._values[name].append(value)

    def row(self, tick_s: float) -> Row:
        means: dict[str, Any] = {name: sum(values) / len(values) for name, values in self._values.items()}
        on = ",".join(name for name, ticks in self._on.items() if 2 * ticks >= self.ticks)
        seen_s = min(self.ticks * tick_s, MINUTE_S)
        return Row(start_s=self.start_s, length_s=MINUTE_S, seen_s=seen_s, switched_on=on, **means)
