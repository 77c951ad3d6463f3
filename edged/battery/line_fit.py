"""A straight line that stands for a bent curve, over the stretch of it that is plausible."""

from collections.abc import Sequence
from math import exp

from msgspec import Struct

from edged.arithmetic import positive_part


class Piece(Struct, frozen=True, kw_only=True):
    """A straight piece of a curve, by its middle."""

    x: float
    y: float
    rise: float
    misfit: float  # minus twice the logarithm of its likelihood


class Line(Struct, frozen=True, kw_only=True):
    x: float
    y: float
    slope: float
    left_variance: float = 0.0  # of the curve about the line


def fit_line(pieces: Sequence[Piece], width: float) -> Line:
    """Return the least-squares line through pieces of one width, each weighted by its likelihood."""
    least = min(piece.misfit for piece in pieces)
    weights = [exp((least - piece.misfit) / 2) for piece in pieces]
    total = sum(weights)
    shares = [(weight / total, piece) for weight, piece in zip(weights, pieces, strict=True)]
    x = sum(share * piece.x for share, piece in shares)
    y = sum(share * piece.y for share, piece in shares)
    xx = sum(share * (piece.x - x) ** 2 for share, piece in shares) + width**2 / 12
    xy = sum(share * ((piece.x - x) * (piece.y - y) + width * piece.rise / 12) for share, piece in shares)
    yy = sum(share * ((piece.y - y) ** 2 + piece.rise**2 / 12) for share, piece in shares)
    return Line(x=x, y=y, slope=xy / xx, left_variance=positive_part(yy - xy**2 / xx))
