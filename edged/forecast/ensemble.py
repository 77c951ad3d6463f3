"""The next two days: what is expected, and equally likely scenarios around it."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import ceil, exp, sqrt
from operator import sub
from statistics import NormalDist, fmean

from msgspec import Struct

from edged.forecast.history import History
from edged.forecast.outside import Forecast, Span, load_over, over, pv_over
from edged.forecast.sun import solar_days
from edged.site.schema import Site
from edged.site.window import DAY_S

SCENARIOS = 7
PERSISTENCE = 0.3  # the chance that a day is like the one before
_DAYS_TOUCHED = 4  # solar days: a little over 48 h can reach into a fourth
_SHOWS_ITSELF_H = 8.0  # of solar time, by when the array has seen the day's weather
_TODAY_COUNTS_MOST = 0.8  # the afternoon may always differ from the morning
_LOAD_FADES_S = 24 * 3600
_RECENT_AGE_S = 10 * 3600  # what was seen lately is about a day old this far ahead
_LOAD_INERTIA_SLOTS = 4  # of the usual load, so that one kettle is no departure
_LEAST_DAYS = 14  # two for each scenario
_NORMAL = NormalDist()
_RANKS = [_NORMAL.inv_cdf((rank + 0.5) / SCENARIOS) for rank in range(SCENARIOS)]  # in deviations
_PLACES = [rank / _NORMAL.inv_cdf(0.9) for rank in _RANKS]  # with a forecast's low at -1 and its high at 1


class _Shares(Struct, frozen=True, kw_only=True):
    """A day's PV and load, as shares of the usual."""

    pv: float
    load: float


class _Range(Struct, frozen=True, kw_only=True):
    """The low and the high, as shares of the mean, for a forecast that states none."""

    low: float
    high: float


_PV_RANGE = _Range(low=0.6, high=1.3)  # cloud can take more than a clear sky can add
_LOAD_RANGE = _Range(low=0.85, high=1.15)
# They stand in until the site has days of its own.
_FIRST_DAYS = [
    _Shares(pv=0.25, load=1.1),
    _Shares(pv=0.55, load=1.0),
    _Shares(pv=0.85, load=1.1),
    _Shares(pv=1.1, load=1.0),
    _Shares(pv=1.3, load=1.0),
    _Shares(pv=1.45, load=0.9),
    _Shares(pv=1.5, load=0.9),
]


class Scenario(Struct, frozen=True, kw_only=True):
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
    middles_utc_s = [(start + end) / 2 for start, end in pairwise(edges_utc_s)]
    usual_pv_w = history.usual_pvs_w(site, middles_utc_s)
    usual_load_w = [history.usual_load_w(site, middle) for middle in middles_utc_s]
    kinds = _kinds_of_day(history, fmean(usual_pv_w), fmean(usual_load_w))
    pv_rows = _pv_rows(site, history, outside, edges_utc_s, usual_pv_w, kinds)
    load_rows = _load_rows(history, outside, edges_utc_s, usual_load_w, kinds, steady_w)
    columns = zip(zip(*pv_rows, strict=True), zip(*load_rows, strict=True), strict=True)
    scenarios = tuple(Scenario(pv_w=pv_w, load_w=load_w) for pv_w, load_w in columns)
    if scenarios[0] == scenarios[-1]:
        scenarios = scenarios[:1]
    last_day = slice(bisect_left(edges_utc_s, edges_utc_s[-1] - DAY_S), None)
    return Ensemble(
        source=_pv_source(outside, edges_utc_s, usual_pv_w),
        expected=Scenario(pv_w=_means(pv_rows), load_w=_means(load_rows)),
        scenarios=scenarios,
        mornings=_mornings(site, edges_utc_s),
        season=_season(usual_pv_w[last_day], usual_load_w[last_day], kinds, steady_w),
    )


def _pv_rows(
    site: Site,
    history: History,
    outside: tuple[Forecast, ...],
    edges_utc_s: Sequence[float],
    usual_w: list[float],
    kinds: list[_Shares],
) -> list[list[float]]:
    """Return a row for each step, with the PV of each scenario."""
    today = int(solar_days(site, edges_utc_s[0]))
    shares = [kind.pv for kind in kinds]
    shares_by_day = [_sun_shares(site, history, shares, ahead, today) for ahead in range(_DAYS_TOUCHED)]
    dark = [0.0] * SCENARIOS
    rows = []
    for (start, end), pv_w in zip(pairwise(edges_utc_s), usual_w, strict=True):
        if span := pv_over(outside, start, end):
            correction = history.forecast_correction(site, (start + end) / 2) if _is_unsure(span) else 1.0
            rows.append([power_w * correction for power_w in _spread(span, _PV_RANGE)])
        elif pv_w:
            rows.append([pv_w * share for share in shares_by_day[int(solar_days(site, start)) - today]])
        else:
            rows.append(dark)
    return rows


