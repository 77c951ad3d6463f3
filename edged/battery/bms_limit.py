"""The charge current that a BMS allows, steadied: its limit may move all the time, and ours may be in flash."""

from msgspec import Struct

from edged.battery.reading import BatteryReading
from edged.records import replace
from edged.site.battery import Battery

_STEPS = 10
_RAISE_AFTER_S = 300.0


class BmsAllowance(Struct, frozen=True, kw_only=True):
    current_a: float | None = None  # None until a BMS has been heard
    allowed_more_s: float = 0.0


_NO_BMS = BmsAllowance()


def update_bms_allowance(battery: Battery, before: BmsAllowance, reading: BatteryReading, dt_s: float) -> BmsAllowance:
    """It falls at once and rises late. A BMS that is lost lifts a ban no further than the last stage's current."""
    if reading.bms:
        stated_a = min(reading.bms.charge_a, battery.charge_current_a)
    elif not battery.bms:
        return _NO_BMS
    elif before.current_a == 0:
        stated_a = battery.last_stage_current_a
    else:
        return before
    stated_a = _rounded_down(battery, stated_a)
    allowed_more_s = before.allowed_more_s + dt_s
    if before.current_a is None or stated_a <= before.current_a or allowed_more_s >= _RAISE_AFTER_S:
        return BmsAllowance(current_a=stated_a)
    return replace(before, allowed_more_s=allowed_more_s)


def _rounded_down(battery: Battery, current_a: float) -> float:
    """Return a whole number of steps. Less than one step is kept as it is, since none would be a ban."""
    if current_a >= battery.charge_current_a:
        return current_a
    step_a = battery.charge_current_a / _STEPS
    steps = (current_a + 1e-9) // step_a
    return steps * step_a if steps else current_a
