"""Reading a battery's log of time, current and voltage."""

import math
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from edged.datafiles.battery_log import BatteryLog, Sample
from edged.datafiles.column_names import CURRENT, LOG_TIME, SOC, TEMPERATURE, VOLTAGE, Role, listed, unit_in
from edged.datafiles.numerals import Numerals, split_unit
from edged.datafiles.options import Options
from edged.datafiles.table import Table, find_table
from edged.datafiles.text import open_text
from edged.datafiles.timed_rows import TimedRows, time_places
from edged.datafiles.timeline import Timeline
from edged.datafiles.timestamps import NotATimeError, serial_s

MAX_MB = 64
_SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}
_MOST_SECONDS = 1e11
_LONGEST_SERIAL_STEP = 0.05  # 72 minutes as days; as seconds, faster than battery loggers run


@dataclass(frozen=True)
class _Quantity:
    role: Role
    low: float
    high: float
    meaning: str
    units: dict[str, tuple[float, float]]  # the scale and then the offset that convert each
    required: bool = True


_AS_IS = (1.0, 0.0)
_MILLI = (1e-3, 0.0)
_QUANTITIES = (
    _Quantity(CURRENT, -1e5, 1e5, "amps, positive on charge,", {"a": _AS_IS, "ma": _MILLI}),
    _Quantity(VOLTAGE, 0.1, 2000.0, "volts", {"v": _AS_IS, "mv": _MILLI}),
    _Quantity(TEMPERATURE, -60.0, 100.0, "degrees Celsius", {"c": _AS_IS, "f": (5 / 9, -160 / 9)}, False),
    # A counted reference may stray a little past its ends.
    _Quantity(SOC, -0.1, 1.1, "a fraction, or with % in the header a percentage,", {"%": (0.01, 0.0)}, False),
)


def read_log(path: Path, options: Options | None = None) -> BatteryLog:
    options = options or Options()
    roles = LOG_TIME, *(quantity.role for quantity in _QUANTITIES)

    def known_columns(header: list[str]) -> int:
        return sum(bool(role.matches(header, options.columns.get(role.key), path)) for role in roles)

    with open_text(path, MAX_MB) as text:
        return _read(find_table(text, known_columns, "time_s,current_a,voltage_v"), options)


def _read(table: Table, options: Options) -> BatteryLog:
    header = table.names
    rows = TimedRows(table, time_places(table, LOG_TIME, options.columns.get("time")), options)
    places = [_place(table, quantity, options) for quantity in _QUANTITIES]
    used = [place for place in places if place is not None]
    units = {place: unit_in(header[place]) for place in used}
    count_s = _seconds_per_count(rows)
    numerals = Numerals(table, [*used, *rows.places] if count_s else used, options.decimal, trust_points=True)
    timeline = Timeline(len(places))

    def elapsed(text: str) -> tuple[float, bool]:
        count = numerals.read(split_unit(text)[0])
        if count is None or not abs(seconds := count * (count_s or 1)) <= _MOST_SECONDS:
            raise NotATimeError(f"{rows.name} is {text[:40]!r}. Write it as a plain number, or remove the row.")
        if timeline.times_s and seconds < timeline.times_s[-1]:
            raise ValueError(f"{rows.name} {text} is earlier than the row above. Sort the rows by time.")
        return seconds, True

    for line, seconds, is_utc, cells in rows.read(used, elapsed if count_s else None):
        timeline.add(line, seconds, is_utc)
        try:
            for quantity, place, column in zip(_QUANTITIES, places, timeline.columns, strict=True):
                column.append(
                    math.nan if place is None else _value(cells[place], header[place], units[place], quantity, numerals)
                )
        except ValueError as error:
            raise table.fault(line, error) from None

    origin_s = 0.0
    times = f"{count_s or 1:g} s to a count of time"
    if not count_s:
        times = f"{timeline.settle(table, rows.zone)}, counted from the first"
        origin_s = timeline.times_s[0]
    taken = {header[place]: q.role.own_name for q, place in zip(_QUANTITIES, places, strict=True) if place is not None}
    taken = {rows.name: LOG_TIME.own_name, **taken}
    log = BatteryLog([], [], [])
    is_renamed = any(name.lower() != own for name, own in taken.items())
    if is_renamed or not count_s or rows.describe() or "thousands" in numerals.describe():
        log.notes.append(f"{table.path}: {table.describe()}{numerals.describe()}, {times}{rows.describe()}.")
        log.notes.append(f"  {', '.join(f'{own} is {name!r}' for name, own in taken.items())}.")
    for time_s, current_a, voltage_v, temperature_c, soc in zip(timeline.times_s, *timeline.columns, strict=True):
        time_s = round(time_s - origin_s, 6) if origin_s else time_s
        log.samples.append(Sample(time_s, current_a, voltage_v, None if math.isnan(temperature_c) else temperature_c))
        log.true_socs.append(None if math.isnan(soc) else soc)
    return log


def _place(table: Table, quantity: _Quantity, options: Options) -> int | None:
    role = quantity.role
    header = table.names
    wanted = options.columns.get(role.key)
    if not quantity.required:
        places = role.matches(header, None, table.path)
        # A log in edged's own names means only those; and an optional column is not worth a guess.
        own_names = {CURRENT.own_name, VOLTAGE.own_name} <= {name.lower() for name in header}
        places = [place for place in places if not own_names or header[place].lower() == role.own_name]
        if len(places) > 1 and header[places[0]].lower() == role.own_name:
            raise table.fault(table.header_line, f"several columns are named {role.own_name}. Rename all but one.")
        return places[0] if len(places) == 1 else None
    try:
        place = role.choose(header, wanted, table.path)
    except ValueError as error:
        raise table.fault(table.header_line, error) from None
    if place is None:
        problem = f"none of {listed(header)} is {f'named {wanted!r}' if wanted else f'known as {role.label}'}"
        raise table.fault(table.header_line, f"{problem}. Name it with {role.flag}.")
    return place


def _seconds_per_count(rows: TimedRows) -> float | None:
    """Return the unit of a time column that is a plain count, or None if it holds dates."""
    cells = list(islice(rows.table.cells(rows.places), 2))
    plain = Numerals(rows.table, [], "point")
    counts = [count for cell in cells if (count := plain.read(split_unit(cell)[0])) is not None]
    if len(rows.places) > 1 or (cells and not counts):
        return None
    if unit_s := _SECONDS.get(unit_in(rows.name)):
        return unit_s
    is_serial = len(counts) == 2 and serial_s(counts[0]) and 0 < abs(counts[1] - counts[0]) < _LONGEST_SERIAL_STEP
    return None if is_serial or (counts and counts[0] > _MOST_SECONDS) else 1.0


def _value(cell: str, name: str, header_unit: str, quantity: _Quantity, numerals: Numerals) -> float:
    number, unit = split_unit(cell)
    value = numerals.read(number)
    if value is not None and (not unit or unit in quantity.units):
        scale, offset = quantity.units.get(unit or header_unit, _AS_IS)
        value = value * scale + offset
        if quantity.low <= value <= quantity.high or (math.isnan(value) and not quantity.required):
            return value
    way_out = "remove the row" if quantity.required else "leave the cell empty"
    mend = f"Write {quantity.meaning} as a plain number from {quantity.low:g} to {quantity.high:g}, or {way_out}."
    raise ValueError(f"{name} is {cell[:40]!r}. {mend}")
