"""A progress bar on standard error."""

import sys
import time

_WIDTH = 24
_REDRAW_EVERY_S = 0.2
_LINE_EVERY_S = 30.0


class Progress:
    """A terminal gets one line that is redrawn, and a log a new line now and then."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._terminal = sys.stderr.isatty()
        self._started_s = self._shown_s = time.monotonic()

    def show(self, share: float) -> None:
        now_s = time.monotonic()
        if now_s - self._shown_s < (_REDRAW_EVERY_S if self._terminal else _LINE_EVERY_S) or share <= 0:
            return
        self._shown_s = now_s
        left_s = round((now_s - self._started_s) * (1 - share) / share)
        bar = ("#" * round(share * _WIDTH)).ljust(_WIDTH, "-")
        line = f"{self._label} [{bar}] {share:4.0%}  {left_s // 60}:{left_s % 60:02} left"
        print(f"\r\x1b[K{line}" if self._terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        print("\r\x1b[K" * self._terminal, end="", file=sys.stderr, flush=True)
