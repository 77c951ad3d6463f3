"""The DC bus that joins the bank, the chargers and the loads."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from sim_devices.plant.balancers import Balancer
from sim_devices.plant.bank import Bank, Step
from sim_devices.plant.charger import Charger
from sim_devices.plant.roots import crossing
from sim_devices.plant.source import Relay, Source
from sim_devices.plant.weather import Weather

_FULL_SOC = 0.99
_SAME_CHARGE_S = 6 * 3600
_CHARGING_C_RATE = 1 / 200


@dataclass(slots=True)
class Circuit:
    """A load behind its relay. Those with no `power_w` share the weather's demand equally."""

    power_w: float | None = None
    essential: bool = True
    relay: Relay = field(default_factory=lambda: Relay(closed=True))
    inverted: bool = False
    draw_w: float = 0.0
    on_s: float = 0.0
    dc: bool = False  # fed from the bus, and not through the inverter
    welded: bool = False  # its contactor is stuck closed, whatever the relay reads

    @property
    def on(self) -> bool:
        return self.relay.closed != self.inverted or self.welded


@dataclass(slots=True)
class Truth:
    """What really happened, whatever the sensors said."""

    elapsed_s: float = 0.0
    served_wh: float = 0.0
    unserved_wh: float = 0.0  # of essential loads
    curtailed_wh: float = 0.0
    min_soc: float = 1.0
    max_voltage_v: float = 0.0  # of the cells, even when the bus is parted from them
    since_full_s: float = 0.0
    longest_without_full_s: float = 0.0
    full_charges: int = 0
    max_block_v: float = 0.0
    coldest_charge_c: float = inf  # of any block, so a balancer's current counts


