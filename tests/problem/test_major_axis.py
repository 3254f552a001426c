"""A pair of effective lengths, and a section's major inertia."""

from dataclasses import replace
from math import pi

import pytest

from pyomo_truss import ProblemError, Section, analyse, load, save
from tests.report.samples import create_steel_bracket_result


def build_tube_bracket(effective_length, major_inertia=2e6):
    truss = create_steel_bracket_result().truss
    members = [replace(member, effective_length=effective_length) for member in truss.members]
    return replace(
        truss, members=members, sections=[truss.sections[0], Section("tube", 1000, 5e5, major_inertia)]
    )


@pytest.mark.parametrize(
    ("effective_length", "major_inertia", "inertia_over_k2"),
    [(2, 2e6, 5e5 / 4), ((1, 1.5), 2e6, 5e5), ((1, 3), 2e6, 2e6 / 9), ((1, 3), None, 5e5 / 9)],
)
def test_analyse_effective_length_pair_uses_weaker_axis(effective_length, major_inertia, inertia_over_k2):
    result = analyse(
        build_tube_bracket(effective_length, major_inertia), sections={"tie": "rod", "strut": "tube"}
    )
    assert result.members[1].governs.ratio == pytest.approx(
        40_000 / (pi**2 * 2e5 * inertia_over_k2 / 4000**2)
    )


@pytest.mark.parametrize("name", ["problem.json", "problem.xlsx"])
def test_save_effective_length_pair_round_trips(name, tmp_path):
    save(truss := build_tube_bracket((0.85, 1.125)), tmp_path / name)
    assert load(tmp_path / name) == truss


@pytest.mark.parametrize(("cell", "expected"), [("1,5", 1.5), ("0,5 1,5", (0.5, 1.5)), ('"1; 2"', (1, 2))])
def test_load_decimal_comma_is_not_pair_separator(cell, expected, tmp_path):
    (tmp_path / "nodes.csv").write_text("id;x;y;fixed;fx;fy\n1;0;0;xy;;\n2;1;0;y;1;0")
    (tmp_path / "members.csv").write_text(f"start;end;max_stress;max_area;effective_length\n1;2;1;1;{cell}")
    assert load(tmp_path).members[0].effective_length == expected


@pytest.mark.parametrize(
    ("effective_length", "major_inertia", "message"),
    [
        ((1, 2, 3), None, "member 'tie': effective_length must be a number or a pair"),
        ((1, 0), None, "effective_length must be positive"),
        (1, 1e5, "section 'tube': major_inertia is below inertia"),
    ],
)
def test_truss_invalid_axis_keys_raise_problem_error(effective_length, major_inertia, message):
    with pytest.raises(ProblemError, match=message):
        build_tube_bracket(effective_length, major_inertia)
