"""What keeps a bank healthy over weeks: a true full charge, and for flooded cells an equalisation."""

from edged.battery.charge_profile import Voltages, compensated_v
from edged.battery.reading import BatteryReading
from edged.battery.stages import Phase
from edged.control.state import BatteryState, Equalisation
from edged.records import replace
from edged.site.battery import Battery
from edged.site.window import DAY_S

_OPTIONAL_LEAD_S = 2.0 * DAY_S
_OVERDUE_TRY_S = 1.0 * DAY_S
_TRY_EVERY_S = 7.0 * DAY_S

_EQUALISE_C = 0.05
_SETTLING_S = 120.0  # outlasts a live limit that edged could not take back
_LEAST_REST_S = 1.0 * DAY_S
_RETRY_AFTER_S = 2.0 * DAY_S
_SERVED_SHARE = 0.5


def needs_full_charges(battery: Battery) -> bool:
    return battery.strategy == "multistep" and not battery.ideal


def full_charge_overdue(battery: Battery, since_full_s: float) -> bool:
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


def equalise_voltage_v(battery: Battery, temperature_c: float | None) -> float:
    return min(compensated_v(battery, battery.equalise_cell_v, temperature_c), battery.max_voltage_v)


def equalise_current_a(battery: Battery) -> float:
    return min(battery.capacity_ah * _EQUALISE_C, battery.charge_current_a)


def objection(battery: Battery, bank: BatteryState, reading: BatteryReading) -> str | None:
    """Say why the bank must not be equalised now. The reading's temperature is a measured one."""
    if not battery.equalise:
        return "the site file does not enable it"
    if bank.blocks.failed:
        return "a block has failed, and the others would take its voltage"
    if reading.voltage_v is None or (reading.has_shunt and reading.current_a is None):
        return "the battery cannot be read"
    if reading.has_sections and reading.sections_v is None:
        return "the blocks cannot be read"
    if reading.temperature_c is None:
        return "the battery's temperature is not measured"
    if reading.temperature_c >= battery.equalise_max_c or bank.thermal.current_share < 1 or bank.thermal.too_cold:
        return f"the battery is at {reading.temperature_c:.0f} °C"
    return "a charger went over its voltage" if bank.over_voltage.ban_left_s else None


def update_equalisation(
    battery: Battery,
    bank: BatteryState,
    reading: BatteryReading,
    voltages: Voltages,
    *,
    asked: bool,
    may_start: bool,
    dt_s: float,
) -> Equalisation:
    """The interval starts again as an equalisation begins, so that no crash can bring a second one."""
    before = bank.equalisation
    if not (battery.equalise or before.voltage_raised):
        return before
    now = Equalisation(
        since_last_s=before.since_last_s + dt_s,
        left_s=max(before.left_s - dt_s, 0.0),
        at_voltage_s=before.at_voltage_s
        + dt_s * ((reading.voltage_v or 0.0) + bank.blocks.limits_lowered_v > voltages.max_v),
        settling_left_s=max(before.settling_left_s - dt_s, 0.0),
        rest_left_s=max(before.rest_left_s - dt_s, 0.0),
    )
    allowed = bank.charge.phase is Phase.FLOAT and objection(battery, bank, reading) is None
    every_s = battery.equalise_every_days * DAY_S
    if before.left_s and not (allowed and now.left_s):
        served = now.at_voltage_s >= battery.equalise_hours * 3600 * _SERVED_SHARE
        return ended(now if served else replace(now, since_last_s=every_s - _RETRY_AFTER_S))
    if allowed and may_start and not now.rest_left_s and (asked or now.since_last_s >= every_s):
        return Equalisation(left_s=battery.equalise_hours * 3600, rest_left_s=_LEAST_REST_S)
    return now


def ended(equalisation: Equalisation) -> Equalisation:
    return replace(equalisation, left_s=0.0, settling_left_s=_SETTLING_S)
