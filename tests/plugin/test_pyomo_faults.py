"""Bugs that Pyomo's own decomposition solvers have had. The numbers are those of Pyomo's tracker."""

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss.backends.highs import Highs
from tests.solving import (
    assert_optimum,
    build_five_bar,
    find_violated_components,
    get_variable_values,
    load_model,
    solve,
    solve_to_result,
)


class CrashingLP(Highs):
    def solve(self, *arguments, **keywords):
        raise RuntimeError("crashed")


class CrashingNLP:
    def solve(self, program, start, time_limit=None):
        raise RuntimeError("crashed")


class InfeasiblePointNLP:
    def solve(self, program, start, time_limit=None):
        return start / 2


def test_solve_crashing_lp_solver_returns_no_bound_4023():
    result = solve_to_result(build_five_bar(), lp_solver=CrashingLP)
    assert (result.status, result.lower_bound) == ("unknown", None)
    assert "LP solver failed" in result.message


@pytest.mark.parametrize("nlp_solver", [CrashingNLP, InfeasiblePointNLP])
def test_solve_faulty_nlp_solver_returns_optimum_4023(nlp_solver):
    assert_optimum(build_five_bar(required=True), 39.9858, nlp_solver=nlp_solver)


@pytest.mark.parametrize("time_limit", [1e-9, 0.05, 0.3])
def test_solve_short_time_limit_returns_valid_bound_3941(time_limit):
    results = solve(load_model("grid-5x5"), time_limit=time_limit)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert results.problem.lower_bound <= 21831.38


@pytest.mark.parametrize("strategy", ["exact", "paper"])
def test_solve_all_binaries_fixed_returns_optimum_2483_3855(strategy):
    m = build_five_bar()
    m.x.fix(1)
    m.y.fix(1)
    m.y[4].fix(0)
    assert_optimum(m, 33.5, strategy=strategy)


def test_solve_all_variables_fixed_returns_optimum_2483():
    assert_optimum(m := build_five_bar(), 33.5)
    m.fix_all_vars()
    assert_optimum(m, 33.5)


@pytest.mark.parametrize("node_limit", range(6))
def test_solve_node_limit_loads_all_values_or_none_2586(node_limit):
    m = build_five_bar()
    initial_values, result = get_variable_values(m), solve_to_result(m, node_limit=node_limit)
    if result.status == "unknown":
        assert get_variable_values(m) == initial_values
    else:
        assert None not in get_variable_values(m).values()
        assert find_violated_components(m) == []


def test_solve_local_optimum_is_not_reported_as_optimal_2165():
    m = load_model("three-bar")
    m.A.set_values({1: 7.024, 2: 2.138, 3: 2.756})  # Where a local solver stops, at 15.9686.
    assert_optimum(m, 12.813708, warmstart=True)
    result = solve_to_result(build_five_bar(required=True), strategy="paper")
    assert (result.status, result.objective) == ("feasible", pytest.approx(39.9858, rel=1e-4))


def test_solver_reused_after_fix_and_unfix_returns_current_optimum_3127():
    solver, m = pyo.SolverFactory("truss_bnb"), build_five_bar()
    for change, optimum in [(m.y[5].unfix, 33.5), (lambda: m.y[5].fix(0), 34.5), (m.y[5].unfix, 33.5)]:
        change()
        assert solver.solve(m).problem.upper_bound == pytest.approx(optimum, rel=1e-4)
        assert find_violated_components(m) == []


def test_load_from_earlier_results_restores_their_design_2958():
    m = build_five_bar(rules={"require_stable": True}, min_area=1)
    initial_values, first_results = get_variable_values(m), solve(m, load_solutions=False)
    m.max_tension.store_values(10)
    solve(m, load_solutions=False)
    m.max_tension.store_values({1: 5, 2: 20, 3: 5, 4: 5, 5: 5})
    assert get_variable_values(m) == initial_values
    m.solutions.load_from(first_results)
    assert pyo.value(m.objective) == pytest.approx(pyomo_truss.result_of(first_results).objective)
    assert find_violated_components(m) == []


@pytest.mark.parametrize("load_solutions", [True, False])
def test_load_from_infeasible_results_keeps_values_2958(load_solutions):
    assert_optimum(m := build_five_bar(), 33.5)
    m.max_area.store_values(1)
    initial_values, results = get_variable_values(m), solve(m, load_solutions=load_solutions)
    assert results.solver.termination_condition == "infeasible"
    m.solutions.load_from(results)
    assert get_variable_values(m) == initial_values
