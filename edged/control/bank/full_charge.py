"""When the periodic full charge is due, and which loads give way to it."""

from edged.site.battery import Battery
from edged.site.window import DAY_S

_OPTIONAL_LEAD_S = 2.0 * DAY_S
_OVERDUE_TRY_S = 1.0 * DAY_S
_TRY_EVERY_S = 7.0 * DAY_S


def needs_full_charges(battery: Battery) -> bool:
    return battery.strategy == "multistep" and not battery.ideal


def full_charge_is_worth_fuel(battery: Battery, since_full_s: float) -> bool:
    """Tell whether to spend fuel on it. A bank that will not fill gets two days' tries a week."""
    late_s = since_full_s - battery.full_charge_every_days * DAY_S
    return needs_full_charges(battery) and late_s >= 0 and late_s % _TRY_EVERY_S < 2 * _OVERDUE_TRY_S


def gives_way(battery: Battery, priority: str, since_full_s: float) -> bool:
    """Tell whether such a load stays off for the periodic full charge.

    In a dark month no saving will bring one, so each attempt is bounded and comes once a week.
    """
    if priority == "essential" or not needs_full_charges(battery):
        return False
    every_s = battery.full_charge_every_days * DAY_S
    lead_s = min(_OPTIONAL_LEAD_S, every_s / 4) if priority == "optional" else 0.0
    trying_s = since_full_s - every_s + lead_s
    return trying_s >= 0 and trying_s % _TRY_EVERY_S < lead_s + _OVERDUE_TRY_S
