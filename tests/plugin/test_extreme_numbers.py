"""Big-M constants, penalties and very large limits do not change the optimum."""

import pyomo.environ as pyo
import pytest

import pyomo_truss
from tests.solving import assert_optimum, build_five_bar, solve_to_result


@pytest.mark.parametrize("big_m", [1e4, 1e5, 1e7, 1e9])
@pytest.mark.parametrize("switch", ["member", "continuous"])
def test_big_m_constraint_is_enforced_without_scaled_tolerance(big_m, switch):
    reference, switched = build_five_bar(), build_five_bar()
    reference.limit = pyo.Constraint(expr=reference.U[4, "y", 2] >= -14.4)
    switched.t = pyo.Var(bounds=(0, 1))
    switched.on = pyo.Constraint(expr=switched.t >= switched.y[5])
    on = switched.y[5] if switch == "member" else switched.t
    switched.limit = pyo.Constraint(expr=switched.U[4, "y", 2] >= -14.4 - big_m * (1 - on))
    reference.y[5].setlb(1)
    switched.y[5].setlb(1)
    assert_optimum(switched, solve_to_result(reference).objective)
    assert switched.U[4, "y", 2].value >= -14.4 * (1 + 1e-5)


@pytest.mark.parametrize("penalty", [1e7, 1e8])
def test_large_penalties_keep_optimum(penalty):
    m = build_five_bar()
    m.slack = pyo.Var(m.members, m.cases, [-1, 1], bounds=(0, None))
    m.soft = pyo.Constraint(
        m.slack.index_set(), rule=lambda m, i, k, s: s * m.N[i, k] <= 100 + m.slack[i, k, s]
    )
    m.objective.expr += penalty * sum(m.slack.values())
    assert_optimum(m, 33.5)


@pytest.mark.parametrize("big_m", [1e9, 1e10, 1e11])
@pytest.mark.parametrize("upper", [1, None])
def test_continuous_variable_with_big_m_keeps_constraints_and_cost(big_m, upper):
    m = build_five_bar()
    m.t = pyo.Var(bounds=(0, upper))
    m.big = pyo.Constraint(expr=m.A[1] <= big_m * m.t)
    m.small = pyo.Constraint(m.members, rule=lambda m, i: m.A[i] <= 20 * m.t)
    m.cap = pyo.Constraint(expr=m.t <= m.y[3])
    m.objective.expr -= 10 * m.t
    assert_optimum(m, 23.5)


def test_tiny_cost_on_large_variable_changes_optimum():
    m = build_five_bar()
    m.t = pyo.Var(bounds=(0, 1e9))
    m.objective.expr -= 1e-8 * m.t
    assert_optimum(m, 23.5)


def test_node_variable_without_degree_constraint_can_be_zero():
    m = build_five_bar()
    m.degree_upper.deactivate()
    m.objective.expr += sum(m.x.values())
    assert_optimum(m, 33.5)


def test_member_with_huge_stress_limit_carries_force():
    result = solve_to_result(build_five_bar(members={2: {"max_tension": 1e10, "max_compression": 1e10}}))
    assert (result.status, result.objective) == ("optimal", pytest.approx(31, rel=1e-4))


def test_maximising_effectively_unbounded_area_raises_with_variable_name():
    m = build_five_bar(max_area=1e9)
    m.objective.sense = pyo.maximize
    with pytest.raises(pyomo_truss.ModelError, match=r"give bounds to 'A\[1\]'"):
        solve_to_result(m)


@pytest.mark.long
def test_unbounded_integer_variables_give_unknown_status():
    m = build_five_bar()
    m.n = pyo.Var([0, 1], domain=pyo.Integers)
    m.odd = pyo.Constraint(expr=2 * m.n[0] - 2 * m.n[1] == 1)
    for variable in (*m.y.values(), *m.x.values()):
        variable.fix(1)
    result = solve_to_result(m)
    assert (result.status, result.ending) == ("unknown", "finished")
