"""A site's load and PV on one time axis."""

from array import array
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import ceil
from typing import TypeAlias

Floats: TypeAlias = "array[float]"

_LONGEST_LESSON_S = 3600.0  # forecasts learn by the hour of the day


@dataclass(frozen=True)
class Series:
    """Each row holds mean watts from its start to the next row's, and the last one to `end_utc_s`."""

    starts_utc_s: Floats
    loads_w: Floats
    pvs_w: Floats
    end_utc_s: float
    filled: bytearray = field(default_factory=bytearray)  # 1 for each row that stands in for a gap; or empty

    def scaled(self, load_scale: float, pv_scale: float) -> "Series":
        return replace(self, loads_w=_scaled(self.loads_w, load_scale), pvs_w=_scaled(self.pvs_w, pv_scale))

    def row_at(self, utc_s: float) -> int:
        return max(bisect_right(self.starts_utc_s, utc_s) - 1, 0)

    def end_of(self, row: int) -> float:
        return self.starts_utc_s[row + 1] if row + 1 < len(self.starts_utc_s) else self.end_utc_s

    def rows_before(self, utc_s: float) -> Iterator[tuple[float, float, float, float]]:
        """Yield the middle, length, load and PV of each measured row that has ended by then."""
        starts = self.starts_utc_s
        for row in range(bisect_right(starts, utc_s)):
            end_s = self.end_of(row)
            if end_s > utc_s or (self.filled and self.filled[row]):
                continue
            parts = ceil((end_s - starts[row]) / _LONGEST_LESSON_S)
            length_s = (end_s - starts[row]) / parts
            for part in range(parts):
                yield starts[row] + (part + 0.5) * length_s, length_s, self.loads_w[row], self.pvs_w[row]


def _scaled(values: Floats, scale: float) -> Floats:
    return values if scale == 1 else array("d", (value * scale for value in values))
