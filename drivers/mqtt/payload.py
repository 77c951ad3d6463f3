"""Finding a number in what a device published."""

from collections.abc import Iterable
from typing import Any

import msgspec

MAX_PAYLOAD_BYTES = 32 * 1024  # a judgement: it bounds the time that parsing takes from the tick
ABSENT = object()  # the message is about something else
_WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}


class PayloadError(Exception):
    pass


def parse(payload: bytes) -> Any:
    """Return the JSON document, or the bare text. An empty payload is None."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError(f"a message of {len(payload)} bytes, over the limit of {MAX_PAYLOAD_BYTES}")
    if payload.lstrip()[:1] not in (b"{", b"[", b'"'):
        return payload.decode(errors="replace").strip() or None
    try:
        return msgspec.json.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise PayloadError("JSON that is broken or nested too deeply") from None


def find(document: Any, path: str) -> Any:
    """Follow a dotted path through objects and arrays."""
    parts = path.split(".") if path else []
    for part in parts:
        if document is None:
            break
        if isinstance(document, list) and part.isdecimal() and int(part) < len(document):
            document = document[int(part)]
        elif isinstance(document, dict) and part in document:
            document = document[part]
        else:
            return ABSENT
    return ABSENT if isinstance(document, dict | list) else document


def find_first(document: Any, paths: Iterable[str]) -> Any:
    """Return what is at the first of the paths that the document has."""
    for path in paths:
        found = find(document, path)
        if found is not ABSENT:
            return found
    return ABSENT


def is_null(document: Any, found: Any) -> bool:
    """Tell a null from an empty payload, which a GX sends when a device has gone."""
    return document == "null" or (document is not None and found is None)


def as_number(found: Any) -> float | None:
    if isinstance(found, str) and found.lower() in _WORDS:
        return _WORDS[found.lower()]
    try:
        return float(found)
    except (TypeError, ValueError, OverflowError):
        return None
