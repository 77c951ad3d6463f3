"""Numbers with either decimal mark, any thousands mark, and perhaps a unit."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

from edged.datafiles.options import DECIMAL_MARKS
from edged.datafiles.table import SPREADSHEET_ERROR, Table

_MISSING = {
    "",
    "-",
    "--",
    "---",
    "\u2013",
    "\u2014",
    "?",
    "na",
    "n/a",
    "n.a.",
    "null",
    "none",
    "unavailable",
    "unknown",
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019\u2009\u202f](?=\d{3}(?!\d))")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,])(\d{2,3}\1)*\d{3}((?!\1)[.,]\d*)?")
_WITH_UNIT = re.compile(r"(.*\d)\s*(k?Wh?|m?[AV]|°?[CF]|%|s)", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}


def split_unit(cell: str) -> tuple[str, str]:
    """Return a cell's number, and its unit in lower case or ""."""
    if cell[-1:].isdigit() or not (match := _WITH_UNIT.fullmatch(cell)):
        return cell, ""
    return match[1], match[2].lower().lstrip("°")


class Numerals:
    """1,234 and 1.234 are settled by the other numbers in the same columns."""

    def __init__(self, table: Table, places: Sequence[int], decimal: str | None, *, trust_points: bool = False) -> None:
        self._table = table
        self._places = places
        self._trust_points = trust_points
        self._given_mark = DECIMAL_MARKS[decimal] if decimal else None
        self._spellings: set[str] = set()

    def describe(self) -> str:
        return "".join(f", {spelling}" for spelling in sorted(self._spellings))

    def read(self, text: str) -> float | None:
        """Return NaN for a cell that marks a missing value, and None for one that is no number."""
        if "," not in text and (text[-4:-3] != "." or text[0] == "0"):
            try:
                return float(text)
            except ValueError:
                if text.lower() in _MISSING or SPREADSHEET_ERROR.fullmatch(text):
                    return math.nan
        text = _tidy(text)
        mark = self._settle(text) if _EITHER.fullmatch(text) else _mark_shown(text) or "."
        if _OTHER_MARK[mark] in text:
            if not _GROUPED.fullmatch(text):
                return None
            self._spellings.add("thousands marks")
        if mark == ",":
            self._spellings.add("decimal commas")
        try:
            return float(text.replace(_OTHER_MARK[mark], "").replace(",", "."))
        except ValueError:
            return math.nan if text.lower() in _MISSING else None

    def _settle(self, text: str) -> str:
        if mark := self._given_mark or self._mark_of_file:
            return mark
        if self._trust_points and "." in text:
            return "."
        problem = f"the {'point' if '.' in text else 'comma'} in {text} could mark thousands or decimals"
        raise ValueError(f"{problem}. Name the decimal mark with --decimal point or --decimal comma.")

    @cached_property
    def _mark_of_file(self) -> str | None:
        marks = set()
        all_have_points = True
        for cell in self._table.cells(self._places):
            text = _tidy(split_unit(cell)[0])
            if re.fullmatch(r"[-+]?[\d.,]+", text):
                all_have_points &= "." in text
                if not _EITHER.fullmatch(text) and (mark := _mark_shown(text)):
                    marks.add(mark)
        if not marks and all_have_points and self._table.separator == ",":
            return "."
        return marks.pop() if len(marks) == 1 else None


def _tidy(text: str) -> str:
    return _SPACED_THOUSANDS.sub("", text.replace("\u2212", "-").strip("'=\""))


def _mark_shown(text: str) -> str | None:
    """The decimal mark comes last, and only once."""
    place = max(text.rfind("."), text.rfind(","))
    if place < 0:
        return None
    return text[place] if text.count(text[place]) == 1 else _OTHER_MARK[text[place]]
