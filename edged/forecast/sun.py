"""The sun's position, and what a clear sky would give an array."""

from math import asin, atan2, cos, radians, sin

from edged.site.schema import Array, Site

_J2000_UTC_S = 946_728_000
_SOLAR_CONSTANT_W_M2 = 1353.0
_DIFFUSE_SHARE = 0.1
_SYSTEM_EFFICIENCY = 0.85  # heat, dirt, cable and charger


def sun_direction(latitude: float, longitude: float, utc_s: float) -> tuple[float, float, float]:
    """Return the unit vector to the sun as (east, north, up), from the low-precision almanac formulae."""
    days = (utc_s - _J2000_UTC_S) / 86400
    anomaly = radians(357.529 + 0.98560028 * days)
    ecliptic = radians(280.459 + 0.98564736 * days + 1.915 * sin(anomaly) + 0.020 * sin(2 * anomaly))
    obliquity = radians(23.436)
    declination = asin(sin(obliquity) * sin(ecliptic))
    right_ascension = atan2(cos(obliquity) * sin(ecliptic), cos(ecliptic))
    hour_angle = radians(280.46062 + 360.98564737 * days + longitude) - right_ascension
    lat = radians(latitude)
    return (
        -cos(declination) * sin(hour_angle),
        cos(lat) * sin(declination) - sin(lat) * cos(declination) * cos(hour_angle),
        sin(lat) * sin(declination) + cos(lat) * cos(declination) * cos(hour_angle),
    )


def solar_days(site: Site, utc_s: float) -> float:
    """Return a count of days that turns at the site's mean solar midnight."""
    return utc_s / 86400 + site.longitude / 360


def clear_sky_w(site: Site, utc_s: float) -> float:
    """Return all the arrays' output under a clear sky, with Meinel's attenuation by air mass."""
    sun = sun_direction(site.latitude, site.longitude, utc_s)
    if sun[2] <= 0.01:
        return 0.0
    direct_w_m2 = _SOLAR_CONSTANT_W_M2 * 0.7 ** ((1 / sun[2]) ** 0.678)
    peak_w = sum(array.peak_w * _exposure(array, sun) for array in site.arrays.values())
    return float(peak_w * direct_w_m2 / 1000 * _SYSTEM_EFFICIENCY)


def _exposure(array: Array, sun: tuple[float, float, float]) -> float:
    tilt = radians(array.tilt_deg)
    bearing = radians(array.azimuth_deg)
    facing = sin(tilt) * (sun[0] * sin(bearing) + sun[1] * cos(bearing)) + cos(tilt) * sun[2]
    return max(facing, 0.0) + _DIFFUSE_SHARE * (1 + cos(tilt)) / 2
