"""Running the solver in a child process, so that it can be killed and its memory goes back to the system."""

import asyncio
import contextlib
import os
import sys
from asyncio.subprocess import PIPE, STDOUT, Process
from collections.abc import Sequence

import msgspec

from edged.planner.errors import PlanError
from edged.planner.problem import Problem
from edged.planner.review import Solution

DEADLINE_S = 120.0  # a Pi 3 needs a good part of this to import cvxpy
_CHILD = (sys.executable, "-P", "-m", "edged.planner.worker.child")
_MAX_LINE_BYTES = 1 << 20  # each load adds under 1 kB to a solution


class SolverProcess:
    """One process a plan, unless `reuse` keeps it for fast-time runs."""

    def __init__(self, command: Sequence[str] = _CHILD, *, reuse: bool = False) -> None:
        self._command = command
        self._reuse = reuse
        self._process: Process | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    async def solve(self, problem: Problem) -> Solution:
        keep = False
        try:
            async with asyncio.timeout(DEADLINE_S):
                solution = await self._ask(problem)
            keep = self._reuse
        except TimeoutError:
            raise PlanError(f"the solver gave no answer in {DEADLINE_S:g} s") from None
        except (OSError, ValueError, msgspec.DecodeError) as error:
            raise PlanError(f"the solver failed: {error}") from None
        finally:
            if not keep:
                await self.close()
        return solution

    async def close(self) -> None:
        process = self._process
        self._process = None
        if process:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def _ask(self, problem: Problem) -> Solution:
        if self._process is None:
            environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
            self._process = await asyncio.create_subprocess_exec(
                *self._command,
                stdin=PIPE,
                stdout=PIPE,
                stderr=STDOUT,
                env=environment | {"OPENBLAS_NUM_THREADS": "1"},
                limit=_MAX_LINE_BYTES,
                start_new_session=True,  # Ctrl-C is the daemon's to handle
            )
        assert self._process.stdin
        assert self._process.stdout
        self._process.stdin.write(msgspec.json.encode(problem) + b"\n")
        last_words = "it said nothing"
        while line := await self._process.stdout.readline():
            if line.startswith(b"{"):
                return msgspec.json.decode(line, type=Solution)
            last_words = line.decode(errors="replace").strip()[:200]
        raise PlanError(f"the solver died: {last_words}")
