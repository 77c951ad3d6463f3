"""Keeping loads from drawing the battery below its floor. Nothing overrides this."""

from math import ceil

from edged.battery.charge_profile import Voltages, rest_voltage_v, share_of_capacity, soc_from_voltage
from edged.battery.reading import BatteryReading, confirmed_s
from edged.battery.smoothing import smoothed
from edged.battery.soc import Soc
from edged.control.state import Cutoff, Protection, Trip
from edged.control.types import Reason
from edged.records import replace
from edged.site.battery import Battery

SHED_HYSTERESIS = 0.05
# A rest-voltage table is this far out for many banks, so the voltage cutoff comes that much sooner.
VOLTAGE_SOC_MARGIN = 0.08
_VOLTAGE_SHED_HYSTERESIS = 0.15  # the voltage rebounds when a load goes off
_VOLTAGE_SMOOTHING_S = 120.0
_TRIP_CONFIRM_S = 5.0  # rides through a motor's inrush and a one-poll glitch
_MOST_VOLTAGE_SOC_FALL = 0.15  # that one sample counts for, since a sag reads as an empty bank
_UNSEEN_DRAW_FACTOR = 1.5
_CLEARLY_ABOVE_FLOOR = 0.15
_CHARGER_OUTPUT_STORED = 0.8
_CHARGED_HIGH_S = 1800.0
_LEAST_RECHARGE_SHARE = 0.9
_OVERLOAD_SHED_S = 5.0
_OVERLOAD_TRIP_S = 30.0
RELIEF_S = 900.0
_RESTING_C = 0.01
_SLOW_CHARGE_C = 0.05
_REST_AGREES_WITHIN = 0.15
_SAG_FADES_S = 8 * 3600.0
_LEAST_SAG_WAIT_S = 60.0


def level(soc: Soc, protection: Protection) -> float | None:
    """Return the SOC that protection acts on: the cautious one, else what the voltage implies."""
    if soc.known:
        return soc.cautious
    return None if protection.voltage_soc is None else protection.voltage_soc - VOLTAGE_SOC_MARGIN


def lowest_level(battery: Battery, protection: Protection, soc: Soc) -> float | None:
    """Return `level`, or less if a discharge that went unseen would bring the cutoff sooner."""
    judged = level(soc, protection)
    lately_counted = soc.value is not None and 0 < soc.unknown_s <= battery.blind_minutes * 60
    if not lately_counted or (judged is not None and judged > battery.cutoff_soc + _CLEARLY_ABOVE_FLOOR):
        return judged
    return min(soc.cautious - protection.unseen_discharge, 1.0 if judged is None else judged)


def cutoff_rest_voltage_v(battery: Battery) -> float:
    return rest_voltage_v(battery, battery.cutoff_soc + VOLTAGE_SOC_MARGIN)


def protect(
    battery: Battery,
    protection: Protection,
    reading: BatteryReading,
    soc: Soc,
    voltages: Voltages,
    pv_current_a: float | None,
    dt_s: float,
) -> Protection:
    protection = _observe(battery, protection, reading, soc, dt_s)
    judged = level(soc, protection)
    shed = protection.shedding
    if judged is not None:
        hysteresis = SHED_HYSTERESIS if soc.known else _VOLTAGE_SHED_HYSTERESIS
        shed = judged < min(battery.shed_soc + hysteresis * shed, 0.95 if soc.known else 1 - VOLTAGE_SOC_MARGIN)

    if protection.cutoff:
        cutoff = _recharge(battery, protection.cutoff, reading, voltages, pv_current_a, dt_s)
        protection = replace(protection, cutoff=cutoff, shedding=shed, unseen_discharge=0.0)
        if judged is None or not _may_reconnect(battery, cutoff, reading, judged):
            return protection
        if _recharged(battery, cutoff, soc, judged):
            return replace(protection, cutoff=None)
        if cutoff.elapsed_s >= _sag_wait_s(battery, protection) and _only_sagged(
            battery, protection, reading, soc, pv_current_a
        ):
            return replace(protection, cutoff=None, recent_sags=protection.recent_sags + 1)
        return protection
    trip = _trip(battery, protection, reading, soc)
    tripping_s = confirmed_s(protection.trip_seen_s, reading, dt_s) if trip else 0.0
    if trip and (tripping_s >= _TRIP_CONFIRM_S or (trip is Trip.SOC and battery.soc_source == "estimate")):
        return replace(protection, cutoff=Cutoff(trip=trip), shedding=True, trip_seen_s=0.0)
    return replace(protection, shedding=shed, trip_seen_s=tripping_s)


