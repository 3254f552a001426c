"""A row that is parallel to the objective acts as a cutoff."""

from math import inf

import pyomo.environ as pyo
import pytest

from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.propagation.objective_limit import find_objective_limit
from tests.solving import assert_optimum, load_model, solve_to_result

OPTIMUM = 7900  # of grid-2x2


def find_limit_in_user_units(m):
    compiled = compile_model(m)
    return find_objective_limit(compiled.problem) * compiled.objective_scale


@pytest.mark.parametrize(
    ("create_row", "expected"),
    [
        (lambda m, weight: weight <= 8000, 8000),
        (lambda m, weight: weight == 8000, 8000),
        (lambda m, weight: 9 - weight / 1000 >= 1, 8000),
        (lambda m, weight: (7000, weight, 8000), 8000),
        (lambda m, weight: weight >= 8000, inf),
        (lambda m, weight: weight - m.A[1] <= 8000, inf),
        (lambda m, weight: weight - m.y[1] <= 8000, inf),
    ],
)
def test_objective_limit_only_parallel_row_gives_limit(create_row, expected):
    m = load_model("grid-2x2")
    m.cap = pyo.Constraint(expr=create_row(m, m.objective.expr))
    assert expected <= find_limit_in_user_units(m) <= expected * 1.0001


def test_objective_limit_maximised_objective_with_constant_gives_limit():
    m = load_model("grid-2x2")
    m.cap = pyo.Constraint(expr=m.objective.expr <= 8000)
    m.objective.set_value(500 - 2 * m.objective.expr)
    m.objective.sense = pyo.maximize
    assert -15502 < find_limit_in_user_units(m) < -15500
    assert_optimum(m, 500 - 2 * OPTIMUM)


@pytest.mark.parametrize("lp_solver", ["highs", "builtin"])
@pytest.mark.parametrize("rel_gap", [0, 0.5])
def test_solve_objective_row_at_optimum_finds_optimum(lp_solver, rel_gap):
    m = load_model("grid-2x2")
    m.cap = pyo.Constraint(expr=m.objective.expr <= OPTIMUM)
    assert solve_to_result(m, lp_solver=lp_solver, rel_gap=rel_gap).objective == pytest.approx(OPTIMUM)


def test_solve_objective_row_below_optimum_is_infeasible_and_names_row():
    m = load_model("grid-4x4")
    m.cap = pyo.Constraint(expr=m.objective.expr <= 16900)
    result = solve_to_result(m, lp_solver="builtin", time_limit=None, node_limit=20_000)
    assert result.status == "infeasible"
    assert "one exists without the constraint 'cap'" in result.message
