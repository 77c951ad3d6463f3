"""A string of blocks of any chemistry. Current is positive when charging."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Protocol


class AnyBlock(Protocol):
    capacity_ah: float
    soc: float
    cells: int  # as on the nameplate, shorted or not

    @property
    def chemistry(self) -> str: ...

    def voltage_v(self, current_a: float, temperature_c: float, dt_s: float) -> float:
        """Return the terminal voltage for a step at this current. It never falls as the current rises."""

    def advance(self, current_a: float, temperature_c: float, dt_s: float) -> float:
        """Pass the current for `dt_s`, and return what `voltage_v` would have."""

    def short_cell(self) -> None:
        """Lose one cell's voltage for good."""


@dataclass(slots=True)
class Bank:
    """Blocks in series, from the negative end. Its loops are plain, as every step of a replay runs them."""

    blocks: Sequence[AnyBlock]

    @property
    def soc(self) -> float:
        """The weakest block's, since that is the one that a discharge harms."""
        least = inf
        for block in self.blocks:
            if block.soc < least:
                least = block.soc
        return least

    @property
    def cells(self) -> int:
        return sum(block.cells for block in self.blocks)

    @property
    def capacity_ah(self) -> float:
        least_ah = inf
        for block in self.blocks:
            if block.capacity_ah < least_ah:
                least_ah = block.capacity_ah
        return least_ah

    @property
    def chemistry(self) -> str:
        return self.blocks[0].chemistry

    def voltage_v(self, current_a: float, temperature_c: float, dt_s: float) -> float:
        voltage_v = 0.0
        for block in self.blocks:
            voltage_v += block.voltage_v(current_a, temperature_c, dt_s)
        return voltage_v


@dataclass(frozen=True, slots=True)
class Step:
    """The blocks during one step of the plant, as a balancer finds them. Side currents add to the string's."""

    blocks: Sequence[AnyBlock]
    current_a: float
    temperature_c: float
    dt_s: float

    def voltage_v(self, index: int, side_a: float) -> float:
        return self.blocks[index].voltage_v(self.current_a + side_a, self.temperature_c, self.dt_s)

    def voltages_v(self, sides_a: Sequence[float]) -> list[float]:
        return [self.voltage_v(index, side_a) for index, side_a in enumerate(sides_a)]

    def spare_a(self, index: int) -> float:
        """Return the most that can be drawn from the side. An empty block still shows a voltage, but gives nothing."""
        block = self.blocks[index]
        return max(0.0, block.soc * block.capacity_ah * 3600 / self.dt_s + self.current_a)
