"""The rows for stability keep every stable layout, and exclude layouts of collinear members."""

from dataclasses import replace
from itertools import combinations, compress, product

import numpy as np
import pytest

import pyomo_truss
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.problem.truss import Load, LoadCase, Member, Node, Truss
from pyomo_truss.solver.constraints import stability
from tests import oracle

PLANE_SUPPORTS = [(-1, 0), (1, 0), (2, 0), (1, 1), (-2, -2), (0, 3)]
SPACE_SUPPORTS = [(-1, 0, 0), (1, 0, 0), (0, 1, 1), (0, -2, -2), (0, 1, -1), (0, 0, 2), (1, 2, 3)]


def create_star(supports, fixed):
    """Return a truss with one joint, and a member from it to each support."""
    axes = "xyz"[: len(supports[0])]
    nodes = [Node("joint", (0.0,) * len(axes), fixed)]
    nodes += [Node(f"s{r}", tuple(map(float, at)), axes) for r, at in enumerate(supports)]
    limits = {"max_tension": 10.0, "max_compression": 10.0, "youngs_modulus": 1e3}
    members = [
        Member(i, ("joint", node.id), min_area=0.1, max_area=1.0, **limits)
        for i, node in enumerate(nodes[1:])
    ]
    case = LoadCase("c", [Load("joint", (1.0,) + (0.0,) * (len(axes) - 1))])
    return Truss(nodes, members, [case], allow_crossing=True, require_stable=True)


def is_allowed(problem, layout):
    values = np.zeros(problem.size)
    values[problem.exists] = layout
    values[problem.node_exists] = 1
    return not (stability.create_bracing_rows(problem).compute_violations(values) > 0).any()


@pytest.mark.parametrize(
    ("supports", "fixed"),
    [(PLANE_SUPPORTS, ""), (PLANE_SUPPORTS, "y"), (SPACE_SUPPORTS, ""), (SPACE_SUPPORTS, "z")],
)
def test_bracing_rows_keep_every_stable_layout(supports, fixed):
    truss = create_star(supports, fixed)
    problem = compile_model(pyomo_truss.build_model(truss)).problem
    layouts = [layout for layout in product((0, 1), repeat=len(supports)) if any(layout)]
    stable = [
        layout
        for layout in layouts
        if not oracle.Layout(truss, list(compress(truss.members, layout))).is_mechanism
    ]
    assert stable and all(is_allowed(problem, layout) for layout in stable)


def test_bracing_rows_in_a_plane_exclude_only_collinear_pairs():
    problem = compile_model(pyomo_truss.build_model(create_star(PLANE_SUPPORTS, ""))).problem
    pairs = combinations(range(len(PLANE_SUPPORTS)), 2)
    excluded_pairs = [
        pair for pair in pairs if not is_allowed(problem, np.isin(range(len(PLANE_SUPPORTS)), pair))
    ]
    assert excluded_pairs == [(0, 1), (0, 2), (1, 2), (3, 4)]


@pytest.mark.parametrize(
    ("supports", "keys"),
    [
        (PLANE_SUPPORTS, {"spring": (None, 5.0)}),
        (PLANE_SUPPORTS, {"spring": (2.0, 5.0)}),
        (PLANE_SUPPORTS, {"fixed_along": (1.0, 1.0)}),
        (SPACE_SUPPORTS, {"spring": (None, None, 5.0)}),
        (SPACE_SUPPORTS, {"fixed_along": (0.0, 1.0, 1.0)}),
        (SPACE_SUPPORTS, {"fixed_along": (0.0, 1.0, 1.0), "spring": (None, 2.0, 5.0)}),
    ],
)
def test_stability_rows_with_springs_or_roller_exclude_exactly_the_mechanisms(supports, keys):
    truss = create_star(supports, "")
    truss = replace(truss, nodes=[replace(truss.nodes[0], **keys), *truss.nodes[1:]])
    problem = compile_model(pyomo_truss.build_model(truss)).problem
    dimension = len(supports[0])
    restraints = np.vstack(
        [
            np.diag([k or 0.0 for k in keys.get("spring", [0] * dimension)]),
            keys.get("fixed_along", [0] * dimension),
        ]
    )
    handler = stability.StabilityHandler()
    for layout in filter(any, product((0, 1), repeat=len(supports))):
        values = np.zeros(problem.size)
        values[problem.exists] = layout
        values[problem.node_exists] = 1, *layout
        is_stable = np.linalg.matrix_rank(np.vstack([restraints, *compress(supports, layout)])) == dimension
        violations = [rows.compute_violations(values) for rows in handler.initial_rows(problem)]
        assert (np.concatenate(violations) <= 0).all() or not is_stable
        assert bool(handler.enforce(problem, values, values)) != is_stable
