"""Running a backtest's policies, side by side where there are cores for it. The results are the same either way."""

import os
import shutil
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from multiprocessing.connection import wait
from tempfile import TemporaryFile
from typing import TextIO

from edged.backtest.policy_run import TRACE_HEADER, Backtest, Result, Update, run_policy
from edged.backtest.worker import Worker, interrupts_held


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_policies(
    backtest: Backtest, policies: Sequence[str], trace: TextIO | None, show_progress: Callable[[str, float], None]
) -> dict[str, Result]:
    """Return each policy's result, and write their traces one after another, both in the order given.

    `show_progress` is told a policy and the share of it that is done. Raises WorkerError if a process fails.
    """
    processes = min(usable_cores(), len(policies))
    results = {}
    with ExitStack() as stack:
        # The lines of a policy that runs ahead of its turn wait on disk, so that memory does not grow with the run.
        spools: dict[str, TextIO] = {}
        if trace:
            trace.write(TRACE_HEADER)
            if processes > 1:
                for policy in policies[1:]:
                    spools[policy] = stack.enter_context(TemporaryFile("w+", encoding="utf-8", newline=""))
        updates = _side_by_side(backtest, policies, processes) if processes > 1 else _in_turn(backtest, policies)
        for update in stack.enter_context(closing(updates)):
            show_progress(update.policy, update.share_done)
            if trace:
                spools.get(update.policy, trace).write(update.trace)
            if update.result:
                results[update.policy] = update.result
        if trace:
            for spool in spools.values():
                spool.seek(0)
                shutil.copyfileobj(spool, trace)
    return {policy: results[policy] for policy in policies}


def _in_turn(backtest: Backtest, policies: Sequence[str]) -> Generator[Update, None, None]:
    for policy in policies:
        yield from run_policy(backtest, policy)


def _side_by_side(backtest: Backtest, policies: Sequence[str], processes: int) -> Generator[Update, None, None]:
    """However it ends, it leaves no process."""
    waiting = deque(policies)
    workers: list[Worker] = []
    try:
        while waiting or workers:
            already_begun = len(workers)
            while waiting and len(workers) < processes:
                with interrupts_held():
                    workers.append(Worker(waiting.popleft()))
            for worker in workers[already_begun:]:  # only now, since each send waits for that child's imports
                worker.begin(backtest)
            ready = wait([worker.connection for worker in workers])
            for worker in [each for each in workers if each.connection in ready]:
                update = worker.receive()
                if update.result:
                    worker.stop()
                    workers.remove(worker)
                yield update
    finally:
        with interrupts_held():
            for worker in workers:
                worker.stop()
