"""The message of an infeasible result names the cause, and no other constraint."""

from pathlib import Path
from time import perf_counter
from unittest.mock import Mock

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_truss
from pyomo_truss.cli import main
from pyomo_truss.model.compile.compiler import CompileTimeoutError
from pyomo_truss.plugin import infeasibility
from pyomo_truss.plugin.options import Options
from pyomo_truss.plugin.run import run_search
from tests.solving import build_five_bar, solve_to_result


def solve_for_cause(m):
    result = solve_to_result(m)
    assert (result.status, result.objective, result.members) == ("infeasible", None, ())
    return result.message.removeprefix("No design exists: ").removesuffix(".")


def test_message_small_max_area_names_max_area():
    assert solve_for_cause(build_five_bar(max_area=2)).startswith(
        "max_area is too small (one exists with larger areas"
    )


def test_message_small_catalogue_names_largest_section():
    assert "the largest section, is too small" in solve_for_cause(build_five_bar(areas=(1, 2), max_area=None))


def test_message_catalogue_gap_names_catalogue_and_constraint():
    m = build_five_bar(areas=(1, 3, 20), max_area=None)
    m.custom = pyo.Constraint(expr=m.A[1] == 2)
    assert solve_for_cause(m) == (
        "one exists without the constraint 'custom'; also, one exists without the catalogue of areas"
    )


def test_message_user_cause_with_no_work_left_tries_no_builtin_limit(monkeypatch):
    monkeypatch.setattr(infeasibility, "_WORK_AFTER_USER_CAUSE", 0)
    m = build_five_bar(areas=(1, 3, 20), max_area=None)
    m.custom = pyo.Constraint(expr=m.A[1] == 2)
    assert solve_for_cause(m) == "one exists without the constraint 'custom'"


def test_message_user_constraint_names_constraint():
    m = build_five_bar()
    m.non_conflicting = pyo.Constraint(expr=m.A[1] >= 2)
    m.few = pyo.Constraint(expr=sum(m.y.values()) <= 3)
    assert solve_for_cause(m) == "one exists without the constraint 'few'"


def test_message_user_block_named_like_builtin_block_names_block():
    m = build_five_bar()
    m.stability = pyo.Block()
    m.stability.few = pyo.Constraint(expr=sum(m.y.values()) <= 3)
    assert solve_for_cause(m) == "one exists without the block 'stability'"


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("y", lambda m: m.y[1].fix(0.5)),
        ("y", lambda m: [m.y[i].fix(0) for i in (4, 5)]),
        ("A", lambda m: m.A.setub(2)),
        ("N", lambda m: m.N.setlb(0)),
    ],
)
def test_message_variable_bounds_name_variable(name, change):
    change(m := build_five_bar())
    assert solve_for_cause(m) == f"one exists without the bounds or fixed values of '{name}'"


def test_message_constraint_on_fixed_variables_names_constraint():
    m = build_five_bar()
    m.y[1].fix(1)
    m.custom = pyo.Constraint(expr=m.y[1] == 0)
    assert "the constraint 'custom'" in solve_for_cause(m)


def test_message_displacement_limit_names_max_displacement():
    assert "without max_displacement" in solve_for_cause(
        build_five_bar(nodes={4: {"max_displacement": (None, 1)}})
    )


def test_message_crossing_members_names_crossing():
    assert "crossing" in solve_for_cause(build_five_bar(rules={"allow_crossing": False}, max_area=10))


def test_message_two_independent_causes_names_neither():
    m = build_five_bar(max_area=2)
    m.few = pyo.Constraint(expr=sum(m.y.values()) <= 3)
    assert solve_for_cause(m) == "every layout violates at least one limit"


def test_message_expired_time_limit_reports_incomplete_diagnosis():
    m = build_five_bar(max_area=2)
    message = infeasibility.explain_infeasibility(m, m.truss, Options(time_limit=0), perf_counter())
    assert message.startswith(
        "No design exists. The diagnosis of the cause is incomplete: it ran out of time"
    )


@pytest.mark.parametrize("error", [KeyboardInterrupt, CompileTimeoutError])
def test_message_aborted_trial_compilation_reports_incomplete_diagnosis(error, monkeypatch):
    monkeypatch.setattr(infeasibility, "compile_model", Mock(side_effect=error))
    assert "diagnosis of the cause is incomplete" in solve_for_cause(build_five_bar(max_area=2))


