"""Options, limits and results, as Pyomo users expect them."""

import io
import json
import pickle
import re
import signal
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import pyomo_truss
from tests.solving import (
    assert_optimum,
    build_five_bar,
    find_violated_components,
    get_variable_values,
    load_model,
    solve,
    solve_to_result,
)

OPTIMUM_3X3 = 12466.667


def get_termination_condition(results):
    return str(results.solver.termination_condition)


def assert_valid_partial_result(m, results):
    assert results.problem.lower_bound <= OPTIMUM_3X3 <= results.problem.upper_bound * (1 + 1e-5)
    if pyomo_truss.result_of(results).members:
        assert find_violated_components(m) == []
        assert pyo.value(m.objective) == pytest.approx(results.problem.upper_bound)
    else:
        assert m.A[1].value is None


@pytest.mark.parametrize(
    "options", [{"node_limit": 1}, {"options": {"node_limit": 1}}, {"options": "node_limit=1 threads=1"}]
)
def test_solve_option_applies_to_one_call(options):
    solver, m = pyo.SolverFactory("truss_bnb"), build_five_bar()
    assert get_termination_condition(solver.solve(m, **options)) == "maxIterations"
    assert get_termination_condition(solver.solve(m)) == "optimal"


@pytest.mark.parametrize("name", ["time_limit", "timelimit"])
def test_zero_time_limit_leaves_variables_unchanged(name):
    solver, m = pyo.SolverFactory("truss_bnb"), build_five_bar()
    before = get_variable_values(m)
    for options in ({name: 0}, {"options": {name: 0}}):
        assert get_termination_condition(solver.solve(m, **options)) == "maxTimeLimit"
        assert get_variable_values(m) == before
    assert get_termination_condition(solver.solve(m)) == "optimal"


def test_call_options_override_persistent_options():
    solver, m = pyo.SolverFactory("truss_bnb", options={"threads": 1}), build_five_bar()
    solver.options["node_limit"] = 1
    assert get_termination_condition(solver.solve(m, node_limit=10_000)) == "optimal"
    assert get_termination_condition(solver.solve(m)) == "maxIterations"


@pytest.mark.parametrize("lp", ["highs", "glpk"])
@pytest.mark.parametrize("nlp", ["ipopt", "slsqp"])
def test_requested_backends_are_used(lp, nlp):
    stats = assert_optimum(build_five_bar(), 33.5, lp_solver=lp, nlp_solver=nlp).stats
    assert (stats.lp_solver, stats.nlp_solver) == (lp, nlp)


@pytest.mark.parametrize(
    ("options", "expected_message"),
    [
        ({"time_limt": 1}, "did you mean 'time_limit'"),
        ({"options": {"mipgap": 1}}, "no option 'mipgap'"),
        ({"options": "node_limit"}, "name=value"),
        ({"options": 5}, "options"),
        ({"rel_gap": -1}, "rel_gap"),
        ({"rel_gap": float("nan")}, "rel_gap"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"node_limit": 1.5}, "node_limit"),
        ({"threads": 0}, "threads"),
        ({"strategy": "fast"}, "'exact' or 'paper'"),
        ({"lp_solver": "no_such_solver"}, "no_such_solver"),
        ({"nlp_solver": "no_such_solver"}, "no_such_solver"),
    ],
)
def test_invalid_option_raises_with_name(options, expected_message):
    with pytest.raises(pyomo_truss.TrussError, match=expected_message):
        solve(build_five_bar(), **options)


@pytest.mark.parametrize("rel_gap", [0.2, 1e-7])
def test_rel_gap_is_met(rel_gap):
    result = solve_to_result(load_model("three-bar"), rel_gap=rel_gap)
    assert result.status == "optimal"
    assert result.objective * (1 - rel_gap) <= result.lower_bound <= 12.813709


def test_solve_prints_only_with_tee(capfd):
    solve(build_five_bar())
    assert capfd.readouterr() == ("", "")
    solve(build_five_bar(), tee=True)
    assert "33.5" in capfd.readouterr().out


@pytest.mark.parametrize("strategy", ["exact", "paper"])
@pytest.mark.parametrize("nodes", [0, 1, 10])
def test_node_limit_returns_valid_bounds(nodes, strategy):
    results = solve(m := load_model("grid-3x3"), node_limit=nodes, strategy=strategy)
    assert get_termination_condition(results) == "maxIterations"
    assert pyomo_truss.result_of(results).stats.tree_nodes <= nodes
    assert_valid_partial_result(m, results)


@pytest.mark.parametrize("threads", [1, 2])
def test_sigint_returns_incumbent_and_restores_handler(threads):
    objectives_at_signal, handler = [], signal.getsignal(signal.SIGINT)

    def send_sigint_once(progress):
        if progress.event == "design" and not objectives_at_signal:
            objectives_at_signal.append(progress.objective)
            signal.raise_signal(signal.SIGINT)

    results = solve(m := load_model("grid-4x4"), callback=send_sigint_once, threads=threads)
    assert get_termination_condition(results) == "userInterrupt"
    assert results.problem.lower_bound <= 17066.67
    assert pyo.value(m.objective) <= objectives_at_signal[0] * (1 + 1e-9)
    assert find_violated_components(m) == []
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize("name", ["five-bar", "grid-2x2"])
def test_single_thread_search_is_deterministic(name):
    m = load_model(name)
    first, repeated, rebuilt = (
        solve_to_result(model, record_tree=10_000) for model in (m, m, load_model(name))
    )
    assert first.tree == repeated.tree == rebuilt.tree != ()
    assert first.members == repeated.members == rebuilt.members


