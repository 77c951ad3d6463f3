"""A child process that runs one policy, and the parent's handle on it.

It is a fresh interpreter, since a fork of a process in which HiGHS has run would lack HiGHS's threads.
`multiprocessing` would start one too, but with a helper process beside it, and open to Ctrl-C while it imports.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe

from edged.backtest.policy_run import Backtest, Update, run_policy

_COMMAND = (sys.executable, "-P", "-m", "edged.backtest.worker")
_EXIT_WAIT_S = 5.0  # a child that has hung up is already on its way out


class WorkerError(Exception):
    """A policy's process did not finish its run."""


class Worker:
    """Make it with interrupts held: the child inherits that, and so leaves Ctrl-C to its parent."""

    def __init__(self, policy: str) -> None:
        self.policy = policy
        try:
            self.connection, childs_end = Pipe()
            with childs_end:
                self._process = subprocess.Popen(
                    [*_COMMAND, policy, str(childs_end.fileno())],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    pass_fds=[childs_end.fileno()],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},  # the same edged as this one
                )
        except OSError as error:
            raise WorkerError(f"cannot start a process for the {policy} policy: {error.strerror}.") from None

    def begin(self, backtest: Backtest) -> None:
        try:
            self.connection.send(backtest)
        except OSError:
            raise self._failure() from None

    def receive(self) -> Update:
        try:
            update: Update = self.connection.recv()
        except (EOFError, OSError):
            raise self._failure() from None
        return update

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self.connection.close()

    def _failure(self) -> WorkerError:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S)
        status = self._process.returncode
        if status is None:
            cause = "stopped answering"
        elif status < 0:
            cause = f"was killed by signal {-status}"
        else:
            cause = f"failed with status {status}"
        return WorkerError(f"the process for the {self.policy} policy {cause}.")


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Put Ctrl-C off until the end of the block."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def main() -> None:
    policy, descriptor = sys.argv[1:]
    with Connection(int(descriptor)) as parent:
        try:
            backtest = parent.recv()
        except (EOFError, OSError):
            return  # the parent has gone
        with suppress(ConnectionError):  # likewise
            for update in run_policy(backtest, policy):
                parent.send(update)


if __name__ == "__main__":
    main()
