"""Turning records into the JSON that is stored, and back, by the tables in `stored_keys` and `migrations`."""

from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import msgspec

from edged.control.state import BatteryState, State
from edged.daemon.storage.migrations import MIGRATIONS
from edged.daemon.storage.saved_state import Progress, SavedState
from edged.daemon.storage.stored_keys import STORED_KEYS

T = TypeVar("T")

# These only group other records, so a fault in one of their parts costs that part alone.
_GROUPS = Progress, State, BatteryState


def encode(document: object) -> bytes:
    return msgspec.json.encode(_stored(document))


def decode(json: bytes, kind: type[T]) -> T:
    """Raise msgspec.DecodeError unless all of it is sound."""
    return msgspec.convert(_with_field_names(msgspec.json.decode(json), kind), kind)


def documents_of(saved: SavedState) -> dict[str, bytes]:
    return {name: encode(getattr(saved, field)) for name, field in STORED_KEYS[SavedState].items()}


def salvage(documents: dict[str, bytes]) -> tuple[SavedState, list[str]]:
    """Return what can be read, and the stored names of what cannot. A fault costs only the record that it is in."""
    lost: list[str] = []
    parts = {}
    for name, field in STORED_KEYS[SavedState].items():
        if name not in documents:
            continue
        try:
            parts[field] = _salvaged(msgspec.json.decode(documents[name]), _kinds(SavedState)[field], name, lost)
        except (msgspec.DecodeError, RecursionError):
            lost.append(name)
    return SavedState(**parts), lost


def _stored(value: Any) -> Any:
    if keys := STORED_KEYS.get(type(value)):
        return {key: _stored(_in_stored_shape(value, field)) for key, field in keys.items()}
    if isinstance(value, dict):
        return {name: _stored(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_stored(each) for each in value]
    if isinstance(value, str | int | float | NoneType):
        return value
    raise TypeError(f"{type(value).__name__} has no stored keys")


def _with_field_names(stored: Any, kind: Any) -> Any:
    """A key that this edged does not know is left out. A value of the wrong shape is left for msgspec to refuse."""
    if isinstance(kind, UnionType):
        kind = next(each for each in get_args(kind) if each is not NoneType)
    if kind in STORED_KEYS and isinstance(stored, dict):
        return {field: _field(stored[key], kind, field) for key, field in STORED_KEYS[kind].items() if key in stored}
    if get_origin(kind) is dict and isinstance(stored, dict):
        return {name: _with_field_names(value, get_args(kind)[1]) for name, value in stored.items()}
    if get_origin(kind) in (list, tuple) and isinstance(stored, list):
        return [_with_field_names(value, get_args(kind)[0]) for value in stored]
    return stored


def _in_stored_shape(record: object, field: str) -> Any:
    value = getattr(record, field)
    migration = MIGRATIONS.get((type(record), field))
    return migration.to_stored(value) if migration else value


def _field(stored: Any, record: type, field: str) -> Any:
    migration = MIGRATIONS.get((record, field))
    return migration.from_stored(stored) if migration else _with_field_names(stored, _kinds(record)[field])


def _salvaged(stored: Any, kind: Any, where: str, lost: list[str]) -> Any:
    """Go down through the groups. A record of figures is taken whole or not at all."""
    try:
        return msgspec.convert(_with_field_names(stored, kind), kind)
    except msgspec.ValidationError:
        if not isinstance(stored, dict) or not (kind in _GROUPS or get_origin(kind) is dict):
            raise
    sound = {}
    for key, value in stored.items():
        name = STORED_KEYS[kind].get(key) if kind in _GROUPS else key
        if name is None:
            continue
        part_kind = _kinds(kind)[name] if kind in _GROUPS else get_args(kind)[1]
        try:
            sound[name] = _salvaged(value, part_kind, f"{where}.{key}", lost)
        except msgspec.ValidationError:
            lost.append(f"{where}.{key}")
    return kind(**sound)


@cache
def _kinds(record: type) -> dict[str, Any]:
    return get_type_hints(record)
