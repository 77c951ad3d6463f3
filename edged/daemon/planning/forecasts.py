"""Keeping the planner's outside forecasts current: what was pushed first, then the service's."""

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

from drivers.rhythm import running
from edged.daemon.storage.saved_state import PushedForecasts
from edged.daemon.storage.state_saver import StateSaver
from edged.forecast.outside import Forecast, Span
from edged.planner.planner import Planner
from edged.records import replace

if TYPE_CHECKING:
    from edged.daemon.planning.weather_calls import WeatherCaller

PV_STALE_S = 48 * 3600.0  # as far as a plan looks ahead
_PUSHED_SOURCE = "mqtt"
_PUSHED_NAME = "forecast.pushed"


class Forecasts:
    """It calls no service until `go_online`."""

    def __init__(self, planner: Planner, saver: StateSaver, utc: Callable[[], float]) -> None:
        self._planner = planner
        self._saver = saver
        self.utc = utc
        self._pushed = PushedForecasts()
        self.weather: WeatherCaller | None = None
        self._due: asyncio.Queue[float] = asyncio.Queue()
        self._busy = False

    def take_up(self) -> None:
        """Use what has now been read from the state file."""
        saved = self._saver.document(_PUSHED_NAME, PushedForecasts)
        self._pushed = PushedForecasts(pv=self._pushed.pv or saved.pv, load=self._pushed.load or saved.load)
        if self.weather:
            self.go_online()

    def go_online(self) -> None:
        site = self._planner.site
        if site.forecast:
            # Imported here, so that a site with no service keeps the clients out of memory.
            from edged.daemon.planning.weather_calls import WeatherCaller

            self.weather = WeatherCaller(site, site.forecast, self._saver)

    def push(self, pv: tuple[Span, ...] | None, load: tuple[Span, ...] | None) -> None:
        """Take checked spans. None leaves that part as it is, and no spans withdraw it."""
        before = self._pushed
        utc_s = self.utc()
        if pv is not None:
            self._pushed = replace(self._pushed, pv=Forecast(_PUSHED_SOURCE, utc_s, pv=pv))
        if load is not None:
            self._pushed = replace(self._pushed, load=Forecast(_PUSHED_SOURCE, utc_s, load=load))
        self._saver.note(_PUSHED_NAME, self._pushed)
        pv_changed = pv is not None and (before.pv is None or pv != before.pv.pv)
        load_changed = load is not None and (before.load is None or load != before.load.load)
        if pv_changed or load_changed:
            self._planner.request()

    def consider(self, utc_s: float, clock_trusted: bool) -> None:
        self._update_planner(utc_s)
        # A wrong clock could neither count a quota nor judge a certificate.
        if self.weather and clock_trusted and not self._busy:
            self.weather.follow_clock(utc_s)
            if utc_s >= self.weather.next_call_utc_s:
                self._busy = True
                self._due.put_nowait(utc_s)

    def _update_planner(self, utc_s: float) -> None:
        held = [self._pushed.pv, self._pushed.load]
        if self.weather:
            held.append(self.weather.forecast)
        outside = tuple(forecast for forecast in held if forecast and _current(forecast, utc_s))
        # A service's next forecast can wait for the hourly plan. Gaining or losing one cannot.
        if [each.source for each in outside] != [each.source for each in self._planner.outside]:
            self._planner.request()
        self._planner.outside = outside

    async def run(self) -> None:
        while running():
            utc_s = await self._due.get()
            assert self.weather
            try:
                await self.weather.call(utc_s)
            finally:
                self._busy = False


def _current(forecast: Forecast, utc_s: float) -> bool:
    """Word of the weather goes stale. Word of a load, such as guests next week, holds until its end."""
    if forecast.pv:
        return forecast.pv[-1].end_utc_s > utc_s and abs(utc_s - forecast.made_utc_s) < PV_STALE_S
    return bool(forecast.load) and forecast.load[-1].end_utc_s > utc_s
