"""Whether the wall clock can be trusted. An offline Pi has nothing but its last shutdown and the sun to go by."""

from dataclasses import dataclass

from edged.forecast.sun import sun_direction
from edged.site.schema import Site

_EARLIEST_UTC_S = 946_684_800.0  # the year 2000; a clock that was never set starts in 1970
_STEP_S = 60.0
_DOUBT_S = 86_400.0
_DEEP_NIGHT = -0.1  # the sun about 6° below the horizon
_DAYLIGHT_SHARE = 0.05
_CONFIRM_S = 600.0


@dataclass
class ClockCheck:
    """Doubt ends when somebody sets the time, or after a day in which the sun has agreed with it."""

    site: Site
    doubt_s: float = 0.0
    _last: tuple[float, float] | None = None
    _sun_at_night_s: float = 0.0

    def start(self, utc_s: float, last_saved_utc_s: float) -> None:
        if utc_s < last_saved_utc_s - _STEP_S:
            self.doubt_s = _DOUBT_S

    def trusted(self, now_s: float, utc_s: float, pv_w: float | None) -> bool:
        (last_s, last_utc_s) = self._last or (now_s, utc_s)
        self._last = (now_s, utc_s)
        dt_s = now_s - last_s
        was_set = abs(utc_s - last_utc_s - dt_s) > _STEP_S
        self.doubt_s = 0.0 if was_set else max(0.0, self.doubt_s - dt_s)
        site = self.site
        sunny = (pv_w or 0.0) > _DAYLIGHT_SHARE * sum(array.peak_w for array in site.arrays.values())
        at_odds = sunny and sun_direction(site.latitude, site.longitude, utc_s)[2] < _DEEP_NIGHT
        self._sun_at_night_s = self._sun_at_night_s + dt_s if at_odds else 0.0
        if self._sun_at_night_s >= _CONFIRM_S:
            self.doubt_s = _DOUBT_S
        return not self.doubt_s and utc_s >= _EARLIEST_UTC_S
