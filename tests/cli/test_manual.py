"""The tutorial, and the examples in the pages on files and grids, run as written."""

import re
import shlex

import pytest

from pyomo_truss import load, load_result
from tests.cli.running import run_command
from tests.problem.builders import MODELS


def read_code_blocks(page, language):
    text = (MODELS.parent / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_ground_structures_page_python_and_shell_give_equal_problems():
    namespace = {}
    for block in read_code_blocks("ground-structures.md", "python"):
        exec(block, namespace)
    (command,) = read_code_blocks("ground-structures.md", "sh")
    assert run_command(*shlex.split(command.replace("\\\n", ""))[1:]).status == 0
    assert load("grid.json") == namespace["truss"]


@pytest.mark.long
def test_tutorial_commands_in_empty_directory_write_all_outputs(tmp_path):
    commands = [command for command in read_code_blocks("tutorial.md", "sh") if "moving.xlsx" not in command]
    outcomes = [run_command(*shlex.split(command)[1:]) for command in commands]
    assert [outcome.status for outcome in outcomes] == [0, 0, 0, 0, 1, 0]
    # The last command strengthens a design that fails, and says why it cannot start from it.
    assert [outcome.errors.lower().count("warning") for outcome in outcomes] == [0, 0, 0, 0, 0, 1]
    assert "column_limit" in outcomes[-1].errors
    quoted = "".join(read_code_blocks("tutorial.md", "text")).splitlines()
    assert set(quoted) <= {line for outcome in outcomes for line in outcome.output.splitlines()}
    assert {path.name for path in tmp_path.iterdir()} == {
        "roof.xlsx",
        "result.json",
        "report.html",
        "roof.pdf",
        "schedule.xlsx",
        "solar.xlsx",
        "strengthened.json",
    }
    assert "buckling (uplift)" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_tutorial_move_commands_reduce_weight(request):
    new, solve = (
        shlex.split(command)[1:]
        for command in read_code_blocks("tutorial.md", "sh")
        if "moving.xlsx" in command
    )
    is_long = request.config.getoption("--long")
    assert run_command(*new).status == 0
    # A node limit of 0 checks the command quickly, and finds no design.
    outcome = run_command(*solve, *[] if is_long else ["--node-limit", 0])
    assert outcome.status == (0 if is_long else 1) and "warning" not in outcome.errors
    assert not is_long or load_result("moved.json").objective <= 764


def test_file_formats_page_json_csv_and_python_give_equal_problems(tmp_path):
    (tmp_path / "bracket.json").write_text(read_code_blocks("file-formats.md", "json")[0])
    (tmp_path / "bracket").mkdir()
    for name, table in zip(
        ["nodes", "members", "loads"], read_code_blocks("file-formats.md", "csv"), strict=True
    ):
        (tmp_path / "bracket" / f"{name}.csv").write_text(table)
    assert load("bracket.json") == load("bracket")
    namespace = {}
    for block in read_code_blocks("file-formats.md", "python"):
        exec(block, namespace)
    assert namespace["truss"] == load("bracket")
