"""Making plans beside the tick."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from drivers.rhythm import running
from edged.control.step import Outcome
from edged.control.types import Snapshot
from edged.planner.errors import PlanError
from edged.planner.planner import Outlook
from edged.planner.problem import Problem
from edged.planner.review import review
from edged.planner.worker.process import SolverProcess


class Planning:
    """`while_solving` lets a simulated clock wait for the solver."""

    def __init__(
        self,
        outlook: Outlook,
        solver: SolverProcess | None = None,
        while_solving: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self.outlook, self._solver, self._while_solving = outlook, solver or SolverProcess(), while_solving
        self._problems: asyncio.Queue[Problem] = asyncio.Queue()
        self._busy = False

    def consider(self, snapshot: Snapshot, outcome: Outcome) -> None:
        self.outlook.learn(snapshot, outcome.state)
        if not self._busy and (problem := self.outlook.next_problem(snapshot, outcome)):
            self._busy = True
            self._problems.put_nowait(problem)

    async def run(self) -> None:
        try:
            while running():
                problem = await self._problems.get()
                try:
                    with self._while_solving():
                        self.outlook.adopt(review(problem, await self._solver.solve(problem)))
                except PlanError as error:
                    self.outlook.fail(str(error))
                except Exception as error:
                    self.outlook.fail(f"edged has a fault ({type(error).__name__})")
                    raise
                finally:
                    self._busy = False
        finally:
            with self._while_solving():
                await self._solver.close()
