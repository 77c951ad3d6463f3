"""A battery's log of time, current and voltage."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Sample(NamedTuple):
    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float | None


@dataclass(frozen=True)
class BatteryLog:
    """The truth is kept apart from the samples, so that an estimator cannot see it."""

    samples: list[Sample]
    true_socs: list[float | None]
    notes: list[str] = field(default_factory=list)  # how the file was read, where that is not plain
