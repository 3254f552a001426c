"""End-to-end tests of invalid, infeasible and degenerate problems."""

import json

import pytest

from pyomo_truss import load_result
from tests.cli.running import run_command
from tests.problem.builders import AWKWARD

EXPECTED = json.loads((AWKWARD / "expected.json").read_text())
CAUSES = {
    "flat-truss-loaded-sideways": ["node 3", "direction z", "case 1"],
    "no-horizontal-support": ["direction x"],
    "areas-too-small": ["max_area"],
    "overlap-needed": ["cross"],
}


def solve_problem(name, directory):
    return run_command("solve", AWKWARD / f"{name}.json", "--out", directory / "result.json", "--threads", 1)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "error" in EXPECTED[name]])
def test_solve_invalid_input_exits_2_and_names_cause(name, tmp_path):
    status, output, errors = solve_problem(name, tmp_path)
    assert (status, output, list(tmp_path.iterdir())) == (2, "", [])
    assert all(word in errors.partition(".json: ")[2] for word in EXPECTED[name]["error"])


@pytest.mark.parametrize("name", [name for name in EXPECTED if "status" in EXPECTED[name]])
def test_solve_infeasible_problem_exits_1_and_names_cause(name, tmp_path):
    assert solve_problem(name, tmp_path).status == 1
    result = load_result(tmp_path / "result.json")
    assert result.status == "infeasible"
    assert all(word in result.message for word in CAUSES[name])


@pytest.mark.parametrize("name", [name for name in EXPECTED if "objective" in EXPECTED[name]])
def test_solve_degenerate_problem_finds_expected_optimum(name, tmp_path):
    status, _, errors = solve_problem(name, tmp_path)
    result = load_result(tmp_path / "result.json")
    assert (status, result.status, result.stable) == (0, "optimal", EXPECTED[name]["stable"])
    assert result.objective == pytest.approx(EXPECTED[name]["objective"], rel=1e-4)
    assert ("require_stable" in errors) == (not result.stable)
    assert ("No member ends at node 5" in errors) == (name == "unconnected-node")
    assert run_command("check", AWKWARD / f"{name}.json", tmp_path / "result.json").status == 0
