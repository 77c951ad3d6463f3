"""Bringing all that is known of each battery up to this tick."""

from msgspec import Struct

from edged.battery.acceptance import update_acceptance
from edged.battery.blocks import after_charge, update_blocks
from edged.battery.bms_limit import update_bms_allowance
from edged.battery.charge_profile import Voltages, voltages_at
from edged.battery.coulomb_count import CoulombCount, update_count
from edged.battery.reading import BatteryReading
from edged.battery.sections import Extremes, find_extremes
from edged.battery.soc import Soc, judge_soc
from edged.battery.soc_filter import fill_filter, update_filter
from edged.battery.stages import Cause, ChargeProgress, Phase, advance, after_over_voltage
from edged.battery.thermal import update_thermal_limit
from edged.battery.time_to_go import smoothed_current_a
from edged.battery.wear import update_wear
from edged.control.bank.balancer import update_balancing
from edged.control.bank.cutoff import protect
from edged.control.bank.equalisation import update_equalisation
from edged.control.bank.over_voltage import update_over_voltage
from edged.control.state import BatteryState, Overrides, Protection, State
from edged.control.tick_context import BankSummary, TickContext
from edged.records import replace
from edged.site.battery import Battery

_HOT_SHORTFALL = 0.03  # a hot lead-acid bank gasses so early that its charge ends this much short
_NEW_BATTERY = BatteryState()


class Observed(Struct, frozen=True, kw_only=True):
    """One battery, as this tick finds it."""

    battery: Battery
    reading: BatteryReading  # with any assumed temperature
    voltages: Voltages
    extremes: Extremes | None  # None until the first readings have come, or have been waited for


def update_batteries(tick: TickContext, state: State) -> tuple[State, dict[str, Observed]]:
    banks = {}
    observed = {}
    for name, battery in tick.site.batteries.items():
        before = state.batteries.get(name, _NEW_BATTERY)
        banks[name], observed[name] = _update_battery(battery, before, state.overrides, tick)
    return replace(state, batteries=banks), observed


def only_bank(tick: TickContext, state: State, batteries: dict[str, Observed]) -> tuple[State, BankSummary]:
    (only,) = batteries.values()
    summary = BankSummary(
        informed=only.extremes is not None,
        reading=only.reading,
        measured=tick.snapshot.batteries[only.battery.name],
        lowest_v=only.extremes.lowest.voltage_v if only.extremes else None,
    )
    return replace(state, bus=None), summary


def _update_battery(
    battery: Battery, before: BatteryState, overrides: Overrides, tick: TickContext
) -> tuple[BatteryState, Observed]:
    measured = tick.snapshot.batteries[battery.name]
    reading = measured
    if measured.temperature_c is None and battery.assumed_temperature_c is not None:
        reading = replace(measured, temperature_c=battery.assumed_temperature_c)
    voltages = voltages_at(battery, reading.temperature_c)
    if not tick.settled and reading.voltage_v is None:
        return before, Observed(battery=battery, reading=reading, voltages=voltages, extremes=None)

    if battery.ideal:
        bank = _ideal(battery, reading.monitor_soc or 0.0)
        extremes = Extremes(lowest=reading, bank=reading, highest=reading)
    else:
        blocks = update_blocks(battery, before.blocks, reading, voltages, before.soc.value, tick.dt_s)
        extremes = find_extremes(battery, blocks.sections, reading)
        thermal = update_thermal_limit(battery, before.thermal, measured)
        bank = replace(before, blocks=blocks, thermal=thermal)
        bank = _with_estimates(battery, bank, extremes, voltages, tick.dt_s)
        bank = _with_stage(battery, bank, extremes, voltages, tick)
        bank = _with_soc_and_cutoff(battery, bank, extremes, voltages, tick)
        if battery.balancer:
            bank = replace(bank, balancing=update_balancing(battery, bank, extremes, voltages, tick.dt_s))
    if battery.equalise or bank.equalisation.voltage_raised:
        asked = overrides.equalise_wait_left_s > 0
        may_start = tick.snapshot.sun_to_spare and not overrides.observe_left_s
        equalisation = update_equalisation(
            battery, bank, measured, voltages, asked=asked, may_start=may_start, dt_s=tick.dt_s
        )
        bank = replace(bank, equalisation=equalisation)
    return bank, Observed(battery=battery, reading=reading, voltages=voltages, extremes=extremes)


