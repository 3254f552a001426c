"""The solvers and the transformations are registered and configured as Pyomo's own are."""

import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_truss
from tests.solving import build_five_bar, load_model, solve_to_result

relax_lp = pyo.TransformationFactory("truss.relax_lp")
fix_topology = pyo.TransformationFactory("truss.fix_topology")


@pytest.mark.parametrize(
    ("factory", "name"),
    [
        (pyo.SolverFactory, "truss_bnb"),
        (pyo.SolverFactory, "truss.ipopt"),
        (SolverFactory, "truss_bnb"),
        (SolverFactory, "truss.ipopt"),
        (pyo.TransformationFactory, "truss.relax_lp"),
        (pyo.TransformationFactory, "truss.fix_topology"),
    ],
)
def test_get_class_registered_name_returns_class_of_instance(factory, name):
    assert factory.get_class(name) is type(factory(name))


def test_config_on_class_declares_options():
    assert list(pyomo_truss.RelaxLP.CONFIG) == ["relax_integrality"]
    assert list(pyomo_truss.FixTopology.CONFIG) == ["members"]
    assert SolverFactory.get_class("truss_bnb").CONFIG.strategy == "exact"


def test_import_package_imports_no_numerical_library():
    code = "import sys, pyomo_truss.cli; print({'numpy', 'pydantic', 'pyomo.environ'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("transformation", "options", "message"),
    [
        (fix_topology, {}, "truss.fix_topology needs the option members"),
        (fix_topology, {"members": None}, "truss.fix_topology needs the option members"),
        (fix_topology, {"member": [1]}, "has no option 'member'; the options are members"),
        (fix_topology, {"members": 1}, "is 1: give a list of member ids"),
        (fix_topology, {"members": "12"}, "is '12': give a list of member ids"),
        (relax_lp, {"members": [1]}, "has no option 'members'; the options are relax_integrality"),
        (relax_lp, {"relax_integrality": "maybe"}, "option relax_integrality of truss.relax_lp is 'maybe'"),
    ],
)
def test_transformation_invalid_options_raises_before_changing_model(transformation, options, message):
    m = build_five_bar()
    constraint_count = m.nconstraints()
    with pytest.raises(pyomo_truss.ProblemError, match=message):
        transformation.apply_to(m, **options)
    assert m.nconstraints() == constraint_count


def test_relax_lp_without_relax_integrality_gives_milp_between_lp_and_optimum():
    m = load_model("grid-2x2")
    milp = relax_lp.create_using(m, relax_integrality=False)
    lp = relax_lp.create_using(m)
    assert all(y.is_binary() for y in milp.y.values())
    assert not any(y.is_integer() for y in lp.y.values())
    for relaxation in (lp, milp):
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(relaxation))
    assert pyo.value(lp.objective) == pytest.approx(7000)
    assert pyo.value(milp.objective) == pytest.approx(7800)
    assert solve_to_result(m).objective == pytest.approx(7900)
