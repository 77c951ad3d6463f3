"""cvxpy warns whenever HiGHS stops at a limit. The planner judges the answer itself, so no one should see that."""

import warnings

import cvxpy
import pytest

from edged.planner import load_schedule
from edged.planner.errors import PlanError
from edged.planner.solve import solve
from edged.planner.supercapacitor.model import least_strain
from tests.bus import test_strain
from tests.planner.test_plans import problem_for


@pytest.fixture
def shown():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def test_a_search_that_stops_at_its_node_limit_gives_a_schedule_and_no_warning(shown, monkeypatch):
    statuses = []
    monkeypatch.setattr(load_schedule, "require_solution", lambda model: statuses.append(model.status))
    assert solve(problem_for(0.9, 0.3, 80), 20).schedule
    assert statuses == ["user_limit"]
    assert not shown


def test_a_load_schedule_out_of_time_fails_with_no_warning(shown):
    with pytest.raises(PlanError, match="no solution"):
        solve(problem_for(0.8, 0.5, 100), time_limit_s=0)
    assert not shown


def test_a_solver_that_gives_up_is_a_failed_plan(monkeypatch):
    def give_up(*_, **__):
        raise cvxpy.SolverError("Solver 'HIGHS' failed.")

    monkeypatch.setattr(cvxpy.Problem, "solve", give_up)
    with pytest.raises(PlanError, match="gave up"):
        solve(problem_for(0.8, 0.5, 100), 20)


@pytest.mark.parametrize("formulation", ["successive_lp", "published_milp"])
def test_a_supercapacitor_plan_out_of_time_fails_with_no_warning(shown, formulation):
    pv_w = [test_strain.sun_w(hour) for hour in test_strain.MIDDLES]
    load_w = [test_strain.LOADS[0](hour) for hour in test_strain.MIDDLES]
    with pytest.raises(PlanError, match="no solution"):
        least_strain(test_strain.problem_for(formulation), test_strain.HOURS, pv_w, load_w, time_limit_s=0)
    assert not shown
