"""Products and SOS constraints are linearised on a copy. The test cases are in tests/plugin/changes.py."""

import itertools
import math

import pyomo.environ as pyo
import pytest

import pyomo_truss
from pyomo_truss.model.compile import linearisation
from pyomo_truss.model.compile.implied_bounds import ImpliedBounds
from pyomo_truss.model.compile.reader import read_model
from tests.plugin.changes import CHANGES, DEFLECTION
from tests.solving import assert_optimum, build_five_bar, solve, solve_to_result


def test_implied_bounds_truss_and_row_chain_give_expected_bounds():
    m = build_five_bar(nodes={4: {"max_displacement": (3, 12)}}, resistance_factor=0.5)
    m.first, m.second = pyo.Var(), pyo.Var()
    m.late = pyo.Constraint(expr=m.second == 2 * m.first - 1)
    m.early = pyo.Constraint(expr=(1, m.first - m.A[1], 4))
    m.A[1].setub(10)
    implied_bounds = ImpliedBounds(m, read_model(m).linear_rows)
    assert (
        implied_bounds.get_bounds(m.N[1, 1]),
        implied_bounds.get_bounds(m.N[2, 2]),
        implied_bounds.get_bounds(m.second),
    ) == (
        (-25, 25),
        (-200, 200),
        (1, 27),
    )
    assert implied_bounds.get_bounds(m.sigma[5, 1]) == pytest.approx((-7.5, 7.5))
    assert implied_bounds.get_bounds(m.sigma[4, 1]) == (-math.inf, math.inf)


@pytest.mark.parametrize("level", [1, 2, 3])
def test_linearise_sos_allows_only_adjacent_nonzeros(level):
    m, order = build_five_bar(), [2, 4, 1, 3]
    m.sos = pyo.SOSConstraint(rule=lambda m: ([m.N[i, 1] for i in sorted(order)], [3, 1, 4, 2]), sos=level)
    linearisation.linearise(m)
    windows = list(m.linearised.value.values())
    for forces in itertools.product((0, -3), repeat=4):
        m.N.set_values({(i, 1): force for i, force in zip(order, forces, strict=True)})
        is_feasible = False
        for selected in windows:
            for window in windows:
                window.value = int(window is selected)
            is_feasible |= all(row.slack() >= 0 for row in m.linearised.rows.values())
        nonzero_indices = [n for n, force in enumerate(forces) if force]
        assert is_feasible == (not nonzero_indices or nonzero_indices[-1] - nonzero_indices[0] < level)


def test_solve_nonlinear_model_keeps_and_rereads_user_rows():
    m = build_five_bar(nodes=DEFLECTION)
    m.user_row = pyo.Constraint(expr=m.A[3] * m.y[2] >= 15)
    component_names, expression = list(m.component_map()), m.user_row.expr
    assert solve_to_result(m).status == "optimal"
    assert (list(m.component_map()), m.user_row.expr is expression) == (component_names, True)
    m.user_row.set_value(m.A[3] * m.y[2] >= 25)
    assert solve_to_result(m).status == "infeasible"
    m.max_area[3] = 30
    assert solve_to_result(m).areas[3] == pytest.approx(25)


@pytest.mark.parametrize("name", ["bounded displacement times a binary", "add piecewise cost as sos2"])
def test_resume_linearised_model_returns_optimum(name, tmp_path):
    build, optimum = CHANGES[name]
    assert solve_to_result(build(), checkpoint=tmp_path / "search", node_limit=2).status != "optimal"
    assert_optimum(build(), optimum, checkpoint=tmp_path / "search", resume=True)


def test_resume_different_product_raises(tmp_path):
    m, options = build_five_bar(), {"checkpoint": tmp_path / "search", "resume": True, "node_limit": 1}
    m.user_row = pyo.Constraint(expr=m.A[1] * m.y[5] + m.y[2] * m.y[3] >= 1)
    solve(m, **options)
    m.user_row.set_value(m.y[3] * m.y[2] + m.y[5] * m.A[1] >= 1)
    solve(m, **options)
    m.user_row.set_value(m.A[1] * m.y[4] + m.y[2] * m.y[3] >= 1)
    with pytest.raises(pyomo_truss.ProblemError, match="differs in its variables, constraints"):
        solve(m, **options)


@pytest.mark.parametrize(
    ("name", "violated_name"), [("force times a binary", "user_row[1]"), ("one of two areas", "sos")]
)
def test_audit_wrong_linearisation_names_original_constraint(name, violated_name, monkeypatch):
    monkeypatch.setattr(linearisation.Lineariser, "add_big_m_rows", lambda *_: None)
    result = solve_to_result(CHANGES[name][0]())
    assert result.status == "unknown"
    assert f"violates '{violated_name}'" in result.message
