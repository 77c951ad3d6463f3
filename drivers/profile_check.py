"""Turning a profile's tables into a `Profile`, with every fault named."""

import difflib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec

from drivers.modbus import functions
from drivers.profile import LIMITS, MAX_READ_REGISTERS, MAX_WRITE_REGISTERS, Control, Point, Profile, takes_number

Report = Callable[[str, str, str], None]  # the key, the problem, the mend
T = TypeVar("T", bound=msgspec.Struct)

_SEE_DOCS = "docs/profiles.md lists the keys and their values."
_FARTHEST_EXPONENT = 120  # from its value, since one read must hold both
_LONGEST_TOPIC = 500  # a judgement, far within what MQTT allows


@dataclass(frozen=True, slots=True, kw_only=True)
class Fault:
    key: str
    problem: str
    mend: str


def parse_profile(tables: dict[str, Any], report: Report) -> Profile | None:
    """Return the profile, or None after reporting what is wrong with it."""
    faults: list[Fault] = []
    # msgspec stops at the first fault, so each point and control is converted alone.
    sound_tables = dict(tables)
    for kind, table_type in (("point", Point), ("control", Control)):
        group = tables.get(kind, {})
        if isinstance(group, dict):
            sound_tables[kind] = _convert_each(group, table_type, kind, faults)
    profile = _convert(sound_tables, Profile, "", faults)
    if profile and not faults:
        faults += _check_profile(profile)
    for fault in faults:
        report(fault.key, fault.problem, fault.mend)
    return None if faults else profile


def _convert_each(group: dict[str, Any], table_type: type[T], kind: str, faults: list[Fault]) -> dict[str, T]:
    """Return the tables that are sound, and add to `faults` for the others."""
    sound = {}
    for name, raw in group.items():
        table = _convert(raw, table_type, f"{kind}.{name}", faults)
        if table is not None:
            sound[name] = table
    return sound


def _convert(raw: Any, table_type: type[T], where: str, faults: list[Fault]) -> T | None:
    try:
        return msgspec.convert(raw, table_type)
    except msgspec.ValidationError as error:
        faults.append(_reworded(error, table_type, where))
        return None


def _reworded(error: msgspec.ValidationError, table_type: type[msgspec.Struct], where: str) -> Fault:
    """Put msgspec's message in the terms of the owner's file."""
    problem, _, place = str(error).partition(" - at `$")
    key = where + place.rstrip("`")
    named = re.search(r"(?P<kind>unknown|missing required) field `(?P<field>.*)`", problem)
    if named is None:
        return Fault(key=key.lstrip("."), problem=f"{problem[0].lower()}{problem[1:]}.", mend=_SEE_DOCS)
    key = f"{key}.{named['field']}".lstrip(".")
    if named["kind"] != "unknown":
        return Fault(key=key, problem="this key is missing.", mend=f"Add it. {_SEE_DOCS}")
    near = difflib.get_close_matches(named["field"], table_type.__struct_fields__, 1)
    mend = f'Did you mean "{near[0]}"?' if near else _SEE_DOCS
    return Fault(key=key, problem="there is no such key.", mend=mend)


def _check_profile(profile: Profile) -> Iterator[Fault]:
    if not profile.point:
        yield Fault(
            key="point", problem="there is nothing to read.", mend="Add a point, such as point.battery_voltage_v."
        )
    for name, point in profile.point.items():
        yield from _check_point(profile, f"point.{name}", point)
        if not re.fullmatch(r"[a-z0-9_]{1,48}", name):
            yield Fault(
                key=f"point.{name}",
                problem="this is no name for a point.",
                mend="Use lower-case letters, digits and _.",
            )
        yield from _check_requirement(profile, name, point)
        yield from _check_fallback(profile, name, point)
    yield from _check_sent_on_change(profile)
    yield from _check_identity(profile)
    for name, control in profile.control.items():
        yield from _check_control(profile, name, control)
    if any(not 0 <= block.last - block.first < MAX_READ_REGISTERS for block in profile.blocks):
        yield Fault(
            key="blocks",
            problem="one ends before it starts, or is too long.",
            mend=f"Give each 1 to {MAX_READ_REGISTERS} addresses.",
        )
    if profile.default_switch and profile.default_switch not in profile.switches:
        yield Fault(
            key="default_switch", problem="there is no such switch.", mend=f"Add [control.{profile.default_switch}]."
        )
    if profile.poll:
        yield from _check_topics("poll", (profile.poll.topic,))
    if profile.offline:
        yield from _check_topics("offline", (profile.offline.topic,))


