"""Moving nodes with springs, inclined rollers, imposed deformations and tension-only members."""

from dataclasses import replace
from time import perf_counter

import numpy as np
import pytest

import pyomo_truss
from pyomo_truss import Load, LoadCase, Member, Node, Truss
from pyomo_truss.backends.registry import create_nlp_factory
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.displacement import DisplacementLimit
from pyomo_truss.limits.eigenvalues import FrequencyLimit, GlobalBucklingLimit
from pyomo_truss.mechanics.sensitivities import ShapeResponse
from pyomo_truss.plugin.options import read_options
from pyomo_truss.problem.moves import remove_moves
from pyomo_truss.problem.truss import Section
from pyomo_truss.shape.budget import ShapeBudget
from pyomo_truss.shape.design import ShapeDesign
from pyomo_truss.shape.nlp import _create_shape_model
from pyomo_truss.shape.starts import relax_limits
from pyomo_truss.shape.step import ShapeStep
from tests import support_structures as structures
from tests.limits.test_supports_modes import build_bay
from tests.shape.test_sensitivities import create_nlp, make_movable, sample_point

TRUSS_FACTORIES = {"mixed": structures.create_mixed_girder, "mast": structures.create_guyed_mast}


def create_full_design(truss):
    truss = structures.with_continuous_areas(truss)
    nodes = [make_movable(node, 0.5) for node in truss.nodes]
    rules = {"min_frequency": 10, "min_critical_load_factor": 20, "units": {"length": "m", "force": "kN"}}
    truss = replace(truss, nodes=nodes, **rules)
    areas = [1e-4 if member.tension_only else 2e-3 for member in truss.members]
    return ShapeDesign(truss, {i: Section(None, area) for i, area in enumerate(areas)})


def create_response(start, moved):
    dx, darea = np.zeros((*moved.truss.free.shape, 0)), np.zeros((len(moved.members), 0))
    return ShapeResponse(
        _create_shape_model(start.analysis), moved.truss.coordinates, dx, moved.analysis.area, darea
    )


@pytest.mark.parametrize("name", TRUSS_FACTORIES)
@pytest.mark.long
def test_shape_nlp_with_supports_gradients_match_central_differences(name):
    nlp = create_nlp(create_full_design(TRUSS_FACTORIES[name]()), has_free_areas=True)
    point = sample_point(nlp)
    step = 1e-5
    gradients = nlp.evaluate(point)[1]
    differences = [
        (nlp.evaluate(point + h)[0] - nlp.evaluate(point - h)[0]) / (2 * step)
        for h in step * np.eye(len(point))
    ]
    scale = 1e-2 + np.abs(gradients).max(axis=1, keepdims=True)
    assert (np.abs(gradients - np.transpose(differences)) / scale).max() < 1e-5


