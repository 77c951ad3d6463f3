"""A generator or a grid, which feeds the loads and the bank through an inverter-charger with no losses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from sim_devices.plant.charger import Charger


@dataclass(slots=True)
class Relay:
    closed: bool = False


@dataclass(slots=True)
class Source:
    """It gives only what the sun leaves to be given."""

    rated_w: float
    charger: Charger
    price_per_kwh: Callable[[float], float] = lambda utc_s: 0.0
    idle_l_per_h: float = 0.0
    l_per_kwh: float = 0.0
    # What a controller has told it.
    run: Relay = field(default_factory=Relay)
    transfer: Relay = field(default_factory=lambda: Relay(closed=True))
    charge: Relay = field(default_factory=lambda: Relay(closed=True))  # while open, it only carries the loads
    battery_limit_a: float = inf
    # What it does.
    available: bool = True  # false in an outage, or for an engine that will not run
    welded: bool = False  # its run contact is stuck closed, whatever the relay reads
    running: bool = False
    output_w: float = 0.0
    starts: int = 0
    run_s: float = 0.0
    energy_wh: float = 0.0
    fuel_l: float = 0.0
    bill: float = 0.0

    def offer(self) -> None:
        """Follow the relays into the next step."""
        running = (self.run.closed or self.welded) and self.available
        if running and not self.running:
            self.starts += 1
        self.running = running
        self.charger.available_w = self.rated_w if running and self.transfer.closed else 0.0

    def account(self, output_w: float, utc_s: float, dt_s: float) -> None:
        self.output_w = output_w
        if self.running:
            kwh = output_w * dt_s / 3.6e6
            self.run_s += dt_s
            self.energy_wh += kwh * 1000
            self.fuel_l += self.idle_l_per_h * dt_s / 3600 + self.l_per_kwh * kwh
            self.bill += self.price_per_kwh(utc_s + dt_s / 2) * kwh
