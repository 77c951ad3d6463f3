"""Kinds of key: each turns a TOML value into a checked one, or says how to mend it."""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import MISSING, Field, field, fields
from typing import Any

from edged.site.faults import Faults, closest, suggest

Convert = Callable[[Any], Any]
IN_WATTS = "This is in watts: for 1 kW write 1000."

# A unit's quantity and its size in that quantity's base unit.
_UNITS = {
    "w": ("power", 1), "wp": ("power", 1), "watts": ("power", 1), "kw": ("power", 1e3), "kwp": ("power", 1e3),
    "wh": ("energy", 1), "kwh": ("energy", 1e3),
    "v": ("voltage", 1), "volts": ("voltage", 1), "mv": ("voltage", 1e-3),
    "a": ("current", 1), "amps": ("current", 1), "ma": ("current", 1e-3),
    "ah": ("charge", 1), "mah": ("charge", 1e-3),
    "ms": ("time", 1e-3), "s": ("time", 1), "seconds": ("time", 1), "min": ("time", 60), "minutes": ("time", 60),
    "h": ("time", 3600), "hours": ("time", 3600), "days": ("time", 86400),
    "soc": ("share", 1), "%": ("share", 0.01), "percent": ("share", 0.01), "pct": ("share", 0.01),
}  # fmt: skip


class BadValueError(Exception):
    def __init__(self, problem: str, mend: str) -> None:
        self.problem = problem
        self.mend = mend


def key(convert: Convert, default: Any = MISSING, *, example: Any = None, secret: bool = False) -> Any:
    """Declare a site-file key. A required one gives an `example`, which also stands in while faults are collected."""
    return field(default=default, repr=not secret, metadata={"convert": convert, "example": example})


def keys_of(table_type: Any) -> dict[str, Field[Any]]:
    return {each.name: each for each in fields(table_type) if "convert" in each.metadata}


def read_keys(table_type: Any, raw: Any, where: str, faults: Faults, defaults: dict[str, Any]) -> dict[str, Any]:
    """Return a value for every required key and each sound optional one, and record the rest as faults."""
    known = keys_of(table_type)
    values = dict(defaults)
    if not isinstance(raw, dict):
        faults.add(where, "this must be a table.", f"Write [{where}] on a line, with its keys below it.")
        raw = {}
    attempted = set(raw)
    for name, value in raw.items():
        if name not in known:
            meant, mend = _mend_unknown(name, value, known)
            faults.add(f"{where}.{name}", "there is no such key.", mend)
            attempted.add(meant)
            continue
        try:
            values[name] = known[name].metadata["convert"](value)
        except BadValueError as bad:
            faults.add(f"{where}.{name}", bad.problem, _mend_quantity(name, value) or bad.mend)
    for name, each in known.items():
        if each.default is MISSING and name not in values:
            values[name] = example = each.metadata["example"]
            faults.doubt(f"{where}.{name}")
            if name not in attempted:
                shown = f'"{example}"' if isinstance(example, str) else example
                faults.add(f"{where}.{name}", "this key is missing.", f"Add it, such as {name} = {shown}.")
    return values


def _rescale(value: float, unit: str, to_key: str) -> float | None:
    have = _UNITS.get(unit.lower())
    want = _UNITS.get(to_key.rpartition("_")[2])
    return value * have[1] / want[1] if have and want and have[0] == want[0] else None


def _mend_unknown(name: str, value: Any, known: dict[str, Field[Any]]) -> tuple[str, str]:
    """Return the key that was probably meant, and the mend."""
    stem, _, unit = name.rpartition("_")
    for candidate in known:
        same_stem = stem in (candidate, candidate.rpartition("_")[0])
        if same_stem and _is_number(value) and (scaled := _rescale(value, unit, candidate)) is not None:
            return candidate, f"The unit is wrong: write {candidate} = {scaled:g}."
    without_unit = [candidate for candidate in known if candidate.rpartition("_")[0] == name]
    if without_unit:
        return without_unit[0], f'A key ends in its unit: write "{without_unit[0]}".'
    return closest(name, known) or name, suggest(name, known)


def _mend_quantity(name: str, value: Any) -> str | None:
    """Mend a number written as text, such as "1 kW"."""
    written = re.fullmatch(r"\s*(-?\d+(?:\.\d+)?)\s*([A-Za-z%]+)\s*", value) if isinstance(value, str) else None
    scaled = _rescale(float(written[1]), written[2], name) if written else None
    return None if scaled is None else f"The unit is in the key's name: write {name} = {scaled:g}."


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < math.inf and value < 1e300


def number(low: float, high: float, hint: str = "") -> Convert:
    def convert(value: Any) -> float:
        if not _is_number(value):
            raise BadValueError(f"{value!r} is not a number.", "Write a plain number, without quotes.")
        if not low <= value <= high:
            raise BadValueError(f"{value:g} is outside {low:g} to {high:g}.", hint or "Use a value in that range.")
        return float(value)

    return convert


def whole(low: int, high: int) -> Convert:
    def convert(value: Any) -> int:
        if number(low, high)(value) % 1:
            raise BadValueError(f"{value} is not a whole number.", f"Use a whole number from {low} to {high}.")
        return int(value)

    return convert


def fraction(value: Any) -> float:
    if _is_number(value) and 1 < value <= 100:
        raise BadValueError(
            f"{value:g} is outside 0 to 1.", f"This is a fraction: for {value:g}% write {value / 100:g}."
        )
    return float(number(0, 1)(value))


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise BadValueError(f"{value!r} is neither true nor false.", "Write true or false, without quotes.")
    return value


def text(value: Any) -> str:
    # The value is left out of the message, as it may be a password.
    if not isinstance(value, str) or not value.strip():
        raise BadValueError("this must be text, and not empty.", "Put the text in double quotes.")
    return value


def texts(value: Any) -> tuple[str, ...]:
    """Accept one name or a list of them."""
    return tuple(dict.fromkeys(text(each) for each in (value if isinstance(value, list) else [value])))


def tables(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) or not all(isinstance(each, dict) for each in value.values()):
        raise BadValueError("this must hold named tables.", 'Write a line such as point.soc = { topic = "bms/soc" }.')
    return value


def identifier(value: Any) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,48}", text(value)):
        raise BadValueError(f"{value!r} cannot be a name.", "Use up to 48 letters, digits, _ and -, and no space.")
    return str(value)


def choice(*options: str) -> Convert:
    def convert(value: Any) -> str:
        if value not in options:
            raise BadValueError(f"{value!r} is not known here.", suggest(str(value), options))
        return str(value)

    return convert


def time_of_day(value: Any) -> int:
    """Return seconds after midnight."""
    written = value.strftime("%H:%M") if isinstance(value, datetime.time) else str(value)
    parts = re.fullmatch(r"(\d{1,2}):([0-5]\d)(:00)?", written.strip())
    if not parts or (seconds := int(parts[1]) * 3600 + int(parts[2]) * 60) > 86400:
        raise BadValueError(f"{value!r} is not a time of day.", 'Use the 24-hour clock, such as "18:00".')
    return seconds
