"""Tables and drawings that were once misread or refused, from the file to the result."""

import json
from pathlib import Path

import pytest

from pyomo_truss import build_model, load, load_result
from tests.cli.running import run_command
from tests.solving import solve_to_result

REGRESSION_DIRECTORY = Path(__file__).parents[1] / "data" / "faults"
EXPECTED = json.loads((REGRESSION_DIRECTORY / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_solve_regression_file_gives_expected_objective_and_warnings(name):
    path = REGRESSION_DIRECTORY / name
    if not path.is_dir():
        pytest.importorskip("ezdxf")
        path = path.with_suffix(".json")
    truss = load(path)
    solution = solve_to_result(build_model(truss))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(EXPECTED[name]["objective"]))
    assert set(truss.notes) <= set(solution.warnings)
    assert all(word in " ".join(solution.warnings) for word in EXPECTED[name].get("warns", []))


def test_solve_command_reader_warning_is_printed_and_saved(tmp_path):
    outcome = run_command(
        "solve", REGRESSION_DIRECTORY / "load-case-letter-case", "--threads", 1, "--out", tmp_path / "r.json"
    )
    assert "'Snow' and 'snow'" in outcome.errors
    assert "'Snow' and 'snow'" in load_result(tmp_path / "r.json").warnings[0]
