"""Chords that pass through nodes without `lateral_restraint`, and what a result says of restraints."""

import json
from dataclasses import replace
from math import pi, sqrt

import pytest

import pyomo_truss
from pyomo_truss import Load, LoadCase, Member, Node, ProblemError, Section, Truss, Units, analyse
from pyomo_truss.limits.orientation import describe_orientation
from pyomo_truss.limits.resistance import compute_slenderness
from pyomo_truss.problem.moves import with_positions
from tests import solving

STEEL = {"max_tension": 355, "max_compression": 355, "youngs_modulus": 210_000, "density": 7.85e-6}
SQUARE = Section("square", 1000, 1e6)
RECTANGULAR = Section("rectangular", 1000, 5e5, 2e6)
CONTINUOUS = {"sections": None, "buckling": None, "max_area": 5000}
FORCE = 50_000


def build_strut(section=SQUARE, rise=0, is_restrained=False, **member_keys):
    """Return a strut A-B-C, of 2 m and 3 m, under FORCE. The member B-D holds B in the plane."""
    keys = STEEL | {"sections": "all", "buckling": "ec3-a", "required": True}
    chord_keys = keys | {"group": "chord"} | member_keys
    return Truss(
        [
            Node("A", (0, 0), "xy"),
            Node("B", (2000, rise), lateral_restraint=is_restrained),
            Node("C", (5000, 0), "y"),
            Node("D", (2000, -1000), "xy"),
        ],
        [
            Member("AB", ("A", "B"), **chord_keys),
            Member("CB", ("C", "B"), **chord_keys),
            Member("BD", ("B", "D"), **keys),
        ],
        [LoadCase("push", [Load("C", (-FORCE, 0))])],
        sections=[section],
        units=Units("mm", "N"),
    )


def analyse_strut(truss):
    return analyse(truss, dict.fromkeys(truss.member_index, 1000))


def get_chord_resistances(result):
    return [FORCE / member.utilisation for member in result.load_cases[0].members[:2]]


def compute_resistance_by_hand(length, inertia):
    """Return χ·A·f_y on curve a of EN 1993-1-1, 6.3.1.2, for an area of 1000."""
    slenderness = sqrt(355_000 / (pi**2 * 210_000 * inertia / length**2))
    phi = (1 + 0.21 * (slenderness - 0.2) + slenderness**2) / 2
    return 355_000 / (phi + sqrt(phi**2 - slenderness**2))


def with_unrestrained_nodes(truss, *node_ids, **changes):
    nodes = [replace(node, lateral_restraint=node.id not in node_ids) for node in truss.nodes]
    return replace(truss, nodes=nodes, **changes)


def test_analyse_square_chord_has_resistance_by_hand():
    # λ̄ = 2.0693, Φ = 2.8373 and χ = 0.20926.
    assert get_chord_resistances(analyse_strut(build_strut())) == pytest.approx([74_287] * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("section", "effective_length", "governing_axes", "orientation"),
    [
        (SQUARE, 0.9, [(4500, 1e6), (4500, 1e6)], None),
        (RECTANGULAR, 1, [(5000, 2e6), (3000, 5e5)], "flat"),
        (RECTANGULAR, (1, 1), [(5000, 2e6), (3000, 5e5)], "flat"),
        (RECTANGULAR, (0.9, 1), [(5000, 2e6), (2700, 5e5)], "flat"),
        (RECTANGULAR, (1, 0.9), [(5000, 5e5), (5000, 5e5)], "upright"),
    ],
)
def test_analyse_chord_uses_governing_axis(section, effective_length, governing_axes, orientation):
    result = analyse_strut(build_strut(section, effective_length=effective_length))
    expected = [compute_resistance_by_hand(*axis) for axis in governing_axes]
    assert get_chord_resistances(result) == pytest.approx(expected)
    assert [member.orientation for member in result.members] == [orientation, orientation, None]


def test_solve_chord_with_buckling_factor_has_euler_area():
    truss = build_strut(**CONTINUOUS, min_area=1, buckling_factor=1, effective_length=0.8)
    result = solving.solve_to_result(pyomo_truss.build_model(truss))
    assert result.areas["AB"] == pytest.approx(sqrt(FORCE * 4000**2 / 210_000), rel=1e-4)
    assert result.members[0].governs.ratio == pytest.approx(1, rel=1e-3)


def test_max_slenderness_applies_to_chord_length_in_check_and_solve():
    truss = build_strut(buckling="none", max_slenderness=150)
    assert "slenderness of 158.1139" in analyse_strut(truss).violations[0]
    assert solving.solve_to_result(pyomo_truss.build_model(truss)).status == "infeasible"
    assert analyse_strut(with_unrestrained_nodes(truss)).violations == ()


