"""The solver's process: a problem on each line of standard input, a solution on each line of standard output."""

import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

import msgspec

from edged.planner.problem import Problem

SOLVER_TIME_LIMIT_S = 20.0
_MEMORY_BYTES = 512 << 20  # twice what a plan of 50 loads takes
_STACK_BYTES = 8 << 20  # the stacks of HiGHS's threads count too, and it has more on more cores


def _limit_memory() -> None:
    """Make a runaway end this process alone. The unit's MemoryMax cannot: Raspberry Pi OS has no memory cgroup."""
    most_bytes = _MEMORY_BYTES + _STACK_BYTES * (os.cpu_count() or 1)
    soft_bytes, hard_bytes = resource.getrlimit(resource.RLIMIT_DATA)
    if soft_bytes == resource.RLIM_INFINITY or soft_bytes > most_bytes:
        resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, hard_bytes))
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # if the machine runs out sooner, this process goes first


def main() -> None:
    os.nice(10)  # before the slow import, so that the tick always gets the CPU first
    _limit_memory()
    from edged.planner.solve import solve

    for line in sys.stdin.buffer:
        solution = solve(msgspec.json.decode(line, type=Problem), SOLVER_TIME_LIMIT_S)
        # The leading newline ends any half line that the solver printed.
        print(f"\n{msgspec.json.encode(solution).decode()}", flush=True)


if __name__ == "__main__":
    main()
