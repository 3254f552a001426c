"""A solve does not alter the state of other solvers, and warns only about backends that it used."""

import highspy
import pytest

from pyomo_truss.backends import registry
from pyomo_truss.backends.highs import reset_scheduler
from tests.solving import build_five_bar, solve_to_result


def run_highs(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(0, 1)
    return highs.run()


def test_solve_leaves_highs_thread_count_configurable():
    reset_scheduler()
    for threads in (3, 5):
        assert run_highs(threads) == highspy.HighsStatus.kOk
        result = solve_to_result(build_five_bar())
        assert (result.status, result.objective) == ("optimal", pytest.approx(33.5))


@pytest.mark.parametrize(
    ("failure", "expected_message"),
    [("raises", "RuntimeError: no licence 1"), ("returns None", "it returned no point")],
)
def test_failing_nlp_solver_warns_with_count_and_first_error(failure, expected_message):
    calls = []

    class FailingSolver:
        def solve(self, program, start, time_limit=None):
            calls.append(program)
            if failure == "raises":
                raise RuntimeError(f"no licence {len(calls)}")

    result = solve_to_result(build_five_bar(), strategy="paper", nlp_solver=FailingSolver)
    (warning,) = (warning for warning in result.warnings if "NLP" in warning)
    assert len(calls) > 1
    assert f"failed on {len(calls)} of {len(calls)} NLPs" in warning
    assert warning.endswith(f"The first failure: {expected_message}")


def test_working_nlp_solver_gives_no_warning():
    result = solve_to_result(build_five_bar(), strategy="paper", nlp_solver="slsqp")
    assert result.stats.nlp_solves > 0
    assert not any("NLP" in warning for warning in result.warnings)


@pytest.mark.parametrize("areas", [None, (1.0, 20.0)])
def test_missing_ipopt_warns_only_if_nlp_was_solved(areas, monkeypatch):
    monkeypatch.setattr(registry, "get_default_nlp", lambda: "slsqp")
    result = solve_to_result(
        build_five_bar(areas=areas, min_area=0.0, max_area=None) if areas else build_five_bar(),
        strategy="exact" if areas else "paper",
    )
    assert (result.stats.nlp_solves == 0) == bool(areas)
    assert any(registry.IPOPT_INSTALL_HINT in warning for warning in result.warnings) == (not areas)
