"""Programs and files of each release still work.

The first release has its program and signatures in this directory, and its files in tests/data/format-1.
Each later one has a directory named after its commit. signatures.json has the names that the manual showed.
"""

import json
import runpy
import shutil
import sys
from pathlib import Path

import pytest

import pyomo_truss
from pyomo_truss.cli import main
from tests import solving
from tests.plugin.long_searches import FIXTURES
from tests.released.signatures import collect_signatures

DIRECTORY = Path(__file__).parent
FILES_3AFE7DB = DIRECTORY / "3afe7db"
each_release = pytest.mark.parametrize(
    "directory", [DIRECTORY, DIRECTORY / "b38acf7"], ids=["1991f1e", "b38acf7"]
)


@each_release
@pytest.mark.long
def test_released_program_runs_and_opens_its_files(directory, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["program.py", str(FIXTURES)])
    runpy.run_path(str(directory / "program.py"), run_name="__main__")
    assert "All is well" in capsys.readouterr().out


def test_released_workbook_with_moving_nodes_round_trips(tmp_path):
    truss = pyomo_truss.load(FILES_3AFE7DB / "moving-roof.xlsx")
    assert {node.id: dict(node.move) for node in truss.nodes if node.move}["T2"] == {"y": (900, 1500)}
    for name in ("copy.xlsx", "copy.json"):
        pyomo_truss.save(truss, tmp_path / name)
        assert pyomo_truss.load(tmp_path / name) == truss


def test_released_result_with_moved_nodes_round_trips_and_passes_check(tmp_path):
    path = FILES_3AFE7DB / "moving-roof-result.json"
    pyomo_truss.save_result(pyomo_truss.load_result(path), tmp_path / "copy.json")
    stored = json.loads(path.read_text("utf-8"))
    assert stored["nodes"]
    assert stored.items() <= json.loads((tmp_path / "copy.json").read_text("utf-8")).items()
    assert main(["check", str(FILES_3AFE7DB / "moving-roof.xlsx"), str(path)]) == 0


@pytest.mark.parametrize(
    ("problem", "checkpoint", "stored_node_count", "optimum"),
    [("grid-4x4", "native", 900, 17066.667), ("frequency", "frequency", 5, 1151.5727)],
)
def test_released_checkpoint_resumes_to_the_optimum(
    problem, checkpoint, stored_node_count, optimum, tmp_path
):
    model = pyomo_truss.build_model(pyomo_truss.load(FILES_3AFE7DB / f"{problem}.json"))
    path = shutil.copyfile(FILES_3AFE7DB / f"{checkpoint}.checkpoint", tmp_path / "copy.checkpoint")
    stored = solving.solve_to_result(model, checkpoint=path, resume=True, node_limit=0)
    assert stored.stats.tree_nodes == stored_node_count
    assert 0.8 * optimum < stored.lower_bound < optimum
    result = solving.solve_to_result(model, checkpoint=path, resume=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))


@each_release
def test_released_signatures_accept_every_released_call(directory):
    current = collect_signatures()
    for name, released in json.loads((directory / "signatures.json").read_text("utf-8")).items():
        positional, keywords = (part.split() for part in released)
        # A call stays valid where a required argument has gained a default.
        required = {*positional, *keywords}
        current_positional, current_keywords = (
            [word[:-1] if word.endswith("=") and word[:-1] in required else word for word in part.split()]
            for part in current[name]
        )
        assert current_positional[: len(positional)] == positional, name
        assert set(keywords) <= {*current_positional, *current_keywords}, name
        added = {*current_positional, *current_keywords} - required
        assert all(word.endswith("=") for word in added), name
