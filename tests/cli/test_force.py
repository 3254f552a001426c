"""Overwriting an input file requires --force. If one output fails, the others are still written."""

import json

import pytest

import pyomo_truss
from pyomo_truss.examples import get_example_paths
from tests.cli.running import run_command

SOLVE = ("solve", "three-bar", "--quiet", "--threads", 1)
GRID = ("grid", "1x1", "--support", "0,*", "--load", "1,0:0,-1", "--max-tension", 1, "--max-compression", 1)
PROBLEM = get_example_paths()["five-bar"].read_text("utf-8")
INPUTS = {
    "other.json": PROBLEM.encode(),
    "utf16.json": PROBLEM.encode("utf-16"),
    "invalid.json": PROBLEM[:-20].encode(),
    "other.txt": PROBLEM.encode(),
    "members.csv": b"member,start,end,length\n1,a,b,2\n",
    "plan.dxf": b"0\nSECTION\n2\nENTITIES\n0\nENDSEC\n0\nEOF\n",
    "tubes.csv": b"id;area\nt1;2\n",
}


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [*INPUTS, "roof.xlsx"])
@pytest.mark.parametrize(
    "command",
    [
        *((*SOLVE, f"--{flag}") for flag in ("out", "schedule", "plot", "report", "dxf", "logfile")),
        (*SOLVE, "--checkpoint"),
        (*SOLVE, "--save-problem"),
        ("compare", "three-bar", "--plot"),
        (*GRID, "--out"),
        ("new", "roof", "--span", 12, "--out"),
    ],
)
def test_output_existing_input_is_refused(command, name, tmp_path):
    if name in INPUTS:
        (tmp_path / name).write_bytes(INPUTS[name])
    else:
        pyomo_truss.save(pyomo_truss.load(get_example_paths()["five-bar"]), name)
    content = (tmp_path / name).read_bytes()
    status, output, errors = run_command(*command, name)
    assert (status, output) == (2, "") and "--force" in errors
    assert (tmp_path / name).read_bytes() == content


@pytest.mark.parametrize("reference", ["data/lines.dat", {"dxf": "data/lines.dat"}])
def test_output_file_named_by_another_problem_is_refused(reference, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/lines.dat").write_text("1 a b")
    (tmp_path / "other.json").write_text(json.dumps({"members": reference}))
    assert "a file of the problem other.json" in run_command(*SOLVE, "--logfile", "data/lines.dat").errors


def test_output_with_force_replaces_problem(tmp_path):
    (tmp_path / "other.json").write_text(PROBLEM)
    (tmp_path / "own.json").write_text(PROBLEM)
    assert (
        run_command(
            "solve", "own.json", "--out", "other.json", "--save-problem", "own.json", "--force"
        ).status
        == 0
    )
    assert pyomo_truss.load_result("other.json").objective == pytest.approx(33.5, rel=1e-3)
    assert run_command(*GRID, "--max-area", 9, "--out", "own.json", "--force").status == 0
    assert len(pyomo_truss.load("own.json").nodes) == 4


@pytest.mark.parametrize("schedule", ["members.csv", "roof.xlsx"])
@pytest.mark.long
def test_output_earlier_result_is_replaced(schedule):
    outputs = ["--out", "r.json", "--schedule", schedule, "--plot", "d.svg", "--report", "r.html"]
    for _ in range(2):
        assert run_command(*SOLVE, *outputs, "--dxf", "d.dxf", "--logfile", "log.txt").status == 0


@pytest.mark.parametrize(("writer", "expected_file"), [("save_result", "p.json"), ("save", "r.json")])
def test_solve_failed_output_keeps_other_outputs(writer, expected_file, tmp_path, monkeypatch):
    def raise_error(*arguments):
        raise OSError("disk full")

    monkeypatch.setattr(pyomo_truss, writer, raise_error)
    status, output, errors = run_command(*SOLVE, "--out", "r.json", "--save-problem", "p.json")
    assert status == 2 and "disk full" in errors and "Optimal" in output
    assert [path.name for path in tmp_path.iterdir()] == [expected_file]
