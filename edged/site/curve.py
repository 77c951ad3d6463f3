"""A data sheet's curve, given as a few points."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from edged.site.keys import BadValueError, Convert

_MOST_POINTS = 101


@dataclass(frozen=True, slots=True)
class Curve:
    """Straight lines between points, continued beyond both ends."""

    xs: tuple[float, ...]
    ys: tuple[float, ...]

    @classmethod
    def through(cls, points: dict[float, float]) -> "Curve":
        return cls(tuple(points), tuple(points.values()))

    def at(self, x: float) -> float:
        xs = self.xs
        ys = self.ys
        right = bisect_right(xs, x, 1, len(xs) - 1)
        left = right - 1
        return ys[left] + (x - xs[left]) / (xs[right] - xs[left]) * (ys[right] - ys[left])

    def where(self, y: float) -> float:
        """Return the x at which a rising curve has this value."""
        xs = self.xs
        ys = self.ys
        right = bisect_right(ys, y, 1, len(ys) - 1)
        left = right - 1
        return xs[left] + (y - ys[left]) / (ys[right] - ys[left]) * (xs[right] - xs[left])


def curve(x: Convert, y: Convert, example: str, *, slope: int = 0) -> Convert:
    """Accept pairs in any order. A `slope` of 1 or -1 says that the curve must rise or fall throughout."""

    def convert(value: Any) -> Curve:
        pairs = value if isinstance(value, list) else []
        if not 2 <= len(pairs) <= _MOST_POINTS or any(not isinstance(pair, list) or len(pair) != 2 for pair in pairs):
            raise BadValueError(f"this must be 2 to {_MOST_POINTS} pairs of numbers.", f"Write it like {example}.")
        points = sorted((x(pair[0]), y(pair[1])) for pair in pairs)
        for (x0, y0), (x1, y1) in pairwise(points):
            if x1 - x0 < 1e-4:
                raise BadValueError(f"two pairs start with {x0:g}.", "Keep one of them.")
            if slope and slope * (y1 - y0) < 1e-6:
                way = "rise" if slope > 0 else "fall"
                raise BadValueError(f"it does not {way} from {x0:g} to {x1:g}.", f"Write it like {example}.")
        return Curve.through(dict(points))

    return convert
