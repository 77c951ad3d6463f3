"""Conditions that the owner should hear about. Each text says what to do."""

from collections.abc import Iterator
from math import inf

from edged.battery.blocks import extreme_name, section_name
from edged.battery.charge_profile import CAUTIOUS_TEMPERATURE_C
from edged.battery.reading import BatteryReading
from edged.control.bank.charge_limits import FLOWING_C
from edged.control.state import BatteryState, LimitCheck
from edged.control.types import Reason
from edged.site.battery import Battery
from edged.site.presets import PRESETS

# one that only runs ahead at the end of a charge is no alarm
_BLOCK_OVER_S = 30.0
_BLOCK_STILL_OVER_S = 600.0

CLOCK_IN_DOUBT = Reason(
    "clock_in_doubt", "The clock may be wrong, so edged runs on rules alone. Set the time, and fit a hardware clock."
)


def battery_alarms(battery: Battery, state: BatteryState, reading: BatteryReading) -> Iterator[Reason]:
    """The reading's temperature is a measured one."""
    flowing_a = battery.capacity_ah * FLOWING_C
    if state.protection.cutoff and not battery.port:
        yield Reason("cut_off", "The loads are cut off to protect the battery. It needs charging.")
    if state.over_voltage.ban_left_s and not state.over_voltage.one_block_only:
        text = "A charger took the battery over its maximum voltage. Set its voltages as `edged check` lists them."
        yield Reason("over_voltage", text)
    elif state.over_voltage.above_s >= (
        _BLOCK_OVER_S if (reading.current_a or 0.0) > flowing_a else _BLOCK_STILL_OVER_S
    ):
        text = (
            f"Over its maximum voltage, though edged has asked for no current: {extreme_name(battery, reading, max)}."
        )
        yield Reason("over_voltage", f"{text} Switch the chargers off, and measure it.")
    if reading.bms and inf > reading.bms.charge_v > battery.cells * PRESETS[battery.chemistry].highest_cell_v + 0.1:
        text = f"The BMS allows {reading.bms.charge_v:.1f} V, which is too much for {battery.cells} cells."
        yield Reason("cells_miscounted", f"{text} Check block_voltage_v and series: 16 LFP cells are 51.2 V.")
    if state.acceptance.blocked:
        text = "The battery takes no current from its chargers, and the count says that it is not full."
        yield Reason("charge_blocked", f"{text} Check its BMS, fuse and terminals.")
    if state.limit_check.ignored:
        yield Reason("limit_ignored", _ignored(state.limit_check))
    if state.soc_filter.shunt_reversed:
        text = (
            "The shunt reports a discharge while the battery is plainly charging. Swap its ends, or set invert_current."
        )
        yield Reason("shunt_reversed", text)
    if state.since_full_s > battery.full_charge_every_days * 86400 and battery.max_soc == 1:
        text = f"No full charge for {state.since_full_s // 86400:.0f} days. Use less on the next sunny day."
        yield Reason("full_charge_overdue", text)
    if state.soc.disputed and reading.monitor_soc is not None:
        text = f"The monitor says {reading.monitor_soc:.0%}, and edged's own estimate is far from that. Charge to full."
        yield Reason("soc_disputed", f"{text} If this returns, zero the shunt and check its capacity setting.")
    if state.thermal.too_cold and reading.temperature_c is not None:
        yield Reason("too_cold", "The battery is too cold to charge. Warm it, and use less until then.")
    if state.thermal.current_share == 0:
        yield Reason("too_hot", "The battery is too hot to charge. Ventilate it, and look for a failing block.")
    yield from _block_alarms(battery, state)
    yield from _unknowns(battery, state, reading)


def _ignored(watch: LimitCheck) -> str:
    """The daemon adds what it has done about it, and the settings to check."""
    if watch.last_excess_a is None:
        return "The chargers are not set to obey the current limit."
    took = f"the battery took {watch.last_excess_a:.3g} A when {watch.last_exceeded_limit_a:.3g} A was allowed"
    return f"The chargers ignore the limit: {took}."


def _block_alarms(battery: Battery, state: BatteryState) -> Iterator[Reason]:
    blocks = state.blocks
    count = len(state.blocks.sections)
    if blocks.failed:
        names = " and ".join(section_name(battery, count, index) for index in blocks.failed)
        text = f"A cell's voltage is missing in {names}, counted from the negative end. It may be shorted."
        meanwhile = "To run on until then, lower low_voltage_v by 2 V."
        yield Reason("block_failed", f"{text} Measure it, and replace it if so. {meanwhile}")
    if blocks.uneven_pair:
        lowest, highest = (section_name(battery, count, index) for index in blocks.uneven_pair)
        text = f"The blocks have drifted apart: lowest {lowest}, highest {highest}, counted from the negative end."
        yield Reason("blocks_uneven", f"{text} Balance them, and test the lowest.")


def _unknowns(battery: Battery, state: BatteryState, reading: BatteryReading) -> Iterator[Reason]:
    if reading.voltage_v is None:
        yield Reason("voltage_unknown", "The battery's voltage cannot be read. Check its monitor and cables.")
    elif reading.has_sections and reading.sections_v is None:
        text = "The block voltages cannot be read, or do not fit the bank's. Check their sense wires."
        yield Reason("blocks_unknown", text)
    if reading.has_shunt and not state.soc.known:
        text = "The battery's SOC is unknown, so the cutoff works on voltage. Check the monitor, or charge to full."
        yield Reason("soc_unknown", text)
    if battery.bms and reading.bms is None:
        yield Reason("bms_unknown", "The BMS's limits cannot be read, so charging is held back. Check its cable.")
    expected = state.thermal.probe_has_worked or (battery.assumed_temperature_c is None and not reading.bms)
    if reading.temperature_c is None and (expected or state.thermal.frost_in_doubt):
        assumed_c = CAUTIOUS_TEMPERATURE_C if battery.assumed_temperature_c is None else battery.assumed_temperature_c
        effect = "heat and cold cannot be seen" if battery.lithium else f"voltages are set as for {assumed_c:g} °C"
        if state.thermal.may_be_frozen:
            effect = "it is not charged"
        text = (
            f"The battery's temperature is unknown, so {effect}. Check the probe, or give a new assumed_temperature_c."
        )
        yield Reason("temperature_unknown", text)
