"""Turning a profile's tables into a `Profile`, with every fault named."""

import difflib
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import msgspec

from drivers.profile import LIMITS, Control, Point, Profile, takes_number

Report = Callable[[str, str, str], None]  # the key, the problem, the mend
Found = Iterator[tuple[str, str, str]]
T = TypeVar("T", bound=msgspec.Struct)

_SEE_DOCS = "docs/profiles.md lists the keys and their values."
_MAX_READ = 125


def parse_profile(tables: dict[str, Any], report: Report) -> Profile | None:
    """Return the profile, or None after reporting what is wrong with it."""
    found: list[tuple[str, str, str]] = []
    parts: dict[str, Any] = {}
    for kind, table_type in (("point", Point), ("control", Control)):
        if isinstance(group := tables.get(kind, {}), dict):
            converted = {name: _convert(each, table_type, f"{kind}.{name}", found) for name, each in group.items()}
            parts[kind] = {name: each for name, each in converted.items() if each}
    profile = _convert(tables | parts, Profile, "", found)
    if profile and not found:
        found += _contradictions(profile)
    for fault in found:
        report(*fault)
    return None if found else profile


def _convert(raw: Any, table_type: type[T], where: str, found: list[tuple[str, str, str]]) -> T | None:
    try:
        return msgspec.convert(raw, table_type)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$")
    key = f"{where}{place.rstrip('`')}"
    if named := re.search(r"(unknown|missing required) field `(.*)`", problem):
        key = f"{key}.{named[2]}"
        near = difflib.get_close_matches(named[2], table_type.__struct_fields__, 1)
        if named[1] == "unknown":
            found.append(
                (key.lstrip("."), "there is no such key.", f'Did you mean "{near[0]}"?' if near else _SEE_DOCS)
            )
        else:
            found.append((key.lstrip("."), "this key is missing.", f"Add it. {_SEE_DOCS}"))
    else:
        found.append((key.lstrip("."), f"{problem[0].lower()}{problem[1:]}.", _SEE_DOCS))
    return None


def _contradictions(profile: Profile) -> Found:
    if not profile.point:
        yield "point", "there is nothing to read.", "Add a point, such as point.battery_voltage_v."
    for name, point in profile.point.items():
        yield from _point(profile, f"point.{name}", point)
        if not re.fullmatch(r"[a-z0-9_]{1,48}", name):
            yield f"point.{name}", "this is no name for a point.", "Use lower-case letters, digits and _."
        yield from _requirement(profile, name, point)
        yield from _fallback(profile, name, point)
    yield from _sent_on_change(profile)
    yield from _identity(profile)
    for name, control in profile.control.items():
        yield from _control(profile, name, control)
    if any(not 0 <= block.last - block.first < _MAX_READ for block in profile.blocks):
        yield "blocks", "one ends before it starts, or is too long.", f"Give each 1 to {_MAX_READ} addresses."
    if profile.default_switch and profile.default_switch not in profile.switches:
        yield "default_switch", "there is no such switch.", f"Add [control.{profile.default_switch}]."
    for key, message in (("poll", profile.poll), ("offline", profile.offline)):
        if message:
            yield from _topics(key, (message.topic,))


def _point(profile: Profile, where: str, point: Point) -> Found:
    if profile.transport == "mqtt":
        yield from _topics(f"{where}.topic", point.topics or ("",))
    elif point.address is None:
        yield f"{where}.address", "this key is missing.", "Add the address as sent on the wire, counted from 0."
    if profile.protocol == "sunspec" and not point.model:
        yield f"{where}.model", "this key is missing.", "Add the models that hold it, such as model = [103]."
    if point.scale == 0:
        yield f"{where}.scale", "every reading would be 0.", "Give what one count is worth, such as 0.01."
    if point.range and point.range[0] >= point.range[1]:
        yield f"{where}.range", "it is empty.", "Write the lowest value, then the highest."
    if point.bits and not point.bits[1]:
        yield f"{where}.bits", "it takes no bits.", "Write the lowest bit, then how many."
    if None not in (point.exponent, point.address) and abs((point.exponent or 0) - (point.address or 0)) > 120:
        yield f"{where}.exponent", "it is too far from the value for one request.", "Use a fixed scale."
    if point.if_null is not None and profile.transport != "mqtt":
        yield f"{where}.if_null", "only MQTT has a null.", "Remove it."
    for other in point.times:
        if other not in profile.point or profile.point[other].times:
            yield f"{where}.times", f"{other} is not a plain point.", f"Add [point.{other}], with no times of its own."


