"""The problems in models/ solve to the values in models/expected.json. `pytest --long` adds the slow ones."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pyomo_truss
from tests.solving import (
    ROOT,
    assert_optimum,
    find_violated_components,
    load_model,
    load_truss,
    solve,
    solve_to_result,
)

EXPECTED = json.loads((ROOT / "models" / "expected.json").read_text())
SLOW = {"grid-4x4-max6", "grid-4x4-min4", "grid-4x4-stable", "ten-bar-displacement", "tower-25"}


def has_full_rank(truss, areas):
    """Return True if the equilibrium matrix of the members in `areas` has full row rank."""
    coordinates = {node.id: np.array(node.at, float) for node in truss.nodes}
    bars = [member.ends for member in truss.members if areas.get(member.id)]
    rows = [
        [(coordinates[b] - coordinates[a])[k] * ((node.id == b) - (node.id == a)) for a, b in bars]
        for node in truss.nodes
        for k, axis in enumerate(truss.axes)
        if axis not in node.fixed and any(node.id in ends for ends in bars)
    ]
    return np.linalg.matrix_rank(rows) == len(rows)


@pytest.mark.parametrize(
    "problem", [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in EXPECTED]
)
def test_solve_example_model_reaches_expected_optimum(problem):
    expected = EXPECTED[problem]
    result = assert_optimum(load_model(problem), expected["objective"])
    assert pyomo_truss.check(load_truss(problem), result.areas) == []
    assert result.stable == has_full_rank(load_truss(problem), result.areas)
    if "stable" in expected:
        assert result.stable == expected["stable"]
    assert any("mechanism" in warning for warning in result.warnings) == (not result.stable)


@pytest.mark.parametrize(("name", "upper", "lower"), [("grid-2x2", 7900, 7800), ("grid-3x2", 12900, 12800)])
def test_paper_strategy_reproduces_published_bounds(name, upper, lower):
    results = solve(m := load_model(name), strategy="paper")
    assert results.solver.termination_condition == "feasible"
    assert (results.problem.upper_bound, results.problem.lower_bound) == pytest.approx((upper, lower))
    assert find_violated_components(m) == []


def test_footbridge_without_displacement_limit_is_lighter():
    m = load_model("footbridge")
    m.displacement_limit.deactivate()
    assert solve_to_result(m).objective < 0.95 * EXPECTED["footbridge"]["objective"]


def test_solve_footbridge_with_failing_lps_closes_gap():
    """HiGHS fails on some LPs of this geometry, and the search must recover."""
    bridge = load_truss("footbridge")
    nodes = [replace(node, at=(node.at[0], 1.8 if node.at[1] else 0)) for node in bridge.nodes]
    m = pyomo_truss.build_model(replace(bridge, nodes=nodes))
    m.max_displacement.store_values(0.36)
    assert solve_to_result(m).status == "optimal"
