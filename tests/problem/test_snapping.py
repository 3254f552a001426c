"""Coordinates that a CAD export has rounded: `snap`, and the warnings for larger offsets."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import special_ortho_group

from pyomo_truss import Load, ProblemError, build_model, check, load, save
from pyomo_truss.problem.checks.registry import collect_warnings
from pyomo_truss.problem.snapping import find_kinks
from tests import solving
from tests.problem.builders import build_truss, with_node

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


def rotate_and_round(truss, seed, decimals, **changes):
    """Return the truss after a random rotation and translation, with its coordinates rounded."""
    rng = np.random.default_rng(seed)
    rotation, shift = special_ortho_group.rvs(2, random_state=rng), rng.uniform(-5000, 5000, 2)
    nodes = [replace(node, at=np.round(rotation @ node.at + shift, decimals)) for node in truss.nodes]
    cases = [
        replace(case, loads=[Load(nodal_load.node, rotation @ nodal_load.force) for nodal_load in case.loads])
        for case in truss.load_cases
    ]
    return replace(truss, nodes=nodes, load_cases=cases, **changes)


@cache
def compute_optimum(name):
    return solving.solve_to_result(solving.load_model(name)).objective


@pytest.mark.parametrize("seed", range(18))
def test_solve_rotated_and_rounded_keeps_optimum_or_warns(seed):
    name = ("grid-2x2", "grid-3x2")[seed % 2]
    decimals, snap = [(5, None), (3, None), (3, 0.005), (1, None), (1, 0.5), (4, None)][seed // 3]
    truss = rotate_and_round(solving.load_truss(name), seed, decimals, snap=snap)
    result = solving.solve_to_result(build_model(truss))
    assert result.status == "optimal"
    assert check(truss, result.areas) == []
    shifts = np.linalg.norm(truss.coordinates - [node.at for node in truss.nodes], axis=1)
    assert shifts.max() <= truss.snap_distance
    if snap or decimals == 5:
        assert len(find_kinks(truss.coordinates, truss.ends)[0]) == 0
    if result.objective != pytest.approx(compute_optimum(name), rel=2e-3):
        assert any("If rounding" in warning for warning in result.warnings)


def build_chain(heights, **rules):
    names = "abcdefghijklmnop"[: len(heights)]
    points = {
        name: (1000 * index, height) for index, (name, height) in enumerate(zip(names, heights, strict=True))
    }
    return build_truss(
        points, " ".join(names[index : index + 2] for index in range(len(names) - 1)), rules=rules
    )


def test_snap_chain_moves_middle_nodes_and_saves_input_coordinates(tmp_path):
    truss = build_chain([0, 333, 667, 1000], snap=1)
    assert truss.coordinates[[0, 3]].tolist() == [[0, 0], [3000, 1000]]
    assert truss.coordinates[:, 1] == pytest.approx(truss.coordinates[:, 0] / 3, abs=1e-8)
    assert truss.nodes[1].at == (1000, 333)
    for name in ("chain.json", "chain.xlsx"):
        save(truss, tmp_path / name)
        assert load(tmp_path / name) == truss


def test_snap_shallow_curve_is_not_straightened():
    truss = build_chain([0.5 * index * (14 - index) for index in range(15)], snap=1)
    assert np.abs(truss.coordinates - [node.at for node in truss.nodes]).max() <= 1
    assert "off the straight line" in " ".join(collect_warnings(truss))


@pytest.mark.parametrize(("height", "warns"), [(0, False), (0.9, True), (1.1, False)])
def test_collect_warnings_kink_below_tolerance_warns(height, warns):
    assert any("set snap to" in text for text in collect_warnings(build_chain([0, height, 0]))) == warns


def test_snap_node_near_longer_member_becomes_collinear():
    truss = build_truss({"a": (0, 0, 0), "b": (1000, 333.333, 666.667), "c": (3000, 1000, 2000)}, "ab ac")
    assert truss.directions[0] == pytest.approx(truss.directions[1], abs=1e-11)


def test_collect_warnings_nearly_axial_load_or_coplanar_joint_warns():
    inclined_bar = build_truss({"a": (0, 0), "b": (1000, 333)}, "ab", {"a": "xy"}, {"b": (3, 1)})
    assert "almost along a member" in " ".join(collect_warnings(inclined_bar))
    points = {"a": (0, 0, 0), "b": (900, 0, 300), "c": (0, 900, 0), "d": (400, 400, 133)}
    assert "almost in one plane" in " ".join(
        collect_warnings(build_truss(points, "ad bd cd", dict.fromkeys("abc", "xyz")))
    )


def test_solve_nearly_crossing_members_warns():
    points = {"a": (0, 0, 0), "b": (900, 900, 0), "c": (0, 900, 0), "d": (900, 0, 0.1)}
    truss = build_truss(points, "ab cd", {"a": "xyz", "c": "xyz"}, min_area=1, required=True)
    assert "almost touch" in " ".join(solving.solve_to_result(build_model(truss)).warnings)


def test_resume_released_checkpoint_of_unsnapped_nodes_discards_bound(tmp_path, caplog):
    """The checkpoint is from release b38acf7, which did not snap nodes.

    Its bound assumes a brace at the kink, so the bound is invalid after snapping.
    """
    truss = with_node(load(INPUTS / "whole-millimetres.json"), "m", at=(2000, 566.67))
    path = shutil.copy(INPUTS / "rounded.checkpoint", tmp_path)
    result = solving.solve_to_result(build_model(truss), checkpoint=path, resume=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(96.0541, 1e-5))
    assert "restarts from the saved incumbent" in caplog.text
    with pytest.raises(ProblemError, match="snapped nodes"):
        solving.solve_to_result(build_model(replace(truss, snap=0)), checkpoint=path, resume=True)
