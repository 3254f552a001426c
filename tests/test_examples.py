"""The scripts in models/, the code in the manual and the paper's reproduction run as written."""

import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_truss
from benchmarks import paper
from tests.cli.running import run_command
from tests.solving import ROOT

SCRIPTS = {"five_bar": "volume 33.5", "paper_grid": "volume 7900", "parameter_study": "volume 7900"}


@pytest.fixture(autouse=True)
def working_directory_with_models(tmp_path, monkeypatch):
    (tmp_path / "models").symlink_to(ROOT / "models")
    monkeypatch.chdir(tmp_path)


def test_scripts_all_have_expected_output():
    assert {path.stem for path in (ROOT / "models").glob("*.py")} == set(SCRIPTS)


@pytest.mark.parametrize(("name", "expected_output"), SCRIPTS.items())
def test_script_prints_expected_output(name, expected_output, capfd):
    runpy.run_path(str(ROOT / "models" / f"{name}.py"), run_name="__main__")
    assert expected_output in capfd.readouterr().out


@pytest.mark.parametrize(
    ("script", "options", "condition", "objective"),
    [
        ("five_bar", [], "optimal", 33.5),
        ("paper_grid", ["--solver-options=strategy=paper time_limit=60"], "feasible", 7900),
        ("parameter_study", ["--solver-options=rel_gap=1e-6", "--stream-solver"], "optimal", 7900),
    ],
)
@pytest.mark.long
def test_pyomo_solve_command_saves_expected_results(script, options, condition, objective):
    command = [Path(sys.executable).with_name("pyomo"), "solve", "--solver=truss_bnb", *options]
    subprocess.run(
        [*command, "--save-results=out.json", "--results-format=json", f"models/{script}.py"], check=True
    )
    results = json.loads(Path("out.json").read_text())
    assert results["Solver"][0]["Termination condition"] == condition
    assert results["Solution"][1]["Objective"]["objective"]["Value"] == pytest.approx(objective, rel=1e-4)


def run_page(page):
    return run_python_blocks((ROOT / page).read_text(encoding="utf-8"))


def run_python_blocks(markdown):
    """Execute the Python blocks of `markdown` in order, and return their namespace."""
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", markdown, re.DOTALL):
        exec(block, namespace)
    return namespace


@pytest.mark.parametrize(
    "page",
    [
        "docs/formulation.md",
        "docs/options.md",
        "docs/steel.md",
        "docs/supports.md",
        "docs/whole-design.md",
    ],
)
@pytest.mark.long
def test_manual_page_code_runs(page):
    assert "model" in run_page(page)


README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_readme_python_outside_clone_prints_quoted_values(capsys):
    Path("models").unlink()
    run_python_blocks(README)
    expected = re.findall(r"^print\(.*  # (.*)", README, re.MULTILINE)
    assert capsys.readouterr().out.splitlines()[-len(expected) :] == expected


@pytest.mark.long
def test_readme_commands_outside_clone_give_quoted_weight():
    Path("models").unlink()
    commands = re.findall(r"^pyomo-truss (.*)", README, re.MULTILINE)
    outcomes = [run_command(*shlex.split(command, comments=True)) for command in commands]
    assert [outcome.status for outcome in outcomes] == [0, 0, 0, 0]
    assert "Optimal design" in outcomes[2].output
    weight = pyomo_truss.load_result("result.json").objective
    assert f"gives {weight:.0f} kg" in README


RECIPES = (ROOT / "docs/recipes.md").read_text(encoding="utf-8").split("\n## ")[1:]


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.splitlines()[0])
def test_recipe_outside_clone_runs_alone(recipe):
    Path("models").unlink()
    run_python_blocks(recipe)


def test_moving_nodes_page_gives_documented_objectives():
    result = run_page("docs/moving-nodes.md")["result"]
    assert (result.unmoved_objective, result.objective) == pytest.approx((4.25, 2))


def test_backends_page_solves_with_custom_backend():
    pytest.importorskip("swiglpk")
    pytest.importorskip("cyipopt")
    namespace = run_page("docs/backends.md")
    result = pyomo_truss.result_of(namespace["results"])
    assert (result.status, result.objective) == ("optimal", pytest.approx(33.5, rel=1e-4))
    assert result.stats.lp_solver == "SciPyLP"
    assert [trial.nlp_solver for trial in namespace["comparison"].nlp_trials] == ["slsqp", "ipopt"]


def test_drawings_page_writes_documented_files(tmp_path):
    pytest.importorskip("ezdxf")
    run_page("docs/drawings-and-reports.md")
    written = {path.name for path in tmp_path.iterdir() if path.is_file() and path.stat().st_size}
    assert written == {
        "design.svg",
        "deformed.pdf",
        "report.html",
        "members.csv",
        "design.dxf",
    }


def test_paper_benchmark_reproduces_first_row(tmp_path):
    paper.main(["--rows", "grid-2x2", "--out", "paper"])
    tables = (tmp_path / "paper" / "tables.md").read_text(encoding="utf-8")
    assert re.search(r"`paper` .* 7900.0 \| 7800.0 \| feasible", tables)
    assert re.search(r"`exact` .* 7900.0 \| .* optimal", tables)
    assert "without (14), (15)" in tables
    assert {path.name for path in tmp_path.glob("paper/*.png")} == {f"fig-{n}.png" for n in (3, 4, 5, 6)}
