"""The next two days: what is expected, and equally likely scenarios around it."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import ceil, exp, sqrt
from operator import sub
from statistics import NormalDist, fmean

from msgspec import Struct

from edged.forecast.history import History
from edged.forecast.outside import Forecast, Span, load_over, pv_over
from edged.forecast.sun import solar_days
from edged.site.schema import Site
from edged.site.window import DAY_S

SCENARIOS = 7
PERSISTENCE = 0.3  # the chance that a day is like the one before
_SHOWS_ITSELF_H = 8.0  # of solar time
_TODAY_COUNTS_MOST = 0.8
_LOAD_FADES_S = 24 * 3600
_RECENT_AGE_S = 10 * 3600  # what was seen lately is about a day old this far ahead
_LEAST_DAYS = 14
_FIRST_DAYS = ((0.25, 1.1), (0.55, 1.0), (0.85, 1.1), (1.1, 1.0), (1.3, 1.0), (1.45, 0.9), (1.5, 0.9))
# for a forecast that states no range
_LOW_SHARE = 0.6
_HIGH_SHARE = 1.3
_NORMAL = NormalDist()
_RANKS = [_NORMAL.inv_cdf((rank + 0.5) / SCENARIOS) for rank in range(SCENARIOS)]  # in deviations
_PLACES = [rank / _NORMAL.inv_cdf(0.9) for rank in _RANKS]  # with a forecast's low at -1 and its high at 1


class Scenario(Struct, frozen=True):
    """Means over each step."""

    pv_w: tuple[float, ...]
    load_w: tuple[float, ...]


class Season(Struct, frozen=True, kw_only=True):
    """PV less load on the days after the horizon, in watt-hours."""

    daily_wh: float
    deviation_wh: float  # of one day
    dip_wh: float  # how far the day's rhythm takes the running sum under its trend, from the horizon's hour on
    rise_wh: float


class Ensemble(Struct, frozen=True, kw_only=True):
    source: str  # of the PV forecast for the next daylight
    expected: Scenario
    scenarios: tuple[Scenario, ...]  # from the leanest; a certain forecast has one
    mornings: tuple[int, ...]  # the steps at which a new day's weather shows itself
    season: Season


def forecast_ensemble(
    site: Site, history: History, outside: tuple[Forecast, ...], edges_utc_s: Sequence[float], steady_w: float = 0.0
) -> Ensemble:
    """`steady_w` is added to every load."""
    now_s = edges_utc_s[0]
    steps = list(pairwise(edges_utc_s))
    usual_pv_w = [history.usual_pv_w(site, (start + end) / 2) for start, end in steps]
    usual_load_w = [history.usual_load_w(site, (start + end) / 2) for start, end in steps]
    kinds = _kinds_of_day(history, fmean(usual_pv_w), fmean(usual_load_w))
    today = int(solar_days(site, now_s))
    load_departure = (history.recent_load.ratio(4 * fmean(usual_load_w)) - 1) * _load_persistence(history)
    suns = [_sun_shares(site, history, [pv for pv, _ in kinds], ahead, today) for ahead in range(4)]
    pvs_w = []
    loads_w = []
    source = ""
    for (start, end), pv_w, load_w in zip(steps, usual_pv_w, usual_load_w, strict=True):
        if span := pv_over(outside, start, end):
            correction = history.forecast_correction(site, (start + end) / 2) if _is_unsure(span) else 1.0
            pvs_w.append([each * correction for each in _spread(span, _LOW_SHARE, _HIGH_SHARE)])
        else:
            pvs_w.append([pv_w * share for share in suns[int(solar_days(site, start)) - today]])
        if pv_w and not source:
            source = next((each.source for each in outside if pv_over((each,), start, end)), "local")
        if span := load_over(outside, start, end):
            loads_w.append([each + steady_w for each in reversed(_spread(span, 0.85, 1.15))])
        else:
            load_w *= max(1 + load_departure * exp((now_s + _RECENT_AGE_S - start) / _LOAD_FADES_S), 0.0)
            loads_w.append([load_w * share + steady_w for _, share in kinds])
    scenarios = tuple(map(Scenario, zip(*pvs_w, strict=True), zip(*loads_w, strict=True)))
    expected = Scenario(*(tuple(sum(row) / SCENARIOS for row in rows) for rows in (pvs_w, loads_w)))
    if scenarios[0] == scenarios[-1]:
        scenarios = scenarios[:1]
    last_day = slice(bisect_left(edges_utc_s, edges_utc_s[-1] - DAY_S), None)
    season = _season(usual_pv_w[last_day], usual_load_w[last_day], kinds, steady_w)
    return Ensemble(
        source=source or "local",
        expected=expected,
        scenarios=scenarios,
        mornings=_mornings(site, edges_utc_s),
        season=season,
    )


def _season(pvs_w: list[float], loads_w: list[float], kinds: list[tuple[float, float]], steady_w: float) -> Season:
    """The powers are the usual ones over the horizon's last day."""
    pv_wh = 24 * fmean(pvs_w)
    load_wh = 24 * fmean(loads_w)
    nets_w = list(map(sub, pvs_w, loads_w))
    mean_w = (pv_wh - load_wh) / 24
    sums_wh = list(accumulate((net_w - mean_w) * 24 / len(nets_w) for net_w in nets_w))
    deviation_wh = sqrt(fmean(((pv - 1) * pv_wh - (load - 1) * load_wh) ** 2 for pv, load in kinds))
    return Season(
        daily_wh=24 * (mean_w - steady_w), deviation_wh=deviation_wh, dip_wh=-min(sums_wh), rise_wh=max(sums_wh)
    )


