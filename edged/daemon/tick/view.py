"""What the daemon shows of itself: the latest tick, and the events that led to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from math import floor
from typing import Literal

from edged.control.cutoff_warning import CutoffAhead
from edged.control.plan import Plan
from edged.control.power_flows import Flows
from edged.control.step import Outcome
from edged.control.types import Alarm, Reason, Snapshot
from edged.site.schema import Site

_RISK_WORTH_TELLING = 0.1


@dataclass(frozen=True, slots=True)
class View:
    snapshot: Snapshot
    outcome: Outcome
    observing: bool
    alarms: list[Alarm]
    plan: Plan | None  # the latest, even if it is too old for use
    flows: Flows
    warning: CutoffAhead | None


@dataclass(frozen=True, slots=True)
class Event:
    utc_s: float
    kind: Literal["decision", "alarm", "alarm_cleared", "warning", "warning_cleared", "plan", "command"]
    subject: str
    reason: Reason


def instant(utc_s: float) -> str:
    return datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="seconds")


def changes(site: Site, before: View | None, now: View) -> list[Event]:
    """Return what is new. The numbers in a reason's text move all the time, and are no news."""
    utc_s = now.snapshot.utc_s
    events = [Event(utc_s, "command", answer.subject, answer.reason) for answer in now.outcome.answers]
    decided = dict(_decisions(before)) if before else {}
    for subject, decision in _decisions(now):
        if decision != decided.get(subject):
            events.append(Event(utc_s, "decision", subject, now.outcome.reasons[subject]))
    raised = {(subject, reason.code): reason for subject, reason in now.alarms}
    standing = {(subject, reason.code): reason.text for subject, reason in before.alarms} if before else {}
    events += [Event(utc_s, "alarm", key[0], reason) for key, reason in raised.items() if key not in standing]
    for subject, code in sorted(standing.keys() - raised.keys()):
        text = f'This alarm is over: "{standing[subject, code].partition(". ")[0].rstrip(".")}."'
        events.append(Event(utc_s, "alarm_cleared", subject, Reason(code, text)))
    if now.warning and not (before and before.warning):
        events.append(Event(utc_s, "warning", "site", now.warning.reason))
    elif before and before.warning and not now.warning:
        text = "The cutoff has come." if now.outcome.state.bank.protection.cutoff else "A cutoff is no longer expected."
        events.append(Event(utc_s, "warning_cleared", "site", Reason(before.warning.reason.code, text)))
    if now.plan and (before is None or now.plan is not before.plan):
        events.append(Event(utc_s, "plan", "plan", explain_plan(site, now.plan)))
    return events


def explain_plan(site: Site, plan: Plan) -> Reason:
    if plan.cutoff_utc_s is not None:
        when = site.roughly(plan.cutoff_utc_s)
        short_wh = plan.shortfall_wh
        short = f"{short_wh:.0f} Wh" if short_wh < 100 else f"{short_wh / 1000:.1f} kWh"
        text = f"Power may run out around {when}, {short} short. Use less."
        return Reason("plan_shortfall", text)
    if plan.risk_utc_s is not None and plan.cutoff_risk >= _RISK_WORTH_TELLING:
        when = site.roughly(plan.risk_utc_s)
        text = f"There is a {plan.cutoff_risk:.0%} risk that power runs out, around {when}. Use less."
        return Reason("plan_risk", text)
    lowest = floor(min(plan.soc[site.bank.name]) * 100 + 1e-6)
    return Reason(
        "plan_made",
        f"{site.bank.noun.capitalize()} should stay above {lowest}% for two days.{_source_use(site, plan)}",
    )


def _source_use(site: Site, plan: Plan) -> str:
    if plan.levels is None:
        return ""
    steps = list(zip(pairwise(plan.edges_utc_s), plan.source_w, strict=True))
    kwh = sum(power_w * (end_s - start_s) for (start_s, end_s), power_w in steps) / 3.6e6
    if kwh < 0.05:
        return f" The {plan.levels.source} should not be needed."
    first = site.local(next(start_s for (start_s, _), power_w in steps if power_w))
    return f" The {plan.levels.source} should give {kwh:.1f} kWh, first around {first:%a %H:%M}."


def _decisions(view: View) -> Iterator[tuple[str, object]]:
    outcome = view.outcome
    for name, bank in outcome.state.batteries.items():
        if name in outcome.commands.charge:
            yield f"battery.{name}", (outcome.reasons[f"battery.{name}"].code, bank.charge.stage)
    if outcome.commands.ports:
        yield "bus", outcome.reasons["bus"].code
    for name in outcome.commands.balance:
        yield f"balancer.{name}", outcome.reasons[f"balancer.{name}"].code
    for name in outcome.commands.loads:
        yield f"load.{name}", outcome.reasons[f"load.{name}"].code
    for name in outcome.commands.sources:
        yield name, outcome.reasons[name].code
