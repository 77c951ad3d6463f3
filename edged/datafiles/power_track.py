"""One quantity's watts without a break, with a record of the gaps that were filled to make it so."""

from array import array
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from edged.datafiles.column_names import PV, Role
from edged.datafiles.intervals import Piece
from edged.datafiles.row_spacing import SHORT_GAP_S
from edged.datafiles.series import Floats
from edged.datafiles.text import MAX_LINES
from edged.datafiles.timestamps import DAY_S
from edged.site.faults import InputError

LONGEST_FILL_S = 31 * DAY_S
_SLIVER_S = 1e-3  # the rounding of times


@dataclass(frozen=True, slots=True)
class Gap:
    start_utc_s: float
    end_utc_s: float
    path: Path
    line: int  # where the data resumes
    bridged: bool

    @property
    def length_s(self) -> float:
        return self.end_utc_s - self.start_utc_s


class Track:
    """A gap is filled only from what came before it."""

    def __init__(self, role: Role, fill_gaps: bool) -> None:
        self.role = role
        self._fill_gaps = fill_gaps
        self.starts_utc_s: Floats = array("d")
        self.watts: Floats = array("d")
        self.filled = bytearray()
        self.end_utc_s = 0.0
        self.gaps: list[Gap] = []

    def add(self, piece: Piece, path: Path, line: int) -> None:
        """What the track already covers is left out, as where two exports overlap."""
        if not self.watts:
            self.end_utc_s = piece.start_s
        elif piece.start_s > self.end_utc_s + _SLIVER_S:
            bridged = piece.start_s - self.end_utc_s <= SHORT_GAP_S
            self._fill(Gap(self.end_utc_s, piece.start_s, path, line, bridged))
        if piece.end_s > self.end_utc_s + _SLIVER_S:
            if not piece.measured:
                self.gaps.append(Gap(self.end_utc_s, piece.end_s, path, line, bridged=True))
            self._extend(piece.end_s, piece.watts, not piece.measured)

    def rows_from(self, utc_s: float) -> Iterator[tuple[float, float, int]]:
        """Yield each row's end, its watts and whether it was filled, starting with the one that holds this time."""
        starts = self.starts_utc_s
        for row in range(bisect_right(starts, utc_s) - 1, len(starts)):
            yield (starts[row + 1] if row + 1 < len(starts) else self.end_utc_s), self.watts[row], self.filled[row]

    def _fill(self, gap: Gap) -> None:
        self.gaps.append(gap)
        # Held for long, the last PV would shine all night.
        stand_in_w = 0.0 if self.role is PV and not gap.bridged else self.watts[-1]
        if gap.bridged or not self._fill_gaps or gap.length_s > LONGEST_FILL_S:
            self._extend(gap.end_utc_s, stand_in_w, True)
            return
        if (second_day_s := self.starts_utc_s[0] + DAY_S) > self.end_utc_s:
            self._extend(min(second_day_s, gap.end_utc_s), stand_in_w, True)
        while self.end_utc_s < gap.end_utc_s:
            end_s, watts, _ = next(self.rows_from(self.end_utc_s - DAY_S + _SLIVER_S))
            self._extend(min(end_s + DAY_S, gap.end_utc_s), watts, True)
            if len(self.watts) > MAX_LINES:
                problem = f"filling the gaps makes more than {MAX_LINES:,} rows"
                raise InputError(f"{gap.path}, line {gap.line}: {problem}. Export a shorter span.")

    def _extend(self, end_utc_s: float, watts: float, filled: bool) -> None:
        self.starts_utc_s.append(self.end_utc_s)
        self.watts.append(watts)
        self.filled.append(filled)
        self.end_utc_s = end_utc_s
