"""The load and PV readings in one file: a table with a column for each, or Home Assistant's history."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from edged.datafiles.column_names import LOAD, PV, TIME, Role, listed, names_end, unit_in, words
from edged.datafiles.numerals import Numerals, split_unit
from edged.datafiles.options import Options
from edged.datafiles.series import Floats
from edged.datafiles.table import Table, find_table
from edged.datafiles.text import open_text
from edged.datafiles.timed_rows import TimedRows, time_places
from edged.datafiles.timeline import Timeline
from edged.site.faults import InputError

MAX_MB = 256
_MOST_ENTITIES = 10_000
_HISTORY_TIMES = ("last changed", "last updated")
_WATTS_OR_WH = {"w": 1.0, "kw": 1e3, "wh": 1.0, "kwh": 1e3}


@dataclass
class Readings:
    """One quantity's values as the file gives them, oldest first. NaN is a missing one."""

    table: Table
    role: Role
    name: str
    unit: str  # in lower case, or "" if the file gives none
    times_utc_s: Floats
    values: Floats
    lines: "array[int]"
    stamped_at_end: bool = False
    history_end_utc_s: float | None = None  # only for a row per change: the last moment that the file speaks of

    def fault(self, row: int, message: str) -> InputError:
        return self.table.fault(self.lines[row], message)

    def add(self, cell: str, numerals: Numerals) -> None:
        """Take the value of the row that was last added to the timeline."""
        number, unit = split_unit(cell)
        try:
            value = numerals.read(number)
        except ValueError as error:
            raise self.fault(-1, str(error)) from None
        if unit in _WATTS_OR_WH and value is not None:
            self.unit = self.unit or unit
            same_kind = self.unit in _WATTS_OR_WH and unit.lstrip("k") == self.unit.lstrip("k")
            value = value * _WATTS_OR_WH[unit] / _WATTS_OR_WH[self.unit] if same_kind else None
        elif unit:
            value = None
        if value is None:
            mend = f"Write a number or leave the cell empty, or choose another {self.role.flag}."
            raise self.fault(-1, f"{self.name} is {cell[:40]!r}. {mend}")
        self.values.append(value)


@dataclass(frozen=True)
class DataFile:
    path: Path
    offered: list[str]  # its columns or entities
    readings: list[Readings]
    note: str


def read_file(path: Path, options: Options) -> DataFile:
    def known_columns(names: list[str]) -> int:
        if _history_places(names):
            return 4
        return sum(bool(role.matches(names, options.columns.get(role.key), path)) for role in (TIME, LOAD, PV))

    with open_text(path, MAX_MB) as text:
        table = find_table(text, known_columns, "time,load_w,pv_w")
        places = _history_places(table.names)
        return _read_history(table, options, *places) if places else _read_columns(table, options)


def _read_columns(table: Table, options: Options) -> DataFile:
    rows = TimedRows(table, time_places(table, TIME, options.columns.get("time")), options)
    names = ["" if place in rows.places else name for place, name in enumerate(table.names)]
    chosen = _choose(table, names, options)
    timeline = Timeline(len(chosen))
    numerals = Numerals(table, list(chosen), options.decimal)
    at_end = options.time_marks == "end" if options.time_marks else names_end(rows.name)
    found = {
        place: Readings(
            table, role, names[place], unit_in(names[place]), timeline.times_s, values, timeline.lines, at_end
        )
        for (place, role), values in zip(chosen.items(), timeline.columns, strict=True)
    }
    for line, seconds, is_utc, cells in rows.read(list(found)):
        timeline.add(line, seconds, is_utc)
        for place, readings in found.items():
            readings.add(cells[place], numerals)
    times = timeline.settle(table, rows.zone) + (", each ending its row" if at_end else "")
    note = f"{len(timeline.lines):,} rows, {table.describe()}{numerals.describe()}, {times}{rows.describe()}"
    return DataFile(table.path, table.names, list(found.values()), note)


def _history_places(names: list[str]) -> tuple[int, int, int] | None:
    """Return the places of the entity, the state and the time, if this is the header of a history."""
    plain = [words(name) for name in names]
    times = [plain.index(name) for name in _HISTORY_TIMES if name in plain]
    if times and "entity id" in plain and "state" in plain:
        return plain.index("entity id"), plain.index("state"), times[0]
    return None


def _read_history(table: Table, options: Options, entity_place: int, state_place: int, time_place: int) -> DataFile:
    units = _entities(table, entity_place, time_place)
    entities = list(units)
    rows = TimedRows(table, [time_place], options)
    numerals = Numerals(table, [state_place], options.decimal)
    found: dict[str, tuple[Timeline, Readings]] = {}
    for place, role in _choose(table, entities, options).items():
        timeline = Timeline(1)
        name = entities[place]
        found[name] = (
            timeline,
            Readings(table, role, name, units[name], timeline.times_s, timeline.columns[0], timeline.lines),
        )
    for line, seconds, is_utc, cells in rows.read([entity_place, state_place]):
        if cells[entity_place] in found:
            timeline, readings = found[cells[entity_place]]
            timeline.add(line, seconds, is_utc)
            readings.add(cells[state_place], numerals)
    times = [timeline.settle(table, rows.zone) for timeline, _ in found.values()]
    for _, readings in found.values():
        readings.history_end_utc_s = max(timeline.times_s[-1] for timeline, _ in found.values())
    note = f"Home Assistant history, {table.describe()}{numerals.describe()}, {times[0]}{rows.describe()}"
    return DataFile(table.path, entities, [readings for _, readings in found.values()], note)


def _entities(table: Table, entity_place: int, time_place: int) -> dict[str, str]:
    """Return each entity's unit, which only some exports have a column for."""
    unit_places = [place for place, name in enumerate(table.names) if words(name) in ("unit", "unit of measurement")]
    units: dict[str, str] = {}
    for line, cells in table.rows():
        if len(cells) > max(entity_place, time_place) and cells[time_place] and cells[entity_place] not in units:
            if len(units) == _MOST_ENTITIES:
                raise table.fault(line, f"there are over {_MOST_ENTITIES:,} entities. Export only the load and the PV.")
            given = "".join(cells[place] for place in unit_places[:1] if place < len(cells))
            units[cells[entity_place]] = unit_in(given or cells[entity_place])
    if not units:
        raise InputError(f"{table.path} has no rows of data. Add rows under its header.")
    return units


def _choose(table: Table, names: Sequence[str], options: Options) -> dict[int, Role]:
    """Return the role of each place that has one. What the user named is not offered to the other role."""
    chosen: dict[int, Role] = {}
    for role in sorted((LOAD, PV), key=lambda role: options.columns.get(role.key) is None):
        free = ["" if place in chosen else name for place, name in enumerate(names)]
        try:
            place = role.choose(free, options.columns.get(role.key), table.path)
        except ValueError as error:
            raise table.fault(table.header_line, error) from None
        if place is not None and free[place]:
            chosen[place] = role
    named = [place for place, name in enumerate(names) if name]
    if not chosen and len(named) == 1:
        # One column called "value" or "power" is told by its file's name, unless its own name rules that out.
        name = f"{table.path.stem} {names[named[0]]}"
        for role in (LOAD, PV):
            if role.rank(name) and not options.columns.get(role.key):
                chosen[named[0]] = role
    if not chosen:
        problem = f"none of {listed([names[place] for place in named] or table.names)} is known as load or PV"
        raise table.fault(table.header_line, f"{problem}. Name them with --load-column and --pv-column.")
    return chosen
