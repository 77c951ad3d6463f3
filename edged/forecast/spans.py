"""Checking and adding the spans that come from outside."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from math import inf
from typing import Annotated

from msgspec import Meta

from edged.forecast.outside import Span, over
from edged.site.schema import Site

Instant = Annotated[datetime, Meta(tz=True)]  # a time with no offset could only be guessed at

MAX_SPANS = 1000
_REACH_DAYS = 16
_MOST_OF_PEAK = 1.5  # cold panels over snow pass their rating, but not by this much


def most_pv_w(site: Site) -> float:
    return _MOST_OF_PEAK * sum(array.peak_w for array in site.arrays.values())


def check(spans: Sequence[Span], utc_s: float, most_w: float) -> None:
    """Raise ValueError, with the cause, unless the spans make a forecast that is of use now."""
    if len(spans) > MAX_SPANS:
        raise ValueError(f"it has {len(spans)} spans, and the most is {MAX_SPANS}")
    if not any(span.end_utc_s > utc_s for span in spans):
        raise ValueError("it has nothing for the time to come, by edged's clock")
    end_before_s = -inf
    for index, span in enumerate(spans):
        if fault := _time_fault(span, end_before_s, utc_s) or _power_fault(span, most_w):
            raise ValueError(f"span {index} {fault}")
        end_before_s = span.end_utc_s


def _time_fault(span: Span, end_before_s: float, utc_s: float) -> str | None:
    reach_s = _REACH_DAYS * 86_400
    if not (utc_s - reach_s <= span.start_utc_s and span.end_utc_s <= utc_s + reach_s):
        return f"is more than {_REACH_DAYS} days from edged's clock"
    if span.end_utc_s <= span.start_utc_s:
        return "does not end after its start"
    return "starts before the one before it ends" if span.start_utc_s < end_before_s else None


def _power_fault(span: Span, most_w: float) -> str | None:
    for power_w in (span.mean_w, span.low_w, span.high_w):
        if power_w is not None and not 0 <= power_w <= most_w:
            return f"has {power_w:.0f} W, and this site allows 0 to {most_w:.0f} W"
    if span.low_w is None or span.high_w is None:
        return None if span.low_w == span.high_w else "needs both low_w and high_w, or neither"
    return None if span.low_w <= span.mean_w <= span.high_w else "has its mean_w outside low_w to high_w"


def total(parts: Sequence[tuple[Span, ...]]) -> tuple[Span, ...]:
    """Add forecasts up, over the time that all of them cover. One sky is over them all, so their ranges add too."""
    edges_s = sorted({edge for part in parts for span in part for edge in (span.start_utc_s, span.end_utc_s)})
    spans = []
    for start_s, end_s in pairwise(edges_s):
        shares = [share for part in parts if (share := over(part, start_s, end_s))]
        if len(shares) == len(parts):
            mean_w = round(sum(share.mean_w for share in shares), 1)
            low_w = _sum([share.low_w for share in shares])
            high_w = _sum([share.high_w for share in shares])
            spans.append(Span(start_s, end_s, mean_w, low_w, high_w))
    return tuple(spans)


def _sum(powers_w: list[float | None]) -> float | None:
    return None if None in powers_w else round(sum(each or 0.0 for each in powers_w), 1)
