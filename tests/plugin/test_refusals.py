"""A model that cannot be solved exactly raises an error that names the component."""

import gc
import re

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_truss
from pyomo_truss.model.compile.reader import ESSENTIAL_CONSTRAINTS
from tests.solving import build_five_bar, get_variable_values, load_truss, solve


def add_component(name, create_component):
    return lambda m: m.add_component(name, create_component(m))


def add_row(expression):
    return add_component("user_row", lambda m: pyo.Constraint(expr=expression(m)))


def replace_component(name, create_component):
    def apply(m):
        m.del_component(name)
        m.add_component(name, create_component(m))

    return apply


def add_variable(apply_change, **keywords):
    def apply(m):
        m.extra = pyo.Var(**keywords)
        m.user_row = pyo.Constraint(expr=m.A[1] >= m.extra)
        apply_change(m)

    return apply


ANOTHER_MODEL = build_five_bar()


def create_orphaned_variable():
    variable = build_five_bar().y[4]
    gc.collect()
    return variable


def add_nonlinear_row_in_block(m):
    m.block = pyo.Block()
    m.block.user_row = pyo.Constraint(expr=m.A[1] * m.A[2] >= 1)


def add_row_with_unset_param(m):
    m.limit = pyo.Param(mutable=True)
    m.user_row = pyo.Constraint(expr=m.limit * m.A[1] >= 1)


def deactivate_constraint(name):
    def apply(m):
        m.min_area[1] = 1  # With 0, the bounds of A imply `area_lower`.
        m.component(name).deactivate()

    return apply


def make_objective_unbounded(m):
    m.gain = pyo.Var()
    m.objective.set_value(m.objective.expr - m.gain)


INVALID_CHANGES = [
    ("'user_row' is nonlinear", add_row(lambda m: m.A[1] * m.A[2] >= 1)),
    ("it multiplies 'A[1]' by 'N[2,1]'", add_row(lambda m: m.A[1] * m.y[1] * m.N[2, 1] >= 1)),
    ("only if 'sigma[1,1]' is bounded", add_row(lambda m: m.sigma[1, 1] * m.y[2] >= 1)),
    ("only if 'extra' is bounded", add_variable(lambda m: m.objective.set_value(m.extra * m.y[1]))),
    ("write it as two rows", add_row(lambda m: pyo.inequality(m.A[2], m.A[1], m.A[3]))),
    ("'user_row' is nonlinear", add_row(lambda m: abs(m.N[1, 1]) <= 1)),
    ("'user_row' is nonlinear", add_row(lambda m: pyo.Expr_if(m.y[1] >= 1, m.A[1], 0) >= 1)),
    ("'block.user_row' is nonlinear", add_nonlinear_row_in_block),
    ("'objective' is nonlinear", lambda m: m.objective.set_value(m.A[1] ** 2)),
    ("'user_row' cannot be evaluated", add_row_with_unset_param),
    ("'user_row' has a coefficient that is not finite", add_row(lambda m: float("inf") * m.A[1] >= 1)),
    ("'user_row' uses 'y[4]'", add_row(lambda m: ANOTHER_MODEL.y[4] == 1)),
    ("is of another model", add_row(lambda m: create_orphaned_variable() == 1)),
    ("'user_row' uses", add_variable(lambda m: m.del_component("extra"))),
    ("has: none", lambda m: m.objective.deactivate()),
    ("'objective', 'second'", add_component("second", lambda m: pyo.Objective(expr=m.A[1]))),
    (
        "'sos' can be made linear only if",
        add_component("sos", lambda m: pyo.SOSConstraint(var=m.sigma, sos=1)),
    ),
    (
        "'sos' has equal weights",
        add_component("sos", lambda m: pyo.SOSConstraint(var=m.A, sos=2, weights=dict.fromkeys(m.A, 1))),
    ),
    (
        "apply the transformation gdp.bigm",
        add_component("either", lambda m: Disjunction(expr=[[m.A[1] >= 4], []])),
    ),
    ("'either", add_component("either", lambda m: Disjunction(expr=[[m.A[1] >= 4], [m.A[2] >= 4]]))),
    (
        "'logic'",
        add_component("logic", lambda m: pyo.LogicalConstraint(expr=pyo.atmost(1, m.A[1] >= 1, m.A[2] >= 1))),
    ),
    ("'equilibrium[3,x,1]' is deactivated", lambda m: m.equilibrium[3, "x", 1].deactivate()),
    ("'axial_force[1,1]' is deactivated or deleted", lambda m: m.del_component("axial_force")),
    ("'area_upper[1]' has been rewritten", lambda m: m.area_upper[1].set_value(m.A[1] <= 30 * m.y[1])),
    (
        "'max_area' has been replaced",
        replace_component("max_area", lambda m: pyo.Param(m.members, default=10.0)),
    ),
    ("'x' has been replaced", replace_component("x", lambda m: pyo.Var())),
    ("'y' has been replaced", replace_component("y", lambda m: pyo.Var(m.members, domain=pyo.Binary))),
    ("'truss' has been replaced", lambda m: setattr(m, "truss", build_five_bar(youngs_modulus=7).truss)),
    ("'truss' has been replaced", lambda m: delattr(m, "truss")),
    ("'y[1]' must stay binary", pyo.TransformationFactory("core.relax_integer_vars").apply_to),
    ("'A[2]' must stay continuous", lambda m: setattr(m.A[2], "domain", pyo.NonNegativeIntegers)),
    ("'U[1,x,1]' is restrained", lambda m: m.U[1, "x", 1].fix(0.1)),
    ("'U[1,x,1]' is restrained", lambda m: m.U.setlb(0.1)),
    ("'extra' must be continuous or integer", add_variable(lambda m: None, domain=[1, 2, 5])),
    ("uninitialized VarData object y[1]", lambda m: m.y[1].fix()),
    ("'P[3,x,1]' is nan", lambda m: m.P[3, "x", 1].set_value(float("nan"))),
    ("'max_area[1]' is inf", lambda m: m.max_area[1].set_value(float("inf"))),
    ("'max_compression[1]' is -5, but must not be negative", lambda m: m.max_compression[1].set_value(-5)),
    ("'min_area[1]' is -1", lambda m: m.min_area[1].set_value(-1)),
    ("give bounds to 'gain'", make_objective_unbounded),
    ("give bounds to 'U[4,y,1]'", lambda m: m.objective.set_value(m.U[4, "y", 1])),
    ("is deactivated", pyo.TransformationFactory("truss.relax_lp").apply_to),
    *((f"'{name}[", deactivate_constraint(name)) for name in ESSENTIAL_CONSTRAINTS),
]
INVALID_STABILITY_CHANGES = [
    ("deactivate the whole block", lambda m: m.stability.carries_probe.deactivate()),
    ("'stability.F[1]'", lambda m: m.stability.F[1].setub(3)),
    ("'stability.F[1]'", add_row(lambda m: m.stability.F[1] <= m.A[1])),
    ("'min_area[2]' is 0", lambda m: m.min_area[2].set_value(0)),
]


