"""Putting rows' times into UTC and into order, across clock changes."""

from array import array
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise

from edged.datafiles.series import Floats
from edged.datafiles.table import Table

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_QUARTER_S = 900  # clocks change only on a quarter of an hour


class Timeline:
    """Rows in compact arrays: their times, their line numbers, and a column of values for each quantity."""

    def __init__(self, columns: int) -> None:
        self.times_s: Floats = array("d")
        self.lines = array("I")
        self.columns: list[Floats] = [array("d") for _ in range(columns)]
        self._is_utc = bytearray()

    def add(self, line: int, seconds: float, is_utc: bool) -> None:
        self.lines.append(line)
        self.times_s.append(seconds)
        self._is_utc.append(is_utc)

    def settle(self, table: Table, zone: tzinfo) -> str:
        """Leave the rows oldest first and in UTC, and say what that took. Equal times are left for the caller."""
        times = self.times_s
        newest_first = sum((after < before) - (after > before) for before, after in pairwise(times)) > 0
        if newest_first:
            self._is_utc.reverse()
            self.lines.reverse()
            for each in (times, *self.columns):
                each.reverse()
        before_s = before_clock_s = 0.0
        skipped_row = None
        for row, clock_s in enumerate(times):
            if not self._is_utc[row]:
                first_s, second_s = _offsets_s(zone, clock_s // _QUARTER_S)
                # When the clocks go back, an hour comes twice. When they go forward, one does not come at all.
                comes_again = first_s > second_s and clock_s - first_s <= before_s
                times[row] = clock_s - (second_s if comes_again else first_s)
                if first_s < second_s:
                    skipped_row = skipped_row or row
                elif skipped_row is not None and times[row] <= before_s and clock_s > before_clock_s:
                    raise table.fault(self.lines[skipped_row], _never_shown(zone, times[skipped_row]))
                else:
                    skipped_row = None
            if times[row] < before_s:
                mend = "Sort the rows by time" + ("" if self._is_utc[row] else ", or give their zone with --timezone")
                raise table.fault(self.lines[row], f"its time is out of order with line {self.lines[row - 1]}. {mend}.")
            before_s = times[row]
            before_clock_s = clock_s
        local = "times with their own offset" if all(self._is_utc) else f"times in {zone}"
        return f"{local}, newest first" if newest_first else local


@lru_cache(maxsize=4)
def _offsets_s(zone: tzinfo, quarter: float) -> tuple[float, float]:
    """Return a clock time's offset by the rule before a change, and by the rule after it."""
    when = (_EPOCH + timedelta(seconds=quarter * _QUARTER_S)).replace(tzinfo=zone)
    first, second = (when.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return first.total_seconds(), second.total_seconds()


def _never_shown(zone: tzinfo, utc_s: float) -> str:
    winter = f"{datetime.fromtimestamp(utc_s - 86_400, zone):%z}"
    return (
        f"the clocks of {zone} skipped that time, so the file does not follow them. "
        f"If it keeps winter time all year, add --timezone UTC{winter[:3]}:{winter[3:]}; if UTC, --timezone UTC."
    )


def local_time(utc_s: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(utc_s, zone):%Y-%m-%d %H:%M}"


def duration(seconds: float) -> str:
    for unit_s, unit, under_s in ((1, "s", 90), (60, "min", 5400), (3600, "h", 172_800)):
        if seconds < under_s:
            return f"{seconds / unit_s:.3g} {unit}"
    return f"{seconds / 86_400:.1f} days".replace(".0 ", " ")
