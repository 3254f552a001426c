"""`check` and `analyse` with springs, inclined rollers, imposed deformations and tension-only members."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pyomo_truss import (
    Load,
    LoadCase,
    Settlement,
    TemperatureLoad,
    analyse,
    check,
    load_result,
    save_result,
)
from pyomo_truss.limits.diagnosis import find_infeasibility_proofs
from tests.problem.builders import build_truss, with_member, with_node
from tests.supported_trusses import SUPPORTS, analyse_largest, create_guyed_mast, load_problem

EXPECTED = json.loads((SUPPORTS / "expected.json").read_text())
TRIANGLE = {"a": (0, 0), "b": (4.1, 0), "c": (1.3, 2.9)}
SQUARE = {"a": (0, 0), "b": (3, 0), "c": (0, 3), "d": (3, 3)}
PINS = {"a": "xy", "b": "xy"}


def get_slack_ids(result):
    return {case.id: [member.id for member in case.members if member.slack] for case in result.load_cases}


def build_bay(rod_ids, loads, **keys):
    truss = build_truss(SQUARE, f"ac bd cd {rod_ids}", PINS, loads, rules={"allow_crossing": True}, **keys)
    for member_id in rod_ids.split():
        truss = with_member(truss, member_id, tension_only=True)
    return truss


@pytest.mark.parametrize("name", [name for name in EXPECTED if "forces" in EXPECTED[name]])
def test_analyse_reference_problem_gives_expected_forces(name):
    result = analyse_largest(load_problem(name))
    assert result.violations == ()
    assert [case.id for case in result.load_cases] == list(EXPECTED[name]["forces"])
    for case, expected in zip(result.load_cases, EXPECTED[name]["forces"].values(), strict=True):
        tolerance = 1e-5 * max(map(abs, expected.values()))
        assert {member.id: member.force for member in case.members} == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("name", [*EXPECTED, "guyed mast"])
def test_analyse_reactions_balance_loads_and_follow_supports(name):
    truss = load_problem(name) if name in EXPECTED else create_guyed_mast()
    result = analyse_largest(truss)
    assert len(result.load_cases) == len(truss.cases)
    loads = truss.loads + truss.compute_self_weight(truss.area_ranges[:, 1])
    for index, case in enumerate(result.load_cases):
        forces = loads[:, :, index].copy()
        tolerance = 1e-8 * max(1, *(abs(member.force) for member in case.members))
        for response in case.nodes:
            node = truss.nodes[truss.node_index[response.id]]
            assert (response.reaction is not None) == bool(node.fixed or node.spring or node.fixed_along)
            forces[truss.node_index[node.id]] += response.reaction or 0
            if node.spring and not node.fixed_along:
                for stiffness, reaction, motion in zip(
                    node.spring, response.reaction, response.displacement, strict=True
                ):
                    assert not stiffness or reaction == pytest.approx(-stiffness * motion, abs=tolerance)
        assert forces.sum(axis=0) == pytest.approx(0, abs=tolerance)
        moments = truss.coordinates.T @ forces
        assert moments - moments.T == pytest.approx(0, abs=50 * tolerance)


def test_analyse_settled_roller_has_normal_reaction_and_imposed_displacement():
    nodes = {node.id: node for node in analyse_largest(load_problem("ssll12")).load_cases[2].nodes}
    normal, tangent = np.array([[-0.5, 0.75**0.5], [0.75**0.5, 0.5]])
    assert nodes["A"].displacement == (0, -0.02)
    assert nodes["B"].displacement[1] == -0.03
    assert normal @ nodes["C"].displacement == pytest.approx(-0.015)
    assert tangent @ nodes["C"].reaction == pytest.approx(0, abs=1e-4)


def test_analyse_crossed_rods_reports_slack_members_by_case(tmp_path):
    result = analyse_largest(load_problem("slack-brace"))
    assert get_slack_ids(result) == {"right": ["2-3"], "left": ["1-4"], "down": ["1-4", "2-3"]}
    assert result.stable
    assert [member.utilisation for member in result.load_cases[2].members[3:]] == [0, 0]
    assert [(member.governs.check, member.governs.case) for member in result.members[3:]] == [
        ("tension", "right"),
        ("tension", "left"),
    ]
    save_result(result, tmp_path / "result.json")
    assert load_result(tmp_path / "result.json") == result


@pytest.mark.parametrize("keys", [{"max_compression": 0}, {"tension_only": True}, {}])
@pytest.mark.parametrize("temperature", [-37, 11, 53])
def test_analyse_determinate_truss_under_imposed_deformations_has_no_forces(keys, temperature):
    truss = build_truss(TRIANGLE, "ab ac bc", {"a": "xy"}, thermal_expansion=1e-5, youngs_modulus=2e5, **keys)
    loads = [TemperatureLoad(["ab", "bc"], temperature), Settlement("a", (0.01, -0.03))]
    truss = replace(with_node(truss, "b", spring=(None, 700)), load_cases=[LoadCase("main", loads)])
    result = analyse_largest(truss)
    (case,) = result.load_cases
    assert (result.violations, result.critical_load_factor) == ((), None)
    assert {(member.force, member.utilisation, member.slack) for member in case.members} == {(0, 0, False)}
    assert [node.reaction for node in case.nodes] == [(0, 0), (0, 0), None]
    assert not any(member.governs for member in result.members)


def test_check_restrained_cable_under_slight_heat_is_in_compression():
    truss = build_truss(TRIANGLE, "ab ac bc", PINS, thermal_expansion=1e-5, youngs_modulus=2e5)
    loads = [TemperatureLoad(["ab"], 0.01), TemperatureLoad(["ac"], 100)]
    truss = replace(with_member(truss, "ab", max_compression=0), load_cases=[LoadCase("main", loads)])
    (violation,) = check(truss, dict.fromkeys(truss.member_index, 1))
    assert "'ab' has a compressive stress of 0.02," in violation


def test_check_single_rod_in_compression_is_named():
    truss = build_bay("ad bc", {"c": (-1, 0)})
    (violation,) = check(truss, dict.fromkeys(["ac", "bd", "cd", "ad"], 1))
    assert violation.endswith("since tension-only member 'ad' would be in compression.")


def test_check_displacement_limit_applies_to_settled_and_dependent_axes():
    truss = with_node(load_problem("ssll12"), "B", max_displacement=(None, 0.025))
    violations = analyse_largest(with_node(truss, "C", max_displacement=(None, 0.001))).violations
    assert sum("node 'B' has a displacement of -0.03 in y" in violation for violation in violations) == 2
    assert any("node 'C'" in violation for violation in violations)


def test_governing_deflection_uses_taut_members_of_its_case():
    """With both rods active, the unit load would give bd half of its force and ac a tension."""
    truss = build_bay("ad bc", {"c": (1, 0)}, youngs_modulus=1000, max_area=None, areas=[0.5, 1])
    areas = dict.fromkeys(truss.member_index, 1)
    sway = analyse(truss, areas).load_cases[0].nodes[2].displacement[0]
    assert sway == pytest.approx(0.003 * (2 + 2 * 2**0.5))
    result = analyse(with_node(truss, "c", max_displacement=(sway + 0.0025, None)), areas)
    checks = {member.id: member.governs and member.governs.check for member in result.members}
    assert checks == {"ac": None, "bd": "deflection", "cd": "deflection", "ad": "deflection", "bc": None}


@pytest.mark.parametrize("name", EXPECTED)
def test_find_infeasibility_proofs_feasible_problem_with_supports_returns_nothing(name):
    assert find_infeasibility_proofs(load_problem(name)) == []


def build_supported_triangle(load, a, b):
    truss = build_truss(TRIANGLE, "ab ac bc", {}, {"c": load})
    return with_node(with_node(truss, "a", **a), "b", **b)


@pytest.mark.parametrize(
    ("load", "a", "b", "expected_cause"),
    [
        ((1, -1), {"spring": (5, 5)}, {"spring": (None, 5)}, None),
        ((1, -1), {"fixed_along": (1, 1)}, {"fixed_along": (-1, 1)}, "a rotation of the whole truss"),
        ((1, -1), {"spring": (None, 5)}, {"fixed": "y"}, "no support resists the direction x"),
        ((0, -1), {"fixed_along": (3, 4)}, {"fixed_along": (3, 4)}, "the direction (0.8, -0.6)"),
        ((-3, -4), {"fixed_along": (3, 4)}, {"fixed_along": (3, 4)}, None),
        ((0, -1), {"fixed": "xy"}, {"fixed_along": (1, 0.2)}, None),
        ((0, -1), {"fixed": "xy"}, {"spring": (5, None)}, "a rotation of the whole truss"),
    ],
)
def test_find_infeasibility_proofs_springs_and_rollers_names_cause(load, a, b, expected_cause):
    causes = find_infeasibility_proofs(build_supported_triangle(load, a, b))
    assert [expected_cause in cause for cause in causes] == ([True] if expected_cause else [])


def test_find_infeasibility_proofs_load_on_spring_without_member_is_not_carried():
    truss = with_node(build_truss(TRIANGLE, "ab", PINS, {"c": (0, -1)}), "c", spring=(5, 5))
    assert "no member at node 'c'" in find_infeasibility_proofs(truss)[0]


@pytest.mark.parametrize("gravity", [None, (0, -0.01)])
def test_find_infeasibility_proofs_rod_in_compression_is_named(gravity):
    truss = build_bay("ad", {"c": (1, 0)}, gravity=gravity)
    assert find_infeasibility_proofs(truss) == []
    reversed_case = LoadCase("left", [Load("c", (-1, 0))], gravity)
    assert find_infeasibility_proofs(replace(truss, load_cases=[reversed_case])) == [
        "Load case 'left' cannot be carried: it needs compression in tension-only member 'ad'."
    ]


def test_find_infeasibility_proofs_self_weight_that_may_tension_rod_returns_nothing():
    truss = build_truss({"a": (0, 1), "b": (0, 0)}, "ab", {"a": "xy"}, {"b": (0, 1)}, gravity=(0, -1))
    assert find_infeasibility_proofs(with_member(truss, "ab", tension_only=True)) == []
