"""What the site's own past says of its PV and its load.

Samples are gathered into half-hour slots. Each finished slot nudges the usual load for that local hour and the usual
share of a clear sky for that UTC hour, which takes in shade and dirt. Each finished day is kept for nine weeks, to show
how far days differ.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import exp

from edged.forecast.outside import Forecast, pv_over
from edged.forecast.sun import cached_clear_sky, clear_sky_w, solar_days
from edged.site.schema import Site

SLOT_S = 1800
_MIN_COVERAGE_S = 300.0  # less says too little of a half hour
_LOAD_MEMORY_SLOTS = 28  # two slots an hour, so a fortnight
_CLEARNESS_MEMORY_SLOTS = 90  # the sun's path carries the season, so this can be long
_FIRST_CLEARNESS = 0.6
_FIRST_CLEARNESS_SLOTS = 6  # the first guess counts as three days
_MOST_CLEARNESS = 3.0  # room for a wrong peak_w or bearing, but not for a wild reading
_MOST_GUESSED_CLEARNESS = 1.3  # a guess at a throttled array is learnt too, so it must not feed on itself
_LEAST_CLEAR_SKY = 0.02  # of the peak; nearer the dark, a share of a clear sky is mostly noise
_MOST_THROTTLED = 0.1  # of a slot that still counts as running free
_FREE_PV_INERTIA = 0.05  # of the peak, so that the first light of dawn proves little
_FORECAST_INERTIA_SLOTS = 5  # at the peak: about a sunny day
_RECENT_LOAD_FADE = exp(-SLOT_S / (12 * 3600))
_FREE_PV_FADE = 0.6  # for each slot, so the last hour counts most
_FORECAST_FADE = exp(-1 / 28)  # two slots an hour, so a fortnight
_DAYS_KEPT = 63  # nine for each scenario, and still within one season
_LEAST_SLOTS_A_DAY = 36  # three quarters of it
_DAYS_OF_AUTONOMY = 2  # the usual sizing rule, which gives a first guess at the load


@dataclass(slots=True)
class Mean:
    """A plain mean of the first samples, and a fading one after them."""

    value: float = 0.0
    weight: float = 0.0

    def add(self, sample: float, memory: int) -> None:
        self.weight = min(self.weight + 1, memory)
        self.value += (sample - self.value) / self.weight


@dataclass(slots=True)
class Tally:
    """Sums over slots of what came, and of what was expected."""

    came_w: float = 0.0
    expected_w: float = 0.0

    def add(self, came_w: float, expected_w: float, fade: float = 1.0) -> None:
        self.came_w = round(self.came_w * fade + came_w, 1)
        self.expected_w = round(self.expected_w * fade + expected_w, 1)

    def ratio(self, inertia_w: float, prior: float = 1.0) -> float:
        """The inertia draws it towards the prior, so that a little evidence proves little."""
        whole_w = self.expected_w + inertia_w
        return (self.came_w + prior * inertia_w) / whole_w if whole_w else prior


@dataclass(slots=True)
class Slot:
    index: int = 0
    load_ws: float = 0.0
    load_s: float = 0.0
    pv_ws: float = 0.0
    pv_s: float = 0.0
    throttled_s: float = 0.0
    forecast_w: float | None = None  # of PV, from outside


@dataclass(slots=True)
class Day:
    """From one solar midnight to the next, against the usual."""

    index: int = 0
    slots: int = 0
    pv: Tally = field(default_factory=Tally)
    free_pv: Tally = field(default_factory=Tally)  # of the last slots that were not throttled
    load: Tally = field(default_factory=Tally)


@dataclass(slots=True)
class History:
    load_w: list[Mean] = field(default_factory=lambda: [Mean() for _ in range(24)])
    clearness: list[Mean] = field(
        default_factory=lambda: [Mean(value=_FIRST_CLEARNESS, weight=_FIRST_CLEARNESS_SLOTS) for _ in range(24)]
    )
    slot: Slot = field(default_factory=Slot)
    today: Day = field(default_factory=Day)
    days: list[tuple[float, float]] = field(default_factory=list)  # PV and load, as shares of the usual
    recent_load: Tally = field(default_factory=Tally)
    forecast_pv: list[Tally] = field(default_factory=lambda: [Tally() for _ in range(24)])  # by UTC hour

    def observe(
        self,
        site: Site,
        utc_s: float,
        dt_s: float,
        load_w: float | None,
        pv_w: float | None,
        throttled: bool,
        outside: tuple[Forecast, ...] = (),
    ) -> None:
        """Learn from `dt_s` seconds. `load_w` is the demand of loads that have no `power_w`."""
        index = int(utc_s // SLOT_S)
        if index != self.slot.index:
            self._close_slot(site)
            foretold = pv_over(outside, index * SLOT_S, (index + 1) * SLOT_S)
            self.slot = Slot(index=index, forecast_w=foretold.mean_w if foretold else None)
            self._turn_day(site, (index + 0.5) * SLOT_S)
        if load_w is not None:
            self.slot.load_ws += load_w * dt_s
            self.slot.load_s += dt_s
        if pv_w is not None:
            self.slot.pv_ws += pv_w * dt_s
            self.slot.pv_s += dt_s
            if throttled:
                self.slot.throttled_s += dt_s

    def usual_load_w(self, site: Site, utc_s: float) -> float:
        hour = self.load_w[site.local(utc_s).hour]
        if hour.weight:
            return hour.value
        if learned := [other.value for other in self.load_w if other.weight]:
            return sum(learned) / len(learned)
        if all(load.power_w is not None for load in site.loads.values()):
            return site.standby_w
        return site.bank.energy_wh * (1 - site.bank.min_soc) / (_DAYS_OF_AUTONOMY * 24)

    def usual_pv_w(self, site: Site, utc_s: float) -> float:
        return clear_sky_w(site, utc_s) * self.clearness[_utc_hour(utc_s)].value

    def usual_pvs_w(self, site: Site, times_utc_s: Iterable[float]) -> list[float]:
        """Return `usual_pv_w` at each of a plan's times."""
        clear_w = cached_clear_sky(site)
        return [clear_w(utc_s) * self.clearness[_utc_hour(utc_s)].value for utc_s in times_utc_s]

    def available_pv_w(self, site: Site, utc_s: float) -> float:
        """Return what a throttled array could give: the usual, times how it did when it last ran free today."""
        usual = self.clearness[_utc_hour(utc_s)].value
        lately = self.today.free_pv.ratio(_FREE_PV_INERTIA * site.peak_w)
        most = max(usual, _MOST_GUESSED_CLEARNESS)
        return clear_sky_w(site, utc_s) * min(usual * lately, most)

    def forecast_correction(self, site: Site, utc_s: float) -> float:
        """Return how the PV at this hour has compared with outside forecasts, which know no shade or dirt."""
        hours = self.forecast_pv
        whole = Tally(came_w=sum(each.came_w for each in hours), expected_w=sum(each.expected_w for each in hours))
        return hours[_utc_hour(utc_s)].ratio(site.peak_w, whole.ratio(_FORECAST_INERTIA_SLOTS * site.peak_w))

    def _close_slot(self, site: Site) -> None:
        slot = self.slot
        middle_s = (slot.index + 0.5) * SLOT_S
        if slot.pv_s >= _MIN_COVERAGE_S:
            self.today.slots += 1
        if slot.load_s >= _MIN_COVERAGE_S:
            load_w = max(0.0, slot.load_ws / slot.load_s)
            usual = self.load_w[site.local(middle_s).hour]
            if usual.weight:
                self.today.load.add(load_w, usual.value)
                self.recent_load.add(load_w, usual.value, _RECENT_LOAD_FADE)
            usual.add(load_w, _LOAD_MEMORY_SLOTS)
        clear_w = clear_sky_w(site, middle_s)
        if slot.pv_s < _MIN_COVERAGE_S or clear_w <= _LEAST_CLEAR_SKY * site.peak_w:
            return
        pv_w = slot.pv_ws / slot.pv_s
        clearness = self.clearness[_utc_hour(middle_s)]
        if slot.throttled_s > _MOST_THROTTLED * slot.pv_s:
            # It shows only the least that the sun offered. Left out, it would leave the afternoons to the dull days.
            pv_w = max(pv_w, self.available_pv_w(site, middle_s))
        else:
            self.today.free_pv.add(pv_w, clear_w * clearness.value, _FREE_PV_FADE)
            if slot.forecast_w is not None:
                self.forecast_pv[_utc_hour(middle_s)].add(pv_w, slot.forecast_w, _FORECAST_FADE)
        self.today.pv.add(pv_w, clear_w * clearness.value)
        clearness.add(min(pv_w / clear_w, _MOST_CLEARNESS), _CLEARNESS_MEMORY_SLOTS)

    def _turn_day(self, site: Site, utc_s: float) -> None:
        day = self.today
        index = int(solar_days(site, utc_s))
        if index != day.index:
            if day.slots >= _LEAST_SLOTS_A_DAY:
                pv_share = round(day.pv.ratio(0.0), 3)
                load_share = round(day.load.ratio(0.0), 3)
                self.days = [*self.days, (pv_share, load_share)][-_DAYS_KEPT:]
            self.today = Day(index=index)


def _utc_hour(utc_s: float) -> int:
    return int(utc_s // 3600) % 24