class Plant:
    def __init__(
        self,
        bank: Bank,
        chargers: dict[str, Charger],
        circuits: dict[str, Circuit],
        weather: Weather,
        start_utc_s: float,
        *,
        standby_w: float = 0.0,
        max_step_s: float = 1.0,
    ) -> None:
        self.bank = bank
        self.chargers = chargers
        self.circuits = circuits
        self.weather = weather
        self.standby_w = standby_w
        self.max_step_s = max_step_s
        self.start_utc_s = start_utc_s
        self.truth = Truth(min_soc=bank.soc)
        self.watchers: list[Callable[[float], None]] = []  # called with the length of each step, after it
        self.temperature_c = weather.battery_c(start_utc_s)
        self.block_voltages_v = [block.voltage_v(0.0, self.temperature_c, 1.0) for block in bank.blocks]
        self.voltage_v = sum(self.block_voltages_v)
        self.current_a = self.load_w = 0.0
        self.sources: dict[str, Source] = {}  # in the order in which they give
        self.battery_limit_a = inf  # that the solar chargers keep to together
        self.empty_soc = 0.0
        self.balancer: Balancer | None = None
        self.balance_currents_a = [0.0] * len(bank.blocks)  # positive into the block; no shunt sees them
        self.extra_dc_w = 0.0  # an unswitched DC load that the site file does not know of
        self.inverter = Relay(closed=True)
        self.inverter_idle_w = 0.0  # drawn while the inverter is on
        self.charge_switch_open = False  # a BMS's: the bank takes no charge, but still gives it

    @property
    def cells_v(self) -> float:
        """The bank's own voltage. Meters see `voltage_v`, which is higher behind an open charge switch."""
        return sum(self.block_voltages_v)

    @property
    def dc_load_w(self) -> float:
        """The part of `load_w` that bypasses the inverter, as the controller's own supply must."""
        circuits_w = sum(circuit.draw_w for circuit in self.circuits.values() if circuit.dc)
        return min(self.standby_w + self.extra_dc_w + circuits_w, self.load_w)

    @property
    def inverter_draw_w(self) -> float:
        return self.load_w - self.dc_load_w

    @property
    def ac_load_w(self) -> float:
        return max(self.inverter_draw_w - (self.inverter_idle_w if self.inverter.closed else 0.0), 0.0)

    @property
    def soc(self) -> float:
        return self.bank.soc

    @property
    def now_s(self) -> float:
        return self.truth.elapsed_s

    @property
    def utc_s(self) -> float:
        return self.start_utc_s + self.truth.elapsed_s

    def advance_to(self, elapsed_s: float) -> None:
        while (left_s := elapsed_s - self.truth.elapsed_s) > 1e-4:
            self._step(left_s if left_s < self.max_step_s else self.max_step_s)

    def _step(self, dt_s: float) -> None:
        utc_s = self.utc_s
        before_v = self.voltage_v
        self.temperature_c = temperature_c = self.weather.battery_c(utc_s)
        unserved_w = self._draw(utc_s)
        current_a = self._charge(utc_s, -self.load_w / before_v, dt_s)
        for source in self.sources.values():
            current_a = self._supply(source, utc_s, current_a, dt_s)
        lacking_a = -current_a - self._current_to(self.empty_soc, dt_s, -1) if current_a < 0 else 0.0
        if lacking_a > 0:
            unserved_w += lacking_a * before_v
            self.load_w -= lacking_a * before_v
            current_a += lacking_a
        self._advance_blocks(current_a, dt_s)
        self.voltage_v = sum(self.block_voltages_v)
        self.current_a = current_a
        if self.charge_switch_open and current_a >= 0:
            self.voltage_v = max([self.voltage_v, *self._targets_with_current_to_spare_v(before_v)])
        curtailed_w = 0.0
        for charger in self.chargers.values():
            charger.follow(self.voltage_v, temperature_c, dt_s)
            curtailed_w += charger.settle(charger.output_a * before_v)
        self._record(unserved_w, curtailed_w, dt_s)
        for watcher in self.watchers:
            watcher(dt_s)

    def _targets_with_current_to_spare_v(self, bus_v: float) -> list[float]:
        """With no bank to take its spare current, a charger lifts the bus to its set point."""
        chargers = list(self.chargers.values()) if self.battery_limit_a > 0 else []
        chargers += [each.charger for each in self.sources.values() if each.charge.closed and each.battery_limit_a > 0]
        return [each.target_v(self.temperature_c) for each in chargers if each.most_a(bus_v) > each.output_a + 1e-6]

    def _draw(self, utc_s: float) -> float:
        """Set what each circuit draws, and return the essential demand that is switched off."""
        sharing = 0
        for circuit in self.circuits.values():
            if circuit.power_w is None:
                sharing += 1
        shared_w = self.weather.load_w(utc_s) / sharing if sharing else 0.0
        self.load_w = self.standby_w + self.extra_dc_w
        if self.inverter_idle_w and self.inverter.closed:
            self.load_w += self.inverter_idle_w
        unserved_w = 0.0
        for circuit in self.circuits.values():
            demand_w = shared_w if circuit.power_w is None else circuit.power_w
            circuit.draw_w = demand_w if circuit.on else 0.0
            self.load_w += circuit.draw_w
            if circuit.essential:
                unserved_w += demand_w - circuit.draw_w
        return unserved_w

    def _charge(self, utc_s: float, current_a: float, dt_s: float) -> float:
        """Add the chargers' output to the battery's current. The one with the highest set point leads."""
        chargers = list(self.chargers.values())
        if len(chargers) > 1:
            chargers.sort(key=lambda each: -each.target_v(self.temperature_c))
        for charger in chargers:
            charger.look_at(self.weather, utc_s, self.voltage_v)
            current_a = self._feed(charger, current_a, self.battery_limit_a, dt_s)
        return current_a

    def _supply(self, source: Source, utc_s: float, current_a: float, dt_s: float) -> float:
        if not (source.running or source.run.closed or source.welded):
            return current_a  # it came to rest in an earlier step
        source.offer()
        current_a = self._feed(source.charger, current_a, source.battery_limit_a if source.charge.closed else 0, dt_s)
        source.account(source.charger.output_a * self.voltage_v, utc_s, dt_s)
        source.charger.follow(self.voltage_v, self.temperature_c, dt_s)
        return current_a

    def _feed(self, charger: Charger, current_a: float, battery_limit_a: float, dt_s: float) -> float:
        """Set the charger's output, and return the battery's current with it."""
        most_a = charger.most_a(self.voltage_v)
        if not most_a:
            charger.output_a = 0.0
            return current_a
        if self.bank.chemistry == "ideal":  # it has no voltage to stop a charge
            battery_limit_a = min(battery_limit_a, self._current_to(1.0, dt_s, 1))
        if self.charge_switch_open:
            battery_limit_a = min(battery_limit_a, 0.0)
        high_a = min(current_a + most_a, battery_limit_a)
        reached_a = current_a
        if high_a > current_a:
            reached_a = self._current_within(charger.target_v(self.temperature_c), current_a, high_a, dt_s)
        charger.output_a = reached_a - current_a
        return reached_a

    def _current_to(self, soc: float, dt_s: float, sign: int) -> float:
        """Return the size of the current that takes the bank up or down to `soc` in one step."""
        way_to_go = sign * (soc - self.bank.soc)
        return way_to_go * self.bank.capacity_ah * 3600 / dt_s if way_to_go > 0 else 0.0

    def _current_within(self, limit_v: float, low_a: float, high_a: float, dt_s: float) -> float:
        """Return the most current from `low_a` to `high_a` that keeps to `limit_v`, or `low_a` if none does."""
        bank = self.bank
        balancer = self.balancer
        temperature_c = self.temperature_c

        def excess_v(current_a: float) -> float:
            if not (balancer and balancer.enabled):
                return bank.voltage_v(current_a, temperature_c, dt_s) - limit_v
            step = Step(bank.blocks, current_a, temperature_c, dt_s)
            return sum(step.voltages_v(balancer.currents_a(step))) - limit_v

        return crossing(excess_v, low_a, high_a, 1e-5 * limit_v)

    def _advance_blocks(self, current_a: float, dt_s: float) -> None:
        blocks = self.bank.blocks
        temperature_c = self.temperature_c
        truth = self.truth
        if self.balancer:
            self.balance_currents_a = self.balancer.currents_a(Step(blocks, current_a, temperature_c, dt_s))
        else:
            self.balance_currents_a = [0.0] * len(blocks)
        self.block_voltages_v = []
        for index, block in enumerate(blocks):
            block_a = current_a + self.balance_currents_a[index]
            block_v = block.advance(block_a, temperature_c, dt_s)
            self.block_voltages_v.append(block_v)
            if block_v > truth.max_block_v:
                truth.max_block_v = block_v
            if temperature_c < truth.coldest_charge_c and block_a > _CHARGING_C_RATE * block.capacity_ah:
                truth.coldest_charge_c = temperature_c

    def _record(self, unserved_w: float, curtailed_w: float, dt_s: float) -> None:
        truth = self.truth
        soc = self.soc
        hours = dt_s / 3600
        truth.elapsed_s += dt_s
        truth.served_wh += self.load_w * hours
        truth.unserved_wh += unserved_w * hours
        truth.curtailed_wh += curtailed_w * hours
        if soc < truth.min_soc:
            truth.min_soc = soc
        cells_v = self.cells_v if self.charge_switch_open else self.voltage_v
        if cells_v > truth.max_voltage_v:
            truth.max_voltage_v = cells_v
        if soc >= _FULL_SOC and truth.since_full_s >= _SAME_CHARGE_S:
            truth.full_charges += 1
        truth.since_full_s = 0.0 if soc >= _FULL_SOC else truth.since_full_s + dt_s
        if truth.since_full_s > truth.longest_without_full_s:
            truth.longest_without_full_s = truth.since_full_s
        for circuit in self.circuits.values():
            if circuit.on:
                circuit.on_s += dt_s
