"""The flags for a solution pool, a cutoff, an absolute gap and a seed."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

from pyomo_truss import build_model, load, load_result, result_of
from pyomo_truss.plugin.solver import FIXED_NODES_WARNING
from tests.cli.running import run_command
from tests.problem.builders import MODELS


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solve_grid(*flags):
    return run_command("solve", "grid-2x2", "--threads", 1, "--quiet", "--out", "result.json", *flags)


def test_check_alternative_of_solved_pool_writes_that_design():
    outcome = solve_grid("--pool-size", 3, "--seed", 1)
    assert outcome.status == 0 and "Excess" in outcome.output
    alternatives = load_result("result.json").alternatives
    assert len({frozenset(alternative.areas) for alternative in alternatives}) == 3
    assert (
        run_command("check", "grid-2x2", "result.json", "--alternative", 3, "--out", "third.json").status == 0
    )
    assert load_result("third.json").areas == alternatives[2].areas
    for rank in (0, -1, 4):
        outcome = run_command("check", "grid-2x2", "result.json", "--alternative", rank)
        assert (
            outcome.status == 2
            and f"no alternative {rank}, since the file has ranks 1 to 3" in outcome.errors
        )


def test_check_alternative_of_single_design_exits_2(tmp_path):
    (tmp_path / "design.json").write_text('{"members": []}')
    outcome = run_command("check", "grid-2x2", "design.json", "--alternative", 2)
    assert outcome.status == 2 and "only rank 1" in outcome.errors


def test_solve_cutoff_below_optimum_exits_1():
    outcome = solve_grid("--cutoff", 7000)
    assert outcome.status == 1 and "cutoff of 7000" in outcome.output
    assert "No design exists" not in outcome.output and load_result("result.json").cutoff == 7000


def test_solve_abs_gap_is_met_without_rel_gap():
    assert solve_grid("--gap", 0, "--abs-gap", 500).status == 0
    result = load_result("result.json")
    assert result.status == "optimal" and 1 < result.objective - result.lower_bound <= 500


def test_solve_pool_with_movable_node_warns_in_each_alternative():
    truss = load(MODELS / "grid-2x2.json")
    nodes = [replace(node, move={"x": (190, 210)}) if node.id == 5 else node for node in truss.nodes]
    model = build_model(replace(truss, nodes=nodes))
    result = result_of(pyo.SolverFactory("truss_bnb").solve(model, pool_size=2, threads=1))
    assert [FIXED_NODES_WARNING in design.warnings for design in result.alternatives] == [True, True]
