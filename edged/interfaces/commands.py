"""Reading an operator's command."""

from typing import Any

import msgspec

from edged.control.requests import (
    HOLD_S,
    Answer,
    ChargeToFull,
    Equalise,
    HoldGenerator,
    HoldLoad,
    Observe,
    Replan,
    Request,
)

MAX_COMMAND_BYTES = 1024
_MAX_NAME_ECHOED = 100
MAX_MINUTES = 7 * 24 * 60
_HOLD_MINUTES = round(HOLD_S / 60)
_FULL_CHARGE_MINUTES = 48 * 60
_OBSERVE_MINUTES = 60


class CommandError(Exception):
    def __init__(self, code: str, text: str) -> None:
        self.code = code
        self.text = text


def read_payload(payload: bytes) -> dict[str, Any]:
    """Return the command's keys. A bare word stands for {"state": word}."""
    if len(payload) > MAX_COMMAND_BYTES:
        raise CommandError("too_large", f"A command may have {MAX_COMMAND_BYTES} bytes. This has {len(payload)}.")
    try:
        text = payload.decode("utf-8-sig").strip()
        keys = msgspec.json.decode(text) if text[:1] in ("{", "[", '"') else text
    except (ValueError, msgspec.DecodeError, RecursionError):
        keys = None
    if isinstance(keys, str):
        return {"state": keys}  # even if empty: clearing a retained command must not run it
    if not isinstance(keys, dict) or any(isinstance(value, dict | list) for value in keys.values()):
        raise CommandError("malformed", 'Send a word, or a flat JSON object such as {"state": "on", "minutes": 30}.')
    return keys


def read_command(name: str, keys: dict[str, Any]) -> Request:
    """`name` is the part of the topic after command/."""
    if unknown := keys.keys() - {"state", "minutes", "id"}:
        raise CommandError("malformed", f"There is no key {min(unknown)[:40]!r}. Use state, minutes and id.")
    match name.split("/"):
        case ["load", load]:
            return HoldLoad(load=load, on=_held_on(keys), duration_s=_duration_s(keys, _HOLD_MINUTES))
        case ["generator"]:
            return HoldGenerator(on=_held_on(keys), duration_s=_duration_s(keys, _HOLD_MINUTES))
        case ["full_charge"]:
            wanted = _state({"state": "on"} | keys, "on", "off") == "on"
            duration_s = _duration_s(keys, _FULL_CHARGE_MINUTES)
            return ChargeToFull(duration_s=duration_s if wanted else 0.0)
        case ["equalise"]:
            wait_s = _duration_s(keys, _FULL_CHARGE_MINUTES)
            wanted = _state(keys, "on", "off") == "on"
            return Equalise(wait_s=wait_s if wanted else 0.0)
        case ["mode"]:
            duration_s = _duration_s(keys, _OBSERVE_MINUTES)
            wanted = _state(keys, "observe", "control") == "observe"
            return Observe(duration_s=duration_s if wanted else 0.0)
        case ["replan"]:
            return Replan()
    commands = "load/<name>, generator, full_charge, equalise, forecast, replan and mode"
    raise CommandError("unknown_command", f"The commands are {commands}.")


def result_document(name: str, command_id: Any, answer: Answer) -> dict[str, Any]:
    return {"command": name[:_MAX_NAME_ECHOED], "id": command_id, "accepted": answer.accepted, "reason": answer.reason}


def _held_on(keys: dict[str, Any]) -> bool | None:
    state = _state(keys, "on", "off", "auto")
    return None if state == "auto" else state == "on"


def _state(keys: dict[str, Any], *options: str) -> str:
    state = keys.get("state")
    if not isinstance(state, str) or state.lower() not in options:
        raise CommandError("malformed", f"The state must be one of: {', '.join(options)}.")
    return state.lower()


def _duration_s(keys: dict[str, Any], default_minutes: int) -> float:
    minutes = keys.get("minutes", default_minutes)
    if isinstance(minutes, bool) or not isinstance(minutes, int | float) or not 0 < minutes <= MAX_MINUTES:
        raise CommandError("malformed", f"minutes must be a number above 0 and at most {MAX_MINUTES}.")
    return 60.0 * minutes