def _check_point(profile: Profile, where: str, point: Point) -> Iterator[Fault]:
    if profile.transport == "mqtt":
        yield from _check_topics(f"{where}.topic", point.topics or ("",))
    elif point.address is None:
        yield Fault(
            key=f"{where}.address",
            problem="this key is missing.",
            mend="Add the address as sent on the wire, counted from 0.",
        )
    if profile.protocol == "sunspec" and not point.model:
        yield Fault(
            key=f"{where}.model",
            problem="this key is missing.",
            mend="Add the models that hold it, such as model = [103].",
        )
    if point.scale == 0:
        yield Fault(
            key=f"{where}.scale",
            problem="every reading would be 0.",
            mend="Give what one count is worth, such as 0.01.",
        )
    if point.range and point.range[0] >= point.range[1]:
        yield Fault(key=f"{where}.range", problem="it is empty.", mend="Write the lowest value, then the highest.")
    if point.bits and not point.bits[1]:
        yield Fault(key=f"{where}.bits", problem="it takes no bits.", mend="Write the lowest bit, then how many.")
    if _exponent_too_far(point):
        yield Fault(
            key=f"{where}.exponent", problem="it is too far from the value for one request.", mend="Use a fixed scale."
        )
    if point.if_null is not None and profile.transport != "mqtt":
        yield Fault(key=f"{where}.if_null", problem="only MQTT has a null.", mend="Remove it.")
    for other in point.times:
        if other not in profile.point or profile.point[other].times:
            yield Fault(
                key=f"{where}.times",
                problem=f"{other} is not a plain point.",
                mend=f"Add [point.{other}], with no times of its own.",
            )


def _exponent_too_far(point: Point) -> bool:
    if point.exponent is None or point.address is None:
        return False
    return abs(point.exponent - point.address) > _FARTHEST_EXPONENT


def _check_requirement(profile: Profile, name: str, point: Point) -> Iterator[Fault]:
    if point.requires is None:
        return
    required = profile.point.get(point.requires)
    if required is None or required.requires or required.times:
        mend = "Name another point, with no requires or times of its own."
        yield Fault(key=f"point.{name}.requires", problem=f"{point.requires} is not a plain point.", mend=mend)


def _check_fallback(profile: Profile, name: str, point: Point) -> Iterator[Fault]:
    where = f"point.{name}.fallback"
    fallback = point.fallback
    if fallback is None:
        return
    if profile.protocol != "modbus" or name in profile.control:
        yield Fault(key=where, problem="only a Modbus point that is not written can have one.", mend="Remove it.")
    elif fallback.fallback or fallback.times or fallback.requires or fallback.range or fallback.suspect is not None:
        yield Fault(
            key=where,
            problem="it can only say where and how to read.",
            mend="Take out fallback, times, requires, range and suspect.",
        )
    else:
        yield from _check_point(profile, where, fallback)


def _check_sent_on_change(profile: Profile) -> Iterator[Fault]:
    keys = [f"point.{name}.sent_on_change" for name, point in profile.point.items() if point.sent_on_change]
    if profile.protocol != "mqtt":
        for key in keys:
            yield Fault(key=key, problem=f"edged asks a {profile.protocol} device for every value.", mend="Remove it.")
    elif keys and len(keys) == len(profile.point):
        problem = "every point is sent only on change, so edged could never tell that the device is alive."
        yield Fault(
            key=keys[0],
            problem=problem,
            mend="Leave it off one point that is sent regularly, or add one, such as its uptime.",
        )