@pytest.mark.parametrize(
    "sections",
    [
        ["SHS 50x3.2", "SHS 80x3.2", "SHS 100x4", "SHS 120x5"],
        ["SHS 50x3.2", "RHS 100x60x4", "RHS 120x80x4", "RHS 150x100x4"],
    ],
)
@pytest.mark.parametrize("unrestrained_ids", [("B1", "B3"), ("B3",)], ids=["symmetric", "asymmetric"])
@pytest.mark.long
def test_solve_roof_equals_roof_with_effective_length(sections, unrestrained_ids):
    roof = replace(pyomo_truss.pitched_roof(15, bays=4, wind=7, restraint_spacing=1), sections=sections)
    members = [
        replace(member, effective_length=(1, 2))
        if member.group == "bottom chord" and set(member.ends) & set(unrestrained_ids)
        else member
        for member in roof.members
    ]
    result, expected, restrained = (
        solving.solve_to_result(pyomo_truss.build_model(truss))
        for truss in (with_unrestrained_nodes(roof, *unrestrained_ids), replace(roof, members=members), roof)
    )
    assert result.status == expected.status == "optimal"
    assert result.objective == pytest.approx(expected.objective)
    assert result.objective > 1.01 * restrained.objective
    checked = analyse(expected.truss, sections=result.sections)
    assert [member.orientation for member in result.members] == [
        member.orientation for member in checked.members
    ]
    utilisations = [
        [member.utilisation for case in r.load_cases for member in case.members] for r in (result, checked)
    ]
    assert utilisations[0] == pytest.approx(utilisations[1], abs=1e-9)
    assert set(checked.required_restraints) - set(result.required_restraints) == set(unrestrained_ids)


def test_solve_with_deactivated_groups_keeps_chord_length():
    model = pyomo_truss.build_model(build_strut())
    model.groups.deactivate()
    result = solving.solve_to_result(model)
    assert get_chord_resistances(result) == pytest.approx([74_287] * 2, rel=1e-4)


def test_with_positions_moved_node_changes_chord_length():
    truss, _ = with_positions(build_strut(), {"B": (2500, 600)})
    assert compute_slenderness(truss, 0, SQUARE) == pytest.approx(2 * sqrt(2500**2 + 600**2) / sqrt(1000))


def test_optimise_shape_keeps_chord_within_max_angle():
    # A deeper king post always lowers the weight here, so the tie's kink reaches its limit.
    keys = STEEL | {"required": True, "min_area": 1, "max_area": 5000, "buckling_factor": 1e3}
    nodes = [
        Node("A", (0, 0), "xy"),
        Node("B", (2000, -200), move={"y": (-1500, -100)}, lateral_restraint=False),
        Node("C", (4000, 0), "y"),
        Node("T", (2000, 0)),
    ]
    groups = {"AB": "tie", "BC": "tie", "AT": None, "TC": None, "BT": None}
    members = [Member(name, tuple(name), group=group, **keys) for name, group in groups.items()]
    truss = Truss(nodes, members, [LoadCase(1, [Load("T", (0, -FORCE))])])
    result = pyomo_truss.optimise_shape(truss, threads=1, time_limit=20)
    assert result.nodes[0].at[1] == pytest.approx(-2000 * (2 - sqrt(3)), rel=3e-3)  # tan 15°
    assert pyomo_truss.analyse(truss, result.areas, nodes={"B": result.nodes[0].at}).violations == ()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"group": None}, "no chord passes through it"),
        ({"required": False}, "no chord passes through it"),
        ({"tension_only": True}, "its chord has tension_only members 'AB' and 'CB'"),
        ({"rise": 1000}, "members 'AB' and 'CB' differ in direction by 45°"),
    ],
)
def test_truss_invalid_chord_raises_with_node_and_cause(keys, message):
    with pytest.raises(ProblemError, match=f"node 'B': lateral_restraint is false, but {message}"):
        build_strut(**keys)


def test_truss_unrestrained_end_of_chord_raises():
    with pytest.raises(ProblemError, match=r"node 'C': .* no chord passes through it"):
        with_unrestrained_nodes(build_strut(), "B", "C")


def test_truss_forked_chord_raises():
    truss = build_strut()
    branch = replace(truss.members[0], id="BE", ends=("B", "E"))
    with pytest.raises(ProblemError, match=r"node 'B': .* forks there, in members 'AB', 'CB' and 'BE'"):
        replace(truss, nodes=[*truss.nodes, Node("E", (5000, 500), "xy")], members=[*truss.members, branch])


def test_truss_crossing_chords_of_one_group_have_separate_lengths():
    truss = build_strut()
    members = [*truss.members, replace(truss.members[2], id="BE", ends=("B", "E"))]
    truss = replace(
        truss,
        nodes=[*truss.nodes, Node("E", (2000, 500), "xy")],
        members=[replace(member, group="all") for member in members],
    )
    assert truss.unbraced_lengths == pytest.approx([5000, 5000, 1500, 1500])


def test_truss_curved_chord_raises():
    nodes = [
        Node(x, (x, -0.15 * x * x), "xy" * (abs(x) == 2), lateral_restraint=abs(x) == 2) for x in range(-2, 3)
    ]
    members = [Member(x, (x, x + 1), group=1, required=True, max_area=1, **STEEL) for x in range(-2, 2)]
    with pytest.raises(ProblemError, match=r"node -1: .* members -2 and 1 differ in direction by 48\.46°"):
        Truss(nodes, members, [LoadCase(1, [Load(0, (0, -1))])])


