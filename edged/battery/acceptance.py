"""Whether the charge has really gone in.

A charger's voltage with no current is what a full bank shows. It is also what an open BMS switch, a blown fuse or a
loose terminal shows, at any SOC. So a bank may be full only if the count explains that, or if current was seen to
flow at the top of the charge, which is how a count that has drifted low gets mended.
"""

from msgspec import Struct

from edged.arithmetic import at_least, at_most, clamp, counted_up
from edged.battery.charge_profile import Voltages, cell_ohm, rest_voltage_v, share_of_capacity
from edged.battery.kalman_states import Estimate
from edged.battery.reading import BatteryReading
from edged.site.battery import Battery

_COUNT_SHORT_BY = 0.05  # what a sound count may be out by between full charges
_MOST_LITHIUM_DOUBT = 0.05  # beyond this, doubt alone would explain a full charge at any SOC
_FLOWING_C_RATE = 0.01  # over a shunt's offset
_HELD_BELOW_FLOAT_CELL_V = 0.03  # a charger's float, as another meter may read it
_LITHIUM_KNEE_ABOVE_FLOAT_CELL_V = 0.04
# The share of capacity that shows the top of a charge. Lithium's knee holds under 1%, and lead-acid's about 10%.
_LITHIUM_TOP = 0.003
_LEAD_ACID_TOP = 0.02
_BLOCKED_AFTER_S = 600.0
_CLAIMS_FULL = 0.99


class Acceptance(Struct, frozen=True, kw_only=True):
    may_be_full: bool = True
    absorbed_at_top: float = 0.0  # share of capacity
    isolated_s: float = 0.0  # for which the meter has shown the charger's voltage, and not the cells'
    monitor_misled: bool = False  # the monitor took that for a full charge

    @property
    def blocked(self) -> bool:
        return self.isolated_s >= _BLOCKED_AFTER_S


_UNJUDGED = Acceptance()


def update_acceptance(
    battery: Battery,
    before: Acceptance,
    reading: BatteryReading,
    voltages: Voltages,
    *,
    counted_soc: float | None,
    estimate: Estimate | None,
    dt_s: float,
) -> Acceptance:
    if not reading.has_shunt:
        return _UNJUDGED  # nothing is counted, so a full charge resets nothing
    if reading.voltage_v is None or reading.current_a is None:
        return before
    flowing_a = at_most(_FLOWING_C_RATE * battery.capacity_ah, battery.last_stage_current_a / 2)
    top = _LITHIUM_TOP if battery.lithium else _LEAD_ACID_TOP
    absorbed = before.absorbed_at_top
    if reading.current_a < 0 or (reading.current_a > flowing_a and _at_top(battery, reading, voltages)):
        absorbed = clamp(absorbed + share_of_capacity(battery, reading.current_a, dt_s), 0.0, 2 * top)

    believed = _highest_believable_soc(battery, counted_soc, estimate)
    full_soc = at_most(battery.rest_cell_v.where(voltages.max_v / battery.cells), 1.0)
    may_be_full = absorbed >= top or believed >= full_soc - _COUNT_SHORT_BY
    isolated = (
        not may_be_full
        and abs(reading.current_a) <= flowing_a / 2  # weak sun gives more than this
        and reading.voltage_v >= _charger_only_v(battery, voltages, believed)
    )
    monitor_soc = reading.monitor_soc or 0.0
    misled = (before.monitor_misled or (isolated and monitor_soc >= _CLAIMS_FULL)) and not may_be_full
    isolated_s = counted_up(before.isolated_s, dt_s) if isolated else 0.0
    return Acceptance(may_be_full=may_be_full, absorbed_at_top=absorbed, isolated_s=isolated_s, monitor_misled=misled)


def _highest_believable_soc(battery: Battery, counted_soc: float | None, estimate: Estimate | None) -> float:
    """With nothing known, lead-acid gets the benefit of the doubt: it has no switch of its own to open."""
    if estimate is None and counted_soc is None:
        return 0.0 if battery.lithium else 1.0
    if estimate is None:
        return counted_soc or 0.0
    doubt = 2 * estimate.deviation
    if battery.lithium:
        doubt = min(doubt, _MOST_LITHIUM_DOUBT)
    return at_least(estimate.soc + doubt, counted_soc or 0.0)


def _at_top(battery: Battery, reading: BatteryReading, voltages: Voltages) -> bool:
    """A large current lifts lithium past its float voltage at any SOC, so there the lift is taken off."""
    voltage_v = reading.voltage_v or 0.0
    if not battery.lithium:
        return voltage_v >= voltages.near_full_v
    lift_v = (reading.current_a or 0.0) * cell_ohm(battery) * battery.cells
    knee_v = voltages.float_v + battery.cells * _LITHIUM_KNEE_ABOVE_FLOAT_CELL_V
    ceiling_v = voltages.max_v - battery.cells * _HELD_BELOW_FLOAT_CELL_V
    return voltage_v - lift_v >= min(knee_v, ceiling_v)


def _charger_only_v(battery: Battery, voltages: Voltages, soc: float) -> float:
    """Return a voltage that cells at this SOC cannot show with no current."""
    highest_rest_v = rest_voltage_v(battery, soc) + 2 * battery.cells * battery.model.rest_deviation_v
    return max(highest_rest_v, voltages.float_v - battery.cells * _HELD_BELOW_FLOAT_CELL_V)
