"""The fields whose shape today is not the one on the disk, and how to turn each into the other."""

from collections.abc import Callable
from math import isqrt
from typing import Any, NamedTuple

import msgspec

from edged.battery.block_filter import Section
from edged.battery.gaussian import Matrix
from edged.battery.kalman_states import Estimate


class Migration(NamedTuple):
    from_stored: Callable[[Any], Any]  # it raises msgspec.ValidationError on a value that it cannot use
    to_stored: Callable[[Any], Any]


def _flattened(stored: Any) -> list[float]:
    rows = msgspec.convert(stored, list[list[float]])
    if any(len(row) != len(rows) for row in rows):
        raise msgspec.ValidationError("a covariance is not square")
    return [value for row in rows for value in row]


def _in_rows(matrix: Matrix) -> list[Matrix]:
    size = isqrt(len(matrix))
    return [matrix[row * size : (row + 1) * size] for row in range(size)]


_MATRIX = Migration(from_stored=_flattened, to_stored=_in_rows)

MIGRATIONS: dict[tuple[type, str], Migration] = {
    (Estimate, "covariance"): _MATRIX,
    (Section, "covariance"): _MATRIX,
}
