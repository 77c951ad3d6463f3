"""The header and the rows of a CSV file, whatever its separator and whatever stands above them."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

from edged.datafiles.text import Text
from edged.datafiles.zones import IN_HEADER
from edged.site.faults import InputError

SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?]|#+)")
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_HEAD_CHARACTERS = 65_536
_MOST_FURTHER_ROWS = 3
_NUMERIC = re.compile(r"[-+]?\.?\d")
_DATE_OR_CLOCK = re.compile(r"\d{4}|\d:\d\d")
_END = "\0end"


@dataclass(frozen=True)
class Table:
    text: Text
    separator: str
    header_line: int
    header: Sequence[Sequence[str]]  # the row of names, and any rows of units under it

    @property
    def path(self) -> Path:
        return self.text.path

    @property
    def names(self) -> list[str]:
        columns = islice(zip_longest(*self.header, fillvalue=""), len(self.header[0]))
        return [" ".join(" ".join(parts).split()) for parts in columns]

    def describe(self) -> str:
        title = f", header on line {self.header_line}" if self.header_line > 1 else ""
        return f"{self.text.encoding.upper()}, {_SEPARATORS[self.separator]}{title}"

    def fault(self, line: int, message: object) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and cells, leaving out blanks, comments and repeats of the header."""
        above = self.header_line + len(self.header) - 1
        # An unclosed quote would swallow the rest of the file without a word, but it swallows _END too.
        lines = chain(islice(self.text.lines(), above, None), (_END,))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        repeats = [[cell.lower() for cell in row] for row in self.header]
        repeat_starts = {row[0] for row in repeats}
        line = above + 1
        try:
            for row in reader:
                if row and row[-1].endswith(_END):
                    if row != [_END]:
                        raise csv.Error("a quote is never closed")
                    return
                cells = [cell.strip() for cell in row]
                if (
                    any(cells)
                    and not (cells[0].startswith("#") and _is_comment(cells))
                    and not (cells[0].lower() in repeat_starts and [cell.lower() for cell in cells] in repeats)
                ):
                    yield line, cells
                line = above + reader.line_num + 1
        except csv.Error as error:
            raise self.fault(line, f"{error}. Check its quotes.") from None

    def cells(self, places: Sequence[int]) -> Iterator[str]:
        for _, cells in self.rows():
            yield from (cells[place] for place in places if place < len(cells))


def find_table(text: Text, known_columns: Callable[[list[str]], int], example: str) -> Table:
    """The header is the line that names most known columns, and anything above it is a title."""
    head = []
    size = 0
    for line in text.lines():
        head.append(line)
        if (size := size + len(line)) > _HEAD_CHARACTERS:
            break
    best: Table | None = None
    best_rank = (0, False, 0)
    for index, line in enumerate(head):
        for separator in [each for each in ",;\t|" if each in line] or " ":
            names = _split(line, separator)
            if len(names) < 2 or _is_data(names) or (best and names == best.header[0]):
                continue
            below = [_split(each, separator) for each in head[index + 1 : index + 2 + _MOST_FURTHER_ROWS]]
            table = Table(text, separator, index + 1, [names, *_further_header_rows(below)])
            fits = any(_is_data(row) and len(row) == len(names) for row in below)
            rank = (known_columns(table.names), fits, 0 if line.startswith("#") else 1)
            # A line that adds nothing to the one under it is a title, and no part of the names.
            is_under_best = best is not None and index + 1 < best.header_line + len(best.header)
            if any(rank[:2]) and (rank > best_rank or (rank == best_rank and rank[0] and is_under_best)):
                best = table
                best_rank = rank
    if best is None:
        raise InputError(f"{text.path} has no header that names its columns. Put one above the rows, like {example}.")
    return best


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _is_data(cells: list[str]) -> bool:
    numeric = sum(_NUMERIC.match(cell) is not None for cell in cells)
    return numeric > 0 and 2 * numeric >= sum(map(bool, cells))


def _further_header_rows(below: list[list[str]]) -> Iterator[list[str]]:
    """Units may stand under the names, and Victron's VRM puts the zone and a second row of names there."""
    for row in below[:_MOST_FURTHER_ROWS]:
        cells = [cell for cell in row if not IN_HEADER.match(cell)]
        if len(row) < 2 or row[0].startswith("#") or any(_NUMERIC.match(c) or _DATE_OR_CLOCK.search(c) for c in cells):
            return
        yield row


def _is_comment(cells: list[str]) -> bool:
    """A row of data that starts with #REF! is not one."""
    return not (SPREADSHEET_ERROR.fullmatch(cells[0]) and any(cells[1:]))