@pytest.mark.parametrize("name", TRUSS_FACTORIES)
def test_shape_response_with_supports_matches_static_analysis(name):
    start = create_full_design(TRUSS_FACTORIES[name]())
    nlp = create_nlp(start, has_free_areas=True)
    moved = nlp.create_design(sample_point(nlp))
    response = create_response(start, moved)
    assert response.is_slack.any() and (response.is_slack == (moved.analysis.slack > 0)).all()
    assert response.stress == pytest.approx(moved.analysis.stresses, rel=1e-6, abs=0.1)
    assert response.displacement == pytest.approx(moved.analysis.displacements, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("name", TRUSS_FACTORIES)
def test_eigenvalue_constraints_with_supports_match_modal_analyses(name):
    start = create_full_design(TRUSS_FACTORIES[name]())
    nlp = create_nlp(start, has_free_areas=True)
    moved = nlp.create_design(sample_point(nlp))

    def compute_max_utilisation(limit):
        constraints = limit(start.analysis).compute_constraints(create_response(start, moved), None)
        return 1 + max(values.max() for values, _ in constraints)

    assert 20 / compute_max_utilisation(GlobalBucklingLimit) == pytest.approx(moved.analysis.buckling.factor)
    frequency = moved.analysis.compute_vibration(1).frequencies[0]
    assert compute_max_utilisation(FrequencyLimit) == pytest.approx((10 / frequency) ** 2)


def test_displacement_constraints_on_dependent_axis_of_roller_are_included():
    design = create_full_design(structures.create_roof_on_roller())
    constraints = DisplacementLimit(design.analysis).compute_constraints(
        create_response(design, design), None
    )
    expected = np.abs(design.analysis.displacements[8, 1]).max() / 0.0005
    assert expected > 1 and 1 + max(values.max() for values, _ in constraints) == pytest.approx(expected)


def test_relax_limits_with_supports_keeps_the_forces():
    design = create_full_design(structures.create_mixed_girder())
    relaxed = ShapeDesign(relax_limits(design.truss, 8), design.sizes)
    assert relaxed.analysis.forces == pytest.approx(design.analysis.forces, abs=1e-8)
    assert 8 * relaxed.analysis.displacements == pytest.approx(design.analysis.displacements)


def test_optimise_shape_determinate_rod_stays_in_tension():
    """The weight falls as the tip moves left, until the rod's force is 0 in the case "pull"."""
    nodes = [Node("a", (0, 0), "xy"), Node("b", (0, 1), "xy"), Node("tip", (1, -1), move={"x": (0.1, 2)})]
    fields = {"max_tension": 1, "min_area": 5, "max_area": 9, "required": True}
    members = [
        Member("bar", ("a", "tip"), max_compression=1, **fields),
        Member("rod", ("b", "tip"), tension_only=True, **fields),
    ]
    truss = Truss(nodes, members, [LoadCase("pull", [Load("tip", (0.5, -1))])])
    result = pyomo_truss.optimise_shape(truss, time_limit=5, threads=1)
    assert result.truss.nodes[2].at == pytest.approx((0.5, -1), abs=1e-4)


@pytest.mark.parametrize("name", TRUSS_FACTORIES)
def test_shape_step_with_supports_gives_lighter_valid_design(name):
    """The reference is the optimum of the areas alone, by the same method."""
    start = create_full_design(TRUSS_FACTORIES[name]())
    movable = replace(start.truss, min_frequency=None, min_critical_load_factor=None)
    optima = []
    for truss in (movable, remove_moves(movable)):
        budget = ShapeBudget(read_options({}), [], perf_counter())
        budget.emit_event("start")
        step = ShapeStep(create_nlp_factory("slsqp")(), truss, budget)
        optimum, is_feasible = step.solve_relaxation(ShapeDesign(truss, start.sizes))
        assert is_feasible and optimum.is_valid()
        optima.append(optimum.objective)
    assert optima[0] < 0.97 * optima[1]


def test_shape_response_with_slack_rods_matches_modes_and_central_differences():
    truss = build_bay(2, (1.0, 1.3, 0.8, 0.6), loads=[Load("L2", (8.0, 0.0))], is_general=True)
    design = AnalysedDesign(truss, np.array([member.areas[0] for member in truss.members]))
    rng = np.random.default_rng(0)
    dx = rng.normal(size=(*truss.coordinates.shape, 1))
    darea = design.area[:, None] * rng.normal(size=(len(design.area), 1))

    def compute_eigenvalues(step):
        x, area = truss.coordinates + step * dx[..., 0], design.area + step * darea[:, 0]
        response = ShapeResponse(_create_shape_model(design), x, dx, area, darea)
        vibration = response.compute_vibration_eigenvalues(truss.added_masses, np.zeros((len(x), 1)), 1)
        return np.array(
            [
                (values[0], gradients[0, 0])
                for values, gradients in (response.compute_buckling_eigenvalues(0, 1), vibration)
            ]
        ).T

    values, gradients = compute_eigenvalues(0.0)
    omega = 2 * np.pi * design.compute_vibration(1).frequencies[0]
    assert 1 / values == pytest.approx([design.buckling.factor, omega**2], rel=1e-5)
    differences = (compute_eigenvalues(1e-6)[0] - compute_eigenvalues(-1e-6)[0]) / 2e-6
    assert gradients == pytest.approx(differences, rel=1e-3)
