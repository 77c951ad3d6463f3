"""DVCC, which turns a GX's charge current limit into a limit for each charger.

It never looks at the shunt. It adds the loads that it knows of, late, and rounds up to a whole amp.
The facts are from delegates/dvcc.py in Victron's dbus-systemcalc-py, unless marked as assumed.
"""

from math import ceil, exp, inf

from sim_devices.plant.plant import Plant
from sim_devices.plant.source import Source
from sim_devices.victron.link import Link
from sim_devices.victron.settings import DVCC, FEED_IN, Settings

_EVERY_S = 3.0
# Time constants of its filters. When a load stops, the bank gets that current too, fading over about 20 s.
_INVERTER_LAG_S = 4.3
_DC_METER_LAG_S = 8.0
_LEAST_MULTI_A = 1.0


class Dvcc:
    def __init__(self, plant: Plant, settings: Settings, links: list[Link], sources: list[Source]) -> None:
        self.plant = plant
        self.settings = settings
        self.links = links
        self.sources = sources
        self.restart()

    def restart(self) -> None:
        self._inverter_a = self._dc_meter_a = self._since_sent_s = 0.0

    def run(self, dt_s: float, dc_meter_w: float) -> None:
        voltage_v = self.plant.voltage_v
        capacity_a = sum(link.charger.rated_a for link in self.links)
        inverter_a = min(self.plant.inverter_draw_w / voltage_v, capacity_a)
        self._inverter_a = _smoothed(self._inverter_a, inverter_a, dt_s / _INVERTER_LAG_S)
        self._dc_meter_a = _smoothed(self._dc_meter_a, dc_meter_w / voltage_v, dt_s / _DC_METER_LAG_S)
        self._since_sent_s += dt_s
        if self._since_sent_s >= _EVERY_S:
            self._since_sent_s %= _EVERY_S
            self._send_limits()

    def _send_limits(self) -> None:
        limit_a = self.settings.limit_a if self.settings.is_on(DVCC) else inf
        if limit_a > 0:  # at 0 the bank feeds the DC loads, metered or not
            limit_a += round(self._dc_meter_a, 1)
        self._limit_multi(limit_a)
        if limit_a < inf:  # or it sends nothing, and each solar charger keeps its last limit until that lapses
            self._limit_solar(limit_a)

    def _limit_solar(self, limit_a: float) -> None:
        links = [link for link in self.links if link.connected]
        if self.settings.is_on(FEED_IN):
            for link in links:
                link.take_over(link.charger.rated_a)
            return
        total_a = ceil(round(limit_a + self._inverter_a, 1))  # the tenths are assumed, as the inverter's resolution
        offered_w = sum(link.charger.available_w + 1 for link in links)
        for link in links:  # assumed: the real one reaches such shares by degrees
            share = (link.charger.available_w + 1) / offered_w
            link.take_over(min(total_a * share, link.charger.rated_a))

    def _limit_multi(self, limit_a: float) -> None:
        """It makes up what the sun leaves, here with no lag, and DC loads take their part before the bank."""
        allowed_a = limit_a if limit_a > _LEAST_MULTI_A else 0.0
        for source in self.sources:
            source.battery_limit_a = allowed_a - self.plant.dc_load_w / self.plant.voltage_v


def _smoothed(before: float, now: float, time_constants: float) -> float:
    return now + (before - now) * exp(-time_constants)
