"""python -m benchmarks [NAME ...] prints each figure beside its target."""

import asyncio
import os
import sys
from collections.abc import Callable
from inspect import iscoroutine

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command line sets it

from benchmarks import backtests, bus, daemon, pages, solver, suites

BENCHMARKS: tuple[Callable[[], object], ...] = (
    *(daemon.cabin, daemon.many, daemon.flood, daemon.disk, pages.pages),
    *(solver.solver, backtests.plan, backtests.replay, backtests.solarhome, backtests.ausgrid, backtests.fontana),
    *(bus.strain, bus.split, bus.stores),
    *(suites.validation, suites.soak, suites.healthy, suites.properties),
)


def main(names: list[str]) -> None:
    by_name = {each.__name__: each for each in BENCHMARKS}
    if not by_name.keys() >= set(names):
        raise SystemExit(f"The benchmarks are: {', '.join(by_name)}.")
    for name in names or by_name:
        print(f"{name}: {by_name[name].__doc__}", flush=True)
        if iscoroutine(work := by_name[name]()):
            asyncio.run(work)


main(sys.argv[1:])
