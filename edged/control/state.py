"""What the rules remember from tick to tick.

Times are kept as durations, counted up or down, so that neither a clock step nor a reboot disturbs them.
"""

from enum import StrEnum

from msgspec import Struct

from edged.battery.acceptance import Acceptance
from edged.battery.blocks import Blocks
from edged.battery.bms_limit import BmsAllowance
from edged.battery.coulomb_count import CoulombCount
from edged.battery.soc import Soc, SocFilter
from edged.battery.stages import ChargeProgress
from edged.battery.thermal import ThermalLimit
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


class Cutoff(Struct, frozen=True, kw_only=True):
    trip: Trip
    elapsed_s: float = 0.0
    recharged_share: float = 0.0  # share of capacity
    near_full_s: float = 0.0
    lowest_block: str | None = None  # the lowest block's name, if the bank as a whole was over its low voltage


class Protection(Struct, frozen=True, kw_only=True):
    cutoff: Cutoff | None = None
    shedding: bool = False  # too low for optional and deferrable loads
    trip_seen_s: float = 0.0
    unreadable_s: float = 0.0
    voltage_soc: float | None = None  # smoothed
    last_discharge_a: float = 0.0  # the last discharge seen
    unseen_discharge: float = 0.0  # share of capacity that may have gone since the SOC was last known
    bms_overload_s: float = 0.0  # of drawing more than the BMS allows
    overload_shed_left_s: float = 0.0  # for which other than essential loads stay off after that
    recent_sags: float = 0.0  # recent cutoffs that ended with no recharge; it fades with time


class OverVoltage(Struct, frozen=True, kw_only=True):
    above_s: float = 0.0
    ban_left_s: float = 0.0
    one_block_only: bool = False  # one block ran ahead, and the charger kept to its voltage


class LimitCheck(Struct, frozen=True, kw_only=True):
    """Whether the chargers keep to the limit, as the shunt shows."""

    exceeded_s: float = 0.0
    kept_s: float = 0.0  # for which the limit has plainly been what holds the current
    ignored_left_s: float = 0.0  # for which it still counts as ignored, unless it is seen to be kept
    last_excess_a: float | None = None  # when it was last passed
    last_exceeded_limit_a: float = 0.0
    disabled_on_device: bool = False  # a device says that it does not act on the limit
    chargers_halted: bool = False  # edged has switched chargers off, and owes them a switching on

    @property
    def ignored(self) -> bool:
        return self.ignored_left_s > 0 or self.disabled_on_device


class Balancing(Struct, frozen=True):
    directions: tuple[int, ...] = ()  # whether each block gives, rests or takes
    run_left_s: float = 0.0  # for which the balancer stays on


class Equalisation(Struct, frozen=True, kw_only=True):
    since_last_s: float = 0.0  # of running time, since the last one began
    left_s: float = 0.0
    at_voltage_s: float = 0.0  # spent over the usual maximum voltage
    settling_left_s: float = 0.0  # after its end
    rest_left_s: float = 0.0  # before another may begin

    @property
    def voltage_raised(self) -> bool:
        """Whether a charger may be holding the equalisation voltage."""
        return self.left_s > 0 or self.settling_left_s > 0


class BatteryState(Struct, frozen=True, kw_only=True):
    coulomb_count: CoulombCount = CoulombCount()
    charge: ChargeProgress = ChargeProgress()
    protection: Protection = Protection()
    over_voltage: OverVoltage = OverVoltage()
    since_full_s: float = 0.0  # or since the first start
    soc_filter: SocFilter = SocFilter()
    soc: Soc = Soc()
    mean_current_a: float | None = None  # over the last minutes
    blocks: Blocks = Blocks()
    balancing: Balancing = Balancing()
    thermal: ThermalLimit = ThermalLimit()
    bms_allowance: BmsAllowance = BmsAllowance()
    equalisation: Equalisation = Equalisation()
    wear: Wear = Wear()
    acceptance: Acceptance = Acceptance()
    limit_check: LimitCheck = LimitCheck()

    @property
    def phase(self) -> str:
        """As it is shown: an equalisation runs within float."""
        return "equalising" if self.equalisation.left_s else self.charge.phase

    def without_estimates(self) -> "BatteryState":
        """Keep only the bank's history, and what protects it."""
        return BatteryState(
            protection=self.protection,
            since_full_s=self.since_full_s,
            equalisation=self.equalisation,
            wear=self.wear,
            limit_check=self.limit_check,
        )

    @property
    def section_socs(self) -> list[float | None]:
        mean = self.soc.value if self.soc.known else None
        return [
            None if mean is None or each.failed else min(max(mean + each.offset, 0.0), 1.0)
            for each in self.blocks.sections
        ]


class LoadState(Struct, frozen=True, kw_only=True):
    on: bool | None = None
    since_switch_s: float = LONG_AGO_S
    window_day: int = 0  # the ordinal date on which its present window opened
    run_today_s: float = 0.0
    on_before_restart: bool | None = None  # how it was before a restart, until its switch has been read


