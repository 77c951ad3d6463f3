"""Making plans beside the tick."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from drivers.rhythm import running
from edged.control.outcome import Outcome
from edged.control.snapshot import Snapshot
from edged.planner.errors import PlanError
from edged.planner.planner import Planner
from edged.planner.problem import Problem
from edged.planner.review import review
from edged.planner.worker.process import SolverProcess


class PlanRunner:
    """`while_solving` lets a simulated clock wait for the solver."""

    def __init__(
        self,
        planner: Planner,
        solver: SolverProcess | None = None,
        while_solving: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self.planner = planner
        self._solver = solver or SolverProcess()
        self._while_solving = while_solving
        self._problems: asyncio.Queue[Problem] = asyncio.Queue()
        self._busy = False

    def consider(self, snapshot: Snapshot, outcome: Outcome) -> None:
        self.planner.learn(snapshot, outcome.state)
        if self._busy:
            return
        if problem := self.planner.next_problem(snapshot, outcome):
            self._busy = True
            self._problems.put_nowait(problem)

    async def run(self) -> None:
        try:
            while running():
                problem = await self._problems.get()
                try:
                    with self._while_solving():
                        self.planner.adopt(review(problem, await self._solver.solve(problem)))
                except PlanError as error:
                    self.planner.fail(str(error))
                except Exception as error:
                    self.planner.fail(f"edged has a fault ({type(error).__name__})")
                    raise
                finally:
                    self._busy = False
        finally:
            with self._while_solving():
                await self._solver.close()
