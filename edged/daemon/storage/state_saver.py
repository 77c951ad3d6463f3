"""The daemon's use of the state file. Each call runs in the disk's thread, so none holds up the equipment."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import msgspec
import structlog

from drivers.rhythm import running
from edged.control.reasons import Reason
from edged.control.state import State
from edged.daemon.storage.restore import Restored, restore
from edged.daemon.storage.save_schedule import SaveSchedule
from edged.daemon.storage.saved_state import SavedState
from edged.daemon.storage.state_file import StateFile, StorageError
from edged.daemon.storage.stored_form import decode, documents_of, encode
from edged.site.schema import Site

_STALLED_S = 30.0  # a save that takes this long raises the alarm
_READ_AGAIN_S = 30.0
_DAMAGE_ALARM_S = 86_400.0  # long enough for an owner who looks once a day

T = TypeVar("T")
log = structlog.get_logger()


class _DamageAlarm(NamedTuple):
    text: str
    until_s: float


class StateSaver:
    def __init__(self, state_file: StateFile) -> None:
        self._file = state_file
        self._schedule = SaveSchedule()
        self._stored: dict[str, bytes] = {}
        self._noted: dict[str, bytes] = {}
        self._due: asyncio.Queue[SavedState] = asyncio.Queue()
        self._busy = False
        self._writable = False  # only once the file has been read, and any damage in it kept
        self._damage: _DamageAlarm | None = None
        self._failure: str | None = None
        self.energy_wh: dict[str, float] = {}  # as last saved, so that no crash takes back a figure once shown

    async def read(self, site: Site) -> Restored:
        """Return what was saved, however many tries that takes."""
        while True:
            try:
                restored = await self._on_disk(restore, self._file, site)
            except StorageError as error:
                self._failure = f"what it holds cannot be read ({error}), and is left as it is"
                await asyncio.sleep(_READ_AGAIN_S)
            else:
                self._stored = dict(restored.documents)
                self._writable = restored.whole
                self._failure = None
                return restored

    async def mend(self, restored: Restored) -> None:
        """Keep a damaged file for its owner, so that saving can go on."""
        if restored.ruin:
            loss = f"The saved state could not be read ({restored.ruin}), so edged started afresh."
            keep_damaged = self._file.set_aside
        else:
            lost = ", ".join(sorted(restored.lost))
            loss = f"Part of the saved state could not be read ({lost}). The rest is in use."
            keep_damaged = self._file.keep_copy
        # A plan is made again within the minute.
        worth_an_alarm = not restored.whole and restored.lost != ["plan"]
        until_s = asyncio.get_running_loop().time() + _DAMAGE_ALARM_S
        while not self._writable:
            try:
                aside = await self._on_disk(keep_damaged)
            except StorageError as error:
                self._failure = f"it is damaged, and no copy can be kept ({error})"
                if worth_an_alarm:
                    self._damage = _DamageAlarm(text=loss, until_s=until_s)
                await asyncio.sleep(_READ_AGAIN_S)
            else:
                text = f"{loss} The file is kept as {aside}."
                if worth_an_alarm:
                    self._damage = _DamageAlarm(text=f"{text} Check the SD card.", until_s=until_s)
                self._writable = True
                self._failure = None
                log.info(text, code="state_kept")

    def document(self, name: str, kind: type[T]) -> T:
        """Return a document that is no part of `SavedState`, or a blank: it is not worth an alarm."""
        try:
            return decode(self._stored.get(name, b"{}"), kind)
        except msgspec.DecodeError:
            return kind()

    def note(self, name: str, document: object) -> None:
        """Have such a document saved soon, though not so often as to wear the card."""
        self._noted[name] = encode(document)

    async def keep(self, documents: dict[str, object]) -> None:
        """Return once such documents are on the disk, or raise StorageError."""
        await self._write({name: encode(document) for name, document in documents.items()})

    def alarms(self, now_s: float) -> list[Reason]:
        alarms = []
        if self._damage and now_s < self._damage.until_s:
            alarms.append(Reason("state_damaged", self._damage.text))
        stalled = not self._writable or (self._busy and now_s - self._schedule.asked_s >= _STALLED_S)
        if self._failure or stalled:
            failure = self._failure or "the disk does not answer"
            text = f"The state cannot be saved in {self._file.folder}: {failure}. Control goes on."
            alarms.append(Reason("state_not_saved", f"{text} Free some space, or check the SD card."))
        return alarms

    def save_if_due(self, state: State, now_s: float, gather: Callable[[], SavedState]) -> None:
        """Hand a save to `run`, if it is time."""
        if not self._writable:
            return
        self._schedule.follow(state, now_s)
        notes_saved = self._noted.items() <= self._stored.items()
        due = self._schedule.is_due(now_s, disk_failing=bool(self._failure), notes_unsaved=not notes_saved)
        if due and not self._busy:
            self._due.put_nowait(gather())
            self._busy = True
            self._schedule.mark_asked(now_s)

    def awaiting_disk(self, now_s: float) -> set[str]:
        """Return the commitments whose relays should wait a moment more. None waits for a disk that is failing."""
        if not self._writable or self._failure:
            return set()
        return self._schedule.awaiting_disk(now_s)

    async def run(self) -> None:
        while running():
            saved = await self._due.get()
            try:
                await self.save(saved)
            finally:
                self._busy = False

    async def save(self, saved: SavedState) -> None:
        if not self._writable:
            return
        documents = documents_of(saved) | self._noted
        changed = {name: json for name, json in documents.items() if json != self._stored.get(name)}
        try:
            await self._write(changed)
        except StorageError as error:
            self._failure = str(error)
        else:
            self._failure = None
            self._schedule.mark_saved(saved.progress.rules)
        self.energy_wh = saved.progress.energy_wh

    async def _write(self, documents: dict[str, bytes]) -> None:
        if not self._writable:
            raise StorageError(self._failure or "the disk does not answer")
        await self._on_disk(self._file.write, documents)
        self._stored |= documents

    async def _on_disk(self, call: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._file.disk, call, *arguments)
