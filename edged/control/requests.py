"""What an operator can ask for, and the answer."""

from msgspec import Struct

from edged.control.reasons import Reason


class HoldLoad(Struct, frozen=True, kw_only=True):
    load: str
    on: bool | None  # None hands the load back
    duration_s: float = 0.0


class HoldGenerator(Struct, frozen=True):
    on: bool | None  # None hands it back
    duration_s: float = 0.0


class ChargeToFull(Struct, frozen=True):
    duration_s: float  # zero cancels


class Equalise(Struct, frozen=True):
    wait_s: float  # for a full bank and sun; zero cancels, and ends one that is running


class Observe(Struct, frozen=True):
    duration_s: float  # zero returns to control


class Replan(Struct, frozen=True):
    pass


class SwitchedByHand(Struct, frozen=True):
    load: str | None  # None is the generator
    on: bool


Request = HoldLoad | HoldGenerator | ChargeToFull | Equalise | Observe | Replan | SwitchedByHand


HOLD_S = 3600.0  # unless the operator says how long


class Answer(Struct, frozen=True, kw_only=True):
    accepted: bool
    reason: Reason
    subject: str = "operator"


def accept(code: str, text: str) -> Answer:
    return Answer(accepted=True, reason=Reason(code, text))


def refuse(code: str, text: str) -> Answer:
    return Answer(accepted=False, reason=Reason(code, text))
