"""The shape NLP: each gradient against finite differences, and its values against the static analysis."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import pyomo_truss
from pyomo_truss import Load, LoadCase, Member, Node, Truss
from pyomo_truss.limits.eigenvalues import FrequencyLimit, GlobalBucklingLimit
from pyomo_truss.limits.strength import StrengthLimit
from pyomo_truss.mechanics.sensitivities import ShapeResponse
from pyomo_truss.problem.truss import Section
from pyomo_truss.shape.design import ShapeDesign, create_groups
from pyomo_truss.shape.nlp import ShapeNLP, _create_shape_model
from pyomo_truss.shape.spacing import _compute_shortest_vectors


@pytest.fixture(autouse=True, scope="module")
def single_blas_thread():
    """As in `optimise_shape`. Several threads are much slower on these small matrices."""
    with threadpool_limits(1):
        yield


def make_movable(node, max_move=400):
    return replace(
        node, move={axis: (c - max_move, c + max_move) for axis, c in zip("xyz", node.at, strict=False)}
    )


def create_roof(tube="SHS 60x3.2", rules=(), **member_fields):
    """Return a roof with line loads, self-weight, combinations, a mirror, groups and movable supports."""
    truss = pyomo_truss.pitched_roof(12, bays=4)
    members = [replace(member, **member_fields) for member in truss.members]
    nodes = [make_movable(replace(node, mass=40)) for node in truss.nodes]
    truss = replace(truss, nodes=nodes, members=members, sections=[tube, "SHS 250x8"], **dict(rules))
    excluded_ids = {"B0-T1", "B1-T2", "T2-B3", "T3-B4"}
    return ShapeDesign(
        truss, {i: truss.sections[0] for i, m in enumerate(truss.members) if m.id not in excluded_ids}
    )


def create_mast():
    """Return a statically indeterminate space truss, whose members must not cross."""
    truss = pyomo_truss.mast(6, bays=2)
    truss = replace(
        truss, nodes=map(make_movable, truss.nodes), allow_crossing=False, min_critical_load_factor=50
    )
    members = [replace(member, group=None) for member in truss.members]
    indices = [
        i
        for i, m in enumerate(members)
        if m.id[::3] not in ("BA", "CB", "DC", "AD", "BD") or m.id[1] == m.id[4] != "0"
    ]
    return ShapeDesign(replace(truss, members=members), {i: truss.sections[i % 5] for i in indices})


def create_chain():
    """Return a mechanism with a cable, Euler's factor and a displacement limit of 0."""
    nodes = [Node(1, (0, 0), "xy"), Node(2, (1000, -700)), Node(3, (2000, -700), max_displacement=(0, 9))]
    member_fields = {"max_tension": 200, "max_area": 90, "youngs_modulus": 2e5}
    members = [
        Member(1, (1, 2), max_compression=0, **member_fields),
        *(Member(n, (n, n + 1), max_compression=90, buckling_factor=4, **member_fields) for n in (2, 3)),
    ]
    loads = [LoadCase(1, [Load(2, (0, -900)), Load(3, (0, -900))])]
    truss = Truss([*map(make_movable, nodes), Node(4, (3000, 0), "xy")], members, loads)
    return ShapeDesign(truss, {i: Section(None, 20.0 + i) for i in range(3)})


def create_shallow_pair():
    truss = pyomo_truss.load(Path(__file__).parents[1] / "data/second-order/shallow-pair.json")
    top = replace(truss.nodes[2], move={"x": (1, 3), "y": (0.05, 0.5)})
    truss = replace(truss, nodes=[*truss.nodes[:2], top])
    return ShapeDesign(truss, dict.fromkeys(range(2), truss.sections[-1]))


FREQUENCY_RULES = {"min_frequency": [5, None, 30], "mass_source": {"dead": 1, "snow left": 0.2, "wind": 1}}
DESIGN_FACTORIES = {
    "ec3": lambda: create_roof(max_slenderness=200, resistance_factor=0.9, rules={"min_angle": 10}),
    "ec3, class 4": lambda: create_roof("SHS 200x3", buckling="ec3-c"),
    "aisc": lambda: create_roof(buckling="aisc"),
    "aisc, slender walls": lambda: create_roof("SHS 200x3", buckling="aisc"),
    "euler, two dimension": lambda: create_roof("RHS 100x50x4", buckling="euler", effective_length=(0.5, 2)),
    "chord, slender in plane": lambda: create_roof("RHS 150x50x4", max_slenderness=200),
    "chord, buckling_factor": lambda: create_roof(buckling_factor=0.5),
    "eigenvalues": lambda: create_roof(rules=FREQUENCY_RULES | {"min_critical_load_factor": 20}),
    "mast": create_mast,
    "second order": create_shallow_pair,
    "chain": create_chain,
}


