"""Solcast's rooftop forecasts, which give kW and its spread for the arrays described in the owner's account."""

from datetime import timedelta

from msgspec import Struct

from edged.forecast.outside import Span
from edged.forecast.services.service import DAY_S, Call, Service, decode, until_midnight_s
from edged.forecast.spans import Instant
from edged.site.address import Address
from edged.site.forecast import Provider
from edged.site.schema import Site


class _Row(Struct):
    period_end: Instant
    period: timedelta
    pv_estimate: float | None = None
    pv_estimate10: float | None = None
    pv_estimate90: float | None = None


class _Answer(Struct):
    forecasts: list[_Row]


class _Status(Struct):
    error_code: str = ""
    message: str = ""


class _Refusal(Struct):
    response_status: _Status


def _calls(_site: Site, provider: Provider) -> list[Call]:
    headers = {"Authorization": f"Bearer {provider.api_key}"}
    return [
        Call(f"/rooftop_sites/{resource}/forecasts?format=json&hours=96&period=PT30M", _read, headers)
        for resource in provider.resource_ids
    ]


def _read(body: bytes) -> list[Span]:
    return [_span(row, row.pv_estimate) for row in decode(body, _Answer).forecasts if row.pv_estimate is not None]


def _span(row: _Row, mean_kw: float) -> Span:
    end_s = row.period_end.timestamp()
    low_kw = row.pv_estimate10
    high_kw = row.pv_estimate90
    start_s = end_s - row.period.total_seconds()
    if low_kw is None or high_kw is None:
        return Span(start_s, end_s, 1000 * mean_kw)
    # Percentiles that cross are no reason to lose a forecast that cost a call.
    return Span(start_s, end_s, 1000 * mean_kw, 1000 * min(low_kw, mean_kw), 1000 * max(high_kw, mean_kw))


def _read_refusal(body: bytes, utc_s: float) -> tuple[str, float]:
    """A 429 with this code means that the day's quota is spent. With no body, the server is only busy."""
    status = decode(body, _Refusal).response_status
    return status.message, until_midnight_s(utc_s) if status.error_code == "TooManyRequests" else 0.0


SERVICE = Service("Solcast", Address("https", "api.solcast.com.au", 443), 10, DAY_S, _calls, _read_refusal)
