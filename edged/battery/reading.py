"""What is known of a battery at one tick."""

from math import inf

from msgspec import Struct

from edged.arithmetic import INSTANT_S


class BmsLimits(Struct, frozen=True, kw_only=True):
    """A limit that the BMS does not state is infinite."""

    charge_a: float = inf
    charge_v: float = inf
    discharge_a: float = inf


class BatteryReading(Struct, frozen=True, kw_only=True):
    """None means unknown: old, retained, implausible or missing."""

    voltage_v: float | None = None
    current_a: float | None = None  # positive when charging
    temperature_c: float | None = None
    monitor_soc: float | None = None
    has_shunt: bool = True  # without one, an unknown current is no fault
    bms: BmsLimits | None = None
    # From the negative end: each block's voltage, or with only a midpoint each half's.
    sections_v: tuple[float, ...] | None = None
    balance_a: tuple[float, ...] = ()  # what a balancer puts into each block, if it says
    has_sections: bool = False
    # The time from the sample before to this one, which is 0 while a slow meter's last sample is shown again.
    # None stands for a value that held for the whole tick, as in a replay.
    sample_gap_s: float | None = None


def confirmed_s(before_s: float, reading: BatteryReading, dt_s: float) -> float:
    """Return for how long a condition that holds now has been shown to. One sample shows only an instant."""
    if reading.sample_gap_s is None:
        return before_s + dt_s
    return before_s + reading.sample_gap_s if before_s else INSTANT_S
