"""The compliance P·U in the objective, in a row, and as implied by the limits on displacements."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from pyomo_truss import build_model
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.relaxations.compliance import compute_compliance_weights
from tests import solving
from tests.oracle_eigenvalues import enumerate_designs, generate_truss
from tests.problem.builders import with_node

WITHOUT_HEURISTICS = {"without": ["growth", "tabu_search", "annealing", "section_milp"]}


def create_compliance_expression(model, case):
    return sum(model.P[r, a, case] * model.U[r, a, case] for r in model.nodes for a in model.axes)


def minimise_compliance(model, volume, objective):
    model.volume = pyo.Constraint(expr=model.objective.expr <= volume)
    model.objective.deactivate()
    model.compliance = pyo.Objective(expr=objective)
    return model


# At a uniform stress, the compliance is (Σ |N|·L)²/(E·V) = 1210. An area of 8 is too small for that, and
# the other figure is from a convex solve of the areas by SLSQP.
@pytest.mark.parametrize(("areas", "expected"), [((2, 100), 1210), ((0, 1e6), 1210), ((2, 8), 1217.105)])
def test_minimum_compliance_of_grid_is_proved_within_200_nodes(areas, expected):
    grid = solving.load_truss("grid-3x2", allow_crossing=True)
    keys = {"max_tension": 1e9, "max_compression": 1e9, "min_area": areas[0], "max_area": areas[1]}
    nodes = [replace(node, min_degree=0, max_degree=None) for node in grid.nodes]
    members = [replace(member, **keys) for member in grid.members]
    model = build_model(replace(grid, nodes=nodes, members=members, load_cases=grid.load_cases[:1]))
    compliance = create_compliance_expression(model, "tip")
    result = solving.solve_to_result(minimise_compliance(model, 20_000, compliance), node_limit=200)
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=1e-4)
    assert result.lower_bound <= expected * (1 + 1e-6)


@pytest.mark.parametrize("use", ["objective", "row", "displacements"])
@pytest.mark.parametrize("seed", range(3))
def test_compliance_in_objective_row_or_bounds_matches_enumeration(seed, use):
    truss = generate_truss(np.random.default_rng(seed))
    truss = replace(truss, load_cases=[replace(case, gravity=None) for case in truss.load_cases])
    designs = enumerate_designs(truss)
    model = build_model(truss)
    total = designs.compliance.sum(axis=1)
    expression = sum(create_compliance_expression(model, case) for case in model.cases)
    if use == "objective":
        volume = 1.0001 * np.quantile(designs.weight, 0.2)
        minimise_compliance(model, volume, expression)
        expected = total[designs.weight <= volume].min()
    elif use == "row":
        limit = 1.0001 * np.quantile(total, 0.2)
        model.compliance_limit = pyo.Constraint(expr=expression <= limit)
        expected = designs.weight[total <= limit].min()
    else:
        limit = np.quantile(designs.compliance.max(axis=1), 0.2) / np.abs(truss.loads).max()
        truss = with_node(truss, 0, max_displacement=[limit] * len(truss.axes))
        model = build_model(truss)
        expected = enumerate_designs(truss).weight.min()
    result = solving.solve_to_result(model, **WITHOUT_HEURISTICS)
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=1e-4)


def test_compliance_weights_accept_only_load_multiples_without_self_weight():
    for gravity in (None, (0, -1)):
        problem = compile_model(solving.build_five_bar(gravity=gravity)).problem
        rows = np.zeros((3, problem.size))
        rows[:, problem.displacement] = 3 * problem.loads
        rows[1, problem.displacement[0, 0]] += 1e-6
        rows[2, problem.stress[0, 0]] = 1
        weights, is_compliance = compute_compliance_weights(problem, sparse.csr_array(rows))
        assert is_compliance.tolist() == [gravity is None, False, False]
        assert gravity or weights[0] == pytest.approx(3)
