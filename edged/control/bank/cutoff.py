"""When the loads are shed and cut off, to keep the battery above its floor. No operator or plan overrides this."""

from edged.arithmetic import at_least, counted_down, positive_part, smoothed
from edged.battery.charge_profile import Voltages, share_of_capacity, soc_from_voltage
from edged.battery.reading import BatteryReading, confirmed_s
from edged.battery.sections import Extremes, extreme_name
from edged.battery.soc import Soc
from edged.control.bank.protective_soc import VOLTAGE_SOC_MARGIN, judged_soc, worst_case_soc
from edged.control.bank.reconnect import reconnect_if_ready
from edged.control.state import Cutoff, Protection, State, Trip
from edged.control.tick_context import BankSummary, TickContext
from edged.records import replace
from edged.site.battery import Battery

SHED_HYSTERESIS = 0.05
OVERLOAD_SHED_S = 900.0  # for which other than essential loads stay off after an overload
_VOLTAGE_SHED_HYSTERESIS = 0.15  # the voltage rebounds when a load goes off
_HIGHEST_UNSHED_SOC = 0.95  # however high shed_soc is, a bank that is nearly full ends the shedding
_VOLTAGE_SMOOTHING_S = 120.0
_TRIP_CONFIRM_S = 5.0  # rides through a motor's inrush and a one-poll glitch
_MOST_VOLTAGE_SOC_FALL = 0.15  # that one sample counts for, since a sag reads as an empty bank
_UNSEEN_DRAW_FACTOR = 1.5
_LEAST_UNSEEN_DRAW_H = 100  # a load may have come on since, so at least C/100 is assumed
_BMS_OVERLOAD_SHEDS_S = 5.0
_BMS_OVERLOAD_TRIPS_S = 30.0  # shedding gets time to work first
_SAG_FADES_S = 8 * 3600.0


def protect(
    battery: Battery, before: Protection, extremes: Extremes, soc: Soc, voltages: Voltages, tick: TickContext
) -> Protection:
    reading = extremes.lowest
    protection = _with_evidence(battery, before, reading, soc, tick.dt_s)
    shedding = _sheds(battery, protection, soc)
    if protection.cutoff:
        protection = replace(protection, shedding=shedding, unseen_discharge=0.0)
        return reconnect_if_ready(battery, protection, reading, soc, voltages, tick)

    trip = _trip(battery, protection, reading, soc)
    if trip is None:
        return replace(protection, shedding=shedding, trip_seen_s=0.0)
    trip_seen_s = confirmed_s(protection.trip_seen_s, reading, tick.dt_s)
    cannot_glitch = trip is Trip.SOC and battery.soc_source == "estimate"  # one bad sample hardly moves it
    if trip_seen_s < _TRIP_CONFIRM_S and not cannot_glitch:
        return replace(protection, shedding=shedding, trip_seen_s=trip_seen_s)
    lowest_block = None
    if (extremes.bank.voltage_v or 0.0) > battery.low_voltage_v:
        lowest_block = extreme_name(battery, extremes.bank, min)
    return replace(protection, cutoff=Cutoff(trip=trip, lowest_block=lowest_block), shedding=True, trip_seen_s=0.0)


def adopt_earlier_cutoff(tick: TickContext, state: State, summary: BankSummary) -> State:
    """With no saved state, take an essential load first seen off near the floor for an earlier run's cutoff."""
    if state.knows_earlier_switches or not summary.informed or not _finds_essential_load_off(tick, state):
        return state
    bank = state.bank
    soc = judged_soc(bank.soc, bank.protection)
    if bank.protection.cutoff or soc is None or soc >= tick.site.bank.reconnect_soc:
        return state
    protection = replace(bank.protection, cutoff=Cutoff(trip=Trip.FOUND_OFF))
    return state.with_bank(replace(bank, protection=protection))


def _finds_essential_load_off(tick: TickContext, state: State) -> bool:
    for name, on in tick.snapshot.loads_on.items():
        first_seen_off = on is False and (name not in state.loads or state.loads[name].on is None)
        if first_seen_off and tick.site.loads[name].priority == "essential":
            return True
    return False


def _with_evidence(battery: Battery, before: Protection, reading: BatteryReading, soc: Soc, dt_s: float) -> Protection:
    voltage_soc = soc_from_voltage(battery, reading)
    if voltage_soc is not None and before.voltage_soc is not None:
        voltage_soc = at_least(voltage_soc, before.voltage_soc - _MOST_VOLTAGE_SOC_FALL)
        voltage_soc = smoothed(before.voltage_soc, voltage_soc, _VOLTAGE_SMOOTHING_S, dt_s)

    discharge_a = -(reading.current_a or 0.0)
    if soc.known:
        last_discharge_a = positive_part(discharge_a)
        unseen_discharge = 0.0
        unreadable_s = 0.0
    else:
        # The last draw serves only as a pessimistic bound; it is never counted as a reading.
        last_discharge_a = before.last_discharge_a
        assumed_a = max(last_discharge_a * _UNSEEN_DRAW_FACTOR, battery.capacity_ah / _LEAST_UNSEEN_DRAW_H)
        unseen_discharge = before.unseen_discharge + share_of_capacity(battery, assumed_a, dt_s)
        unreadable_s = before.unreadable_s + dt_s if reading.voltage_v is None else 0.0

    overloaded = reading.bms is not None and discharge_a > reading.bms.discharge_a
    bms_overload_s = confirmed_s(before.bms_overload_s, reading, dt_s) if overloaded else 0.0
    overload_shed_left_s = counted_down(before.overload_shed_left_s, dt_s)
    if bms_overload_s >= _BMS_OVERLOAD_SHEDS_S:
        overload_shed_left_s = OVERLOAD_SHED_S
    return replace(
        before,
        unreadable_s=unreadable_s,
        voltage_soc=voltage_soc,
        last_discharge_a=last_discharge_a,
        unseen_discharge=unseen_discharge,
        bms_overload_s=bms_overload_s,
        overload_shed_left_s=overload_shed_left_s,
        recent_sags=before.recent_sags if before.cutoff else positive_part(before.recent_sags - dt_s / _SAG_FADES_S),
    )


def _sheds(battery: Battery, protection: Protection, soc: Soc) -> bool:
    judged = judged_soc(soc, protection)
    if judged is None:
        return protection.shedding
    shed_soc = battery.shed_soc
    if protection.shedding:
        shed_soc += SHED_HYSTERESIS if soc.known else _VOLTAGE_SHED_HYSTERESIS
    return judged < shed_soc and judged < (_HIGHEST_UNSHED_SOC if soc.known else 1 - VOLTAGE_SOC_MARGIN)


def _trip(battery: Battery, protection: Protection, reading: BatteryReading, soc: Soc) -> Trip | None:
    judged = judged_soc(soc, protection)
    if judged is not None and judged <= battery.cutoff_soc:
        return Trip.SOC if soc.known else Trip.REST_VOLTAGE
    if reading.voltage_v is not None and reading.voltage_v <= battery.low_voltage_v:
        return Trip.LOW_VOLTAGE
    if reading.bms and (reading.bms.discharge_a == 0 or protection.bms_overload_s >= _BMS_OVERLOAD_TRIPS_S):
        return Trip.BMS
    if soc.unknown_s:
        worst = worst_case_soc(battery, soc, protection)
        if worst is not None and worst <= battery.cutoff_soc:
            return Trip.UNSEEN
    return None
