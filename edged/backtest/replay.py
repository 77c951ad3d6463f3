"""The daemon's own `step` and planner on the plant, with true sensors and no sockets."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from edged.backtest.foresight import foresight, taught
from edged.backtest.step_length import LONG_S, bus_tick_s, next_step_s
from edged.battery.reading import BatteryReading
from edged.control.commands import Commands
from edged.control.snapshot import PortReading, PvReading, Snapshot, SourceReading
from edged.control.state import State
from edged.control.step import step
from edged.datafiles.series import Series
from edged.planner.errors import PlanError
from edged.planner.planner import Planner
from edged.planner.problem import HORIZON_S, Problem
from edged.planner.review import review
from edged.planner.solve import solve
from edged.planner.worker.child import SOLVER_TIME_LIMIT_S
from edged.records import replace
from edged.simulation.plant import build_plant, summarise
from edged.site.schema import Site
from sim_devices.plant.bus import BusPlant
from sim_devices.plant.converters import Mode, Orders
from sim_devices.plant.plant import Plant
from sim_devices.plant.weather import Recorded

_DAY_S = 86400.0


class Replay:
    """`site` has no devices. `forecast` is "history" or "perfect", or None for the rules alone.

    On a bus, the rules alone split equally. Trackers and duties have settled within each step.
    """

    def __init__(self, site: Site, series: Series, start_utc_s: float, soc: float, forecast: str | None) -> None:
        if site.bus:
            bus = site.bus if forecast else dataclasses.replace(site.bus, split="equal")
            site = dataclasses.replace(site, bus=bus, tick_s=bus_tick_s(site, series))
        self.site = site
        self._series = series
        self._forecast = forecast
        weather = Recorded(series.starts_utc_s, series.loads_w, series.pvs_w, site.peak_w)
        self.plant = build_plant(site, weather, start_utc_s, soc, max_step_s=LONG_S, lumped=True)
        self.planner = Planner(site, taught(site, series, start_utc_s)) if forecast else Planner(site)
        self.state = State()
        self._foreseen_until_s = 0.0

    def run(self, end_utc_s: float) -> Iterator[float]:
        """Yield the length of each step after the plant has taken it."""
        site = self.site
        plant = self.plant
        planner = self.planner
        while (left_s := end_utc_s - plant.utc_s) > 1e-3:
            snapshot = _snapshot(site, plant)
            outcome = step(site, self.state, snapshot, planner.plan)
            if self._forecast:
                self._foresee()
                planner.learn(snapshot, outcome.state)
                if problem := planner.next_problem(snapshot, outcome):
                    self._plan(problem)
                    outcome = step(site, self.state, snapshot, planner.plan)  # a solver here takes no time
            self.state = outcome.state
            _apply(site, plant, outcome.commands)
            dt_s = min(next_step_s(site, plant, self._series, self.state, planner.plan), left_s)
            plant.advance_to(plant.now_s + dt_s)
            yield dt_s

    def summary(self) -> dict[str, Any]:
        return summarise(self.site, self.plant, self.planner.plans, self.planner.failures)

    def _foresee(self) -> None:
        utc_s = self.plant.utc_s
        if self._forecast == "perfect" and self._foreseen_until_s < utc_s + HORIZON_S + _DAY_S / 2:
            self._foreseen_until_s = utc_s + HORIZON_S + 2 * _DAY_S
            self.planner.outside = (foresight(self._series, utc_s, self._foreseen_until_s),)

    def _plan(self, problem: Problem) -> None:
        try:
            self.planner.adopt(review(problem, solve(problem, SOLVER_TIME_LIMIT_S)))
        except PlanError as error:
            self.planner.fail(str(error))


def _snapshot(site: Site, plant: Plant) -> Snapshot:
    volts = plant.voltage_v
    sources = {name: SourceReading(running=each.running, power_w=each.output_w) for name, each in plant.sources.items()}
    snapshot = Snapshot(
        monotonic_s=plant.now_s,
        utc_s=plant.utc_s,
        batteries={
            site.bank.name: BatteryReading(
                voltage_v=volts,
                current_a=plant.current_a,
                temperature_c=plant.temperature_c,
                monitor_soc=plant.bank.soc,
            )
        },
        pv={
            name: PvReading(power_w=each.output_a * volts, current_a=each.output_a, throttled=each.throttled)
            for name, each in plant.chargers.items()
        },
        loads_on={name: circuit.on for name, circuit in plant.circuits.items()},
        clock_trusted=True,
        generator=sources.get("generator", SourceReading()),
        grid=sources.get("grid", SourceReading()),
    )
    if not isinstance(plant, BusPlant):
        return snapshot
    ports = plant.ports.items()
    temperature_c = plant.temperature_c
    batteries = {
        name: BatteryReading(
            voltage_v=each.voltage_v, current_a=each.current_a, temperature_c=temperature_c, monitor_soc=each.bank.soc
        )
        for name, each in ports
    }
    seen = {name: PortReading(None if each.broken else each.taken_w, each.running) for name, each in ports}
    return replace(snapshot, batteries=batteries, ports=seen, bus_v=volts)


def _apply(site: Site, plant: Plant, commands: Commands) -> None:
    if isinstance(plant, BusPlant):
        for name, port in commands.ports.items():
            limits = port.charge_limit_a, port.discharge_limit_a, port.store_max_v, port.store_min_v
            mode = Mode.VOLTAGE if port.drive == "voltage" else Mode.CURRENT
            plant.ports[name].orders = Orders(port.drive is not None, mode, port.current_a, 0.0, 0.0, 0.0, *limits)
    else:
        charge = commands.charge[site.bank.name]
        plant.battery_limit_a = charge.current_a
        for charger in (*plant.chargers.values(), *(source.charger for source in plant.sources.values())):
            charger.external_v = charge.voltage_v
    for name, command in commands.sources.items():
        source = plant.sources[name]
        source.run.closed = command.run
        source.transfer.closed = command.connect
        source.charge.closed = command.charge
        source.battery_limit_a = plant.battery_limit_a
    for name, switch in commands.loads.items():
        circuit = plant.circuits[name]
        circuit.relay.closed = switch.on != circuit.inverted
