"""A device model as data: what can be read from it, and what can be written. docs/profiles.md describes the keys."""

import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

BUILT_IN = Path(__file__).parent / "profiles"

# The most that one Modbus request can carry.
MAX_READ_REGISTERS = 125
MAX_WRITE_REGISTERS = 123

# The names of the points and controls that edged gives a meaning to.

# A charger's limits
CURRENT_LIMIT = "current_limit_a"
POWER_LIMIT = "power_limit"
VOLTAGE_LIMIT = "voltage_limit_v"
ABSORPTION = "absorption_v"
FLOAT = "float_v"
LIMITS = (CURRENT_LIMIT, POWER_LIMIT, VOLTAGE_LIMIT, ABSORPTION, FLOAT)

# Blocks and balancers. The patterns take a block's number, from 1 at the negative end. Pair N is blocks N and N + 1.
BLOCK_V = "block_{}_v"
BLOCK_A = "block_{}_a"
BLOCK_COMMAND = "block_{}_command_a"
PAIR_DUTY = "pair_{}_duty"
MIDPOINT = "mid_voltage_v"

BMS_POINTS = ("max_charge_current_a", "max_charge_voltage_v", "max_discharge_current_a")

# A generator's state
RUNNING = "running"
STOPPING = "stopping"

# A converter's controls, in the order of writing. Each mode's place here is its number.
ENABLE = "enable"
CONVERTER_MODES = {"current": "set_current_a", "voltage": "set_voltage_v", "duty": "set_duty", "phase": "set_phase_rad"}
PORT_LIMITS = ("store_max_v", "store_min_v", "charge_limit_a", "discharge_limit_a")
ARRAY_LIMITS = ("bus_max_v", "bus_limit_a")
_CONVERTER_NUMBERS = ("lapse_s", "set_mode", *CONVERTER_MODES.values(), *PORT_LIMITS, *ARRAY_LIMITS)

# A converter's readings, at a store or at an array
PORT_POINTS = ("battery_voltage_v", "battery_current_a", "bus_voltage_v", "bus_power_w")
ARRAY_POINTS = ("array_voltage_v", "array_current_a", "bus_voltage_v", "pv_power_w")


def source_power_points(source: str) -> list[str]:
    """Return the points of the generator's or the grid's power: the first phase or the total, then two more phases."""
    return [f"{source}_power_w", f"{source}_l2_power_w", f"{source}_l3_power_w"]


def numbered(pattern: str, count: int) -> list[str]:
    return [pattern.format(number) for number in range(1, count + 1)]


def takes_number(control: str) -> bool:
    """Any other control is a switch."""
    if control in LIMITS or control in _CONVERTER_NUMBERS:
        return True
    return re.fullmatch(r"block_\d+_command_a|pair_\d+_duty", control) is not None


Word = Annotated[int, Meta(ge=0, le=0xFFFF)]
Seconds = Annotated[float, Meta(gt=0, le=86_400)]
Finite = Annotated[float, Meta(ge=-1e12, le=1e12)]
Bit = Annotated[int, Meta(ge=0, le=32)]


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Point(Table, frozen=True, kw_only=True):
    scale: Finite = 1.0
    range: tuple[Finite, Finite] | None = None
    missing: tuple[int, ...] = ()  # raw values that mean "not available"
    suspect: Finite | None = None  # a value that may be real, or may mean "not available"
    true_when: tuple[int, ...] | None = None
    requires: str | None = None  # a point without which this one is not available either
    # Modbus
    address: Word | None = None
    function: Literal[1, 2, 3, 4] = 3
    type: Literal["u16", "s16", "u32", "s32", "f16", "f32", "sign_magnitude"] = "u16"
    bits: tuple[Bit, Bit] | None = None  # the lowest, and how many
    times: tuple[str, ...] = ()  # points that the scale is multiplied by
    exponent: Word | None = None  # the address of a power of ten
    per_12_v: bool = False
    model: tuple[Word, ...] = ()  # SunSpec models; addresses are then offsets into the first one found
    every_s: Seconds | None = None
    fallback: "Point | None" = None  # read in its place on a device that has no such register
    # MQTT
    topic: str | tuple[str, ...] = ()
    path: str | tuple[str, ...] = ""
    max_age_s: Seconds | None = None
    sent_on_change: bool = False  # it holds for as long as its device is heard
    if_null: Finite | None = None  # what a JSON null reads as

    @property
    def topics(self) -> tuple[str, ...]:
        return (self.topic,) if isinstance(self.topic, str) else self.topic

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,) if isinstance(self.path, str) else self.path


