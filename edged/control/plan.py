"""The planner's advice, as the rules see it."""

from bisect import bisect_right
from typing import Literal

from msgspec import Struct

from edged.battery.soc import Soc
from edged.control.snapshot import Snapshot

FRESH_S = 2 * 3600  # one hourly plan may fail without effect
_DEPARTURE_SOC = 0.05  # a smaller error changes few of its choices


class Levels(Struct, frozen=True, kw_only=True):
    """Two SOCs for each step. A level of 1 means a true full charge.

    A generator starts at `low` and stops at `high`. The grid charges up to `low`, and carries the loads up to `high`.
    """

    source: Literal["generator", "grid"]
    low: tuple[float, ...]
    high: tuple[float, ...]


class Plan(Struct, frozen=True, kw_only=True):
    """`edges_utc_s` and each `soc` have one entry more than there are steps. Powers are means over a step."""

    edges_utc_s: tuple[float, ...]
    soc: dict[str, tuple[float, ...]]
    pv_w: tuple[float, ...]  # available
    essential_w: tuple[float, ...]  # wanted
    loads_on: dict[str, tuple[bool, ...]]  # optional and deferrable loads
    shortfall_wh: float  # essential demand that will go unserved
    cutoff_utc_s: float | None  # when that starts
    levels: Levels | None = None
    source_w: tuple[float, ...] = ()  # what the levels should draw from their source
    cutoff_risk: float = 0.0  # the share of the weather's scenarios that bring a cutoff
    risk_utc_s: float | None = None  # when it comes in the middle one of those
    full_utc_s: float | None = None
    forecast: str = "local"  # where the PV forecast came from
    battery_a: tuple[float, ...] = ()  # of the battery behind a supercapacitor

    @property
    def made_utc_s(self) -> float:
        return self.edges_utc_s[0]

    def is_fresh(self, utc_s: float) -> bool:
        return self.made_utc_s <= utc_s < min(self.made_utc_s + FRESH_S, self.edges_utc_s[-1])

    def is_usable(self, snapshot: Snapshot, soc: Soc) -> bool:
        return snapshot.clock_trusted and soc.known and self.is_fresh(snapshot.utc_s)

    def is_departed_from(self, battery: str, utc_s: float, soc: Soc) -> bool:
        return abs(self.soc_at(battery, utc_s) - soc.cautious) > _DEPARTURE_SOC

    def step_at(self, utc_s: float) -> int:
        return bisect_right(self.edges_utc_s, utc_s) - 1

    def soc_at(self, battery: str, utc_s: float) -> float:
        step = self.step_at(utc_s)
        start_s, end_s = self.edges_utc_s[step : step + 2]
        start, end = self.soc[battery][step : step + 2]
        return start + (end - start) * (utc_s - start_s) / (end_s - start_s)
