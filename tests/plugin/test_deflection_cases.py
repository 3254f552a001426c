"""A case that checks only deflection has unbounded stresses. The search must still prove optimality."""

from dataclasses import replace

import numpy as np
import pytest

import pyomo_truss
from pyomo_truss import Load, LoadCase, Member, Node, Truss
from pyomo_truss.backends.slsqp import Slsqp
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.sizing.nlp import create_layout_nlp
from tests import solving


def build_roof_without_buckling():
    roof = pyomo_truss.pitched_roof(12, bays=4)
    return replace(roof, members=[replace(member, buckling="none") for member in roof.members])


def test_solve_roof_with_deflection_case_is_optimal_in_100_nodes():
    result = solving.solve_to_result(pyomo_truss.build_model(build_roof_without_buckling()), node_limit=100)
    assert (result.status, result.objective) == ("optimal", pytest.approx(195.3675, rel=1e-4))


@pytest.mark.long
def test_solve_girder_without_area_cuts_is_optimal():
    result = solving.solve_to_result(pyomo_truss.build_model(pyomo_truss.girder(18)), without="area_cuts")
    assert (result.status, result.objective) == ("optimal", pytest.approx(679.7405, rel=1e-4))


def test_layout_nlp_meets_limit_of_deflection_only_case():
    # Strength needs an area of 1, and the deflection needs P·L/(E·u) = 100·10/(1000·0.25) = 4.
    truss = Truss(
        [Node(1, (0, 0), "xy"), Node(2, (10, 0), "y", max_displacement=(0.25, None))],
        [Member(1, (1, 2), max_tension=100, max_compression=100, max_area=10, youngs_modulus=1000)],
        [LoadCase(check, [Load(2, (100, 0))], checks=[check]) for check in ("strength", "deflection")],
    )
    compiled = compile_model(pyomo_truss.build_model(truss))
    problem = compiled.problem
    nlp, columns, values = create_layout_nlp(problem, np.ones(problem.size))
    values[columns] = Slsqp().solve(nlp, np.ones(len(columns)).clip(nlp.lower, nlp.upper))
    assert compiled.to_user_units(values)[problem.area] == pytest.approx([4], rel=1e-5)
