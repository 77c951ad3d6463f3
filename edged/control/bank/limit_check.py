"""Checking the charge limit against the shunt. A device may store a limit, read it back, and not obey it."""

from edged.arithmetic import counted_down
from edged.control.bank.update import Observed
from edged.control.commands import ChargeCommand
from edged.control.reasons import Reason
from edged.control.snapshot import Chargers, Snapshot
from edged.control.state import BatteryState, LimitCheck
from edged.records import replace
from edged.site.battery import Battery

_CONFIRM_S = 60.0  # a GX's DVCC overshoots for about 20 s
_REMEMBERED_S = 86_400.0  # a night shows nothing, and must not end the alarm
_OVER_SHARE = 0.15
_OFFSET_C_RATE = 0.01
_ROUNDING_A = 1.2  # a GX rounds its chargers' share up to a whole amp
_MOST_ROUNDING_C_RATE = 0.03  # on a small bank, even that much is too much
_UNDER_FLOAT_CELL_V = 0.03
_NOISE_A = 0.25
_NOISE_C_RATE = 0.002


def tolerance_a(battery: Battery, limit_a: float) -> float:
    """Return by how much chargers that obey may pass a limit."""
    rounding_a = min(_ROUNDING_A, _MOST_ROUNDING_C_RATE * battery.capacity_ah)
    return max(_OVER_SHARE * limit_a, _OFFSET_C_RATE * battery.capacity_ah, rounding_a)


def update_limit_check(
    observed: Observed, bank: BatteryState, limit_a: float, snapshot: Snapshot, dt_s: float
) -> LimitCheck:
    chargers = snapshot.chargers
    current_a = observed.reading.current_a
    check = _as_the_device_says(bank.limit_check, chargers.limit_disabled)
    # A charger that takes no limit is not asked to follow the stages. A ban on charging holds for it all the same.
    binding = chargers.all_limited or bank.thermal.forbids_charge or bank.bms_allowance.current_a == 0
    if binding and current_a is not None and current_a > limit_a + tolerance_a(observed.battery, limit_a):
        check = _exceeded(check, current_a, limit_a, dt_s)
    elif check.exceeded_s or check.ignored_left_s:
        check = _not_exceeded(check, _plainly_kept(observed, limit_a, snapshot), chargers, dt_s)
    must_halt = check.ignored and not limit_a
    still_halted = check.chargers_halted and not chargers.all_on
    return replace(check, chargers_halted=must_halt or still_halted)


def chargers_wanted_on(check: LimitCheck, limit_a: float) -> bool | None:
    """Only a ban on charging is worth switching chargers off for, since the loads then drain the bank."""
    if check.ignored and not limit_a:
        return False
    return True if check.chargers_halted else None


def as_measured(battery: Battery, command: ChargeCommand, reason: Reason, current_a: float | None) -> Reason:
    """Add what the shunt shows, where that is more than was allowed."""
    slack_a = tolerance_a(battery, command.current_a)
    if not command.current_a:
        slack_a = max(_NOISE_A, _NOISE_C_RATE * battery.capacity_ah)
    if current_a is None or current_a <= command.current_a + slack_a:
        return reason
    return Reason(reason.code, f"{reason.text} The battery is taking {current_a:.3g} A.")


def _exceeded(check: LimitCheck, current_a: float, limit_a: float, dt_s: float) -> LimitCheck:
    check = replace(check, exceeded_s=min(check.exceeded_s + dt_s, _CONFIRM_S), kept_s=0.0)
    if check.exceeded_s < _CONFIRM_S:
        return check
    return replace(check, ignored_left_s=_REMEMBERED_S, last_excess_a=current_a, last_exceeded_limit_a=limit_a)


def _not_exceeded(check: LimitCheck, plainly_kept: bool, chargers: Chargers, dt_s: float) -> LimitCheck:
    exceeded_s = counted_down(check.exceeded_s, dt_s)  # a cloud winds it back, and does not reset it
    kept_s = check.kept_s + dt_s if plainly_kept else 0.0
    ignored_left_s = check.ignored_left_s if chargers.any_off else counted_down(check.ignored_left_s, dt_s)
    if kept_s >= _CONFIRM_S or not ignored_left_s:
        return replace(check, exceeded_s=exceeded_s, kept_s=0.0, ignored_left_s=0.0, last_excess_a=None)
    return replace(check, exceeded_s=exceeded_s, kept_s=kept_s, ignored_left_s=ignored_left_s)


def _as_the_device_says(check: LimitCheck, disabled: bool | None) -> LimitCheck:
    """When the owner has enabled the limit, it gets a new chance."""
    if disabled is None or disabled == check.disabled_on_device:
        return check
    if disabled:
        return replace(check, disabled_on_device=True)
    return LimitCheck(chargers_halted=check.chargers_halted)


def _plainly_kept(observed: Observed, limit_a: float, snapshot: Snapshot) -> bool:
    """Tell whether the limit is what holds the current back, and not the sky, the voltage or a charger's switch."""
    battery = observed.battery
    reading = observed.reading
    voltages = observed.voltages
    if reading.voltage_v is None or reading.current_a is None or snapshot.chargers.any_off:
        return False
    if limit_a and reading.current_a >= limit_a - tolerance_a(battery, limit_a):
        return reading.voltage_v < (voltages.float_v + voltages.max_v) / 2
    return snapshot.sun_to_spare and reading.voltage_v < voltages.float_v - battery.cells * _UNDER_FLOAT_CELL_V