def _check_identity(profile: Profile) -> Iterator[Fault]:
    if profile.identity is None:
        return
    point = profile.point.get(profile.identity.point)
    if profile.transport != "modbus":
        yield Fault(key="identity", problem="only a Modbus device can have one.", mend="Remove it.")
    elif point is None or point.true_when is None or profile.identity.point in profile.control:
        mend = "Name a point that is not written, whose true_when lists the right models."
        yield Fault(
            key="identity.point", problem=f"{profile.identity.point} cannot tell one model from another.", mend=mend
        )


def _check_control(profile: Profile, name: str, control: Control) -> Iterator[Fault]:
    where = f"control.{name}"
    for needed in (name, *control.depends_on):
        if needed not in profile.point:
            yield Fault(
                key=where,
                problem=f"there is no point {needed} to read.",
                mend=f"Add [point.{needed}]: every write is read back.",
            )
            return
    point = profile.point[name]
    if not _on_off_values_fit(profile, control):
        yield Fault(
            key=where,
            problem="an on or off value is of the wrong kind.",
            mend="Modbus takes numbers, and MQTT takes text.",
        )
    if name in LIMITS and control.store == "flash" and control.lapses_s:
        yield Fault(
            key=f"{where}.lapses_s", problem="renewing a stored limit would wear the flash out.", mend="Remove it."
        )
    if control.stops_charge and takes_number(name):
        yield Fault(key=f"{where}.stops_charge", problem="only a switch takes this.", mend="Remove it.")
    if control.acts_if and name not in LIMITS:
        yield Fault(key=f"{where}.acts_if", problem="only a limit takes this.", mend="Remove it.")
    if name in LIMITS and point.scale < 0:
        yield Fault(
            key=f"point.{name}.scale",
            problem="a limit cannot have a negative scale.",
            mend="Check the device's manual.",
        )
    if profile.transport == "mqtt":
        first_topics = [message.topic for message in control.first]
        yield from _check_topics(f"{where}.topic", (control.topic, *first_topics))
    else:
        yield from _check_write_address(where, control, point)


def _on_off_values_fit(profile: Profile, control: Control) -> bool:
    values = []
    if control.timer:
        values += [control.timer.on, control.timer.off]
    if profile.transport == "modbus":
        values += [control.on, control.off]
    wanted_type = str if profile.transport == "mqtt" else int
    return all(value is None or isinstance(value, wanted_type) for value in values)


def _check_write_address(where: str, control: Control, point: Point) -> Iterator[Fault]:
    is_input = point.function in (functions.READ_DISCRETE_INPUTS, functions.READ_INPUT_REGISTERS)
    if control.address is None and (is_input or point.bits):
        yield Fault(
            key=f"{where}.address",
            problem="its point is an input, or part of a register.",
            mend="Add the address to write to.",
        )
    if control.block is None:
        return
    first, last = control.block
    address = point.address if control.address is None else control.address
    holds_control = first <= (address or 0) <= last
    if not holds_control or last - first + 1 > MAX_WRITE_REGISTERS:
        yield Fault(
            key=f"{where}.block",
            problem="it is too long, or leaves this control out.",
            mend="Give its first and last address.",
        )


def _check_topics(where: str, topics: tuple[str, ...]) -> Iterator[Fault]:
    if any(not topic or len(topic) > _LONGEST_TOPIC or re.search(r"[+#\0]", topic) for topic in topics):
        yield Fault(
            key=where,
            problem="a topic is missing, too long, or has a wildcard.",
            mend='Name one in full, such as "{topic}/state".',
        )