def _load_rows(
    history: History,
    outside: tuple[Forecast, ...],
    edges_utc_s: Sequence[float],
    usual_w: list[float],
    kinds: list[_Shares],
    steady_w: float,
) -> list[list[float]]:
    """Return a row for each step, with the load of each scenario."""
    recent_share = history.recent_load.ratio(_LOAD_INERTIA_SLOTS * fmean(usual_w))
    departure = (recent_share - 1) * _load_persistence(history)
    day_old_utc_s = edges_utc_s[0] + _RECENT_AGE_S
    shares = [kind.load for kind in kinds]
    rows = []
    for (start, end), load_w in zip(pairwise(edges_utc_s), usual_w, strict=True):
        if span := load_over(outside, start, end):
            rows.append([power_w + steady_w for power_w in reversed(_spread(span, _LOAD_RANGE))])
        else:
            likely_w = load_w * max(1 + departure * exp((day_old_utc_s - start) / _LOAD_FADES_S), 0.0)
            rows.append([likely_w * share + steady_w for share in shares])
    return rows


def _means(rows: list[list[float]]) -> tuple[float, ...]:
    return tuple([sum(row) / SCENARIOS for row in rows])


def _pv_source(outside: tuple[Forecast, ...], edges_utc_s: Sequence[float], usual_w: list[float]) -> str:
    """Return where the forecast for the next daylight comes from."""
    for (start, end), pv_w in zip(pairwise(edges_utc_s), usual_w, strict=True):
        if pv_w:
            return next((each.source for each in outside if over(each.pv, start, end)), "local")
    return "local"


def _season(pvs_w: list[float], loads_w: list[float], kinds: list[_Shares], steady_w: float) -> Season:
    """The powers are the usual ones over the horizon's last day."""
    pv_wh = 24 * fmean(pvs_w)
    load_wh = 24 * fmean(loads_w)
    nets_w = list(map(sub, pvs_w, loads_w))
    mean_w = (pv_wh - load_wh) / 24
    sums_wh = list(accumulate([(net_w - mean_w) * 24 / len(nets_w) for net_w in nets_w]))
    departures_wh = [(kind.pv - 1) * pv_wh - (kind.load - 1) * load_wh for kind in kinds]
    return Season(
        daily_wh=24 * (mean_w - steady_w),
        deviation_wh=sqrt(fmean([departure_wh**2 for departure_wh in departures_wh])),
        dip_wh=-min(sums_wh),
        rise_wh=max(sums_wh),
    )


def _kinds_of_day(history: History, pv_w: float, load_w: float) -> list[_Shares]:
    """Return the mean day of each seventh of the past days, from the leanest to the richest."""
    days = [_Shares(pv=pv, load=load) for pv, load in history.days]
    missing = max(_LEAST_DAYS - len(days), 0)
    days += _FIRST_DAYS * ceil(missing / len(_FIRST_DAYS))
    mean_pv = fmean([day.pv for day in days]) or 1.0
    mean_load = fmean([day.load for day in days]) or 1.0
    # Each day stands once for every group, so that the groups are equal.
    ranked = sorted(days * SCENARIOS, key=lambda day: day.pv * pv_w - day.load * load_w)
    kinds = []
    for rank in range(SCENARIOS):
        group = ranked[rank * len(days) : (rank + 1) * len(days)]
        pv = fmean([day.pv for day in group])
        load = fmean([day.load for day in group])
        kinds.append(_Shares(pv=pv / mean_pv, load=load / mean_load))
    return kinds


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
    lean = 0.0
    if history.days:
        yesterday, _ = history.days[-1]
        lean = PERSISTENCE * _interpolate(yesterday, curve, _RANKS)
    if days_ahead:
        lean = (shown * _interpolate(so_far, curve, _RANKS) + (1 - shown) * lean) * PERSISTENCE**days_ahead
    leant = [_interpolate(_interpolate(share, curve, _RANKS) + lean, _RANKS, curve) for share in shares]
    return leant if days_ahead else [shown * so_far + (1 - shown) * share for share in leant]


def _interpolate(x: float, xs: list[float], ys: list[float]) -> float:
    """It is flat beyond the ends."""
    right = bisect_left(xs, x)
    if right == 0:
        return ys[0]
    if right == len(xs):
        return ys[-1]
    return ys[right - 1] + (ys[right] - ys[right - 1]) * (x - xs[right - 1]) / (xs[right] - xs[right - 1])


def _is_unsure(span: Span) -> bool:
    return span.low_w is None or span.low_w != span.high_w


def _spread(span: Span, assumed: _Range) -> list[float]:
    """Return a power for each scenario, from the lowest."""
    mean_w = span.mean_w
    low_w = mean_w * assumed.low if span.low_w is None else span.low_w
    high_w = mean_w * assumed.high if span.high_w is None else span.high_w
    below_w = mean_w - low_w
    above_w = high_w - mean_w
    return [max(mean_w + place * (below_w if place < 0 else above_w), 0.0) for place in _PLACES]


def _mornings(site: Site, edges_utc_s: Sequence[float]) -> tuple[int, ...]:
    days = [solar_days(site, edge) - _SHOWS_ITSELF_H / 24 for edge in edges_utc_s]
    steps = (bisect_left(days, day) for day in range(int(days[0]) + 1, int(days[-1]) + 1))
    return tuple(step for step in steps if step < len(edges_utc_s) - 1)
