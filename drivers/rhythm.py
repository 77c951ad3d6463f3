"""The beat that polls and ticks share."""

import asyncio
from dataclasses import dataclass

_LONGEST_LEAD_S = 0.5  # a judgement: time for several requests on a slow line, and still fresh at the tick
_ROUNDING_S = 1e-6  # a poll that ends on its own beat must get the next one


@dataclass
class Rhythm:
    period_s: float
    first_tick_s: float

    def next_tick_s(self, now_s: float) -> float:
        beats = (now_s - self.first_tick_s) // self.period_s + 1
        return self.first_tick_s + beats * self.period_s

    def next_poll_s(self, now_s: float) -> float:
        """Polls come just ahead of the tick, so that it acts on fresh readings."""
        lead_s = min(self.period_s / 2, _LONGEST_LEAD_S)
        return self.next_tick_s(now_s + lead_s + _ROUNDING_S) - lead_s


def running() -> bool:
    """Tell whether this task should go on. On Python 3.11, `wait_for` can swallow the cancel itself."""
    task = asyncio.current_task()
    return task is not None and not task.cancelling()
