"""The steel keys: their meaning, their validation, and their effect on `check`."""

import pickle
import re
import sys
from dataclasses import replace

import numpy as np
import pytest

from pyomo_truss import Combination, LineLoad, Load, LoadCase, ProblemError, Section, Units, check
from pyomo_truss.io.tables.units import DIMENSIONS
from pyomo_truss.limits.base import Governing
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.diagnosis import find_infeasibility_proofs
from pyomo_truss.problem import units
from pyomo_truss.problem.checks.registry import collect_warnings
from pyomo_truss.problem.units import convert_quantity
from tests.problem.builders import (
    THIN,
    build_bracket,
    build_hanger,
    build_steel_bracket,
    build_truss,
    with_member,
    with_node,
)
from tests.report.samples import find_governing_by_id

MM = Units("mm", "N")
AREAS = {"ac": 1, "bc": 2}


def with_combinations(truss, **factors):
    """Return `truss` with a combination for each factor. ULS checks strength, and SLS deflection."""
    checks = {"ULS": ["strength"], "SLS": ["deflection"]}
    return replace(
        truss,
        combinations=[Combination(name, {"main": factor}, checks[name]) for name, factor in factors.items()],
    )


@pytest.mark.parametrize(
    ("text", "key", "system", "expected"),
    [
        ("355 MPa", "max_tension", MM, 355),
        ("355 N/mm2", "max_tension", Units("m", "kN"), 355_000),
        ("50ksi", "max_tension", Units("in", "kip"), 50),
        ("7850 kg/m³", "density", MM, 7.85e-6),
        ("−9.81 m/s^2", "gravity", Units("m", "kN"), -0.00981),
        ("3 kN m^-1", "per_length", MM, 3),
        ("2 cm⁴", "inertia", MM, 20_000),
        ("1e1 ft", "at", Units("in", "lbf"), 120),
        ("30°", "min_angle", MM, 30),
    ],
)
def test_convert_quantity_text_with_unit_gives_value(text, key, system, expected):
    assert convert_quantity(text, DIMENSIONS[key], system) == expected


@pytest.mark.parametrize(
    "text",
    ["3", "1e3", "1 000 mm", "1,5 m", "5 m 3 cm", "2*3 m", "3 m**9**9", "3 m/", "m", "3 degC", "3 furlng"],
)
def test_truss_malformed_length_text_raises_problem_error(text):
    with pytest.raises(ProblemError, match="node 'c': at "):
        with_node(build_bracket(rules={"units": MM}), "c", at=(4, text))


def test_truss_nested_quantities_are_converted_once():
    rules = {"units": {"length": "m", "force": "kN"}, "mirror": {"x": "2000 mm"}, "sections": ["CHS 100x50"]}
    truss = build_bracket(rules=rules, max_area=None, areas=["5 cm2", 1], loads={"c": (0, "-3000 N")})
    assert (truss.mirror, truss.members[0].areas) == ((("x", 2),), (5e-4, 1))
    assert truss.sections[0].area == pytest.approx(np.pi * 0.05**2)
    assert truss.loads[2, 1, 0] == -3
    assert replace(truss) == pickle.loads(pickle.dumps(truss)) == truss


def test_truss_without_units_does_not_import_pint(monkeypatch):
    monkeypatch.setitem(sys.modules, "pint", None)
    assert build_steel_bracket().units is None
    assert "pint" not in vars(units)
    with pytest.raises(ImportError):
        build_bracket(rules={"units": Units("yard", "N")})