def _kinds_of_day(history: History, pv_w: float, load_w: float) -> list[tuple[float, float]]:
    """Return shares of the usual PV and load, from the leanest seventh of the past days to the richest."""
    days = history.days + list(_FIRST_DAYS) * ceil(max(_LEAST_DAYS - len(history.days), 0) / len(_FIRST_DAYS))
    mean_pv, mean_load = (fmean(shares) or 1.0 for shares in zip(*days, strict=True))
    # Each day stands once for every group, so that the groups are equal.
    ranked = sorted(days * SCENARIOS, key=lambda day: day[0] * pv_w - day[1] * load_w)
    groups = [ranked[rank * len(days) : (rank + 1) * len(days)] for rank in range(SCENARIOS)]
    return [(fmean(pv for pv, _ in each) / mean_pv, fmean(load for _, load in each) / mean_load) for each in groups]


def _load_persistence(history: History) -> float:
    """Return how much of a departure from the usual load is still there a day later, in this house."""
    departures = [load - 1 for _, load in history.days]
    variance = sum(each**2 for each in departures)
    seen = sum(one * other for one, other in pairwise(departures)) / variance if variance else 0.0
    trust = len(departures) / (len(departures) + _LEAST_DAYS)
    return max(trust * seen + (1 - trust) * PERSISTENCE, 0.0)


def _sun_shares(site: Site, history: History, shares: list[float], days_ahead: int, today: int) -> list[float]:
    """Lean the scenarios towards yesterday's weather, and towards today's as it shows itself.

    Days persist by their rank, since sunny days are much alike and dull ones are not.
    """
    if history.today.index != today or not site.arrays:
        return shares
    seen = history.today.pv
    curve = sorted(shares)
    shown = _TODAY_COUNTS_MOST * seen.expected_w / (seen.expected_w + site.peak_w)
    so_far = seen.ratio(0.0)
    lean = PERSISTENCE * _interpolate(history.days[-1][0], curve, _RANKS) if history.days else 0.0
    if days_ahead:
        lean = (shown * _interpolate(so_far, curve, _RANKS) + (1 - shown) * lean) * PERSISTENCE**days_ahead
    leant = [_interpolate(_interpolate(share, curve, _RANKS) + lean, _RANKS, curve) for share in shares]
    return leant if days_ahead else [shown * so_far + (1 - shown) * share for share in leant]


def _interpolate(x: float, xs: list[float], ys: list[float]) -> float:
    """It is flat beyond the ends."""
    right = bisect_left(xs, x)
    if right in (0, len(xs)):
        return ys[0] if right == 0 else ys[-1]
    return ys[right - 1] + (ys[right] - ys[right - 1]) * (x - xs[right - 1]) / (xs[right] - xs[right - 1])


def _is_unsure(span: Span) -> bool:
    return span.low_w is None or span.low_w != span.high_w


def _spread(span: Span, low_share: float, high_share: float) -> list[float]:
    mean_w = span.mean_w
    below_w = mean_w - (mean_w * low_share if span.low_w is None else span.low_w)
    above_w = (mean_w * high_share if span.high_w is None else span.high_w) - mean_w
    return [max(mean_w + place * (below_w if place < 0 else above_w), 0.0) for place in _PLACES]


def _mornings(site: Site, edges_utc_s: Sequence[float]) -> tuple[int, ...]:
    days = [solar_days(site, edge) - _SHOWS_ITSELF_H / 24 for edge in edges_utc_s]
    steps = (bisect_left(days, day) for day in range(int(days[0]) + 1, int(days[-1]) + 1))
    return tuple(step for step in steps if step < len(edges_utc_s) - 1)