def _with_estimates(
    battery: Battery, bank: BatteryState, extremes: Extremes, voltages: Voltages, dt_s: float
) -> BatteryState:
    reading = extremes.bank
    count = update_count(battery, bank.coulomb_count, reading, voltages, dt_s)
    acceptance = update_acceptance(
        battery,
        bank.acceptance,
        extremes.highest,
        voltages,
        counted_soc=count.soc,
        estimate=bank.soc_filter.estimate,
        dt_s=dt_s,
    )
    if bank.blocks.failed:  # with a cell missing, the voltage would mislead the filter
        reading = replace(reading, voltage_v=None)
    isolated = acceptance.isolated_s > 0
    soc_filter = update_filter(
        battery, bank.soc_filter, reading, dt_s, newly_counted=count.just_started, isolated=isolated
    )
    if soc_filter.shunt_reversed:
        count = CoulombCount()
    return replace(bank, coulomb_count=count, acceptance=acceptance, soc_filter=soc_filter)


def _with_stage(
    battery: Battery, bank: BatteryState, extremes: Extremes, voltages: Voltages, tick: TickContext
) -> BatteryState:
    """The highest block governs the charge."""
    before = bank.charge
    was_banned = bank.over_voltage.ban_left_s > 0
    charge = advance(
        battery,
        before,
        extremes.highest,
        voltages,
        soc=bank.coulomb_count.soc,
        sun_to_spare=tick.snapshot.sun_to_spare and battery.max_soc == 1,  # at its max_soc, a small current is no taper
        paused=was_banned or bank.thermal.forbids_charge or bank.acceptance.isolated_s > 0,
        dt_s=tick.dt_s,
    )
    over_voltage = update_over_voltage(battery, bank, charge, extremes, voltages, tick.dt_s)
    if over_voltage.ban_left_s and not was_banned and charge.stage == before.stage:
        charge = after_over_voltage(battery, charge, extremes.highest, voltages)
    if charge.phase is not before.phase and charge.phase is Phase.FLOAT:
        if bank.acceptance.may_be_full:
            bank = _after_full_charge(battery, bank, extremes)
        else:
            charge = before
    return replace(bank, charge=charge, over_voltage=over_voltage)


def _after_full_charge(battery: Battery, bank: BatteryState, extremes: Extremes) -> BatteryState:
    blocks, full_soc = after_charge(battery, bank.blocks, extremes)
    if full_soc is None or extremes.bank.current_a is None:
        return replace(bank, blocks=blocks)
    gassed_early = bank.thermal.current_share < 1 and not battery.lithium
    count = CoulombCount(
        soc=full_soc,
        cautious=full_soc - _HOT_SHORTFALL if gassed_early else full_soc,
        last_monitor_soc=extremes.bank.monitor_soc,
    )
    return replace(bank, blocks=blocks, coulomb_count=count, soc_filter=fill_filter(battery, bank.soc_filter, full_soc))


def _with_soc_and_cutoff(
    battery: Battery, bank: BatteryState, extremes: Extremes, voltages: Voltages, tick: TickContext
) -> BatteryState:
    """The lowest block governs the cutoff."""
    reading = extremes.bank
    dt_s = tick.dt_s
    misled = bank.acceptance.monitor_misled
    soc = judge_soc(
        battery, bank.soc, bank.coulomb_count, bank.soc_filter, reading, bank.blocks, dt_s, monitor_misled=misled
    )
    full = bank.charge.phase is Phase.FLOAT and not bank.blocks.lagged_at_full
    return replace(
        bank,
        soc=soc,
        protection=protect(battery, bank.protection, extremes, soc, voltages, tick),
        since_full_s=0.0 if full else bank.since_full_s + dt_s,
        mean_current_a=smoothed_current_a(bank.mean_current_a, reading.current_a, dt_s),
        bms_allowance=update_bms_allowance(battery, bank.bms_allowance, reading, dt_s),
        wear=update_wear(battery, bank.wear, soc.value if soc.known else None, extremes.highest, dt_s),
    )


def _ideal(battery: Battery, soc: float) -> BatteryState:
    """Its SOC is known, and it needs no cutoff: it just stops giving at its floor."""
    return BatteryState(
        soc=Soc(value=soc, cautious=soc),
        charge=ChargeProgress(phase=Phase.FLOAT, cause=Cause.STOP_COUNT) if soc >= 1 else ChargeProgress(),
        protection=Protection(shedding=soc <= battery.shed_soc),
    )
