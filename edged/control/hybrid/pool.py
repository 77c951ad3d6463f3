"""Following the stores of a bus as one bank."""

from edged.arithmetic import clamp, counted_down, counted_up, positive_part, smoothed
from edged.battery.reading import BatteryReading
from edged.battery.soc import Soc
from edged.battery.stages import Cause, ChargeProgress, Phase
from edged.battery.thermal import ThermalLimit
from edged.battery.time_to_go import smoothed_current_a
from edged.control.bank.protective_soc import worst_case_soc
from edged.control.bank.update import Observed
from edged.control.commands import lapse_s
from edged.control.hybrid.overload import judge_overload
from edged.control.hybrid.pool_cutoff import protect_pool
from edged.control.hybrid.stores import Store, stores_of
from edged.control.snapshot import Snapshot, total
from edged.control.state import BatteryState, BusState, State
from edged.control.tick_context import BankSummary, TickContext
from edged.records import replace
from edged.site.pool import CAPACITOR_SHARE
from edged.site.schema import Site

_CAPACITOR_SMOOTHING_S = 20.0  # its power is the difference of two noisy voltages
_FULL_WITHIN = 0.005


def pool_stores(tick: TickContext, state: State, batteries: dict[str, Observed]) -> tuple[State, BankSummary]:
    bus = state.bus or BusState()
    reading = BatteryReading()
    informed = all(observed.extremes for observed in batteries.values())
    if informed:
        bus, reading = _update_pool(tick.site, bus, stores_of(state, batteries), tick.snapshot, tick.dt_s)
    return replace(state, bus=bus), BankSummary(informed=informed, reading=reading, measured=reading)


def _update_pool(
    site: Site, before: BusState, stores: dict[str, Store], snapshot: Snapshot, dt_s: float
) -> tuple[BusState, BatteryReading]:
    """Return the bus as it now stands, and a reading of the stores together."""
    bus = _with_live_stores(site, before, stores, snapshot, dt_s)
    bus = _with_flows(site, bus, snapshot, dt_s)
    live = [stores[name] for name in bus.live_stores]
    soc, live_energy_share = _pooled_soc(site, bus, live, dt_s)
    bus, overload = judge_overload(site, bus, snapshot, dt_s)

    reading = BatteryReading()
    if soc.known:
        taken_w = sum(port.bus_w or 0.0 for port in snapshot.ports.values()) + (bus.capacitor_charge_w or 0.0)
        reading = BatteryReading(voltage_v=site.bank.nominal_v, current_a=taken_w / site.bank.nominal_v)
    chargeable = [store for store in live if not store.state.thermal.forbids_charge]
    full = bool(chargeable) and all(map(_is_full, chargeable))  # no generator waits on a store that takes nothing
    since_full_s = [store.state.since_full_s for store in stores.values() if store.battery.max_soc == 1]
    pool = BatteryState(
        charge=ChargeProgress(phase=Phase.FLOAT, cause=Cause.STOP_COUNT) if full else ChargeProgress(),
        protection=protect_pool(site.bank, bus, soc, overload, dt_s),
        thermal=live[0].state.thermal if live and not chargeable else ThermalLimit(),
        since_full_s=max(since_full_s, default=0.0),
        soc=soc,
        mean_current_a=smoothed_current_a(before.pool.mean_current_a, reading.current_a, dt_s),
    )
    return replace(bus, pool=pool, live_energy_share=live_energy_share), reading


def _with_live_stores(site: Site, bus: BusState, stores: dict[str, Store], snapshot: Snapshot, dt_s: float) -> BusState:
    """A store is live if it can be read, and its converter runs or has not had time to start."""
    off_s = {}
    live = []
    for name, store in stores.items():
        port = snapshot.ports[name]
        if not port.running and (port.bus_w is not None or name in bus.converter_off_s):
            off_s[name] = bus.converter_off_s.get(name, 0.0) + dt_s
        readable = None not in (port.bus_w, store.reading.voltage_v, store.reading.current_a)
        if readable and off_s.get(name, 0.0) <= 2 * lapse_s(site):
            live.append(name)
    lost_s = counted_up(bus.store_lost_s, dt_s) if len(live) < len(stores) else 0.0
    return replace(bus, converter_off_s=off_s, live_stores=tuple(live), store_lost_s=lost_s)


def _with_flows(site: Site, bus: BusState, snapshot: Snapshot, dt_s: float) -> BusState:
    """No meter shows the load, or a capacitor's current. They follow from the rest."""
    given_w = total([snapshot.pv_power_w, *(snapshot.source(name).power_w for name in site.sources)])
    taken_w = total([port.bus_w for port in snapshot.ports.values()])
    load_w = None if given_w is None or taken_w is None else given_w - taken_w
    if site.capacitor is None:
        return replace(bus, load_w=load_w)
    soc = None if snapshot.bus_v is None else site.capacitor.soc_at(snapshot.bus_v)
    if soc is None or bus.capacitor_soc is None or not dt_s:
        return replace(bus, capacitor_soc=soc, capacitor_charge_w=None, load_w=None)
    charge_w = (soc - bus.capacitor_soc) * site.capacitor.span_wh * 3600 / dt_s
    lag_s = counted_down(_CAPACITOR_SMOOTHING_S, dt_s)
    return replace(
        bus,
        capacitor_soc=soc,
        capacitor_charge_w=smoothed(bus.capacitor_charge_w or 0.0, charge_w, lag_s, dt_s),
        load_w=None if load_w is None else smoothed(bus.load_w, load_w - charge_w, lag_s, dt_s),
    )


def _is_full(store: Store) -> bool:
    soc = store.state.soc
    max_soc = store.battery.max_soc
    highest_soc = 2 * (soc.value or 0.0) - soc.cautious
    capped = max_soc < 1 and soc.known and highest_soc >= max_soc - _FULL_WITHIN
    return capped or store.state.charge.phase is not Phase.CHARGING


def _pooled_soc(site: Site, bus: BusState, live: list[Store], dt_s: float) -> tuple[Soc, float]:
    """Return the SOC of the stores that are live, and their share of the whole. One that is cut off is at its floor."""
    span_wh = 0.0
    likely_wh = 0.0
    sure_wh = 0.0
    for store in live:
        battery = store.battery
        state = store.state
        span_wh += (battery.max_soc - battery.cutoff_soc) * battery.energy_wh
        if not state.protection.cutoff:
            sure = worst_case_soc(battery, state.soc, state.protection) or 0.0
            likely = (state.soc.value or 0.0) if state.soc.known else sure
            sure_wh += positive_part(sure - battery.cutoff_soc) * battery.energy_wh
            likely_wh += positive_part(likely - battery.cutoff_soc) * battery.energy_wh
    if site.capacitor and bus.capacitor_soc is not None:
        held = clamp(bus.capacitor_soc - (1 - CAPACITOR_SHARE) / 2, 0.0, CAPACITOR_SHARE)
        span_wh += CAPACITOR_SHARE * site.capacitor.span_wh
        sure_wh += held * site.capacitor.span_wh
        likely_wh += held * site.capacitor.span_wh
    if not span_wh:
        return replace(bus.pool.soc, unknown_s=counted_up(bus.pool.soc.unknown_s, dt_s)), bus.live_energy_share
    min_soc = site.bank.min_soc
    energy_wh = span_wh / (1 - min_soc)
    soc = Soc(value=min(min_soc + likely_wh / energy_wh, 1.0), cautious=min(min_soc + sure_wh / energy_wh, 1.0))
    return soc, energy_wh / site.bank.energy_wh