@pytest.mark.parametrize(
    ("create_truss", "message"),
    [
        (
            lambda: build_bracket(max_tension="3 MPa"),
            "member 'ac': max_tension must be a number, not '3 MPa'; a value",
        ),
        (
            lambda: build_bracket(max_tension="3 kN", rules={"units": MM}),
            "'ac': max_tension must be a stress",
        ),
        (lambda: build_bracket(rules={"units": Units("mm", "kg")}), "units: force must be a force"),
        (
            lambda: build_bracket(rules={"units": Units("furlng", "N")}),
            "units: length has the unknown unit 'furlng'",
        ),
        (lambda: build_bracket(rules={"sections": ["SHS 80x4"]}), "'SHS 80x4' is named in millimetres"),
        (
            lambda: build_bracket(rules={"sections": ["IPE 200"], "units": MM}),
            "'IPE 200' is not a name such as",
        ),
        (
            lambda: build_bracket(rules={"sections": ["SHS 80x40"], "units": MM}),
            "cannot have a wall of 40 mm",
        ),
        (lambda: build_bracket(rules={"sections": ["RHS 80x4"], "units": MM}), "needs two sides"),
        (lambda: build_bracket(rules={"sections": [THIN, THIN]}), "section 'thin': duplicate id"),
        (lambda: build_bracket(buckling="euler"), "member 'ac': buckling needs sections"),
        (lambda: build_bracket(max_slenderness=200), "member 'ac': max_slenderness needs sections"),
        (lambda: build_bracket(sections="all", max_area=None), "takes sections, but the problem lists none"),
        (lambda: build_bracket(rules={"max_sections": 2}), "max_sections needs members with sections"),
        (lambda: build_bracket(rules={"min_angle": 200}), "min_angle must be from 0 to 180"),
        (lambda: build_bracket(rules={"mirror": {"z": 0}}), "no axis z"),
        (lambda: build_bracket(rules={"mirror": 3}), "mirror must be a dictionary"),
        (lambda: build_bracket(cost=-1), "cost must not be negative"),
        (
            lambda: build_steel_bracket(sections=["thinn"]),
            "section 'thinn', which does not exist; did you mean 'thin'",
        ),
        (lambda: build_steel_bracket(sections="thin"), 'sections must be "all" or a list'),
        (lambda: build_steel_bracket(max_area=3), "give either sections, or areas"),
        (lambda: build_steel_bracket(buckling="EC3-A"), "buckling cannot be 'EC3-A'; did you mean 'ec3-a'"),
        (lambda: build_steel_bracket({"max_sections": 0}), "max_sections must be at least 1"),
        (
            lambda: build_steel_bracket({"sections": [Section(1, 1)]}, buckling="aisc"),
            "section 1: inertia is missing",
        ),
        (
            lambda: build_bracket(
                rules={"sections": [THIN]}, sections="all", max_area=None, buckling="euler"
            ),
            "member 'ac': buckling needs a youngs_modulus",
        ),
        (
            lambda: with_member(build_steel_bracket(group=1, sections=["wide"]), "ac", sections=["stout"]),
            "group 1: no section suits all of members 'ac' and 'bc'",
        ),
        (
            lambda: with_member(build_hanger(rules={"mirror": {"x": 0}}), "ad", min_area=11, max_area=12),
            "mirror: no area suits all of members 'ad' and 'cd'",
        ),
        (
            lambda: build_bracket(rules={"combinations": [Combination("u", {"mian": 1})]}),
            "combination 'u' has a factor for load case 'mian', which does not exist; did you mean 'main'",
        ),
        (lambda: build_bracket(rules={"combinations": [Combination("u", {})]}), "'u': factors must name"),
        (
            lambda: build_bracket(rules={"combinations": [Combination("u", {"main": 1}, [])]}),
            "'u': checks must list",
        ),
        (
            lambda: replace(build_bracket(), load_cases=[LoadCase(1, [LineLoad(["a", "q"], (0, 1))])]),
            "load case 1 has a load along node 'q', which does not exist",
        ),
    ],
)
def test_truss_invalid_steel_key_names_location_and_cause(create_truss, message):
    with pytest.raises(ProblemError, match=re.escape(message)):
        create_truss()


def test_cases_combination_scales_line_loads_and_gravity():
    cases = [LoadCase(1, [LineLoad(["a", "c", "b"], (0, -2))], (0, -10)), LoadCase("w", [Load("c", (1, 0))])]
    truss = replace(build_bracket(), load_cases=cases, combinations=[Combination("u", {"1": 1.5, "w": -2})])
    assert truss.combinations[0].factors == ((1, 1.5), ("w", -2))
    assert truss.loads[:, :, 0].tolist() == [[0, -6], [0, -7.5], [-2, -13.5]]
    assert truss.gravity.tolist() == [[0], [-15]]


