from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from pyomo_truss import Grid, ProblemError
from pyomo_truss.problem import geometry
from pyomo_truss.problem.geometry import find_crossing_pairs
from tests.problem.builders import build_truss, transform_randomly


def build_grid(cells, **options):
    grid = Grid(cells, **options)
    grid.set_gravity(np.ones(len(cells)))
    return grid.truss(max_tension=1, max_compression=1, max_area=1)


def is_crossing_exactly(a, b, c, d):
    """Return True if the segments ab and cd in space cross, by integer arithmetic."""
    common = {tuple(a), tuple(b)} & {tuple(c), tuple(d)}
    u, v, w = b - a, d - c, c - a
    normal = np.cross(u, v)
    if normal.any():
        s, t = (Fraction(int(np.cross(w, span) @ normal), int(normal @ normal)) for span in (v, u))
        return not common and w @ normal == 0 and 0 <= s <= 1 and 0 <= t <= 1
    low, high = sorted([w @ u, (d - a) @ u])
    return not np.cross(w, u).any() and min(high, u @ u) > max(low, 0)


@pytest.mark.parametrize(
    ("c", "d", "crosses"),
    [
        pytest.param((1, -1, 0), (1, 1, 0), True, id="X"),
        pytest.param((1, 0, 0), (1, 1, 0), True, id="T"),
        pytest.param((1, 0, 0), (3, 0, 0), True, id="overlap"),
        pytest.param((3, 0, 0), (4, 0, 0), False, id="in line but apart"),
        pytest.param((0, 1e-5, 0), (2, 1e-5, 0), False, id="parallel and close"),
        pytest.param((1, -1, 1e-5), (1, 1, 1e-5), False, id="skew and close"),
        pytest.param((0, -1e-5, 0), (2, 1e-5, 0), True, id="shallow X"),
    ],
)
def test_find_crossing_pairs_two_segments_match_expected(c, d, crosses):
    truss = build_truss({"a": (0, 0, 0), "b": (2, 0, 0), "c": c, "d": d}, "ab cd")
    assert find_crossing_pairs(truss).tolist() == ([[0, 1]] if crosses else [])


def test_find_crossing_pairs_same_end_nodes_cross():
    assert find_crossing_pairs(build_truss({"a": (0, 0), "b": (1, 2)}, "ab ba")).tolist() == [[0, 1]]


@pytest.mark.parametrize("cells", [(3, 2), (2, 1, 1)])
def test_find_crossing_pairs_transformed_dense_grid_matches_exact_arithmetic(cells):
    truss = build_grid(cells, connectivity="all", overlaps=True)
    ends = np.pad(truss.coordinates.astype(int), [(0, 0), (0, 3 - len(cells))])[truss.ends]
    expected = [
        [i, j] for i, j in combinations(range(len(ends)), 2) if is_crossing_exactly(*ends[i], *ends[j])
    ]
    assert find_crossing_pairs(truss).tolist() == expected
    for seed, scale in enumerate([1e-6, 1, 1e6]):
        assert find_crossing_pairs(transform_randomly(truss, scale, seed)).tolist() == expected
    even_pairs = [pair for pair in expected if pair[0] % 2 == pair[1] % 2 == 0]
    assert find_crossing_pairs(truss, np.arange(0, len(ends), 2)).tolist() == even_pairs


def test_find_crossing_pairs_several_sweep_blocks_match_single_block():
    truss = build_grid((6, 4), connectivity="all", overlaps=True)  # 595 members; a block has at most 256.
    pairs = find_crossing_pairs(truss)
    expected = find_crossing_pairs(truss, np.arange(0, len(truss.members), 3))
    assert pairs[(pairs % 3 == 0).all(axis=1)].tolist() == expected.tolist()


def test_find_crossing_pairs_large_grid_has_one_pair_per_cell():
    assert len(find_crossing_pairs(build_grid((50, 40)))) == 2000


def test_find_crossing_pairs_above_limit_raises_problem_error(monkeypatch):
    monkeypatch.setattr(geometry, "MAX_PAIRS", 10)
    with pytest.raises(ProblemError, match=r"allow_crossing.*connectivity"):
        find_crossing_pairs(build_grid((4, 4)))
