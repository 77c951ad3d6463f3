"""What a column or a Home Assistant entity holds, going by its name."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

_UNITS = {
    **{unit: unit for unit in ("w", "kw", "wh", "kwh", "v", "mv", "a", "ma", "ah", "c", "f", "%", "s", "ms", "hz")},
    "watt": "w",
    "watts": "w",
    "kilowatt": "kw",
    "kilowatts": "kw",
    "volt": "v",
    "volts": "v",
    "amp": "a",
    "amps": "a",
    "ampere": "a",
    "degc": "c",
    "degf": "f",
    "percent": "%",
    "pct": "%",
    "sec": "s",
    "seconds": "s",
    "min": "min",
    "minutes": "min",
    "h": "h",
    "hours": "h",
}
_LOAD = re.compile(r"\b(loads?|demand|consum(ption|ed|o)|usage|used?|consommation|verbruik)\b|verbrauch|last( k?wh?)?$")
_HOUSE = re.compile(r"\b(house|home|household|haus|haushalt)\b")
_PV = re.compile(r"\b(pv|solar|photovolta\w+|produc(tion|ed)|generat(ion|ed)|yield)\b|erzeug|ertrag|produktion|solarl")
# Flows that are only a part of the load or the PV, and things that are no flow at all.
_NEITHER = re.compile(
    r"\b(to|grid|net|batt\w*|self|direct\w*|import\w*|export\w*|feed\w*|fed|(dis)?charg(e|ed|ing)|generator|genset"
    r"|forecast|voltage|temp\w*|irradi\w+|radiation|cost|price|status|state|soc|percentage|reactive|apparent)\b"
    r"|akku|netz|eigen|direkt|speis|speicher|ladung|prognose|spannung|\bcurrent$"
)
_PART = re.compile(r"\b(l|pv|mppt|string) \d\b|\bphase\b")
_POWER = re.compile(r"\bpower\b|leistung")
_ENERGY = re.compile(r"\b(energy|today|daily|lifetime)\b|energie")
_BATTERY = re.compile(r"\b(bat\w*|bank|pack)\b|akku")
_OTHER_DEVICE = re.compile(r"\b(pv|solar|panel|array|grid|load|ac|cell|starter|mid\w*)\b")
_TIME = re.compile(r"\b(time|date|datetime|timestamp|ts|day|start|utc|epoch|unix|period|fecha|hora)\b|zeit|datum")
_END = re.compile(r"\b(end|ending|ende|bis)\b")


def words(name: str) -> str:
    """Return the name as plain lower-case words: "Akku-Stromstärke [A]" gives "akku stromstarke a"."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|PV)|(?<=PV)(?=[A-Za-z])", " ", name.removeprefix("sensor."))
    plain = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|%", plain.lower()))


def unit_in(name: str) -> str:
    """Return the unit that a name gives, in lower case, or ""."""
    parts = re.sub(r"\b(k?w)(att)? h(ours?)?\b", r"\1h", words(name).replace("kilowatt", "kw")).split()
    units = [_UNITS[part] for part in parts if part in _UNITS]
    # "Load (kWh per 15 min)" and "Load W phase A" end in something that only looks like their unit.
    return next((unit for unit in units if "w" in unit), units[-1] if units else "")


def names_power(name: str) -> bool:
    return _POWER.search(words(name)) is not None and not _ENERGY.search(words(name))


def names_end(name: str) -> bool:
    return _END.search(words(name)) is not None


def _flow_rank(name: str) -> int:
    """A whole is better than one phase or string. Power is better than energy: it is finer, and has one meaning."""
    text = words(name)
    unit = unit_in(name)
    if _NEITHER.search(text) or unit not in ("", "w", "kw", "wh", "kwh"):
        return 0
    is_power = unit in ("w", "kw") or (not unit and names_power(name))
    score = 1 if _PART.search(text) else 3
    return score + 1 if is_power else score


def _load_rank(name: str) -> int:
    text = words(name)
    # A house has many sensors that measure no flow.
    is_house = _HOUSE.search(text) and (unit_in(name) or _POWER.search(text) or _ENERGY.search(text) or " " not in text)
    return _flow_rank(name) if (is_house or _LOAD.search(text)) and not _PV.search(text) else 0


def _pv_rank(name: str) -> int:
    text = words(name)
    return _flow_rank(name) if _PV.search(text) and not _LOAD.search(text) else 0


def _time_rank(name: str) -> int:
    text = words(name)
    if "zone" in text or not (_TIME.search(text) or text in ("t", "t s", "seconds", "tag", "von", "bis", "end")):
        return 0
    return 1 if names_end(name) else 2


def _battery_rank(pattern: str, *units: str) -> Callable[[str], int]:
    def rank(name: str) -> int:
        text = words(name)
        unit = unit_in(name)
        if _OTHER_DEVICE.search(text) or not (unit in units or (not unit and re.search(pattern, text))):
            return 0
        if "%" in units and not re.search(pattern, text):  # many things are measured in percent
            return 0
        return 2 if _BATTERY.search(text) else 1

    return rank


@dataclass(frozen=True)
class Role:
    key: str  # as in its flag
    label: str
    own_name: str  # edged's own name for the column, which beats any other
    rank: Callable[[str], int]  # how well a name fits; 0 is not at all

    @property
    def flag(self) -> str:
        return f"--{self.key}-column"

    def matches(self, names: Sequence[str], wanted: str | None, path: Path) -> list[int]:
        """Return the places of the names that fit best, or of those that the user asked for."""
        if wanted is not None:
            return _asked_for(names, wanted.removeprefix(f"{path}:").removeprefix(f"{path.name}:"))
        ranks = [9 if name.lower() == self.own_name else self.rank(name) for name in names]
        best = max(ranks, default=0)
        return [place for place, rank in enumerate(ranks) if rank == best > 0]

    def choose(self, names: Sequence[str], wanted: str | None, path: Path) -> int | None:
        places = self.matches(names, wanted, path)
        if len(places) > 1:
            rivals = listed([names[place] for place in places])
            raise ValueError(f"{self.label} could be any of {rivals}. Choose with {self.flag}, by name or number.")
        return places[0] if places else None


def _asked_for(names: Sequence[str], wanted: str) -> list[int]:
    def without_unit(name: str) -> str:
        return " ".join(part for part in words(name).split() if part not in _UNITS)

    for spelling, goal in ((str, wanted), (words, words(wanted)), (without_unit, words(wanted))):
        if goal and (places := [place for place, name in enumerate(names) if spelling(name) == goal]):
            return places
    return [place for place in range(len(names)) if str(place + 1) == wanted]


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


TIME = Role("time", "the time", "time", _time_rank)
LOAD = Role("load", "load", "load_w", _load_rank)
PV = Role("pv", "PV", "pv_w", _pv_rank)
LOG_TIME = Role("time", "the time", "time_s", _time_rank)
CURRENT = Role("current", "the current", "current_a", _battery_rank(r"\b(current|strom|i)\b|stromst", "a", "ma"))
VOLTAGE = Role("voltage", "the voltage", "voltage_v", _battery_rank(r"\b(voltage|u|vbat\w*)\b|spannung", "v", "mv"))
TEMPERATURE = Role("temperature", "the temperature", "temperature_c", _battery_rank(r"\btemp|temperatur", "c", "f"))
SOC = Role("soc", "the SOC", "soc", _battery_rank(r"^(batt\w* |akku )?(soc|state of charge|ladezustand)( %)?$", "%"))