def test_warmstart_sets_first_incumbent():
    assert_optimum(m := load_model("grid-2x2"), 7900)
    assert solve_to_result(m, node_limit=0).objective is None
    assert solve_to_result(m, node_limit=0, warmstart=True).objective == pytest.approx(7900)


def test_warmstart_accepts_areas_alone():
    m = build_five_bar()
    m.A.set_values({1: 2, 2: 3, 3: 11, 5: 15})
    assert solve_to_result(m, node_limit=0, warmstart=True).objective <= 16 + 15 * 2**0.5 + 1e-9


@pytest.mark.parametrize("area", [None, 0, 1e-3, 1e9, float("nan")])
def test_invalid_warmstart_keeps_optimum(area):
    m = build_five_bar()
    m.A.set_values(dict.fromkeys(m.A, area), skip_validation=True)
    assert_optimum(m, 33.5, warmstart=True)


def test_warmstart_without_auxiliary_variables_is_accepted(caplog):
    m = build_five_bar()
    m.A.set_values({1: 2, 2: 3, 3: 11, 5: 15})
    m.count = pyo.Var(domain=pyo.Integers, initialize=1)  # a stale value
    m.deflection = pyo.Var()
    m.count_definition = pyo.Constraint(expr=m.count == sum(m.y.values()))
    m.deflection_bound = pyo.Constraint(list(m.U), rule=lambda m, *index: m.deflection >= -m.U[index])
    assert solve_to_result(m, node_limit=0, warmstart=True).objective == pytest.approx(16 + 15 * 2**0.5)
    assert m.count.value == 4
    assert "warm start" not in caplog.text


@pytest.mark.parametrize("gives_sections", [False, True])
def test_warmstart_with_max_sections_is_accepted(gives_sections, caplog):
    truss = replace(load_model("michell-1x4-catalogue").truss, max_sections=2)
    optimum = solve_to_result(pyomo_truss.build_model(truss))
    m = pyomo_truss.build_model(truss)
    if gives_sections:
        pyomo_truss.start_from(m, optimum.areas, change_cost=0)
    else:
        m.A.set_values(optimum.areas)
    assert solve_to_result(m, node_limit=0, warmstart=True).objective == pytest.approx(optimum.objective)
    assert "warm start" not in caplog.text


def test_warmstart_above_max_sections_logs_the_limit(caplog):
    m = load_model("michell-1x4-catalogue")
    areas = solve_to_result(m).areas
    m = pyomo_truss.build_model(replace(m.truss, max_sections=1))
    m.A.set_values(areas)
    assert solve_to_result(m, node_limit=0, warmstart=True).objective is None
    assert "The warm start is rejected: it violates 'variety.limit'" in caplog.text


@pytest.mark.parametrize(
    ("areas", "reason"),
    [
        ({}, "no variable A or y has a value"),
        ({1: 2, 2: 3, 3: 2, 5: 2}, "it violates '(tension|compression)_limit"),
        ({1: 15}, "it violates 'equilibrium"),
    ],
)
def test_warmstart_infeasible_logs_the_reason(areas, reason, caplog):
    m = build_five_bar()
    m.A.set_values(areas)
    solve_to_result(m, node_limit=0, warmstart=True)
    assert re.search(f"The warm start is rejected: {reason}", caplog.text)


def test_warmstart_violating_new_constraint_is_rejected():
    assert_optimum(m := build_five_bar(), 33.5)
    m.y[5].fix(0)
    assert_optimum(m, 34.5, warmstart=True)


def test_results_can_be_written_and_pickled():
    results = solve(build_five_bar(), load_solutions=False)
    results.write(ostream=(text := io.StringIO()), format="json")
    written = json.loads(text.getvalue())
    assert written["Solver"][0]["Termination condition"] == "optimal"
    assert written["Solution"][1]["Variable"]["A[3]"]["Value"] == pytest.approx(10, rel=1e-3)
    results = solve(build_five_bar())
    assert pyomo_truss.result_of(pickle.loads(pickle.dumps(results))) == pyomo_truss.result_of(results)


def test_result_matches_changed_params_and_variables():
    m = build_five_bar()
    m.P[3, "x", 1] = -30
    result = assert_optimum(m, 33.25)
    assert result.truss.loads[2, 0, 0] == -30
    assert result.areas == {i: m.A[i].value for i in m.A if m.y[i].value}
    for case in result.load_cases:
        forces = {member.id: member.force for member in case.members}
        assert forces == pytest.approx({i: m.N[i, case.id].value for i in forces}, abs=1e-6)


def test_mixed_id_types_index_model():
    base, names = build_five_bar().truss, {1: "01", 2: 1, 3: "a, b]", 4: "é", 5: -5}
    m = pyomo_truss.build_model(replace(base, members=[replace(b, id=names[b.id]) for b in base.members]))
    assert_optimum(m, 33.5)
    assert (m.A["01"].value, m.A[1].value) == pytest.approx((1, 2.5), rel=1e-2)
