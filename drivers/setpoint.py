"""Bringing one control to its wanted value: when to write, renew and retry, and when to spare the flash."""

from collections import deque
from dataclasses import dataclass, field
from itertools import dropwhile
from math import floor, inf

from drivers import write_retry
from drivers.gauge import Gauge
from drivers.manual_switching import ManualSwitchDetector
from drivers.profile import Control

_DAY_S = 86_400.0
_MOST_FLASH_WRITES = 10_000  # the largest flash_writes_per_day that a site file may give
_COUNT_TOLERANCE = 1e-6  # a whole count must not be rounded down for an error in its last digit

# Judgements: renewals come often enough that some can be lost before the device's timer runs out.
_LIMIT_RENEWALS_PER_LAPSE = 3
_SWITCH_RENEWALS_PER_LAPSE = 5
_SLOWEST_SWITCH_RENEWAL_S = 60.0
_LIMIT_RENEWAL_PERIODS = 0.9  # just under one, so that a tick which comes early still renews


@dataclass(frozen=True, slots=True)
class Want:
    value: float
    urgent: bool = False  # protection, or the safe direction: no budget holds it up
    slack: float = 0.0  # a limit this far under the value will do
    lapse_s: float = 0.0  # for a switch with a timer: go back this long after the last renewal
    yields: bool = False  # for a switch: a move by hand is reported, and not undone at once


