"""Rainflow counting (ASTM E1049), one value at a time.

All that is kept is the turning points that have not closed a cycle yet. The last is the extreme so far.
"""

from itertools import pairwise
from typing import NamedTuple

MOST_TURNS = 64

Turns = tuple[float, ...]


class Cycle(NamedTuple):
    depth: float
    weight: float  # 1, or a half


def add(turns: Turns, value: float, gate: float = 0.0) -> tuple[Turns, list[Cycle]]:
    """Return the open turns, and the cycles that this value closes. A reversal within `gate` is noise."""
    points = list(turns)
    closed = []
    if len(points) >= 2 and (value - points[-1]) * (points[-1] - points[-2]) > 0:
        points[-1] = value
    elif not points or abs(value - points[-1]) > gate:
        points.append(value)
    else:
        return turns, []
    while len(points) >= 3:
        latest = abs(points[-1] - points[-2])
        earlier = abs(points[-2] - points[-3])
        # Only swings that go on shrinking can fill the list. The smallest would close first, so it is closed now.
        if latest < earlier and len(points) <= MOST_TURNS:
            break
        if len(points) == 3:
            closed.append(Cycle(depth=earlier, weight=0.5))
            del points[0]
        else:
            closed.append(Cycle(depth=earlier, weight=1.0))
            del points[-3:-1]
    return tuple(points), closed


def unclosed(turns: Turns) -> list[Cycle]:
    return [Cycle(depth=abs(end - start), weight=0.5) for start, end in pairwise(turns)]
