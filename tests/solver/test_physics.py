"""A technique is disabled for the physics that it does not declare."""

from dataclasses import replace
from unittest.mock import Mock

import pytest

from pyomo_truss import build_model
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.program.physics import Physics, Technique
from pyomo_truss.solver.relaxations.areas import AreaRelaxation
from pyomo_truss.solver.relaxations.compact import Superposition
from pyomo_truss.solver.relaxations.compliance import ComplianceForm
from pyomo_truss.solver.relaxations.elastic import ElasticRelaxation
from pyomo_truss.solver.relaxations.plastic import PlasticRelaxation
from pyomo_truss.solver.separators.benders import BendersSeparator
from pyomo_truss.solver.separators.ellipsoid import Ellipsoid
from pyomo_truss.solver.separators.energy import EnergySeparator
from tests import solving
from tests.problem.builders import with_node
from tests.solver import forcing

GRAVITY = (0.0, -0.1)


def build_two_case_model(gravities):
    """Return a model with two load cases, a catalogue and a displacement limit."""
    truss = solving.load_truss("five-bar")
    sizes = {"areas": (2.0, 5.0, 10.0, 20.0), "min_area": 0.0, "max_area": None}
    members = [replace(member, required=True, youngs_modulus=100.0, **sizes) for member in truss.members]
    cases = [
        replace(truss.load_cases[0], id=f"c{index}", gravity=gravity)
        for index, gravity in enumerate(gravities)
    ]
    truss = replace(truss, members=members, load_cases=cases)
    return build_model(with_node(truss, 3, max_displacement=[0.1, 0.1]))


@pytest.mark.parametrize(
    ("gravities", "expected"),
    [((None, None), (True, True)), ((None, GRAVITY), (False, True)), ((GRAVITY, GRAVITY), (False, False))],
)
def test_is_applicable_without_declared_self_weight_follows_the_cases(gravities, expected):
    problem = compile_model(build_two_case_model(gravities)).problem
    assert (Technique.is_applicable(problem), ComplianceForm.is_applicable(problem)) == expected


@pytest.mark.parametrize(
    ("technique", "method", "relaxation"),
    [
        (AreaRelaxation, "solve", "areas"),
        (BendersSeparator, "separate", "benders"),
        (Ellipsoid, "from_assignment", "areas"),
        (EnergySeparator, "create_initial_rows", "elastic"),
        (Superposition, "create_equilibrium_rows", "elastic"),
    ],
)
def test_optional_technique_with_undeclared_physics_is_not_used(technique, method, relaxation, monkeypatch):
    def solve_model():
        model = build_two_case_model((None, GRAVITY))
        return solving.solve_to_result(model, parameters=forcing.PARAMETERS[relaxation])

    function = getattr(technique, method)
    spy = Mock(wraps=function)
    monkeypatch.setattr(technique, method, lambda *args: spy(*args))
    expected = solve_model()
    assert spy.called

    spy.reset_mock()
    monkeypatch.setattr(technique, "supported_physics", Physics.NONE)
    result = solve_model()
    assert not spy.called
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected.objective))


@pytest.mark.parametrize("relaxation", [PlasticRelaxation, ElasticRelaxation])
def test_required_relaxation_with_undeclared_physics_raises(relaxation, monkeypatch):
    monkeypatch.setattr(relaxation, "supported_physics", Physics.NONE)
    with pytest.raises(NotImplementedError, match=relaxation.__name__):
        solving.solve(build_two_case_model((None, GRAVITY)), parameters=forcing.PARAMETERS["elastic"])
