"""The JSON that only HTTP offers."""

from collections.abc import Iterable, Sequence

from edged.control.reasons import Reason
from edged.daemon.daemon import Daemon
from edged.daemon.storage.history_file import VALUES, Entry, Row
from edged.daemon.view import instant
from edged.interfaces.documents import Document
from edged.site.web import Web

_MOST_ROWS = 400
_STEPS_S = (60, 300, 900, 3600, 3 * 3600, 6 * 3600, 86_400, 10 * 86_400)
_DIGITS = {"soc": 4, "voltage_v": 2}


def site_document(daemon: Daemon, web: Web, *, unlocked: bool) -> Document:
    site = daemon.site
    return {
        "name": site.name,
        "timezone": site.timezone,
        "tick_s": site.tick_s,
        "access": _access(web, unlocked=unlocked),
        "commands": _commands(daemon),
        "staged": daemon.equipment.limits_current,
        "bank": site.bank.name,
        "cutoff_soc": site.bank.cutoff_soc,
        "battery": {name: {"capacity_ah": each.capacity_ah} for name, each in site.batteries.items()},
        "load": {
            name: {"label": load.title, "priority": load.priority, "power_w": load.power_w}
            for name, load in site.loads.items()
        },
        "device": {name: {"model": device.profile.title} for name, device in daemon.equipment.devices.items()},
    }


def _access(web: Web, *, unlocked: bool) -> str:
    if unlocked:
        return "operator"
    return "viewer" if web.token else "read_only"


def _commands(daemon: Daemon) -> list[str]:
    if daemon.observe_only:
        return ["replan"]
    site = daemon.site
    commands = [f"load/{name}" for name, load in site.loads.items() if load.switch]
    commands += ["full_charge", "replan"]
    if site.generator and site.generator.switch:
        commands.append("generator")
    if site.bank.equalise:
        commands.append("equalise")
    if not site.bus and not site.tracked:
        commands.append("mode")
    return commands


def events_document(entries: Iterable[Entry]) -> list[Document]:
    return [
        {"time": instant(utc_s), "kind": kind, "subject": subject, "reason": Reason(code, text)}
        for utc_s, kind, subject, code, text in entries
    ]


def history_step_s(hours: float) -> int:
    return next(step_s for step_s in _STEPS_S if hours * 3600 <= step_s * _MOST_ROWS)


def history_document(rows: Sequence[Row]) -> Document:
    return {"rows": [*map(_row, rows)]}


def _row(row: Row) -> Document:
    values = {}
    for name in VALUES:
        value = getattr(row, name)
        values[name] = None if value is None else round(value, _DIGITS.get(name, 1))
    on = None if row.switched_on is None else sorted({*row.switched_on.split(",")} - {""})
    return {"start": instant(row.start_s), "end": instant(row.start_s + row.length_s), "on": on, **values}
