from itertools import combinations

import numpy as np
import pytest

from pyomo_truss import Grid, load
from pyomo_truss.limits.diagnosis import find_infeasibility_proofs
from tests.problem.builders import AWKWARD, MODELS, build_bracket, build_truss, transform_randomly, with_node

SQUARE = {"a": (0, 0), "b": (1, 0), "c": (1, 1), "d": (0, 1)}
PINS = {"a": "xy", "b": "xy"}


@pytest.mark.parametrize(
    "path", sorted(set(MODELS.glob("*.json")) - {MODELS / "expected.json"}), ids=lambda path: path.stem
)
def test_find_infeasibility_proofs_feasible_problem_returns_nothing(path):
    assert find_infeasibility_proofs(load(path)) == []


@pytest.mark.parametrize(
    ("truss", "expected_message"),
    [
        (load(AWKWARD / "flat-truss-loaded-sideways.json"), "node 3 resists its load in the direction z"),
        (load(AWKWARD / "no-horizontal-support.json"), "no support resists the direction x"),
        (
            build_truss(SQUARE, "ab bc ac", PINS, {"d": (3, 4)}),
            "node 'd' resists its load in the direction (0.6, 0.8)",
        ),
        (build_truss(SQUARE, "ab bc ac", {"a": "xy"}, {"c": (1, 0)}), "no support resists a rotation"),
        (build_truss(SQUARE, "bc cd ad", PINS, {"c": (1, 0)}), "nodes 'c' and 'd' would move as a mechanism"),
        (build_truss(SQUARE, "ab bc ac", {"a": "x"}, {}, (0, -1), required=True, min_area=1), "direction y"),
        (
            build_truss(SQUARE, "ac bd", PINS, required=True),
            "Members 'ac' and 'bd' are both required, but they cross",
        ),
        (with_node(build_bracket(), "c", min_degree=3), "Node 'c' must exist, but its min_degree of 3"),
        (with_node(build_bracket(required=True), "c", max_degree=1), "max_degree of 1 is below the 2"),
        (
            build_truss(SQUARE, "bc cd ad", PINS, {"c": (0, 1)}, rules={"require_stable": True}, min_area=1),
            "require_stable: even with every member, node 'c' can move",
        ),
    ],
)
def test_find_infeasibility_proofs_infeasible_problem_names_cause(truss, expected_message):
    assert expected_message in find_infeasibility_proofs(truss)[0]


@pytest.mark.parametrize(
    "truss",
    [
        pytest.param(load(AWKWARD / "collinear-chain.json"), id="a mechanism that carries its load"),
        pytest.param(build_bracket(fixed=dict.fromkeys("abc", "xy")), id="no degree of freedom"),
        pytest.param(
            build_truss(SQUARE, "ab", {"a": "xy"}, {"b": (0, 1)}, (0, -1)),
            id="self-weight balances an upward load",
        ),
        pytest.param(
            build_truss(
                {"a": (0, 0), "b": (2, 0), "c": (1, 1e-7)}, "ac bc", PINS, {"c": (0, -1)}, rules={"snap": 0}
            ),
            id="shallow arch",
        ),
        pytest.param(
            build_truss(SQUARE, "ac bc cd", PINS, {"c": (1, 0)}, rules={"require_stable": True}, min_area=1),
            id="an optional member with an unrestrained end",
        ),
    ],
)
def test_find_infeasibility_proofs_degenerate_feasible_problem_returns_nothing(truss):
    assert find_infeasibility_proofs(truss) == []


@pytest.mark.parametrize("seed", range(40))
def test_find_infeasibility_proofs_random_truss_matches_least_squares_residual(seed):
    rng = np.random.default_rng(seed)
    dimension = 2 + seed % 2
    points = dict(zip("abcdef", rng.normal(size=(6, dimension)), strict=True))
    members = rng.choice(
        ["".join(pair) for pair in combinations(points, 2)], rng.integers(6, 15), replace=False
    )
    pins = dict.fromkeys("abc"[:dimension], "xyz"[:dimension])
    truss = build_truss(points, " ".join(members), pins, {"f": rng.normal(size=dimension)})
    matrix, loads = truss.equilibrium.toarray()[truss.free.ravel()], truss.loads[truss.free]
    is_balanced = np.allclose(matrix @ np.linalg.lstsq(matrix, loads, rcond=1e-10)[0], loads)
    assert (
        find_infeasibility_proofs(transform_randomly(truss, 10.0 ** rng.integers(-6, 7), seed)) == []
    ) == is_balanced


def test_find_infeasibility_proofs_large_grid_on_one_pin_reports_rotation():
    grid = Grid((60, 30))
    grid.set_nodes((0, 0), fixed="xy")
    grid.add_load((60, 0), (0, -1))
    (cause,) = find_infeasibility_proofs(grid.truss(max_tension=1, max_compression=1, max_area=1))
    assert "rotation" in cause
