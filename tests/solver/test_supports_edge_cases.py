"""Absent supports, very stiff elements, and cases whose only action is a settlement."""

from itertools import pairwise, product

import pytest

import pyomo_truss
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.problem.truss import Load, LoadCase, Member, Node, Settlement, TemperatureLoad, Truss
from tests import solving

MATERIAL = {"max_tension": 10.0, "max_compression": 10.0, "youngs_modulus": 1e3, "thermal_expansion": 1e-4}


def create_member(ends, **changes):
    """`ends` is a string of two node ids, and is also the member's id."""
    return Member(ends, tuple(ends), density=1.0, **MATERIAL | {"areas": [1.0]} | changes)


def create_truss(nodes, members, *loads_by_case, require_stable=False):
    cases = [LoadCase(f"c{k}", loads) for k, loads in enumerate(loads_by_case)]
    return Truss(nodes, members, cases, allow_crossing=True, require_stable=require_stable)


def solve_truss(truss):
    return solving.solve_to_result(pyomo_truss.build_model(truss))


@pytest.mark.parametrize("require_stable", [False, True])
def test_solve_with_limited_roller_absent_finds_design(require_stable):
    """The roller meets its limits only if it moves along both of its dofs."""
    nodes = [
        Node("a", (0, 0, 0), "xyz"),
        Node("b", (0, 0, -1), "xy"),
        Node("r", (3, 3, 3), fixed_along=(1, 1, 1), max_displacement=(0.02, 0.02, 0.02)),
    ]
    members = [create_member("ab", tension_only=True, required=True), create_member("br")]
    loads = [Load("b", (0, 0, -1)), Settlement("r", (0.01, 0.01, 0.01))]
    result = solve_truss(create_truss(nodes, members, loads, require_stable=require_stable))
    assert (result.status, result.areas) == ("optimal", {"ab": 1.0})


@pytest.mark.parametrize(
    ("limits", "spring", "is_feasible"),
    [
        ((0.01, None), None, True),
        ((0.01, 0.01), None, False),
        ((0.01, None), (100, None), True),
        ((0.01, None), (None, 100), False),
    ],
)
def test_check_with_settled_roller_absent_agrees_with_solve(limits, spring, is_feasible):
    nodes = [
        Node("a", (0, 0), "xy"),
        Node("b", (0, -1), "x"),
        Node("r", (3, 3), fixed_along=(1, 1), max_displacement=limits, spring=spring),
    ]
    loads = [Load("b", (0, -1)), Settlement("r", (0.012, 0.012))]
    truss = create_truss(nodes, [create_member("ab"), create_member("br")], loads)
    assert solve_truss(truss).areas == ({"ab": 1.0} if is_feasible else {})
    assert (pyomo_truss.check(truss, {"ab": 1.0}) == []) == is_feasible


@pytest.mark.parametrize("size", [0.004, 0.007, 0.013])
@pytest.mark.parametrize("is_required", [False, True])
def test_solve_with_only_a_settlement_on_a_sprung_roller_is_optimal(is_required, size):
    """No member has an initial elongation or a force in the second case."""
    nodes = [
        Node("a", (0, 0), "xy"),
        Node("b", (1, -1)),
        Node("r", (3, -1), spring=(None, 300.0), fixed_along=(1, 3)),
    ]
    members = [create_member("ab", max_compression=0.0), create_member("br", required=is_required)]
    truss = create_truss(nodes, members, [Load("b", (1, -1))], [Settlement("r", (size, 3 * size))])
    result = solve_truss(truss)
    assert (result.status, set(result.areas)) == ("optimal", {"ab", "br"} if is_required else {"ab"})
    assert pyomo_truss.check(truss, result.areas) == []


@pytest.mark.parametrize("stiffness", [1e12, 1e14, 1e16])
def test_solve_with_very_stiff_springs_matches_pinned_support(stiffness):
    def solve_with_support(support):
        nodes = [Node("a", (0, 0), "xy"), Node("b", (1, -1.3)), Node("c", (2.2, 0.4)), support]
        members = [create_member(ends, areas=[0.1, 0.3, 1.0]) for ends in ("ab", "ac", "bc", "br", "cr")]
        truss = create_truss(nodes, members, [Load("b", (1, -2)), Load("c", (0.5, -1))])
        result = solve_truss(truss)
        assert result.status == "optimal"
        assert pyomo_truss.check(truss, result.areas) == []
        return result.objective

    expected = solve_with_support(Node("r", (3, -1), "xy"))
    assert solve_with_support(Node("r", (3, -1), spring=(stiffness, stiffness))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("support", "modulus", "deformation"),
    [
        (Node("a", (0, 0), "xy"), 1e11, TemperatureLoad("all", 50)),
        (Node("a", (0, 0), "xy"), 1e3, Settlement("a", (0, 1e4))),
        (Node("a", (0, 0), fixed_along=(1, 1), spring=(1e9, 1e9)), 1e3, Settlement("a", (0.01, 0.01))),
    ],
    ids=["stiff member", "large settlement", "stiff spring"],
)
def test_check_with_large_imposed_force_rejects_unbalanced_load(support, modulus, deformation):
    nodes = [support, Node("b", (0, -1)), Node("r", (3, -1), "xy")]
    members = [create_member("ab", youngs_modulus=modulus), create_member("br")]
    truss = create_truss(nodes, members, [Load("b", (1e-3, -1)), deformation])
    assert len(pyomo_truss.check(truss, {"ab": 1.0})) == 1
    assert pyomo_truss.check(truss, {"ab": 1.0, "br": 1.0}) == []
    result = solve_truss(truss)
    assert (result.status, set(result.areas)) == ("optimal", {"ab", "br"})


@pytest.mark.parametrize("beam_modulus", [1e3, 1e8])
def test_analysed_design_with_rods_at_zero_force_is_in_equilibrium(beam_modulus):
    """Each storey but the first expands freely, so its rods have neither a force nor slack."""
    nodes = [Node("a", (0, 0), "xy"), Node("A", (3, 0), "x", spring=(None, 1e3))]
    members = [create_member("aA", group="beam", youngs_modulus=beam_modulus)]
    for storey, (below, above) in enumerate(pairwise(["aA", "bB", "cC", "dD", "eE"]), 1):
        nodes += [Node(above[0], (0, 2 * storey)), Node(above[1], (3, 2 * storey))]
        members.append(create_member(above, group="beam", youngs_modulus=beam_modulus))
        for side in (0, 1):
            members.append(create_member(below[side] + above[side], group="column"))
            members.append(
                create_member(below[side] + above[1 - side], group=f"rod{side}", tension_only=True)
            )
    truss = create_truss(nodes, members, [TemperatureLoad("all", 30)])
    for sizes in product([0.3, 1.0, 3.0], repeat=4):
        by_group = dict(zip(["beam", "column", "rod0", "rod1"], sizes, strict=True))
        design = AnalysedDesign.from_ids(truss, {member.id: by_group[member.group] for member in members})
        assert design.relative_residuals.max() < 1e-8
