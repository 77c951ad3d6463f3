"""Noticing that the loads draw more than the stores can give."""

from enum import Enum, auto

from edged.arithmetic import positive_part
from edged.control.snapshot import Snapshot
from edged.control.state import BusState
from edged.records import replace
from edged.site.bus import Capacitor
from edged.site.schema import Site

_SAGS_BELOW = 0.93  # of the bus's set voltage
_LEAST_SAG_S = 1.0
_SHEDS_AFTER_TICKS = 1.5  # so that the converters have had one command to answer the load
_CUTS_AFTER_SHEDS = 3
# A supercapacitor's SOC, as it will be in two ticks and in four
_CUT_AT = 0.003
_SHED_AT = 0.006


class Overload(Enum):
    NONE = auto()
    SHED = auto()  # the loads that are not essential must go
    CUT = auto()  # all must


def judge_overload(site: Site, bus: BusState, snapshot: Snapshot, dt_s: float) -> tuple[BusState, Overload]:
    if site.capacitor:
        return bus, _of_capacitor(site, site.capacitor, bus)
    started = bool(bus.live_stores) and all(snapshot.ports[name].running for name in bus.live_stores)
    sagging = started and snapshot.bus_v is not None and snapshot.bus_v < site.bank.nominal_v * _SAGS_BELOW
    if not sagging:
        return replace(bus, bus_low_s=0.0), Overload.NONE
    bus = replace(bus, bus_low_s=bus.bus_low_s + dt_s, load_w=None)
    sheds_after_s = max(_LEAST_SAG_S, _SHEDS_AFTER_TICKS * site.tick_s)
    if bus.bus_low_s >= _CUTS_AFTER_SHEDS * sheds_after_s:
        return bus, Overload.CUT
    return bus, Overload.SHED if bus.bus_low_s >= sheds_after_s else Overload.NONE


def _of_capacitor(site: Site, capacitor: Capacitor, bus: BusState) -> Overload:
    """Tell whether the bus is about to pass its minimum, even with the battery giving all that it can."""
    if bus.capacitor_soc is None:
        return Overload.NONE
    falling_w = -(bus.capacitor_charge_w or 0.0)
    if bus.live_stores:
        falling_w -= bus.battery_spare_w
    drop_a_tick = positive_part(falling_w) * site.tick_s / 3600 / capacitor.span_wh
    if bus.capacitor_soc - 2 * drop_a_tick <= _CUT_AT:
        return Overload.CUT
    if drop_a_tick > 0 and bus.capacitor_soc - 4 * drop_a_tick <= _SHED_AT:
        return Overload.SHED
    return Overload.NONE
