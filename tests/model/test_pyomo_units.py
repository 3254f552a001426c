"""Pyomo's units are rejected, since they would be read as bare numbers."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.environ import units

import pyomo_truss
from pyomo_truss import ModelError
from tests.adoption.student_models import build_paper_model
from tests.solving import build_five_bar, load_truss, solve_to_result


def add_row(model):
    model.user_row = pyo.Constraint(expr=model.A[1] >= 2 * units.cm**2)


def add_param(model):
    model.limit = pyo.Param(initialize=2, units=units.cm**2, mutable=True)
    model.user_row = pyo.Constraint(expr=model.A[1] >= model.limit)


def add_variable(model):
    model.extra = pyo.Var(bounds=(2, 3), units=units.cm**2)
    model.user_row = pyo.Constraint(expr=model.A[1] >= model.extra)


def add_nested_expression(model):
    model.block = pyo.Block()
    model.block.area = pyo.Expression(expr=model.A[1] * model.y[2] / units.cm**2)
    model.block.own = pyo.Constraint(expr=(1, model.block.area, 3))


def add_objective(model):
    next(model.component_data_objects(pyo.Objective)).expr += 5 * units.kg * model.y[1]


def add_bound(model):
    model.A[1].setlb(2 * units.cm**2)


UNIT_CHANGES = [add_row, add_param, add_variable, add_nested_expression, add_objective, add_bound]


@pytest.mark.parametrize("change", UNIT_CHANGES)
@pytest.mark.parametrize("solver_name", ["truss_bnb", "truss.ipopt"])
def test_solve_model_with_units_raises(change, solver_name):
    model = build_five_bar()
    if solver_name == "truss.ipopt":
        pyo.TransformationFactory("truss.fix_topology").apply_to(model, members=[1, 2, 3, 4, 5])
    change(model)
    with pytest.raises(ModelError, match=r"Pyomo unit (cm|kg)"):
        pyo.SolverFactory(solver_name).solve(model)


@pytest.mark.parametrize("change", UNIT_CHANGES)
def test_adopt_model_with_units_raises(change):
    model, variables = build_paper_model(truss := load_truss("five-bar"))
    model.A = pyo.Reference(model.area)
    model.y = pyo.Reference(model.exists)
    change(model)
    with pytest.raises(ModelError, match="Pyomo unit"):
        pyomo_truss.adopt(model, truss, **variables)


def test_relax_lp_rewritten_row_or_param_with_units_raises():
    model = build_five_bar()
    model.degree_upper[3].set_value(model.A[1] <= 2 * units.cm**2)
    with pytest.raises(ModelError, match=r"'degree_upper\[3\]' has the Pyomo unit cm"):
        pyo.TransformationFactory("truss.relax_lp").create_using(model)
    model = build_five_bar()
    model.P[3, "y", 1].value = -60 * units.kN
    with pytest.raises(ModelError, match="'P' has the Pyomo unit kN"):
        pyo.TransformationFactory("truss.relax_lp").create_using(model)


def test_assignment_value_with_units_raises():
    model = pickle.loads(pickle.dumps(build_five_bar().clone()))
    with pytest.raises(ModelError, match=r"'max_area\[1\]' has the Pyomo unit cm"):
        model.max_area[1] = 2 * units.cm**2
    model.max_area[1] = 7
    assert model.A[1].ub == 7


def test_solve_converted_number_and_unused_units_are_accepted():
    model = build_five_bar()
    model.report = pyo.Expression(expr=model.A[1] * units.cm**2)
    limit = pyo.value(units.convert(200 * units.mm**2, to_units=units.cm**2))
    model.user_row = pyo.Constraint(expr=model.A[1] >= limit * units.dimensionless)
    assert solve_to_result(model).areas[1] >= 2 - 1e-6
