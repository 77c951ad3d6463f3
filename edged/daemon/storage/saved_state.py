"""The documents that the daemon saves, and reading as much of them as is sound."""

from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, get_args, get_origin, get_type_hints
from zlib import crc32

import msgspec

from edged.control.plan import Plan
from edged.control.state import BatteryState, BusState, State
from edged.forecast.history import History
from edged.site.schema import Site


@dataclass(frozen=True)
class Progress:
    """The part that changes all the time. New fields need defaults, or older stores would not open."""

    utc_s: float = 0.0
    rules: State = field(default_factory=State)
    setups: dict[str, int] = field(default_factory=dict)  # by battery
    clock_doubt_s: float = 0.0
    flash_write_ages_s: dict[str, list[int]] = field(default_factory=dict)  # by "device.control"
    energy_wh: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Saved:
    """Each field is one document of the store."""

    progress: Progress = field(default_factory=Progress)
    history: History = field(default_factory=History)
    plan: Plan | None = None


def setups_of(site: Site) -> dict[str, int]:
    """Return a checksum of what each battery's estimates rest on. Changing what goes in would reset every store."""
    setups = {}
    for name, battery in site.batteries.items():
        monitor = site.devices.get(battery.monitor or "")
        size = battery.chemistry, battery.cells, battery.series, battery.capacity_ah
        sensors = battery.monitor, monitor and monitor.invert_current, battery.block_monitor
        assumed = round(battery.rest_cell_v.at(0.5) * 1000), battery.assumed_temperature_c
        setups[name] = crc32(msgspec.json.encode((size, sensors, assumed)))
    return setups


def salvage(documents: dict[str, bytes]) -> tuple[Saved, list[str]]:
    """Return what can be read, and the names of what cannot. A fault costs only the record that it is in."""
    lost: list[str] = []
    parts = {}
    for name, kind in get_type_hints(Saved).items():
        try:
            if name in documents:
                parts[name] = _salvaged(msgspec.json.decode(documents[name]), kind, name, lost)
        except (msgspec.DecodeError, RecursionError):
            lost.append(name)
    return Saved(**parts), lost


def _salvaged(raw: Any, kind: Any, where: str, lost: list[str]) -> Any:
    """Go down through the tables that only group records. A record of figures is taken whole or not at all."""
    try:
        return msgspec.convert(raw, kind)
    except msgspec.ValidationError:
        if not isinstance(raw, dict) or not (kind in _GROUPS or get_origin(kind) is dict):
            raise
    kinds = get_type_hints(kind) if is_dataclass(kind) else dict.fromkeys(raw, get_args(kind)[1])
    sound = {}
    for name in raw.keys() & kinds.keys():
        try:
            sound[name] = _salvaged(raw[name], kinds[name], f"{where}.{name}", lost)
        except msgspec.ValidationError:
            lost.append(f"{where}.{name}")
    return kind(**sound)


_GROUPS = Progress, State, BatteryState


def fitted(saved: Saved, site: Site) -> Saved:
    """Drop what an edit of the site file has made meaningless. A cutoff stands whatever was edited."""
    progress, name = saved.progress, site.bank.name
    rules, plan = progress.rules, saved.plan
    if rules.batteries and (progress.setups != setups_of(site) or bool(rules.bus) != bool(site.bus)):
        banks = {each: _kept(site, progress, each) for each in site.batteries}
        bus = BusState(BatteryState(guard=rules.bank.guard)) if site.bus else None
        rules, plan = replace(rules, batteries=banks, bus=bus), None
    return Saved(replace(progress, rules=rules), saved.history, plan if plan and name in plan.soc else None)


def _kept(site: Site, progress: Progress, name: str) -> BatteryState:
    """A new name means a new battery."""
    old = progress.rules.batteries.get(name)
    if old is None:
        return BatteryState() if site.bus else BatteryState(guard=progress.rules.bank.guard)
    if progress.setups.get(name) == setups_of(site)[name]:
        return old
    return old.without_estimates()
