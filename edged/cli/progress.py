"""A progress bar on standard error."""

import sys
import time

_WIDTH = 24
_REDRAW_EVERY_S = 0.2
_LINE_EVERY_S = 30.0
_CLEAR_LINE = "\r\x1b[K"


class Progress:
    """A terminal gets one line that is redrawn, and a log a new line now and then.

    Of jobs that run side by side, it shows the one with the longest still to go.
    """

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._shown_s = time.monotonic()
        self._started_s: dict[str, float] = {}
        self._shares: dict[str, float] = {}  # of the jobs that are under way

    def show(self, label: str, share: float) -> None:
        """Note that this share of a job is done. The job's time counts from the first call for it."""
        now_s = time.monotonic()
        self._started_s.setdefault(label, now_s)
        if 0 < share < 1:
            self._shares[label] = share
        else:
            self._shares.pop(label, None)
        every_s = _REDRAW_EVERY_S if self._terminal else _LINE_EVERY_S
        if self._shares and now_s - self._shown_s >= every_s:
            self._shown_s = now_s
            self._draw(max(self._shares, key=self._left_s))

    def close(self) -> None:
        if self._terminal:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)

    def _left_s(self, label: str) -> float:
        share = self._shares[label]
        return (self._shown_s - self._started_s[label]) * (1 - share) / share

    def _draw(self, label: str) -> None:
        share = self._shares[label]
        minutes, seconds = divmod(round(self._left_s(label)), 60)
        bar = ("#" * round(share * _WIDTH)).ljust(_WIDTH, "-")
        line = f"{label} [{bar}] {share:4.0%}  {minutes}:{seconds:02} left"
        print(f"{_CLEAR_LINE}{line}" if self._terminal else f"{line}\n", end="", file=sys.stderr, flush=True)
