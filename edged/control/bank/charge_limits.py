"""The current and the voltage that the chargers are allowed, and why."""

from collections.abc import Iterator
from functools import lru_cache
from math import inf

from edged.battery.blocks import failed_cells_v
from edged.battery.charge_profile import LAST_STAGE, STAGES, Voltages, stage_current_a, stage_end_v, voltages_at
from edged.battery.reading import BatteryReading
from edged.battery.stages import RESTART_DISCHARGE, Cause, Phase, limit_a
from edged.control.bank.equalisation import equalise_current_a, equalise_voltage_v
from edged.control.bank.limit_check import chargers_wanted_on
from edged.control.commands import ChargeCommand
from edged.control.reasons import Reason, spoken
from edged.control.state import BatteryState
from edged.records import replace
from edged.site.battery import Battery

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


def decide_charge(
    battery: Battery, bank: BatteryState, reading: BatteryReading, voltages: Voltages
) -> tuple[ChargeCommand, Reason]:
    if battery.ideal:
        unlimited = ChargeCommand(current_a=inf, voltage_v=inf, float_v=inf, max_v=inf)
        return unlimited, Reason("ideal", "An ideal store takes whatever it is given.")
    command, reason = _instead_of_stage(battery, bank, reading, voltages) or _by_stage(battery, bank, reading, voltages)
    for most_a, cause in _current_caps(battery, bank, reading):
        if most_a < command.current_a:
            command = replace(command, current_a=most_a)
            reason = cause
            if not most_a:
                command = replace(command, voltage_v=voltages.float_v, protective=True)
    if bank.blocks.limits_lowered_v:
        command = _lowered(command, bank.blocks.limits_lowered_v)
        text = f"{reason.text} For the highest block's sake, the voltage limit is {command.voltage_v:.2f} V."
        reason = Reason(reason.code, text)
    if reading.bms and reading.bms.charge_v < command.max_v:
        command = _capped(command, reading.bms.charge_v)
        reason = Reason(reason.code, f"{reason.text} The BMS allows {reading.bms.charge_v:.2f} V.")
    return command, reason


def unattended_charge(battery: Battery, bank: BatteryState) -> ChargeCommand:
    """Return the limits to leave behind on a stop: enough to refill the bank, under the charger's own regulation.

    A lithium bank that is frozen, or whose BMS forbids a charge short of full, is left with none. Running flat is the
    lesser harm, and its BMS will stop that.
    """
    cautious = bank.over_voltage.ban_left_s > 0 or bank.thermal.current_share < 1
    current_a = stage_current_a(battery, LAST_STAGE if cautious else 0)
    if bank.thermal.may_be_frozen:
        current_a = 0.0
    allowed_a = bank.bms_allowance.current_a
    if allowed_a == 0 and bank.charge.phase is Phase.FLOAT:
        allowed_a = battery.last_stage_current_a
    if allowed_a is not None:
        current_a = min(current_a, allowed_a)
    voltages = voltages_at(battery, None)
    command = ChargeCommand(
        current_a=current_a,
        voltage_v=voltages.float_v if cautious or not current_a else voltages.max_v,
        float_v=voltages.float_v,
        max_v=voltages.max_v,
        chargers_on=chargers_wanted_on(bank.limit_check, current_a),
    )
    return _lowered(command, failed_cells_v(battery, bank.blocks))


def _instead_of_stage(
    battery: Battery, bank: BatteryState, reading: BatteryReading, voltages: Voltages
) -> tuple[ChargeCommand, Reason] | None:
    float_v = voltages.float_v
    if bank.over_voltage.ban_left_s > 0:
        full = bank.charge.phase is Phase.FLOAT
        until = "the bank has been used" if full else "the voltage has stayed down for 10 min"
        who = "a block" if bank.over_voltage.one_block_only else "the bank"
        text = f"No charge is allowed: {who} went over its maximum voltage. Charging resumes when {until}."
        return _at_float(0.0, voltages, protective=True), Reason("over_voltage", text)
    if reading.voltage_v is None or (battery.bms and reading.bms is None):
        current_a = min(limit_a(battery, bank.charge), stage_current_a(battery, LAST_STAGE))
        what = "The battery's voltage is" if reading.voltage_v is None else "The BMS's limits are"
        text = f"{what} unknown, so only {current_a:.3g} A and {float_v:.2f} V are allowed."
        return _at_float(current_a, voltages, protective=True), Reason("charge_fallback", text)
    if reading.has_shunt and reading.current_a is None:
        current_a = limit_a(battery, bank.charge)
        text = f"The battery's current is unknown, so only {current_a:.3g} A and {float_v:.2f} V are allowed."
        return _at_float(current_a, voltages), Reason("charge_fallback", text)
    if bank.acceptance.blocked:
        text = "The battery takes no current, and is not known to be full."
        reason = Reason("charge_blocked", f"{text} Only {float_v:.2f} V is allowed until it does.")
        return _at_float(limit_a(battery, bank.charge), voltages), reason
    if bank.equalisation.left_s:
        current_a = equalise_current_a(battery)
        voltage_v = equalise_voltage_v(battery, reading.temperature_c)
        left = spoken(bank.equalisation.left_s)
        text = f"Equalising at up to {current_a:.3g} A and {voltage_v:.2f} V, for {left} more. Ventilate."
        return replace(_at_float(current_a, voltages), voltage_v=voltage_v), Reason("equalising", text)
    return None


