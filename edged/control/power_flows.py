"""Where the power goes. No meter shows the load, so it follows from the rest."""

from typing import NamedTuple

from edged.control.snapshot import Snapshot, SourceReading, total
from edged.control.state import GeneratorPhase, State
from edged.site.schema import Site


class Flows(NamedTuple):
    """None means unknown. The battery's is positive when charging, and on a bus it is all the stores'."""

    pv_w: float | None
    generator_w: float | None
    grid_w: float | None
    battery_w: float | None
    load_w: float | None


def flows_of(site: Site, snapshot: Snapshot, state: State) -> Flows:
    pv_w = snapshot.pv_power_w
    running = state.backup.generator.phase is not GeneratorPhase.OFF or bool(snapshot.generator.running)
    generator_w = _source_w(snapshot.generator, on=running)
    grid_w = _source_w(snapshot.grid, on=state.backup.grid.connected)
    battery_w = None
    load_w = None
    if state.bus:
        load_w = state.bus.load_w
        stored_w = total([port.bus_w for port in snapshot.ports.values()])
        if stored_w is not None:
            battery_w = stored_w + (state.bus.capacitor_charge_w or 0.0)
    else:
        reading = snapshot.batteries[site.bank.name]
        given_w = total([pv_w, generator_w, grid_w])
        if reading.voltage_v is not None and reading.current_a is not None:
            battery_w = reading.voltage_v * reading.current_a
            load_w = None if given_w is None else given_w - battery_w
    return Flows(pv_w=pv_w, generator_w=generator_w, grid_w=grid_w, battery_w=battery_w, load_w=load_w)


def _source_w(reading: SourceReading, *, on: bool) -> float | None:
    """One that is off needs no meter."""
    if reading.power_w is None and not on:
        return 0.0
    return reading.power_w


def converter_loss_w(snapshot: Snapshot) -> float:
    loss_w = 0.0
    for name, port in snapshot.ports.items():
        reading = snapshot.batteries[name]
        if port.bus_w is not None and reading.voltage_v is not None and reading.current_a is not None:
            loss_w += port.bus_w - reading.voltage_v * reading.current_a
    return loss_w


def unmetered_load_w(site: Site, snapshot: Snapshot, load_w: float | None) -> float | None:
    """Return the demand of loads that have no `power_w`, or None while it cannot be seen."""
    if load_w is None:
        return None
    for name, load in site.loads.items():
        on = snapshot.loads_on[name]
        if load.power_w is None and not on:
            return None
        if load.power_w is not None and on:  # a switch that cannot be read errs towards a higher forecast
            load_w -= load.power_w
    return load_w
