"""What the rules remember from tick to tick.

Times are kept as durations, counted up or down, so that neither a clock step nor a reboot disturbs them.
"""

from dataclasses import dataclass, field
from enum import StrEnum

from edged.battery.acceptance import Uptake
from edged.battery.blocks import Blocks
from edged.battery.bms_limit import Allowance
from edged.battery.coulomb_count import Count
from edged.battery.soc import Filter, Soc
from edged.battery.stages import Charge
from edged.battery.thermal import Climate
from edged.battery.wear import Wear

LONG_AGO_S = 1e9


class Trip(StrEnum):
    SOC = "cutoff_soc"
    LOW_VOLTAGE = "cutoff_low_voltage"
    REST_VOLTAGE = "cutoff_rest_voltage"
    UNSEEN = "cutoff_unseen_discharge"
    BMS = "cutoff_bms"
    OVERLOAD = "cutoff_overload"
    STORE_LOST = "cutoff_store_lost"
    FOUND_OFF = "cutoff_found_at_start"
    FALLBACK = "cutoff_by_fallback"


@dataclass(frozen=True, slots=True)
class Cutoff:
    trip: Trip
    elapsed_s: float = 0.0
    recharged: float = 0.0  # share of capacity
    charged_high_s: float = 0.0
    lowest: str | None = None  # the lowest block's name, if the bank as a whole was over its low voltage


@dataclass(frozen=True, slots=True)
class Guard:
    cutoff: Cutoff | None = None
    shed: bool = False  # too low for optional and deferrable loads
    tripping_s: float = 0.0
    blind_s: float = 0.0
    voltage_soc: float | None = None  # smoothed
    draw_a: float = 0.0  # the last discharge seen
    unseen: float = 0.0  # share of capacity that may have gone since the SOC was last known
    overload_s: float = 0.0  # of drawing more than the BMS allows
    relief_s: float = 0.0  # for which other than essential loads stay off after that
    sags: float = 0.0  # recent cutoffs that ended with no recharge; it fades with time


@dataclass(frozen=True, slots=True)
class Overshoot:
    above_s: float = 0.0
    hold_s: float = 0.0
    of_block: bool = False  # one block ran ahead, and the charger kept to its voltage


@dataclass(frozen=True, slots=True)
class LimitWatch:
    """Whether the chargers keep to the limit, as the shunt shows."""

    over_s: float = 0.0
    kept_s: float = 0.0  # for which the limit has plainly been what holds the current
    ignored_s: float = 0.0  # for which it still counts as ignored, unless it is seen to be kept
    current_a: float | None = None  # when it was last passed
    limit_a: float = 0.0
    disabled: bool = False  # a device says that it does not act on the limit
    chargers_halted: bool = False  # edged has switched chargers off, and owes them a switching on

    @property
    def ignored(self) -> bool:
        return self.ignored_s > 0 or self.disabled


@dataclass(frozen=True, slots=True)
class Balance:
    ways: tuple[int, ...] = ()  # whether each block gives, rests or takes
    left_s: float = 0.0  # for which the balancer stays on


@dataclass(frozen=True, slots=True)
class Equalisation:
    since_s: float = 0.0  # of running time, since the last one began
    left_s: float = 0.0
    served_s: float = 0.0  # spent over the usual maximum voltage
    settling_s: float = 0.0  # after its end
    rest_s: float = 0.0  # before another may begin

    @property
    def raised(self) -> bool:
        """Whether a charger may be holding the equalisation voltage."""
        return self.left_s > 0 or self.settling_s > 0


@dataclass(frozen=True, slots=True)
class BatteryState:
    count: Count = field(default_factory=Count)
    charge: Charge = field(default_factory=Charge)
    guard: Guard = field(default_factory=Guard)
    overshoot: Overshoot = field(default_factory=Overshoot)
    since_full_s: float = 0.0  # or since the first start
    filter: Filter = field(default_factory=Filter)
    soc: Soc = field(default_factory=Soc)
    usual_current_a: float | None = None  # over the last minutes
    blocks: Blocks = field(default_factory=Blocks)
    balance: Balance = field(default_factory=Balance)
    climate: Climate = field(default_factory=Climate)
    allowance: Allowance = field(default_factory=Allowance)
    equalisation: Equalisation = field(default_factory=Equalisation)
    wear: Wear = field(default_factory=Wear)
    uptake: Uptake = field(default_factory=Uptake)
    limit: LimitWatch = field(default_factory=LimitWatch)

    @property
    def phase(self) -> str:
        """As it is shown: an equalisation runs within float."""
        return "equalising" if self.equalisation.left_s else self.charge.phase

    def without_estimates(self) -> "BatteryState":
        """Keep only the bank's history, and what protects it."""
        return BatteryState(
            guard=self.guard,
            since_full_s=self.since_full_s,
            equalisation=self.equalisation,
            wear=self.wear,
            limit=self.limit,
        )

    @property
    def section_socs(self) -> list[float | None]:
        mean = self.soc.value if self.soc.known else None
        return [
            None if mean is None or each.failed else min(max(mean + each.offset, 0.0), 1.0)
            for each in self.blocks.sections
        ]


