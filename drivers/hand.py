"""Telling a person's hand on a switch from a reboot, a timer that ran out, or a write that did not hold."""

from collections import deque
from dataclasses import dataclass, field
from math import inf

_WRITE_HOLDS_S = 10.0  # some devices accept a value and drop it moments later
_TIMER_SLACK_S = 1.0
_INSISTS_S = 120.0  # no reboot or lapse comes twice in this time


@dataclass(slots=True)
class HandWatch:
    """A switch that was seen to hold, and then moved while its device was heard without a break, was moved by hand."""

    period_s: float
    moved_s: float | None = None  # when the move was sampled
    _held: float | None = None
    _held_s: float = -inf
    _unconfirmed: float | None = None  # a value that was written and has not been seen yet
    _switched_s: float = -inf
    _timers_end_s: deque[float] = field(default_factory=lambda: deque(maxlen=64))
    _first_timer_ends_s: float = inf
    _put_back_s: float = -inf

    def look(self, wanted: float | None, seen: float | None, sampled_s: float) -> None:
        our_own = seen == self._unconfirmed
        if our_own:
            self._unconfirmed = None
        if wanted is not None and seen == wanted:
            self._held = seen
            self._held_s = sampled_s
            self.moved_s = None
        elif seen is None or wanted != self._held or our_own or sampled_s - self._switched_s < _WRITE_HOLDS_S:
            self.lose_track()
        elif wanted is not None and self.moved_s is None:
            self.moved_s = sampled_s

    def lose_track(self) -> None:
        self._held = self.moved_s = None

    def wrote(self, value: float, now_s: float, *, switches: bool, lapse_s: float | None) -> None:
        if switches:
            self._unconfirmed = value
            self._switched_s = now_s
            self._timers_end_s.clear()
        if lapse_s:
            if not self._timers_end_s:
                self._first_timer_ends_s = now_s + lapse_s
            self._timers_end_s.append(now_s + lapse_s)

    def holds_writes(self, now_s: float) -> bool:
        """A move is left alone until it has been judged, or nobody has come to judge it."""
        return self.moved_s is not None and now_s - self.moved_s < 3 * self.period_s

    def ripe(self, now_s: float) -> bool:
        """Tell whether a move has outlasted a poll, and so is no glitch."""
        return self.moved_s is not None and now_s - self.moved_s >= self.period_s

    def judge(self, *, like_a_reboot: bool) -> bool:
        """Tell whether the move was a person's. If it was not, it may be put back."""
        moved_s = self.moved_s or 0.0
        by_hand = not (like_a_reboot or self._like_a_lapse(moved_s)) or moved_s - self._put_back_s < _INSISTS_S
        self._put_back_s = -inf if by_hand else moved_s
        self.lose_track()
        return by_hand

    def _like_a_lapse(self, moved_s: float) -> bool:
        """No device confirms a renewal, so any timer that was started may be the one that ran out."""
        if not self._timers_end_s:
            return False
        latest_s = moved_s + _TIMER_SLACK_S
        earliest_s = max(self._held_s, moved_s - self.period_s) - _TIMER_SLACK_S
        return (
            self._timers_end_s[-1] <= latest_s
            or self._held_s - _TIMER_SLACK_S <= self._first_timer_ends_s <= latest_s
            or any(earliest_s <= end_s <= latest_s for end_s in self._timers_end_s)
        )
