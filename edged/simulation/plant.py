"""The plant that a site file describes."""

from dataclasses import asdict
from math import sqrt
from typing import Any

from edged.site.battery import Battery
from edged.site.bus import Bus
from edged.site.schema import Site
from sim_devices.plant.bank import AnyBlock, Bank
from sim_devices.plant.bus import BusPlant, Supercapacitor
from sim_devices.plant.charger import Charger
from sim_devices.plant.converters import Port
from sim_devices.plant.ideal import IdealBlock
from sim_devices.plant.lead_acid import Block
from sim_devices.plant.lithium import LithiumBlock
from sim_devices.plant.plant import Circuit, Plant
from sim_devices.plant.pv import Panels
from sim_devices.plant.source import Relay, Source
from sim_devices.plant.weather import Seeded, Weather

_DEMAND_SHARE_OF_PEAK = 0.07


def made_up_weather(site: Site, seed: int = 0, load_scale: float = 1.0, pv_scale: float = 1.0) -> Seeded:
    """Return weather with a demand that the arrays cover on most days."""
    peak_w = sum(array.peak_w for array in site.arrays.values())
    return Seeded(site.latitude, site.longitude, peak_w * _DEMAND_SHARE_OF_PEAK * load_scale, seed, pv_scale)


def middle_soc(site: Site) -> float:
    return (
        max(each.min_soc for each in site.batteries.values()) + min(each.max_soc for each in site.batteries.values())
    ) / 2


