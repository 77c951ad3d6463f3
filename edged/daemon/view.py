"""What the daemon shows of itself: the latest tick, and the events that led to it."""

from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from math import floor
from typing import Literal

from edged.control.cutoff_warning import CutoffAhead
from edged.control.outcome import Outcome
from edged.control.plan import Plan
from edged.control.power_flows import Flows
from edged.control.reasons import Alarm, Reason
from edged.control.snapshot import Snapshot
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
    lengths_s = [end_s - start_s for start_s, end_s in pairwise(plan.edges_utc_s)]
    kwh = sum(power_w * length_s for power_w, length_s in zip(plan.source_w, lengths_s, strict=True)) / 3.6e6
    if kwh < 0.05:
        return f" The {plan.levels.source} should not be needed."
    first_step = next(step for step, power_w in enumerate(plan.source_w) if power_w)
    first = site.local(plan.edges_utc_s[first_step])
    return f" The {plan.levels.source} should give {kwh:.1f} kWh, first around {first:%a %H:%M}."
