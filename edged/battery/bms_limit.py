"""The charge current that a BMS allows, steadied: its limit may move all the time, and ours may be in flash."""

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.site.battery import Battery

_STEPS = 10
_RAISE_AFTER_S = 300.0


class BmsAllowance(Struct, frozen=True):
    current_a: float | None = None  # None until a BMS has been heard
    allowed_more_s: float = 0.0  # for which it has allowed more


def update_bms_allowance(battery: Battery, before: BmsAllowance, reading: BatteryReading, dt_s: float) -> BmsAllowance:
    """It falls at once and rises late. A BMS that is lost lifts a ban no further than the last stage's current."""
    if reading.bms is None and (before.current_a != 0 or not battery.bms):
        return before if battery.bms else BmsAllowance()
    stated_a = min(reading.bms.charge_a, battery.charge_current_a) if reading.bms else battery.last_stage_current_a
    step_a = battery.charge_current_a / _STEPS
    if stated_a < battery.charge_current_a:
        stated_a = (stated_a + 1e-9) // step_a * step_a or stated_a
    if before.current_a is None or stated_a <= before.current_a or before.allowed_more_s + dt_s >= _RAISE_AFTER_S:
        return BmsAllowance(stated_a)
    return BmsAllowance(before.current_a, before.allowed_more_s + dt_s)
