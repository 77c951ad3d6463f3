"""Telling the owner why the loads are cut off, and when they will return."""

from math import ceil

from edged.battery.soc import Soc
from edged.control.bank.protective_soc import cutoff_rest_voltage_v
from edged.control.bank.reconnect import sag_wait_s
from edged.control.reasons import Reason
from edged.control.state import Cutoff, Protection, Trip
from edged.site.battery import Battery


def explain_cutoff(battery: Battery, cutoff: Cutoff, protection: Protection, soc: Soc) -> Reason:
    returns = _reconnect_goal(battery, cutoff, soc)
    wait_min = battery.reconnect_wait_minutes - cutoff.elapsed_s / 60
    sag_wait_min = (sag_wait_s(battery, protection) - cutoff.elapsed_s) / 60
    may_be_sag = cutoff.trip is Trip.LOW_VOLTAGE and soc.known and soc.cautious >= battery.reconnect_soc
    if may_be_sag and sag_wait_min > 0:
        returns = f"in {ceil(sag_wait_min)} min if the voltage recovers, or else {returns}. Unplug any heavy load"
    elif wait_min >= 1:
        returns = f"{returns}, and not for {wait_min:.0f} min"
    return Reason(cutoff.trip.value, f"Off: {_cause(battery, cutoff)}. Power returns {returns}.")


def _cause(battery: Battery, cutoff: Cutoff) -> str:
    floor = f"{battery.cutoff_soc:.0%}"
    match cutoff.trip:
        case Trip.SOC:
            return f"{battery.noun} reached its {floor} floor"
        case Trip.LOW_VOLTAGE if cutoff.lowest_block:
            return f"{cutoff.lowest_block} fell to {battery.low_voltage_v / battery.series:.2f} V a block"
        case Trip.LOW_VOLTAGE:
            return f"the battery fell to {battery.low_voltage_v:.1f} V"
        case Trip.REST_VOLTAGE:
            return f"SOC was unknown and the battery fell to {cutoff_rest_voltage_v(battery):.1f} V"
        case Trip.UNSEEN:
            return f"the readings stopped and the battery may have reached its {floor} floor"
        case Trip.BMS:
            return "the BMS does not allow that much discharge"
        case Trip.OVERLOAD:
            return "the stores could not carry the loads"
        case Trip.STORE_LOST:
            return "a store was lost, and the rest could not carry the loads"
        case Trip.FOUND_OFF:
            return f"it was off at start-up, with the battery near its {floor} floor"
        case Trip.FALLBACK:
            return f"{battery.noun} reached its {floor} floor while edged's rules were not running"


def _reconnect_goal(battery: Battery, cutoff: Cutoff, soc: Soc) -> str:
    level = f"{battery.reconnect_soc:.0%}"
    if cutoff.trip is Trip.BMS:
        return f"when the BMS allows it, at {level} or more"
    if cutoff.trip is Trip.STORE_LOST:
        return f"with that store, or else at {level} (now {soc.cautious:.0%})"
    if battery.pooled:
        return f"at {level} (now {soc.cautious:.0%})"
    if soc.known and cutoff.trip is not Trip.LOW_VOLTAGE:
        cautiously = ", on the safe side" if (soc.value or 0.0) - soc.cautious >= 0.01 else ""
        return f"at {level} (now {soc.cautious:.0%}{cautiously})"
    needed_ah = (battery.reconnect_soc - battery.cutoff_soc) * battery.capacity_ah
    return f"after {needed_ah:.0f} Ah of charge ({cutoff.recharged_share * battery.capacity_ah:.0f} Ah so far)"
