"""The rows of a table that have a time, as against its footer."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from itertools import islice

from edged.datafiles.column_names import Role, listed, words
from edged.datafiles.options import Options
from edged.datafiles.table import SPREADSHEET_ERROR, Table
from edged.datafiles.timestamps import CLOCK, NotATimeError, Stamps
from edged.datafiles.zones import IN_HEADER, parse_zone
from edged.site.faults import InputError

_MOST_FOOTER_ROWS = 30
_MEANT_AS_TIME = re.compile(r"[-+]?\d+($|[-/.,:]|\s*[A-Za-z]{3,9}\.? \d)")


def time_places(table: Table, role: Role, wanted: str | None) -> list[int]:
    """Return the column that holds the time, or the two that hold the date and the clock time."""
    names = table.names
    sample = next((cells for _, cells in islice(table.rows(), 10) if len(cells) >= len(names)), None)
    sample = sample or [""] * len(names)
    places = role.matches(names, wanted, table.path)
    if not places and wanted is None and re.search(r"\d:\d\d|\d{4}-\d\d-|\d[./]\d+[./]\d", sample[0]):
        places = [0]
    if not places:
        raise table.fault(table.header_line, f"none of {listed(names)} is the time. Name it with --time-column.")
    related = [place for place, name in enumerate(names) if role.rank(name) and re.search(r"\d", sample[place])]
    chosen = next((place for place in places if place in related), places[0])
    clocks = [place for place in (chosen, *related) if CLOCK.match(sample[place])]
    days = [place for place in (chosen, *related) if ":" not in sample[place] and _is_date(sample[place])]
    if clocks and days and chosen in (clocks[0], days[0]):
        return [days[0], clocks[0]]
    whole = [place for place in related if ":" in sample[place] and place not in clocks]
    return whole[:1] if whole and wanted is None and chosen in (*clocks, *days) else [chosen]


def _is_date(cell: str) -> bool:
    return len(words(cell).split()) >= 3 or len(cell) == 8


class TimedRows:
    def __init__(self, table: Table, places: Sequence[int], options: Options) -> None:
        self.table = table
        self.places = places
        self.name = " ".join(table.names[place] for place in places)
        self.zone = options.zone or self._zone_in_header() or options.site_zone
        self.stamps = Stamps(table, places[0], options.date_order, self.zone)
        self._footer: list[tuple[int, str]] = []

    def _zone_in_header(self) -> tzinfo | None:
        named = IN_HEADER.search(self.name)
        try:
            return parse_zone(named[0]) if named else None
        except ValueError as error:
            raise self.table.fault(self.table.header_line, f"{error}, or give it with --timezone.") from None

    def describe(self) -> str:
        spelling = f", {self.stamps.spelling}" if self.stamps.spelling else ""
        footer = f", footer from line {self._footer[0][0]} left out" if self._footer else ""
        return spelling + footer

    def read(
        self, needed: Sequence[int], read_time: Callable[[str], tuple[float, bool]] | None = None
    ) -> Iterator[tuple[int, float, bool, list[str]]]:
        """Yield each row's line, its time as `Stamps.read` gives it, and its cells."""
        table = self.table
        footer = self._footer
        read_time = read_time or self.stamps.read
        width = len(table.names)
        last_place = max(*needed, *self.places)
        place = self.places[0]
        is_empty = True
        for line, cells in table.rows():
            text = cells[place] if place < len(cells) else ""
            if len(self.places) > 1:
                text = " ".join(cells[each] for each in self.places if each < len(cells))
            try:
                seconds, is_utc = read_time(text)
            except ValueError as error:
                footer.append((line, str(error)))
                is_text = isinstance(error, NotATimeError) and not _MEANT_AS_TIME.match(text)
                if is_text and len(footer) <= _MOST_FOOTER_ROWS and not SPREADSHEET_ERROR.fullmatch(text):
                    continue
            if footer:
                raise table.fault(*footer[0])
            if len(cells) <= last_place or any(cells[width:]):
                problem = f"it has {len(cells)} cells, and the header has {width}"
                raise table.fault(line, f"{problem}. Mend that line; a decimal comma needs quotes.")
            is_empty = False
            yield line, seconds, is_utc, cells
        if is_empty and footer:
            raise table.fault(*footer[0])
        if is_empty:
            raise InputError(f"{table.path} has no rows of data. Add rows under its header.")