def assert_model_error(m, message, **options):
    initial_values = get_variable_values(m)
    with pytest.raises(pyomo_truss.ModelError, match=re.escape(message)):
        solve(m, **options)
    assert get_variable_values(m) == initial_values


@pytest.mark.parametrize(
    ("message", "change"), INVALID_CHANGES, ids=[message for message, _ in INVALID_CHANGES]
)
def test_solve_invalid_change_raises_model_error(message, change):
    change(m := build_five_bar())
    assert_model_error(m, message)


@pytest.mark.parametrize(("message", "change"), INVALID_STABILITY_CHANGES)
def test_solve_invalid_stability_change_raises_model_error(message, change):
    change(m := build_five_bar(rules={"require_stable": True}, min_area=1))
    assert_model_error(m, message)


@pytest.mark.parametrize(
    "argument", [pyo.ConcreteModel(), load_truss("five-bar"), "models/five-bar.json", None]
)
def test_solve_argument_not_from_build_model_raises_model_error(argument):
    with pytest.raises(pyomo_truss.ModelError, match=r"not from pyomo_truss\.build_model.*\.adopt\("):
        solve(argument)


@pytest.mark.parametrize("variable_name", ["y[4]", "A[4]", "N[4,1]"])
def test_solve_unfixed_removed_member_raises_model_error(variable_name):
    nlp = pyo.TransformationFactory("truss.fix_topology").create_using(build_five_bar(), members=[1, 2, 3, 5])
    nlp.find_component(variable_name).unfix()
    assert_model_error(nlp, "[4,1]' is deactivated")


def test_paper_strategy_unsupported_feature_raises_model_error():
    assert_model_error(
        build_five_bar(rules={"require_stable": True}, min_area=1), "require_stable", strategy="paper"
    )
    assert_model_error(build_five_bar(areas=(1, 20), max_area=None), "catalogue", strategy="paper")
    add_variable(lambda m: None, domain=pyo.Integers)(m := build_five_bar())
    assert_model_error(m, "'extra'", strategy="paper")
    (m := build_five_bar()).objective.expr += m.U[4, "y", 1]
    assert_model_error(m, "no stress or displacement in its LP", strategy="paper")


def test_build_model_and_result_of_wrong_type_raise_problem_error():
    with pytest.raises(pyomo_truss.ProblemError, match="takes a Truss"):
        pyomo_truss.build_model("models/five-bar.json")
    with pytest.raises(pyomo_truss.ProblemError, match="result_of takes"):
        pyomo_truss.result_of(build_five_bar())
