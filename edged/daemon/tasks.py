"""Work that runs beside the tick."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

import structlog

from drivers.rhythm import running

_RESTART_AFTER_S = 1.0  # so that a job that crashes at once cannot starve the tick
_STOP_DEADLINE_S = 3.0

log = structlog.get_logger()


@asynccontextmanager
async def beside(*jobs: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    """Run the jobs for as long as the block does. One that crashes is started again, and stops no other."""
    tasks = [asyncio.create_task(_supervised(job), name=job.__qualname__) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=_STOP_DEADLINE_S)


async def within(deadline_s: float, *jobs: Awaitable[object]) -> None:
    """Wait for the jobs, but no longer than that."""
    with suppress(TimeoutError):
        async with asyncio.timeout(deadline_s):
            await asyncio.gather(*jobs)


async def _supervised(job: Callable[[], Awaitable[None]]) -> None:
    while running():
        try:
            await job()
        except Exception:
            log.exception("A task crashed and is being restarted.", code="task_crashed", task=job.__qualname__)
            if running():
                await asyncio.sleep(_RESTART_AFTER_S)