def _requirement(profile: Profile, name: str, point: Point) -> Found:
    if point.requires is None:
        return
    required = profile.point.get(point.requires)
    if required is None or required.requires or required.times:
        mend = "Name another point, with no requires or times of its own."
        yield f"point.{name}.requires", f"{point.requires} is not a plain point.", mend


def _fallback(profile: Profile, name: str, point: Point) -> Found:
    where = f"point.{name}.fallback"
    fallback = point.fallback
    if fallback is None:
        return
    if profile.protocol != "modbus" or name in profile.control:
        yield where, "only a Modbus point that is not written can have one.", "Remove it."
    elif fallback.fallback or fallback.times or fallback.requires or fallback.range or fallback.suspect is not None:
        yield where, "it can only say where and how to read.", "Take out fallback, times, requires, range and suspect."
    else:
        yield from _point(profile, where, fallback)


def _sent_on_change(profile: Profile) -> Found:
    keys = [f"point.{name}.sent_on_change" for name, point in profile.point.items() if point.sent_on_change]
    if profile.protocol != "mqtt":
        for key in keys:
            yield key, f"edged asks a {profile.protocol} device for every value.", "Remove it."
    elif keys and len(keys) == len(profile.point):
        problem = "every point is sent only on change, so edged could never tell that the device is alive."
        yield keys[0], problem, "Leave it off one point that is sent regularly, or add one, such as its uptime."


def _identity(profile: Profile) -> Found:
    if profile.identity is None:
        return
    point = profile.point.get(profile.identity.point)
    if profile.transport != "modbus":
        yield "identity", "only a Modbus device can have one.", "Remove it."
    elif point is None or point.true_when is None or profile.identity.point in profile.control:
        mend = "Name a point that is not written, whose true_when lists the right models."
        yield "identity.point", f"{profile.identity.point} cannot tell one model from another.", mend


def _control(profile: Profile, name: str, control: Control) -> Found:
    where = f"control.{name}"
    for needed in (name, *(control.between or ()), *filter(None, [control.acts_if])):
        if needed not in profile.point:
            yield where, f"there is no point {needed} to read.", f"Add [point.{needed}]: every write is read back."
            return
    point = profile.point[name]
    timer = control.timer
    wanted_type = str if profile.transport == "mqtt" else int
    values = [timer.on, timer.off] if timer else []
    if profile.transport == "modbus":
        values += [control.on, control.off]
    if any(value is not None and not isinstance(value, wanted_type) for value in values):
        yield where, "an on or off value is of the wrong kind.", "Modbus takes numbers, and MQTT takes text."
    if name in LIMITS and control.store == "flash" and control.lapses_s:
        yield f"{where}.lapses_s", "renewing a stored limit would wear the flash out.", "Remove it."
    if control.stops_charge and takes_number(name):
        yield f"{where}.stops_charge", "only a switch takes this.", "Remove it."
    if control.acts_if and name not in LIMITS:
        yield f"{where}.acts_if", "only a limit takes this.", "Remove it."
    if name in LIMITS and point.scale < 0:
        yield f"point.{name}.scale", "a limit cannot have a negative scale.", "Check the device's manual."
    if profile.transport == "mqtt":
        yield from _topics(f"{where}.topic", (control.topic, *(message.topic for message in control.first)))
        return
    address = point.address if control.address is None else control.address
    if control.address is None and (point.function in (2, 4) or point.bits):
        yield f"{where}.address", "its point is an input, or part of a register.", "Add the address to write to."
    if control.block and not control.block[0] <= (address or 0) <= control.block[1] < control.block[0] + 123:
        yield f"{where}.block", "it is too long, or leaves this control out.", "Give its first and last address."


def _topics(where: str, topics: tuple[str, ...]) -> Found:
    if any(not topic or len(topic) > 500 or re.search(r"[+#\0]", topic) for topic in topics):
        yield where, "a topic is missing, too long, or has a wildcard.", 'Name one in full, such as "{topic}/state".'
