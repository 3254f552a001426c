"""A simplex run of HiGHS ends after a number of pivots that is proportional to the size of its LP."""

import highspy
import numpy as np
import pytest

from pyomo_truss.backends import highs
from pyomo_truss.backends.protocols import LinearProgram, LPStatus
from pyomo_truss.solver.program.rows import to_rows


@pytest.fixture
def run_statuses(monkeypatch):
    """The model status after each run of HiGHS."""
    statuses, run_highs = [], highs.run_highs

    def run_and_record(instance):
        run_highs(instance)
        statuses.append(instance.getModelStatus())

    monkeypatch.setattr(highs, "run_highs", run_and_record)
    return statuses


def load_solver():
    """Return a solver with the LP: minimise −x − y subject to x + 2·y ≤ 4 and 3·x + y ≤ 6."""
    solver = highs.Highs()
    rows = to_rows(np.array([[1.0, 2], [3, 1]]), upper=np.array([4.0, 6]))
    solver.load(LinearProgram(-np.ones(2), np.zeros(2), np.full(2, 10.0), rows))
    return solver


def test_solve_at_pivot_limit_gets_optimum_from_fallback(monkeypatch, run_statuses):
    monkeypatch.setattr(highs, "_MAX_PIVOT_FACTOR", 0)
    solution = load_solver().solve()
    assert run_statuses[0] == highspy.HighsModelStatus.kIterationLimit
    assert (solution.status, solution.objective) == (LPStatus.OPTIMAL, pytest.approx(-2.8))


def test_solve_many_hot_starts_do_not_accumulate_pivots(run_statuses):
    solver = load_solver()
    for sign in [1.0, -1.0] * 100:
        solver.set_cost(np.full(2, sign))
        solver.solve()
    assert run_statuses == [highspy.HighsModelStatus.kOptimal] * 200
