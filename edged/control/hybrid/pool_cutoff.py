"""The loads on a bus go off when the stores together are empty, or cannot carry them."""

from edged.arithmetic import counted_down
from edged.battery.soc import Soc
from edged.control.bank.cutoff import OVERLOAD_SHED_S, SHED_HYSTERESIS
from edged.control.hybrid.overload import Overload
from edged.control.state import BusState, Cutoff, Protection, Trip
from edged.records import replace
from edged.site.battery import Battery

_DROPOUT_S = 60.0  # a store that drops out is waited for this long, as long as the bus holds


def protect_pool(pool: Battery, bus: BusState, soc: Soc, overload: Overload, dt_s: float) -> Protection:
    before = bus.pool.protection
    shed_left_s = counted_down(before.overload_shed_left_s, dt_s) if overload is Overload.NONE else OVERLOAD_SHED_S
    cutoff = before.cutoff
    if cutoff:
        cutoff = replace(cutoff, elapsed_s=cutoff.elapsed_s + dt_s)
    if not soc.known:  # with every converter lost, no store can be drained
        return Protection(
            cutoff=cutoff,
            shedding=before.shedding,
            unreadable_s=before.unreadable_s + dt_s,
            overload_shed_left_s=shed_left_s,
        )
    if cutoff is None or _may_reconnect(pool, bus, cutoff, soc):
        trip = _trip(pool, bus, soc, overload)
        cutoff = Cutoff(trip=trip) if trip else None
    shed_soc = pool.shed_soc + SHED_HYSTERESIS if before.shedding else pool.shed_soc
    return Protection(cutoff=cutoff, shedding=soc.cautious < shed_soc, overload_shed_left_s=shed_left_s)


def _may_reconnect(pool: Battery, bus: BusState, cutoff: Cutoff, soc: Soc) -> bool:
    store_returned = cutoff.trip is Trip.STORE_LOST and not bus.store_lost_s
    wait_s = _DROPOUT_S if store_returned else pool.reconnect_wait_minutes * 60
    return soc.cautious >= pool.reconnect_soc and cutoff.elapsed_s >= wait_s


def _trip(pool: Battery, bus: BusState, soc: Soc, overload: Overload) -> Trip | None:
    waiting_for_store = 0 < bus.store_lost_s < _DROPOUT_S
    empty = soc.cautious <= pool.cutoff_soc and not waiting_for_store
    if not empty and overload is not Overload.CUT:
        return None
    if bus.store_lost_s:
        return Trip.STORE_LOST
    return Trip.SOC if empty else Trip.OVERLOAD
