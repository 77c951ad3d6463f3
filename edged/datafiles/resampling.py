"""Averaging rows that are finer than a minute."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from edged.datafiles.intervals import Piece
from edged.datafiles.row_spacing import MINUTE_S


def by_minute(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Average what lies within one minute of the clock. No energy moves out of its minute."""
    held = None
    for piece in pieces:
        for part in _cut_at_minutes(piece):
            if held and held.end_s == part.start_s and held.end_s % MINUTE_S and held.measured == part.measured:
                share = (part.end_s - part.start_s) / (part.end_s - held.start_s)
                watts = held.watts + (part.watts - held.watts) * share
                held = Piece(held.start_s, part.end_s, watts, held.row, held.measured)
                continue
            if held:
                yield held
            held = part
    if held:
        yield held


def _cut_at_minutes(piece: Piece) -> Iterable[Piece]:
    """Cut off the ends that share a minute with other pieces."""
    first_s = -(-piece.start_s // MINUTE_S) * MINUTE_S
    last_s = piece.end_s // MINUTE_S * MINUTE_S
    if first_s > last_s:
        return (piece,)
    edges = piece.start_s, first_s, last_s, piece.end_s
    return (piece._replace(start_s=start_s, end_s=end_s) for start_s, end_s in pairwise(edges) if end_s > start_s)
