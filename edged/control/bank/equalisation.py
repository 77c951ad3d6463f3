"""Equalising flooded cells: a bounded overcharge of a bank that is already full."""

from edged.arithmetic import counted_down
from edged.battery.charge_profile import Voltages, compensated_v
from edged.battery.reading import BatteryReading
from edged.battery.stages import Phase
from edged.control.state import BatteryState, Equalisation
from edged.records import replace
from edged.site.battery import Battery
from edged.site.window import DAY_S

_EQUALISE_C_RATE = 0.05
_SETTLING_S = 120.0  # outlasts a live limit that edged could not take back
_LEAST_REST_S = 1.0 * DAY_S
_RETRY_AFTER_S = 2.0 * DAY_S
_SERVED_SHARE = 0.5  # of its hours; one that cloud cut shorter is tried again


def equalise_voltage_v(battery: Battery, temperature_c: float | None) -> float:
    return min(compensated_v(battery, battery.equalise_cell_v, temperature_c), battery.max_voltage_v)


def equalise_current_a(battery: Battery) -> float:
    return min(battery.capacity_ah * _EQUALISE_C_RATE, battery.charge_current_a)


def equalisation_objection(battery: Battery, bank: BatteryState, reading: BatteryReading) -> str | None:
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


def end_equalisation(equalisation: Equalisation) -> Equalisation:
    return replace(equalisation, left_s=0.0, settling_left_s=_SETTLING_S)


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
    at_voltage = (reading.voltage_v or 0.0) + bank.blocks.limits_lowered_v > voltages.max_v
    now = Equalisation(
        since_last_s=before.since_last_s + dt_s,
        left_s=counted_down(before.left_s, dt_s),
        at_voltage_s=before.at_voltage_s + dt_s if at_voltage else before.at_voltage_s,
        settling_left_s=counted_down(before.settling_left_s, dt_s),
        rest_left_s=counted_down(before.rest_left_s, dt_s),
    )
    allowed = bank.charge.phase is Phase.FLOAT and equalisation_objection(battery, bank, reading) is None
    every_s = battery.equalise_every_days * DAY_S
    length_s = battery.equalise_hours * 3600
    if before.left_s and not (allowed and now.left_s):
        if now.at_voltage_s < length_s * _SERVED_SHARE:
            now = replace(now, since_last_s=every_s - _RETRY_AFTER_S)
        return end_equalisation(now)
    due = asked or now.since_last_s >= every_s
    if due and allowed and may_start and not now.rest_left_s:
        return Equalisation(left_s=length_s, rest_left_s=_LEAST_REST_S)
    return now
