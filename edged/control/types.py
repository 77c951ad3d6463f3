"""What goes into `step` and what comes out."""

from dataclasses import dataclass, field
from math import inf
from typing import Literal

from edged.battery.reading import BatteryReading


@dataclass(frozen=True, slots=True)
class PvReading:
    """One charger's output. None means unknown."""

    power_w: float | None = None
    current_a: float | None = None
    throttled: bool | None = None  # the charger could give more than it does
    # Of a converter that edged drives
    array_v: float | None = None
    array_a: float | None = None
    output_v: float | None = None
    converter_limits: bool = False  # it is at a limit of its own


@dataclass(frozen=True, slots=True)
class PortReading:
    """The converter between a store and the bus."""

    bus_w: float | None = None  # taken from the bus; unknown if it is silent or has a fault
    running: bool = False


@dataclass(frozen=True, slots=True)
class SourceReading:
    """A generator's or the grid's. None means unknown."""

    running: bool | None = None
    power_w: float | None = None
    stopping: bool = False  # it runs, but its own controller is cooling it down


@dataclass(frozen=True, slots=True)
class Chargers:
    """What the chargers make of the current limit."""

    all_limited: bool = False  # each one that may be charging takes a limit from edged
    limit_disabled: bool | None = None  # one says that it does not act on it; None if that cannot be read just now
    any_off: bool = False  # by the switch that stops it
    all_on: bool = True  # one that cannot be read is neither


@dataclass(frozen=True, slots=True)
class Snapshot:
    """Every reading, frozen for one tick. Each mapping is keyed by the names in the site file."""

    monotonic_s: float
    utc_s: float
    batteries: dict[str, BatteryReading]
    pv: dict[str, PvReading]
    loads_on: dict[str, bool | None]
    clock_trusted: bool = True
    generator: SourceReading = SourceReading()
    grid: SourceReading = SourceReading()
    ports: dict[str, PortReading] = field(default_factory=dict)  # by battery
    bus_v: float | None = None
    commanding: bool = False  # the commands go to real devices, which may not obey
    chargers: Chargers = Chargers()

    @property
    def sun_to_spare(self) -> bool:
        return any(reading.throttled for reading in self.pv.values())

    @property
    def pv_current_a(self) -> float | None:
        return total([reading.current_a for reading in self.pv.values()])

    @property
    def pv_power_w(self) -> float | None:
        return total([reading.power_w for reading in self.pv.values()])


def total(parts: list[float | None]) -> float | None:
    """Return the sum, which is unknown if any part is."""
    return None if None in parts else sum(part or 0.0 for part in parts)


@dataclass(frozen=True, slots=True)
class Reason:
    code: str  # stable, for programs
    text: str  # a sentence with the numbers in it, for people


@dataclass(frozen=True, slots=True)
class ChargeCommand:
    current_a: float  # the most that may flow into the battery, from all chargers together
    voltage_v: float  # the most that a charger may hold now
    float_v: float  # for a charger that runs its own stages from stored set points
    max_v: float
    protective: bool = False
    chargers_on: bool | None = None  # the last resort when a limit is ignored; None leaves their switches alone


@dataclass(frozen=True, slots=True)
class SwitchCommand:
    on: bool
    protective: bool = False


@dataclass(frozen=True, slots=True)
class BalanceCommand:
    on: bool
    currents_a: tuple[float, ...] = ()  # into each block, for a balancer that can be told; none means all zero


@dataclass(frozen=True, slots=True)
class SourceCommand:
    run: bool
    connect: bool  # it carries the loads
    charge: bool  # and charges the bank, within the same limit as the sun


@dataclass(frozen=True, slots=True)
class ConverterCommand:
    """A set point, and the limits that the converter is to keep by itself."""

    drive: Literal["current", "voltage", "duty", "phase"] | None  # None stops it
    value: float = 0.0  # in amps, volts, a share or radians
    current_a: float = 0.0  # what a store should get from that
    charge_limit_a: float = 0.0
    discharge_limit_a: float = 0.0
    store_max_v: float = 0.0
    store_min_v: float = 0.0
    bus_max_v: float = inf
    bus_limit_a: float = inf


STOPPED = ConverterCommand(None)


@dataclass(frozen=True, slots=True)
class Commands:
    """A name that is missing has no command yet: its equipment is left as it is."""

    charge: dict[str, ChargeCommand] = field(default_factory=dict)
    loads: dict[str, SwitchCommand] = field(default_factory=dict)
    balance: dict[str, BalanceCommand] = field(default_factory=dict)
    sources: dict[str, SourceCommand] = field(default_factory=dict)  # "generator" and "grid"
    ports: dict[str, ConverterCommand] = field(default_factory=dict)  # by battery
    converters: dict[str, ConverterCommand] = field(default_factory=dict)  # of tracked arrays, by device
