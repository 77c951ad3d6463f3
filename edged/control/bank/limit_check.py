"""Checking the charge limit against the shunt. A device may store a limit, read it back, and not obey it."""

from edged.battery.charge_profile import Voltages
from edged.battery.reading import BatteryReading
from edged.control.state import BatteryState, LimitCheck
from edged.control.types import ChargeCommand, Reason, Snapshot
from edged.records import replace
from edged.site.battery import Battery

_CONFIRM_S = 60.0  # a GX's DVCC overshoots for about 20 s
_REMEMBERED_S = 86_400.0  # a night shows nothing, and must not end the alarm
_OVER_SHARE = 0.15
_OFFSET_C = 0.01
# a GX rounds its chargers' share up to a whole amp
_ROUNDING_A = 1.2
_MOST_ROUNDING_C = 0.03
_UNDER_FLOAT_CELL_V = 0.03
_NOISE_A = 0.25
_NOISE_C = 0.002


def tolerance_a(battery: Battery, limit_a: float) -> float:
    """Return by how much chargers that obey may pass a limit."""
    rounding_a = min(_ROUNDING_A, _MOST_ROUNDING_C * battery.capacity_ah)
    return max(_OVER_SHARE * limit_a, _OFFSET_C * battery.capacity_ah, rounding_a)


def update_limit_check(
    battery: Battery,
    bank: BatteryState,
    limit_a: float,
    reading: BatteryReading,
    voltages: Voltages,
    snapshot: Snapshot,
    dt_s: float,
) -> LimitCheck:
    before = bank.limit_check
    chargers = snapshot.chargers
    current_a = reading.current_a
    watch = _as_the_device_says(before, chargers.limit_disabled)
    # A charger that takes no limit is not asked to follow the stages. A ban on charging holds for it all the same.
    banned = bank.thermal.forbids_charge or bank.bms_allowance.current_a == 0
    if (
        current_a is not None
        and current_a > limit_a + tolerance_a(battery, limit_a)
        and (chargers.all_limited or banned)
    ):
        watch = replace(watch, exceeded_s=min(watch.exceeded_s + dt_s, _CONFIRM_S), kept_s=0.0)
        if watch.exceeded_s >= _CONFIRM_S:
            watch = replace(watch, ignored_left_s=_REMEMBERED_S, last_excess_a=current_a, last_exceeded_limit_a=limit_a)
    elif watch.exceeded_s or watch.ignored_left_s:
        kept_s = watch.kept_s + dt_s if _plainly_kept(battery, limit_a, reading, voltages, snapshot) else 0.0
        ignored_s = watch.ignored_left_s if chargers.any_off else max(watch.ignored_left_s - dt_s, 0.0)
        if kept_s >= _CONFIRM_S or not ignored_s:
            watch = replace(watch, ignored_left_s=0.0, kept_s=0.0, last_excess_a=None)
        else:
            watch = replace(watch, ignored_left_s=ignored_s, kept_s=kept_s)
        watch = replace(
            watch, exceeded_s=max(watch.exceeded_s - dt_s, 0.0)
        )  # a cloud winds it back, and does not reset it
    halted = (watch.ignored and not limit_a) or (watch.chargers_halted and not chargers.all_on)
    return watch if halted == watch.chargers_halted else replace(watch, chargers_halted=halted)


def chargers_wanted_on(watch: LimitCheck, limit_a: float) -> bool | None:
    """Only a ban on charging is worth switching chargers off for, since the loads then drain the bank."""
    if watch.ignored and not limit_a:
        return False
    return True if watch.chargers_halted else None


def as_measured(battery: Battery, command: ChargeCommand, reason: Reason, current_a: float | None) -> Reason:
    """Add what the shunt shows, where that is more than was allowed."""
    slack_a = tolerance_a(battery, command.current_a)
    if not command.current_a:
        slack_a = max(_NOISE_A, _NOISE_C * battery.capacity_ah)
    if current_a is None or current_a <= command.current_a + slack_a:
        return reason
    return Reason(reason.code, f"{reason.text} The battery is taking {current_a:.3g} A.")


def _as_the_device_says(watch: LimitCheck, disabled: bool | None) -> LimitCheck:
    """When the owner has enabled the limit, it gets a new chance."""
    if disabled is None or disabled == watch.disabled_on_device:
        return watch
    return replace(watch, disabled_on_device=True) if disabled else LimitCheck(chargers_halted=watch.chargers_halted)


def _plainly_kept(
    battery: Battery, limit_a: float, reading: BatteryReading, voltages: Voltages, snapshot: Snapshot
) -> bool:
    """Tell whether the limit is what holds the current back, and not the sky, the voltage or a charger's switch."""
    if reading.voltage_v is None or reading.current_a is None or snapshot.chargers.any_off:
        return False
    if limit_a and reading.current_a >= limit_a - tolerance_a(battery, limit_a):
        return reading.voltage_v < (voltages.float_v + voltages.max_v) / 2
    return snapshot.sun_to_spare and reading.voltage_v < voltages.float_v - battery.cells * _UNDER_FLOAT_CELL_V
