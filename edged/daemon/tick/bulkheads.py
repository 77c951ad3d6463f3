"""Keeping an exception inside the part of the tick that raised it."""

import asyncio
from enum import StrEnum
from math import inf
from types import TracebackType
from typing import NamedTuple

import structlog

from edged.control.reasons import Alarm, Reason

PATIENCE_S = 10.0  # a fault in one tick must not stop a generator
_ALARM_S = 600.0  # after the last exception, so that one that comes and goes is still seen
_LOG_EVERY_S = 3600.0  # a fault at every tick must not fill the journal
_MOST_CAUSE_LENGTH = 120

log = structlog.get_logger()


class Part(StrEnum):
    SENSING = "reading the devices"
    RULES = "the rules"
    FALLBACK = "the fallback"
    COMMANDING = "commanding the devices"
    PLANNING = "the forecast or the plan"
    SAVING = "saving the state"
    REPORTING = "reporting"


class _Consequence(NamedTuple):
    """The alarm for a fault in a part."""

    subject: str
    code: str
    text: str  # what follows for the owner


_FALLBACK_GUARDS = "A simple fallback guards the battery while that lasts."
_CONSEQUENCES = {
    Part.SENSING: _Consequence(subject="site", code="rules_failed", text=_FALLBACK_GUARDS),
    Part.RULES: _Consequence(subject="site", code="rules_failed", text=_FALLBACK_GUARDS),
    Part.FALLBACK: _Consequence(subject="site", code="rules_failed", text="Watch the battery yourself."),
    Part.COMMANDING: _Consequence(
        subject="site", code="rules_failed", text="It may only be able to switch things off."
    ),
    Part.PLANNING: _Consequence(subject="plan", code="plan_failed", text="The rules carry on without a plan."),
    Part.SAVING: _Consequence(subject="site", code="state_not_saved", text="Control goes on."),
    Part.REPORTING: _Consequence(subject="site", code="report_failed", text="Control goes on."),
}


class Bulkhead:
    """Used in a `with`, it ends the block at an exception, and lets the tick go on."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.cause = ""
        self.failed_s = -inf
        self._logged_s = -inf

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: TracebackType | None) -> bool:
        if not isinstance(error, Exception):
            return False
        self.note(error)
        return True

    def note(self, error: Exception) -> None:
        self.failed_s = asyncio.get_running_loop().time()
        self.cause = f"{type(error).__name__}: {error}"[:_MOST_CAUSE_LENGTH]
        if self.failed_s - self._logged_s >= _LOG_EVERY_S:
            self._logged_s = self.failed_s
            log.error(f"edged has a fault in {self.part}.", code=_CONSEQUENCES[self.part].code, exc_info=error)


class Bulkheads:
    def __init__(self) -> None:
        self._by_part = {part: Bulkhead(part) for part in Part}

    def __getitem__(self, part: Part) -> Bulkhead:
        return self._by_part[part]

    def alarms(self, now_s: float) -> list[Alarm]:
        """Return one for each code: that of the first part to have it."""
        alarms: dict[str, Alarm] = {}
        for part, bulkhead in self._by_part.items():
            if now_s - bulkhead.failed_s < _ALARM_S:
                subject, code, consequence = _CONSEQUENCES[part]
                text = f"edged has a fault in {part} ({bulkhead.cause}). {consequence} Please report it, with the log."
                alarms.setdefault(code, Alarm(subject, Reason(code, text)))
        return [*alarms.values()]
