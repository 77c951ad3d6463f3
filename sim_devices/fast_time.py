"""An event loop whose clock jumps to the next timer whenever nothing else can happen.

Sockets stay real. On Linux, what one end of a loopback socket or a pseudo-terminal writes can be read at the other
as soon as the call returns, so an idle poll means that no reply is on its way.
"""

import asyncio
import math
import os
import selectors
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_GRACE_S = 0.0 if sys.platform == "linux" else 0.002
_MAX_CATCH_UP_S = 0.25

Events = list[tuple[selectors.SelectorKey, int]]


class _Clock(selectors.PollSelector):  # epoll learns of a pseudo-terminal's data a moment late
    def __init__(self, speed: float) -> None:
        super().__init__()
        self.now_s = 0.0
        self.speed = speed
        self.holds = 0
        self.barriers: list[Callable[[], None]] = []
        self._due_real_s = time.monotonic()
        self._stirred = False  # an MQTT client asks to be told of its socket before each write

    def register(self, fileobj: Any, events: int, data: Any = None) -> selectors.SelectorKey:
        # aiomqtt can register a socket that has just closed. epoll refuses it; poll would report it for ever.
        os.fstat(fileobj if isinstance(fileobj, int) else fileobj.fileno())
        self._stirred = True
        return super().register(fileobj, events, data)

    def modify(self, fileobj: Any, events: int, data: Any = None) -> selectors.SelectorKey:
        self._stirred = True
        return super().modify(fileobj, events, data)

    def unregister(self, fileobj: Any) -> selectors.SelectorKey:
        self._stirred = True
        return super().unregister(fileobj)

    def select(self, timeout: float | None = None) -> Events:
        if timeout is not None and timeout <= 0:
            return super().select(0)
        if self.holds or timeout is None:
            return self._wait(timeout, 1.0)
        if events := super().select(_GRACE_S):
            return events
        if self.barriers and self._stirred:
            for barrier in self.barriers:
                barrier()
            if events := super().select(_GRACE_S):
                return events
            self._stirred = False
        real_s = time.monotonic()
        due_real_s = max(self._due_real_s, real_s - _MAX_CATCH_UP_S) + timeout / self.speed
        if due_real_s - real_s > 0.002:
            return self._wait(timeout, timeout / (due_real_s - real_s))
        self._due_real_s = due_real_s
        self._jump(timeout)
        return []

    def _wait(self, timeout: float | None, speed: float) -> Events:
        started_s = time.monotonic()
        events = super().select(None if timeout is None else timeout / speed)
        self._due_real_s = time.monotonic()
        passed_s = (self._due_real_s - started_s) * speed
        self._jump(passed_s if timeout is None else min(passed_s, timeout))
        return events

    def _jump(self, by_s: float) -> None:
        self.now_s = math.nextafter(self.now_s + by_s, math.inf)


class FastTimeLoop(asyncio.SelectorEventLoop):
    """`speed` is the most simulated seconds to pass in a real one."""

    def __init__(self, speed: float = math.inf) -> None:
        self._clock = _Clock(speed)
        super().__init__(self._clock)

    @property
    def barriers(self) -> list[Callable[[], None]]:
        """Calls that return once another process, such as a broker, has passed on all it was sent."""
        return self._clock.barriers

    def time(self) -> float:
        return self._clock.now_s

    @contextmanager
    def real_time(self) -> Iterator[None]:
        """Run the clock at its true rate while a thread or a process works."""
        self._clock.holds += 1
        try:
            yield
        finally:
            self._clock.holds -= 1

    def run_in_executor(self, executor: Any, func: Any, *args: Any) -> Any:  # type: ignore[override]
        job = super().run_in_executor(executor, func, *args)
        self._clock.holds += 1
        job.add_done_callback(self._release)
        return job

    def _release(self, _job: object) -> None:
        self._clock.holds -= 1
