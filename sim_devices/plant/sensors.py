"""What instruments make of the plant: noise, offsets, and a monitor's own count."""

from random import Random
from statistics import fmean
from typing import NamedTuple

from sim_devices.plant.plant import Plant

_NOISE_V_PER_CELL = 0.0005
_NOISE_A = 0.03
_NOISE_K = 0.05
_SYNC_AFTER_S = 180.0


class _Setup(NamedTuple):
    """What an installer would set in a monitor."""

    charge_efficiency: float
    charged_cell_v: float
    least_tail_share: float
    most_tail_share: float


# A full lithium cell takes no current at all, so with an offset its tail can read below zero.
_SETUPS = {
    "lead-acid": _Setup(0.98, 2.25, 0.0, 0.01),
    "lfp": _Setup(0.995, 3.42, -0.04, 0.04),
    "nmc": _Setup(0.995, 4.14, -0.04, 0.04),
    "lto": _Setup(0.995, 2.6, -0.04, 0.04),
}


class Meter:
    """One instrument's readings. `offset_a` is the error of its current sensor."""

    def __init__(self, plant: Plant, seed: str, offset_a: float = 0.0) -> None:
        self.plant = plant
        self.offset_a = offset_a
        self._random = Random(seed)

    def voltage_v(self) -> float:
        return self._random.gauss(self.plant.voltage_v, _NOISE_V_PER_CELL * self.plant.bank.cells)

    def temperature_c(self) -> float:
        return self._random.gauss(self.plant.temperature_c, _NOISE_K)

    def amps(self, true_a: float) -> float:
        return self._random.gauss(true_a + self.offset_a, _NOISE_A)


class Shunt(Meter):
    """A battery monitor. It starts from the truth, then counts, and resets itself on a tail current."""

    def __init__(self, plant: Plant, seed: str, offset_a: float = 0.0) -> None:
        super().__init__(plant, seed, offset_a)
        self.capacity_ah = plant.bank.capacity_ah
        self.has_probe = True
        self.synchronised = True  # after losing power, a real one has no SOC until the next full charge
        self.counted_soc = fmean(block.soc for block in plant.bank.blocks)
        self._tail_s = 0.0
        self._setup = _SETUPS[plant.bank.chemistry]
        plant.watchers.append(self._count)

    def current_a(self) -> float:
        return self.amps(self.plant.current_a)

    def soc(self) -> float | None:
        return self.counted_soc if self.synchronised else None

    def _count(self, dt_s: float) -> None:
        plant = self.plant
        setup = self._setup
        current_a = plant.current_a + self.offset_a
        stored_a = current_a * setup.charge_efficiency if current_a > 0 else current_a
        self.counted_soc = min(max(self.counted_soc + stored_a * dt_s / (3600 * self.capacity_ah), 0.0), 1.0)
        tail = setup.least_tail_share * self.capacity_ah <= current_a < setup.most_tail_share * self.capacity_ah
        charged = tail and plant.voltage_v > setup.charged_cell_v * plant.bank.cells
        self._tail_s = self._tail_s + dt_s if charged else 0.0
        if self._tail_s >= _SYNC_AFTER_S:
            self.counted_soc = 1.0
            self.synchronised = True