@dataclass(slots=True, kw_only=True)
class Setpoint:
    """Its user calls `update`, asks what is `due`, and tells it what it `wrote`."""

    control: Control
    gauge: Gauge  # its read-back
    is_limit: bool
    is_number: bool  # and not a switch
    writes_per_day: int
    period_s: float = 1.0

    want: Want | None = None
    bounds_unknown: bool = False  # something is wanted, but the points that bound it have not been read
    releasing: bool = False  # the write that hands control back has yet to be sent
    released: bool = False
    manual: ManualSwitchDetector = field(init=False)

    over_budget: bool = False  # a write is held back for the flash's sake
    flash_writes_s: deque[float] = field(default_factory=lambda: deque(maxlen=_MOST_FLASH_WRITES))

    _written: float | None = None
    _written_s: float = -inf
    _written_lapse_s: float = 0.0
    _retries: int = 0
    _retried_s: float = -inf
    _wrong_since_s: float | None = None

    def __post_init__(self) -> None:
        self.manual = ManualSwitchDetector(period_s=self.period_s)

    def update(self, now_s: float) -> None:
        """Take in the latest read-back: whether the switch moved, the last write held, and the budget allows more."""
        want = self.want
        seen = self.gauge.read(now_s)
        while self.flash_writes_s and self.flash_writes_s[0] < now_s - _DAY_S:
            self.flash_writes_s.popleft()
        if not self.is_number:
            watched = want.value if want and want.yields else None
            self.manual.observe(watched, seen, self.gauge.at_s)
        if want is None or self._is_paused(now_s):
            self.over_budget = False
            return
        self._verify(want, seen, now_s)
        budget_spent = len(self.flash_writes_s) >= self.writes_per_day
        self.over_budget = budget_spent and self._needs_budget(want, seen, now_s)

    def due(self, now_s: float) -> float | None:
        """Return the value to write now, if any. Call `update` first."""
        want = self.want
        if want is None or self.over_budget or self._is_paused(now_s):
            return None
        seen = self.gauge.read(now_s)
        if seen is not None and self._will_do(seen, want):
            return seen if self._renewal_due(want, now_s) else None
        value = self._correction(want, seen, now_s)
        if seen is None and self._spares_flash(want):
            return None  # it may hold the value already
        return value

    def wrote(self, value: float, now_s: float) -> None:
        """Note an attempt, whether or not the device answers it."""
        seen = self.gauge.read(now_s)
        changes = not self._same(value, seen)
        repeats = self._same(value, self._written)
        blind_repeat = repeats and seen is None
        if changes and self.control.store == "flash" and not blind_repeat:
            self.flash_writes_s.append(now_s)
        if changes and repeats and seen is not None:
            self._retries += 1
            self._retried_s = now_s
        if not self.is_number and self.want:
            self.manual.wrote(value, now_s, switches=changes, lapse_s=self._lapse_s(self.want))
        self._written = value
        self._written_s = now_s
        self._written_lapse_s = self.want.lapse_s if self.want else 0.0

    def settled(self, now_s: float) -> bool:
        """Tell whether the device has been seen to hold what is wanted."""
        if self.want is None or self.over_budget:
            return not (self.releasing or self.bounds_unknown)
        seen = self.gauge.read(now_s)
        if seen is None or self.gauge.step is None:
            return False
        return self._will_do(seen, self.want)

    def failed(self, now_s: float) -> bool:
        """Tell whether the device answers, and yet does not keep what it is sent."""
        if self.want is None or self.gauge.read(now_s) is None:
            return False
        if self._retries >= write_retry.FAILED_AFTER_RETRIES:
            return True
        if self._wrong_since_s is None:
            return False
        return self.gauge.at_s - self._wrong_since_s >= write_retry.FAILED_AFTER_S

    def flash_writes_today(self, now_s: float) -> list[float]:
        """Return the times of the last 24 hours' writes."""
        day_ago_s = now_s - _DAY_S
        return list(dropwhile(lambda at_s: at_s < day_ago_s, self.flash_writes_s))

    def _is_paused(self, now_s: float) -> bool:
        """A number waits until its scale is known, and a switch until a move of it has been judged."""
        if self.is_number:
            return self.gauge.step is None
        return self.manual.awaits_verdict(now_s)

    def _verify(self, want: Want, seen: float | None, now_s: float) -> None:
        if seen is None or self._written is None:
            self._wrong_since_s = None
        elif self._same(seen, self._written) or self._will_do(seen, want):
            self._wrong_since_s = None
            if now_s - self._retried_s > write_retry.RETRIES_FORGOTTEN_AFTER_S:
                self._retries = 0
        elif self._wrong_since_s is None:
            self._wrong_since_s = now_s

    def _correction(self, want: Want, seen: float | None, now_s: float) -> float | None:
        """Return what to write to a device that is not seen to hold the value, or None while a retry must wait."""
        if self._written is None or not self._will_do(self._written, want):
            return self._aim(want)
        retry_s = write_retry.delay_s(self._retries, read_back=seen is not None, spare_flash=self._spares_flash(want))
        if now_s - self._written_s < min(retry_s, self._renewal_period_s(want)):
            return None
        return self._written  # a repeat, however the wanted value jitters

    def _spares_flash(self, want: Want) -> bool:
        return self.control.store == "flash" and not want.urgent

    def _needs_budget(self, want: Want, seen: float | None, now_s: float) -> bool:
        """Tell whether there is a write to make, of a kind that a spent budget holds back."""
        if not self._spares_flash(want) or seen is None or self._will_do(seen, want):
            return False
        value = self._correction(want, seen, now_s)
        if value is None:
            return False
        if not self.is_limit:
            return True
        # Lowering a limit is always safe. So is raising one from nothing, which would drain the bank.
        lowers = value < seen and not self._same(value, self._written)
        raises_from_nothing = seen <= 0
        return not (lowers or raises_from_nothing)

    def _aim(self, want: Want) -> float:
        """Round a limit down to what the device can hold, and into the middle of its slack."""
        step = self.gauge.step
        if not self.is_number or not step:
            return want.value
        if not self.is_limit:
            return round(want.value / step) * step
        counts = floor((want.value - want.slack / 2) / step + _COUNT_TOLERANCE)
        fewest = 1 if want.value > 0 else 0  # a small limit must not become a ban
        return max(counts, fewest) * step

    def _will_do(self, value: float, want: Want) -> bool:
        if value > 0 and want.value - want.slack <= value <= want.value:
            return True
        return self._same(value, self._aim(want))

    def _same(self, one: float, other: float | None) -> bool:
        """Tell whether they are within half a count."""
        if other is None:
            return False
        step = self.gauge.step if self.is_number else None
        return abs(one - other) < (step or 1.0) / 2

    def _renewal_due(self, want: Want, now_s: float) -> bool:
        timer_changed = want.lapse_s != self._written_lapse_s
        return timer_changed or now_s - self._written_s > self._renewal_period_s(want)

    def _renewal_period_s(self, want: Want) -> float:
        lapse_s = self.control.lapses_s if self.is_limit else self._lapse_s(want)
        if not lapse_s:
            return inf
        if self.is_limit:
            return min(self.period_s * _LIMIT_RENEWAL_PERIODS, lapse_s / _LIMIT_RENEWALS_PER_LAPSE)
        return min(lapse_s / _SWITCH_RENEWALS_PER_LAPSE, _SLOWEST_SWITCH_RENEWAL_S)

    def _lapse_s(self, want: Want) -> float | None:
        """Return how long the value lasts unless it is renewed. An open switch has nothing to lapse to."""
        if want.lapse_s:
            return want.lapse_s
        return self.control.lapses_s if want.value else None
