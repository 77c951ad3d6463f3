"""Whether the generator is wanted. The first with an opinion decides: protection, the operator, quiet hours, need."""

from datetime import timedelta
from functools import lru_cache

from msgspec import Struct

from edged.arithmetic import at_least, at_most
from edged.control.backup.capabilities import keeps_limit
from edged.control.backup.context import BackupContext
from edged.control.backup.levels import LEAST_SPAN, default_levels, emergency_levels, last_start_soc
from edged.control.reasons import Reason, on_or_off, spoken
from edged.control.state import BackupFullCharge, GeneratorState
from edged.site.backup import Generator

_LOW_VOLTAGE_CONFIRM_S = 3.0  # sooner than the cutoff's
_UNREADABLE_STOPS_S = 60.0
_BULK_WORTH_A_START_SOC = 0.7


class RunDemand(Struct, frozen=True, kw_only=True):
    on: bool
    reason: Reason
    firm: bool = False  # it passes over the minimum run or rest


def run_demand(
    generator: Generator,
    state: GeneratorState,
    full_charge: BackupFullCharge,
    now: BackupContext,
    *,
    grid_will_do: bool,
) -> RunDemand:
    if forced := _forced(generator, state, now):
        return forced
    if grid_will_do:
        return _off("not_needed", "Off: the grid comes first.")
    if now.soc is None:
        return _off("not_needed", "Off: the SOC is unknown.")
    if now.bank.protection.cutoff or state.low_voltage_s >= _LOW_VOLTAGE_CONFIRM_S:
        return _on("battery_low", "On: the battery is at its floor.", firm=True)
    if state.overloaded:
        return _on("overload", f"On: the loads need more than {generator.overload_w:g} W.", firm=True)

    running = state.on and not state.only_operator_wants
    quiet = _is_quiet(generator, now, 0)
    if full_charge.wants_power and not quiet:
        # A charger that stops after the first stage would start again for every few points used.
        can_help = running or keeps_limit(now.site, generator, now.bank) or now.soc <= _BULK_WORTH_A_START_SOC
        if can_help:
            return _on("full_charge_due", "On until the battery is full, or the sun can finish: that is overdue.")
    return _by_soc(generator, now, now.soc, running=running, quiet=quiet)


def _forced(generator: Generator, state: GeneratorState, now: BackupContext) -> RunDemand | None:
    if now.reading.voltage_v is None and now.bank.protection.unreadable_s > _UNREADABLE_STOPS_S:
        return _off("battery_unknown", "Off: the battery cannot be read.", firm=True)
    if why := now.bars_charger(generator):
        return _off("charger_unlimited", f"Off: {why}, and its charger keeps to no limit.", firm=True)
    if now.overrides.observe_left_s:
        return _off("observing", "Off: edged is only observing.", firm=True)
    if state.lockout_left_s:
        cause = "it gave no power" if state.failed_starts else f"it ran for {generator.max_run_hours:g} h"
        return _off("paused", f"Off for {spoken(state.lockout_left_s)}: {cause}.", firm=True)
    if state.forced_rest_left_s:
        left = spoken(state.forced_rest_left_s)
        text = f"Stays off for its minimum rest, {left} more: it may only just have stopped."
        return _off("min_rest_time", text, firm=True)
    if hold := now.overrides.generator_hold:
        side = on_or_off(hold.on)
        reason = Reason(f"held_{side}", f"Held {side} by an operator for {spoken(hold.left_s)} more.")
        return RunDemand(on=hold.on, reason=reason, firm=True)
    if generator.quiet_hours_win:
        quiet_after_cool_down = _is_quiet(generator, now, generator.cool_down_s / 60)
        if quiet_after_cool_down or _is_quiet(generator, now, 0):
            return _off("quiet_hours", "Off for quiet hours, even if the loads must be cut.", firm=True)
    return None


def _by_soc(generator: Generator, now: BackupContext, soc: float, *, running: bool, quiet: bool) -> RunDemand:
    battery = now.site.bank
    planned = None if quiet else now.planned("generator")
    if planned:
        last_soc = _last_planned_start_soc(now)
        start_soc = at_least(planned[0], last_soc)
        stop_soc = at_least(planned[1], last_soc + LEAST_SPAN)
    else:
        last_soc = last_start_soc(battery)
        levels = emergency_levels(battery) if quiet else default_levels(battery, generator)
        start_soc = levels.start_soc
        stop_soc = levels.stop_soc

    urgent = soc <= last_soc + 1e-9
    wants_start = not running and soc <= start_soc
    runs_into_quiet = wants_start and _is_quiet(generator, now, generator.min_run_minutes)
    wanted = running or (wants_start and not runs_into_quiet)
    if urgent or (wanted and not now.has_reached(stop_soc)):
        goal = "full" if stop_soc >= 1 else f"at {stop_soc:.0%}"
        if planned:
            return _on("planned_on", f"On as planned until the battery is {goal}.", firm=urgent)
        return _on("soc_low", f"On until the battery is {goal}.", firm=urgent)
    if quiet:
        return _off("quiet_hours", f"Off for quiet hours, unless the battery falls to {last_soc:.0%}.")
    if runs_into_quiet:
        return _off("quiet_hours", "Off: its minimum run would reach into quiet hours.")
    return _not_needed(at_most(start_soc, soc))


@lru_cache(maxsize=1)  # most ticks say what the last one did
def _not_needed(above_soc: float) -> RunDemand:
    return _off("not_needed", f"Off: the battery is above {above_soc:.0%}.")


def _last_planned_start_soc(now: BackupContext) -> float:
    """A plan that expects the sun may wait past the last start, while the discharge leaves time to start."""
    current_a = now.reading.current_a
    mean_a = now.bank.mean_current_a
    if not now.bank.soc.known or current_a is None or mean_a is None:
        return last_start_soc(now.site.bank)
    return last_start_soc(now.site.bank, discharge_a=-min(current_a, mean_a))


def _is_quiet(generator: Generator, now: BackupContext, in_minutes: float) -> bool:
    if generator.quiet_hours is None or not now.snapshot.clock_trusted:
        return False
    return generator.is_quiet(now.local + timedelta(minutes=in_minutes))


def _on(code: str, text: str, *, firm: bool = False) -> RunDemand:
    return RunDemand(on=True, reason=Reason(code, text), firm=firm)


def _off(code: str, text: str, *, firm: bool = False) -> RunDemand:
    return RunDemand(on=False, reason=Reason(code, text), firm=firm)
