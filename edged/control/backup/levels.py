"""The SOCs at which a source starts and stops when no plan says otherwise."""

from msgspec import Struct

from edged.arithmetic import at_least, clamp
from edged.site.backup import Generator, Grid
from edged.site.battery import Battery

_START_MARGIN = 0.02  # over the floor
_LEAST_START_MARGIN = 0.005
_TIME_TO_START_H = 0.25  # for three tries, each with its warm-up
_EMERGENCY_SPAN = 0.08  # what a run in quiet hours puts back
LEAST_SPAN = 0.02


class RunLevels(Struct, frozen=True):
    start_soc: float
    stop_soc: float


def last_start_soc(battery: Battery, discharge_a: float | None = None) -> float:
    """Return the lowest SOC to which a source may wait."""
    if battery.ideal:
        return battery.cutoff_soc
    if discharge_a is None:
        return battery.cutoff_soc + _START_MARGIN
    used_while_starting = discharge_a * _TIME_TO_START_H / battery.capacity_ah
    return battery.cutoff_soc + clamp(used_while_starting, _LEAST_START_MARGIN, _START_MARGIN)


def default_levels(battery: Battery, generator: Generator) -> RunLevels:
    start_soc = at_least(generator.start_soc, last_start_soc(battery))
    return RunLevels(start_soc, at_least(generator.stop_soc, start_soc + LEAST_SPAN))


def emergency_levels(battery: Battery) -> RunLevels:
    start_soc = last_start_soc(battery)
    return RunLevels(start_soc, start_soc + _EMERGENCY_SPAN)


def reserve_soc(battery: Battery, grid: Grid) -> float:
    return max(grid.reserve_soc, last_start_soc(battery))
