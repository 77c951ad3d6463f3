"""A thread for calls that touch the disk. A stalled SD card can hold one for ever, and must hold up nothing else."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class _Call(NamedTuple):
    future: Future[Any]
    run: Callable[[], Any]


class DiskThread(Executor):
    """It runs calls in order. Unlike a thread pool, it does not keep the process from ending."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[_Call | None] = SimpleQueue()
        self._thread: Thread | None = None

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        if self._thread is None:
            self._thread = Thread(target=self._work, args=(self._calls,), name="disk", daemon=True)
            self._thread.start()
        future: Future[T] = Future()
        self._calls.put(_Call(future=future, run=lambda: fn(*args, **kwargs)))
        return future

    def finish(self, within_s: float) -> None:
        """End the thread after the calls that it has been given, and wait for that if it is soon."""
        if self._thread:
            self._calls.put(None)
            self._thread.join(within_s)
            self._calls = SimpleQueue()
            self._thread = None

    @staticmethod
    def _work(calls: SimpleQueue[_Call | None]) -> None:
        while call := calls.get():
            if call.future.set_running_or_notify_cancel():
                try:
                    call.future.set_result(call.run())
                except Exception as error:
                    call.future.set_exception(error)
