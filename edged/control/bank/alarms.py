"""Conditions of a battery that the owner should hear about. Each text says what to do."""

from collections.abc import Iterator
from math import inf

from edged.battery.blocks import Blocks
from edged.battery.charge_profile import CAUTIOUS_TEMPERATURE_C
from edged.battery.reading import BatteryReading
from edged.battery.sections import extreme_name, section_name
from edged.battery.thermal import ThermalLimit
from edged.control.bank.over_voltage import FLOWING_C_RATE
from edged.control.reasons import Reason
from edged.control.state import BatteryState, LimitCheck, OverVoltage
from edged.site.battery import Battery
from edged.site.presets import PRESETS
from edged.site.window import DAY_S

# A block that only runs ahead at the end of a charge is no alarm.
_BLOCK_OVER_ON_CHARGE_S = 30.0
_BLOCK_OVER_AT_REST_S = 600.0
_BMS_ROUNDING_V = 0.1


def battery_alarms(battery: Battery, bank: BatteryState, reading: BatteryReading) -> Iterator[Reason]:
    """The reading's temperature is a measured one."""
    if bank.protection.cutoff and not battery.port:
        yield Reason("cut_off", "The loads are cut off to protect the battery. It needs charging.")
    if bank.over_voltage.ban_left_s or bank.over_voltage.above_s:
        yield from _over_voltage_alarms(battery, bank.over_voltage, reading)
    if reading.bms and _is_too_high(battery, reading.bms.charge_v):
        text = f"The BMS allows {reading.bms.charge_v:.1f} V, which is too much for {battery.cells} cells."
        yield Reason("cells_miscounted", f"{text} Check block_voltage_v and series: 16 LFP cells are 51.2 V.")
    if bank.acceptance.blocked:
        text = "The battery takes no current from its chargers, and the count says that it is not full."
        yield Reason("charge_blocked", f"{text} Check its BMS, fuse and terminals.")
    if bank.limit_check.ignored:
        yield Reason("limit_ignored", _ignored(bank.limit_check))
    if bank.soc_filter.shunt_reversed:
        text = "The shunt reports a discharge while the battery is plainly charging."
        yield Reason("shunt_reversed", f"{text} Swap its ends, or set invert_current.")
    if bank.since_full_s > battery.full_charge_every_days * DAY_S and battery.max_soc == 1:
        text = f"No full charge for {bank.since_full_s // DAY_S:.0f} days. Use less on the next sunny day."
        yield Reason("full_charge_overdue", text)
    if bank.soc.disputed and reading.monitor_soc is not None:
        text = f"The monitor says {reading.monitor_soc:.0%}, and edged's own estimate is far from that. Charge to full."
        yield Reason("soc_disputed", f"{text} If this returns, zero the shunt and check its capacity setting.")
    if bank.thermal.too_cold and reading.temperature_c is not None:
        yield Reason("too_cold", "The battery is too cold to charge. Warm it, and use less until then.")
    if bank.thermal.current_share == 0:
        yield Reason("too_hot", "The battery is too hot to charge. Ventilate it, and look for a failing block.")
    if bank.blocks.sections:
        yield from _block_alarms(battery, bank.blocks)
    yield from _unknowns(battery, bank, reading)


def _over_voltage_alarms(battery: Battery, over: OverVoltage, reading: BatteryReading) -> Iterator[Reason]:
    charging = (reading.current_a or 0.0) > battery.capacity_ah * FLOWING_C_RATE
    if over.ban_left_s and not over.one_block_only:
        text = "A charger took the battery over its maximum voltage. Set its voltages as `edged check` lists them."
        yield Reason("over_voltage", text)
    elif over.above_s >= (_BLOCK_OVER_ON_CHARGE_S if charging else _BLOCK_OVER_AT_REST_S):
        block = extreme_name(battery, reading, max)
        text = f"Over its maximum voltage, though edged has asked for no current: {block}."
        yield Reason("over_voltage", f"{text} Switch the chargers off, and measure it.")


def _is_too_high(battery: Battery, bms_charge_v: float) -> bool:
    most_v = battery.cells * PRESETS[battery.chemistry].highest_cell_v + _BMS_ROUNDING_V
    return most_v < bms_charge_v < inf


def _ignored(check: LimitCheck) -> str:
    """The daemon adds what it has done about it, and the settings to check."""
    if check.last_excess_a is None:
        return "The chargers are not set to obey the current limit."
    took = f"the battery took {check.last_excess_a:.3g} A when {check.last_exceeded_limit_a:.3g} A was allowed"
    return f"The chargers ignore the limit: {took}."


def _block_alarms(battery: Battery, blocks: Blocks) -> Iterator[Reason]:
    count = len(blocks.sections)
    if blocks.failed:
        names = " and ".join(section_name(battery, count, index) for index in blocks.failed)
        text = f"A cell's voltage is missing in {names}, counted from the negative end. It may be shorted."
        meanwhile = "To run on until then, lower low_voltage_v by 2 V."
        yield Reason("block_failed", f"{text} Measure it, and replace it if so. {meanwhile}")
    if blocks.uneven_pair:
        lowest = section_name(battery, count, blocks.uneven_pair.lowest)
        highest = section_name(battery, count, blocks.uneven_pair.highest)
        text = f"The blocks have drifted apart: lowest {lowest}, highest {highest}, counted from the negative end."
        yield Reason("blocks_uneven", f"{text} Balance them, and test the lowest.")


def _unknowns(battery: Battery, bank: BatteryState, reading: BatteryReading) -> Iterator[Reason]:
    if reading.voltage_v is None:
        yield Reason("voltage_unknown", "The battery's voltage cannot be read. Check its monitor and cables.")
    elif reading.has_sections and reading.sections_v is None:
        text = "The block voltages cannot be read, or do not fit the bank's. Check their sense wires."
        yield Reason("blocks_unknown", text)
    if reading.has_shunt and not bank.soc.known:
        text = "The battery's SOC is unknown, so the cutoff works on voltage. Check the monitor, or charge to full."
        yield Reason("soc_unknown", text)
    if battery.bms and reading.bms is None:
        yield Reason("bms_unknown", "The BMS's limits cannot be read, so charging is held back. Check its cable.")
    if reading.temperature_c is None:
        vouched_for = battery.assumed_temperature_c is not None or reading.bms is not None
        if bank.thermal.probe_has_worked or bank.thermal.frost_in_doubt or not vouched_for:
            text = f"The battery's temperature is unknown, so {_without_temperature(battery, bank.thermal)}."
            yield Reason("temperature_unknown", f"{text} Check the probe, or give a new assumed_temperature_c.")


def _without_temperature(battery: Battery, thermal: ThermalLimit) -> str:
    if thermal.may_be_frozen:
        return "it is not charged"
    if battery.lithium:
        return "heat and cold cannot be seen"
    assumed_c = CAUTIOUS_TEMPERATURE_C if battery.assumed_temperature_c is None else battery.assumed_temperature_c
    return f"voltages are set as for {assumed_c:g} °C"
