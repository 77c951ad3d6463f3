"""Plots over time as inline SVG. Colours come from the page's style sheet, by class."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from html import escape
from math import ceil, floor, log10

_WIDTH = 860
_HEIGHT = 220
_LEFT = 52
_RIGHT = 14
_TOP = 10
_BOTTOM = 24
_MOST_LABELS = 8


@dataclass(frozen=True)
class Curve:
    label: str
    style: str
    points: Sequence[tuple[float, float]]
    lower: Sequence[tuple[float, float]] = ()  # with these it is a band


def plot(title: str, unit: str, curves: Sequence[Curve], zone: tzinfo, top: float | None = None) -> str:
    points = [point for curve in curves for point in (*curve.points, *curve.lower)]
    first_s = min(utc_s for utc_s, _ in points)
    last_s = max(utc_s for utc_s, _ in points)
    values = [value for _, value in points]
    levels = _levels(min(values), max(values) if top is None else top)

    def x(utc_s: float) -> str:
        return f"{_LEFT + (utc_s - first_s) / (last_s - first_s or 1) * (_WIDTH - _LEFT - _RIGHT):.1f}"

    def y(value: float) -> str:
        return f"{_TOP + (levels[-1] - value) / (levels[-1] - levels[0]) * (_HEIGHT - _TOP - _BOTTOM):.1f}"

    parts = [
        f'<path class="rule" d="M{_LEFT} {y(level)}H{_WIDTH - _RIGHT}"/>'
        f'<text x="{_LEFT - 6}" y="{y(level)}" dy="4" text-anchor="end">{level:,g}</text>'
        for level in levels
    ]
    parts += [
        f'<path class="rule" d="M{x(utc_s)} {_TOP}V{_HEIGHT - _BOTTOM + 4}"/>'
        f'<text x="{x(utc_s)}" y="{_HEIGHT - 6}" text-anchor="middle">{label}</text>'
        for utc_s, label in _dates(first_s, last_s, zone)
    ]
    for curve in curves:
        path = " ".join(f"{x(utc_s)},{y(value)}" for utc_s, value in (*curve.points, *reversed(curve.lower)))
        parts.append(f'<{"polygon" if curve.lower else "polyline"} class="{curve.style}" points="{path}"/>')
    legend = "".join(f'<span class="{curve.style}">{escape(curve.label)}</span>' for curve in curves)
    return (
        f"<figure><figcaption><b>{escape(title)}</b> {escape(unit)}{legend}</figcaption>"
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg></figure>'
    )


def _levels(least: float, most: float) -> list[float]:
    """Return round values that span the two."""
    span = max(most - least, 1e-2)
    power = 10.0 ** floor(log10(span / 5))
    gap = next(each * power for each in (1, 2, 5, 10) if each * power >= span / 6)
    lowest = floor(least / gap + 1e-6)
    return [step * gap for step in range(lowest, max(ceil(most / gap - 1e-6), lowest + 1) + 1)]


def _dates(first_s: float, last_s: float, zone: tzinfo) -> list[tuple[float, str]]:
    """Return labels at local hours, midnights or months, whichever suits the span."""
    days = (last_s - first_s) / 86400
    start = datetime.fromtimestamp(first_s, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    if days < 2:
        times = [start + timedelta(hours=hour) for hour in range(72)]
        form = "%a %H:%M"
    else:
        times = [start + timedelta(days=day) for day in range(int(days) + 2)]
        form = "%a %-d %b"
    if days > 90:
        times = [each for each in times if each.day == 1]
        form = "%b %Y"
    times = [each for each in times if first_s <= each.timestamp() <= last_s]
    return [(each.timestamp(), each.strftime(form)) for each in times[:: ceil(len(times) / _MOST_LABELS) or 1]]
