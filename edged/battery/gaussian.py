"""A Kalman filter's arithmetic, on lists. For a handful of states that is as fast as numpy, and far smaller."""

from collections.abc import Sequence
from itertools import product, starmap
from math import sqrt
from operator import mul, sub

from edged.arithmetic import positive_part

Vector = tuple[float, ...]
Matrix = tuple[float, ...]  # square, and row after row, so that a slice is a row or a column


def diagonal(deviations: Sequence[float]) -> Matrix:
    size = len(deviations)
    matrix = [0.0] * size**2
    matrix[:: size + 1] = [deviation**2 for deviation in deviations]
    return tuple(matrix)


class Belief:
    """The working copy of a mean and its covariance during one update."""

    __slots__ = ("_size", "covariance", "mean")

    def __init__(self, mean: Vector, covariance: Matrix) -> None:
        self.mean = list(mean)
        self.covariance = list(covariance)
        self._size = len(mean)

    def variance(self, state: int) -> float:
        return self.covariance[state * (self._size + 1)]

    def row(self, state: int) -> list[float]:
        return self.covariance[state * self._size : (state + 1) * self._size]

    def widen(self, state: int, added_variance: float) -> None:
        self.covariance[state * (self._size + 1)] += added_variance

    def relax(self, first_state: int, variances: Sequence[float], share: float) -> None:
        """Move the variances of a run of states this share of the way up to those given."""
        covariance = self.covariance
        stride = self._size + 1
        place = first_state * stride
        for most in variances:
            if covariance[place] < most:
                covariance[place] += (most - covariance[place]) * share
            place += stride

    def fade(self, state: int, kept: float, added_variance: float) -> None:
        """Keep this share of a state, and add noise to it."""
        self.mean[state] *= kept
        row = [kept * value for value in self.row(state)]
        row[state] = kept * row[state] + added_variance
        self._set_row(state, row)

    def carry(self, state: int, others: tuple[int, int], factors: tuple[float, float], added_variance: float) -> None:
        """Carry the covariance through a step that adds multiples of two other states. The mean is the caller's."""
        first, second = others
        per_first, per_second = factors
        columns = zip(self.row(state), self.row(first), self.row(second))  # noqa: B905 - checking is slow
        row = [own + per_first * one + per_second * other for own, one, other in columns]
        row[state] = row[state] + per_first * row[first] + per_second * row[second] + added_variance
        self._set_row(state, row)

    def reset(self, state: int, value: float, variance: float) -> None:
        """Set one state, and cut its ties to the others."""
        self.mean[state] = value
        row = [0.0] * self._size
        row[state] = variance
        self._set_row(state, row)

    def observe(self, slopes: Vector, surprise: float, noise_variance: float) -> None:
        """Take in a measurement that is `surprise` over its prediction."""
        size = self._size
        products = map(mul, self.covariance, slopes * size)
        shared = list(map(sum, zip(*[products] * size)))  # noqa: B905 - each row's sum
        spread = sqrt(positive_part(sum(map(mul, shared, slopes))) + noise_variance)
        gains = [each / spread for each in shared]
        step = surprise / spread
        mean = self.mean
        for state, gain in enumerate(gains):
            mean[state] += gain * step
        explained = starmap(mul, product(gains, gains))
        self.covariance = list(map(sub, self.covariance, explained))

    def move_to(self, state: int, value: float) -> None:
        """Set one state. Whatever would explain its error moves with it."""
        step = (value - self.mean[state]) / self.variance(state)
        for other, shared in enumerate(self.row(state)):
            self.mean[other] += shared * step

    def _set_row(self, state: int, row: list[float]) -> None:
        """The matrix is symmetric, so this sets the column too."""
        size = self._size
        self.covariance[state * size : (state + 1) * size] = row
        self.covariance[state::size] = row
