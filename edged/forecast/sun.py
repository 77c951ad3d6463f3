"""The sun's position, and what a clear sky would give an array."""

from collections.abc import Callable
from functools import lru_cache, partial
from math import asin, atan2, cos, radians, sin
from typing import NamedTuple

from edged.site.schema import Array, Site

_J2000_UTC_S = 946_728_000
_SOLAR_CONSTANT_W_M2 = 1353.0
_DIFFUSE_SHARE = 0.1  # of the direct light
_SYSTEM_EFFICIENCY = 0.85  # heat, dirt, cable and charger
_LOWEST_SUN = 0.01  # its sine; under this the air mass runs to infinity, and nothing comes through
_TIMES_KEPT = 128  # a plan's 96 steps, and the few that are new since the plan before


class Direction(NamedTuple):
    """A unit vector."""

    east: float
    north: float
    up: float


def sun_direction(latitude: float, longitude: float, utc_s: float) -> Direction:
    """Return where the sun stands, from the low-precision almanac formulae."""
    days = (utc_s - _J2000_UTC_S) / 86400
    anomaly = radians(357.529 + 0.98560028 * days)
    ecliptic = radians(280.459 + 0.98564736 * days + 1.915 * sin(anomaly) + 0.020 * sin(2 * anomaly))
    obliquity = radians(23.436)
    declination = asin(sin(obliquity) * sin(ecliptic))
    right_ascension = atan2(cos(obliquity) * sin(ecliptic), cos(ecliptic))
    hour_angle = radians(280.46062 + 360.98564737 * days + longitude) - right_ascension
    lat = radians(latitude)
    return Direction(
        east=-cos(declination) * sin(hour_angle),
        north=cos(lat) * sin(declination) - sin(lat) * cos(declination) * cos(hour_angle),
        up=sin(lat) * sin(declination) + cos(lat) * cos(declination) * cos(hour_angle),
    )


def solar_days(site: Site, utc_s: float) -> float:
    """Return a count of days that turns at the site's mean solar midnight."""
    return utc_s / 86400 + site.longitude / 360


def clear_sky_w(site: Site, utc_s: float) -> float:
    """Return all the arrays' output under a clear sky, with Meinel's attenuation by air mass."""
    return _clear_sky_w(site.latitude, site.longitude, tuple(site.arrays.values()), utc_s)


def cached_clear_sky(site: Site) -> Callable[[float], float]:
    """Return `clear_sky_w` for this site, with a short memory: each plan asks for most of the last one's times."""
    return _cached_clear_sky(site.latitude, site.longitude, tuple(site.arrays.values()))


@lru_cache(maxsize=1)
def _cached_clear_sky(latitude: float, longitude: float, arrays: tuple[Array, ...]) -> Callable[[float], float]:
    return lru_cache(maxsize=_TIMES_KEPT)(partial(_clear_sky_w, latitude, longitude, arrays))


def _clear_sky_w(latitude: float, longitude: float, arrays: tuple[Array, ...], utc_s: float) -> float:
    sun = sun_direction(latitude, longitude, utc_s)
    if sun.up <= _LOWEST_SUN:
        return 0.0
    air_mass = 1 / sun.up
    direct_w_m2 = _SOLAR_CONSTANT_W_M2 * 0.7 ** (air_mass**0.678)
    peak_w = sum(array.peak_w * _exposure(array, sun) for array in arrays)
    return float(peak_w * direct_w_m2 / 1000 * _SYSTEM_EFFICIENCY)


def _exposure(array: Array, sun: Direction) -> float:
    """Return the light on the array, direct and diffuse, as a share of the direct light."""
    tilt = radians(array.tilt_deg)
    bearing = radians(array.azimuth_deg)
    facing = sin(tilt) * (sun.east * sin(bearing) + sun.north * cos(bearing)) + cos(tilt) * sun.up
    return max(facing, 0.0) + _DIFFUSE_SHARE * (1 + cos(tilt)) / 2
