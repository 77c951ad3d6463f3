"""Signs that data was read in the wrong unit or zone, which only the site can show."""

from bisect import bisect_right
from collections.abc import Iterator

from edged.datafiles.series import Series
from edged.forecast.sun import sun_direction
from edged.site.schema import Site

_MOST_OF_PEAK = 1.5  # cold, bright air and a cloud's edge give less than this
_DARK_UP = -0.1  # the sun is six degrees under the horizon
_MOST_DARK_SHARE = 0.05
_SAMPLES = 2000
_GOLDEN = 0.618033988749895  # its multiples spread evenly, and never fall in step with the days


def doubts(site: Site, series: Series) -> Iterator[str]:
    peak_w = sum(array.peak_w for array in site.arrays.values())
    if max(series.pvs_w) > _MOST_OF_PEAK * peak_w:
        yield f"Warning: the site has only {peak_w:,.0f} W of panels. Check --pv-unit and --pv-scale."
    if (share := _dark_share(site, series)) > _MOST_DARK_SHARE:
        yield f"Warning: {share:.0%} of the PV comes when it is dark at the site. Check --timezone and its longitude."


def _dark_share(site: Site, series: Series) -> float:
    starts = series.starts_utc_s
    dark_w = 0.0
    all_w = 0.0
    for sample in range(_SAMPLES):
        utc_s = starts[0] + sample * _GOLDEN % 1 * (series.end_utc_s - starts[0])
        pv_w = series.pvs_w[bisect_right(starts, utc_s) - 1]
        all_w += pv_w
        if sun_direction(site.latitude, site.longitude, utc_s)[2] < _DARK_UP:
            dark_w += pv_w
    return dark_w / all_w if all_w else 0.0