def _observe(battery: Battery, protection: Protection, reading: BatteryReading, soc: Soc, dt_s: float) -> Protection:
    voltage_soc = soc_from_voltage(battery, reading)
    if voltage_soc is not None:
        voltage_soc = max(voltage_soc, (protection.voltage_soc or 0.0) - _MOST_VOLTAGE_SOC_FALL)
        voltage_soc = smoothed(protection.voltage_soc, voltage_soc, _VOLTAGE_SMOOTHING_S, dt_s)
    blind_s = protection.unreadable_s + dt_s if reading.voltage_v is None and not soc.known else 0.0
    draw_a = max(0.0, -(reading.current_a or 0.0))
    unseen = 0.0
    if not soc.known:
        # The last draw serves only as a pessimistic bound; it is never counted as a reading.
        draw_a = protection.last_discharge_a
        assumed_a = max(draw_a * _UNSEEN_DRAW_FACTOR, battery.capacity_ah / 100)
        unseen = protection.unseen_discharge + share_of_capacity(battery, assumed_a, dt_s)
    overloaded = reading.bms is not None and -(reading.current_a or 0.0) > reading.bms.discharge_a
    overload_s = confirmed_s(protection.bms_overload_s, reading, dt_s) if overloaded else 0.0
    relief_s = RELIEF_S if overload_s >= _OVERLOAD_SHED_S else max(protection.overload_shed_left_s - dt_s, 0.0)
    sags = protection.recent_sags if protection.cutoff else max(protection.recent_sags - dt_s / _SAG_FADES_S, 0.0)
    return Protection(
        cutoff=protection.cutoff,
        shedding=protection.shedding,
        trip_seen_s=protection.trip_seen_s,
        unreadable_s=blind_s,
        voltage_soc=voltage_soc,
        last_discharge_a=draw_a,
        unseen_discharge=unseen,
        bms_overload_s=overload_s,
        overload_shed_left_s=relief_s,
        recent_sags=sags,
    )


def _trip(battery: Battery, protection: Protection, reading: BatteryReading, soc: Soc) -> Trip | None:
    judged = level(soc, protection)
    if judged is not None and judged <= battery.cutoff_soc:
        return Trip.SOC if soc.known else Trip.REST_VOLTAGE
    if reading.voltage_v is not None and reading.voltage_v <= battery.low_voltage_v:
        return Trip.LOW_VOLTAGE
    if reading.bms and (reading.bms.discharge_a == 0 or protection.bms_overload_s >= _OVERLOAD_TRIP_S):
        return Trip.BMS
    lowest = lowest_level(battery, protection, soc)
    return Trip.UNSEEN if lowest is not None and lowest <= battery.cutoff_soc else None


def _recharge(
    battery: Battery,
    cutoff: Cutoff,
    reading: BatteryReading,
    voltages: Voltages,
    pv_current_a: float | None,
    dt_s: float,
) -> Cutoff:
    # With the loads off, most of the chargers' output reaches the battery.
    current_a = (pv_current_a or 0.0) * _CHARGER_OUTPUT_STORED if reading.current_a is None else reading.current_a
    high = reading.voltage_v is not None and reading.voltage_v >= voltages.near_full_v
    return Cutoff(
        trip=cutoff.trip,
        elapsed_s=cutoff.elapsed_s + dt_s,
        recharged_share=max(0.0, cutoff.recharged_share + share_of_capacity(battery, current_a, dt_s)),
        near_full_s=cutoff.near_full_s + dt_s * high,
        lowest_block=cutoff.lowest_block,
    )


def _may_reconnect(battery: Battery, cutoff: Cutoff, reading: BatteryReading, judged: float) -> bool:
    return (
        cutoff.elapsed_s >= battery.reconnect_wait_minutes * 60
        and (reading.voltage_v or 0.0) > battery.low_voltage_v
        and judged >= battery.reconnect_soc
        and (reading.bms is None or reading.bms.discharge_a > 0)
    )


def _sag_wait_s(battery: Battery, protection: Protection) -> float:
    """It doubles each time, since the load that was too heavy may still be plugged in."""
    return max(battery.reconnect_wait_minutes * 60, _LEAST_SAG_WAIT_S) * 2.0 ** ceil(protection.recent_sags)


