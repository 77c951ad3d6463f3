"""Bringing one control to its wanted value: when to write, renew and retry, and when to spare the flash."""

from collections import deque
from dataclasses import dataclass, field
from math import floor, inf

from drivers.gauge import Gauge
from drivers.hand import HandWatch
from drivers.profile import Control

_DAY_S = 86_400.0
_RENEWALS_PER_LAPSE = 5
_FIRST_RETRY_S = 2.0
_SLOWEST_RETRY_S = 900.0
_SLOWEST_URGENT_RETRY_S = 30.0
_FAILED_AFTER_RETRIES = 3
_FAILED_AFTER_S = 20.0
_HELD_S = 120.0  # some devices accept a value and drop it moments later


@dataclass(frozen=True, slots=True)
class Want:
    value: float
    urgent: bool = False  # protection, or the safe direction: no budget holds it up
    slack: float = 0.0  # a limit this far under the value will do
    lapse_s: float = 0.0  # for a switch with a timer: go back this long after the last renewal
    yields: bool = False  # for a switch: a move by hand is reported, and not undone at once


@dataclass(slots=True)
class Setpoint:
    control: Control
    gauge: Gauge  # its read-back
    is_limit: bool
    is_number: bool  # and not a switch
    writes_per_day: int
    period_s: float = 1.0
    want: Want | None = None
    unplaced: bool = False  # something is wanted, but the points that bound it have not been read
    releasing: bool = False
    released: bool = False
    over_budget: bool = False
    flash_writes_s: deque[float] = field(default_factory=lambda: deque(maxlen=10_000))
    _written: float | None = None
    _written_s: float = -inf
    _written_lapse_s: float = 0.0
    _retries: int = 0
    _retried_s: float = -inf
    _wrong_since_s: float | None = None
    hand: HandWatch = field(init=False)

    def __post_init__(self) -> None:
        self.hand = HandWatch(self.period_s)

    def due(self, now_s: float) -> float | None:
        """Return the value to write now, if any."""
        want = self.want
        seen = self.gauge.read(now_s)
        self.over_budget = False
        if not self.is_number:
            self.hand.look(want.value if want and want.yields else None, seen, self.gauge.at_s)
        if want is None or (self.is_number and self.gauge.step is None) or self.hand.holds_writes(now_s):
            return None
        self._verify(seen, now_s)
        aim = self._aim(want)
        waited_s = now_s - self._written_s
        if seen is not None and self._will_do(seen, want, aim):
            renew = waited_s > self._renew_s(want) or want.lapse_s != self._written_lapse_s
            return seen if renew else None
        if self._written is not None and self._will_do(self._written, want, aim):
            aim = self._written  # a repeat, however the wanted value jitters
            patient = self.control.store == "flash" and not want.urgent
            retry_s = _FIRST_RETRY_S * 2 ** min(self._retries, 10) if seen is not None else _SLOWEST_URGENT_RETRY_S
            if waited_s < min(retry_s, _SLOWEST_RETRY_S if patient else _SLOWEST_URGENT_RETRY_S, self._renew_s(want)):
                return None
        if self.control.store == "flash" and not want.urgent:
            if seen is None:
                return None
            # Lowering a limit is always safe. So is raising one from nothing, which would drain the bank.
            needed = self.is_limit and (seen <= 0 or (aim < seen and not self._same(aim, self._written)))
            self.over_budget = not needed and len(self.flash_writes_today(now_s)) >= self.writes_per_day
        return None if self.over_budget else aim

    def wrote(self, value: float, now_s: float) -> None:
        """Note an attempt, whether or not the device answers it."""
        seen = self.gauge.read(now_s)
        if not self._same(value, seen):
            if self.control.store == "flash" and (seen is not None or not self._same(value, self._written)):
                self.flash_writes_s.append(now_s)
            if seen is not None and self._same(value, self._written):
                self._retries = self._retries + 1
                self._retried_s = now_s
        if not self.is_number and self.want:
            self.hand.wrote(value, now_s, switches=not self._same(value, seen), lapse_s=self._lapse_s(self.want))
        self._written = value
        self._written_s = now_s
        self._written_lapse_s = self.want.lapse_s if self.want else 0.0

    def settled(self, now_s: float) -> bool:
        """Tell whether the device has been seen to hold what is wanted."""
        seen = self.gauge.read(now_s)
        if self.want is None or self.over_budget:
            return not (self.releasing or self.unplaced)
        return seen is not None and self.gauge.step is not None and self._will_do(seen, self.want, self._aim(self.want))

    def failed(self, now_s: float) -> bool:
        """Tell whether the device answers, and yet does not keep what it is sent."""
        if self.want is None or self.gauge.read(now_s) is None:
            return False
        wrong_for_s = 0.0 if self._wrong_since_s is None else self.gauge.at_s - self._wrong_since_s
        return self._retries >= _FAILED_AFTER_RETRIES or wrong_for_s >= _FAILED_AFTER_S

    def flash_writes_today(self, now_s: float) -> deque[float]:
        while self.flash_writes_s and self.flash_writes_s[0] < now_s - _DAY_S:
            self.flash_writes_s.popleft()
        return self.flash_writes_s

    def _verify(self, seen: float | None, now_s: float) -> None:
        if seen is None or self._written is None:
            self._wrong_since_s = None
        elif self._same(seen, self._written) or (self.want and self._will_do(seen, self.want, self._aim(self.want))):
            self._wrong_since_s = None
            if now_s - self._retried_s > _HELD_S:
                self._retries = 0
        elif self._wrong_since_s is None:
            self._wrong_since_s = now_s

    def _aim(self, want: Want) -> float:
        """Round a limit down to what the device can hold, and into the middle of its slack."""
        step = self.gauge.step
        if not self.is_number or not step:
            return want.value
        if not self.is_limit:
            return round(want.value / step) * step
        counts = floor((want.value - want.slack / 2) / step + 1e-6)
        return max(counts, 1 if want.value > 0 else 0) * step

    def _will_do(self, seen: float, want: Want, aim: float) -> bool:
        return self._same(seen, aim) or (seen > 0 and want.value - want.slack <= seen <= want.value)

    def _same(self, one: float, other: float | None) -> bool:
        return other is not None and abs(one - other) < (self.gauge.step or 1.0 if self.is_number else 1.0) / 2

    def _renew_s(self, want: Want) -> float:
        if self.is_limit:
            return min(self.period_s * 0.9, self.control.lapses_s / 3) if self.control.lapses_s else inf
        lapse_s = self._lapse_s(want)
        return min(lapse_s / _RENEWALS_PER_LAPSE, 60.0) if lapse_s else inf

    def _lapse_s(self, want: Want) -> float | None:
        return want.lapse_s or (self.control.lapses_s if want.value else None)
