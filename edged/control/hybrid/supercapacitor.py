"""A battery behind a supercapacitor bus.

Near either end of the capacitor's range, the battery's power rises in proportion. That holds the bus within its limits
whatever the plan says, and needs no measure of the load. Between the ends the battery follows the plan, or rests.
"""

from math import inf

from edged.arithmetic import clamp
from edged.control.plan import Plan
from edged.control.solar.arrays import ArrayOutput, Room
from edged.control.state import BusState
from edged.site.bus import Capacitor
from edged.site.schema import Site

_FULL_POWER_AT = 0.015  # of SOC from either end
_PV_FULL_AT = 0.992  # so that the battery is at its full power before any sun is turned away
_HOLD_S = 60.0
_WIDEST_BAND = 0.3
_BACK_TO_PLAN_S = 900.0
_UNDER_MAX_VOLTAGE = 0.999
_STARTING_SHARE = 0.1  # of its voltage; an empty capacitor would get no duty at all


def free_range(site: Site, capacitor: Capacitor) -> tuple[float, float]:
    """Return the SOCs between which the capacitor needs no help."""
    edge = _FULL_POWER_AT + _most_w(site) / _holding_w(site, capacitor)
    return edge, 1 - edge


def battery_power_w(site: Site, capacitor: Capacitor, soc: float, planned_w: float) -> float:
    low, high = free_range(site, capacitor)
    holding_w = _holding_w(site, capacitor)
    return clamp(planned_w, (soc - high) * holding_w, (soc - low) * holding_w)


def planned_power_w(capacitor: Capacitor, soc: float, battery_v: float, plan: Plan, utc_s: float) -> float:
    """A move that the sun or the load has made needless is not made."""
    planned_w = plan.battery_a[plan.step_at(utc_s)] * battery_v
    ahead_w = (soc - plan.soc_at(capacitor.name, utc_s)) * capacitor.span_wh * 3600 / _BACK_TO_PLAN_S
    return clamp(planned_w + ahead_w, min(planned_w, 0.0), max(planned_w, 0.0))


def room_in_capacitor(site: Site, capacitor: Capacitor, bus: BusState, output: ArrayOutput) -> Room:
    room_w = inf
    if bus.capacitor_soc is not None and bus.capacitor_charge_w is not None:
        room_w = (_PV_FULL_AT - bus.capacitor_soc) * _holding_w(site, capacitor) - bus.capacitor_charge_w
    max_v = capacitor.max_voltage_v * _UNDER_MAX_VOLTAGE
    return Room(power_w=room_w * output.share, output_v=max(output.voltage_v, max_v * _STARTING_SHARE), max_v=max_v)


def _most_w(site: Site) -> float:
    return sum(each.nominal_v * each.max_current_a for each in site.batteries.values())


def _holding_w(site: Site, capacitor: Capacitor) -> float:
    """Return the battery's power for a whole unit of SOC past the free range."""
    return max(capacitor.span_wh * 3600 / max(_HOLD_S, 2 * site.tick_s), _most_w(site) / _WIDEST_BAND)
