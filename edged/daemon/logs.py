"""Logging: JSON for the journal, and plain lines on a terminal."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Semaphore

import structlog

from edged.daemon.storage.disk_thread import DiskThread
from edged.daemon.view import Event, View

_MOST_WAITING_LINES = 1000  # later ones are dropped, so that a stalled log cannot fill the memory
_LAST_LINES_DEADLINE_S = 1.0

log = structlog.get_logger()


class _Forward(logging.Handler):
    """Gives what libraries log the same form as the rest."""

    def emit(self, record: logging.LogRecord) -> None:
        log.warning(record.getMessage(), code="library_error", library=record.name, exc_info=record.exc_info)


class _Lines:
    """A logger for structlog that writes every level in the same way."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self.debug = write
        self.info = write
        self.warning = write
        self.error = write
        self.critical = write
        self.exception = write


def _write(line: str) -> None:
    """A full disk or a closed pipe costs the line, and never the work that logged it."""
    with suppress(OSError):
        sys.stderr.write(f"{line}\n")
        sys.stderr.flush()


@contextmanager
def unblocking() -> Iterator[None]:
    """Log through a thread, since a stalled disk or a pipe that nobody reads would stop the tick."""
    thread = DiskThread()
    room = Semaphore(_MOST_WAITING_LINES)

    def write(line: str) -> None:
        # Not through sys.stderr, whose lock a stuck thread would hold against the process's exit.
        unwritten = f"{line}\n".encode(errors="replace")
        with suppress(OSError):
            while unwritten:
                unwritten = unwritten[os.write(sys.stderr.fileno(), unwritten) :]
        room.release()

    def hand_over(line: str) -> None:
        if room.acquire(blocking=False):
            thread.submit(write, line)

    configure(write=hand_over)
    try:
        yield
    finally:
        thread.finish(_LAST_LINES_DEADLINE_S)


def configure(least_level: int = logging.INFO, write: Callable[[str], None] = _write) -> None:
    processors: list[structlog.typing.Processor] = [structlog.processors.add_log_level]
    if sys.stderr.isatty():
        processors += [structlog.processors.TimeStamper("%H:%M:%S", utc=False), structlog.dev.ConsoleRenderer()]
    else:
        processors += [
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    logging.basicConfig(handlers=[_Forward()], level=logging.ERROR, force=True)
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(least_level),
        logger_factory=lambda *_: _Lines(write),
    )


def log_events(_view: View, events: list[Event]) -> None:
    for event in events:
        write = log.warning if event.kind in ("alarm", "warning") else log.info
        write(event.reason.text, kind=event.kind, subject=event.subject, code=event.reason.code)
