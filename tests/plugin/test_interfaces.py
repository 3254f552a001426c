"""Pyomo's two solver interfaces. The first tests follow Pyomo's own for `pyomo.contrib.solver`."""

import logging
import subprocess
import sys
from datetime import datetime
from io import StringIO

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from scipy import sparse

import pyomo_truss
from pyomo_truss.backends.highs import reset_scheduler
from pyomo_truss.backends.milp import solve_milp
from pyomo_truss.backends.protocols import LinearProgram, Rows
from pyomo_truss.backends.registry import create_lp_factory
from tests.solving import (
    ROOT,
    build_five_bar,
    find_violated_components,
    get_existing_members,
    get_variable_values,
    load_model,
    solve,
    solve_to_result,
)

ONE = np.ones(1)
SINGLE_VARIABLE_LP = LinearProgram(ONE, 0 * ONE, 5 * ONE, Rows(sparse.csr_array([[1.0]]), ONE, 5 * ONE))
NO_RAISE_OPTIONS = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}


def fix_topology(m, members=(1, 2, 3, 4, 5)):
    return pyo.TransformationFactory("truss.fix_topology").create_using(m, members=members)


@pytest.fixture(params=["truss_bnb", "truss.ipopt"])
def solver_and_model(request):
    """Return a solver and the five-bar truss with all its members, whose optimum is 39.986."""
    return SolverFactory(request.param, threads=1), fix_topology(build_five_bar())


def test_solve_populates_results(solver_and_model):
    solver, m = solver_and_model
    assert isinstance(solver, SolverBase) and solver.available() and not solver.is_persistent()
    assert solver.CONFIG is not SolverBase.CONFIG
    results = solver.solve(m, timer=(timer := HierarchicalTimer()))
    pyo.assert_optimal_termination(results)
    assert isinstance(results, Results) and isinstance(results.solver_config, SolverConfig)
    assert results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    assert results.objective_bound <= results.incumbent_objective == pytest.approx(39.986, abs=5e-3)
    assert (
        pyo.value(m.objective) == pytest.approx(results.incumbent_objective)
        and find_violated_components(m) == []
    )
    assert (results.solver_name, results.solver_version) == (solver.name, solver.version())
    assert results.solver_version and all(isinstance(part, int) for part in results.solver_version)
    assert isinstance(results.timing_info.start_timestamp, datetime) and results.timing_info.wall_time > 0
    assert isinstance(results.solver_log, str) and timer.get_num_calls("solve") == 1
    assert results.solution_loader.get_number_of_solutions() == 1


def test_solution_loader_loads_values_and_marks_others_stale(solver_and_model):
    solver, m = solver_and_model
    m.unused = pyo.Var(initialize=1)
    before = get_variable_values(m)
    solver.config.load_solutions = False
    loader = solver.solve(m).solution_loader
    assert get_variable_values(m) == before and m.A[1].stale
    (area,) = loader.get_vars([m.A[1]]).values()
    assert area == loader.get_vars()[m.A[1]] != before["A[1]"]
    loader.load_vars([m.A[1]])
    assert get_variable_values(m) == before | {"A[1]": area} and not m.A[1].stale
    loader.load_vars()
    assert find_violated_components(m) == [] and m.unused.stale and not m.A[2].stale
    with pytest.raises(util.NoDualsError):
        loader.get_duals()
    with pytest.raises(util.NoReducedCostsError):
        loader.get_reduced_costs()


def test_solve_infeasible_model_raises_by_default(solver_and_model):
    solver, m = solver_and_model
    m.thin = pyo.Constraint(expr=m.A[1] + m.A[2] + m.A[4] <= 0.1)
    before = get_variable_values(m)
    with pytest.raises(util.NoOptimalSolutionError):
        solver.solve(m)
    results = solver.solve(m, **NO_RAISE_OPTIONS)
    assert results.incumbent_objective is None and get_variable_values(m) == before
    if solver.name == "truss.ipopt":  # A local solver cannot prove infeasibility.
        assert results.termination_condition == TerminationCondition.locallyInfeasible
        return
    assert results.termination_condition == TerminationCondition.provenInfeasible
    with pytest.raises(util.NoSolutionError):
        results.solution_loader.load_vars()
    with pytest.raises(util.NoFeasibleSolutionError):
        solver.solve(m, raise_exception_on_nonoptimal_result=False)


def test_second_solve_drops_time_limit_and_sees_model_change(solver_and_model):
    solver, m = solver_and_model
    assert (
        solver.solve(m, time_limit=0, **NO_RAISE_OPTIONS).termination_condition
        == TerminationCondition.maxTimeLimit
    )
    m.objective.set_value(5 - m.objective.expr)
    m.objective.sense = pyo.maximize
    results = solver.solve(m)
    assert results.objective_bound >= results.incumbent_objective == pytest.approx(5 - 39.986, abs=5e-3)


def test_tee_stream_receives_log(solver_and_model, capfd):
    solver, m = solver_and_model
    results = solver.solve(m, tee=(stream := StringIO()))
    assert stream.getvalue() == results.solver_log != ""
    assert capfd.readouterr() == ("", "")


