"""Finding what is new between two ticks. The numbers in a reason's text move all the time, and are no news."""

from collections.abc import Iterator
from typing import NamedTuple

from edged.control.reasons import Reason
from edged.daemon.view import Event, View, explain_plan
from edged.site.schema import Site


class _Decision(NamedTuple):
    code: str
    stage: int | None = None  # a battery's next stage is news, though its code stays the same


class _AlarmKey(NamedTuple):
    subject: str
    code: str


def changes(site: Site, before: View | None, now: View) -> list[Event]:
    events = [
        *_answers(now),
        *_new_decisions(before, now),
        *_alarm_changes(before, now),
        *_warning_changes(before, now),
    ]
    if now.plan and (before is None or now.plan is not before.plan):
        events.append(Event(utc_s=now.snapshot.utc_s, kind="plan", subject="plan", reason=explain_plan(site, now.plan)))
    return events


def _answers(now: View) -> Iterator[Event]:
    for answer in now.outcome.answers:
        yield Event(utc_s=now.snapshot.utc_s, kind="command", subject=answer.subject, reason=answer.reason)


def _new_decisions(before: View | None, now: View) -> Iterator[Event]:
    earlier = _decisions(before) if before else {}
    for subject, decision in _decisions(now).items():
        if decision != earlier.get(subject):
            yield Event(utc_s=now.snapshot.utc_s, kind="decision", subject=subject, reason=now.outcome.reasons[subject])


def _decisions(view: View) -> dict[str, _Decision]:
    """Return them by subject, for all that is being commanded."""
    commands = view.outcome.commands
    reasons = view.outcome.reasons
    decisions = {}
    for name, bank in view.outcome.state.batteries.items():
        if name in commands.charge:
            subject = f"battery.{name}"
            decisions[subject] = _Decision(code=reasons[subject].code, stage=bank.charge.stage)
    subjects = ["bus"] if commands.ports else []
    subjects += [f"balancer.{name}" for name in commands.balance]
    subjects += [f"load.{name}" for name in commands.loads]
    subjects += commands.sources
    for subject in subjects:
        decisions[subject] = _Decision(code=reasons[subject].code)
    return decisions


def _alarm_changes(before: View | None, now: View) -> Iterator[Event]:
    utc_s = now.snapshot.utc_s
    earlier = _alarms(before) if before else {}
    standing = _alarms(now)
    for key, reason in standing.items():
        if key not in earlier:
            yield Event(utc_s=utc_s, kind="alarm", subject=key.subject, reason=reason)
    for key in sorted(earlier.keys() - standing.keys()):
        first_sentence = earlier[key].text.partition(". ")[0].rstrip(".")
        reason = Reason(key.code, f'This alarm is over: "{first_sentence}."')
        yield Event(utc_s=utc_s, kind="alarm_cleared", subject=key.subject, reason=reason)


def _alarms(view: View) -> dict[_AlarmKey, Reason]:
    return {_AlarmKey(subject=alarm.subject, code=alarm.reason.code): alarm.reason for alarm in view.alarms}


def _warning_changes(before: View | None, now: View) -> Iterator[Event]:
    utc_s = now.snapshot.utc_s
    earlier = before.warning if before else None
    if now.warning and not earlier:
        yield Event(utc_s=utc_s, kind="warning", subject="site", reason=now.warning.reason)
    elif earlier and not now.warning:
        text = "The cutoff has come." if now.outcome.state.bank.protection.cutoff else "A cutoff is no longer expected."
        yield Event(utc_s=utc_s, kind="warning_cleared", subject="site", reason=Reason(earlier.reason.code, text))
