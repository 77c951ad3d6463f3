"""Stopping the current when a charger takes the bank past its maximum. Many chargers obey no voltage limit of ours."""

from edged.arithmetic import counted_down
from edged.battery.charge_profile import Voltages, voltages_at
from edged.battery.reading import BatteryReading, confirmed_s
from edged.battery.sections import Extremes
from edged.battery.stages import ChargeProgress, Phase
from edged.control.bank.equalisation import equalise_voltage_v
from edged.control.state import BatteryState, OverVoltage
from edged.records import replace
from edged.site.battery import Battery

FLOWING_C_RATE = 0.01  # more than this is a charger's doing
_BANK_OVER_CELL_V = 0.06 / 6  # allows for a charger's meter reading lower than ours
_BLOCK_OVER_CELL_V = 0.04  # no two blocks fill at quite the same moment
_CONFIRM_S = 2.0
_BAN_S = 600.0


def update_over_voltage(
    battery: Battery, bank: BatteryState, charge: ChargeProgress, extremes: Extremes, voltages: Voltages, dt_s: float
) -> OverVoltage:
    before = bank.over_voltage
    reading = extremes.bank
    max_v = _max_v(battery, bank, reading, voltages)
    block_above = (extremes.highest.voltage_v or 0.0) > max_v + battery.cells * _BLOCK_OVER_CELL_V
    # A BMS may drop its voltage under a bank that is at rest, which is no charger's doing.
    if reading.bms and (reading.current_a is None or reading.current_a > battery.capacity_ah * FLOWING_C_RATE):
        max_v = min(max_v, reading.bms.charge_v)
    bank_above = (reading.voltage_v or 0.0) > max_v + battery.cells * _BANK_OVER_CELL_V

    if bank_above or block_above:
        # A long tick cannot wait for a second sample: a needless pause costs little, and a late one gasses the bank.
        above_s = confirmed_s(before.above_s, reading, dt_s) if before.above_s else dt_s
    elif before.above_s or before.ban_left_s:
        above_s = 0.0
    else:
        return before
    if above_s >= _CONFIRM_S:
        one_block_only = not bank_above and (before.one_block_only or not before.ban_left_s)
        return OverVoltage(above_s=above_s, ban_left_s=_BAN_S, one_block_only=one_block_only)
    # A full bank would overshoot again at once, so it rests until it has been used.
    resting = before.ban_left_s > 0 and charge.phase is Phase.FLOAT
    return replace(before, above_s=above_s, ban_left_s=_BAN_S if resting else counted_down(before.ban_left_s, dt_s))


def _max_v(battery: Battery, bank: BatteryState, reading: BatteryReading, voltages: Voltages) -> float:
    """A guessed temperature is no ground for stopping a charger that is set up correctly, so 25 °C stands for it."""
    if bank.equalisation.voltage_raised:
        return equalise_voltage_v(battery, 25.0 if reading.temperature_c is None else reading.temperature_c)
    if reading.temperature_c is None:
        return voltages_at(battery, 25.0).max_v
    return voltages.max_v