class Message(Table, frozen=True, kw_only=True):
    topic: str
    payload: str = ""


class Timer(Table, frozen=True, kw_only=True):
    """Commands that set a switch for a time, after which it goes back: coil addresses, or payloads."""

    on: Word | str | None = None
    off: Word | str | None = None
    unit_s: Seconds = 1.0
    max_s: Seconds = 86_400
    unconfirmed: bool = False


class Control(Table, frozen=True, kw_only=True):
    """It is read back through the point of the same name, whose encoding it shares."""

    store: Literal["ram", "flash"]
    unconfirmed: bool = False
    lapses_s: Seconds | None = None  # a value that is not renewed is dropped after this
    stops_on_lapse: bool = False  # the charger then stops, and does not go back to its own settings
    limits: Literal["battery", "output"] = "output"
    acts_if: str | None = None  # a point that reads 0 while the device keeps this limit and does not obey it
    stops_charge: bool = False  # a switch that is opened only when a ban on charging is ignored
    between: tuple[str, str] | None = None  # points that it must stay above, and not exceed
    cell_v_per_k: Annotated[float, Meta(ge=-0.01, le=0)] = 0.0  # the compensation that the charger adds itself
    on: Word | str = 1
    off: Word | str = 0
    timer: Timer | None = None
    needs: tuple[str, ...] = ()
    # Modbus
    address: Word | None = None
    function: Literal[5, 6, 16] | None = None
    block: tuple[Word, Word] | None = None  # the first and last of registers that must be written together
    followed_by: tuple[Word, ...] = ()
    release: Word | None = None  # the raw value that hands control back
    # MQTT
    topic: str = ""
    payload: str = "{value}"
    step: Annotated[float, Meta(gt=0, le=100)] = 0.01
    first: tuple[Message, ...] = ()

    @property
    def depends_on(self) -> list[str]:
        """The points that must be read for it, besides its own."""
        points = list(self.between or ())
        if self.acts_if:
            points.append(self.acts_if)
        return points


class Block(Table, frozen=True, kw_only=True):
    """Addresses that the device lets one request span."""

    function: Literal[1, 2, 3, 4] = 3
    first: Word
    last: Word
    whole: bool = False  # always ask for all of it


class Identity(Table, frozen=True, kw_only=True):
    """Nothing is written to a device until this point reads 1."""

    point: str
    otherwise: str = "Check its model, and the profile."  # for the owner


class Profile(Table, frozen=True, kw_only=True):
    version: Literal[1]
    title: str
    protocol: Literal["modbus", "sunspec", "mqtt", "victron-mqtt"]
    needs: tuple[str, ...] = ()  # what the owner must set on the equipment
    default_switch: str | None = None
    point: dict[str, Point] = field(default_factory=dict)
    control: dict[str, Control] = field(default_factory=dict)
    # Modbus
    unit: Annotated[int, Meta(ge=0, le=255)] | None = None
    baud: Annotated[int, Meta(ge=300, le=921_600)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    low_word_first: bool = False
    closes_after_reply: bool = False
    blocks: tuple[Block, ...] = ()
    identity: Identity | None = None
    # MQTT
    instance: Word | None = None
    max_age_s: Seconds = 30.0
    poll: Message | None = None
    offline: Message | None = None

    @property
    def transport(self) -> str:
        return "modbus" if self.protocol in ("modbus", "sunspec") else "mqtt"

    @property
    def converter_controls(self) -> list[str]:
        return [name for name in (*_CONVERTER_NUMBERS, ENABLE) if name in self.control]

    @property
    def switches(self) -> list[str]:
        """Those that a site file can give a job."""
        return [name for name, control in self.control.items() if not takes_number(name) and not control.stops_charge]
