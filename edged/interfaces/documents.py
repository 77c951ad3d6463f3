"""The JSON that edged publishes. docs/mqtt.md describes it, and its keys are promised to stay."""

from typing import Any

from edged.battery.reading import BatteryReading
from edged.battery.sections import section_name
from edged.battery.soc_filter import health
from edged.battery.stages import Phase
from edged.battery.time_to_go import hours_to_cutoff, hours_to_full
from edged.battery.wear import life_used, years_left
from edged.control.plan import Plan
from edged.control.snapshot import SourceReading
from edged.control.state import BatteryState, Hold
from edged.daemon.daemon import Daemon
from edged.daemon.tick.energy_counters import COUNTERS
from edged.daemon.view import Event, View, explain_plan, instant
from edged.forecast.history import History
from edged.interfaces.forecasts import forecast_document
from edged.interfaces.summary import summarise
from edged.site.backup import Grid
from edged.site.battery import Battery
from edged.site.schema import Array, Site

Document = dict[str, Any]


def state_document(daemon: Daemon, view: View) -> Document:
    site = daemon.site
    snapshot = view.snapshot
    planner = daemon.planning.planner
    now_s = snapshot.monotonic_s
    lateness_s = sorted(daemon.lateness_s)
    overrides = view.outcome.state.overrides
    return {
        "time": instant(snapshot.utc_s),
        "mode": "observe" if view.observing else "control",
        "summary": summarise(site, view),
        "warning": _warning(view),
        "power": {name: _rounded(power_w, 1) for name, power_w in view.flows._asdict().items()},
        "energy": {f"{name}_kwh": round(daemon.energy_wh.get(name, 0.0) / 1000, 4) for name in COUNTERS},
        "full_charge": overrides.full_charge_left_s > 0,
        "equalise": overrides.equalise_wait_left_s > 0 or view.outcome.state.bank.equalisation.left_s > 0,
        "battery": {name: _battery(battery, view) for name, battery in site.batteries.items()} | _capacitor(site, view),
        "bus": _bus(view),
        "pv": {name: _array(site, array, view, planner.history) for name, array in site.arrays.items()},
        "load": {name: _load(name, view) for name in site.loads},
        "generator": site.generator and _generator(view),
        "grid": site.grid and _grid(site, site.grid, view),
        "device": {
            name: {
                "online": device.online(now_s),
                "values": {point: _rounded(gauge.read(now_s), 4) for point, gauge in device.gauges.items()},
            }
            for name, device in daemon.equipment.devices.items()
        },
        "alarms": [
            {"subject": each.subject, "code": each.reason.code, "text": each.reason.text} for each in view.alarms
        ],
        "forecast": forecast_document(daemon, snapshot.utc_s),
        "plans": planner.plans,
        "plan_failures": planner.failures,
        "tick_lateness_p99_s": round(lateness_s[int(len(lateness_s) * 0.99)], 5),
    }


def plan_document(site: Site, plan: Plan) -> Document:
    levels = plan.levels
    return {
        "time": instant(plan.made_utc_s),
        "reason": explain_plan(site, plan),
        "shortfall_wh": round(plan.shortfall_wh),
        "cutoff_time": plan.cutoff_utc_s and instant(plan.cutoff_utc_s),
        "cutoff_risk": round(plan.cutoff_risk, 2),
        "risk_time": plan.risk_utc_s and instant(plan.risk_utc_s),
        "full_time": plan.full_utc_s and instant(plan.full_utc_s),
        "forecast": plan.forecast,
        "source": levels and levels.source,
        "steps": [
            {
                "start": instant(start_s),
                "end": instant(plan.edges_utc_s[step + 1]),
                "pv_w": round(plan.pv_w[step]),
                "essential_w": round(plan.essential_w[step]),
                "end_soc": {name: round(soc[step + 1], 3) for name, soc in plan.soc.items()},
                "loads_on": [name for name, slots in plan.loads_on.items() if slots[step]],
                "source_w": levels and round(plan.source_w[step]),
                "low_soc": levels and levels.low[step],
                "high_soc": levels and levels.high[step],
                "battery_a": round(plan.battery_a[step], 3) + 0 if plan.battery_a else None,
            }
            for step, start_s in enumerate(plan.edges_utc_s[:-1])
        ],
    }


def event_document(event: Event) -> Document:
    return {"time": instant(event.utc_s), "kind": event.kind, "subject": event.subject, "reason": event.reason}


def _warning(view: View) -> Document | None:
    warning = view.warning
    if not warning:
        return None
    return {"time": warning.utc_s and instant(warning.utc_s), "reason": warning.reason}


def _battery(battery: Battery, view: View) -> Document:
    name = battery.name
    outcome = view.outcome
    reading = view.snapshot.batteries[name]
    bank = outcome.state.batteries[name]
    command = outcome.commands.charge.get(name)
    balance = outcome.commands.balance.get(name)
    return {
        **_charge_held(battery, bank),
        "voltage_v": _rounded(reading.voltage_v, 2),
        "current_a": _rounded(reading.current_a, 2),
        "temperature_c": _rounded(reading.temperature_c, 1),
        "phase": bank.phase,
        "stage": bank.charge.stage + 1 if bank.charge.phase is Phase.CHARGING else None,
        "current_limit_a": command and round(command.current_a, 2),
        "voltage_limit_v": command and round(command.voltage_v, 2),
        "cut_off": bank.protection.cutoff is not None,
        "days_since_full": round(bank.since_full_s / 86400, 2),
        "reason": outcome.reasons[f"battery.{name}"],
        "blocks": [_section(battery, bank, reading, index) for index in range(len(bank.blocks.sections))],
        "balancer": balance and {"on": balance.on, "reason": outcome.reasons[f"balancer.{name}"]},
        "port": _port(name, view),
        "wear": {
            "days_observed": round(bank.wear.observed_s / 86400, 2),
            "estimated_life_used": round(life_used(battery, bank.wear), 6),
            "estimated_years_left": _rounded(years_left(battery, bank.wear), 1),
            "gassing_hours": None if battery.lithium else round(bank.wear.gassing_s / 3600, 2),
            "low_soc_hours": round(bank.wear.low_soc_s / 3600, 2),
        },
    }


