"""Active balancers, averaged over their switching. Each puts a side current on every block, positive into it.

The capacitor stages have Aula's components, and the converters are Qays's. The averaged equations are our own.
"""

from math import expm1, inf
from typing import TYPE_CHECKING

from sim_devices.plant.bank import Step
from sim_devices.plant.ladder import Ladder, Rung
from sim_devices.plant.roots import crossing

if TYPE_CHECKING:
    from sim_devices.plant.source import Relay

EVEN_DUTY = 0.5
_SWITCHING_HZ = 5000.0
_CAPACITOR_F = 200e-6
_SWITCH_OHM = 0.02
_INDUCTOR_OHM = 0.008
_INDUCTOR_LIMIT_A = 10.0
_COMMERCIAL_OHM = 0.1
_COMMERCIAL_LIMIT_A = 5.0


class Balancer:
    enabled: bool = False

    def currents_a(self, step: Step) -> list[float]:
        return self._working_a(step) if self.enabled else [0.0] * len(step.blocks)

    def _working_a(self, step: Step) -> list[float]:
        raise NotImplementedError


class _Pairwise(Balancer):
    """One stage for each two neighbours. Pair 0 joins blocks 0 and 1."""

    def __init__(self) -> None:
        self._flows_a: list[float] = []  # the last answer is the next guess

    def _rung(self, pair: int) -> Rung:
        raise NotImplementedError

    def _working_a(self, step: Step) -> list[float]:
        pairs = len(step.blocks) - 1
        ladder = Ladder([self._rung(pair) for pair in range(pairs)], step)
        self._flows_a = ladder.solve(self._flows_a if len(self._flows_a) == pairs else [0.0] * pairs)
        return ladder.sides_a(self._flows_a)


class SwitchedCapacitor(_Pairwise):
    """A capacitor that is put across each block of a pair in turn, and so acts as a resistor between them."""

    def __init__(self, duty: float = EVEN_DUTY) -> None:
        super().__init__()
        self.duty = duty

    @property
    def equivalent_ohm(self) -> float:
        if not 0 < self.duty < 1:
            return inf
        period = 1 / (_SWITCHING_HZ * _SWITCH_OHM * _CAPACITOR_F)  # in time constants
        settling = expm1(-self.duty * period) * expm1((self.duty - 1) * period)
        return -expm1(-period) / (_SWITCHING_HZ * _CAPACITOR_F * settling)

    def _rung(self, pair: int) -> Rung:
        ohm = self.equivalent_ohm
        return Rung(1.0, 1.0, ohm, inf) if ohm < inf else Rung(1.0, 1.0, 1.0, limit_a=0.0)


class DynamicCapacitor(_Pairwise):
    """A half bridge across each pair, with its inductor to the midpoint. More duty moves charge up the string."""

    def __init__(self) -> None:
        super().__init__()
        self.duties: dict[int, float] = {}

    def _rung(self, pair: int) -> Rung:
        duty = min(max(self.duties.get(pair, EVEN_DUTY), 0.0), 1.0)
        return Rung(duty, 1 - duty, _INDUCTOR_OHM, _INDUCTOR_LIMIT_A)


class Commercial(_Pairwise):
    """A bought equaliser, taken to pass 1 A for each 0.1 V between neighbours, up to 5 A. Its relay enables it."""

    def __init__(self, relay: "Relay") -> None:
        super().__init__()
        self.relay = relay

    @property
    def enabled(self) -> bool:
        return self.relay.closed

    @enabled.setter
    def enabled(self, enabled: bool) -> None:
        self.relay.closed = enabled

    def _rung(self, pair: int) -> Rung:
        return Rung(1.0, 1.0, _COMMERCIAL_OHM, _COMMERCIAL_LIMIT_A)


class Converters(Balancer):
    """One for each block. With no supply their shared bus stores nothing, so the larger side is scaled down."""

    def __init__(self, limit_a: float = 10.0, efficiency: float = 0.9, supply: bool = False) -> None:
        self.limit_a = limit_a
        self.efficiency = efficiency
        self.supply = supply
        self.commands_a: dict[int, float] = {}

    def _working_a(self, step: Step) -> list[float]:
        wanted_a = [
            min(max(self.commands_a.get(index, 0.0), -self.limit_a, -step.spare_a(index)), self.limit_a)
            for index in range(len(step.blocks))
        ]
        if self.supply:
            return wanted_a

        def bus_w(charging: bool, share: float) -> float:
            """Return what one side takes from the bus or gives to it."""
            side = [(index, amps * share) for index, amps in enumerate(wanted_a) if amps and (amps > 0) == charging]
            power_w = sum(abs(amps) * step.voltage_v(index, amps) for index, amps in side)
            return power_w if charging else power_w * self.efficiency

        taken_w = bus_w(True, 1.0)
        given_w = bus_w(False, 1.0)
        charging = taken_w > given_w
        matched_w = min(taken_w, given_w)
        if matched_w <= 0:
            return [0.0] * len(wanted_a)
        share = crossing(lambda share: bus_w(charging, share) - matched_w, 0.0, 1.0, 1e-9 * matched_w)
        return [amps * share if (amps > 0) == charging else amps for amps in wanted_a]
