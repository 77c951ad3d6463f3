"""A Kalman filter's arithmetic, on lists. For a handful of states that is as fast as numpy, and far smaller."""

from collections.abc import Sequence
from math import exp, sqrt
from operator import mul
from typing import NamedTuple

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]


def diagonal(deviations: Sequence[float]) -> Matrix:
    size = range(len(deviations))
    return tuple(tuple(deviations[row] ** 2 * (row == column) for column in size) for row in size)


class Piece(NamedTuple):
    """A straight piece of a curve, by its middle."""

    x: float
    y: float
    rise: float
    misfit: float  # minus twice the logarithm of its likelihood


class Line(NamedTuple):
    x: float
    y: float
    slope: float
    left_variance: float  # of the curve about the line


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
    return Line(x, y, xy / xx, max(yy - xy**2 / xx, 0.0))


class Belief:
    """The working copy of a mean and its covariance during one update."""

    __slots__ = ("covariance", "mean")

    def __init__(self, mean: Vector, covariance: Matrix) -> None:
        self.mean = list(mean)
        self.covariance = list(map(list, covariance))

    def frozen(self) -> tuple[Vector, Matrix]:
        return tuple(self.mean), tuple(map(tuple, self.covariance))

    def carry(self, state: int, factors: dict[int, float], added_variance: float) -> None:
        """Carry the covariance through a step that makes `state` this sum of states. The mean is the caller's."""
        row = [0.0] * len(self.mean)
        for source, factor in factors.items():
            row = [total + factor * value for total, value in zip(row, self.covariance[source], strict=True)]
        row[state] = sum(factor * row[source] for source, factor in factors.items()) + added_variance
        for other, value in zip(self.covariance, row, strict=True):
            other[state] = value
        self.covariance[state] = row

    def observe(self, slopes: Sequence[float], surprise: float, noise_variance: float) -> None:
        """Take in a measurement that is `surprise` over its prediction."""
        shared = [sum(map(mul, row, slopes)) for row in self.covariance]
        spread = sqrt(max(sum(map(mul, shared, slopes)), 0.0) + noise_variance)
        gains = [each / spread for each in shared]
        step = surprise / spread
        self.mean = [value + gain * step for value, gain in zip(self.mean, gains, strict=True)]
        self.covariance = [
            [value - own * gain for value, gain in zip(row, gains, strict=True)]
            for row, own in zip(self.covariance, gains, strict=True)
        ]

    def move_to(self, state: int, value: float) -> None:
        """Set one state. Whatever would explain its error moves with it."""
        with_state = self.covariance[state]
        step = (value - self.mean[state]) / with_state[state]
        self.mean = [each + shared * step for each, shared in zip(self.mean, with_state, strict=True)]
