"""Telling a person's hand on a switch from a reboot, a timer that ran out, or a write that did not hold.

docs/safety.md gives owners these rules under "A switch moved by hand". The sizes below are judgements.
"""

from collections import deque
from dataclasses import dataclass, field
from math import inf

_WRITE_HOLDS_S = 10.0  # some devices accept a value and drop it moments later
_TIMER_SLACK_S = 1.0  # a device starts its timer a little after the write, and on its own clock
_SECOND_MOVE_WITHIN_S = 120.0  # no reboot or lapse comes twice in this time
_VERDICT_WITHIN_PERIODS = 3  # one for the move to be confirmed, one for a tick to judge it, and one to spare
_TIMERS_REMEMBERED = 64


@dataclass(slots=True)
class ManualSwitchDetector:
    """A switch that was seen to hold, and then moved while its device was heard without a break, was moved by hand."""

    period_s: float
    moved_s: float | None = None  # when the move was sampled
    _held: float | None = None  # the wanted position, once it has been seen
    _held_s: float = -inf
    _unconfirmed: float | None = None  # a value that was written and has not been seen yet
    _switched_s: float = -inf  # when edged last switched it
    _timers_end_s: deque[float] = field(default_factory=lambda: deque(maxlen=_TIMERS_REMEMBERED))
    _first_timer_ends_s: float = inf
    _put_back_s: float = -inf  # when the last move came, if it was judged not to be a person's

    def observe(self, wanted: float | None, seen: float | None, sampled_s: float) -> None:
        our_own = seen == self._unconfirmed
        if our_own:
            self._unconfirmed = None
        if wanted is not None and seen == wanted:
            self._held = seen
            self._held_s = sampled_s
            self.moved_s = None
            return
        just_switched = sampled_s - self._switched_s < _WRITE_HOLDS_S
        if seen is None or wanted != self._held or our_own or just_switched:
            self.lose_track()
        elif wanted is not None and self.moved_s is None:
            self.moved_s = sampled_s

    def lose_track(self) -> None:
        self._held = None
        self.moved_s = None

    def wrote(self, value: float, now_s: float, *, switches: bool, lapse_s: float | None) -> None:
        if switches:
            self._unconfirmed = value
            self._switched_s = now_s
            self._timers_end_s.clear()
        if lapse_s:
            if not self._timers_end_s:
                self._first_timer_ends_s = now_s + lapse_s
            self._timers_end_s.append(now_s + lapse_s)

    def awaits_verdict(self, now_s: float) -> bool:
        """A move is left alone until it has been judged, or nobody has come to judge it."""
        return self.moved_s is not None and now_s - self.moved_s < _VERDICT_WITHIN_PERIODS * self.period_s

    def move_confirmed(self, now_s: float) -> bool:
        """Tell whether a move has outlasted a poll, and so is no glitch."""
        return self.moved_s is not None and now_s - self.moved_s >= self.period_s

    def moved_by_hand(self, *, like_a_reboot: bool) -> bool:
        """Tell whether the move was a person's."""
        moved_s = self.moved_s or 0.0
        if moved_s - self._put_back_s < _SECOND_MOVE_WITHIN_S:
            return True
        return not (like_a_reboot or self._like_a_lapse(moved_s))

    def record_verdict(self, *, by_hand: bool) -> None:
        """Be done with the move. If it was not a person's, it may now be put back."""
        if by_hand:
            self._put_back_s = -inf
        else:
            self._put_back_s = self.moved_s or 0.0
        self.lose_track()

    def _like_a_lapse(self, moved_s: float) -> bool:
        """No device confirms a renewal, so any timer that was started may be the one that ran out."""
        if not self._timers_end_s:
            return False
        latest_s = moved_s + _TIMER_SLACK_S
        earliest_s = max(self._held_s, moved_s - self.period_s) - _TIMER_SLACK_S
        all_ran_out = self._timers_end_s[-1] <= latest_s
        first_ran_out = self._held_s - _TIMER_SLACK_S <= self._first_timer_ends_s <= latest_s
        one_ran_out = any(earliest_s <= end_s <= latest_s for end_s in self._timers_end_s)
        return all_ran_out or first_ran_out or one_ran_out
