"""Troubles of edged's own: a full disk, a stalled one, and a function that raises."""

import asyncio
import pkgutil
import resource
from contextlib import contextmanager


@contextmanager
def full_disk():
    """No file of this process can grow."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def stalled_disk():
    """The daemon's calls to the disk wait for the end of the block, while fast time runs on."""
    loop, over = asyncio.get_running_loop(), asyncio.Event()
    run = loop.run_in_executor

    async def late(*call):
        await over.wait()
        return await run(*call)

    def run_or_stall(executor, function, *arguments):
        if getattr(function, "__module__", "").startswith("edged.daemon"):
            return asyncio.ensure_future(late(executor, function, *arguments))
        return run(executor, function, *arguments)

    loop.run_in_executor = run_or_stall
    try:
        yield
    finally:
        del loop.run_in_executor
        over.set()


@contextmanager
def raising(function):
    """Make the function itself raise, under whatever name it is called."""
    function = pkgutil.resolve_name(function) if isinstance(function, str) else function
    sound = function.__code__
    free = ", ".join(sound.co_freevars)
    scope = {}
    exec(
        f"def outer({free}):\n def inner(*a, **k):\n  [{free}]\n  raise ZeroDivisionError('injected')\n return inner",
        scope,
    )
    function.__code__ = scope["outer"](*sound.co_freevars).__code__
    try:
        yield
    finally:
        function.__code__ = sound
