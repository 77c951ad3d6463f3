"""An estimate of life used by cycling, and beside it the hours of harm that such an estimate cannot see."""

from collections.abc import Iterable
from math import exp, log

from msgspec import Struct

from edged.arithmetic import clamp
from edged.battery import rainflow
from edged.battery.charge_profile import compensated_v
from edged.battery.rainflow import Cycle, Turns
from edged.battery.reading import BatteryReading
from edged.records import replace
from edged.site.battery import Battery
from edged.site.curve import Curve

_GATE_SOC = 0.01  # a smaller swing is the estimate's own noise
_GASSING_CELL_V = 2.405  # 2.40 V, and a meter's tolerance
_LOW_ABOVE_MIN_SOC = 0.1
_YEAR_S = 365.25 * 86400
_MOST_YEARS = 20.0  # age ends a bank by then, however lightly it is cycled
_LEAST_OBSERVED_S = 7 * 86400.0
_LOG_MOST_CYCLES = log(1e30)


class Wear(Struct, frozen=True, kw_only=True):
    open_reversals: Turns = ()
    closed_cycle_damage: float = 0.0
    observed_s: float = 0.0
    gassing_s: float = 0.0
    low_soc_s: float = 0.0


def update_wear(battery: Battery, before: Wear, soc: float | None, highest: BatteryReading, dt_s: float) -> Wear:
    gassing_s = before.gassing_s
    gassing_v = compensated_v(battery, _GASSING_CELL_V, highest.temperature_c)
    if (highest.voltage_v or 0.0) > gassing_v and not battery.lithium:
        gassing_s += dt_s
    if soc is None:
        return replace(before, gassing_s=gassing_s)
    reversals, closed = rainflow.add(before.open_reversals, soc, _GATE_SOC)
    damage = before.closed_cycle_damage
    if closed:
        damage += damage_of(closed, battery.cycle_life)
    low = soc < battery.min_soc + _LOW_ABOVE_MIN_SOC
    return Wear(
        open_reversals=reversals,
        closed_cycle_damage=damage,
        observed_s=before.observed_s + dt_s,
        gassing_s=gassing_s,
        low_soc_s=before.low_soc_s + dt_s if low else before.low_soc_s,
    )


def damage_of(cycles: Iterable[Cycle], cycle_life: Curve) -> float:
    """Sum each cycle's share of the life. A Wöhler curve is a power law, so it is straight between logarithms."""
    line = Curve(tuple(map(log, cycle_life.xs)), tuple(map(log, cycle_life.ys)))

    def life_cycles(depth: float) -> float:
        # A steep curve, continued far beyond its points, would leave the range of a float.
        return exp(clamp(line.at(log(depth)), 0.0, _LOG_MOST_CYCLES))

    return sum(weight / life_cycles(depth) for depth, weight in cycles if depth > 0)


def life_used(battery: Battery, wear: Wear) -> float:
    return wear.closed_cycle_damage + damage_of(rainflow.unclosed(wear.open_reversals), battery.cycle_life)


def years_left(battery: Battery, wear: Wear) -> float | None:
    """Return the years at the use seen so far, or None while there is too little to go by."""
    used = life_used(battery, wear)
    if not used or wear.observed_s < _LEAST_OBSERVED_S:
        return None
    return min(max(1 - used, 0.0) / used * wear.observed_s / _YEAR_S, _MOST_YEARS)
