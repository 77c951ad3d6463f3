"""Site files with keys from the whole of their ranges, opened as `edged check` opens them."""

from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from edged.daemon.equipment.wiring import load_wired, require_hardware
from edged.site.backup import Generator, Grid
from edged.site.battery import Battery, CellModel
from edged.site.bus import Bus, Port
from edged.site.faults import Faults, InputError
from edged.site.load import parse_site
from edged.site.network import WEIGHTS, Network, save_network
from edged.site.presets import PRESETS
from edged.site.schema import Forewarning, Load, Site
from tests import sites
from tests.properties.ranges import curve_within, ranges_of, within
from tests.properties.site_tables import site_tables

_RANGES = {each: ranges_of(each) for each in (Site, Battery, CellModel, Port, Bus, Load, Generator, Grid, Forewarning)}
_MOST_EDITED_STORES = 3  # each edit loads the whole site again
_SIZES = {"block_voltage_v", "block_capacity_ah", "series", "parallel"}  # the devices were chosen to suit them


def open_site(shape, seed):
    """Return the site and its wiring, or None if `edged check` refuses the file."""
    rng = Random(seed)
    with TemporaryDirectory() as name:
        folder, tables = Path(name), site_tables(shape, rng)
        for table, keys in _edits(shape, tables, folder, rng):
            _keep_if_sound(tables, table, keys, folder)
        path = sites.write_site(folder, dict.fromkeys(sites.tables()), tables)
        try:
            site, wiring = load_wired(path)
            if site.devices:
                require_hardware(path, site, wiring)
        except InputError:
            return None
    return site, wiring


def kinds_of(site, wiring):
    """Name what is special about a site, to count what a run has covered."""
    bank, batteries, priorities = site.bank, site.batteries.values(), {load.priority for load in site.loads.values()}
    kinds = {
        "devices": site.devices,
        "no devices": not site.devices,
        "no array": not site.arrays,
        "no load": not site.loads,
        "no essential load": site.loads and "essential" not in priorities,
        "no shunt": not has_shunt(site, wiring, bank) and not site.bus,
        "generator, no array": site.generator and not site.arrays,
        "generator alone": site.generator and not site.grid,
        "grid alone": site.grid and not site.generator,
        "generator and grid": site.generator and site.grid,
        "no source": not site.sources,
        "block monitor": wiring.block_monitor,
        "balancer": wiring.balancer,
        "bms": any(each.bms for each in batteries),
        "equalised": bank.equalise,
        "bus": site.bus and not site.capacitor,
        "supercapacitor": site.capacitor,
        "tracker": site.tracked,
        "polar": abs(site.latitude) > 67,
        "zone off the hour": site.local(sites.NOON).minute,
    }
    named = {each for battery in batteries for each in (battery.chemistry, battery.strategy, battery.soc_method)}
    return named | {kind for kind, holds in kinds.items() if holds}


def has_shunt(site, wiring, battery):
    monitor = wiring.profiles.get(battery.monitor)
    return not site.devices or (monitor is not None and "battery_current_a" in monitor.point)


def _keep_if_sound(tables, table, keys, folder):
    """The loader alone says which values fit each other, so that none of its rules is copied here."""
    before, faults = dict(table), Faults()
    table |= keys
    parse_site(tables, folder, faults)
    if faults.found:
        table.clear()
        table |= before


def _edits(shape, tables, folder, rng):
    def some(table, values):
        return [(table, {name: value}) for name, value in values.items() if rng.random() < shape.oddness]

    def numbers(table_type):
        return {name: within(rng, *ends) for name, ends in _RANGES[table_type].items() if name not in _SIZES}

    edits = some(tables["site"], numbers(Site))
    edits += some(tables["warning"], numbers(Forewarning) | {"quiet_hours": _window(rng)})
    for battery in list(tables["battery"].values())[:_MOST_EDITED_STORES]:
        if battery["chemistry"] == "supercap":
            continue
        if battery["chemistry"] == "flooded" and _can_equalise(shape) and rng.random() < 0.8:
            edits.append((battery, {"equalise": True, "equalise_every_days": 7}))
        edits += [(battery, keys) for keys in _methods(battery, folder, rng)]
        edits += some(battery, numbers(Battery) | _battery_keys(battery, rng))
        edits += some(battery.setdefault("model", {}), numbers(CellModel) | _model_curves(rng))
        edits += some(battery["port"], numbers(Port)) if "port" in battery else []
    for load in tables["load"].values():
        edits += some(load, numbers(Load) | {"window": _window(rng), "invert_switch": True})
    if "bus" in tables:
        edits += some(tables["bus"], numbers(Bus))
    if "generator" in tables:
        edits += some(tables["generator"], numbers(Generator) | {"quiet_hours": _window(rng), "quiet_hours_win": True})
    if "grid" in tables:
        edits += some(tables["grid"], numbers(Grid))
        edits.append((tables["grid"], {"tariff": _tariff(shape, rng)}))
    return edits


