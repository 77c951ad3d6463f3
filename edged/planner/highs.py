"""Calling HiGHS through cvxpy, and telling whether it found anything."""

import warnings
from typing import Any

import cvxpy as cp

from edged.planner.errors import PlanError

_FEASIBLE_POINT = 2  # HiGHS's code; after a time limit the variables are filled even without one


def run_highs(model: Any, time_limit_s: float, **options: object) -> None:
    """Solve the model. Follow this with `require_solution`."""
    with warnings.catch_warnings():
        # cvxpy warns whenever HiGHS stops at a limit or cannot tell why it failed, and advises another solver.
        # An owner can do nothing with that: no solution is a failed plan, and any other is reviewed before use.
        warnings.simplefilter("ignore", UserWarning)
        try:
            model.solve(solver="HIGHS", time_limit=time_limit_s, **options)
        except cp.SolverError:
            raise PlanError("the solver gave up on the problem") from None


def require_solution(model: Any) -> None:
    if model.solver_stats.extra_stats.primal_solution_status != _FEASIBLE_POINT:
        raise PlanError(f"the solver found no solution ({model.status})")
