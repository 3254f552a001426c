import pytest

from pyomo_truss import ProblemError, check
from tests.problem.builders import build_bracket, build_truss, with_member, with_node

FULLY_STRESSED = {"ac": 0.4, "bc": 0.5}


def test_check_stress_within_tolerance_passes():
    assert check(build_bracket(), {"ac": 0.4 * (1 - 5e-6), "bc": 0.5}) == []
    assert len(check(build_bracket(), {"ac": 0.4 * (1 - 2e-5), "bc": 0.5})) == 1


@pytest.mark.parametrize(
    ("truss", "expected_message"),
    [
        (build_bracket(max_tension=9), "member 'ac' has a tensile stress of 10, above its max_tension of 9"),
        (
            build_bracket(max_compression=9),
            "member 'bc' has a compressive stress of 10, above its max_compression",
        ),
        (build_bracket(buckling_factor=2, youngs_modulus=100), "of 10, above its buckling stress of 4"),
        (build_bracket(min_area=0.45), "Member 'ac' has an area of 0.4, below its min_area"),
        (build_bracket(max_area=0.45), "Member 'bc' has an area of 0.5, above its max_area"),
        (
            build_bracket(max_area=None, areas=[0.4, 0.55]),
            "not in its catalogue; the nearest area is 0.55",
        ),
        (build_bracket(group=1), "group 1 share one area"),
        (with_node(build_bracket(), "c", min_degree=3), "Node 'c' has 2 members, below its min_degree of 3"),
        (with_node(build_bracket(), "c", max_degree=1), "above its max_degree of 1"),
        (
            with_node(build_bracket(youngs_modulus=1), "c", max_displacement=(39, None)),
            "node 'c' has a displacement of 40 in x",
        ),
    ],
)
def test_check_single_violated_limit_reports_one_violation(truss, expected_message):
    (violation,) = check(truss, FULLY_STRESSED)
    assert expected_message in violation


def test_check_includes_self_weight():
    # Half of 4 + 5 acts at c, which is 1.5 times the load of the bracket.
    violations = check(build_bracket(loads={}, gravity=(0, -1), max_tension=5.9), {"ac": 1, "bc": 1})
    assert violations == [
        "In load case 'main', member 'ac' has a tensile stress of 6, above its max_tension of 5.9."
    ]


@pytest.mark.parametrize("areas", [{}, {"ac": 1}, {"ac": 1, "bc": 0}])
def test_check_unbalanced_load_reports_equilibrium(areas):
    (violation,) = check(build_bracket(), areas)
    assert "equilibrium fails at node 'c'" in violation


def test_check_missing_members_reports_required_and_group():
    truss = with_member(build_bracket(loads={"c": (1, 0)}, group="g"), "bc", required=True)
    assert check(truss, {"ac": 1}) == [
        "Member 'bc' is required, but is not in the design.",
        "Members of group 'g' exist together, but the design lacks member 'bc'.",
    ]


def test_check_required_member_with_zero_area_passes():
    assert check(build_bracket(loads={"c": (1, 0)}, required=True), {"ac": 1, "bc": 0}) == []


def test_check_crossing_ignores_absent_members():
    points = {"a": (0, 0), "b": (1, 0), "c": (2, 0)}
    truss = build_truss(points, "ab bc ac", {"a": "xy"}, {"c": (1, 0)})
    assert check(truss, {"ab": 1, "bc": 1, "ac": 0}) == []
    assert check(truss, {"bc": 1, "ac": 1}) == ["Members 'bc' and 'ac' cross."]


def test_check_mechanism_is_violation_only_with_require_stable():
    fields = {"loads": {"c": (1, 0)}, "min_area": 0.1}
    assert check(build_bracket(**fields), {"ac": 1}) == []
    (violation,) = check(build_bracket(**fields, rules={"require_stable": True}), {"ac": 1})
    assert "require_stable: node 'c' can move" in violation


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_check_mechanism_passes_if_any_compatible_displacement_is_feasible(unit):
    # The bar lengthens by 25, so 0.6·Ux + 0.8·Uy = 25, and no other member restrains b.
    truss = build_truss({"a": (0, 0), "b": (3, 4)}, "ab", {"a": "xy"}, {"b": (3, 4)}, youngs_modulus=1 / unit)
    for limits, valid in [((0, 31.25), True), ((5, 27.5), True), ((5, 27.4), False), ((1e-3, None), True)]:
        scaled = [limit and limit * unit for limit in limits]
        assert (check(with_node(truss, "b", max_displacement=scaled), {"ab": 1}) == []) == valid


@pytest.mark.parametrize("areas", [{"zz": 1}, {"ac": -1}, {"ac": float("nan")}, {"ac": None}])
def test_check_invalid_areas_raises(areas):
    with pytest.raises(ProblemError, match=next(iter(areas))):
        check(build_bracket(), areas)
