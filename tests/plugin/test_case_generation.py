"""Case generation, enabled for a small model."""

import signal
from dataclasses import replace
from math import inf

import pyomo.environ as pyo
import pytest

from benchmarks.at_size import create_many_combinations
from pyomo_truss import ModelError, build_model, check, optimise_shape
from pyomo_truss.solver.core.parameters import SearchParameters
from pyomo_truss.solver.native import loader
from pyomo_truss.solver.search import case_generation
from tests.solving import assert_optimum, solve, solve_to_result

PARAMETERS = SearchParameters(min_case_generation_nonzeros=0, initial_case_count=1)


@pytest.fixture
def case_counts(monkeypatch):
    """The number of cases in each round."""
    counts = []
    with_cases = case_generation.with_cases

    def record_cases(problem, cases):
        counts.append(cases.sum())
        return with_cases(problem, cases)

    monkeypatch.setattr(case_generation, "with_cases", record_cases)
    return counts


def create_truss(**changes):
    truss = create_many_combinations(2, 1, sections=200, combinations=8)
    combinations = [replace(case, factors={index: 4}) for index, case in enumerate(truss.combinations)]
    return replace(truss, sections=truss.sections[::36], combinations=combinations, **changes)


def bound_force(model):
    model.N[2, "c5"].setlb(-1e3)


def add_force_cost(model):
    model.objective.expr += 1e-5 * model.N[2, "c7"]


def add_priorities(model):
    model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.priority[model.y[2]] = 1


@pytest.mark.parametrize(
    ("rules", "modify"),
    [
        ({}, id),
        ({}, bound_force),
        ({}, add_force_cost),
        ({}, add_priorities),
        ({"min_critical_load_factor": 1}, id),
    ],
)
def test_case_generation_with_subset_of_cases_finds_full_optimum(rules, modify, case_counts):
    modify(model := build_model(create_truss(**rules)))
    assert_optimum(model, solve_to_result(model.clone()).objective, parameters=PARAMETERS)
    assert case_counts[0] < max(case_counts) < 8


@pytest.mark.skipif(not loader.is_installed(), reason="needs Numba")
def test_case_generation_by_default_runs_native_search(case_counts):
    model = build_model(create_truss())
    optimum = solve_to_result(model.clone(), lp_solver="highs").objective
    result = assert_optimum(model, optimum, parameters=replace(PARAMETERS, native_delay_work=0))
    assert (result.stats.lp_solver, len(case_counts) > 1) == ("builtin+highs", True)


def test_case_generation_with_node_limit_stops_at_limit():
    result = solve_to_result(build_model(create_truss()), node_limit=3, parameters=PARAMETERS)
    assert (result.ending, result.stats.tree_nodes) == ("node_limit", 3)


def test_optimise_shape_with_many_cases_uses_case_generation(case_counts):
    truss = create_truss()
    truss = replace(truss, nodes=[*truss.nodes[:-1], replace(truss.nodes[-1], move={"y": (900, 1100)})])
    result = optimise_shape(truss, threads=1, parameters=PARAMETERS, callback=lambda event: event.objective)
    assert check(result.truss, result.areas, sections=result.sections) == []
    assert case_counts[0] < 8


def test_case_generation_with_infeasible_omitted_case_proves_infeasibility():
    model = build_model(create_truss())
    model.N[2, "c5"].setlb(1e9)
    assert solve_to_result(model, parameters=PARAMETERS).status == "infeasible"


def test_case_generation_when_interrupted_saves_design_valid_for_all_cases(tmp_path):
    truss = create_truss()
    options = {"checkpoint": tmp_path / "search.checkpoint", "parameters": PARAMETERS}
    result = solve_to_result(
        build_model(truss), callback=lambda progress: progress.event == "design", **options
    )
    assert result.ending == "interrupted"
    assert check(truss, result.areas, sections=result.sections) == []
    resumed = solve_to_result(build_model(truss), resume=True, node_limit=0, **options)
    assert resumed.objective == pytest.approx(result.objective)


def test_case_generation_interrupted_during_bound_update_proves_nothing(monkeypatch):
    create_root_node = case_generation.create_root_node

    def interrupt_once(box, bound=-inf):
        if bound > -inf:
            monkeypatch.undo()
            raise KeyboardInterrupt
        return create_root_node(box)

    monkeypatch.setattr(case_generation, "create_root_node", interrupt_once)
    result = solve_to_result(build_model(create_truss()), lp_solver="highs", parameters=PARAMETERS)
    assert result.status in ("feasible", "unknown")
    assert result.ending == "interrupted"


def test_case_generation_with_objective_bounded_by_omitted_case_finds_optimum():
    model = build_model(create_truss())
    model.penalty = pyo.Var()
    model.objective.expr += model.penalty
    model.penalty_bound = pyo.Constraint(expr=model.penalty >= 1e-5 * model.N[2, "c5"])
    optimum = solve_to_result(model.clone(), lp_solver="highs").objective
    assert_optimum(model, optimum, lp_solver="highs", parameters=PARAMETERS)
    model.penalty_bound.deactivate()
    with pytest.raises(ModelError, match="give bounds to 'penalty'"):
        solve(model, lp_solver="highs", parameters=PARAMETERS)


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("event", ["start", "design"])
def test_case_generation_on_signal_stops_and_saves_checkpoint(signal_number, event, tmp_path):
    pending_signals = [signal_number]
    unhandled_signals = []

    def send_signal(progress):
        if progress.event == event and pending_signals:
            signal.raise_signal(pending_signals.pop())

    path = tmp_path / "search.checkpoint"
    previous_handler = signal.signal(signal_number, lambda number, frame: unhandled_signals.append(number))
    try:
        result = solve_to_result(
            build_model(create_truss()),
            checkpoint=path,
            callback=send_signal,
            lp_solver="highs",
            parameters=PARAMETERS,
        )
    finally:
        signal.signal(signal_number, previous_handler)
    assert (result.ending, unhandled_signals, path.exists()) == ("interrupted", [], True)
