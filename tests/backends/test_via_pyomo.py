"""A solver behind Pyomo that crashes or reports a wrong status must not prune a node."""

from math import inf
from unittest.mock import Mock

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults, TerminationCondition
from scipy import sparse
from scipy.optimize import linprog

from pyomo_truss.backends import via_pyomo
from pyomo_truss.backends.protocols import LinearProgram, LPStatus, Rows


class CrashingSolver:
    def solve(self, model, **options):
        raise OSError("segmentation fault")


class FixedStatusSolver:
    def __init__(self, condition):
        self.condition = condition

    def solve(self, model, **options):
        results = SolverResults()
        results.solver.termination_condition = self.condition
        return results


CONDITIONS = ["infeasible", "infeasibleOrUnbounded", "unbounded", "optimal"]


@pytest.mark.parametrize(
    "solver", [CrashingSolver(), *(FixedStatusSolver(TerminationCondition[name]) for name in CONDITIONS)]
)
def test_pyomo_lp_status_without_solution_is_failed(solver):
    rows = Rows(sparse.csr_array([[1.0]]), np.array([1.0]), np.array([inf]))
    lp = via_pyomo.PyomoLP(solver)
    lp.load(LinearProgram(np.ones(1), np.zeros(1), np.array([2.0]), rows))
    assert lp.solve().status is LPStatus.FAILED


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_pyomo_lp_after_highs_with_other_thread_count_is_optimal(name):
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 2)
    other.addVar(0, 1)
    other.run()
    lp = via_pyomo.PyomoLP(name)
    rows = Rows(sparse.csr_array([[1.0]]), np.r_[2.0], np.r_[inf])
    lp.load(LinearProgram(np.ones(1), np.zeros(1), np.r_[5.0], rows))
    assert lp.solve().objective == pytest.approx(2)


def create_random_lp(rng, rows):
    """Return a bounded LP with a random subset of `rows`. Some are infeasible."""
    lower = rng.uniform(-1, 0.5, 5)
    return LinearProgram(rng.normal(size=5), lower, lower + 1, rows[rng.random(len(rows)) < 0.5])


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
@pytest.mark.parametrize("has_updates", [True, False])
def test_pyomo_lp_persistent_solver_matches_linprog_after_changes(name, has_updates):
    solver = pyo.SolverFactory(name)
    flags = solver.update_config if name == "appsi_highs" else solver.config.auto_updates
    flags.update_vars = flags.check_for_new_or_removed_constraints = has_updates
    rng = np.random.default_rng(0)
    rows = Rows(sparse.csr_array(rng.normal(size=(8, 5))), np.full(8, -inf), rng.uniform(0, 1, 8))
    lp = via_pyomo.PyomoLP(solver)
    statuses = set()
    for _ in range(15):
        lp.load(program := create_random_lp(rng, rows))
        bounds = np.c_[program.lower, program.upper]
        expected = linprog(program.cost, program.rows.matrix, program.rows.upper, bounds=bounds)
        solution = lp.solve()
        assert solution.objective == pytest.approx(expected.fun if expected.success else inf)
        statuses.add(solution.status)
    assert statuses == {LPStatus.OPTIMAL, LPStatus.INFEASIBLE}


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_pyomo_lp_persistent_solver_gets_its_model_once(name):
    solver = pyo.SolverFactory(name)
    solver.set_instance = Mock(wraps=solver.set_instance)
    lp = via_pyomo.PyomoLP(solver)
    rows = Rows(sparse.csr_array([[1.0]]), np.r_[2.0], np.r_[inf])
    lp.load(LinearProgram(np.ones(1), np.zeros(1), np.r_[5.0], rows))
    objectives = [lp.solve().objective]
    lp.set_bounds(np.r_[3.0], np.r_[5.0])
    objectives.append(lp.solve().objective)
    lp.add_rows(Rows(rows.matrix, np.r_[4.0], np.r_[inf]))
    objectives.append(lp.solve().objective)
    assert (objectives, solver.set_instance.call_count) == ([2, 3, 4], 1)