def _by_stage(
    battery: Battery, bank: BatteryState, reading: BatteryReading, voltages: Voltages
) -> tuple[ChargeCommand, Reason]:
    charge = bank.charge
    current_a = limit_a(battery, charge)
    charging = charge.phase is Phase.CHARGING
    command = ChargeCommand(
        current_a=current_a,
        voltage_v=voltages.max_v if charging else voltages.float_v,
        float_v=voltages.float_v,
        max_v=voltages.max_v,
    )
    if charging and battery.strategy == "multistep":
        return command, _in_stage(charge.cause, charge.stage, current_a, stage_end_v(battery, voltages, charge.stage))
    because = _BECAUSE[charge.cause]
    if charging:
        text = f"Charging at up to {current_a:.3g} A, on the {battery.strategy} strategy."
    elif charge.phase is Phase.FLOAT:
        text = f"Full: {because}. Floating at up to {current_a:.3g} A."
        if (reading.voltage_v or 0.0) > (voltages.float_v + voltages.max_v) / 2:
            text += " The charger has yet to drop to its float voltage."
    else:
        text = f"No more charge is allowed: {because}. Charging resumes after {RESTART_DISCHARGE:.0%} has been used."
    return command, Reason(str(charge.cause), text)


@lru_cache(maxsize=8)  # most ticks say what the last one did
def _in_stage(cause: Cause, stage: int, current_a: float, end_v: float) -> Reason:
    text = f"Stage {stage + 1} of {STAGES}: up to {current_a:.3g} A until {end_v:.2f} V."
    return Reason(cause.value, f"{text}{_BECAUSE[cause]}")


def _current_caps(battery: Battery, bank: BatteryState, reading: BatteryReading) -> Iterator[tuple[float, Reason]]:
    thermal = bank.thermal
    if thermal.may_be_frozen:
        text = f"No charge is allowed until the battery is known to be over {battery.min_charge_c:g} °C."
        yield 0.0, Reason("too_cold" if thermal.too_cold else "may_be_frozen", text)
    if thermal.current_share < 1:
        most_a = battery.charge_current_a * thermal.current_share
        amount = f"Only {most_a:.3g} A" if most_a else "No charge"
        at = "an unknown temperature" if reading.temperature_c is None else f"{reading.temperature_c:.0f} °C"
        yield most_a, Reason("derated" if most_a else "too_hot", f"{amount} is allowed: the battery is at {at}.")
    allowed_a = bank.bms_allowance.current_a
    if allowed_a is not None:
        yield allowed_a, Reason("bms_limit", f"Only {allowed_a:.3g} A is allowed, within the BMS's limit.")


def _at_float(current_a: float, voltages: Voltages, *, protective: bool = False) -> ChargeCommand:
    return ChargeCommand(
        current_a=current_a,
        voltage_v=voltages.float_v,
        float_v=voltages.float_v,
        max_v=voltages.max_v,
        protective=protective,
    )


def _lowered(command: ChargeCommand, by_v: float) -> ChargeCommand:
    return replace(
        command,
        voltage_v=command.voltage_v - by_v,
        float_v=command.float_v - by_v,
        max_v=command.max_v - by_v,
    )


def _capped(command: ChargeCommand, most_v: float) -> ChargeCommand:
    return replace(
        command,
        voltage_v=min(command.voltage_v, most_v),
        float_v=min(command.float_v, most_v),
        max_v=most_v,
    )
