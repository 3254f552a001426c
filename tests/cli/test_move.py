"""`move` on the command line: solving, every output, checking the result, and solving the moved problem."""

import csv
import json

import openpyxl
import pytest

import pyomo_truss
from pyomo_truss.cli import solve
from pyomo_truss.problem.moves import iterate_moves, remove_moves
from tests.cli.running import run_command

ARCH = {
    "member_defaults": {"max_tension": 1, "max_compression": 1, "max_area": 5, "required": True},
    "nodes": [
        {"id": "a", "at": [-1, 0], "fixed": "xy"},
        {"id": "b", "at": [1, 0], "fixed": "xy"},
        {"id": "top", "at": [0, 0.25], "move": {"y": [0.1, 0.5]}},
    ],
    "members": [{"id": 1, "ends": ["a", "top"]}, {"id": 2, "ends": ["b", "top"]}],
    "load_cases": [{"id": 1, "loads": [{"node": "top", "force": [0, -1]}]}],
}


@pytest.fixture(autouse=True)
def arch_problem_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "arch.json").write_text(json.dumps(ARCH))


def test_solve_movable_nodes_writes_positions_to_every_output(tmp_path):
    files = ["--out", "r.json", "--plot", "d.svg", "--schedule", "s.csv", "--save-problem", "moved.json"]
    solved = run_command("solve", "arch.json", "--threads", 1, *files)
    assert solved.status == 0 and "warning" not in solved.errors
    assert all(
        expected_text in solved.output
        for expected_text in ("Unmoved      4.25", "where they ended", "Moved node")
    )
    result = json.loads((tmp_path / "r.json").read_text("utf-8"))
    assert (result["status"], result["lower_bound"], result["nodes"]) == (
        "feasible",
        None,
        [{"id": "top", "at": [0, 0.5]}],
    )
    assert pyomo_truss.load_result("r.json").fixed_node_bound == pytest.approx(2.5, rel=1e-4)
    assert "Before the nodes moved" in (tmp_path / "d.svg").read_text("utf-8")
    assert [
        row["end y"] for row in csv.DictReader((tmp_path / "s.csv").read_text("utf-8-sig").splitlines())
    ] == ["0.5"] * 2

    assert run_command("check", "arch.json", "r.json", "--schedule", "s.xlsx").status == 0
    assert list(openpyxl.load_workbook("s.xlsx")["Moved nodes"].values)[1] == ("top", 0, 0.5, 0, 0.25)
    assert run_command("check", "moved.json", "r.json").status == 0
    fixed_outcome = run_command("solve", "moved.json", "--fixed-nodes")
    assert "Optimal design" in fixed_outcome.output and "Volume       2.5\n" in fixed_outcome.output

    refused = run_command("solve", "arch.json", "--fixed-nodes", "--from", "r.json")
    assert refused.status == 2 and "its nodes have moved" in refused.errors
    (tmp_path / "r.json").write_text(json.dumps(result | {"nodes": [{"id": "top", "at": [0, 0.6]}]}))
    checked = run_command("check", "arch.json", "r.json")
    assert checked.status == 1 and "outside its move range" in checked.output


def test_solve_fixed_nodes_flag_proves_optimum():
    outcome = run_command("solve", "arch.json", "--fixed-nodes")
    assert "Optimal design" in outcome.output and "Volume       4.25\n" in outcome.output
    assert "warning" not in outcome.errors


@pytest.mark.parametrize("flags", [[], ["--fixed-nodes"]])
@pytest.mark.parametrize(("setup_seconds", "is_timed_out"), [(1.0, False), (1000.0, True)])
def test_solve_setup_time_counts_towards_time_limit(flags, setup_seconds, is_timed_out, monkeypatch):
    monkeypatch.setattr(solve, "perf_counter", iter([0.0, setup_seconds]).__next__)
    run_command("solve", "arch.json", "--threads", 1, "--time-limit", 600, "--out", "r.json", *flags)
    assert (pyomo_truss.load_result("r.json").ending == "time_limit") is is_timed_out


@pytest.mark.parametrize("flag", ["--checkpoint", "--scheduler", "--from", "--pool-size", "--cutoff"])
def test_solve_movable_nodes_with_unsupported_flag_exits_2(flag):
    outcome = run_command("solve", "arch.json", flag, "2")
    assert outcome.status == 2 and f"{flag} cannot apply" in outcome.errors


@pytest.mark.parametrize(
    ("kind", "size", "count"), [("roof", "--span", 3), ("girder", "--span", 5), ("mast", "--height", 9)]
)
def test_new_move_flag_adds_only_move_ranges(kind, size, count):
    assert run_command("new", kind, size, 12, "--move", "--out", "moving.xlsx").status == 0
    assert run_command("new", kind, size, 12, "--out", "plain.json").status == 0
    movable_truss, fixed_truss = pyomo_truss.load("moving.xlsx"), pyomo_truss.load("plain.json")
    assert len(list(iterate_moves(movable_truss))) == count
    assert (remove_moves(movable_truss).nodes, movable_truss.members) == (
        fixed_truss.nodes,
        fixed_truss.members,
    )
    assert len(movable_truss.cases) == len(fixed_truss.cases)
