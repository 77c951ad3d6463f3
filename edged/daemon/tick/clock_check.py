"""Whether the wall clock can be trusted. An offline Pi has nothing but its last shutdown and the sun to go by."""

from dataclasses import dataclass
from typing import NamedTuple

from edged.forecast.sun import sun_direction
from edged.site.schema import Site

_EARLIEST_UTC_S = 946_684_800.0  # the year 2000; a clock that was never set starts in 1970
_STEP_S = 60.0  # a larger jump against the monotonic clock means that the time was set
_DOUBT_S = 86_400.0  # a whole day, so that a wrong clock's night must meet the real sun
_DEEP_NIGHT = -0.1  # the sun about 6° below the horizon
_DAYLIGHT_SHARE = 0.05  # of the arrays' peak, so that a meter's offset is not taken for sun
_CONFIRM_S = 600.0


class _Clocks(NamedTuple):
    monotonic_s: float
    utc_s: float


@dataclass
class ClockCheck:
    """Doubt ends when somebody sets the time, or after a day in which the sun has agreed with it."""

    site: Site
    doubt_s: float = 0.0
    _last: _Clocks | None = None
    _sun_at_night_s: float = 0.0

    def start(self, utc_s: float, last_saved_utc_s: float) -> None:
        if utc_s < last_saved_utc_s - _STEP_S:
            self.doubt_s = _DOUBT_S

    def update(self, now_s: float, utc_s: float, pv_w: float | None) -> None:
        now = _Clocks(monotonic_s=now_s, utc_s=utc_s)
        last = self._last or now
        self._last = now
        dt_s = now_s - last.monotonic_s
        was_set = abs(utc_s - last.utc_s - dt_s) > _STEP_S
        self.doubt_s = 0.0 if was_set else max(0.0, self.doubt_s - dt_s)
        if self._sun_shines_at_night(utc_s, pv_w):
            self._sun_at_night_s += dt_s
        else:
            self._sun_at_night_s = 0.0
        if self._sun_at_night_s >= _CONFIRM_S:
            self.doubt_s = _DOUBT_S

    def trusts(self, utc_s: float) -> bool:
        return not self.doubt_s and utc_s >= _EARLIEST_UTC_S

    def _sun_shines_at_night(self, utc_s: float, pv_w: float | None) -> bool:
        site = self.site
        sunny = (pv_w or 0.0) > _DAYLIGHT_SHARE * sum(array.peak_w for array in site.arrays.values())
        if not sunny:
            return False
        _east, _north, up = sun_direction(site.latitude, site.longitude, utc_s)
        return up < _DEEP_NIGHT
