"""Bringing all that is known of one battery up to this tick."""

from dataclasses import replace
from typing import NamedTuple

from edged.battery.acceptance import follow_uptake
from edged.battery.blocks import Extremes, after_charge, extreme_name, extremes, watch_blocks
from edged.battery.bms_limit import follow_allowance
from edged.battery.charge_profile import Voltages, voltages_at
from edged.battery.coulomb_count import Count, follow_count
from edged.battery.reading import BatteryReading
from edged.battery.soc import Soc, fill_filter, follow_filter, judge_soc
from edged.battery.stages import Cause, Charge, Phase, advance, after_overshoot
from edged.battery.thermal import follow_climate
from edged.battery.time_to_go import smoothed_current_a
from edged.battery.wear import follow_wear
from edged.control.bank.balancer import follow_balance
from edged.control.bank.charge_limits import watch_overshoot
from edged.control.bank.cutoff import protect
from edged.control.bank.equalisation import follow_equalisation
from edged.control.state import BatteryState, Guard, State
from edged.control.types import Snapshot
from edged.site.battery import Battery

_HOT_SHORTFALL = 0.03  # a hot lead-acid bank gasses so early that its charge ends this much short


class Followed(NamedTuple):
    battery: Battery
    bank: BatteryState
    reading: BatteryReading  # with any assumed temperature
    voltages: Voltages
    seen: Extremes | None  # None until the first readings have come, or have been waited for


def follow(battery: Battery, state: State, snapshot: Snapshot, settled: bool, dt_s: float) -> Followed:
    reading = measured = snapshot.batteries[battery.name]
    if reading.temperature_c is None and battery.assumed_temperature_c is not None:
        reading = replace(reading, temperature_c=battery.assumed_temperature_c)
    voltages, bank = voltages_at(battery, reading.temperature_c), state.batteries.get(battery.name) or BatteryState()
    if not settled and reading.voltage_v is None:
        return Followed(battery, bank, reading, voltages, None)
    bank, seen = _follow_bank(battery, bank, reading, voltages, snapshot, dt_s)
    asked, may_start = state.overrides.equalise_s > 0, snapshot.sun_to_spare and not state.overrides.observe_s
    care = follow_equalisation(battery, bank, measured, voltages, asked=asked, may_start=may_start, dt_s=dt_s)
    bank = bank if care is bank.equalisation else replace(bank, equalisation=care)
    return Followed(battery, bank, reading, voltages, seen)


def _follow_bank(
    battery: Battery, before: BatteryState, reading: BatteryReading, voltages: Voltages, snapshot: Snapshot, dt_s: float
) -> tuple[BatteryState, Extremes]:
    """The highest block governs the charge, and the lowest the cutoff."""
    if battery.ideal:
        return _ideal(battery, reading.monitor_soc or 0.0), Extremes(reading, reading, reading)
    blocks = watch_blocks(battery, before.blocks, reading, voltages, before.soc.value, dt_s)
    seen = extremes(battery, blocks, reading)
    climate = follow_climate(battery, before.climate, snapshot.batteries[battery.name])
    count = follow_count(battery, before.count, reading, voltages, dt_s)
    whole = replace(reading, voltage_v=None) if blocks.failed else reading
    uptake = follow_uptake(
        battery,
        before.uptake,
        seen.highest,
        voltages,
        counted_soc=count.soc,
        estimate=before.filter.estimate,
        dt_s=dt_s,
    )
    isolated = uptake.isolated_s > 0
    filtered = follow_filter(battery, before.filter, whole, count.started, dt_s, isolated=isolated)
    if filtered.backwards:
        count = Count()

    spare = snapshot.sun_to_spare and battery.max_soc == 1  # at its max_soc, a small current is no taper
    paused = climate.forbids_charge or before.overshoot.hold_s > 0 or isolated
    charge = advance(
        battery, before.charge, seen.highest, voltages, soc=count.soc, sun_to_spare=spare, paused=paused, dt_s=dt_s
    )
    overshoot = watch_overshoot(battery, before, charge, seen, voltages, dt_s)
    if overshoot.hold_s and not before.overshoot.hold_s and charge.stage == before.charge.stage:
        charge = after_overshoot(battery, charge, seen.highest, voltages)
    ends_full = charge.phase is Phase.FLOAT and before.charge.phase is not Phase.FLOAT
    if ends_full and not uptake.may_be_full:
        charge = before.charge
    elif ends_full:
        blocks, full = after_charge(battery, blocks, seen)
        if reading.current_a is not None and full is not None:
            low = full - _HOT_SHORTFALL * (climate.share < 1 and not battery.lithium)
            count, filtered = Count(full, low, 0.0, reading.monitor_soc), fill_filter(battery, filtered, full)

    soc = judge_soc(battery, before.soc, count, filtered, reading, blocks, dt_s, monitor_misled=uptake.monitor_misled)
    guard = protect(battery, before.guard, seen.lowest, soc, voltages, snapshot.pv_current_a, dt_s)
    if guard.cutoff and not before.guard.cutoff and (reading.voltage_v or 0.0) > battery.low_voltage_v:
        guard = replace(guard, cutoff=replace(guard.cutoff, lowest=extreme_name(battery, reading, min)))
    bank = BatteryState(
        count=count,
        charge=charge,
        guard=guard,
        overshoot=overshoot,
        since_full_s=0.0 if charge.phase is Phase.FLOAT and not blocks.lagged else before.since_full_s + dt_s,
        filter=filtered,
        soc=soc,
        usual_current_a=smoothed_current_a(before.usual_current_a, reading.current_a, dt_s),
        blocks=blocks,
        balance=before.balance,
        climate=climate,
        allowance=follow_allowance(battery, before.allowance, reading, dt_s),
        equalisation=before.equalisation,
        wear=follow_wear(battery, before.wear, soc.value if soc.known else None, seen.highest, dt_s),
        uptake=uptake,
        limit=before.limit,
    )
    if battery.balancer:
        bank = replace(bank, balance=follow_balance(battery, bank, seen, voltages, dt_s))
    return bank, seen


def _ideal(battery: Battery, soc: float) -> BatteryState:
    """Its SOC is known, and it needs no cutoff: it just stops giving at its floor."""
    charge = Charge(Phase.FLOAT, cause=Cause.STOP_COUNT) if soc >= 1 else Charge()
    return BatteryState(soc=Soc(soc, soc), charge=charge, guard=Guard(shed=soc <= battery.shed_soc))
