"""Following the stores of a bus as one bank. The loads go off when together they are empty, or cannot carry them."""

from collections.abc import Iterator, Mapping

from edged.battery.reading import BatteryReading
from edged.battery.smoothing import smoothed
from edged.battery.soc import Soc
from edged.battery.stages import Cause, ChargeProgress, Phase
from edged.battery.thermal import ThermalLimit
from edged.battery.time_to_go import smoothed_current_a
from edged.control.bank.cutoff import RELIEF_S, SHED_HYSTERESIS, lowest_level
from edged.control.bank.update import BankStatus
from edged.control.hybrid.ports import lapse_s
from edged.control.hybrid.supercapacitor import shortness
from edged.control.state import BatteryState, BusState, Cutoff, Protection, Trip
from edged.control.types import Reason, Snapshot, total
from edged.records import replace
from edged.site.battery import Battery
from edged.site.pool import CAPACITOR_SHARE
from edged.site.schema import Site

_SAGS_BELOW = 0.93  # of the bus's set voltage
_LEAST_SAG_S = 1.0
_RISE_SMOOTHING_S = 20.0
_FULL_WITHIN = 0.005
_DROPOUT_S = 60.0
_OVER_SET_VOLTAGE = 1.1
_OVER_CAPACITOR_MAX = 1.005


def update_pool(
    site: Site, before: BusState, stores: Mapping[str, BankStatus], snapshot: Snapshot, dt_s: float
) -> tuple[BusState, BatteryReading]:
    """Return the bus as it now stands, and a reading of the stores together."""
    pool = site.bank
    off_s = {
        name: before.converter_off_s.get(name, 0.0) + dt_s
        for name, port in snapshot.ports.items()
        if not port.running and (port.bus_w is not None or name in before.converter_off_s)
    }
    live = tuple(name for name, store in stores.items() if _is_live(site, store, snapshot, off_s.get(name, 0.0)))
    lost_s = before.store_lost_s + max(dt_s, 1e-3) if len(live) < len(stores) else 0.0
    bus = _with_flows(
        site, replace(before, converter_off_s=off_s, live_stores=live, store_lost_s=lost_s), snapshot, dt_s
    )
    soc, share = _pooled_soc(site, bus, [stores[name] for name in live], dt_s)
    bus, short = _with_shortness(site, bus, snapshot, dt_s)
    taken_w = sum(port.bus_w or 0.0 for port in snapshot.ports.values()) + (bus.capacitor_charge_w or 0.0)
    reading = (
        BatteryReading(voltage_v=pool.nominal_v, current_a=taken_w / pool.nominal_v) if soc.known else BatteryReading()
    )
    able = [stores[name] for name in live if not stores[name].state.thermal.forbids_charge]
    full = bool(able) and all(map(_is_full, able))  # so that no generator waits on a store that takes nothing
    bank = BatteryState(
        charge=ChargeProgress(phase=Phase.FLOAT, cause=Cause.STOP_COUNT) if full else ChargeProgress(),
        protection=_guard(pool, bus, soc, short, dt_s),
        thermal=stores[live[0]].state.thermal if live and not able else ThermalLimit(),
        since_full_s=max((each.state.since_full_s for each in stores.values() if each.battery.max_soc == 1), default=0),
        soc=soc,
        mean_current_a=smoothed_current_a(before.pool.mean_current_a, reading.current_a, dt_s),
    )
    return replace(bus, pool=bank, live_energy_share=share), reading


def bus_alarms(site: Site, bus: BusState, bus_v: float | None) -> Iterator[tuple[str, Reason]]:
    most_v = site.bank.nominal_v * _OVER_SET_VOLTAGE
    most_v = site.capacitor.max_voltage_v * _OVER_CAPACITOR_MAX if site.capacitor else most_v
    if bus_v is not None and bus_v > most_v:
        yield "bus", Reason("over_voltage", f"The bus is at {bus_v:.1f} V, over its maximum. Switch the chargers off.")
    for name in site.batteries:
        if name not in bus.live_stores:
            text = "Its converter has stopped, or cannot be read. The other stores carry what they can. Check it."
            yield f"battery.{name}", Reason("store_lost", text)
    if bus.pool.protection.cutoff:
        yield "bus", Reason("cut_off", "The loads are cut off to protect the stores.")
    if bus.pool.protection.overload_shed_left_s:
        yield "bus", Reason("bus_overloaded", "The loads drew more than the stores can give, and were shed. Use less.")


def _is_live(site: Site, store: BankStatus, snapshot: Snapshot, off_s: float) -> bool:
    port = snapshot.ports[store.battery.name]
    reading = store.reading
    return None not in (port.bus_w, reading.voltage_v, reading.current_a) and off_s <= 2 * lapse_s(site)


def _is_full(store: BankStatus) -> bool:
    soc = store.state.soc
    max_soc = store.battery.max_soc
    capped = max_soc < 1 and soc.known and 2 * (soc.value or 0.0) - soc.cautious >= max_soc - _FULL_WITHIN
    return capped or store.state.charge.phase is not Phase.CHARGING


