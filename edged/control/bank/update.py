"""Bringing all that is known of one battery up to this tick."""

from typing import NamedTuple

from edged.battery.acceptance import update_acceptance
from edged.battery.blocks import Extremes, after_charge, extreme_name, extremes, update_blocks
from edged.battery.bms_limit import update_bms_allowance
from edged.battery.charge_profile import Voltages, voltages_at
from edged.battery.coulomb_count import CoulombCount, update_count
from edged.battery.reading import BatteryReading
from edged.battery.soc import Soc, fill_filter, judge_soc, update_filter
from edged.battery.stages import Cause, ChargeProgress, Phase, advance, after_over_voltage
from edged.battery.thermal import update_thermal_limit
from edged.battery.time_to_go import smoothed_current_a
from edged.battery.wear import update_wear
from edged.control.bank.balancer import update_balancing
from edged.control.bank.charge_limits import update_over_voltage
from edged.control.bank.cutoff import protect
from edged.control.bank.equalisation import update_equalisation
from edged.control.state import BatteryState, Protection, State
from edged.control.types import Snapshot
from edged.records import replace
from edged.site.battery import Battery

_HOT_SHORTFALL = 0.03  # a hot lead-acid bank gasses so early that its charge ends this much short


class BankStatus(NamedTuple):
    battery: Battery
    state: BatteryState
    reading: BatteryReading  # with any assumed temperature
    voltages: Voltages
    extremes: Extremes | None  # None until the first readings have come, or have been waited for


def follow(battery: Battery, state: State, snapshot: Snapshot, settled: bool, dt_s: float) -> BankStatus:
    reading = measured = snapshot.batteries[battery.name]
    if reading.temperature_c is None and battery.assumed_temperature_c is not None:
        reading = replace(reading, temperature_c=battery.assumed_temperature_c)
    voltages = voltages_at(battery, reading.temperature_c)
    bank = state.batteries.get(battery.name) or BatteryState()
    if not settled and reading.voltage_v is None:
        return BankStatus(battery, bank, reading, voltages, None)
    bank, seen = _follow_bank(battery, bank, reading, voltages, snapshot, dt_s)
    asked = state.overrides.equalise_wait_left_s > 0
    may_start = snapshot.sun_to_spare and not state.overrides.observe_left_s
    care = update_equalisation(battery, bank, measured, voltages, asked=asked, may_start=may_start, dt_s=dt_s)
    bank = bank if care is bank.equalisation else replace(bank, equalisation=care)
    return BankStatus(battery, bank, reading, voltages, seen)


def _follow_bank(
    battery: Battery, before: BatteryState, reading: BatteryReading, voltages: Voltages, snapshot: Snapshot, dt_s: float
) -> tuple[BatteryState, Extremes]:
    """The highest block governs the charge, and the lowest the cutoff."""
    if battery.ideal:
        return _ideal(battery, reading.monitor_soc or 0.0), Extremes(lowest=reading, bank=reading, highest=reading)
    blocks = update_blocks(battery, before.blocks, reading, voltages, before.soc.value, dt_s)
    seen = extremes(battery, blocks, reading)
    thermal = update_thermal_limit(battery, before.thermal, snapshot.batteries[battery.name])
    count = update_count(battery, before.coulomb_count, reading, voltages, dt_s)
    whole = replace(reading, voltage_v=None) if blocks.failed else reading
    acceptance = update_acceptance(
        battery,
        before.acceptance,
        seen.highest,
        voltages,
        counted_soc=count.soc,
        estimate=before.soc_filter.estimate,
        dt_s=dt_s,
    )
    isolated = acceptance.isolated_s > 0
    filtered = update_filter(battery, before.soc_filter, whole, count.just_started, dt_s, isolated=isolated)
    if filtered.shunt_reversed:
        count = CoulombCount()

    spare = snapshot.sun_to_spare and battery.max_soc == 1  # at its max_soc, a small current is no taper
    paused = thermal.forbids_charge or before.over_voltage.ban_left_s > 0 or isolated
    charge = advance(
        battery, before.charge, seen.highest, voltages, soc=count.soc, sun_to_spare=spare, paused=paused, dt_s=dt_s
    )
    overshoot = update_over_voltage(battery, before, charge, seen, voltages, dt_s)
    if overshoot.ban_left_s and not before.over_voltage.ban_left_s and charge.stage == before.charge.stage:
        charge = after_over_voltage(battery, charge, seen.highest, voltages)
    ends_full = charge.phase is Phase.FLOAT and before.charge.phase is not Phase.FLOAT
    if ends_full and not acceptance.may_be_full:
        charge = before.charge
    elif ends_full:
        blocks, full = after_charge(battery, blocks, seen)
        if reading.current_a is not None and full is not None:
            low = full - _HOT_SHORTFALL * (thermal.current_share < 1 and not battery.lithium)
            count = CoulombCount(soc=full, cautious=low, gap_s=0.0, last_monitor_soc=reading.monitor_soc)
            filtered = fill_filter(battery, filtered, full)

    soc = judge_soc(
        battery, before.soc, count, filtered, reading, blocks, dt_s, monitor_misled=acceptance.monitor_misled
    )
    protection = protect(battery, before.protection, seen.lowest, soc, voltages, snapshot.pv_current_a, dt_s)
    if protection.cutoff and not before.protection.cutoff and (reading.voltage_v or 0.0) > battery.low_voltage_v:
        protection = replace(
            protection, cutoff=replace(protection.cutoff, lowest_block=extreme_name(battery, reading, min))
        )
    bank = BatteryState(
        coulomb_count=count,
        charge=charge,
        protection=protection,
        over_voltage=overshoot,
        since_full_s=0.0 if charge.phase is Phase.FLOAT and not blocks.lagged_at_full else before.since_full_s + dt_s,
        soc_filter=filtered,
        soc=soc,
        mean_current_a=smoothed_current_a(before.mean_current_a, reading.current_a, dt_s),
        blocks=blocks,
        balancing=before.balancing,
        thermal=thermal,
        bms_allowance=update_bms_allowance(battery, before.bms_allowance, reading, dt_s),
        equalisation=before.equalisation,
        wear=update_wear(battery, before.wear, soc.value if soc.known else None, seen.highest, dt_s),
        acceptance=acceptance,
        limit_check=before.limit_check,
    )
    if battery.balancer:
        bank = replace(bank, balancing=update_balancing(battery, bank, seen, voltages, dt_s))
    return bank, seen


def _ideal(battery: Battery, soc: float) -> BatteryState:
    """Its SOC is known, and it needs no cutoff: it just stops giving at its floor."""
    charge = ChargeProgress(phase=Phase.FLOAT, cause=Cause.STOP_COUNT) if soc >= 1 else ChargeProgress()
    return BatteryState(
        soc=Soc(value=soc, cautious=soc), charge=charge, protection=Protection(shedding=soc <= battery.shed_soc)
    )
