"""Where the power goes. No meter shows the load, so it follows from the rest."""

from typing import NamedTuple

from edged.control.state import GeneratorPhase, State
from edged.control.types import Snapshot, total
from edged.site.schema import Site


class Flows(NamedTuple):
    """None means unknown. The battery's is positive when charging, and on a bus it is all the stores'."""

    pv_w: float | None
    generator_w: float | None
    grid_w: float | None
    battery_w: float | None
    load_w: float | None


def flows_of(site: Site, snapshot: Snapshot, state: State) -> Flows:
    generator = snapshot.generator
    grid = snapshot.grid
    pv_w = snapshot.pv_power_w
    running = state.backup.generator.phase is not GeneratorPhase.OFF or generator.running
    generator_w = generator.power_w if running else generator.power_w or 0.0
    grid_w = grid.power_w if state.backup.grid.connected else grid.power_w or 0.0
    if state.bus:
        stored_w = total([port.bus_w for port in snapshot.ports.values()])
        battery_w = None if stored_w is None else stored_w + (state.bus.capacitor_charge_w or 0.0)
        return Flows(pv_w, generator_w, grid_w, battery_w, state.bus.load_w)
    reading = snapshot.batteries[site.bank.name]
    given_w = total([pv_w, generator_w, grid_w])
    if reading.voltage_v is None or reading.current_a is None:
        return Flows(pv_w, generator_w, grid_w, None, None)
    battery_w = reading.voltage_v * reading.current_a
    return Flows(pv_w, generator_w, grid_w, battery_w, None if given_w is None else given_w - battery_w)


def converter_loss_w(snapshot: Snapshot) -> float:
    readings = ((port.bus_w, snapshot.batteries[name]) for name, port in snapshot.ports.items())
    return sum(
        bus_w - each.voltage_v * each.current_a
        for bus_w, each in readings
        if bus_w is not None and each.voltage_v is not None and each.current_a is not None
    )


def unmetered_load_w(site: Site, snapshot: Snapshot, load_w: float | None) -> float | None:
    """Return the demand of loads that have no `power_w`, or None while it cannot be seen."""
    if load_w is None:
        return None
    for name, load in site.loads.items():
        on = snapshot.loads_on[name]
        if load.power_w is not None:
            load_w -= load.power_w * bool(on)  # a switch that cannot be read errs towards a higher forecast
        elif not on:
            return None
    return load_w
