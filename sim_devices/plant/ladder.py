"""The currents in a ladder of stages, each of which joins two neighbouring blocks.

A nearly full block is a thousand times stiffer to a charge than to a discharge, so currents worked out from the last
step's voltages would swing ever wider. They are solved together with the voltages instead. The equations are the
gradient of a convex function, so Newton's method converges if each move stops at the lowest point along its line.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sim_devices.plant.bank import Step
from sim_devices.plant.roots import crossing

_TOLERANCE_V = 1e-6
_PROBE_A = 1e-4


@dataclass(frozen=True, slots=True)
class Rung:
    """Its current is `(lower * Va - upper * Vb) / ohm`. Block a gives `lower` times that, and b gets `upper` times."""

    lower: float
    upper: float
    ohm: float
    limit_a: float


class Ladder:
    def __init__(self, rungs: Sequence[Rung], step: Step) -> None:
        self._rungs = rungs
        self._step = step
        spare_a = [step.spare_a(index) / 2 for index in range(len(rungs) + 1)]  # a block has two neighbours
        self._bounds_a = [
            (-min(rung.limit_a, spare_a[index + 1]), min(rung.limit_a, spare_a[index]))
            for index, rung in enumerate(rungs)
        ]

    def solve(self, guess_a: Sequence[float]) -> list[float]:
        """Return each rung's current."""
        flows_a = self._bounded(guess_a)
        for _ in range(100):
            sides_a = self.sides_a(flows_a)
            volts = self._step.voltages_v(sides_a)
            errors_v = self._errors_v(flows_a, volts)
            free = [self._room_a(index, flows_a[index], -error_v) > 0 for index, error_v in enumerate(errors_v)]
            if all(abs(error_v) < _TOLERANCE_V for error_v, moves in zip(errors_v, free, strict=True) if moves):
                break
            probed = self._step.voltages_v([side_a + _PROBE_A for side_a in sides_a])
            blocks_ohm = [max(high_v - low_v, 0.0) / _PROBE_A for low_v, high_v in zip(volts, probed, strict=True)]
            flows_a = self._descend(flows_a, self._newton_a(errors_v, blocks_ohm, free), errors_v)
        return flows_a

    def sides_a(self, flows_a: Sequence[float]) -> list[float]:
        sides_a = [0.0] * (len(self._rungs) + 1)
        for index, (rung, flow_a) in enumerate(zip(self._rungs, flows_a, strict=True)):
            sides_a[index] -= rung.lower * flow_a
            sides_a[index + 1] += rung.upper * flow_a
        return sides_a

    def _errors_v(self, flows_a: Sequence[float], volts: Sequence[float]) -> list[float]:
        return [
            rung.ohm * flows_a[index] - rung.lower * volts[index] + rung.upper * volts[index + 1]
            for index, rung in enumerate(self._rungs)
        ]

    def _newton_a(self, errors_v: Sequence[float], blocks_ohm: Sequence[float], free: Sequence[bool]) -> list[float]:
        """Solve the tridiagonal system for the rungs that are not held at a bound."""
        rungs = self._rungs
        count = len(self._rungs)
        ratios = [0.0] * count
        moves_a = [0.0] * count
        before_ohm = 0.0  # what couples a rung to the one before it
        for index, rung in enumerate(rungs):
            coupled = index + 1 < count
            after_ohm = -rung.upper * rungs[index + 1].lower * blocks_ohm[index + 1] if coupled else 0.0
            if free[index]:
                own_ohm = rung.ohm + rung.lower**2 * blocks_ohm[index] + rung.upper**2 * blocks_ohm[index + 1]
                pivot_ohm = own_ohm - before_ohm * ratios[index - 1]
                ratios[index] = after_ohm / pivot_ohm
                moves_a[index] = -(errors_v[index] + before_ohm * moves_a[index - 1]) / pivot_ohm
            before_ohm = after_ohm
        for index in reversed(range(count - 1)):
            moves_a[index] -= ratios[index] * moves_a[index + 1]
        return moves_a

    def _descend(self, flows_a: Sequence[float], moves_a: Sequence[float], errors_v: Sequence[float]) -> list[float]:
        """Go along the move until it stops helping or meets a bound."""
        rooms_a = [self._room_a(index, flows_a[index], move_a) for index, move_a in enumerate(moves_a)]
        moves_a = [move_a if room_a else 0.0 for move_a, room_a in zip(moves_a, rooms_a, strict=True)]
        most = min([1.0, *(room_a / abs(move_a) for move_a, room_a in zip(moves_a, rooms_a, strict=True) if move_a)])

        def moved_a(share: float) -> list[float]:
            return self._bounded([flow_a + share * move_a for flow_a, move_a in zip(flows_a, moves_a, strict=True)])

        def slope_w(errors_v: Sequence[float]) -> float:
            return sum(error_v * move_a for error_v, move_a in zip(errors_v, moves_a, strict=True))

        def slope_at_w(share: float) -> float:
            trial_a = moved_a(share)
            return slope_w(self._errors_v(trial_a, self._step.voltages_v(self.sides_a(trial_a))))

        return moved_a(crossing(slope_at_w, 0.0, most, 0.01 * abs(slope_w(errors_v))))

    def _room_a(self, index: int, flow_a: float, direction: float) -> float:
        low_a, high_a = self._bounds_a[index]
        room_a = high_a - flow_a if direction > 0 else flow_a - low_a
        return room_a if room_a > 1e-9 else 0.0

    def _bounded(self, flows_a: Sequence[float]) -> list[float]:
        return [
            min(max(flow_a, low_a), high_a) for flow_a, (low_a, high_a) in zip(flows_a, self._bounds_a, strict=True)
        ]
