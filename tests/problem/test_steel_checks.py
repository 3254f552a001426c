"""The default column curves and resistance factors, and the steel input that is refused."""

from dataclasses import replace
from math import pi
from pathlib import Path

import pytest

from pyomo_truss import ProblemError, Section, analyse, build_model, check, load, save
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.model.compile.fingerprint import compute_fingerprint
from pyomo_truss.problem.checks.steel import find_steel_findings
from pyomo_truss.problem.entities import Unstated
from pyomo_truss.report.summary import format_summary
from pyomo_truss.shape.design import ShapeDesign, create_groups
from pyomo_truss.shape.nlp import ShapeNLP
from tests.solving import solve_to_result

DATA = Path(__file__).parents[1] / "data" / "steel-defaults"
ANGLE = Section("angle", 9e-4, 2e-7)


def build_post(sections=None, stem="named-tube-no-curve", **keys):
    """Return a post of 6 m in S355 under 150 kN, or the problem `stem`, with other sections and keys."""
    truss = load(DATA / f"{stem}.json")
    return replace(truss, sections=sections or truss.sections, members=[replace(truss.members[0], **keys)])


def compute_utilisation(truss, section):
    return analyse(truss, sections={"post": section}).load_cases[0].members[0].utilisation


@pytest.mark.parametrize(
    ("stem", "expected"),
    [
        ("named-tube-no-curve", 107.0665),
        ("aisc-no-factor", 71.37769),
        ("effective-length-ignored", 110.0519),
        ("class-4-on-euler", 115.5308),
    ],
)
def test_solve_with_defaults_gives_safe_optimum(stem, expected):
    truss = load(DATA / f"{stem}.json")
    optimum = solve_to_result(build_model(truss))
    assert (optimum.status, optimum.objective) == ("optimal", pytest.approx(expected, rel=1e-4))
    assert check(truss, optimum.areas, sections=optimum.sections) == []


@pytest.mark.parametrize(
    ("stem", "pattern"), [("cold-formed-on-curve-a", "ec3-c"), ("tube-beyond-formula", "CHS 1016x2")]
)
def test_solve_with_unsafe_tube_is_refused(stem, pattern):
    with pytest.raises(ProblemError, match=pattern):
        solve_to_result(build_model(load(DATA / f"{stem}.json")))


@pytest.mark.parametrize(
    ("sections", "keys", "expected"),
    [
        ([ANGLE], {}, ["no-column-curve"]),
        ([ANGLE], {"buckling": "none"}, []),
        ([ANGLE], {"buckling_factor": 1}, []),
        ([ANGLE], {"max_compression": 0}, []),
        ([Section("flat", 9e-4)], {}, []),
        ([Section("flat", 9e-4), "SHS 80x4"], {}, ["no-column-curve"]),
        (["SHS 80x4"], {"youngs_modulus": Unstated(1)}, ["no-column-curve"]),
        (["CF SHS 80x4"], {"buckling": "ec3-b"}, ["cold-formed-curve"]),
        (["cfrhs 100x50x4"], {"buckling": "euler"}, ["cold-formed-curve"]),
        ([Section("CF SHS 80x4", 1.17e-3, 1.11e-6)], {"buckling": "ec3-a"}, ["cold-formed-curve"]),
        (["CF SHS 80x4"], {"buckling": "ec3-d"}, []),
        (["CF SHS 80x4"], {"buckling": "aisc"}, []),
        (["SHS 300x3"], {"buckling": "none"}, ["class-4-gross-area"]),
        (["SHS 300x3"], {"buckling_factor": 1}, []),
        (["CHS 1016x5"], {}, ["tube-beyond-formula"]),  # D/t = 203, and 220·ε² = 146
        (["CHS 1016x5"], {"buckling": "aisc"}, []),  # 0.45·E/f_y = 266
        (["SHS 600x1"], {}, ["tube-beyond-formula"]),
    ],
)
def test_steel_findings_for_sections_and_keys_have_expected_codes(sections, keys, expected):
    assert [finding.code for finding in find_steel_findings(build_post(sections, **keys))] == expected