def _port(name: str, view: View) -> Document | None:
    bus = view.outcome.state.bus
    command = view.outcome.commands.ports.get(name)
    if bus is None or command is None:
        return None
    return {
        "live": name in bus.live_stores,
        "bus_power_w": _rounded(view.snapshot.ports[name].bus_w, 1),
        "wanted_current_a": round(command.current_a, 2),
        "drive": command.drive,
        "set_point": round(command.value, 5),
        "charge_limit_a": command.charge_limit_a,
        "discharge_limit_a": command.discharge_limit_a,
    }


def _capacitor(site: Site, view: View) -> dict[str, Document]:
    bus = view.outcome.state.bus
    if site.capacitor is None or bus is None:
        return {}
    document = {
        "soc": _rounded(bus.capacitor_soc, 4),
        "voltage_v": _rounded(view.snapshot.bus_v, 2),
        "power_w": _rounded(bus.capacitor_charge_w, 1),
        "reason": view.outcome.reasons["bus"],
    }
    return {site.capacitor.name: document}


def _bus(view: View) -> Document | None:
    bus = view.outcome.state.bus
    if bus is None:
        return None
    soc = bus.pool.soc
    return {
        "voltage_v": _rounded(view.snapshot.bus_v, 2),
        "load_w": _rounded(bus.load_w, 1),
        "soc": _rounded(soc.value, 4) if soc.known else None,
        "cautious_soc": round(soc.cautious, 4) if soc.known else None,
        "cut_off": bus.pool.protection.cutoff is not None,
        "reason": view.outcome.reasons["bus"],
    }


def _charge_held(battery: Battery, bank: BatteryState) -> Document:
    soc = bank.soc
    estimate = bank.soc_filter.estimate
    current_a = bank.mean_current_a
    usable_ah = battery.capacity_ah * health(battery, bank.soc_filter)
    to_cutoff = None
    to_full = None
    if soc.known and soc.value is not None and current_a is not None:
        to_cutoff = hours_to_cutoff(battery, usable_ah, soc.cautious, current_a)
        to_full = hours_to_full(battery, usable_ah, soc.value, current_a)
    return {
        "soc": _rounded(soc.value, 4) if soc.known else None,
        "soc_deviation": _rounded(soc.deviation, 4) if soc.known else None,
        "cautious_soc": round(soc.cautious, 4) if soc.known else None,
        "capacity_ah": estimate and round(estimate.health * battery.capacity_ah, 1),
        "current_offset_a": estimate and round(estimate.offset_c * battery.capacity_ah, 2),
        "hours_to_cutoff": _rounded(to_cutoff, 2),
        "hours_to_full": _rounded(to_full, 2) if bank.charge.phase is Phase.CHARGING else 0.0,
    }


def _section(battery: Battery, bank: BatteryState, reading: BatteryReading, index: int) -> Document:
    return {
        "name": section_name(battery, len(bank.blocks.sections), index),
        "voltage_v": reading.sections_v and round(reading.sections_v[index], 3),
        "soc": _rounded(bank.section_socs[index], 4),
        "failed": bank.blocks.sections[index].failed,
    }


def _array(site: Site, array: Array, view: View, history: History) -> Document:
    """Arrays on one charger cannot be told apart, so its power is divided by their sizes."""
    reading = view.snapshot.pv[array.charger or array.name]
    share = array.peak_w / sum(each.peak_w for each in site.arrays.values() if each.charger == array.charger)
    power_w = None if reading.power_w is None else reading.power_w * share
    available_w = power_w
    if power_w is not None and reading.throttled:
        whole_w = history.available_pv_w(site, view.snapshot.utc_s)
        available_w = max(power_w, whole_w * array.peak_w / site.peak_w) if view.snapshot.clock_trusted else None
    return {"power_w": _rounded(power_w, 1), "throttled": reading.throttled, "available_w": _rounded(available_w, 1)}


def _load(name: str, view: View) -> Document:
    command = view.outcome.commands.loads.get(name)
    return {
        "on": view.snapshot.loads_on[name],
        "wanted_on": command and command.on,
        "hold": _held(view.outcome.state.overrides.load_holds.get(name)),
        "reason": view.outcome.reasons[f"load.{name}"],
    }


def _generator(view: View) -> Document:
    state = view.outcome.state
    own = {"phase": state.backup.generator.phase, "hold": _held(state.overrides.generator_hold)}
    return _source("generator", view.snapshot.generator, view) | own


def _held(hold: Hold | None) -> str:
    if hold is None:
        return "auto"
    return "on" if hold.on else "off"


def _grid(site: Site, grid: Grid, view: View) -> Document:
    price = grid.price_per_kwh(site.local(view.snapshot.utc_s))
    return _source("grid", view.snapshot.grid, view) | {"price_per_kwh": price}


def _source(name: str, reading: SourceReading, view: View) -> Document:
    command = view.outcome.commands.sources.get(name)
    return {
        "on": reading.running,
        "wanted_on": command and command.run,
        "power_w": _rounded(reading.power_w, 1),
        "reason": view.outcome.reasons[name],
    }


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
