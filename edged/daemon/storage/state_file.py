"""The state file: named JSON documents in one SQLite file. It survives power cuts, and is never deleted."""

import errno
import fcntl
import os
import re
import shutil
import sqlite3
import zlib
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from socket import gethostname
from typing import NamedTuple, Self

from edged.daemon.storage.disk_thread import DiskThread
from edged.site.faults import InputError

SCHEMA_VERSION = 1
_APPLICATION_ID = 0x65646764  # "edgd"
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
CREATE TABLE documents (name TEXT PRIMARY KEY, json TEXT NOT NULL, crc32 INTEGER NOT NULL);
"""
# Not WAL, whose index is a mapped file. On Linux 6.1, a thread that touches it on a stalled disk holds the process's
# memory map, and the tick then hangs in its next allocation.
_SETTINGS = "PRAGMA journal_mode = PERSIST; PRAGMA synchronous = FULL;"
_ASIDE = "damaged"
_CLOSE_DEADLINE_S = 1.0
_DISK_TROUBLE = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO)


class StorageError(Exception):
    """The file cannot be used just now, though what it holds may be sound."""


class DamagedError(Exception):
    """The file is damaged, or is not one that this edged can read."""


def is_damage(error: sqlite3.Error) -> bool:
    name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")  # text that cannot be decoded has none
    return name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"))


def set_aside(database: Path, stem: str) -> Path:
    """Move its files to a name that is free, and return that."""
    aside = _free_name(database, stem)
    try:
        for suffix in ("-wal", "-shm", "-journal", ""):
            if (part := Path(f"{database}{suffix}")).exists():
                part.rename(f"{aside}{suffix}")
    except OSError as error:
        raise StorageError(str(error)) from None
    return aside


def _free_name(database: Path, stem: str) -> Path:
    paths = (database.with_stem(f"{stem}-{number}") for number in count(1))
    return next(path for path in paths if not path.exists())


@dataclass(frozen=True)
class Contents:
    documents: dict[str, bytes]
    damaged: list[str]  # the names of those whose checksum is wrong


class _WayToOpen(NamedTuple):
    uri_options: str
    locking_mode: str


class StateFile:
    """Opening it locks the folder. Its methods block, so the daemon has `disk` call them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / "state.sqlite"
        self.disk = DiskThread()
        self._database: sqlite3.Connection | None = None
        self._lock: int | None = None
        self._was_read = False

    @property
    def instance(self) -> str:
        """A name for the edged that uses it. A broker drops a client whose name another takes."""
        return f"{zlib.crc32(os.fsencode(f'{gethostname()}:{self.folder.absolute()}')):08x}"

    def __enter__(self) -> Self:
        with suppress(StorageError):  # each use tries again, and the battery needs guarding meanwhile
            self._claim()
        return self

    def __exit__(self, *_: object) -> None:
        self.disk.submit(self._close)  # behind any save, since closing SQLite under one crashes the process
        self.disk.finish(_CLOSE_DEADLINE_S)
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def read(self) -> Contents:
        """It changes nothing that the file holds, and needs no room on the disk."""
        try:
            self._claim()
            rows = self._rows() if self.path.exists() else []
        except (OSError, InputError) as error:
            raise StorageError(str(error)) from None
        contents = Contents(documents={}, damaged=[])
        for raw_name, json, crc in rows:
            name = raw_name.decode(errors="replace") if isinstance(raw_name, bytes) else str(raw_name)
            if isinstance(json, bytes) and zlib.crc32(json) == crc:
                contents.documents[name] = json
            else:
                contents.damaged.append(name)
        self._was_read = True
        return contents

    def write(self, documents: Mapping[str, bytes]) -> None:
        """Store all of the documents or none. When this returns they are on the disk."""
        rows = [(name, json.decode(), zlib.crc32(json)) for name, json in documents.items()]
        try:
            self._claim()
            if not self._was_read and self.path.exists():
                raise StorageError("it has not been read, and is left as it is")
            self._was_read = True
            with self._open() as database:
                update = "ON CONFLICT (name) DO UPDATE SET json = excluded.json, crc32 = excluded.crc32"
                database.executemany(f"INSERT INTO documents VALUES (?, ?, ?) {update}", rows)
        except (sqlite3.Error, OSError, DamagedError, InputError) as error:
            self._close()
            raise StorageError(str(error)) from None

    def set_aside(self) -> Path:
        """Make way for a new file."""
        self._close()
        return set_aside(self.path, _ASIDE)

    def keep_copy(self) -> Path:
        """Copy the file as it is, and then rid it of the documents whose checksum is wrong."""
        self._close()
        aside = _free_name(self.path, _ASIDE)
        try:
            for suffix in ("-wal", ""):
                if (part := Path(f"{self.path}{suffix}")).exists():
                    shutil.copyfile(part, f"{aside}{suffix}")
            with self._open() as database:
                rows = database.execute("SELECT rowid, json, crc32 FROM documents").fetchall()
                bad = [(row,) for row, json, crc in rows if not isinstance(json, bytes) or zlib.crc32(json) != crc]
                database.executemany("DELETE FROM documents WHERE rowid = ?", bad)
        except (sqlite3.Error, OSError, DamagedError) as error:
            self._close()
            with suppress(OSError):
                for suffix in ("-wal", ""):
                    Path(f"{aside}{suffix}").unlink(missing_ok=True)
            raise StorageError(str(error)) from None
        return aside

    def _claim(self) -> None:
        """The folder itself is locked, which needs no room on the disk and ends with the process."""
        if self._lock is not None:
            return
        lock = None
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if lock is not None:
                os.close(lock)
            if error.errno in _DISK_TROUBLE:
                raise StorageError(str(error.strerror)) from None
            if not isinstance(error, BlockingIOError):
                mend = "Give a folder edged may write with --state-dir. The service's own needs sudo."
                raise InputError(f"{self.folder}: {error.strerror}. {mend}") from None
            if _holder_is_dead(self.folder):
                raise StorageError("an edged that was killed is still waiting for the disk") from None
            raise InputError(f"Another edged is running on {self.folder}. Stop it first.") from None
        self._lock = lock

    def _rows(self) -> list[tuple[object, object, object]]:
        """An older file is in WAL mode, which wants a new file even to read. A full or read-only disk needs more."""
        if self.path.stat().st_size == 0:  # SQLite would take it for new, and discard its log
            raise DamagedError("it is empty")
        log = Path(f"{self.path}-wal")
        ways = [
            _WayToOpen(uri_options="mode=rw", locking_mode="NORMAL"),
            _WayToOpen(uri_options="mode=rw", locking_mode="EXCLUSIVE"),
        ]
        if not log.exists() or log.stat().st_size == 0:
            ways.append(_WayToOpen(uri_options="immutable=1", locking_mode="NORMAL"))
        self._close()
        for way in ways:
            try:
                uri = f"{self.path.absolute().as_uri()}?{way.uri_options}"
                with closing(sqlite3.connect(uri, uri=True)) as database:
                    database.text_factory = bytes
                    database.execute(f"PRAGMA locking_mode = {way.locking_mode}")
                    _check_marks(database)
                    if database.execute("PRAGMA quick_check").fetchone() != (b"ok",):
                        raise DamagedError("its pages are damaged")
                    return database.execute("SELECT name, json, crc32 FROM documents").fetchall()
            except sqlite3.Error as error:
                if is_damage(error):
                    raise DamagedError(str(error)) from None
                trouble = str(error)
                if error.sqlite_errorname.startswith("SQLITE_BUSY"):  # another program may be changing it
                    break
        raise StorageError(trouble)

    def _open(self) -> sqlite3.Connection:
        if self._database is None:
            if not self.path.exists():
                self._create()
            database = sqlite3.connect(self.path, check_same_thread=False)
            self._database = database
            database.text_factory = bytes
            _check_marks(database)
            database.executescript(_SETTINGS)
        return self._database

    def _create(self) -> None:
        """Build it under another name, so that a power cut cannot leave half a file."""
        new = self.folder / "new.sqlite"
        for leftover in (new, Path(f"{new}-journal"), Path(f"{self.path}-journal")):
            leftover.unlink(missing_ok=True)
        with closing(sqlite3.connect(new)) as database:
            database.executescript(_SCHEMA)
        new.rename(self.path)
        if self._lock is not None:
            os.fsync(self._lock)

    def _close(self) -> None:
        database = self._database
        self._database = None
        if database:
            database.close()


def _check_marks(database: sqlite3.Connection) -> None:
    if database.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
        raise DamagedError("it is not a store of edged's")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if version != SCHEMA_VERSION:
        raise DamagedError(f"a newer edged wrote it, with schema {version}")


def _holder_is_dead(folder: Path) -> bool:
    """A killed process keeps its locks for as long as one of its threads is stuck in a stalled disk."""
    with suppress(OSError):
        lock_on_folder = rf"FLOCK +\w+ +WRITE +(\d+) \w+:\w+:{folder.stat().st_ino} "
        holders = re.findall(lock_on_folder, Path("/proc/locks").read_text())
        return bool(holders) and all("\nState:\tZ" in Path(f"/proc/{pid}/status").read_text() for pid in holders)
    return False