class GeneratorPhase(StrEnum):
    OFF = "off"
    WARMING = "warming_up"
    RUNNING = "running"
    COOLING = "cooling_down"


class GeneratorState(Struct, frozen=True, kw_only=True):
    phase: GeneratorPhase = GeneratorPhase.OFF
    in_phase_s: float = LONG_AGO_S  # since that began
    run_s: float = 0.0
    lockout_left_s: float = 0.0  # for which nothing may start it
    no_output_s: float = 0.0  # of giving nothing when it should
    failed_starts: int = 0  # since it last gave power
    low_voltage_s: float = 0.0
    overloaded: bool = False
    overload_changing_s: float = 0.0  # for which the load has said otherwise
    only_operator_wants: bool = False  # only an operator has wanted this run
    may_be_running: bool = False  # from before a restart, until its switch has been read
    forced_rest_left_s: float = 0.0  # left of its rest after a run that a stop or a fault of edged's broke off

    @property
    def on(self) -> bool:
        return self.phase in (GeneratorPhase.WARMING, GeneratorPhase.RUNNING)


class GridState(Struct, frozen=True, kw_only=True):
    connected: bool = False
    charging: bool = False
    since_switch_s: float = LONG_AGO_S
    shortfall_s: float = 0.0  # for which the battery has discharged beside it
    outage: bool = False


class BackupFullCharge(Struct, frozen=True, kw_only=True):
    """An overdue full charge from a generator or the grid."""

    begun: bool = False
    left_to_sun: bool = False
    handover_due_s: float = 0.0  # for which the sun has said otherwise

    @property
    def wants_power(self) -> bool:
        return self.begun and not self.left_to_sun


class Carrying(Struct, frozen=True, kw_only=True):
    loads_carried: bool = False  # a source feeds the loads, and the battery does not
    discharging_s: float = 0.0
    retry_left_s: float = 0.0


class BackupState(Struct, frozen=True, kw_only=True):
    generator: GeneratorState = GeneratorState()
    grid: GridState = GridState()
    full_charge: BackupFullCharge = BackupFullCharge()
    carrying: Carrying = Carrying()


class BusState(Struct, frozen=True, kw_only=True):
    pool: BatteryState = BatteryState()  # the stores together
    live_stores: tuple[str, ...] = ()  # the stores that can be counted on
    live_energy_share: float = 1.0  # of the whole energy that those can hold; the pool's SOC is theirs
    store_lost_s: float = 0.0  # for which one has been missing
    ports_on: tuple[str, ...] = ()  # the stores that were given a current
    converter_off_s: dict[str, float] = {}  # for which a converter has not run
    sag_s: float = 0.0
    load_w: float | None = None
    mean_demand_w: float | None = None
    capacitor_soc: float | None = None
    capacitor_charge_w: float | None = None  # into the capacitor
    battery_spare_w: float = 0.0  # that the battery behind it could still add


class Tracker(Struct, frozen=True, kw_only=True):
    target_v: float
    last_array_v: float  # the array's, with the next, when it was last compared
    last_array_a: float
    direction: int
    limiting: bool = False  # it holds the array under its maximum


class Hold(Struct, frozen=True):
    on: bool
    left_s: float


class Overrides(Struct, frozen=True, kw_only=True):
    """What operators have asked for. All of it lapses."""

    load_holds: dict[str, Hold] = {}
    full_charge_left_s: float = 0.0
    observe_left_s: float = 0.0
    equalise_wait_left_s: float = 0.0  # for which the request waits for a full bank and sun
    generator_hold: Hold | None = None


class IgnoredCommands(Struct, frozen=True, kw_only=True):
    """For how long power has gone on flowing through something that was switched off."""

    generator_s: float = 0.0
    grid_s: float = 0.0
    cutoff_s: float = 0.0


class State(Struct, frozen=True, kw_only=True):
    monotonic_s: float | None = None  # of the last tick in this process
    running_s: float = 0.0
    batteries: dict[str, BatteryState] = {}
    loads: dict[str, LoadState] = {}
    overrides: Overrides = Overrides()
    restored: bool = False  # this run began from a saved state
    backup: BackupState = BackupState()
    bus: BusState | None = None
    trackers: dict[str, Tracker] = {}  # by converter
    ignored_commands: IgnoredCommands = IgnoredCommands()

    @property
    def bank(self) -> BatteryState:
        """The state of the site's `bank`."""
        return self.bus.pool if self.bus else next(iter(self.batteries.values()), None) or BatteryState()

    @property
    def bank_share(self) -> float:
        """The share of the site's `bank` that is there to be used."""
        return self.bus.live_energy_share if self.bus else 1.0

    @property
    def charge_barred(self) -> bool:
        """Whether heat or cold keeps a battery from charging. No plan foresees when that ends."""
        return any(bank.thermal.forbids_charge for bank in self.batteries.values())
