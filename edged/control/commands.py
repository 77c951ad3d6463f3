"""What comes out of `step`: what each piece of equipment is to do."""

from math import inf
from typing import Literal

from msgspec import Struct

from edged.site.schema import Site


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


def lapse_s(site: Site) -> float:
    """Return how long a converter keeps to a command that is not renewed. Two lost commands must not stop it."""
    return max(5.0, 3 * site.tick_s)
