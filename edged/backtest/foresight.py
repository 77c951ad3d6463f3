"""What a planner may know of recorded data: its past, or for comparison its future."""

from bisect import bisect_left

from edged.datafiles.series import Series
from edged.forecast.history import History
from edged.forecast.outside import Forecast, Span
from edged.site.schema import Site


def taught(site: Site, series: Series, until_utc_s: float) -> History:
    history = History()
    for middle_utc_s, length_s, load_w, pv_w in series.rows_before(until_utc_s):
        history.observe(site, middle_utc_s, length_s, load_w, pv_w, throttled=False)
    return history


def foresight(series: Series, start_utc_s: float, end_utc_s: float) -> Forecast:
    """Return the rows themselves, as a forecast that admits no doubt."""
    rows = range(series.row_at(start_utc_s), bisect_left(series.starts_utc_s, end_utc_s))
    pv, load = (
        tuple(Span(series.starts_utc_s[row], series.end_of(row), *[powers_w[row]] * 3) for row in rows)
        for powers_w in (series.pvs_w, series.loads_w)
    )
    return Forecast("perfect", start_utc_s, pv, load)
