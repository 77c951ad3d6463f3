"""The real `step` on the real plant, with true sensors and no sockets."""

from math import inf
from statistics import fmean

from edged.battery.reading import BatteryReading
from edged.control.restart import resume
from edged.control.snapshot import PvReading, Snapshot, SourceReading
from edged.control.state import State
from edged.control.step import step
from edged.planner.planner import Planner
from edged.planner.review import review
from edged.records import replace
from edged.simulation.plant import build_plant
from sim_devices.plant.weather import Steady
from tests.sites import NOON


class Rig:
    """Like a GX, it passes on the current limit with the load added, and no voltage limit unless `live_voltage`."""

    def __init__(self, site, soc, weather=None, *, dt_s=10, start_utc_s=NOON, planned=False, live_voltage=False):
        self.site, self.dt_s, self.planned = site, dt_s, planned
        self.live_voltage = live_voltage
        self.shunt = None  # an imperfect monitor, in place of the truth
        self.weather = weather or Steady()
        self.plant = build_plant(site, self.weather, start_utc_s, soc, max_step_s=dt_s)
        self.charger = self.plant.chargers["mppt"]
        self.generator, self.grid = map(self.plant.sources.get, ("generator", "grid"))
        self.state, self.planner, self.outcome = State(), Planner(site), None
        self.misread = {}  # readings to replace, by field
        self.clock_error_s, self.clock_trusted = 0, True
        self.switchings = dict.fromkeys(site.loads, 0)
        self.watchers = []

    @property
    def bank(self):
        return self.state.batteries["bank"]

    @property
    def command(self):
        return self.outcome.commands.charge["bank"]

    @property
    def alarms(self):
        return {reason.code for _, reason in self.outcome.alarms}

    def on(self, load):
        return self.plant.circuits[load].on

    def why(self, subject):
        return self.outcome.reasons[subject].code

    def run(self, *, hours=0, minutes=0, until=None):
        """Run for the time; or, given `until`, stop when it holds and fail if it never does."""
        end_s = self.plant.now_s + hours * 3600 + minutes * 60
        while self.plant.now_s < end_s:
            self.tick()
            if until and until():
                return self
        assert not until, f"it did not happen: {self.outcome.reasons}"
        return self

    def ask(self, request):
        self.tick([request])
        return self.outcome.answers[0]

    def restart(self, after_s, *, stops_generator=True):
        """Stop edged, and take up its saved state later."""
        if stops_generator and self.generator:
            self.generator.run.closed = False
        self.plant.advance_to(self.plant.now_s + after_s)
        self.state, self.outcome = resume(self.site, self.state, after_s), None
        self.tick()

    def tick(self, requests=()):
        if self.outcome:
            self._apply()
            self.plant.advance_to(self.plant.now_s + self.dt_s)
        snapshot = self._snapshot()
        self.outcome = step(self.site, self.state, snapshot, self.planner.plan, requests)
        self.state = self.outcome.state
        for name, command in self.outcome.commands.loads.items():
            self.switchings[name] += self.on(name) != command.on
            self.plant.circuits[name].relay.closed = command.on
        if self.planned:
            self._plan(snapshot)
        for watcher in self.watchers:
            watcher()

    def _apply(self):
        plant = self.plant
        if command := self.outcome.commands.charge.get("bank"):
            demand_w = self.weather.load_w(plant.utc_s)
            load_w = sum(each.on * (each.power_w or demand_w) for each in plant.circuits.values())
            self.charger.limit_a = command.current_a + load_w / plant.voltage_v
            self.charger.external_v = command.voltage_v if self.live_voltage else None
        if plant.balancer and (balance := self.outcome.commands.balance.get("bank")):
            plant.balancer.enabled, plant.balancer.commands_a = balance.on, dict(enumerate(balance.currents_a))
        for name, order in self.outcome.commands.sources.items():
            source, keys = plant.sources[name], self.site.sources[name]
            source.run.closed = order.run
            source.transfer.closed = order.connect or "transfer_switch" not in keys.switches
            source.charge.closed = order.charge or "charge_switch" not in keys.switches
            source.battery_limit_a = command.current_a if keys.charger else inf

    def _read_source(self, name):
        source, keys = self.plant.sources[name], self.site.sources[name]
        return SourceReading(running=source.run.closed, power_w=source.output_w if keys.meter else None)

    def _snapshot(self):
        plant, charger = self.plant, self.charger
        mean_soc = fmean(block.soc for block in plant.bank.blocks)
        reading = BatteryReading(
            voltage_v=plant.voltage_v,
            current_a=plant.current_a,
            temperature_c=plant.temperature_c,
            monitor_soc=mean_soc,
        )
        if shunt := self.shunt:
            reading = BatteryReading(
                voltage_v=shunt.voltage_v(),
                current_a=shunt.current_a(),
                temperature_c=shunt.temperature_c(),
                monitor_soc=shunt.soc(),
            )
        if self.site.bank.block_monitor:
            sections = {"sections_v": tuple(plant.block_voltages_v), "balance_a": tuple(plant.balance_currents_a)}
            reading = replace(reading, has_sections=True, **sections)
        return Snapshot(
            monotonic_s=plant.now_s,
            utc_s=plant.utc_s + self.clock_error_s,
            batteries={"bank": replace(reading, **self.misread)},
            pv={
                "mppt": PvReading(
                    power_w=charger.output_a * plant.voltage_v, current_a=charger.output_a, throttled=charger.throttled
                )
            },
            loads_on={name: circuit.on for name, circuit in plant.circuits.items()},
            clock_trusted=self.clock_trusted,
            **{name: self._read_source(name) for name in plant.sources},
        )

    def _plan(self, snapshot):
        from edged.planner.solve import solve  # slow to import

        self.planner.learn(snapshot, self.state)
        if problem := self.planner.next_problem(snapshot, self.outcome):
            self.planner.adopt(review(problem, solve(problem, 20)))