def test_legacy_and_contrib_interfaces_give_same_search():
    events, solver = [], SolverFactory("truss_bnb", threads=1, branching=lambda candidates: candidates[-1])
    solver.config.strategy, solver.config.callback = "paper", events.append
    results = solver.solve(build_five_bar(), **NO_RAISE_OPTIONS)
    new = pyomo_truss.result_of(results)
    old = solve_to_result(build_five_bar(), strategy="paper", branching=lambda candidates: candidates[-1])
    assert (new.areas, new.bound, new.stats.tree_nodes) == (old.areas, old.bound, old.stats.tree_nodes)
    assert results.solution_status == SolutionStatus.feasible and events[-1].event == "end"
    assert SolverFactory("truss_bnb").config.strategy == "exact"


def test_contrib_interface_applies_limits_and_rejects_invalid_options():
    solver, m = SolverFactory("truss_bnb", threads=1), load_model("grid-3x2")
    stopped = solver.solve(m, solver_options={"node_limit": 1}, **NO_RAISE_OPTIONS)
    assert stopped.termination_condition == TerminationCondition.iterationLimit
    loose_gap_results = solver.solve(m, abs_gap=8000, solver_options={"lp_solver": "highs"})
    assert 1e-4 * 12900 < loose_gap_results.incumbent_objective - loose_gap_results.objective_bound <= 8000
    with pytest.raises(pyomo_truss.ProblemError, match="'exact' or 'paper'"):
        solver.solve(m, strategy="fast")
    with pytest.raises(ValueError, match="time_limt"):
        solver.solve(m, time_limt=1)


@pytest.mark.long
def test_solve_and_compare_work_with_solver_factory_3():
    program = """
import pyomo.environ as pyo
from pyomo.__future__ import solver_factory
solver_factory(3)
import pyomo_truss
m = pyomo_truss.build_model(pyomo_truss.load("models/five-bar.json"))
print(f'{pyo.SolverFactory("truss_bnb").solve(m, threads=1).incumbent_objective:.1f}')
print(*(run.result.status for run in pyomo_truss.compare(m, strategy=["exact", "paper"]).runs))
solver_factory(1)
print(pyo.SolverFactory("truss_bnb").solve(m, threads=1).solver.termination_condition)
"""
    process = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert process.stdout.split() == ["33.5", "optimal", "feasible", "optimal"], process.stderr


def test_legacy_interface_accepts_standard_keywords(caplog):
    solver, m = pyo.SolverFactory("truss_bnb", solver_io="python"), build_five_bar()
    with caplog.at_level(logging.WARNING, "pyomo_truss"):
        results = solver.solve(
            m, options={"node_limit": 99}, options_string="node_limit=1", suffixes=["dual"], solver_io="nl"
        )
    assert str(results.solver.termination_condition) == "maxIterations"
    assert results.solver.time == results.solver.wallclock_time > 0
    assert "['dual'] are ignored" in caplog.text


def test_truss_ipopt_optimum_is_independent_of_units():
    for pascal in (1, 2e8):
        limits = {"max_tension": 20 * pascal, "max_compression": 20 * pascal, "youngs_modulus": 1e3 * pascal}
        m = build_five_bar(max_area=20 / pascal, min_area=0.1 / pascal, **limits)
        optimum = solve_to_result(m).objective
        nlp = fix_topology(
            build_five_bar(max_area=20 / pascal, min_area=0.1 / pascal, **limits), get_existing_members(m)
        )
        results = pyo.SolverFactory("truss.ipopt").solve(nlp, options={"tol": 1e-10}, load_solutions=False)
        pyo.assert_optimal_termination(results)
        nlp.solutions.load_from(results)
        assert pyo.value(nlp.objective) == pytest.approx(optimum, rel=2e-4, abs=0)


def test_truss_ipopt_unsupported_model_or_option_raises():
    solver, m = pyo.SolverFactory("truss.ipopt"), fix_topology(build_five_bar())
    with pytest.raises(pyomo_truss.ModelError, match=r"'y\[1\]' is an integer"):
        solver.solve(build_five_bar())
    m.cubic = pyo.Constraint(expr=m.A[1] ** 3 <= 8)
    with pytest.raises(pyomo_truss.ModelError, match="'cubic' has more than"):
        solver.solve(m)
    with pytest.raises(pyomo_truss.ProblemError, match="no_such"):
        solver.solve(m, options={"no_such": 1})


def test_truss_ipopt_limit_without_rows_raises_until_deactivated():
    nlp = fix_topology(
        build_five_bar(min_area=0.1, youngs_modulus=1e3, rules={"min_critical_load_factor": 2})
    )
    with pytest.raises(pyomo_truss.ModelError, match=r"model\.global_buckling\.deactivate\(\)"):
        pyo.SolverFactory("truss.ipopt").solve(nlp)
    nlp.global_buckling.deactivate()
    nlp.stability.deactivate()
    pyo.assert_optimal_termination(pyo.SolverFactory("truss.ipopt").solve(nlp))


def test_highs_runs_with_one_thread(monkeypatch):
    threads, run = set(), highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda h: threads.add(h.getOptionValue("threads")[1]) or run(h))
    solve(build_five_bar())
    solve(build_five_bar(), lp_solver="pyomo:highs", node_limit=1)
    solve_milp(SINGLE_VARIABLE_LP, SINGLE_VARIABLE_LP.cost > 0, 10)
    assert threads == {1}


def test_highs_solves_after_scheduler_with_more_threads():
    for threads in (3, 1):
        lp = create_lp_factory("highs", {"threads": threads})()
        lp.load(SINGLE_VARIABLE_LP)
        assert lp.solve().objective == pytest.approx(1)
    reset_scheduler()
