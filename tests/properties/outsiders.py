"""What comes from beyond the equipment: the clock's steps, operators' requests and outside forecasts."""

from datetime import datetime

from edged.control.requests import (
    ChargeToFull,
    Equalise,
    HoldGenerator,
    HoldLoad,
    Observe,
    Replan,
    SwitchedByHand,
)
from edged.forecast.outside import Forecast, Span
from edged.forecast.spans import check, most_pv_w
from tests.properties.ranges import within
from tests.sites import DAY, HOUR

_INSTANTS = (
    "1970-01-01T00:00Z",
    "2000-01-01T00:00Z",
    "2011-12-30T09:00Z",  # Samoa skips a day
    "2026-03-29T00:30Z",  # summer time begins in Europe
    "2026-04-04T14:30Z",  # and ends in Australia
    "2026-06-21T00:00Z",
    "2026-09-06T03:30Z",  # Chile skips its midnight
    "2026-10-25T00:30Z",
    "2026-12-21T12:00Z",
    "2028-02-28T23:00Z",
    "2038-01-19T03:00Z",
    "2262-04-01T00:00Z",  # near the end of Linux's clock
)
_MOST_LOAD_W = 1e6


def some_instant(rng):
    return datetime.fromisoformat(rng.choice(_INSTANTS)).timestamp() + rng.choice((0.0, rng.uniform(0, DAY)))


def some_request(site, rng):
    duration_s, on = within(rng, 0.0, 7 * DAY) or 1e-3, rng.choice((True, False, None))
    or_cancelled_s = rng.choice((duration_s, duration_s, 0.0))
    if site.bank.equalise and rng.random() < 0.4:  # few sites equalise, and it takes a week unless it is asked for
        return Equalise(wait_s=DAY)
    switched = [*site.loads, *[None] * bool(site.generator)]
    if site.devices and switched and rng.random() < 0.2:
        return SwitchedByHand(load=rng.choice(switched), on=bool(on))
    return rng.choice(
        (
            HoldLoad(load=rng.choice((*site.loads, "unknown")), on=on, duration_s=duration_s),
            HoldGenerator(on=on, duration_s=duration_s),
            ChargeToFull(duration_s=or_cancelled_s),
            Equalise(wait_s=or_cancelled_s),
            Observe(duration_s=or_cancelled_s),
            Replan(),
        )
    )


def some_forecasts(site, utc_s, rng):
    return tuple(
        Forecast(
            source=source,
            made_utc_s=utc_s,
            pv=_spans(utc_s, most_pv_w(site), rng),
            load=_spans(utc_s, rng.choice((site.bank.energy_wh / 100, _MOST_LOAD_W)), rng),
        )
        for source in ("pushed", "open-meteo")[: rng.randint(0, 2)]
    )


def _spans(utc_s, most_w, rng):
    """Return spans that the daemon would take, or none."""
    length_s, gap_s = rng.choice((1.0, 1800.0, HOUR, HOUR, DAY)), rng.choice((0.0, 0.0, 0.0, HOUR))
    most_w, doubt = most_w * rng.choice((0.0, 1.0, 1.0)), rng.choice(("unstated", "none", "wide"))
    start_s, spans = utc_s - rng.choice((0.0, HOUR)), []
    while len(spans) < 100 and start_s < utc_s + 3 * DAY:
        low_w, mean_w, high_w = sorted(within(rng, 0.0, most_w) for _ in range(3))
        low_w, high_w = {"unstated": (None, None), "none": (mean_w, mean_w), "wide": (low_w, high_w)}[doubt]
        spans.append(Span(start_utc_s=start_s, end_utc_s=start_s + length_s, mean_w=mean_w, low_w=low_w, high_w=high_w))
        start_s += length_s + gap_s
    try:
        check(spans, utc_s, most_w)
    except ValueError:
        return ()
    return tuple(spans) if rng.random() < 0.7 else ()
