"""The balancing rule of Qays, Buswig, Hossain and Abu-Siada: blocks over the mean SOC give, and those under it take."""

from collections.abc import Sequence

GIVE = -1
REST = 0
TAKE = 1


def directions(offsets: Sequence[float], before: Sequence[int], threshold: float) -> tuple[int, ...]:
    """`offsets` are each block's SOC less the mean. A block that has started goes on to half the threshold."""
    ways = []
    if len(before) != len(offsets):
        before = [REST] * len(offsets)
    for offset, was in zip(offsets, before, strict=True):
        way = GIVE if offset > 0 else TAKE
        least = threshold / 2 if was == way else threshold
        ways.append(way if abs(offset) > least else REST)
    # With no supply, charge can only pass from block to block. One alone pairs with the opposite extreme.
    if GIVE in ways and TAKE not in ways:
        ways[offsets.index(min(offsets))] = TAKE
    elif TAKE in ways and GIVE not in ways:
        ways[offsets.index(max(offsets))] = GIVE
    return tuple(ways)
