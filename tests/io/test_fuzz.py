"""A mutated file either loads or raises a one-line ProblemError. FUZZ_ROUNDS sets the number of mutations."""

import json
import os
import random
import re

import pytest

from pyomo_truss import ProblemError, load, load_result, save_result
from pyomo_truss.io.results import load_design
from tests.io.builders import (
    TABLES,
    create_drawing,
    read_five_bar,
    write_bracket,
    write_drawing,
    write_json,
    write_tables,
)
from tests.io.test_results import RESULT
from tests.io.test_steel_keys import TABLES as STEEL_TABLES
from tests.io.test_steel_keys import create_steel_problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 300))
TOKENS = [
    *(b"", b"0", b"-1", b"1e308", b"1e-320", b"NaN", b"null", b"true", b"[]", b"{}", b'"x"', b"9" * 400),
    *(b'"', b",", b";", b"\n", b"\0", b"\xff", b"1,5", b"1.000", b"z", b"[1,2,3]", b"id", b"1e99"),
]
VALUES = [
    None,
    True,
    0,
    -1,
    3,
    2.5,
    1e99,
    1e-200,
    "",
    "3",
    "\0",
    "xyz",
    [],
    [1, 2],
    [None, 1, 2],
    {},
    {"dxf": ""},
]
KEYS = ["areas", "group", "min_area", "fixed", "max_displacement", "max_degree", "gravity", "require_stable"]


def mutate_bytes(data, rng):
    tokens = re.findall(rb'"[^"\n]*"|[-\w.]+|.', data, re.DOTALL)
    for _ in range(rng.randint(1, 2)):
        tokens[rng.randrange(len(tokens))] = rng.choice(rng.choice([TOKENS, tokens]))
    return b"".join(tokens if rng.random() < 0.95 else tokens[: rng.randrange(len(tokens))])


def mutate_json(data, rng):
    containers = [content := json.loads(data)]
    for container in containers:
        children = container.values() if isinstance(container, dict) else container
        containers += [child for child in children if child and isinstance(child, dict | list)]
    for target in rng.sample(containers, rng.randint(1, 2)):
        keys = [*target, rng.choice(KEYS)] if isinstance(target, dict) else range(len(target))
        target[rng.choice(keys)] = rng.choice(VALUES)
    return json.dumps(content).encode()


def run_fuzzer(path, read, mutate, round_count=ROUNDS):
    original = path.read_bytes()
    rng = random.Random(0)
    messages = []
    for _ in range(round_count):
        path.write_bytes(mutate(original, rng))
        try:
            read()
        except ProblemError as error:
            # A finding adds its own lines to the message.
            messages.append(
                re.sub(r"\n(Note: .*|.* \[[a-z-]+\]$|If the input is right.*)", "", str(error), flags=re.M)
            )
    assert messages
    assert [message for message in messages if len(message) > 1000 or "\n" in message] == []


@pytest.mark.parametrize("mutate", [mutate_bytes, mutate_json])
def test_load_mutated_json_raises_only_problem_error(mutate, tmp_path):
    path = write_json(tmp_path, read_five_bar())
    run_fuzzer(path, lambda: load(path), mutate)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.long
def test_load_mutated_table_raises_only_problem_error(table, tmp_path):
    directory = write_tables(tmp_path)
    run_fuzzer(directory / table, lambda: load(directory), mutate_bytes, ROUNDS // 2)


@pytest.mark.parametrize("table", ["nodes", "members", "loads", "combinations", "sections"])
def test_load_mutated_steel_table_raises_only_problem_error(table, tmp_path):
    directory = write_bracket(tmp_path, **STEEL_TABLES)
    run_fuzzer(directory / f"{table}.csv", lambda: load(directory), mutate_bytes, ROUNDS // 10)


def test_load_mutated_steel_json_raises_only_problem_error(tmp_path):
    path = write_json(tmp_path, create_steel_problem())
    run_fuzzer(path, lambda: load(path), mutate_json, ROUNDS // 3)


def test_load_mutated_table_references_raises_only_problem_error(tmp_path):
    directory = write_bracket(tmp_path, **STEEL_TABLES, supports="node,rx,ry\na,1,1")
    path = write_json(
        directory, create_steel_problem() | {"members": "members.csv", "supports": "supports.csv"}
    )
    run_fuzzer(path, lambda: load(path), mutate_json, ROUNDS // 5)


def test_load_mutated_drawing_raises_only_problem_error(tmp_path):
    document = create_drawing([((0, 1), (1, 1)), ((1, 1), (1, 0)), ((0, 0), (1, 0))])
    path = write_drawing(tmp_path, document, read_five_bar())
    # Only the entities are kept, so that every mutation hits data that is read.
    drawing = tmp_path / "frame.dxf"
    entities = re.search(r"  0\nSECTION\n  2\nENTITIES\n.*?ENDSEC\n", drawing.read_text(), re.DOTALL)
    drawing.write_text(entities[0] + "  0\nEOF\n")
    assert len(load(path).members) == 3
    run_fuzzer(drawing, lambda: load(path), mutate_bytes, ROUNDS // 3)


@pytest.mark.parametrize("read", [load_result, load_design])
@pytest.mark.parametrize("mutate", [mutate_bytes, mutate_json])
@pytest.mark.long
def test_load_result_mutated_file_raises_only_problem_error(read, mutate, tmp_path):
    save_result(RESULT, tmp_path / "result.json")
    run_fuzzer(tmp_path / "result.json", lambda: read(tmp_path / "result.json"), mutate, ROUNDS // 3)