def _only_sagged(
    battery: Battery, protection: Protection, reading: BatteryReading, soc: Soc, pv_current_a: float | None
) -> bool:
    """Tell whether the bank at rest shows that a heavy load brought the cutoff, and not an empty bank."""
    if protection.cutoff is None or protection.cutoff.trip not in (Trip.LOW_VOLTAGE, Trip.REST_VOLTAGE):
        return False
    if soc.known and reading.current_a is not None:
        rest_soc = soc_from_voltage(battery, reading) or 0.0
        agrees = (
            battery.lithium or rest_soc >= soc.cautious - _REST_AGREES_WITHIN
        )  # lithium's curve is too flat to ask more
        return (
            agrees and rest_soc >= battery.reconnect_soc and reading.current_a <= _SLOW_CHARGE_C * battery.capacity_ah
        )
    # With the voltage as the only witness, no charger may be lifting it, and it must leave no doubt.
    resting = pv_current_a is not None and pv_current_a <= _RESTING_C * battery.capacity_ah
    return resting and (level(soc, protection) or 0.0) >= battery.cutoff_soc + _CLEARLY_ABOVE_FLOOR


def _recharged(battery: Battery, cutoff: Cutoff, soc: Soc, judged: float) -> bool:
    margin = battery.reconnect_soc - battery.cutoff_soc
    if cutoff.trip is Trip.BMS:
        return True
    if soc.known and cutoff.trip is not Trip.LOW_VOLTAGE:
        # A filter's estimate can drift up as the voltage rebounds, so it must be borne out by some charge.
        drifted = soc.deviation is not None and judged < battery.cutoff_soc + _CLEARLY_ABOVE_FLOOR
        return not drifted or cutoff.recharged_share >= margin * _LEAST_RECHARGE_SHARE
    # A voltage rebounds without any charge, and an SOC that missed a low voltage is not to be trusted alone.
    return cutoff.recharged_share >= margin or cutoff.near_full_s >= _CHARGED_HIGH_S


def explain_cutoff(battery: Battery, cutoff: Cutoff, protection: Protection, soc: Soc) -> Reason:
    floor = f"{battery.cutoff_soc:.0%}"
    cause = {
        Trip.SOC: f"{battery.noun} reached its {floor} floor",
        Trip.LOW_VOLTAGE: f"{cutoff.lowest_block} fell to {battery.low_voltage_v / battery.series:.2f} V a block"
        if cutoff.lowest_block
        else f"the battery fell to {battery.low_voltage_v:.1f} V",
        Trip.REST_VOLTAGE: f"SOC was unknown and the battery fell to {cutoff_rest_voltage_v(battery):.1f} V",
        Trip.UNSEEN: f"the readings stopped and the battery may have reached its {floor} floor",
        Trip.BMS: "the BMS does not allow that much discharge",
        Trip.OVERLOAD: "the stores could not carry the loads",
        Trip.STORE_LOST: "a store was lost, and the rest could not carry the loads",
        Trip.FOUND_OFF: f"it was off at start-up, with the battery near its {floor} floor",
        Trip.FALLBACK: f"{battery.noun} reached its {floor} floor while edged's rules were not running",
    }[cutoff.trip]
    if cutoff.trip is Trip.BMS:
        goal = f"when the BMS allows it, at {battery.reconnect_soc:.0%} or more"
    elif cutoff.trip is Trip.STORE_LOST:
        goal = f"with that store, or else at {battery.reconnect_soc:.0%} (now {soc.cautious:.0%})"
    elif battery.pooled:
        goal = f"at {battery.reconnect_soc:.0%} (now {soc.cautious:.0%})"
    elif soc.known and cutoff.trip is not Trip.LOW_VOLTAGE:
        cautiously = ", on the safe side" * ((soc.value or 0.0) - soc.cautious >= 0.01)
        goal = f"at {battery.reconnect_soc:.0%} (now {soc.cautious:.0%}{cautiously})"
    else:
        needed_ah = (battery.reconnect_soc - battery.cutoff_soc) * battery.capacity_ah
        goal = f"after {needed_ah:.0f} Ah of charge ({cutoff.recharged_share * battery.capacity_ah:.0f} Ah so far)"
    wait_min = battery.reconnect_wait_minutes - cutoff.elapsed_s / 60
    wait = f", and not for {wait_min:.0f} min" if wait_min >= 1 else ""
    sag_wait_min = (_sag_wait_s(battery, protection) - cutoff.elapsed_s) / 60
    if cutoff.trip is Trip.LOW_VOLTAGE and soc.known and soc.cautious >= battery.reconnect_soc and sag_wait_min > 0:
        goal = f"in {ceil(sag_wait_min)} min if the voltage recovers, or else {goal}. Unplug any heavy load"
        wait = ""
    return Reason(cutoff.trip.value, f"Off: {cause}. Power returns {goal}{wait}.")
