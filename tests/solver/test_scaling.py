"""However badly a model is scaled, no bound is above a design, and no reported design is invalid."""

import json
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss.backends.highs import Highs
from pyomo_truss.backends.protocols import LPSolution, LPStatus
from pyomo_truss.solver.core import feasibility
from tests.badly_scaled_trusses import generate_badly_scaled
from tests.solving import assert_optimum, build_five_bar, load_model, solve_to_result

DATA = Path(__file__).parents[1] / "data" / "scaling"
EXPECTED = json.loads((DATA / "expected.json").read_text("utf-8"))


def solve_truss(truss, **options):
    return solve_to_result(pyomo_truss.build_model(truss), **options)


def assert_valid_result(result, truss, known_objective):
    assert result.status != "infeasible"
    assert result.lower_bound is None or result.lower_bound <= known_objective * (1 + 1e-5)
    assert result.status != "optimal" or result.objective <= known_objective * (1 + 1.2e-4)
    if result.objective is not None:
        assert pyomo_truss.check(truss, {member.id: member.area for member in result.members}) == []


class RangeCheckingLP(Highs):
    """Records every value that HiGHS would drop, reject or treat as infinite."""

    out_of_range_values = None

    def load(self, program):
        self._record_out_of_range(program.rows, program.cost, program.lower, program.upper)
        super().load(program)

    def add_rows(self, rows):
        self._record_out_of_range(rows)
        super().add_rows(rows)

    def _record_out_of_range(self, rows, *vectors):
        entries = np.abs(rows.matrix.data)
        others = np.abs(np.concatenate([rows.lower, rows.upper, *vectors]))
        self.out_of_range_values += entries[(entries > 0) & ((entries <= 1e-9) | (entries >= 1e15))].tolist()
        self.out_of_range_values += others[(others >= 1e20) & (others < np.inf)].tolist()


class LPWithoutDuals(Highs):
    def solve(self, cutoff=np.inf, time_limit=np.inf):
        result = super().solve(cutoff, time_limit)
        return LPSolution(result.status, result.objective, result.values)


@pytest.fixture
def range_checking_lp(monkeypatch):
    monkeypatch.setattr(RangeCheckingLP, "out_of_range_values", [])
    yield RangeCheckingLP
    assert RangeCheckingLP.out_of_range_values == []


@pytest.mark.parametrize("gives_duals", [True, False])
@pytest.mark.parametrize("name", EXPECTED)
def test_regression_problem_gets_a_valid_bound(name, gives_duals, range_checking_lp):
    truss = pyomo_truss.load(DATA / f"{name}.json")
    expected = EXPECTED[name]
    result = solve_truss(truss, lp_solver=range_checking_lp if gives_duals else LPWithoutDuals)
    assert_valid_result(result, truss, expected["objective"])
    if result.status == "optimal" or not expected.get("may_stay_open"):
        assert (result.status, result.objective) == (
            "optimal",
            pytest.approx(expected["objective"], rel=1e-4),
        )


@pytest.mark.parametrize("seed", [*range(40), 915])  # Seed 915 weighs 1e-11 of a typical member.
@pytest.mark.long
def test_badly_scaled_truss_gets_a_valid_bound(seed, range_checking_lp):
    truss, known_objective = generate_badly_scaled(seed)
    assert_valid_result(
        solve_truss(truss, node_limit=30, lp_solver=range_checking_lp), truss, known_objective
    )


@pytest.mark.parametrize("seed", [1524, 1532], ids=["a force lost in rounding", "HiGHS says unbounded"])
def test_badly_scaled_truss_with_rare_failure_gets_a_valid_bound(seed):
    truss, known_objective = generate_badly_scaled(seed)
    assert_valid_result(solve_truss(truss, node_limit=30), truss, known_objective)


def test_well_scaled_problem_sends_no_out_of_range_coefficient(range_checking_lp):
    assert (
        solve_to_result(
            load_model("ten-bar-displacement"), node_limit=3, lp_solver=range_checking_lp
        ).lower_bound
        > 0
    )


def test_small_cost_on_large_integer_changes_the_optimum():
    model = build_five_bar()
    model.n = pyo.Var(bounds=(0, 1e9), domain=pyo.Integers)
    model.objective.expr -= 1e-9 * model.n
    assert_optimum(model, 32.5)


@pytest.mark.parametrize("error_kind", ["infeasible", "objective too high"])
def test_safe_lp_with_incorrect_backend_gives_a_valid_bound(error_kind):
    class IncorrectLP(Highs):
        def solve(self, cutoff=np.inf, time_limit=np.inf):
            result = super().solve(cutoff, time_limit)
            if error_kind == "infeasible" or result.values is None:
                return LPSolution(LPStatus.INFEASIBLE)
            return LPSolution(
                result.status, result.objective + 100, 2 * result.values, None, lambda: 2 * result.duals
            )

    truss = pyomo_truss.load(DATA / "cable.json")
    result = solve_truss(truss, lp_solver=IncorrectLP, node_limit=4)
    assert_valid_result(result, truss, EXPECTED["cable"]["objective"])
    assert error_kind != "infeasible" or "stress limits and loads span so many orders" in result.message


def test_audit_withholds_a_design_that_the_feasibility_check_wrongly_accepts(monkeypatch):
    monkeypatch.setattr(feasibility, "_compute_max_utilisation", lambda *args: 1.0)
    model = build_five_bar()
    result = solve_to_result(model)
    assert (result.status, result.objective, result.members) == ("unknown", None, ())
    assert "_limit[" in result.message
    assert result.lower_bound <= 33.5
    assert model.A[1].value is None
