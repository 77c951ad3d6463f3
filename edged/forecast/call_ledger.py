"""The calls made to a service, and when the next may be. It is handed the time."""

from dataclasses import dataclass, replace
from random import uniform
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:  # every daemon knows this record's stored form, and few call a service
    from edged.forecast.services.service import Service

_FIRST_BACK_OFF_S = 300.0
_JITTER_S = 300.0  # so that sites which start together do not call together


@dataclass(frozen=True)
class Ledger:
    setup: int = 0
    calls_utc_s: tuple[float, ...] = ()  # those that still count against the quota
    tried_utc_s: float = 0.0
    wait_s: float = 0.0  # from then
    failures: int = 0  # in a row
    error: str | None = None

    def next_call_utc_s(self, service: "Service", calls: int) -> float:
        """Return when the wait is over and the quota has room for so many calls."""
        excess = len(self.calls_utc_s) + calls - service.quota
        room_utc_s = self.calls_utc_s[excess - 1] + service.window_s if excess > 0 else 0.0
        return max(self.tried_utc_s + self.wait_s, room_utc_s)

    def rewound(self, utc_s: float) -> Self:
        """Follow a clock that was set back, or the wait would grow by as much."""
        if (back_s := self.tried_utc_s - utc_s) <= 0:
            return self
        return replace(self, tried_utc_s=utc_s, calls_utc_s=tuple(each - back_s for each in self.calls_utc_s))

    def tried(self, service: "Service", calls: int, utc_s: float) -> Self:
        counting = tuple(each for each in self.calls_utc_s if each + service.window_s > utc_s)
        return replace(self, calls_utc_s=counting + (utc_s,) * calls, tried_utc_s=utc_s)

    def failed(self, error: str | None, least_s: float, longest_back_off_s: float) -> Self:
        back_off_s = min(_FIRST_BACK_OFF_S * 2 ** min(self.failures, 10), longest_back_off_s)
        wait_s = max(least_s, back_off_s) + uniform(0, _JITTER_S)
        return replace(self, wait_s=wait_s, failures=self.failures + 1, error=error)

    def succeeded(self, every_s: float) -> Self:
        return replace(self, wait_s=every_s + uniform(0, _JITTER_S), failures=0, error=None)
