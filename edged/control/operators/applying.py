"""Taking in one tick's requests."""

from collections.abc import Sequence

from edged.control.backup.dispatch import after_operator_start, after_stop_by_hand
from edged.control.bank.equalisation import end_equalisation
from edged.control.loads.timers import switched
from edged.control.operators.granting import grant
from edged.control.operators.lapsing import lapse
from edged.control.requests import Answer, Equalise, HoldGenerator, Request, SwitchedByHand
from edged.control.state import LoadState, Overrides, State
from edged.control.tick_context import BankSummary, TickContext
from edged.records import replace

_NO_OVERRIDES = Overrides()


def apply_requests(
    tick: TickContext, state: State, summary: BankSummary, requests: Sequence[Request]
) -> tuple[State, list[Answer]]:
    if state.overrides == _NO_OVERRIDES and not requests:
        return state, []
    bank = state.bank
    state = replace(state, overrides=lapse(state.overrides, bank, tick.dt_s))
    answers = []
    for request in requests:
        overrides, answer = grant(tick.site, state.overrides, bank, summary.measured, request)
        state = _with_effects(replace(state, overrides=overrides), request, answer)
        answers.append(answer)
    if bank.equalisation.left_s and (state.overrides.observe_left_s or Equalise(wait_s=0) in requests):
        state = state.with_bank(replace(bank, equalisation=end_equalisation(bank.equalisation)))
    return state, answers


def _with_effects(state: State, request: Request, answer: Answer) -> State:
    """Take in what a request changes besides the overrides."""
    match request:
        case HoldGenerator(on=True) | SwitchedByHand(load=None, on=True) if answer.accepted:
            return replace(state, backup=after_operator_start(state.backup))
        case SwitchedByHand(load=None, on=False):
            return replace(state, backup=after_stop_by_hand(state.backup))
        case SwitchedByHand(load=str(name)) if answer.accepted:
            load = switched(state.loads.get(name) or LoadState(), request.on)
            return replace(state, loads=state.loads | {name: load})
    return state
