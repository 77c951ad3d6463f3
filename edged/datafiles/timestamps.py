"""Time stamps in any usual spelling."""

import re
from datetime import date, datetime, tzinfo
from functools import cached_property

from edged.datafiles import dates
from edged.datafiles.table import Table

DAY_S = 86_400
CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d{1,2})(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b))\s*"
    r"(?:(?P<half>[ap])\.?\s?m\b\.?|Uhr)?"
    r"(?:\s+[-\u2013]\s+\d.*"  # the end of a range
    r"|\s*(?P<name>[A-Z]{1,5})?\s*(?:(?P<sign>[-+])(?P<off_h>\d\d?):?(?P<off_m>\d\d)?)?)$",
    re.IGNORECASE,
)
_EPOCH = date(1970, 1, 1).toordinal()
# the years 2001 to 2199
_FIRST_S = 978_307_200
_LAST_S = 7_258_118_400
_SERIAL_EPOCH_DAYS = 25_569  # a spreadsheet's number for 1 January 1970
_NUMBER = re.compile(r"\d+([.,]\d+)?([eE]\+?\d\d?)?")
_COMPACT = re.compile(r"(2[01]\d{6})[ :_]?(\d\d)(\d\d)(\d\d)?")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class NotATimeError(ValueError):
    """The cell is nothing like a time, so its row may be a footer."""


def _not_a_time(text: str) -> NotATimeError:
    return NotATimeError(f"{text[:40]!r} is not a time. Write it like 2011-07-01 13:30, or choose --time-column.")


def serial_s(days: float) -> float | None:
    """Return the clock's seconds since 1970, if this could be a spreadsheet's date."""
    seconds = (days - _SERIAL_EPOCH_DAYS) * DAY_S
    return round(seconds) if _FIRST_S <= seconds < _LAST_S else None


class Stamps:
    def __init__(self, table: Table, date_place: int, order: str | None, zone: tzinfo) -> None:
        self._table = table
        self._date_place = date_place
        self._given_order = order
        self._zone = zone
        self._date_text = ""
        self._date = date.min
        self.spelling = ""  # where it is worth telling the user

    def read(self, text: str) -> tuple[float, bool]:
        """Return seconds since 1970, and whether they are in UTC rather than on a local clock."""
        seconds, is_utc = self._iso(text) or self._number(text) or self._spelt(text)
        if not _FIRST_S <= seconds < _LAST_S:
            raise ValueError(f"{text[:40]} is not within the years 2001 to 2199. Mend it.")
        return seconds, is_utc

    def _iso(self, text: str) -> tuple[float, bool] | None:
        if text[4:5] != "-" and text[8:9] != "T":
            return None
        try:
            when = datetime.fromisoformat(text)
        except ValueError:
            return None
        if when.tzinfo:
            return when.timestamp(), True
        clock_s = when.hour * 3600 + when.minute * 60 + when.second + when.microsecond / 1e6
        return (when.toordinal() - _EPOCH) * DAY_S + clock_s, False

    def _number(self, text: str) -> tuple[float, bool] | None:
        if compact := _COMPACT.fullmatch(text):
            return self._iso("{}T{}{}{}".format(*compact.groups("")))
        if not _NUMBER.fullmatch(text):
            return None
        number = float(text.replace(",", "."))
        if (seconds := serial_s(number)) is not None:
            self.spelling = "spreadsheet serials"
            return seconds, False
        for per_s, unit in ((1, "seconds"), (1e3, "milliseconds"), (1e6, "microseconds"), (1e9, "nanoseconds")):
            if _FIRST_S <= number / per_s < _LAST_S:
                self.spelling = f"Unix {unit}"
                return number / per_s, True
        return None

    def _spelt(self, text: str) -> tuple[float, bool]:
        date_text, clock = _split(text)
        if date_text != self._date_text or not date_text:
            self._date = self._read_date(date_text, text)
            self._date_text = date_text
        midnight_s = (self._date.toordinal() - _EPOCH) * DAY_S
        if not clock:
            return midnight_s, False
        hour = int(clock["h"])
        minute = int(clock["m"] or 0)
        second = float((clock["s"] or "0").replace(",", "."))
        if clock["half"] and hour <= 12:
            hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
        clock_s = hour * 3600 + minute * 60 + second
        if minute > 59 or second >= 61 or clock_s > DAY_S:
            raise _not_a_time(text)
        offset_s = self._offset_s(clock)
        return midnight_s + clock_s - (offset_s or 0), offset_s is not None

    def _read_date(self, date_text: str, text: str) -> date:
        found = dates.readings(date_text)
        if not found:
            raise _not_a_time(text)
        if "" in found:
            return found[""]
        meanings = {found[order] for order in self._orders if order in found}
        if len(meanings) > 1:
            problem = f"{date_text.strip(' ,')} could have the day or the month first, and no other row settles it"
            raise ValueError(f"{problem}. Add --date-order dmy or --date-order mdy.")
        self.spelling = _ORDER_NAMES[self._orders[0]]
        if not meanings:
            raise ValueError(f"{text[:40]} is no date with the {self.spelling}. Mend it, or set --date-order.")
        return meanings.pop()

    @cached_property
    def _orders(self) -> list[str]:
        if self._given_order:
            return [self._given_order]
        return dates.likely_orders(_split(cell)[0] for cell in self._table.cells([self._date_place]))

    def _offset_s(self, clock: re.Match[str]) -> float | None:
        if clock["sign"]:
            return int(f"{clock['sign']}1") * (int(clock["off_h"]) * 3600 + int(clock["off_m"] or 0) * 60)
        if not (name := (clock["name"] or "").upper()):
            return None
        if name in ("Z", "UTC", "GMT"):
            return 0
        name = {"MEZ": "CET", "MESZ": "CEST"}.get(name, name)
        # CST and IST each stand for several zones, so a name counts only as the winter or summer of the given one.
        for month in (1, 7):
            when = datetime(self._date.year, month, 1, tzinfo=self._zone)
            if when.tzname() == name and (offset := when.utcoffset()) is not None:
                return offset.total_seconds()
        raise ValueError(f"{name} is not a time of {self._zone}. Name its zone with --timezone.")


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    clock = CLOCK.search(text := text.strip("'=\""))
    return (text[: clock.start()] if clock else text), clock