def _can_equalise(shape):
    """It takes a charger whose voltage limit lapses."""
    return not shape.devices or (shape.charger == "tristar" and shape.arrays > 0)


def _methods(battery, folder, rng):
    strategy = rng.choice(("multistep", "multistep", "multistep", "stop_at_count", "stop_at_voltage"))
    yield {"strategy": strategy}
    method = rng.choice(("kalman", "kalman", "kalman", "count", "network"))
    if method != "network":
        yield {"soc_method": method}
        return
    nominal_v = battery.get("block_voltage_v", 48) * battery.get("series", 1)
    largest = rng.choice((1.0, 1e6))
    network = Network(
        centres=(nominal_v, 0.0, 25.0),
        scales=(nominal_v / 10, within(rng, 1e-6, 1e6), 10.0),
        weights=tuple(within(rng, -largest, largest) for _ in range(WEIGHTS)),
        deviation=within(rng, 0.0, 1.0),
    )
    path = folder / f"network{rng.getrandbits(32)}.json"
    save_network(path, network)
    yield {"soc_method": method, "network_file": path.name}


def _battery_keys(battery, rng):
    """These ranges are narrower than the schema's, which are for every chemistry and size."""
    preset = PRESETS[battery["chemistry"]]
    cell_v = preset.keys["nominal_cell_v"]
    cells = battery.get("block_voltage_v", 48) * battery.get("series", 1) / cell_v
    capacity_ah = battery.get("block_capacity_ah", 100) * battery.get("parallel", 1)
    return {
        "nominal_cell_v": cell_v * within(rng, 0.971, 1.029),
        "min_soc": within(rng, 0.0, 0.8),
        "reconnect_soc": within(rng, 0.02, 0.95),
        "shed_soc": within(rng, 0.02, 0.9),
        "float_cell_v": within(rng, *preset.charge_range_v),
        "charge_cell_v": within(rng, *preset.charge_range_v),
        "low_voltage_v": cells * within(rng, *preset.low_range_v),
        "max_voltage_v": cells * within(rng, preset.keys["float_cell_v"] + 0.03, preset.highest_cell_v),
        "charge_current_a": capacity_ah * within(rng, 0.02, preset.most_charge_c),
        "last_stage_current_a": within(rng, 0.01, capacity_ah / 10),
        "cycle_life": curve_within(rng, (0.01, 1.0), (10.0, 1e6), slope=-1),
        "rest_cell_v": curve_within(rng, (0.0, 1.0), rng.choice(((1.0, 4.4), (0.9 * cell_v, 1.1 * cell_v))), slope=1),
    }


def _model_curves(rng):
    return {
        "rest_v_per_k": curve_within(rng, (0.0, 1.0), (-0.005, 0.005)),
        "sag_v": curve_within(rng, (0.0, 1.0), (0.0, 0.5)),
    }


def _time(rng):
    return rng.choice(("00:00", "00:01", "02:30", "08:00", "18:00", "23:59", "24:00"))


def _window(rng):
    return [_time(rng), _time(rng)]


def _tariff(shape, rng):
    def price():
        odd = rng.random() < shape.oddness
        return within(rng, 0.0, 1e6) * rng.choice((1, -1)) if odd else rng.choice((0.0, 0.1, 0.4, -0.05))

    return [{"from": _time(rng), "price_per_kwh": price()} for _ in range(rng.randint(1, 3))]