def _with_flows(site: Site, bus: BusState, snapshot: Snapshot, dt_s: float) -> BusState:
    """No meter shows the load, or a capacitor's current. They follow from the rest."""
    given_w = total([snapshot.pv_power_w, *(getattr(snapshot, name).power_w for name in site.sources)])
    taken_w = total([port.bus_w for port in snapshot.ports.values()])
    load_w = None if given_w is None or taken_w is None else given_w - taken_w
    if site.capacitor is None:
        return replace(bus, load_w=load_w)
    soc = None if snapshot.bus_v is None else site.capacitor.soc_at(snapshot.bus_v)
    if soc is None or bus.capacitor_soc is None or not dt_s:
        return replace(bus, capacitor_soc=soc, capacitor_charge_w=None, load_w=None)
    rising_w = (soc - bus.capacitor_soc) * site.capacitor.span_wh * 3600 / dt_s
    lag_s = max(_RISE_SMOOTHING_S - dt_s, 0.0)
    load_w = None if load_w is None else smoothed(bus.load_w, load_w - rising_w, lag_s, dt_s)
    return replace(
        bus,
        capacitor_soc=soc,
        capacitor_charge_w=smoothed(bus.capacitor_charge_w or 0.0, rising_w, lag_s, dt_s),
        load_w=load_w,
    )


def _with_shortness(site: Site, bus: BusState, snapshot: Snapshot, dt_s: float) -> tuple[BusState, int]:
    """Also return 1 if the loads that are not essential must go, and 2 if all must."""
    if site.capacitor:
        falling_w = -(bus.capacitor_charge_w or 0.0) - bus.battery_spare_w * bool(bus.live_stores)
        return bus, 0 if bus.capacitor_soc is None else shortness(site, site.capacitor, bus.capacitor_soc, falling_w)
    started = bool(bus.live_stores) and all(snapshot.ports[name].running for name in bus.live_stores)
    sagging = started and snapshot.bus_v is not None and snapshot.bus_v < site.bank.nominal_v * _SAGS_BELOW
    sag_s = bus.sag_s + dt_s if sagging else 0.0
    patience_s = max(_LEAST_SAG_S, 1.5 * site.tick_s)
    short = 2 if sag_s >= 3 * patience_s else int(sag_s >= patience_s)
    return replace(bus, sag_s=sag_s, load_w=None if sagging else bus.load_w), short


def _pooled_soc(site: Site, before: BusState, live: list[BankStatus], dt_s: float) -> tuple[Soc, float]:
    """Return the SOC of the stores that are live, and their share of the whole. One that is cut off is at its floor."""
    pool = site.bank
    soc = before.pool.soc
    likely_wh = 0.0
    sure_wh = 0.0
    span_wh = sum((each.battery.max_soc - each.battery.cutoff_soc) * each.battery.energy_wh for each in live)
    for battery, bank in ((each.battery, each.state) for each in live if not each.state.protection.cutoff):
        level = lowest_level(battery, bank.protection, bank.soc) or 0.0
        sure_wh += max(level - battery.cutoff_soc, 0.0) * battery.energy_wh
        likely = (bank.soc.value or 0.0) if bank.soc.known else level
        likely_wh += max(likely - battery.cutoff_soc, 0.0) * battery.energy_wh
    held_wh = 0.0
    if site.capacitor and before.capacitor_soc is not None:
        held = min(max(before.capacitor_soc - (1 - CAPACITOR_SHARE) / 2, 0.0), CAPACITOR_SHARE)
        held_wh = held * site.capacitor.span_wh
        span_wh = span_wh + CAPACITOR_SHARE * site.capacitor.span_wh
    if not span_wh:
        return replace(soc, unknown_s=soc.unknown_s + max(dt_s, 1e-3)), before.live_energy_share
    energy_wh = span_wh / (1 - pool.min_soc)
    likely, sure = (min(pool.min_soc + (each + held_wh) / energy_wh, 1.0) for each in (likely_wh, sure_wh))
    return Soc(value=likely, cautious=sure), energy_wh / pool.energy_wh


def _guard(pool: Battery, bus: BusState, soc: Soc, short: int, dt_s: float) -> Protection:
    """A store that drops out is waited for, as long as the bus holds."""
    before = bus.pool.protection
    relief_s = RELIEF_S if short else max(before.overload_shed_left_s - dt_s, 0.0)
    cutoff = before.cutoff and replace(before.cutoff, elapsed_s=before.cutoff.elapsed_s + dt_s)
    if not soc.known:  # with every converter lost, no store can be drained
        return Protection(
            cutoff=cutoff,
            shedding=before.shedding,
            unreadable_s=before.unreadable_s + dt_s,
            overload_shed_left_s=relief_s,
        )
    if cutoff and soc.cautious >= pool.reconnect_soc:
        returned = cutoff.trip is Trip.STORE_LOST and not bus.store_lost_s
        if cutoff.elapsed_s >= (_DROPOUT_S if returned else pool.reconnect_wait_minutes * 60):
            cutoff = None
    empty = soc.cautious <= pool.cutoff_soc and not 0 < bus.store_lost_s < _DROPOUT_S
    if not cutoff and (empty or short == 2):
        cutoff = Cutoff(trip=Trip.STORE_LOST if bus.store_lost_s else Trip.SOC if empty else Trip.OVERLOAD)
    return Protection(
        cutoff=cutoff,
        shedding=soc.cautious < pool.shed_soc + SHED_HYSTERESIS * before.shedding,
        overload_shed_left_s=relief_s,
    )
