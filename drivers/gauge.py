"""One point's latest believable value. A value that is rejected counts as a poll that was missed."""

from dataclasses import dataclass
from math import inf

# All of these are judgements.
_JUMP_CONFIRMATIONS = 3  # samples in a row; a glitch usually lasts for one
_JUMP_STANDS_S = 3.0  # the same wait, for a value that is never repeated
_DRIFT_STEPS_PER_JUMP = 5  # a change counts as drift when it is at most a fifth of a jump
_SUSPECT_BELIEVED_S = 3600.0  # a real reading seldom stays on exactly one value for longer


@dataclass(frozen=True, slots=True)
class Bounds:
    low: float = -1e12
    high: float = 1e12
    jump: float = inf  # a larger change must repeat before it is believed


@dataclass(slots=True)
class Gauge:
    max_age_s: float
    bounds: Bounds = Bounds()
    suspect: float | None = None
    step: float | None = None  # what one count is worth
    offered: float | None = None  # the latest value, believed or not
    offered_s: float = -inf
    at_s: float = -inf  # when a value was last believed
    _value: float = 0.0
    _plain_s: float = -inf  # when a value other than the suspect one was last believed
    _jumps: int = 0  # samples in a row that have shown the same jump
    _sent_s: float = -inf  # as `offered_s`, but never renewed

    def read(self, now_s: float) -> float | None:
        return self._value if now_s - self.at_s <= self.max_age_s else None

    def available(self, now_s: float) -> bool:
        """Tell whether the latest sample itself holds a value. `read` goes on giving an older one for a while."""
        return now_s - self.offered_s <= self.max_age_s and self._is_plain(self.offered)

    def forget(self) -> None:
        self.at_s = -inf

    def offer(self, value: float | None, now_s: float) -> None:
        before = self.offered
        self.offered = value
        self.offered_s = now_s
        self._sent_s = now_s
        if value is None or not self.bounds.low <= value <= self.bounds.high:  # NaN fails this too
            return
        change = abs(value - self._value)
        known = self.read(now_s) is not None
        if self._is_suspect(value):
            # It is real only if the readings drifted to it.
            drifted = known and change <= self.bounds.jump / _DRIFT_STEPS_PER_JUMP
            if not drifted or now_s - self._plain_s > _SUSPECT_BELIEVED_S:
                return
        elif known and change > self.bounds.jump:
            repeated = before is not None and abs(value - before) <= self.bounds.jump
            self._jumps = self._jumps + 1 if repeated else 1
            if self._jumps < _JUMP_CONFIRMATIONS:
                return
        else:
            self._plain_s = now_s
        self._value = value
        self.at_s = now_s
        self._jumps = 0

    def renew(self, now_s: float) -> None:
        """Let the latest value stand, for a point that is sent only when it changes."""
        value = self.offered
        self.offered_s = now_s
        if value is None:
            return
        if not self._is_plain(value):
            drifted_to = value == self._value and now_s - self._plain_s <= _SUSPECT_BELIEVED_S
            if drifted_to:
                self.at_s = now_s
            return
        # A jump will not be repeated, so it is believed if it is not soon taken back.
        if self.read(now_s) is None or now_s - self._sent_s >= _JUMP_STANDS_S:
            self._value = value
            self._jumps = 0
        self.at_s = now_s
        self._plain_s = now_s

    def _is_plain(self, value: float | None) -> bool:
        """Tell whether it is a value within bounds, and not the suspect one."""
        return value is not None and self.bounds.low <= value <= self.bounds.high and not self._is_suspect(value)

    def _is_suspect(self, value: float) -> bool:
        return self.suspect is not None and abs(value - self.suspect) < 1e-9
