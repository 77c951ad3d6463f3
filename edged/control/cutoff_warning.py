"""The warning that comes ahead of a likely cutoff."""

from typing import NamedTuple

from msgspec import Struct

from edged.battery.soc_filter import health
from edged.battery.time_to_go import hours_to_cutoff
from edged.control.backup.generator_monitor import has_failed
from edged.control.outcome import Outcome
from edged.control.plan import Plan
from edged.control.reasons import Reason
from edged.control.snapshot import Snapshot
from edged.control.state import State
from edged.records import replace
from edged.site.schema import Site

LIKELY = 0.3
_STILL_LIKELY = 0.15
_AT_THIS_RATE_H = 3.0  # a draw says little of the time beyond
_STANDING_LEEWAY = 1.25
_SOON_S = 1800.0
_CLEARS_AFTER_S = 900.0
_BUZZ_EVERY_S = 3600.0
_BUZZ_S = 5.0


class CutoffAhead(Struct, frozen=True, kw_only=True):
    reason: Reason
    utc_s: float | None  # when it is expected, if that can be told
    standing_s: float = 0.0
    clear_s: float = 0.0  # for which its cause has been gone


class _Cause(NamedTuple):
    utc_s: float
    text: str


def update_warning(
    site: Site, before: CutoffAhead | None, outcome: Outcome, snapshot: Snapshot, dt_s: float, *, observing: bool
) -> CutoffAhead | None:
    """A warning ends when its cause has been gone for a while, or the cutoff has come."""
    if outcome.state.bank.protection.cutoff:
        return None
    backed = not observing and _is_backed(site, outcome.state)
    now = _cause(site, outcome, snapshot, standing=before is not None, backed=backed)
    if before is None:
        return now
    now = now or replace(before, clear_s=before.clear_s + dt_s)
    return None if now.clear_s >= _CLEARS_AFTER_S else replace(now, standing_s=before.standing_s + dt_s)


def buzzes(site: Site, warning: CutoffAhead | None, snapshot: Snapshot) -> bool:
    if warning is None or warning.clear_s or warning.standing_s % _BUZZ_EVERY_S >= max(_BUZZ_S, 2 * site.tick_s):
        return False
    quiet = site.warning.quiet_hours
    if quiet is None or not snapshot.clock_trusted:
        return True
    _, quiet_left_s = quiet.place(site.local(snapshot.utc_s))
    return quiet_left_s <= 0


def hours_left(site: Site, state: State) -> float | None:
    """Return the time to the cutoff, if the last minutes' draw holds."""
    battery = site.bank
    bank = state.bank
    if not bank.soc.known or bank.mean_current_a is None:
        return None
    usable_ah = battery.capacity_ah * health(battery, bank.soc_filter) * state.bank_share
    return hours_to_cutoff(battery, usable_ah, bank.soc.cautious, bank.mean_current_a)


def _cause(site: Site, outcome: Outcome, snapshot: Snapshot, *, standing: bool, backed: bool) -> CutoffAhead | None:
    state = outcome.state
    causes = [
        _by_plan(site, outcome.plan, snapshot.utc_s, standing=standing) if outcome.plan else None,
        None if backed else _by_discharge(site, state, snapshot.utc_s, standing=standing),
    ]
    soonest = min(filter(None, causes), default=None)
    if soonest:
        reason = Reason("cutoff_ahead", f"{soonest.text} Use less now.")
        return CutoffAhead(reason=reason, utc_s=soonest.utc_s if snapshot.clock_trusted else None)
    if not backed and not state.bank.soc.known and state.bank.protection.shedding:
        reason = Reason("cutoff_ahead", "Its voltage is low, and power may run out. Use less now.")
        return CutoffAhead(reason=reason, utc_s=None)
    return None


def _by_plan(site: Site, plan: Plan, utc_s: float, *, standing: bool) -> _Cause | None:
    cutoff_s = plan.cutoff_utc_s
    if not cutoff_s and plan.cutoff_risk >= (_STILL_LIKELY if standing else LIKELY):
        cutoff_s = plan.risk_utc_s
    if not cutoff_s or cutoff_s - utc_s > site.warning.hours * 3600 * _leeway(standing):
        return None
    when = f"around {site.roughly(cutoff_s)}" if cutoff_s > utc_s + _SOON_S else "soon"
    return _Cause(utc_s=max(cutoff_s, utc_s), text=f"Power may run out {when}.")


def _by_discharge(site: Site, state: State, utc_s: float, *, standing: bool) -> _Cause | None:
    left_h = hours_left(site, state)
    within_h = site.warning.hours if state.charge_barred else min(_AT_THIS_RATE_H, site.warning.hours)
    if left_h is None or left_h > within_h * _leeway(standing):
        return None
    five_minutes = max(round(left_h * 12), 1)
    left = f"{left_h:.1f} h" if left_h >= 1 else f"{five_minutes * 5} min"
    return _Cause(utc_s=utc_s + left_h * 3600, text=f"At this rate, power runs out in about {left}.")


def _leeway(standing: bool) -> float:
    return _STANDING_LEEWAY if standing else 1.0


def _is_backed(site: Site, state: State) -> bool:
    """Tell whether a source is there to take over at the floor. Only the plan can tell whether it is enough."""
    if site.grid and site.grid.switch and not state.backup.grid.outage:
        return True
    generator = site.generator
    if generator is None or not generator.switch or generator.quiet_hours_win:
        return False
    hold = state.overrides.generator_hold
    held_off = hold is not None and not hold.on
    return not held_off and not has_failed(state.backup.generator)
