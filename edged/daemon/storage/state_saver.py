"""Reading the saved state, and when it is saved. No wait for the disk holds up the equipment."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import TypeVar

import msgspec
import structlog

from drivers.rhythm import running
from edged.control.reasons import Reason
from edged.control.state import State
from edged.daemon.storage.saved_state import SavedState, fitted
from edged.daemon.storage.state_file import DamagedError, StateFile, StorageError
from edged.daemon.storage.stored_form import decode, documents_of, encode, salvage
from edged.site.schema import Site

SAVE_EVERY_S = 300.0
CUTOFF = "cutoff"
GENERATOR = "generator"
HALT = "halt"
_AFTER_CHANGE_S = 10.0
_AFTER_NOTE_S = 60.0
_WAIT_FOR_DISK_S = 2.0
_STALLED_S = 30.0
_READ_AGAIN_S = 30.0
_DAMAGE_ALARM_S = 86_400.0

T = TypeVar("T")
log = structlog.get_logger()


@dataclass(frozen=True)
class Restored:
    saved: SavedState = field(default_factory=SavedState)
    documents: dict[str, bytes] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)  # documents or records that could not be read
    ruin: str | None = None  # why none of the file could be

    @property
    def whole(self) -> bool:
        return not self.lost and not self.ruin

    @property
    def knows_switches(self) -> bool:
        """Whether it can be trusted on a cutoff, and on what was switched last."""
        doubtful = ("progress", "rules", "batteries", "guard", "bus", "sources", "loads")
        return not self.ruin and not any(name.rpartition(".")[2] in doubtful for name in self.lost)


def restore(store: StateFile, site: Site) -> Restored:
    """Return what was saved, fitted to the site as it is now. It blocks, mends nothing, and may raise StoreError."""
    try:
        contents = store.read()
    except DamagedError as error:
        return Restored(ruin=str(error))
    saved, lost = salvage(contents.documents)
    return Restored(fitted(saved, site), contents.documents, contents.damaged + lost)


class StateSaver:
    """Saves in a thread: every few minutes, soon after a change, and ahead of anything that a crash must not undo."""

    def __init__(self, store: StateFile) -> None:
        self._store = store
        self._stored: dict[str, bytes] = {}
        self._noted: dict[str, bytes] = {}
        self._due: asyncio.Queue[SavedState] = asyncio.Queue()
        self._busy = False
        self._asked_s = -inf
        self._asked: object = None
        self._committed: frozenset[str] = frozenset()
        self._waiting_since_s: dict[str, float] = {}
        self._writable = False  # only once the store has been read, and any damage in it kept
        self._damage: tuple[Reason, float] | None = None
        self._failure: str | None = None
        self.energy_wh: dict[str, float] = {}  # as last saved, so that no crash takes back a figure once shown

    async def read(self, site: Site) -> Restored:
        """Return what was saved, however many tries that takes."""
        while True:
            try:
                restored = await self._on_disk(restore, self._store, site)
            except StorageError as error:
                self._failure = f"what it holds cannot be read ({error}), and is left as it is"
                await asyncio.sleep(_READ_AGAIN_S)
            else:
                self._stored = dict(restored.documents)
                self._writable = restored.whole
                self._failure = None
                return restored

    async def mend(self, restored: Restored) -> None:
        """Keep a damaged store for its owner, so that saving can go on."""
        loss = f"The saved state could not be read ({restored.ruin}), so edged started afresh."
        if not restored.ruin:
            loss = (
                f"Part of the saved state could not be read ({', '.join(sorted(restored.lost))}). The rest is in use."
            )
        # A plan is made again within the minute.
        worth_an_alarm = not restored.whole and restored.lost != ["plan"]
        until_s = asyncio.get_running_loop().time() + _DAMAGE_ALARM_S
        while not self._writable:
            try:
                aside = await self._on_disk(self._store.set_aside if restored.ruin else self._store.keep_copy)
            except StorageError as error:
                self._failure = f"it is damaged, and no copy can be kept ({error})"
                self._damage = (Reason("state_damaged", loss), until_s) if worth_an_alarm else None
                await asyncio.sleep(_READ_AGAIN_S)
            else:
                text = f"{loss} The file is kept as {aside}."
                self._damage = (
                    (Reason("state_damaged", f"{text} Check the SD card."), until_s) if worth_an_alarm else None
                )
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
        """Return once such documents are on the disk, or raise StoreError."""
        await self._write({name: encode(document) for name, document in documents.items()})

    def alarms(self, now_s: float) -> list[Reason]:
        alarms = [self._damage[0]] if self._damage and now_s < self._damage[1] else []
        stalled = not self._writable or (self._busy and now_s - self._asked_s >= _STALLED_S)
        if failure := self._failure or ("the disk does not answer" if stalled else None):
            text = f"The state cannot be saved in {self._store.folder}: {failure}. Control goes on."
            alarms.append(Reason("state_not_saved", f"{text} Free some space, or check the SD card."))
        return alarms

    def consider(self, state: State, now_s: float, gather: Callable[[], SavedState]) -> set[str]:
        """Save if it is time. Return the commitments that should wait a moment more for the disk."""
        if not self._writable:
            return set()
        commitments = _commitments(state)
        landmarks = _landmarks(state)
        self._committed &= commitments
        self._waiting_since_s = {name: self._waiting_since_s.get(name, now_s) for name in commitments - self._committed}
        waiting = {name for name, since_s in self._waiting_since_s.items() if now_s - since_s < _WAIT_FOR_DISK_S}
        if waiting:
            wait_s = 0.0
        elif self._failure:
            wait_s = SAVE_EVERY_S
        elif landmarks != self._asked or self._waiting_since_s:
            wait_s = _AFTER_CHANGE_S
        else:
            wait_s = SAVE_EVERY_S if self._noted.items() <= self._stored.items() else _AFTER_NOTE_S
        if not self._busy and now_s - self._asked_s >= wait_s:
            self._due.put_nowait(gather())
            self._busy = True
            self._asked_s = now_s
            self._asked = landmarks
        return set() if self._failure else waiting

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
            self._committed = _commitments(saved.progress.rules)
        self.energy_wh = saved.progress.energy_wh

    async def _write(self, documents: dict[str, bytes]) -> None:
        if not self._writable:
            raise StorageError(self._failure or "the disk does not answer")
        await self._on_disk(self._store.write, documents)
        self._stored |= documents

    async def _on_disk(self, call: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._store.disk, call, *arguments)


def _commitments(state: State) -> frozenset[str]:
    """Return what must be on the disk before a relay moves. A crash loop would otherwise do it again and again."""
    names = {f"load.{name}" for name, load in state.loads.items() if load.on}
    if state.bank.protection.cutoff:
        names.add(CUTOFF)
    if state.backup.generator.on:
        names.add(GENERATOR)
    if state.bank.limit_check.chargers_halted:
        names.add(HALT)
    return frozenset(names)


def _landmarks(state: State) -> object:
    """Return what is saved within seconds of a change."""
    banks = [(bank.charge.phase, bank.charge.stage, bool(bank.protection.cutoff)) for bank in state.batteries.values()]
    # `edged safe` acts on these after a crash.
    hazards = [
        (
            bank.equalisation.voltage_raised,
            bank.thermal,
            bank.blocks.failed,
            bank.bms_allowance.current_a == 0,
            bank.limit_check.ignored,
        )
        for bank in state.batteries.values()
    ]
    overrides = state.overrides
    holds = {name: hold.on for name, hold in overrides.load_holds.items()}
    generator = state.backup.generator
    held = overrides.generator_hold
    sources = generator.phase, generator.failed_starts, held and held.on, state.backup.grid.outage
    asked = overrides.full_charge_left_s > 0, overrides.observe_left_s > 0, overrides.equalise_wait_left_s > 0
    return banks, _commitments(state), hazards, holds, sources, asked
