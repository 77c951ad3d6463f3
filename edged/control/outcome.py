"""All that one tick of the rules comes to."""

from msgspec import Struct

from edged.control.commands import Commands
from edged.control.plan import Plan
from edged.control.reasons import Alarm, Reason
from edged.control.requests import Answer
from edged.control.state import State


class Decisions(Struct, frozen=True):
    """Each rule adds its commands to these, and its reasons by subject."""

    commands: Commands
    reasons: dict[str, Reason]


class Outcome(Struct, frozen=True, kw_only=True):
    state: State
    commands: Commands
    reasons: dict[str, Reason]  # keyed "battery.<name>", "balancer.<battery>", "load.<name>", "bus" or a source
    alarms: list[Alarm]
    answers: list[Answer]  # one for each request
    plan: Plan | None  # if it was fit for use
    off_plan: bool  # reality has left the plan behind
