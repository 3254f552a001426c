import json
import os
import shlex
import subprocess
import sys
from dataclasses import replace

import pytest

from pyomo_truss import Section, load, load_result, mast, save
from pyomo_truss.examples import get_example_paths
from pyomo_truss.io.schema import generate_problem_schema
from tests.cli.running import run_command
from tests.problem.builders import MODELS
from tests.report.samples import create_steel_bracket_result

COMMAND = [sys.executable, "-m", "pyomo_truss"]
SMALL_GRID = shlex.split("grid 2x1 --max-tension 1 --max-compression 1 --max-area 9 --load 2,0:0,-1")


def run_with_closed_streams(*arguments):
    """Return the exit status of the command when its output and errors go to a pipe with no reader."""
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        return subprocess.run([*COMMAND, *arguments], stdout=pipe, stderr=pipe).returncode


def test_examples_each_name_equals_model_file():
    assert {"five-bar", "grid-2x2"} <= set(get_example_paths())
    for name, path in get_example_paths().items():
        assert json.loads(run_command("examples", name).output) == json.loads(
            (MODELS / path.name).read_text()
        )
        assert name in run_command("examples").output


def test_solve_unknown_problem_suggests_examples():
    status, _, errors = run_command("solve", "no-such-problem")
    assert status == 2
    assert "pyomo-truss examples" in errors


def test_schema_command_prints_problem_schema():
    assert json.loads(run_command("schema").output) == generate_problem_schema()


def test_grid_paper_flags_reproduce_paper_model(tmp_path):
    flags = shlex.split(
        "--spacing 200 --support 0,0 --support 0,400 --load 400,0:0,-1000:tip --load 200,0:0,-1000:inner "
        "--min-degree 1:0,0:0,400 --min-degree 2:400,0 --min-degree 3 --max-degree 6 "
        "--youngs-modulus 2e5 --max-tension 200 --max-compression 200 --min-area 2 --max-area 8"
    )
    assert run_command("grid", "2x2", *flags, "--out", tmp_path / "grid.json") == (0, "", "")
    generated, model = load(tmp_path / "grid.json"), load(MODELS / "grid-2x2.json")
    assert (generated.nodes, generated.load_cases) == (model.nodes, model.load_cases)
    assert sorted(generated.ends.tolist()) == sorted(model.ends.tolist())
    assert generated.members[0] == model.members[0]


def test_grid_without_out_prints_problem():
    flags = ["--support", "0,*:x", "--gravity", "0,-10:own", "--max-displacement", "*,0.5:2,0"]
    problem = json.loads(run_command(*SMALL_GRID, *flags).output)
    assert [node.get("fixed") for node in problem["nodes"]] == ["x", "x", None, None, None, None]
    assert problem["nodes"][-1]["max_displacement"] == [None, 0.5]
    assert problem["load_cases"][1] == {"id": "own", "gravity": [0, -10], "loads": []}


@pytest.mark.parametrize("flag", ["--load=2,0", "--support=5,5", "--support=0,0:q", "--connectivity=0"])
def test_grid_invalid_flag_exits_2(flag):
    status, output, errors = run_command(*SMALL_GRID, flag)
    assert (status, output) == (2, "")
    assert "error: " in errors


@pytest.mark.parametrize(
    ("areas", "status", "expected_text"),
    [
        (dict.fromkeys(range(1, 6), 20), 0, "meets every limit"),
        (dict.fromkeys(range(1, 6), 1), 1, "above its max_tension of 5"),
        ({}, 1, "cannot carry the loads"),
        ({9: 1}, 2, "the design has a member 9"),
    ],
)
def test_check_given_areas_reports_status(areas, status, expected_text, tmp_path):
    design = {"members": [{"id": name, "area": area} for name, area in areas.items()]}
    (tmp_path / "design.json").write_text(json.dumps(design))
    outcome = run_command("check", "five-bar", tmp_path / "design.json")
    assert outcome.status == status
    assert expected_text in (outcome.errors if status == 2 else outcome.output)


@pytest.mark.parametrize(
    ("strut", "status", "expected_text"),
    [
        ({"section": "tube"}, 0, "Weight       52 kg"),
        ({"section": "slim", "area": 1000}, 1, "above its buckling stress"),
        ({"section": "tube", "area": 1100}, 1, "'tube'"),
        ({"area": 1000}, 2, "must name its section"),
        ({"section": "pipe"}, 2, "'pipe', which does not exist"),
    ],
)
def test_check_given_sections_reports_status(strut, status, expected_text, tmp_path):
    truss = create_steel_bracket_result().truss
    save(replace(truss, sections=(*truss.sections, Section("slim", 1000, 1e5))), tmp_path / "problem.json")
    design = {"members": [{"id": "tie", "area": 500}, {"id": "strut", **strut}]}
    (tmp_path / "design.json").write_text(json.dumps(design))
    outcome = run_command("check", tmp_path / "problem.json", tmp_path / "design.json")
    assert outcome.status == status
    assert expected_text in outcome.output + outcome.errors


@pytest.mark.parametrize("name", ["mast.json", "mast.xlsx"])
def test_new_existing_file_is_kept_and_default_loads_are_named(name, tmp_path):
    command = ["new", "mast", "--height", "30ft", "--base", 2, "--wind", 5, "--out", tmp_path / name]
    status, _, errors = run_command(*command)
    assert (status, "--dead" in errors, "--wind," in errors) == (0, True, False)
    assert "--wind-pressure" in errors
    assert "exists already" in run_command(*command, "--bays", 7).errors
    assert load(tmp_path / name) == mast(9.144, base=2, wind=5)


def test_help_flag_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "solve", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert "pyomo_truss.cli.solve" in imported
    assert not imported & {"scipy", "pyomo.environ", "pydantic", "matplotlib"}


def test_examples_closed_stdout_exits_0():
    reader, writer = os.pipe()
    os.close(reader)
    process = subprocess.run([*COMMAND, "examples"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (process.returncode, process.stderr) == (0, b"")


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--no-such-flag"]])
def test_parser_closed_streams_keep_exit_status(arguments):
    assert run_with_closed_streams(*arguments) == run_command(*arguments).status


@pytest.mark.long
def test_solve_closed_streams_still_writes_result(tmp_path):
    assert run_with_closed_streams("solve", "five-bar", "--threads", "1", "--out", tmp_path / "r.json") == 0
    assert load_result(tmp_path / "r.json").status == "optimal"


def test_configure_streams_ascii_encoding_escapes_text_and_logs_once():
    script = (
        "import logging, pyomo.common.log\n"
        "from pyomo_truss.cli.streams import configure_streams\n"
        "with configure_streams():\n"
        "    logging.getLogger('pyomo.core').warning('from Pyomo')\n"
        "    logging.getLogger('pyomo.core').warning('from Pyomo')\n"
        "    print('\\u6a4b')"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert (process.stdout, process.stderr) == ("\\u6a4b\n", "warning: from Pyomo\n")


def test_new_restraint_spacing_sets_unrestrained_nodes(tmp_path):
    path = tmp_path / "girder.json"
    assert run_command("new", "girder", "--span", 18, "--restraint-spacing", 3, "--out", path).status == 0
    assert [node.id for node in load(path).nodes if not node.lateral_restraint] == ["B1", "B2", "B4", "B5"]