def with_displacement_limit(truss):
    return with_node(truss, "c", max_displacement=(None, 0.05))


@pytest.mark.parametrize(
    ("truss", "message"),
    [
        (with_combinations(build_bracket(), ULS=0), "No combination uses load case 'main'"),
        (build_bracket(rules={"mirror": {"y": 1.5}}), "no mirror image in y = 1.5 of members 'ac' and 'bc'"),
        (build_bracket(buckling_factor=1), "'ac' and 'bc' is the default of 1, and buckling"),
        (with_displacement_limit(build_bracket()), "default of 1, and max_displacement depends"),
        (with_combinations(build_bracket(), SLS=1), "No combination checks strength"),
        (
            with_combinations(with_displacement_limit(build_bracket()), ULS=1),
            "No combination checks deflection",
        ),
        (build_bracket(resistance_factor=1.1), "not γ"),
        (build_bracket(rules={"units": MM}), "density of every member is the default"),
        (build_bracket(rules={"units": MM}, density=7850), "steel's is 7.85e-06 kg/mm³"),
        (build_bracket(rules={"units": Units("m", "N")}, density=7.85), "steel's is 7.85e+03 kg/m³"),
        (build_bracket(rules={"units": Units("m", "kN")}, gravity=(0, -9.81)), "which is 0.00981 kN/kg"),
        (build_bracket(rules={"units": MM}, gravity=(0, -9810)), "gravity of load case 'main' is far from"),
        (
            with_member(build_steel_bracket({"max_sections": 1}), "ac", sections=None, max_area=3),
            "max_sections does not count member 'ac'",
        ),
    ],
)
def test_collect_warnings_probable_error_warns(truss, message):
    assert message in " ".join(collect_warnings(truss))


@pytest.mark.parametrize(("density", "gravity"), [("160 kg/m3", "-1.6 m/s2"), ("19.3 g/cm3", "-90 m/s2")])
def test_collect_warnings_unusual_valid_density_and_gravity_is_empty(density, gravity):
    assert (
        collect_warnings(
            build_bracket(rules={"units": Units("in", "kip")}, density=density, gravity=(0, gravity))
        )
        == []
    )


def test_collect_warnings_stated_modulus_of_one_is_empty():
    assert collect_warnings(with_displacement_limit(build_bracket(buckling_factor=1, youngs_modulus=1))) == []


def format_violations(truss, areas=AREAS, **sections):
    return " ".join(check(truss, areas, sections=sections))


def test_check_sections_of_equal_area_are_distinguished():
    truss = build_steel_bracket(buckling="euler", effective_length=1.5)
    assert format_violations(truss, bc="wide") == ""
    assert "'bc' has a compressive stress of 2.5, above its buckling stress of 1.754596" in format_violations(
        truss, bc="stout"
    )
    assert "but that of section 'thin' is 1" in format_violations(truss, bc="thin")
    assert "not one of its sections" in format_violations(
        with_member(truss, "bc", sections=["stout"]), bc="wide"
    )
    with pytest.raises(ProblemError, match="sections 'stout' and 'wide' have one area"):
        check(truss, AREAS)
    with pytest.raises(ProblemError, match="section 'odd', which does not exist"):
        format_violations(truss, bc="odd")


def test_check_violated_section_rules_are_reported():
    assert "slenderness of 50, above its max_slenderness of 45" in format_violations(
        build_steel_bracket(max_slenderness=45), bc="stout"
    )
    assert format_violations(build_steel_bracket(max_slenderness=50), bc="stout") == ""
    assert "2 different sections" in format_violations(build_steel_bracket({"max_sections": 1}), bc="wide")
    assert "share one section" in format_violations(
        build_steel_bracket(group=1), {"ac": 2, "bc": 2}, ac="stout", bc="wide"
    )
    assert "factored max_tension of 3" in format_violations(
        build_steel_bracket(resistance_factor=0.3), bc="wide"
    )