@dataclass(frozen=True, slots=True)
class LoadState:
    on: bool | None = None
    since_switch_s: float = LONG_AGO_S
    day: int = 0  # the ordinal date on which its present window opened
    run_s: float = 0.0
    left_on: bool | None = None  # how it was before a restart, until its switch has been read


class Engine(StrEnum):
    OFF = "off"
    WARMING = "warming_up"
    RUNNING = "running"
    COOLING = "cooling_down"


@dataclass(frozen=True, slots=True)
class GeneratorState:
    engine: Engine = Engine.OFF
    engine_s: float = LONG_AGO_S  # since that began
    run_s: float = 0.0
    pause_s: float = 0.0  # for which nothing may start it
    idle_s: float = 0.0  # of giving nothing when it should
    failures: int = 0  # since it last gave power
    low_voltage_s: float = 0.0
    overloaded: bool = False
    overload_s: float = 0.0  # for which the load has said otherwise
    by_hold: bool = False  # only an operator has wanted this run
    may_be_running: bool = False  # from before a restart, until its switch has been read
    forced_rest_s: float = 0.0  # left of its rest after a run that a stop or a fault of edged's broke off

    @property
    def on(self) -> bool:
        return self.engine in (Engine.WARMING, Engine.RUNNING)


@dataclass(frozen=True, slots=True)
class GridState:
    connected: bool = False
    charging: bool = False
    since_switch_s: float = LONG_AGO_S
    short_s: float = 0.0  # for which the battery has discharged beside it
    out: bool = False


@dataclass(frozen=True, slots=True)
class Finish:
    """An overdue full charge from a generator or the grid."""

    begun: bool = False
    by_sun: bool = False
    turning_s: float = 0.0  # for which the sun has said otherwise

    @property
    def wants_power(self) -> bool:
        return self.begun and not self.by_sun


@dataclass(frozen=True, slots=True)
class Carry:
    carried: bool = False  # a source feeds the loads, and the battery does not
    slip_s: float = 0.0
    wait_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Sources:
    generator: GeneratorState = GeneratorState()
    grid: GridState = GridState()
    finish: Finish = Finish()
    carry: Carry = Carry()


@dataclass(frozen=True, slots=True)
class BusState:
    pool: BatteryState = field(default_factory=BatteryState)  # the stores together
    live: tuple[str, ...] = ()  # the stores that can be counted on
    share: float = 1.0  # of the whole energy that those can hold; the pool's SOC is theirs
    lost_s: float = 0.0  # for which one has been missing
    on: tuple[str, ...] = ()  # the stores that were given a current
    off_s: dict[str, float] = field(default_factory=dict)  # for which a converter has not run
    sag_s: float = 0.0
    load_w: float | None = None
    mean_demand_w: float | None = None
    capacitor_soc: float | None = None
    rising_w: float | None = None  # into the capacitor
    spare_w: float = 0.0  # that the battery behind it could still add


@dataclass(frozen=True, slots=True)
class Tracker:
    target_v: float
    volts: float  # the array's, with the next, when it was last compared
    amps: float
    way: int
    limiting: bool = False  # it holds the array under its maximum


@dataclass(frozen=True, slots=True)
class Hold:
    on: bool
    left_s: float


@dataclass(frozen=True, slots=True)
class Overrides:
    """What operators have asked for. All of it lapses."""

    holds: dict[str, Hold] = field(default_factory=dict)
    full_charge_s: float = 0.0
    observe_s: float = 0.0
    equalise_s: float = 0.0  # for which the request waits for a full bank and sun
    generator: Hold | None = None


@dataclass(frozen=True, slots=True)
class Unheeded:
    """For how long power has gone on flowing through something that was switched off."""

    generator_s: float = 0.0
    grid_s: float = 0.0
    cutoff_s: float = 0.0


@dataclass(frozen=True, slots=True)
class State:
    monotonic_s: float | None = None  # of the last tick in this process
    running_s: float = 0.0
    batteries: dict[str, BatteryState] = field(default_factory=dict)
    loads: dict[str, LoadState] = field(default_factory=dict)
    overrides: Overrides = field(default_factory=Overrides)
    recalled: bool = False  # this run began from a saved state
    sources: Sources = Sources()
    bus: BusState | None = None
    trackers: dict[str, Tracker] = field(default_factory=dict)  # by converter
    unheeded: Unheeded = Unheeded()

    @property
    def bank(self) -> BatteryState:
        """The state of the site's `bank`."""
        return self.bus.pool if self.bus else next(iter(self.batteries.values()), None) or BatteryState()

    @property
    def bank_share(self) -> float:
        """The share of the site's `bank` that is there to be used."""
        return self.bus.share if self.bus else 1.0

    @property
    def charge_barred(self) -> bool:
        """Whether heat or cold keeps a battery from charging. No plan foresees when that ends."""
        return any(bank.climate.forbids_charge for bank in self.batteries.values())
