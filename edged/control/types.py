"""What goes into `step` and what comes out."""

from math import inf
from typing import Literal, NamedTuple

from msgspec import Struct

from edged.battery.reading import BatteryReading


class PvReading(Struct, frozen=True, kw_only=True):
    """One charger's output. None means unknown."""

    power_w: float | None = None
    current_a: float | None = None
    throttled: bool | None = None  # the charger could give more than it does
    # Of a converter that edged drives
    array_v: float | None = None
    array_a: float | None = None
    output_v: float | None = None
    converter_limits: bool = False  # it is at a limit of its own


class PortReading(Struct, frozen=True):
    """The converter between a store and the bus."""

    bus_w: float | None = None  # taken from the bus; unknown if it is silent or has a fault
    running: bool = False


class SourceReading(Struct, frozen=True, kw_only=True):
    """A generator's or the grid's. None means unknown."""

    running: bool | None = None
    power_w: float | None = None
    stopping: bool = False  # it runs, but its own controller is cooling it down


class Chargers(Struct, frozen=True, kw_only=True):
    """What the chargers make of the current limit."""

    all_limited: bool = False  # each one that may be charging takes a limit from edged
    limit_disabled: bool | None = None  # one says that it does not act on it; None if that cannot be read just now
    any_off: bool = False  # by the switch that stops it
    all_on: bool = True  # one that cannot be read is neither


class Snapshot(Struct, frozen=True, kw_only=True):
    """Every reading, frozen for one tick. Each mapping is keyed by the names in the site file."""

    monotonic_s: float
    utc_s: float
    batteries: dict[str, BatteryReading]
    pv: dict[str, PvReading]
    loads_on: dict[str, bool | None]
    clock_trusted: bool = True
    generator: SourceReading = SourceReading()
    grid: SourceReading = SourceReading()
    ports: dict[str, PortReading] = {}  # by battery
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


class Reason(Struct, frozen=True):
    code: str  # stable, for programs
    text: str  # a sentence with the numbers in it, for people


class Alarm(NamedTuple):
    subject: str  # such as "battery.bank", "device.gx" or "site"
    reason: Reason


class ChargeCommand(Struct, frozen=True, kw_only=True):
    current_a: float  # the most that may flow into the battery, from all chargers together
    voltage_v: float  # the most that a charger may hold now
    float_v: float  # for a charger that runs its own stages from stored set points
    max_v: float
    protective: bool = False
    chargers_on: bool | None = None  # the last resort when a limit is ignored; None leaves their switches alone


class SwitchCommand(Struct, frozen=True):
    on: bool
    protective: bool = False


class BalanceCommand(Struct, frozen=True):
    on: bool
    currents_a: tuple[float, ...] = ()  # into each block, for a balancer that can be told; none means all zero


class SourceCommand(Struct, frozen=True, kw_only=True):
    run: bool
    connect: bool  # it carries the loads
    charge: bool  # and charges the bank, within the same limit as the sun


class ConverterCommand(Struct, frozen=True, kw_only=True):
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


STOPPED = ConverterCommand(drive=None)


class Commands(Struct, frozen=True, kw_only=True):
    """A name that is missing has no command yet: its equipment is left as it is."""

    charge: dict[str, ChargeCommand] = {}
    loads: dict[str, SwitchCommand] = {}
    balance: dict[str, BalanceCommand] = {}
    sources: dict[str, SourceCommand] = {}  # "generator" and "grid"
    ports: dict[str, ConverterCommand] = {}  # by battery
    converters: dict[str, ConverterCommand] = {}  # of tracked arrays, by device
