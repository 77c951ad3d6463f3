"""Forecast.Solar, which gives energy in uneven steps from each sunrise to its sunset."""

from functools import partial
from itertools import pairwise
from urllib.parse import quote

from msgspec import Struct, field

from edged.forecast.outside import Span
from edged.forecast.services.service import DAY_S, HOUR_S, Call, Service, decode
from edged.forecast.spans import Instant
from edged.site.address import Address
from edged.site.forecast import Provider
from edged.site.schema import Site


class _Result(Struct):
    watts: dict[Instant, float | None]
    watt_hours_period: dict[Instant, float | None]  # since the time before


class _Answer(Struct):
    result: _Result


class _Limit(Struct):
    retry_at: Instant | None = field(default=None, name="retry-at")


class _Message(Struct):
    text: str
    ratelimit: _Limit | None = None


class _Refusal(Struct):
    message: _Message


def _calls(site: Site, provider: Provider) -> list[Call]:
    key = f"/{quote(provider.api_key, safe='')}" if provider.api_key else ""
    place = f"{site.latitude:.2f}/{site.longitude:.2f}"
    read = partial(_read, site.longitude)
    return [
        Call(f"{key}/estimate/{place}/{tilt_deg}/{bearing_deg - 180}/{peak_w / 1000:g}?time=utc", read)
        for (tilt_deg, bearing_deg), peak_w in site.planes_w.items()
    ]


def _read(longitude: float, body: bytes) -> list[Span]:
    result = decode(body, _Answer).result
    times = sorted(result.watt_hours_period)
    spans = []
    for start, end in pairwise(times):
        energy_wh = result.watt_hours_period[end]
        length_s = (end - start).total_seconds()
        if energy_wh is not None and length_s < DAY_S:  # a longer gap is a missing day, not a night
            spans.append(Span(start.timestamp(), end.timestamp(), energy_wh * HOUR_S / length_s))
    if not spans:
        return spans
    # It is dark from solar midnight to the first sunrise, and from the last sunset to solar midnight.
    first_s = times[0].timestamp()
    last_s = times[-1].timestamp()
    ahead_s = longitude / 360 * DAY_S
    if result.watts.get(times[0]) == 0 and 0 < (dark_s := (first_s + ahead_s) % DAY_S) < DAY_S / 2:
        spans.insert(0, Span(first_s - dark_s, first_s, 0.0))
    if result.watts.get(times[-1]) == 0 and 0 < (dark_s := -(last_s + ahead_s) % DAY_S) < DAY_S / 2:
        spans.append(Span(last_s, last_s + dark_s, 0.0))
    return spans


def _read_refusal(body: bytes, utc_s: float) -> tuple[str, float]:
    message = decode(body, _Refusal).message
    retry_at = message.ratelimit and message.ratelimit.retry_at
    return message.text, retry_at.timestamp() - utc_s if retry_at else 0.0


SERVICE = Service("Forecast.Solar", Address("https", "api.forecast.solar", 443), 12, HOUR_S, _calls, _read_refusal)
