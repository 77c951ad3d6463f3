"""What goes into `step`: every reading, frozen for one tick."""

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

    def source(self, name: str) -> SourceReading:
        return self.generator if name == "generator" else self.grid

    @property
    def sun_to_spare(self) -> bool:
        for reading in self.pv.values():  # noqa: SIM110 - several times as fast, and each tick asks often
            if reading.throttled:
                return True
        return False

    @property
    def pv_current_a(self) -> float | None:
        return total([reading.current_a for reading in self.pv.values()])

    @property
    def pv_power_w(self) -> float | None:
        return total([reading.power_w for reading in self.pv.values()])


def total(parts: list[float | None]) -> float | None:
    """Return the sum, which is unknown if any part is."""
    whole = 0.0
    for part in parts:
        if part is None:
            return None
        whole += part
    return whole
