"""The forecast command, and the forecast's part of the state."""

from typing import Annotated, Any

import msgspec

from edged.control.requests import Answer, accept, refuse
from edged.daemon.daemon import Daemon
from edged.daemon.view import instant
from edged.forecast.outside import Span, over
from edged.forecast.spans import Instant, check, most_pv_w

MAX_FORECAST_BYTES = 64 * 1024
_MOST_LOAD_W = 1e6
_MAX_CAUSE_LENGTH = 200
_FORM = '{"pv": [{"start": "2026-03-20T01:00:00Z", "end": "2026-03-20T02:00:00Z", "mean_w": 640}]}'


class _Row(msgspec.Struct, forbid_unknown_fields=True):
    start: Instant
    end: Instant
    mean_w: float
    low_w: float | None = None
    high_w: float | None = None


class _Command(msgspec.Struct):
    id: Annotated[str, msgspec.Meta(max_length=1024)] | int | float | bool | None = None


class _Push(_Command, forbid_unknown_fields=True):
    pv: list[_Row] | None = None
    load: list[_Row] | None = None


def push_forecast(daemon: Daemon, payload: bytes) -> tuple[Any, Answer]:
    """Take all of a pushed forecast or none of it. Return the command's id and the answer."""
    if len(payload) > MAX_FORECAST_BYTES:
        return None, refuse("too_large", f"A forecast may have {MAX_FORECAST_BYTES} bytes. This has {len(payload)}.")
    command_id = None
    utc_s = daemon.forecasts.utc()
    try:
        text = payload.decode("utf-8-sig")
        command_id = msgspec.json.decode(text, type=_Command).id
        push = msgspec.json.decode(text, type=_Push)
        if push.pv is None and push.load is None:
            raise ValueError("It has neither pv nor load")
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        return command_id, refuse("malformed", f"{str(error)[:_MAX_CAUSE_LENGTH]}. Send JSON such as {_FORM}.")
    parts: dict[str, tuple[Span, ...]] = {}
    for name, rows, most_w in (("pv", push.pv, most_pv_w(daemon.site)), ("load", push.load, _MOST_LOAD_W)):
        if rows is not None:
            parts[name] = tuple(map(_span, rows))
        if rows:
            try:
                check(parts[name], utc_s, most_w)
            except ValueError as error:
                return command_id, refuse("malformed", f"The {name} forecast is of no use: {error}.")
    daemon.forecasts.push(parts.get("pv"), parts.get("load"))
    return command_id, accept("forecast_taken", " ".join(_taken(name, spans) for name, spans in parts.items()))


def forecast_document(daemon: Daemon, utc_s: float) -> dict[str, Any]:
    outside = daemon.planning.planner.outside
    weather = daemon.forecasts.weather
    pv = next((each for each in outside if over(each.pv, utc_s, utc_s + 1)), None)
    load = next((each for each in outside if over(each.load, utc_s, utc_s + 1)), None)
    return {
        "source": pv.source if pv else "local",
        "age_s": pv and max(0, round(utc_s - pv.made_utc_s)),
        "load_source": load.source if load else "local",
        "error": weather and weather.ledger.error,
        "next_call": weather and instant(max(weather.next_call_utc_s, utc_s)),
    }


def _span(row: _Row) -> Span:
    return Span(
        start_utc_s=row.start.timestamp(),
        end_utc_s=row.end.timestamp(),
        mean_w=row.mean_w,
        low_w=row.low_w,
        high_w=row.high_w,
    )


def _taken(name: str, spans: tuple[Span, ...]) -> str:
    if not spans:
        return f"The {name} forecast is withdrawn."
    return f"The {name} forecast runs until {instant(spans[-1].end_utc_s)}."
