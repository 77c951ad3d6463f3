"""The JSON that only HTTP offers."""

from collections.abc import Iterable, Sequence

from edged.control.types import Reason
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
    commands = [f"load/{name}" for name, load in site.loads.items() if load.switch] + ["full_charge", "replan"]
    commands += ["generator"] * bool(site.generator and site.generator.switch) + ["equalise"] * site.bank.equalise
    return {
        "name": site.name,
        "timezone": site.timezone,
        "tick_s": site.tick_s,
        "access": "operator" if unlocked else "viewer" if web.token else "read_only",
        "commands": ["replan"] if daemon.observe_only else commands + ["mode"] * (not site.bus and not site.tracked),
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
    values = {
        name: None if (value := getattr(row, name)) is None else round(value, _DIGITS.get(name, 1)) for name in VALUES
    }
    on = None if row.switched_on is None else sorted({*row.switched_on.split(",")} - {""})
    return {"start": instant(row.start_s), "end": instant(row.start_s + row.length_s), "on": on, **values}
