"""The warning that comes ahead of a likely cutoff."""

from msgspec import Struct

from edged.battery.soc import health
from edged.battery.time_to_go import hours_to_cutoff
from edged.control.backup.generator_sequence import has_failed
from edged.control.state import State
from edged.control.step import Outcome
from edged.control.types import Reason, Snapshot
from edged.records import replace
from edged.site.schema import Site

LIKELY = 0.3
_STILL_LIKELY = 0.15
_AT_THIS_RATE_H = 3.0  # a draw says little of the time beyond
_STANDING_LEEWAY = 1.25
_CLEARS_AFTER_S = 900.0
_BUZZ_EVERY_S = 3600.0
_BUZZ_S = 5.0


class CutoffAhead(Struct, frozen=True, kw_only=True):
    reason: Reason
    utc_s: float | None  # when it is expected, if that can be told
    standing_s: float = 0.0
    clear_s: float = 0.0  # for which its cause has been gone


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
    return not (quiet and snapshot.clock_trusted and quiet.place(site.local(snapshot.utc_s))[1] > 0)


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
    plan = outcome.plan
    utc_s = snapshot.utc_s
    leeway = _STANDING_LEEWAY if standing else 1.0
    causes = []
    if plan:
        likely = plan.cutoff_risk >= (_STILL_LIKELY if standing else LIKELY)
        planned_s = plan.cutoff_utc_s or (plan.risk_utc_s if likely else None)
        if planned_s and planned_s - utc_s <= site.warning.hours * 3600 * leeway:
            when = f"around {site.roughly(planned_s)}" if planned_s > utc_s + 1800 else "soon"
            causes.append((max(planned_s, utc_s), f"Power may run out {when}."))
    left_h = hours_left(site, state)
    within_h = site.warning.hours if state.charge_barred else min(_AT_THIS_RATE_H, site.warning.hours)
    if not backed and left_h is not None and left_h <= within_h * leeway:
        left = f"{left_h:.1f} h" if left_h >= 1 else f"{max(round(left_h * 12), 1) * 5} min"
        causes.append((utc_s + left_h * 3600, f"At this rate, power runs out in about {left}."))
    if causes:
        cutoff_s, text = min(causes)
        return CutoffAhead(
            reason=Reason("cutoff_ahead", f"{text} Use less now."), utc_s=cutoff_s if snapshot.clock_trusted else None
        )
    if not backed and not state.bank.soc.known and state.bank.protection.shedding:
        return CutoffAhead(
            reason=Reason("cutoff_ahead", "Its voltage is low, and power may run out. Use less now."), utc_s=None
        )
    return None


def _is_backed(site: Site, state: State) -> bool:
    """Tell whether a source is there to take over at the floor. Only the plan can tell whether it is enough."""
    generator = site.generator
    held = state.overrides.generator_hold
    free = generator and generator.switch and not generator.quiet_hours_win and (held is None or held.on)
    return bool(
        (free and not has_failed(state.backup.generator))
        or (site.grid and site.grid.switch and not state.backup.grid.outage)
    )
