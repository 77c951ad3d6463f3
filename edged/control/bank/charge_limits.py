"""What the chargers are told, and why."""

from collections.abc import Iterator
from math import inf

from edged.battery.blocks import Extremes, failed_cells_v
from edged.battery.charge_profile import LAST_STAGE, STAGES, Voltages, stage_current_a, stage_end_v, voltages_at
from edged.battery.reading import BatteryReading, confirmed_s
from edged.battery.stages import RESTART_DISCHARGE, Cause, ChargeProgress, Phase, limit_a
from edged.control.bank.equalisation import equalise_current_a, equalise_voltage_v
from edged.control.bank.limit_check import chargers_wanted_on
from edged.control.operators.requests import spoken
from edged.control.state import BatteryState, OverVoltage
from edged.control.types import ChargeCommand, Reason
from edged.records import replace
from edged.site.battery import Battery

_OVERSHOOT_CELL_V = 0.06 / 6
_BLOCK_OVERSHOOT_CELL_V = 0.04  # no two blocks fill at quite the same moment
_OVERSHOOT_CONFIRM_S = 2.0
_OVERSHOOT_HOLD_S = 600.0
FLOWING_C = 0.01  # more than this is a charger's doing

_BECAUSE = {
    Cause.STARTED: "",
    Cause.DISCHARGED: " The bank was discharged, so the profile starts again.",
    Cause.VOLTAGE: " The stage before reached its voltage.",
    Cause.TAPER: " The current tapered at the charger's own voltage limit.",
    Cause.OVERSHOOT: " The stage before overshot the maximum voltage.",
    Cause.FULL_VOLTAGE: "it reached its maximum voltage at the smallest current",
    Cause.FULL_TAIL: "the current stayed at a trickle with sun to spare",
    Cause.FULL_TIME: "the last stage ran for its whole time",
    Cause.FULL_BMS: "the BMS ended the charge",
    Cause.STOP_COUNT: "the count reached 100%",
    Cause.STOP_VOLTAGE: "it reached its maximum voltage",
}


def update_over_voltage(
    battery: Battery, bank: BatteryState, charge: ChargeProgress, seen: Extremes, voltages: Voltages, dt_s: float
) -> OverVoltage:
    """Stop the current when a charger takes the bank past its maximum. Many chargers obey no voltage limit of ours."""
    before = bank.over_voltage
    reading = seen.bank
    # A guessed temperature is no ground for stopping a charger that is set up correctly.
    max_v = voltages_at(battery, 25.0).max_v if reading.temperature_c is None else voltages.max_v
    if bank.equalisation.voltage_raised:
        max_v = equalise_voltage_v(battery, 25.0 if reading.temperature_c is None else reading.temperature_c)
    block_above = (seen.highest.voltage_v or 0.0) > max_v + battery.cells * _BLOCK_OVERSHOOT_CELL_V
    # A BMS may drop its voltage under a bank that is at rest, which is no charger's doing.
    if reading.bms and (reading.current_a is None or reading.current_a > battery.capacity_ah * FLOWING_C):
        max_v = min(max_v, reading.bms.charge_v)
    bank_above = (reading.voltage_v or 0.0) > max_v + battery.cells * _OVERSHOOT_CELL_V
    if not (bank_above or block_above) and before.above_s == before.ban_left_s == 0:
        return before
    above_s = 0.0
    if bank_above or block_above:
        # A long tick cannot wait for a second sample: a needless pause costs little, and a late one gasses the bank.
        above_s = confirmed_s(before.above_s, reading, dt_s) if before.above_s else dt_s
    if above_s >= _OVERSHOOT_CONFIRM_S:
        return OverVoltage(
            above_s=above_s,
            ban_left_s=_OVERSHOOT_HOLD_S,
            one_block_only=not bank_above and (before.one_block_only or not before.ban_left_s),
        )
    # A full bank would overshoot again at once, so it rests until it has been used.
    resting = before.ban_left_s > 0 and charge.phase is Phase.FLOAT
    return OverVoltage(
        above_s=above_s,
        ban_left_s=_OVERSHOOT_HOLD_S if resting else max(0.0, before.ban_left_s - dt_s),
        one_block_only=before.one_block_only,
    )


def decide_charge(
    battery: Battery, state: BatteryState, reading: BatteryReading, voltages: Voltages
) -> tuple[ChargeCommand, Reason]:
    if battery.ideal:
        return ChargeCommand(current_a=inf, voltage_v=inf, float_v=inf, max_v=inf), Reason(
            "ideal", "An ideal store takes whatever it is given."
        )
    command, reason = _by_stage(battery, state, reading, voltages)
    for most_a, cause in _current_caps(battery, state, reading):
        if most_a < command.current_a:
            command = replace(command, current_a=most_a)
            reason = cause
            if not most_a:
                command = replace(command, voltage_v=voltages.float_v, protective=True)
    if hold_back_v := state.blocks.limits_lowered_v:
        command = _lowered(command, hold_back_v)
        text = f"{reason.text} For the highest block's sake, the voltage limit is {command.voltage_v:.2f} V."
        reason = Reason(reason.code, text)
    if reading.bms and (bms_v := reading.bms.charge_v) < command.max_v:
        voltage_v = min(command.voltage_v, bms_v)
        float_v = min(command.float_v, bms_v)
        command = replace(command, voltage_v=voltage_v, float_v=float_v, max_v=bms_v)
        reason = Reason(reason.code, f"{reason.text} The BMS allows {bms_v:.2f} V.")
    return command, reason


