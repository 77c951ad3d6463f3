"""Whether readings are power, energy in each row, or a running total."""

from dataclasses import dataclass
from itertools import pairwise
from math import isnan

from edged.datafiles.column_names import names_power, words
from edged.datafiles.options import UNITS
from edged.datafiles.readings import Readings
from edged.datafiles.timestamps import DAY_S
from edged.site.faults import InputError

_SPELT = {unit.lower(): unit for unit in UNITS}
_TOO_MANY_KW = 250.0  # for any site that edged runs
_SENEC_COLUMNS = ("netzbezug", "netzeinspeisung", "stromverbrauch", "stromerzeugung", "akku")


@dataclass(frozen=True)
class Unit:
    name: str  # one of UNITS
    remark: str = ""

    @property
    def scale(self) -> float:
        """To watts or watt-hours."""
        return 1e3 if self.name.startswith("k") else 1.0

    @property
    def is_energy(self) -> bool:
        return "h" in self.name

    @property
    def is_total(self) -> bool:
        return self.name.endswith("-total")

    def describe(self) -> str:
        kind = " in each row" if self.is_energy else ""
        if self.is_total:
            kind = " as a running total"
        return f"{self.name.removesuffix('-total')}{kind}{self.remark}"


def settle_unit(readings: Readings, given: str | None) -> Unit:
    name = given or _SPELT.get(readings.unit)
    if name is None:
        if names_power(readings.name) and any(abs(value) > _TOO_MANY_KW for value in readings.values):
            return Unit("W", " (no unit is given, and it is too large for kW)")
        raise _refusal(readings, "has no unit of power or energy", f"one of {', '.join(UNITS)}")
    unit = Unit(name)
    total = Unit(f"{name}-total")
    if not unit.is_energy or unit.is_total:
        return unit
    if readings.history_end_utc_s is not None:  # Home Assistant's energy sensors all count up
        return total
    if given:
        return Unit(name, f" (but it rises like {total.name})") if _is_total(readings) else unit
    header = words(" ".join(readings.table.names))
    if all(column in header for column in _SENEC_COLUMNS):
        problem = f"is from SENEC's portal, which puts {name} over values that are {name[:-1]}"
        raise _refusal(readings, problem, f"{name[:-1]}, or {name} if they really are energy")
    if (is_total := _is_total(readings)) is None:
        problem = "could be the energy in each row or a running total"
        raise _refusal(readings, problem, f"{name} or {total.name}, or {name[:-1]} if it is really power")
    return total if is_total else unit


def _is_total(readings: Readings) -> bool | None:
    """A total falls only when it is reset, at most daily. Return None if there is too little to tell by."""
    rises = dips = resets = 0
    first = largest_rise = 0.0
    for before, after in pairwise(abs(value) for value in readings.values if not isnan(value)):
        first = first or before
        rises += after > before
        resets += after < before / 2
        dips += before / 2 <= after < before
        largest_rise = max(largest_rise, after - before)
    days = (readings.times_utc_s[-1] - readings.times_utc_s[0]) / DAY_S
    if not rises or dips > 0.1 * rises or resets > 1.1 * days + 1 + 0.02 * rises:
        return False
    if first > 100 * largest_rise or (days > 0.8 and rises >= 4 * max(resets, 1)):
        return True
    return False if resets >= rises else None


def _refusal(readings: Readings, problem: str, choices: str) -> InputError:
    mend = f"Add --unit (or --{readings.role.key}-unit, for this one alone) with {choices}."
    return readings.table.fault(readings.table.header_line, f"{readings.name!r} {problem}. {mend}")