def test_truss_unrestrained_node_in_space_truss_raises():
    mast = pyomo_truss.mast(6)
    with pytest.raises(ProblemError, match="applies only to a plane truss"):
        with_unrestrained_nodes(mast, mast.nodes[4].id)


def test_analyse_chord_without_buckling_check_raises_or_warns():
    message = "node 'B': lateral_restraint is false, but that has no effect on members 'AB' and 'CB'"
    with pytest.raises(ProblemError, match=rf"{message}.*\[unchecked-chord\]"):
        analyse_strut(build_strut(**CONTINUOUS))
    assert any(message in warning for warning in analyse_strut(build_strut(buckling="none")).warnings)


@pytest.mark.parametrize("name", ["problem.json", "problem.xlsx"])
@pytest.mark.parametrize("spacing", [2, 8])
def test_save_unrestrained_nodes_round_trip(name, spacing, tmp_path):
    pyomo_truss.save(truss := pyomo_truss.girder(24, restraint_spacing=spacing), tmp_path / name)
    assert pyomo_truss.load(tmp_path / name) == truss


def test_load_node_defaults_apply_to_nodes_that_state_no_restraint(tmp_path):
    pyomo_truss.save(truss := build_strut(), path := tmp_path / "problem.json")
    content = json.loads(path.read_text(encoding="utf-8")) | {"node_defaults": {"lateral_restraint": False}}
    path.write_text(json.dumps(content))
    with pytest.raises(ProblemError, match=r"node 'A': .* set lateral_restraint to true for this node"):
        pyomo_truss.load(path)
    for node in content["nodes"]:
        if node.pop("lateral_restraint", True):
            node["lateral_restraint"] = True
    path.write_text(json.dumps(content))
    assert pyomo_truss.load(path) == truss


@pytest.mark.parametrize("title", ["lateral_restraint", "Lateral restraint"])
@pytest.mark.parametrize("cell", ["no", "FALSE", "0"])
def test_load_table_blank_restraint_cell_is_true(title, cell, tmp_path):
    (tmp_path / "nodes.csv").write_text(
        f"id,x,y,fixed,fx,{title}\n1,0,0,xy,,\n2,1,0,y,,{cell}\n3,2,0,y,-1,yes"
    )
    (tmp_path / "members.csv").write_text(
        "start,end,max_stress,max_area,required,group\n1,2,1,1,yes,a\n2,3,1,1,yes,a"
    )
    assert [node.lateral_restraint for node in pyomo_truss.load(tmp_path).nodes] == [True, False, True]


def test_restraint_forces_are_one_percent_of_compression_in_strength_cases():
    cases = [
        LoadCase("push", [Load("C", (-FORCE, 0))]),
        LoadCase("pull", [Load("C", (3 * FORCE, 0))]),
        LoadCase("service", [Load("C", (-2 * FORCE, 0))], checks=["deflection"]),
    ]
    truss = replace(build_strut(is_restrained=True), load_cases=cases)
    result = analyse_strut(truss)
    assert (result.required_restraints, result.restraint_forces) == (("B",), {"B": pytest.approx(500)})
    assert analyse_strut(replace(truss, load_cases=cases[1:])).restraint_forces == {"B": 0}


def test_required_restraints_have_unrestrained_node_only_if_chord_is_incomplete():
    assert analyse_strut(build_strut()).required_restraints == ()
    assert analyse(build_strut(), {"AB": 1000, "BD": 1000}).required_restraints == ("B",)


def test_load_result_without_required_restraints_derives_them(tmp_path):
    result = analyse_strut(build_strut(RECTANGULAR, is_restrained=True, effective_length=(1, 2)))
    pyomo_truss.save_result(result, path := tmp_path / "result.json")
    assert pyomo_truss.load_result(path) == result
    content = json.loads(path.read_text(encoding="utf-8"))
    assert content.pop("required_restraints") == ["B"]
    path.write_text(json.dumps(content))
    assert pyomo_truss.load_result(path) == result


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"effective_length": (1, 2)}, "flat"),
        ({"effective_length": (2, 1)}, "upright"),
        ({"effective_length": 2}, None),
        ({"effective_length": (1, 2), "buckling": "none"}, None),
        ({"effective_length": (1, 2), "buckling": "none", "max_slenderness": 300}, "flat"),
        ({"effective_length": (1, 2), "tension_only": True}, None),
    ],
)
def test_analyse_space_truss_has_orientation_and_no_restraints(keys, expected):
    mast = pyomo_truss.mast(3, bays=1)
    members = [replace(mast.members[0], **keys), *mast.members[1:]]
    truss = replace(mast, members=members, sections=["RHS 150x100x5"])
    result = analyse(truss, sections=dict.fromkeys(truss.member_index, "RHS 150x100x5"))
    assert (result.members[0].orientation, result.required_restraints) == (expected, ())


def test_describe_orientation_names_reference_plane():
    assert describe_orientation("flat", build_strut()) == "flat: long side normal to the plane of the truss"
    assert describe_orientation("upright", pyomo_truss.mast(3)).endswith(
        "in the vertical plane of the member"
    )
