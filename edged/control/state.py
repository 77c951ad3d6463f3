"""What the rules remember from tick to tick.

Times are kept as durations, counted up or down, so that neither a clock step nor a reboot disturbs them.
"""

from enum import StrEnum

from msgspec import Struct

from edged.arithmetic import clamp
from edged.battery.acceptance import Acceptance
from edged.battery.blocks import Blocks
from edged.battery.bms_limit import BmsAllowance
from edged.battery.coulomb_count import CoulombCount
from edged.battery.soc import Soc
from edged.battery.soc_filter import SocFilter
from edged.battery.stages import ChargeProgress
from edged.battery.thermal import ThermalLimit
from edged.battery.wear import Wear
from edged.records import replace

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
    recharged_share: float = 0.0
    near_full_s: float = 0.0
    lowest_block: str | None = None  # named only if the bank as a whole was over its low voltage


class Protection(Struct, frozen=True, kw_only=True):
    cutoff: Cutoff | None = None
    shedding: bool = False  # too low for optional and deferrable loads
    trip_seen_s: float = 0.0
    unreadable_s: float = 0.0
    voltage_soc: float | None = None  # smoothed
    last_discharge_a: float = 0.0
    unseen_discharge: float = 0.0  # share of capacity that may have gone since the SOC was last known
    bms_overload_s: float = 0.0
    overload_shed_left_s: float = 0.0
    recent_sags: float = 0.0  # reconnections after a mere sag; it falls by one in 8 h


class OverVoltage(Struct, frozen=True, kw_only=True):
    above_s: float = 0.0
    ban_left_s: float = 0.0
    one_block_only: bool = False


class LimitCheck(Struct, frozen=True, kw_only=True):
    """Whether the chargers keep to the limit, as the shunt shows."""

    exceeded_s: float = 0.0
    kept_s: float = 0.0
    ignored_left_s: float = 0.0
    last_excess_a: float | None = None
    last_exceeded_limit_a: float = 0.0
    disabled_on_device: bool = False
    chargers_halted: bool = False  # edged has switched chargers off, and owes them a switching on

    @property
    def ignored(self) -> bool:
        return self.ignored_left_s > 0 or self.disabled_on_device


class Balancing(Struct, frozen=True):
    directions: tuple[int, ...] = ()  # by block
    run_left_s: float = 0.0


class Equalisation(Struct, frozen=True, kw_only=True):
    since_last_s: float = 0.0  # of running time
    left_s: float = 0.0
    at_voltage_s: float = 0.0
    settling_left_s: float = 0.0
    rest_left_s: float = 0.0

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
        mean = self.soc.value
        if mean is None or not self.soc.known:
            return [None] * len(self.blocks.sections)
        return [None if each.failed else clamp(mean + each.offset, 0.0, 1.0) for each in self.blocks.sections]


class LoadState(Struct, frozen=True, kw_only=True):
    on: bool | None = None
    since_switch_s: float = LONG_AGO_S
    window_day: int = 0  # the ordinal date on which its present window opened
    run_today_s: float = 0.0
    on_before_restart: bool | None = None  # until its switch has been read


class GeneratorPhase(StrEnum):
    OFF = "off"
    WARMING = "warming_up"
    RUNNING = "running"
    COOLING = "cooling_down"


_ON_PHASES = GeneratorPhase.WARMING, GeneratorPhase.RUNNING


class GeneratorState(Struct, frozen=True, kw_only=True):
    phase: GeneratorPhase = GeneratorPhase.OFF
    in_phase_s: float = LONG_AGO_S
    run_s: float = 0.0
    lockout_left_s: float = 0.0  # after a failed start or the longest run
    no_output_s: float = 0.0
    failed_starts: int = 0  # since it last gave power
    low_voltage_s: float = 0.0
    overloaded: bool = False
    overload_changing_s: float = 0.0  # for which the readings have contradicted `overloaded`
    only_operator_wants: bool = False
    may_be_running: bool = False  # from before a restart, until its switch has been read
    forced_rest_left_s: float = 0.0  # after a run that a stop or a fault of edged's broke off

    @property
    def on(self) -> bool:
        return self.phase in _ON_PHASES


class GridState(Struct, frozen=True, kw_only=True):
    connected: bool = False
    charging: bool = False
    since_switch_s: float = LONG_AGO_S
    shortfall_s: float = 0.0
    outage: bool = False


class BackupFullCharge(Struct, frozen=True, kw_only=True):
    """An overdue full charge from a generator or the grid."""

    begun: bool = False
    left_to_sun: bool = False
    handover_wanted_s: float = 0.0

    @property
    def wants_power(self) -> bool:
        return self.begun and not self.left_to_sun


class Carrying(Struct, frozen=True, kw_only=True):
    loads_carried: bool = False
    discharging_s: float = 0.0
    retry_left_s: float = 0.0


class BackupState(Struct, frozen=True, kw_only=True):
    generator: GeneratorState = GeneratorState()
    grid: GridState = GridState()
    full_charge: BackupFullCharge = BackupFullCharge()
    carrying: Carrying = Carrying()


class BusState(Struct, frozen=True, kw_only=True):
    pool: BatteryState = BatteryState()  # the stores together
    live_stores: tuple[str, ...] = ()
    live_energy_share: float = 1.0  # the pool's SOC is of this share
    store_lost_s: float = 0.0
    ports_on: tuple[str, ...] = ()
    converter_off_s: dict[str, float] = {}
    bus_low_s: float = 0.0
    load_w: float | None = None
    mean_demand_w: float | None = None
    capacitor_soc: float | None = None
    capacitor_charge_w: float | None = None
    battery_spare_w: float = 0.0


class Tracker(Struct, frozen=True, kw_only=True):
    target_v: float
    last_array_v: float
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
    equalise_wait_left_s: float = 0.0
    generator_hold: Hold | None = None


class IgnoredCommands(Struct, frozen=True, kw_only=True):
    """For how long power has gone on flowing through something that was switched off."""

    generator_s: float = 0.0
    grid_s: float = 0.0
    cutoff_s: float = 0.0


class State(Struct, frozen=True, kw_only=True):
    monotonic_s: float | None = None  # of the last tick in this process
    since_start_s: float = 0.0
    batteries: dict[str, BatteryState] = {}
    loads: dict[str, LoadState] = {}
    overrides: Overrides = Overrides()
    knows_earlier_switches: bool = False
    backup: BackupState = BackupState()
    bus: BusState | None = None
    trackers: dict[str, Tracker] = {}  # by converter
    ignored_commands: IgnoredCommands = IgnoredCommands()

    @property
    def bank(self) -> BatteryState:
        """The state of the site's `bank`."""
        if self.bus:
            return self.bus.pool
        for only in self.batteries.values():
            return only
        return BatteryState()

    def with_bank(self, bank: BatteryState) -> "State":
        if self.bus:
            return replace(self, bus=replace(self.bus, pool=bank))
        return replace(self, batteries=dict.fromkeys(self.batteries, bank))

    @property
    def bank_share(self) -> float:
        """The share of the site's `bank` that is there to be used."""
        return self.bus.live_energy_share if self.bus else 1.0

    @property
    def charge_barred(self) -> bool:
        """Whether heat or cold keeps a battery from charging. No plan foresees when that ends."""
        return any(bank.thermal.forbids_charge for bank in self.batteries.values())
