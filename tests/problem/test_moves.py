"""The key `move`: validation, mirrored moves, and saving and loading."""

from dataclasses import replace

import pytest

import pyomo_truss
from pyomo_truss import Load, LoadCase, Member, Node, ProblemError, Truss, Units
from pyomo_truss.problem.moves import Move, iterate_moves

SYMMETRIC_RANGES = {"a": {"x": [-5, -3]}, "b": {"x": [3, 5]}, "top": {"x": [-1, 1], "y": [1, 9]}}


def build_arch(ranges, **rules):
    nodes = [Node("a", (-4, 0), "xy"), Node("b", (4, 0), "xy"), Node("top", (0, 3))]
    members = [Member(end, (end, "top"), max_tension=1, max_compression=1, max_area=9) for end in "ab"]
    nodes = [replace(node, move=ranges.get(node.id, ())) for node in nodes]
    return Truss(nodes, members, [LoadCase(1, [Load("top", (0, -1))])], **rules)


def test_iterate_moves_mirrored_nodes_share_one_move():
    assert list(iterate_moves(build_arch(SYMMETRIC_RANGES, mirror={"x": 0}))) == [
        Move((0, 1), (1, -1), 0, -1, 1),
        Move((2,), (1,), 1, -2, 6),
    ]
    assert len(list(iterate_moves(build_arch(SYMMETRIC_RANGES)))) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"top": {"y": [9, 1]}}, "node 'top': move for y is reversed"),
        ({"top": {"y": [-1, 1]}}, r"node 'top': move for y is \[-1, 1\], which excludes its position, y = 3"),
        ({"top": {"z": [-1, 1]}}, "node 'top': move names z"),
        ({"top": {"w": [-1, 1]}}, "node 'top': move names 'w'"),
        ({"top": {"y": 4}}, "node 'top': move for y must be a list"),
        ({"top": {"y": [1, 2, 4]}}, "node 'top': move for y must be two numbers"),
        ({"top": [1, 9]}, "node 'top': move must give a range for each axis"),
        ({"b": {}}, r"node 'a': move for x contradicts mirror: its image, node 'b', .* \[3, 5\]"),
        ({"b": {"x": [3, 6]}}, "node 'a': move for x contradicts mirror"),
    ],
)
def test_truss_invalid_move_range_names_node(change, message):
    with pytest.raises(ProblemError, match=message):
        build_arch(SYMMETRIC_RANGES | change, mirror={"x": 0})


@pytest.mark.parametrize("name", ["arch.json", "arch.xlsx"])
def test_save_move_ranges_with_units_round_trip(tmp_path, name):
    truss = build_arch(SYMMETRIC_RANGES | {"top": {"y": ["1234 mm", 9], "x": None}}, units=Units("m", "kN"))
    assert truss.nodes[2].move == (("y", (pytest.approx(1.234), 9)),)
    pyomo_truss.save(truss, tmp_path / name)
    assert pyomo_truss.load(tmp_path / name) == truss


def test_analyse_with_nodes_uses_their_positions():
    truss, areas = build_arch(SYMMETRIC_RANGES, mirror={"x": 0}), {"a": 0.7, "b": 0.7}
    assert pyomo_truss.analyse(truss, areas).violations
    result = pyomo_truss.analyse(truss, areas, nodes={"a": (-3, 0), "b": (3, 0), "top": (0, 4)})
    assert (result.violations, result.objective) == ((), pytest.approx(7))
    assert [(node.id, node.at) for node in result.nodes] == [
        (node.id, node.at) for node in result.truss.nodes
    ]
    assert result.unmoved_truss is truss


@pytest.mark.parametrize(
    ("nodes", "violation"),
    [
        ({"top": (0, 10)}, "Node 'top' is at y = 10, outside its move range of [1, 9]."),
        ({"a": (-4, 1), "b": (4, 1)}, "Node 'a' is at y = 1, along which it may not move."),
        ({"b": (3, 0)}, "Node 'a' has left the symmetry about x = 0."),
        ({"top": (0.5, 3)}, "Node 'top' has left the symmetry about x = 0."),
    ],
)
def test_analyse_forbidden_move_reports_violation(nodes, violation):
    result = pyomo_truss.analyse(build_arch(SYMMETRIC_RANGES, mirror={"x": 0}), {"a": 5, "b": 5}, nodes=nodes)
    assert violation in result.violations


@pytest.mark.parametrize("nodes", [{"c": (0, 0)}, {"a": (0, 0, 0)}, {"a": (0, "x")}, {"a": (0, 3)}])
def test_analyse_invalid_positions_raise_problem_error(nodes):
    with pytest.raises(ProblemError, match=r"nodes? '[ac]'"):
        pyomo_truss.analyse(build_arch(SYMMETRIC_RANGES), {"a": 5, "b": 5}, nodes=nodes)
