"""A forecast that came from outside: a weather service, or a message."""

from bisect import bisect_right
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Span:
    """Mean watts from the start until the end. One day in ten is under `low_w`, and one over `high_w`."""

    start_utc_s: float
    end_utc_s: float
    mean_w: float
    low_w: float | None = None
    high_w: float | None = None


@dataclass(frozen=True, slots=True)
class Forecast:
    """Spans are in order and do not overlap. A time that none covers is unknown, not zero."""

    source: str
    made_utc_s: float
    pv: tuple[Span, ...] = ()  # available, from all the arrays
    load: tuple[Span, ...] = ()  # of the loads that have no power_w


def over(spans: tuple[Span, ...], start_utc_s: float, end_utc_s: float) -> Span | None:
    """Return the means over that time, or None unless the spans cover all of it."""
    at_s = start_utc_s
    mean_ws = 0.0
    low_ws = 0.0
    high_ws = 0.0
    ranged = True
    for index in range(bisect_right(spans, start_utc_s, key=lambda span: span.end_utc_s), len(spans)):
        span = spans[index]
        if span.start_utc_s > at_s:
            break
        length_s = min(span.end_utc_s, end_utc_s) - at_s
        mean_ws += span.mean_w * length_s
        low_ws += (span.low_w or 0.0) * length_s
        high_ws += (span.high_w or 0.0) * length_s
        ranged = ranged and span.low_w is not None and span.high_w is not None
        at_s = span.end_utc_s
        if at_s >= end_utc_s:
            whole_s = end_utc_s - start_utc_s
            return Span(
                start_utc_s=start_utc_s,
                end_utc_s=end_utc_s,
                mean_w=mean_ws / whole_s,
                low_w=low_ws / whole_s if ranged else None,
                high_w=high_ws / whole_s if ranged else None,
            )
    return None


def pv_over(forecasts: tuple[Forecast, ...], start_utc_s: float, end_utc_s: float) -> Span | None:
    """Return the PV by the first forecast that covers that time."""
    for forecast in forecasts:
        if span := over(forecast.pv, start_utc_s, end_utc_s):
            return span
    return None


def load_over(forecasts: tuple[Forecast, ...], start_utc_s: float, end_utc_s: float) -> Span | None:
    """Return the load by the first forecast that covers that time."""
    for forecast in forecasts:
        if span := over(forecast.load, start_utc_s, end_utc_s):
            return span
    return None
