import os

import pytest

from pyomo_truss import load_result
from pyomo_truss.cli import solve
from pyomo_truss.report import drawing
from tests.cli.running import run_command
from tests.io.builders import (
    CSV_DIALECTS,
    create_drawing,
    read_five_bar,
    write_drawing,
    write_json,
    write_tables,
)


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_solve_example_name_writes_every_output(tmp_path):
    pytest.importorskip("ezdxf")
    outputs = {"out": "r.json", "plot": "d.svg", "report": "r.html", "schedule": "m.csv", "dxf": "d.dxf"}
    status, output, errors = run_command(
        "solve", "five-bar", *(f"--{flag}={name}" for flag, name in outputs.items())
    )
    assert status == 0
    assert "33.5" in output
    assert "Bound" in errors
    assert {path.name for path in tmp_path.iterdir() if path.stat().st_size} == set(outputs.values())


def test_solve_quiet_with_solver_flags_applies_them_silently():
    flags = ["--nlp", "slsqp", "--strategy", "paper", "--threads", 1, "--gap", 1e-3, "--time-limit", 60]
    outcome = run_command("solve", "grid-2x2", "--quiet", "--out", "r.json", *flags)
    stats = load_result("r.json").stats
    assert (outcome.status, outcome.errors, stats.nlp_solver, stats.strategy) == (0, "", "slsqp", "paper")


def test_solve_search_and_backend_flags_take_effect(tmp_path):
    def count_nodes(*flags):
        assert run_command("solve", "grid-2x2", "--threads", 1, "--out", "r.json", *flags).status == 0
        return load_result("r.json").stats.tree_nodes

    assert (
        count_nodes("--branching", "most_fractional")
        != count_nodes("--logfile", "log")
        != count_nodes("--node-order", "breadth")
    )
    assert "7900" in (tmp_path / "log").read_text()
    for flag in ("--lp-options", "--nlp-options"):
        outcome = run_command("solve", "grid-2x2", flag, "colour=red")
        assert outcome.status == 2
        assert "rejects colour='red'" in outcome.errors


def test_solve_node_limit_still_writes_result():
    status = run_command("solve", "grid-3x3", "--node-limit", 1, "--out", "r.json").status
    result = load_result("r.json")
    assert (result.ending, status) == ("node_limit", 1 if result.objective is None else 0)


def test_solve_json_csv_and_dxf_give_equal_designs(tmp_path):
    content = read_five_bar()
    # A drawing gives every member the same limits, so the other forms do too.
    content["members"][1] = {"id": 2, "ends": [3, 4]}
    coordinates = {node["id"]: node["at"] for node in content["nodes"]}
    lines = [[coordinates[end] for end in member["ends"]] for member in content["members"]]
    rows = "".join(f"{m['id']},{m['ends'][0]},{m['ends'][1]},5,5,20.0\n" for m in content["members"])
    members = "id,start,end,max_tension,max_compression,max_area\n" + rows
    results = []
    for write in [
        lambda: write_json(tmp_path, content),
        lambda: write_tables(tmp_path, CSV_DIALECTS["decimal commas"], members=members),
        lambda: write_drawing(tmp_path, create_drawing(lines), content),
    ]:
        assert run_command("solve", write(), "--threads", 1, "--out", "r.json").status == 0
        results.append(load_result("r.json").members)
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize(
    ("flags", "expected_text"),
    [
        (["--out", "missing/r.json"], "does not exist"),
        (["--out", "."], "is a directory"),
        (["--out", ""], "is a directory"),
        (["--out", "./problem.json"], "would overwrite the file of the problem"),
        (["--out", "a.svg", "--plot", "./a.svg"], "would overwrite the file of --out"),
        (["--plot", "design.xyz"], "design.xyz"),
        (["--schedule", "members.xls"], "must end in .xlsx"),
    ],
)
def test_solve_invalid_output_exits_before_search(flags, expected_text, tmp_path, monkeypatch):
    monkeypatch.delattr(solve, "_solve")
    outcome = run_command("solve", write_json(tmp_path, read_five_bar()), *flags)
    assert outcome.status == 2
    assert expected_text in outcome.errors


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_solve_shared_output_stream_appends_each_output(tmp_path):
    (tmp_path / "runs.log").write_text("earlier\n")
    with open(tmp_path / "runs.log", "a") as log:
        stream = f"/dev/fd/{log.fileno()}"
        assert run_command("solve", "five-bar", "--out", stream, "--schedule", stream).status == 0
    text = (tmp_path / "runs.log").read_text(encoding="utf-8")
    assert text.startswith("earlier\n{")
    assert "member,start,end" in text


def test_solve_output_is_problem_table_is_refused(tmp_path):
    directory = write_tables(tmp_path)
    assert (
        "would overwrite" in run_command("solve", directory, "--schedule", directory / "members.csv").errors
    )


@pytest.mark.parametrize(
    "flags",
    [
        ["--gap", "-1"],
        ["--gap", "nan"],
        ["--threads", "0"],
        ["--lp", "no_such"],
        ["--resume"],
        ["--time", "1"],
    ],
)
def test_solve_invalid_option_exits_2(flags):
    status, output, errors = run_command("solve", "five-bar", *flags)
    assert (status, output) == (2, "")
    assert "error: " in errors


def test_solve_failed_plot_keeps_other_outputs(tmp_path, monkeypatch):
    def raise_error(result, path):
        raise RuntimeError("no fonts")

    monkeypatch.setattr(drawing, "save_drawing", raise_error)
    status, output, errors = run_command("solve", "five-bar", "--plot", "d.svg", "--out", "r.json")
    assert (status, load_result("r.json").status) == (2, "optimal")
    assert "33.5" in output
    assert "cannot write d.svg" in errors


@pytest.mark.long
def test_compare_default_choices_lists_backends():
    status, output, _ = run_command("compare", "three-bar", "--time-limit", 5)
    assert status == 0
    assert "slsqp" in output
