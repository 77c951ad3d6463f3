"""Whether the generator is wanted. The first with an opinion decides: protection, the operator, quiet hours, need."""

from datetime import timedelta
from typing import NamedTuple

from edged.control.backup.context import BackupContext, keeps_limit, last_start_soc
from edged.control.operators.requests import spoken
from edged.control.state import BackupFullCharge, GeneratorState
from edged.site.backup import Generator
from edged.site.battery import Battery

_EMERGENCY_SPAN = 0.08  # what a run in quiet hours puts back
_LEAST_SPAN = 0.02
_LOW_VOLTAGE_S = 3.0
_BULK_WORTH_A_START_SOC = 0.7


class RunDemand(NamedTuple):
    on: bool
    code: str
    text: str
    firm: bool = False  # it passes over the minimum run or rest


def default_levels(battery: Battery, generator: Generator) -> tuple[float, float]:
    start_soc = max(generator.start_soc, last_start_soc(battery))
    return start_soc, max(generator.stop_soc, start_soc + _LEAST_SPAN)


def emergency_levels(battery: Battery) -> tuple[float, float]:
    return last_start_soc(battery), last_start_soc(battery) + _EMERGENCY_SPAN


def wish(
    generator: Generator, state: GeneratorState, finish: BackupFullCharge, need: BackupContext, *, grid_will_do: bool
) -> RunDemand:
    if forced := _forced(generator, state, need):
        return forced
    battery = need.site.bank
    bank = need.bank
    level = need.level
    if grid_will_do or level is None:
        return RunDemand(
            False, "not_needed", "Off: the grid comes first." if grid_will_do else "Off: the SOC is unknown."
        )
    on = state.on and not state.only_operator_wants
    quiet = _is_quiet(generator, need, 0)
    last_soc, enough_soc = emergency_levels(battery)
    if bank.protection.cutoff or state.low_voltage_s >= _LOW_VOLTAGE_S:
        return RunDemand(True, "battery_low", "On: the battery is at its floor.", firm=True)
    if state.overloaded:
        return RunDemand(True, "overload", f"On: the loads need more than {generator.overload_w:g} W.", firm=True)

    planned = need.planned("generator")
    if planned and not quiet:
        last_soc = need.last_planned_start_soc
    start_soc, stop_soc = (last_soc, enough_soc) if quiet else planned or default_levels(battery, generator)
    start_soc = max(start_soc, last_soc)
    stop_soc = max(stop_soc, last_soc + _LEAST_SPAN)
    code, how = ("planned_on", " as planned") if planned and not quiet else ("soc_low", "")
    # A charger that stops after the first stage would start again for every few points used.
    can_help = on or keeps_limit(need.site, generator, bank) or level <= _BULK_WORTH_A_START_SOC
    if finish.wants_power and can_help and not quiet:
        return RunDemand(
            True, "full_charge_due", "On until the battery is full, or the sun can finish: that is overdue."
        )
    soon_quiet = not on and _is_quiet(generator, need, generator.min_run_minutes)
    urgent = level <= last_soc + 1e-9
    if urgent or (not need.has_reached(stop_soc) and (on or (level <= start_soc and not soon_quiet))):
        goal = "full" if stop_soc >= 1 else f"at {stop_soc:.0%}"
        return RunDemand(True, code, f"On{how} until the battery is {goal}.", firm=urgent)
    if quiet:
        return RunDemand(False, "quiet_hours", f"Off for quiet hours, unless the battery falls to {last_soc:.0%}.")
    if soon_quiet and level <= start_soc:
        return RunDemand(False, "quiet_hours", "Off: its minimum run would reach into quiet hours.")
    return RunDemand(False, "not_needed", f"Off: the battery is above {min(start_soc, level):.0%}.")


def _forced(generator: Generator, state: GeneratorState, need: BackupContext) -> RunDemand | None:
    if need.reading.voltage_v is None and need.bank.protection.unreadable_s > 60:
        return RunDemand(False, "battery_unknown", "Off: the battery cannot be read.", firm=True)
    if why := need.bars_charger(generator):
        return RunDemand(False, "charger_unlimited", f"Off: {why}, and its charger keeps to no limit.", firm=True)
    if need.overrides.observe_left_s:
        return RunDemand(False, "observing", "Off: edged is only observing.", firm=True)
    if state.lockout_left_s:
        cause = "it gave no power" if state.failed_starts else f"it ran for {generator.max_run_hours:g} h"
        return RunDemand(False, "paused", f"Off for {spoken(state.lockout_left_s)}: {cause}.", firm=True)
    if state.forced_rest_left_s:
        text = (
            f"Stays off for its minimum rest, {spoken(state.forced_rest_left_s)} more: it may only just have stopped."
        )
        return RunDemand(False, "min_rest_time", text, firm=True)
    if hold := need.overrides.generator_hold:
        side = "on" if hold.on else "off"
        return RunDemand(
            hold.on, f"held_{side}", f"Held {side} by an operator for {spoken(hold.left_s)} more.", firm=True
        )
    if generator.quiet_hours_win and any(_is_quiet(generator, need, s / 60) for s in (0, generator.cool_down_s)):
        return RunDemand(False, "quiet_hours", "Off for quiet hours, even if the loads must be cut.", firm=True)
    return None


def _is_quiet(generator: Generator, need: BackupContext, in_minutes: float) -> bool:
    if generator.quiet_hours is None or not need.snapshot.clock_trusted:
        return False
    return generator.is_quiet(need.local + timedelta(minutes=in_minutes))