def unattended_charge(battery: Battery, state: BatteryState) -> ChargeCommand:
    """Return the limits to leave behind on a stop: enough to refill the bank, under the charger's own regulation.

    A lithium bank that is frozen, or whose BMS forbids a charge short of full, is left with none. Running flat is the
    lesser harm, and its BMS will stop that.
    """
    cautious = state.over_voltage.ban_left_s > 0 or state.thermal.current_share < 1
    voltages = voltages_at(battery, None)
    current_a = 0.0 if state.thermal.may_be_frozen else stage_current_a(battery, LAST_STAGE if cautious else 0)
    if (allowed_a := state.bms_allowance.current_a) is not None:
        current_a = min(current_a, allowed_a or battery.last_stage_current_a * (state.charge.phase is Phase.FLOAT))
    voltage_v = voltages.float_v if cautious or not current_a else voltages.max_v
    chargers_on = chargers_wanted_on(state.limit_check, current_a)
    command = ChargeCommand(
        current_a=current_a,
        voltage_v=voltage_v,
        float_v=voltages.float_v,
        max_v=voltages.max_v,
        chargers_on=chargers_on,
    )
    return _lowered(command, failed_cells_v(battery, state.blocks))


def _lowered(command: ChargeCommand, by_v: float) -> ChargeCommand:
    return replace(
        command, voltage_v=command.voltage_v - by_v, float_v=command.float_v - by_v, max_v=command.max_v - by_v
    )


def _by_stage(
    battery: Battery, state: BatteryState, reading: BatteryReading, voltages: Voltages
) -> tuple[ChargeCommand, Reason]:
    charge = state.charge
    float_v = voltages.float_v
    max_v = voltages.max_v
    current_a = limit_a(battery, charge)
    if state.over_voltage.ban_left_s > 0:
        until = "the bank has been used" if charge.phase is Phase.FLOAT else "the voltage has stayed down for 10 min"
        who = "a block" if state.over_voltage.one_block_only else "the bank"
        text = f"No charge is allowed: {who} went over its maximum voltage. Charging resumes when {until}."
        return ChargeCommand(current_a=0.0, voltage_v=float_v, float_v=float_v, max_v=max_v, protective=True), Reason(
            "over_voltage", text
        )
    if reading.voltage_v is None or (battery.bms and reading.bms is None):
        current_a = min(current_a, stage_current_a(battery, LAST_STAGE))
        what = "The battery's voltage is" if reading.voltage_v is None else "The BMS's limits are"
        text = f"{what} unknown, so only {current_a:.3g} A and {float_v:.2f} V are allowed."
        return ChargeCommand(
            current_a=current_a, voltage_v=float_v, float_v=float_v, max_v=max_v, protective=True
        ), Reason("charge_fallback", text)
    if reading.has_shunt and reading.current_a is None:
        text = f"The battery's current is unknown, so only {current_a:.3g} A and {float_v:.2f} V are allowed."
        return ChargeCommand(current_a=current_a, voltage_v=float_v, float_v=float_v, max_v=max_v), Reason(
            "charge_fallback", text
        )
    if state.acceptance.blocked:
        text = (
            f"The battery takes no current, and is not known to be full. Only {float_v:.2f} V is allowed until it does."
        )
        return ChargeCommand(current_a=current_a, voltage_v=float_v, float_v=float_v, max_v=max_v), Reason(
            "charge_blocked", text
        )
    if left_s := state.equalisation.left_s:
        current_a = equalise_current_a(battery)
        voltage_v = equalise_voltage_v(battery, reading.temperature_c)
        text = f"Equalising at up to {current_a:.3g} A and {voltage_v:.2f} V, for {spoken(left_s)} more. Ventilate."
        return ChargeCommand(current_a=current_a, voltage_v=voltage_v, float_v=float_v, max_v=max_v), Reason(
            "equalising", text
        )

    because = _BECAUSE[charge.cause]
    if charge.phase is Phase.CHARGING:
        end_v = stage_end_v(battery, voltages, charge.stage)
        text = f"Stage {charge.stage + 1} of {STAGES}: up to {current_a:.3g} A until {end_v:.2f} V.{because}"
        if battery.strategy != "multistep":
            text = f"Charging at up to {current_a:.3g} A, on the {battery.strategy} strategy."
    elif charge.phase is Phase.FLOAT:
        text = f"Full: {because}. Floating at up to {current_a:.3g} A."
        if reading.voltage_v > (float_v + max_v) / 2:
            text += " The charger has yet to drop to its float voltage."
    else:
        text = f"No more charge is allowed: {because}. Charging resumes after {RESTART_DISCHARGE:.0%} has been used."
    voltage_v = max_v if charge.phase is Phase.CHARGING else float_v
    return ChargeCommand(current_a=current_a, voltage_v=voltage_v, float_v=float_v, max_v=max_v), Reason(
        charge.cause.value, text
    )


def _current_caps(battery: Battery, state: BatteryState, reading: BatteryReading) -> Iterator[tuple[float, Reason]]:
    thermal = state.thermal
    temperature_c = reading.temperature_c
    at = "at an unknown temperature" if temperature_c is None else f"at {temperature_c:.0f} °C"
    if thermal.may_be_frozen:
        text = f"No charge is allowed until the battery is known to be over {battery.min_charge_c:g} °C."
        yield 0.0, Reason("too_cold" if thermal.too_cold else "may_be_frozen", text)
    if thermal.current_share < 1:
        most_a = battery.charge_current_a * thermal.current_share
        amount = f"Only {most_a:.3g} A" if most_a else "No charge"
        yield most_a, Reason("derated" if most_a else "too_hot", f"{amount} is allowed: the battery is {at}.")
    if (allowed_a := state.bms_allowance.current_a) is not None:
        yield allowed_a, Reason("bms_limit", f"Only {allowed_a:.3g} A is allowed, within the BMS's limit.")