def build_plant(
    site: Site, weather: Weather, start_utc_s: float, soc: float, *, max_step_s: float = 1.0, lumped: bool = False
) -> Plant:
    """Return the plant, with each charger set up as `edged check` asks and all but the deferrable loads on.

    Chargers are keyed by their device's name, or by "pv.<array>" if they have none. If `lumped`, one block stands for
    the whole string.
    """
    battery = site.bank
    panels: dict[str, list[Panels]] = {}
    for array in site.arrays.values():
        group = panels.setdefault(array.charger or f"pv.{array.name}", [])
        group.append(Panels(array.peak_w, array.tilt_deg, array.azimuth_deg))
    chargers = {name: _charger(battery, group, sum(each.peak_w for each in group)) for name, group in panels.items()}
    circuits = {}
    for name, load in site.loads.items():
        on = load.priority != "deferrable" or load.switch is None
        relay = Relay(closed=on != load.invert_switch)
        circuits[name] = Circuit(load.power_w, load.priority == "essential", relay, load.invert_switch)
    parts = chargers, circuits, weather, start_utc_s
    options: dict[str, Any] = {"standby_w": site.standby_w, "max_step_s": max_step_s}
    if site.bus:
        plant: Plant = BusPlant(
            _ports(site, site.bus, soc), site.bus.voltage_v, _capacitor(site, soc), *parts, **options
        )
    else:
        blocks = 1 if lumped else battery.series
        plant = Plant(Bank([_block(battery, soc, battery.cells // blocks) for _ in range(blocks)]), *parts, **options)
    plant.empty_soc = battery.min_soc if battery.ideal else 0.0
    if grid := site.grid:
        charger = _charger(battery, [], grid.import_limit_w)
        plant.sources["grid"] = Source(
            grid.import_limit_w, charger, lambda utc_s: grid.price_per_kwh(site.local(utc_s))
        )
    if engine := site.generator:
        charger = _charger(battery, [], engine.rated_w)
        plant.sources["generator"] = Source(
            engine.rated_w, charger, idle_l_per_h=engine.idle_l_per_h, l_per_kwh=engine.l_per_kwh
        )
    return plant


def _ports(site: Site, bus: Bus, soc: float) -> dict[str, Port]:
    ports = {
        name: Port(Bank([_block(each, soc, each.cells)]), (port.idle_loss_a, port.loss_share, port.loss_per_a))
        for name, each in site.batteries.items()
        if (port := each.port)
    }
    if bus.bridge_reference in ports and bus.bridge_ohm:
        for each in ports.values():
            each.bridge = ports[bus.bridge_reference], bus.bridge_ohm
    return ports


def _capacitor(site: Site, soc: float) -> Supercapacitor | None:
    if (table := site.capacitor) is None:
        return None
    return Supercapacitor(table.capacitance_f, table.min_voltage_v, table.max_voltage_v, table.voltage_at(soc))


def _charger(battery: Battery, panels: list[Panels], power_w: float) -> Charger:
    return Charger(
        panels,
        rated_a=1.25 * power_w / battery.nominal_v,
        absorption_v=battery.cells * battery.charge_cell_v,
        float_v=battery.cells * battery.float_cell_v,
        v_per_k=battery.cells * battery.cell_v_per_k,
        absorption_s=1800 if battery.lithium else 6 * 3600,
    )


def _block(battery: Battery, soc: float, cells: int) -> AnyBlock:
    if battery.ideal:
        return IdealBlock(battery.capacity_ah, soc, cells, battery.nominal_v)
    if battery.lithium:
        return LithiumBlock(battery.capacity_ah, soc, cells, battery.chemistry)
    return Block(battery.capacity_ah, soc, cells)


def unbalance(plant: Plant, spread: float) -> None:
    """Set the blocks' SOCs evenly apart about their mean, in a mixed order."""
    blocks = plant.bank.blocks
    for place, block in enumerate([*blocks[1::2], *blocks[::2]]):
        block.soc += spread * (place / (len(blocks) - 1) - 0.5)
    plant.truth.min_soc = plant.bank.soc


def cost_so_far(site: Site, plant: Plant) -> float:
    grid = plant.sources.get("grid")
    engine = plant.sources.get("generator")
    cost = grid.bill if grid else 0.0
    if engine and site.generator:
        cost += engine.fuel_l * site.generator.fuel_price_per_l + engine.starts * site.generator.start_cost
    return cost


def summarise(site: Site, plant: Plant, plans: int, plan_failures: int) -> dict[str, Any]:
    """Return the plant's truth. The load is all that was served plus the essential demand that was not."""
    truth = plant.truth
    grid = plant.sources.get("grid")
    engine = plant.sources.get("generator")
    return {
        "days": round(truth.elapsed_s / 86400, 4),
        "load_kwh": round((truth.served_wh + truth.unserved_wh) / 1000, 3),
        "unserved_kwh": round(truth.unserved_wh / 1000, 3),
        "curtailed_kwh": round(truth.curtailed_wh / 1000, 3),
        "grid_kwh": round(grid.energy_wh / 1000, 3) if grid else 0,
        "generator_kwh": round(engine.energy_wh / 1000, 3) if engine else 0,
        "generator_hours": round(engine.run_s / 3600, 2) if engine else 0,
        "fuel_l": round(engine.fuel_l, 3) if engine else 0,
        "generator_starts": engine.starts if engine else 0,
        "cost": round(cost_so_far(site, plant), 4),
        "end_soc": round(plant.soc, 4),
        "min_soc": round(truth.min_soc, 4),
        "max_voltage_v": round(truth.max_voltage_v, 3),
        "longest_days_without_full": round(truth.longest_without_full_s / 86400, 3),
        "full_charges": truth.full_charges,
        "plans": plans,
        "plan_failures": plan_failures,
        "block_socs": [round(block.soc, 4) for block in plant.bank.blocks],
        "load_hours": {name: round(circuit.on_s / 3600, 2) for name, circuit in plant.circuits.items()},
        "stores": _stores(site, plant) if isinstance(plant, BusPlant) else {},
    }


def _stores(site: Site, plant: BusPlant) -> dict[str, dict[str, float]]:
    stores = {name: (port.usage, port.bank.soc) for name, port in plant.ports.items()}
    if site.capacitor and plant.capacitor:
        stores[site.capacitor.name] = plant.capacitor.usage, plant.capacitor.soc
    summaries = {}
    for name, (usage, soc) in stores.items():
        figures = asdict(usage) | {"end_soc": soc}
        figures["rms_current_a"] = sqrt(figures.pop("square_a2_s") / (plant.now_s or 1.0))
        summaries[name] = {key: round(value, 4) for key, value in figures.items()}
    return summaries