def test_check_violated_mirror_and_min_angle_are_reported():
    truss = build_hanger(rules={"mirror": {"x": 0}, "min_angle": 40})
    assert format_violations(truss, {"ad": 1, "cd": 1}) == format_violations(truss, {"bd": 1}) == ""
    assert "mirror images that share one area" in format_violations(truss, {"ad": 1, "cd": 2})
    assert format_violations(truss, {"ad": 1, "bd": 1}) == (
        "Members 'ad' and 'cd' are mirror images that exist together, but the design lacks member 'cd'. "
        "Members 'ad' and 'bd' meet at less than the min_angle of 40 degrees."
    )


def test_check_angle_equal_to_min_angle_passes():
    points = {"a": (0, 0.1, 0.1), "b": (0.1, 0, 0.1), "c": (0, 0, 0)}
    truss = build_truss(points, "ac bc", {"a": "xyz", "b": "xyz"}, {"c": (1, 1, 2)}, rules={"min_angle": 60})
    assert format_violations(truss) == ""
    assert "min_angle" in format_violations(replace(truss, min_angle=60.001))


def test_check_combination_applies_only_its_checks():
    truss = with_displacement_limit(
        build_bracket(youngs_modulus=1000)
    )  # The unfactored load deflects node c by 0.04217.
    assert format_violations(with_combinations(truss, ULS=2.5, SLS=1)) == ""
    assert format_violations(with_combinations(truss, ULS=2.6, SLS=1)).startswith(
        "In combination 'ULS', member 'ac' has a tensile"
    )
    assert format_violations(with_combinations(truss, ULS=1, SLS=3)).startswith(
        "In combination 'SLS', node 'c' has a displacement"
    )
    truss = with_combinations(truss, ULS=2, SLS=3)
    utilisation = AnalysedDesign.from_ids(truss, AREAS).utilisation
    assert utilisation == pytest.approx(np.array([[0.8, 0], [0.5, 0]]))


def test_check_zero_max_compression_rejects_compression():
    assert "'bc' has a compressive stress of 2.5, above its max_compression of 0" in format_violations(
        build_bracket(max_compression=0)
    )
    unloaded_truss = build_hanger(
        max_compression=0, loads={"d": (0.3, -0.4)}
    )  # bd carries only a rounding error.
    assert format_violations(unloaded_truss, areas := {"ad": 1, "bd": 1}) == ""
    assert AnalysedDesign.from_ids(unloaded_truss, areas).utilisation[1] == pytest.approx(0)


def test_governing_check_per_member_matches_expected():
    truss = with_combinations(with_displacement_limit(build_steel_bracket(buckling="euler")), ULS=1, SLS=0.1)
    assert find_governing_by_id(truss, AREAS, {"bc": "stout"}) == {
        "ac": Governing("tension", "ULS", pytest.approx(0.4)),
        "bc": Governing("buckling", "ULS", pytest.approx(5 / 7.8957, rel=1e-4)),
    }
    assert find_governing_by_id(truss, AREAS, {"bc": "wide"})["bc"].check == "compression"
    slender = with_member(truss, "ac", max_slenderness=50)
    assert find_governing_by_id(slender, AREAS, {"bc": "wide"})["ac"] == Governing(
        "slenderness", None, pytest.approx(0.8)
    )
    # A thinner bc would violate the limit on deflection, and ac has no thinner section.
    governing = find_governing_by_id(with_combinations(truss, ULS=1, SLS=1), AREAS, {"bc": "wide"})
    assert governing["bc"] == Governing("deflection", "SLS", pytest.approx(0.04217 / 0.05, rel=1e-3))
    assert governing["ac"].check == "tension"
    assert find_governing_by_id(build_hanger(), {"ad": 1, "bd": 1})["ad"] is None


def test_find_infeasibility_proofs_required_members_violating_rule_are_reported():
    truss = with_member(build_hanger(rules={"mirror": {"x": 0}, "min_angle": 80}), "ad", required=True)
    assert find_infeasibility_proofs(truss) == [
        "Members 'ad' and 'cd' are both required, but meet at less than the min_angle of 80."
    ]
    assert (
        "slenderness is at least 10,"
        in find_infeasibility_proofs(build_steel_bracket(required=True, max_slenderness=9))[0]
    )
