"""The critical and the limit load factor of a result, against closed forms."""

from dataclasses import replace
from math import cos, radians, sin, sqrt
from pathlib import Path

import numpy as np
import pytest

from pyomo_truss import Load, LoadCase, Member, Node, Truss, analyse, load
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.report.summary import format_summary
from tests.solving import load_truss

EA = 2e5
MEMBER_FIELDS = {"max_tension": 1e9, "max_compression": 1e9, "max_area": 1, "youngs_modulus": EA}


def build_two_bars(degrees, *loads):
    nodes = [Node(1, (-cos(radians(degrees)), 0), "xy"), Node(2, (cos(radians(degrees)), 0), "xy")]
    nodes.append(Node("apex", (0, sin(radians(degrees)))))
    cases = [LoadCase(k, [Load("apex", (0, -force))]) for k, force in enumerate(loads)]
    return Truss(nodes, [Member(r, (r, "apex"), **MEMBER_FIELDS) for r in (1, 2)], cases)


def compute_snap_through_load(degrees):
    """P = 2·E·A·(sin θ − cos θ₀·tan θ) is greatest where cos³θ = cos θ₀."""
    return 2 * EA * (1 - cos(radians(degrees)) ** (2 / 3)) ** 1.5


@pytest.mark.parametrize("degrees", [0.05, 1, 5, 20, 40])
@pytest.mark.parametrize("factor", [0.01, 0.6, 1.5])
def test_limit_load_factor_two_bars_matches_snap_through_load(degrees, factor):
    force = compute_snap_through_load(degrees) / factor
    result = analyse(build_two_bars(degrees, force / 3, force, -5 * force), {1: 1, 2: 1})
    linear = 2 * EA * sin(radians(degrees)) ** 3 / cos(radians(degrees)) ** 2 / force
    assert result.critical_load_factor == pytest.approx(linear)
    if linear < 10:
        assert factor * (1 - 1e-3) < result.limit_load_factor <= factor * (1 + 1e-6)
        assert ("does not carry its loads" in format_summary(result).splitlines()[0]) == (factor < 1)
        assert result.warnings[-1].startswith("The design does not carry") == (factor < 1)
    else:
        assert (result.limit_load_factor, result.warnings) == (None, ())


def test_limit_load_factor_stayed_post_detects_bifurcation():
    """The perfect path stays straight, so only the tangent stiffness shows the loss of stability."""
    soft = MEMBER_FIELDS | {"youngs_modulus": 1.0}
    nodes = [
        Node("foot", (0, 0), "xy"),
        Node("head", (0, 2)),
        Node("l", (-1, 2), "xy"),
        Node("r", (1, 2), "xy"),
    ]
    members = [
        Member("post", ("foot", "head"), **MEMBER_FIELDS),
        *(Member(r, (r, "head"), **soft) for r in "lr"),
    ]
    truss = Truss(nodes, members, [LoadCase(1, [Load("head", (0, -2))])])
    result = analyse(truss, dict.fromkeys(truss.member_index, 1))
    # P = k·L, with k = 2 from the stays.
    assert (result.critical_load_factor, result.limit_load_factor) == pytest.approx((2, 2), rel=1e-3)


def test_limit_load_factor_stiffening_design_is_none():
    """A post with one stay, which a lateral load rotates until the post is in tension."""
    soft = MEMBER_FIELDS | {"youngs_modulus": 1.0}
    nodes = [Node("foot", (0, 0), "xy"), Node("head", (0, 1)), Node("far", (-100, 1), "xy")]
    members = [Member("post", ("foot", "head"), **MEMBER_FIELDS), Member("stay", ("far", "head"), **soft)]
    truss = Truss(nodes, members, [LoadCase(1, [Load("head", (0.1, -0.005))])])
    result = analyse(truss, {"post": 1, "stay": 1})
    assert (result.critical_load_factor < 10, result.limit_load_factor) == (True, None)
    assert "still stable" in result.warnings[-1]


def test_analyse_two_bars_frequencies_match_closed_form():
    truss = build_two_bars(30, 1)
    truss = replace(truss, members=[replace(member, density=3) for member in truss.members])
    # Each bar puts a third of its mass of 3 on the apex.
    expected = [sqrt(2 * EA * cosine**2 / 2) / radians(360) for cosine in (0.5, sqrt(3) / 2)]
    assert analyse(truss, {1: 1, 2: 1}).frequencies == pytest.approx(expected)


def test_summary_without_modulus_reports_unchecked_buckling():
    truss = build_two_bars(5, 1)
    limits = {key: value for key, value in MEMBER_FIELDS.items() if key != "youngs_modulus"}
    result = analyse(replace(truss, members=[Member(r, (r, "apex"), **limits) for r in (1, 2)]), {1: 1, 2: 1})
    assert (result.critical_load_factor, result.limit_load_factor, result.frequencies) == (None, None, ())
    assert "Global buckling  not checked, with no modulus" in format_summary(result)


def test_analyse_dome_passing_member_checks_reports_instability():
    """The sections are the optimum without the limit on the critical load factor."""
    dome = load(Path(__file__).parents[2] / "benchmarks/data/dome.json")
    tubes = {
        "rib1": "101.6x3.6",
        "rib2": "114.3x3.6",
        "rib3": "101.6x3.6",
        "rib4": "76.1x3.2",
        "ring3": "114.3x3.6",
    }
    sections = {member.id: f"CHS {tubes.get(member.group, '139.7x4')}" for member in dome.members}
    result = analyse(replace(dome, min_critical_load_factor=None, second_order=True), sections=sections)
    assert result.violations
    assert all("second_order" in violation for violation in result.violations)
    assert (round(result.critical_load_factor, 2), round(result.limit_load_factor, 2)) == (0.97, 0.60)
    assert "does not carry its loads" in format_summary(result).splitlines()[0]


def test_limit_load_huge_strains_ends_path_at_strain_of_one():
    """With E = 1, the three-bar truss has strains of up to 20 under its loads."""
    design = AnalysedDesign(load_truss("three-bar"), np.array([8.0, 1.5, 0.0]))
    limit = design.compute_limit_load(design.buckling)
    assert (limit.factor, limit.case) == (pytest.approx(1 / 20), None)