@pytest.mark.parametrize(
    ("sections", "keys", "expected"),
    [
        (["SHS 80x4"], {}, True),
        (["SHS 80x4"], {"buckling": "none"}, False),
        ([ANGLE], {"buckling_factor": 1}, False),
        ([ANGLE], {"buckling": "euler"}, True),
    ],
)
def test_has_column_curve_with_stated_or_default_curve_is_true(sections, keys, expected):
    assert build_post(sections, **keys).has_column_curve is expected


def test_default_curve_with_both_kinds_of_tube_is_per_section():
    sections = ["SHS 100x5", "CF SHS 100x5", "CF SHS 120x4", "SHS 120x5", "CF SHS 120x5"]
    truss = build_post(sections)
    utilisations = {}
    for section in truss.sections:
        stated = build_post([section.id], buckling="ec3-c" if "CF" in section.id else "ec3-a")
        utilisations[section] = compute_utilisation(stated, section.id)
        assert compute_utilisation(truss, section.id) == utilisations[section]
    expected = min(
        (section for section in utilisations if utilisations[section] <= 1), key=lambda section: section.area
    )
    assert solve_to_result(build_model(truss)).sections == {"post": expected.id}


def test_buckling_factor_with_pair_of_lengths_uses_greater():
    truss = build_post(stem="effective-length-ignored", effective_length=(1, 2), buckling_factor=pi / 4)
    area = 4e-3
    expected = 100 / (pi**2 * 210e6 * (area**2 / (4 * pi)) / 6**2)
    assert analyse(truss, {"post": area}).load_cases[0].members[0].utilisation == pytest.approx(expected)


@pytest.mark.parametrize(
    ("section", "keys"),
    [
        ("CF SHS 120x5", {}),
        ("SHS 300x3", {"buckling": "euler"}),
        ("SHS 120x5", {"buckling": "none", "buckling_factor": 1, "effective_length": 2}),
    ],
)
def test_shape_constraints_with_defaults_equal_check(section, keys):
    truss = build_post([section], **keys)
    shape = ShapeDesign(truss, {0: truss.sections[0]})
    nlp = ShapeNLP(shape, create_groups(truss, shape.members), truss)
    assert nlp.evaluate(0 * nlp.lower)[0][1:].max() + 1 == pytest.approx(compute_utilisation(truss, section))


def test_fingerprint_with_other_effective_length_differs():
    posts = (build_post(stem="effective-length-ignored", effective_length=factor) for factor in (1, 2))
    first, second = (compute_fingerprint(compile_model(build_model(post))) for post in posts)
    assert first != second


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
@pytest.mark.parametrize(
    ("keys", "expected", "expected_on_ec3"),
    [
        ({}, 1, 1),
        ({"buckling": "none"}, 1, 1),
        ({"buckling": "aisc"}, 0.9, 1),
        ({"buckling": "aisc", "resistance_factor": 1}, 1, 1),
        ({"buckling": "aisc", "resistance_factor": 0.9}, 0.9, 0.9),
    ],
)
def test_save_with_default_or_stated_keys_round_trips(keys, expected, expected_on_ec3, suffix, tmp_path):
    save(truss := build_post(**keys), tmp_path / f"post.{suffix}")
    loaded = load(tmp_path / f"post.{suffix}")
    assert (loaded, loaded.members[0].resistance_factor) == (truss, expected)
    assert replace(loaded.members[0], buckling="ec3-a").resistance_factor == expected_on_ec3


def test_resistance_factor_with_column_limit_deactivated_is_kept():
    model = build_model(build_post(buckling="aisc"))
    model.column_limit.deactivate()
    assert solve_to_result(model).truss.members[0].resistance_factor == 0.9


@pytest.mark.parametrize(("buckling", "expected"), [("none", True), ("ec3-a", False)])
def test_summary_without_column_curve_says_members_not_checked(buckling, expected):
    truss = load(DATA.parents[2] / "models" / "roof-24m.json")
    truss = replace(truss, members=[replace(member, buckling=buckling) for member in truss.members])
    design = analyse(truss, sections=dict.fromkeys(truss.member_index, truss.sections[-1].id))
    assert ("Member buckling  not checked\nGlobal buckling  critical" in format_summary(design)) is expected
