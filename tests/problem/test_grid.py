from dataclasses import replace

import numpy as np
import pytest

from pyomo_truss import Grid, ProblemError, load
from tests.problem.builders import MODELS

LIMITS = {"max_tension": 200, "max_compression": 200, "min_area": 2, "max_area": 8}


def drop_member_ids(truss):
    return truss.name, truss.nodes, truss.load_cases, {replace(member, id=0) for member in truss.members}


@pytest.mark.parametrize(("columns", "rows"), [(2, 2), (3, 2), (3, 3), (4, 4), (5, 5), (6, 6)])
def test_grid_paper_dimensions_match_shipped_models(columns, rows):
    grid = Grid((columns, rows), spacing=200)
    grid.set_nodes(min_degree=3, max_degree=6)
    grid.set_nodes((0, 0), (0, 200 * rows), fixed="xy", min_degree=1)
    grid.set_nodes((200 * columns, 0), min_degree=2)
    grid.add_load((200 * columns, 0), (0, -1000), case="tip")
    grid.add_load((200 * columns - 200, 0), (0, -1000), case="inner")
    truss = grid.truss(youngs_modulus=200_000, **LIMITS)
    assert drop_member_ids(truss) == drop_member_ids(load(MODELS / f"grid-{columns}x{rows}.json"))


@pytest.mark.parametrize(
    ("cells", "options", "members"),
    [
        ((2, 2), {"connectivity": 2}, 28),
        ((2, 2), {"connectivity": "all", "overlaps": True}, 36),
        ((3, 6), {"connectivity": "all"}, 251),
        ((1, 1, 1), {}, 28),
        ((2, 1, 1), {}, 50),
    ],
)
def test_grid_connectivity_gives_expected_member_count(cells, options, members):
    grid = Grid(cells, **options)
    grid.set_gravity([-1] * len(cells))
    assert len({frozenset(member.ends) for member in grid.truss(**LIMITS).members}) == members


def test_grid_none_coordinate_matches_any_value():
    grid = Grid((3, 1), spacing=(0.1, 2))
    grid.set_nodes((0.3, None), fixed="x")
    grid.add_load((None, 0), (0, -1))
    truss = grid.truss(**LIMITS)
    assert [node.at for node in truss.nodes if node.fixed] == [(0.3, 2), (0.3, 0)]
    assert truss.loads.sum() == -4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Grid((0, 2)), "cells must be at least 1"),
        (lambda: Grid((2, 2), spacing=(1, 2, 3)), "spacing must be one number or 2"),
        (lambda: Grid((2, 2), spacing=-1), "spacing must be positive"),
        (lambda: Grid((10**6, 10**6)), "more nodes than the limit"),
        (lambda: Grid((200, 200), connectivity="all"), "more members than the limit"),
        (
            lambda: Grid((2, 2)).add_load((0.4, 2), (0, 1)),
            r"no node at \(0.4, 2\); the nearest is at \(0, 2\)",
        ),
        (lambda: Grid((2, 2), connectivity=np.array([1, 2])), "connectivity must be a number"),
        (lambda: Grid((2, 2)).set_nodes((0, 0, 0), fixed="x"), "must have 2 coordinates"),
        (lambda: Grid((2, 2)).set_nodes(fix="x"), "did you mean 'fixed'"),
        (lambda: Grid((2, 2)).truss(max_area=1), "needs max_tension"),
        (lambda: Grid((2, 2)).truss(**LIMITS), "nothing to carry"),
    ],
)
def test_grid_invalid_argument_raises_problem_error(call, message):
    with pytest.raises(ProblemError, match=message):
        call()