@pytest.mark.parametrize("overrides", [{"time_limit": 0}, {"callback": lambda progress: True}])
def test_message_aborted_trial_search_reports_incomplete_diagnosis(overrides, monkeypatch):
    def run_aborted_search(compiled, options, *arguments):
        return run_search(compiled, options.model_copy(update=overrides), *arguments)

    monkeypatch.setattr(infeasibility, "run_search", run_aborted_search)
    m = build_five_bar(max_area=2)
    m.few = pyo.Constraint(expr=sum(m.y.values()) <= 3)
    assert "diagnosis of the cause is incomplete" in solve_for_cause(m)


def build_model_with_conflicting_row(**member_values):
    m = build_five_bar(**member_values)
    m.few = pyo.Constraint(expr=sum(m.y.values()) <= 3)
    return m


@pytest.fixture
def trial_runs(monkeypatch):
    """Return a list that collects the finished search of each trial."""
    runs = []

    def record_search(*arguments):
        runs.append(run_search(*arguments))
        return runs[-1]

    monkeypatch.setattr(infeasibility, "run_search", record_search)
    return runs


@pytest.mark.parametrize(
    ("error", "reason"), [(CompileTimeoutError, "ran out of time"), (KeyboardInterrupt, "was interrupted")]
)
def test_message_abort_after_first_trial_names_user_constraint_and_reason(error, reason, monkeypatch):
    compile_model = infeasibility.compile_model

    def compile_once(*arguments):
        monkeypatch.setattr(infeasibility, "compile_model", Mock(side_effect=error))
        return compile_model(*arguments)

    monkeypatch.setattr(infeasibility, "compile_model", compile_once)
    assert solve_for_cause(build_model_with_conflicting_row()) == (
        f"one exists without the constraint 'few'. The search for other causes {reason}"
    )


def test_trials_with_pool_size_search_for_one_design(trial_runs):
    m = build_model_with_conflicting_row(min_area=0.1)
    assert "the constraint 'few'" in solve_to_result(m, pool_size=3).message
    assert {run.options.pool_size for run in trial_runs} == {1}


def test_trials_after_first_cause_have_work_limit(trial_runs):
    solve_for_cause(build_model_with_conflicting_row())
    first_limit, *later_limits = (run.state.request.limits.work_units for run in trial_runs)
    assert first_limit == float("inf")
    assert 0 < max(later_limits) < 1


def test_trials_braced_bay_with_cables_run_one_search(trial_runs, tmp_path):
    text = (Path(__file__).parents[2] / "models" / "braced-bay.json").read_text()
    (path := tmp_path / "cables.json").write_text(
        text.replace('"tension_only": true', '"max_compression": 0')
    )
    cause = solve_for_cause(pyomo_truss.build_model(pyomo_truss.load(path)))
    assert cause.startswith("one exists if members with a max_compression of 0 may be compressed. A member")
    assert len(trial_runs) == 1


def test_explain_infeasibility_false_runs_no_trial_in_either_interface(trial_runs):
    m = build_model_with_conflicting_row()
    legacy_result = solve_to_result(m, explain_infeasibility=False)
    results = SolverFactory("truss_bnb").solve(
        m, explain_infeasibility=False, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    for result in (legacy_result, pyomo_truss.result_of(results)):
        assert (result.status, result.message) == ("infeasible", "No design exists.")
    assert not trial_runs


@pytest.mark.parametrize(("flags", "is_explained"), [([], True), (["--no-explain-infeasibility"], False)])
def test_solve_command_explain_infeasibility_flag_selects_diagnosis(flags, is_explained, tmp_path, capsys):
    pyomo_truss.save(build_five_bar(max_area=2).truss, path := tmp_path / "small.json")
    assert main(["solve", str(path), "--quiet", *flags]) == 1
    assert ("max_area is too small" in capsys.readouterr().out) == is_explained


def test_message_unsupported_load_names_support():
    assert "support" in solve_for_cause(build_five_bar(nodes={1: {"fixed": "y"}, 2: {"fixed": "y"}}))
