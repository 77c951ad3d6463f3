"""Raising a stored current limit by the load that its device does not add, so that the battery gets its share.

A GX adds only its inverter's draw, and a charger's own limit is on its output. Every change costs a write to flash,
so the trim rises late and only by the least shortfall that was seen, and falls soon.
"""

from dataclasses import dataclass
from math import ceil, exp, floor, inf

# A shortfall must pass both of these to be worth a write.
_LEAST_SHORT_A = 2.0
_SHORT_SHARE = 0.2

_OVER_A = 1.2  # a GX rounds up to a whole amp
_OVER_SHARE = 0.1
_OVER_A_BAN_A = 0.5  # a fraction of an amp flows even under a limit of 0
_SETTLES_S = 25.0  # a GX overshoots for about 20 s after its inverter's load drops
_FALLS_AT_ONCE_S = 3.0

# Each fall lengthens the wait for the next rise, so that a load that comes and goes does not spend the day's writes.
_FIRST_WAIT_S = 30.0
_LONGEST_WAIT_S = 6 * 3600.0
_WAIT_GROWS = 4
_WAIT_FADES_S = 3 * 3600.0

_TOOK_EFFECT = 0.3  # of a rise
_PROBE_A = 1.0  # a GX with a DC meter adds nothing to a limit of 0, and the whole load to any other


@dataclass(frozen=True, slots=True)
class Charging:
    """One tick, as the trim needs it."""

    wanted_a: float
    current_a: float
    held_back: bool  # the chargers could give more, and it is not the voltage that stops them
    may_rise: bool  # enough of the day's flash writes are left for the stages


@dataclass
class Trim:
    overshoots: bool  # the device follows some loads by itself, late
    trim_a: float = 0.0
    _wanted_a: float = 0.0
    _wait_s: float = _FIRST_WAIT_S
    _short_s: float = 0.0
    _least_short_a: float = inf
    _over_s: float = 0.0
    _rise_a: float = 0.0  # the last one, until it has been seen to work
    _rise_s: float = 0.0
    _before_rise_a: float = 0.0

    def clear(self) -> None:
        self.trim_a = 0.0
        self._rise_a = 0.0
        self._over_s = 0.0
        self._end_shortfall()

    def follow(self, now: Charging, dt_s: float) -> None:
        if self._wanted_a and not now.wanted_a:
            self.clear()
        self._wanted_a = now.wanted_a
        self._wait_s = max(self._wait_s * exp(-dt_s / _WAIT_FADES_S), _FIRST_WAIT_S)
        over_a = now.current_a - now.wanted_a
        allowed_a = max(_OVER_A, _OVER_SHARE * now.wanted_a) if now.wanted_a else _OVER_A_BAN_A
        self._over_s = self._over_s + dt_s if self.trim_a and over_a > allowed_a else 0.0
        falls_after_s = _SETTLES_S if self.overshoots and now.wanted_a else _FALLS_AT_ONCE_S
        if self._over_s >= falls_after_s:
            self._fall(ceil(over_a) if now.may_rise else self.trim_a)
        elif self._rise_a:
            self._check_rise(now, dt_s)
        else:
            self._watch_shortfall(now, dt_s)

    def _watch_shortfall(self, now: Charging, dt_s: float) -> None:
        short_a = now.wanted_a - now.current_a
        if not (now.held_back and now.may_rise and short_a >= max(_LEAST_SHORT_A, _SHORT_SHARE * now.wanted_a)):
            self._end_shortfall()
            return
        self._short_s += dt_s
        self._least_short_a = min(self._least_short_a, short_a)
        if self._short_s < self._wait_s:
            return
        if now.wanted_a:
            self._rise_a = floor(self._least_short_a)
        elif self.trim_a:
            self._rise_a = floor(self._least_short_a) - 1.0  # under a ban, no rounding may tip it into a charge
        else:
            self._rise_a = _PROBE_A
        self.trim_a += self._rise_a
        self._rise_s = 0.0
        self._before_rise_a = now.current_a
        self._end_shortfall()

    def _check_rise(self, now: Charging, dt_s: float) -> None:
        """If the current did not follow, something else holds it, and the limit must not stay high."""
        self._rise_s += dt_s
        if self._rise_s < _SETTLES_S or self._over_s:
            return
        if self._rise_a > _PROBE_A and now.current_a - self._before_rise_a < _TOOK_EFFECT * self._rise_a:
            self._fall(self._rise_a)
        self._rise_a = 0.0

    def _fall(self, by_a: float) -> None:
        probe_failed = self._rise_a == self.trim_a == _PROBE_A
        self._wait_s = _LONGEST_WAIT_S if probe_failed else min(self._wait_s * _WAIT_GROWS, _LONGEST_WAIT_S)
        trim_a = max(self.trim_a - by_a, 0.0)
        self.clear()
        self.trim_a = trim_a

    def _end_shortfall(self) -> None:
        self._short_s = 0.0
        self._least_short_a = inf
