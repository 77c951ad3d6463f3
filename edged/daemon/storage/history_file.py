"""The history on disk. It has a file of its own, so that damage to it cannot cost the state that guards the bank.

Each call blocks, and opens the file for itself.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from edged.daemon.storage.state_file import DamagedError, StorageError, is_damage, set_aside

SCHEMA_VERSION = 1
MINUTE_S = 60
# Each length of row, and how many are kept: a week, 400 days and ten years. A count needs no clock to be right.
TIERS = ((MINUTE_S, 7 * 1440), (900, 400 * 96), (3600, 3650 * 24))
MOST_EVENTS = 5000
_APPLICATION_ID = 0x65646768  # "edgh"
_MARKS = "application_id", "user_version", "page_count"


class Row(NamedTuple):
    """Means over the `seen_s` for which edged ran. None means unknown."""

    start_s: int
    length_s: int
    seen_s: float
    switched_on: str | None = None  # such as "load.pump,generator"; only minutes keep this
    soc: float | None = None
    voltage_v: float | None = None
    pv_w: float | None = None
    generator_w: float | None = None
    grid_w: float | None = None
    battery_w: float | None = None
    load_w: float | None = None
    available_w: float | None = None  # the PV, with what was throttled
    demand_w: float | None = None  # of the loads that have no power_w


class Entry(NamedTuple):
    utc_s: float
    kind: str
    subject: str
    code: str
    text: str


VALUES = Row._fields[4:]
_COLUMNS = f"start_s INTEGER PRIMARY KEY, length_s, seen_s, switched_on, {', '.join(VALUES)}"
_INSERT = f"INSERT OR IGNORE INTO rows VALUES ({', '.join('?' * len(Row._fields))})"
_MEANS = ", ".join(f"sum({each} * seen_s) / total(seen_s) FILTER (WHERE {each} IS NOT NULL)" for each in VALUES)
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
CREATE TABLE rows ({_COLUMNS});
CREATE TABLE events (id INTEGER PRIMARY KEY, {", ".join(Entry._fields)});
COMMIT;
"""


class HistoryFile:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "history.sqlite"

    def add(self, rows: Sequence[Row], entries: Sequence[Entry]) -> None:
        with self._open("rwc") as database, database:
            database.executemany(_INSERT, rows)
            database.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", entries)

    def thin(self) -> None:
        with self._open("rwc") as database, database:
            longer_lengths_s = [length_s for length_s, _ in TIERS[1:]]
            for (length_s, count), longer_s in zip_longest(TIERS, longer_lengths_s):
                past_the_count = "SELECT start_s FROM rows WHERE length_s = ? ORDER BY 1 DESC LIMIT 1 OFFSET ?"
                if found := database.execute(past_the_count, (length_s, count)).fetchone():
                    _merge(database, length_s, longer_s, found[0] + length_s)
            database.execute("DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", (MOST_EVENTS,))

    def means(self, from_s: float, to_s: float, step_s: int, unsaved: Sequence[Row] = ()) -> list[Row]:
        """Return a row for each step that has any. A longer row stays as it is."""
        with self._open("rwc") as database:
            if unsaved:  # they join the rest in a transaction that is never committed, and never reaches the disk
                database.executescript("PRAGMA journal_mode = MEMORY; PRAGMA cache_spill = OFF;")
                database.executemany(_INSERT, unsaved)
            # A query a step needs no sorting, which would double the time.
            span = "FROM rows WHERE start_s >= ? AND start_s < ?"
            rows = []
            query = f"SELECT max(length_s), sum(seen_s), group_concat(DISTINCT switched_on), {_MEANS} {span}"
            while first := database.execute(f"SELECT start_s {span} ORDER BY 1 LIMIT 1", (from_s, to_s)).fetchone():
                start_s = first[0] // step_s * step_s
                length_s, *values = database.execute(query, (first[0], min(start_s + step_s, to_s))).fetchone()
                rows.append(Row(start_s, max(length_s, step_s), *values))
                from_s = start_s + step_s
            return rows

    def longest_row_s(self, from_s: float, to_s: float) -> int | None:
        with self._open("rw") as database:
            query = "SELECT max(length_s) FROM rows WHERE start_s >= ? AND start_s < ?"
            longest_s: int | None = database.execute(query, (from_s, to_s)).fetchone()[0]
            return longest_s

    def end_s(self) -> int:
        with self._open("rw") as database:
            return int(database.execute("SELECT max(start_s) + length_s FROM rows").fetchone()[0] or 0)

    def latest_entries(self, count: int) -> list[Entry]:
        """Return them oldest first."""
        with self._open("rwc") as database:
            query = f"SELECT {', '.join(Entry._fields)} FROM events ORDER BY id DESC LIMIT ?"
            newest_first = database.execute(query, (count,)).fetchall()
            return [Entry._make(values) for values in reversed(newest_first)]

    def set_aside(self) -> Path:
        return set_aside(self.path, "damaged-history")

    @contextmanager
    def _open(self, mode: str) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(f"{self.path.absolute().as_uri()}?mode={mode}", uri=True)) as database:
                marks = [database.execute(f"PRAGMA {each}").fetchone()[0] for each in _MARKS]
                if marks == [0, 0, 0]:
                    database.executescript(_SCHEMA)
                elif marks[:2] != [_APPLICATION_ID, SCHEMA_VERSION]:
                    raise DamagedError("it is not a history that this edged can read")
                yield database
        except sqlite3.Error as error:
            if is_damage(error):
                raise DamagedError(str(error)) from None
            raise StorageError(str(error)) from None


def _merge(database: sqlite3.Connection, length_s: int, longer_s: int | None, before_s: int) -> None:
    """Put longer rows in place of those before a time, or else just drop them."""
    merged = []
    if longer_s:
        before_s -= before_s % longer_s
        query = (
            f"SELECT start_s / :longer * :longer, :longer, sum(seen_s), NULL, {_MEANS} FROM rows "
            "WHERE length_s = :length AND start_s < :before GROUP BY 1"
        )
        merged = database.execute(query, {"longer": longer_s, "length": length_s, "before": before_s}).fetchall()
    database.execute("DELETE FROM rows WHERE length_s = ? AND start_s < ?", (length_s, before_s))
    database.executemany(_INSERT, merged)
