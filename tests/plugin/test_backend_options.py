"""Options for the backends, a configured solver as a backend, and the log file."""

import errno

import pyomo.environ as pyo
import pytest

from pyomo_truss import ProblemError, SolverError
from pyomo_truss.backends.highs import Highs
from pyomo_truss.report.progress import ProgressLog
from tests.solving import assert_optimum, build_five_bar, load_model, solve, solve_to_result


@pytest.mark.parametrize(
    ("lp", "options"),
    [("highs", {"simplex_iteration_limit": 0, "ipm_iteration_limit": 0}), ("glpk", "it_lim=1,tol_dj=1e-9")],
)
def test_lp_options_iteration_limit_gives_no_bound(lp, options):
    result = solve_to_result(load_model("grid-2x2"), lp_solver=lp, lp_options=options, strategy="paper")
    assert (result.status, result.bound) == ("unknown", None)


@pytest.mark.parametrize(("nlp", "limit"), [("ipopt", "max_iter"), ("slsqp", "maxiter")])
def test_nlp_options_zero_iterations_gives_heavier_design(nlp, limit):
    options = {"nlp_solver": nlp, "strategy": "paper", "node_limit": 1}
    assert solve_to_result(build_five_bar(), **options).objective == pytest.approx(39.9858, rel=1e-5)
    assert solve_to_result(build_five_bar(), nlp_options={limit: 0}, **options).objective > 41


def test_lp_options_for_class_are_passed_as_keywords():
    received = []

    class CustomLP(Highs):
        def __init__(self, colour):
            super().__init__()
            received.append(colour)

    assert_optimum(build_five_bar(), 33.5, lp_solver=CustomLP, lp_options={"colour": "red"})
    assert set(received) == {"red"}
    with pytest.raises(ProblemError, match="CustomLP rejects color='red'"):
        solve(build_five_bar(), lp_solver=CustomLP, lp_options={"color": "red"})


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"lp_options": {"presolve": "on", "presolv": "on"}}, "highs rejects presolv='on': "),
        ({"lp_options": {"random_seed": "x"}}, "random_seed='x'"),
        ({"lp_options": {"objective_bound": 1.0}}, "the search sets objective_bound itself"),
        ({"lp_solver": "glpk", "lp_options": {"tol_dj": 2.0}}, "between 0 and 1"),
        ({"lp_solver": "glpk", "lp_options": {"pricing": 1}}, "pricing=1"),
        ({"lp_solver": "glpk", "lp_options": {"obj_ul": 1.0}}, "the options are"),
        ({"nlp_solver": "ipopt", "nlp_options": {"max_itr": 1}}, "ipopt rejects max_itr=1"),
        ({"nlp_solver": "slsqp", "nlp_options": {"max_iter": 1}}, "slsqp rejects max_iter=1"),
        ({"nlp_options": "tol"}, "a dictionary, or text"),
        ({"lp_options": [1]}, "lp_options"),
        ({"lp_solver": Highs()}, "a class that meets the protocol"),
    ],
)
def test_backend_options_invalid_raise_problem_error(options, expected):
    with pytest.raises(ProblemError, match=expected):
        solve(build_five_bar(), **options)


def test_lp_options_loose_tolerance_warns():
    def get_warnings(tolerance):
        return solve_to_result(
            build_five_bar(), lp_options={"dual_feasibility_tolerance": tolerance}, node_limit=0
        ).warnings

    assert "only as exact as the LP solver's dual_feasibility_tolerance" in get_warnings(0.1)[0]
    assert get_warnings(1e-9) == ()


def test_configured_solver_options_are_used_and_preserved(monkeypatch):
    backend = pyo.SolverFactory("highs")
    backend.options["random_seed"] = 5
    original_solve = backend.solve
    calls = []

    def record_call(model, **keywords):
        calls.append(keywords["options"])
        return original_solve(model, **keywords)

    monkeypatch.setattr(backend, "solve", record_call)
    result = solve_to_result(
        build_five_bar(), lp_solver=backend, lp_options={"presolve": "off"}, strategy="paper"
    )
    assert (result.objective, result.bound) == pytest.approx((33.5, 32.25))
    assert len(calls) >= result.stats.lp_solves > 0
    assert all(options == {"random_seed": 5, "presolve": "off", "threads": 1} for options in calls)
    assert dict(backend.options.items()) == {"random_seed": 5}


def test_configured_solver_failing_or_missing_raises():
    class FailingSolver:
        name = "failing"
        is_installed = True

        def available(self, exception_flag):
            return self.is_installed

        def solve(self, model, **keywords):
            raise RuntimeError("no licence")

    with pytest.raises(ProblemError, match="failing fails as it is configured: no licence"):
        solve(build_five_bar(), nlp_solver=FailingSolver())
    FailingSolver.is_installed = False
    with pytest.raises(SolverError, match="'failing' is unknown to Pyomo, or is not installed"):
        solve(build_five_bar(), lp_solver=FailingSolver())


def test_logfile_with_tee_equals_stdout(tmp_path, capsys):
    (log := tmp_path / "search.log").write_text("an earlier run")
    solve(build_five_bar(), logfile=log, tee=True)
    assert log.read_text() == capsys.readouterr().out
    solve(build_five_bar(), logfile=str(log))
    assert "33.5" in log.read_text().splitlines()[-1]
    assert capsys.readouterr().out == ""


def test_logfile_invalid_path_raises(tmp_path):
    with pytest.raises(ProblemError, match="option logfile: cannot write"):
        solve(build_five_bar(), logfile=tmp_path / "missing" / "log")
    with pytest.raises(ProblemError, match="would overwrite"):
        solve(build_five_bar(), logfile=tmp_path / "saved", checkpoint=tmp_path / "saved")


def test_logfile_on_full_disk_warns_and_search_continues(tmp_path, monkeypatch, caplog):
    def raise_disk_full(log, progress):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(ProgressLog, "__call__", raise_disk_full)
    assert_optimum(build_five_bar(), 33.5, logfile=tmp_path / "log")
    assert caplog.text.count("ends early: No space") == 1
