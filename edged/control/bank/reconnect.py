"""When the loads may return after a cutoff: after a wait, and a real recharge or proof that the bank only sagged."""

from math import ceil

from edged.arithmetic import positive_part
from edged.battery.charge_profile import Voltages, share_of_capacity, soc_from_voltage
from edged.battery.reading import BatteryReading
from edged.battery.soc import Soc
from edged.control.bank.protective_soc import CLEARLY_ABOVE_FLOOR, judged_soc
from edged.control.state import Cutoff, Protection, Trip
from edged.control.tick_context import TickContext
from edged.records import replace
from edged.site.battery import Battery

_CHARGER_OUTPUT_STORED = 0.8  # with the loads off, most of the chargers' output reaches the battery
_NEAR_FULL_PROVES_S = 1800.0  # longer than any rebound
_LEAST_RECHARGE_SHARE = 0.9  # of the way from the floor to reconnect_soc
_RESTING_C_RATE = 0.01
_SLOW_CHARGE_C_RATE = 0.05  # a faster one lifts the voltage too far to compare it with the SOC
_REST_AGREES_WITHIN = 0.15
_LEAST_SAG_WAIT_S = 60.0


def reconnect_if_ready(
    battery: Battery, protection: Protection, reading: BatteryReading, soc: Soc, voltages: Voltages, tick: TickContext
) -> Protection:
    assert protection.cutoff
    pv_current_a = tick.snapshot.pv_current_a
    cutoff = _with_recharge(battery, protection.cutoff, reading, voltages, pv_current_a, tick.dt_s)
    judged = judged_soc(soc, protection)
    if judged is not None and _meets_preconditions(battery, cutoff, reading, judged):
        if _is_recharged(battery, cutoff, soc, judged):
            return replace(protection, cutoff=None)
        waited = cutoff.elapsed_s >= sag_wait_s(battery, protection)
        if waited and _only_sagged(battery, cutoff, reading, soc, judged, pv_current_a):
            return replace(protection, cutoff=None, recent_sags=protection.recent_sags + 1)
    return replace(protection, cutoff=cutoff)


def sag_wait_s(battery: Battery, protection: Protection) -> float:
    """It doubles each time, since the load that was too heavy may still be plugged in."""
    return max(battery.reconnect_wait_minutes * 60, _LEAST_SAG_WAIT_S) * 2.0 ** ceil(protection.recent_sags)


def _with_recharge(
    battery: Battery,
    cutoff: Cutoff,
    reading: BatteryReading,
    voltages: Voltages,
    pv_current_a: float | None,
    dt_s: float,
) -> Cutoff:
    current_a = reading.current_a
    if current_a is None:
        current_a = (pv_current_a or 0.0) * _CHARGER_OUTPUT_STORED
    near_full = reading.voltage_v is not None and reading.voltage_v >= voltages.near_full_v
    return replace(
        cutoff,
        elapsed_s=cutoff.elapsed_s + dt_s,
        recharged_share=positive_part(cutoff.recharged_share + share_of_capacity(battery, current_a, dt_s)),
        near_full_s=cutoff.near_full_s + dt_s if near_full else cutoff.near_full_s,
    )


def _meets_preconditions(battery: Battery, cutoff: Cutoff, reading: BatteryReading, judged: float) -> bool:
    return (
        cutoff.elapsed_s >= battery.reconnect_wait_minutes * 60
        and (reading.voltage_v or 0.0) > battery.low_voltage_v
        and judged >= battery.reconnect_soc
        and (reading.bms is None or reading.bms.discharge_a > 0)
    )


def _is_recharged(battery: Battery, cutoff: Cutoff, soc: Soc, judged: float) -> bool:
    if cutoff.trip is Trip.BMS:
        return True
    margin = battery.reconnect_soc - battery.cutoff_soc
    if soc.known and cutoff.trip is not Trip.LOW_VOLTAGE:
        # A filter's estimate can drift up as the voltage rebounds, so it must be borne out by some charge.
        may_have_drifted = soc.deviation is not None and judged < battery.cutoff_soc + CLEARLY_ABOVE_FLOOR
        return not may_have_drifted or cutoff.recharged_share >= margin * _LEAST_RECHARGE_SHARE
    # A voltage rebounds without any charge, and an SOC that missed a low voltage is not to be trusted alone.
    return cutoff.recharged_share >= margin or cutoff.near_full_s >= _NEAR_FULL_PROVES_S


def _only_sagged(
    battery: Battery, cutoff: Cutoff, reading: BatteryReading, soc: Soc, judged: float, pv_current_a: float | None
) -> bool:
    """Tell whether the bank at rest shows that a heavy load brought the cutoff, and not an empty bank."""
    if cutoff.trip not in (Trip.LOW_VOLTAGE, Trip.REST_VOLTAGE):
        return False
    if soc.known and reading.current_a is not None:
        rest_soc = soc_from_voltage(battery, reading) or 0.0
        # Lithium's curve is too flat to ask for agreement.
        agrees = battery.lithium or rest_soc >= soc.cautious - _REST_AGREES_WITHIN
        unlifted = reading.current_a <= _SLOW_CHARGE_C_RATE * battery.capacity_ah
        return agrees and unlifted and rest_soc >= battery.reconnect_soc
    # With the voltage as the only witness, no charger may be lifting it, and it must leave no doubt.
    resting = pv_current_a is not None and pv_current_a <= _RESTING_C_RATE * battery.capacity_ah
    return resting and judged >= battery.cutoff_soc + CLEARLY_ABOVE_FLOOR