def create_nlp(design, has_free_areas):
    return ShapeNLP(
        design, create_groups(design.truss, design.members) if has_free_areas else [], design.truss
    )


def sample_point(nlp):
    return np.random.default_rng(1).uniform(-0.05, 0.05, len(nlp.lower))


@pytest.mark.parametrize("name", DESIGN_FACTORIES)
def test_shape_nlp_gradients_match_central_differences(name):
    nlp = create_nlp(DESIGN_FACTORIES[name](), has_free_areas=True)
    point = sample_point(nlp)
    step = 1e-5
    values, gradients = nlp.evaluate(point)
    differences = [
        (nlp.evaluate(point + h)[0] - nlp.evaluate(point - h)[0]) / (2 * step)
        for h in step * np.eye(len(point))
    ]
    scale = 1e-2 + np.abs(gradients).max(axis=1, keepdims=True)
    assert (np.abs(gradients - np.transpose(differences)) / scale).max() < 1e-5
    assert len(values) > len(point) and np.abs(gradients).max(axis=0).min() > 1e-3


@pytest.mark.parametrize("name", [name for name in DESIGN_FACTORIES if name not in ("chain", "second order")])
def test_shape_response_at_moved_nodes_matches_static_analysis(name):
    """The NLP is built at the initial point, so it must update line loads, masses and resistances."""
    start = DESIGN_FACTORIES[name]()
    nlp = create_nlp(start, has_free_areas=False)
    moved = nlp.create_design(sample_point(nlp))
    truss, members = moved.truss, moved.members
    area = np.array([moved.areas.get(member.id, 0.0) for member in truss.members])
    dx, darea = np.zeros((*truss.free.shape, 0)), np.zeros((len(members), 0))
    response = ShapeResponse(_create_shape_model(start.analysis), truss.coordinates, dx, area[members], darea)

    def evaluate(limit):
        return limit(start.analysis).compute_constraints(response, np.zeros(len(members)))

    def get_max_utilisation(constraints):
        return 1 + max(values.max(initial=-1) for values, _ in constraints)

    analysis = moved.analysis
    assert np.abs(truss.coordinates - start.truss.coordinates).max() > 50
    assert response.stress == pytest.approx(analysis.stresses[members], rel=1e-7, abs=1e-6)
    assert response.displacement == pytest.approx(analysis.displacements, rel=1e-7, abs=1e-7)
    ratios = [values for values, _ in evaluate(StrengthLimit) if values.shape[:1] == members.shape]
    utilisation = analysis.utilisation[members][:, truss.get_check_mask("strength")]
    assert 1 + np.max([values for values in ratios if values.ndim == 2], axis=0) == pytest.approx(
        utilisation, abs=1e-7
    )
    if min_factor := truss.min_critical_load_factor:
        assert min_factor / get_max_utilisation(evaluate(GlobalBucklingLimit)) == pytest.approx(
            analysis.buckling.factor
        )
    if truss.min_frequency:
        frequencies = analysis.compute_vibration(5).frequencies
        assert 1 + next(evaluate(FrequencyLimit))[0] == pytest.approx(([5, 5, 30, 30, 30] / frequencies) ** 2)


@pytest.mark.parametrize("dimension", [2, 3])
def test_shortest_vectors_random_segments_match_sampled_minimum(dimension):
    # Small integers give many parallel, collinear and touching pairs.
    first, second = np.random.default_rng(0).integers(-2, 3, (2, 300, 2, dimension)).astype(float)
    has_length = np.diff(first, axis=1).any(axis=(1, 2)) & np.diff(second, axis=1).any(axis=(1, 2))
    first, second = first[has_length], second[has_length]
    fractions = np.linspace(0, 1, 41)[:, None]
    a, b = (s[:, :1] + fractions * (s[:, 1:] - s[:, :1]) for s in (first, second))
    sampled = np.linalg.norm(a[:, :, None] - b[:, None], axis=-1).min(axis=(1, 2))
    exact = np.linalg.norm(_compute_shortest_vectors(first, second), axis=1)
    assert (exact <= sampled + 1e-12).all() and (sampled - exact).max() < 0.1
