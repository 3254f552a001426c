"""The code paths for very large models, tested on small ones."""

import csv
import threading
from dataclasses import replace
from time import perf_counter

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_truss
from benchmarks.at_size import create_lattice, create_many_combinations
from pyomo_truss import Load, LoadCase, Member, Node, ProblemError, Truss, build_model
from pyomo_truss.backends import highs
from pyomo_truss.backends.protocols import LinearProgram, LPStatus, Rows, use_stop_event
from pyomo_truss.limits import design
from pyomo_truss.limits.design import MECHANISM_SAMPLE_SIZE, AnalysedDesign
from pyomo_truss.mechanics import static
from pyomo_truss.model.compile import compiler
from pyomo_truss.plugin import pipeline, pyomo_results
from pyomo_truss.solver.core.parameters import SearchParameters
from tests import solving
from tests.cli.running import run_command
from tests.problem.builders import build_bracket


def test_build_model_above_size_limit_raises():
    with pytest.raises(ProblemError, match="members × sections × cases is 64,000,000"):
        build_model(create_many_combinations(combinations=1000))


def test_solve_of_large_model_at_time_limit_aborts_compilation():
    parameters = SearchParameters(min_deadline_variables=0, compile_grace_seconds=0)
    result = solving.solve_to_result(solving.load_model("five-bar"), time_limit=0, parameters=parameters)
    assert (result.status, result.ending, result.lower_bound) == ("unknown", "time_limit", None)
    assert "compiled" in result.message


@pytest.mark.parametrize("stage", ["build_unchecked_model", "compile_model"])
def test_optimise_shape_of_large_model_at_time_limit_aborts_stage(stage, monkeypatch):
    """The clock passes the time limit when `stage` starts, so the stage must raise instead of returning."""
    run_stage = getattr(pipeline, stage)

    def run_stage_late(*arguments):
        monkeypatch.setattr(compiler, "perf_counter", lambda: perf_counter() + 1001)
        run_stage(*arguments)
        pytest.fail(f"{stage} ignored the deadline")

    monkeypatch.setattr(pipeline, stage, run_stage_late)
    truss = create_many_combinations(2, 1, sections=5, combinations=2)
    truss = replace(truss, nodes=[*truss.nodes[:-1], replace(truss.nodes[-1], move={"y": (900, 1100)})])
    parameters = SearchParameters(min_deadline_variables=0)
    result = pyomo_truss.optimise_shape(truss, time_limit=1000, parameters=parameters)
    assert (result.status, result.ending, result.stats.lp_solves) == ("unknown", "time_limit", 0)


@pytest.mark.long
def test_solve_of_large_model_loads_same_values_without_names():
    solving.solve(small := solving.load_model("five-bar"))
    large = solving.load_model("five-bar")
    large.padding = pyo.Var(range(pyomo_results.MAX_NAMED_VARIABLES), bounds=(1, 1))
    large.padding_sum = pyo.Constraint(expr=pyo.quicksum(large.padding.values()) >= 0)
    solving.solve(large)
    assert len(large.solutions) == 0 < len(small.solutions)
    assert large.A.extract_values() == pytest.approx(small.A.extract_values(), rel=1e-3)
    assert set(large.padding.extract_values().values()) == {1}


def test_highs_with_stop_event_stops_and_stays_usable():
    matrix = np.random.default_rng(0).random((150, 150))
    ones = np.ones(150)
    solver = highs.Highs()
    stop = threading.Event()
    solver.load(LinearProgram(ones, 0 * ones, ones, Rows(sparse.csr_array(matrix), ones, np.inf * ones)))
    stop.set()
    with use_stop_event(stop):
        assert solver.solve().status is LPStatus.STOPPED
    assert solver.solve().status is LPStatus.OPTIMAL


@pytest.mark.parametrize("member_fraction", [0.45, 0.7])
def test_analysed_design_of_large_mechanism_matches_svd(member_fraction, monkeypatch):
    truss = create_lattice(8, 4)
    rng = np.random.default_rng(1)
    areas = {member.id: rng.uniform(100, 1e4) for member in truss.members if rng.random() < member_fraction}
    reference = rng.normal(size=truss.loads.shape)
    dense = AnalysedDesign.from_ids(truss, areas, reference=reference)
    assert not dense.is_stable
    for module in (design, static):
        monkeypatch.setattr(module, "MAX_SVD_DOFS", 0)
    sparse_result = AnalysedDesign.from_ids(truss, areas, reference=reference)
    assert sparse_result.displacements == pytest.approx(dense.displacements, abs=1e-6)
    assert sparse_result.relative_residuals == pytest.approx(dense.relative_residuals, abs=1e-8)
    projections = [
        np.tensordot(result.mechanisms, result.mechanisms, (0, 0)) for result in (sparse_result, dense)
    ]
    assert projections[0] == pytest.approx(projections[1], abs=1e-6)


def test_solve_command_out_of_memory_exits_with_status_2(monkeypatch):
    monkeypatch.setattr(pyomo_truss, "build_model", lambda truss: np.empty(2**58))
    status, _, errors = run_command("solve", "five-bar")
    assert status == 2
    assert "out of memory" in errors


@pytest.mark.parametrize("delimiter", ",;\t")
def test_save_schedule_with_any_delimiter_contains_no_formula(delimiter, tmp_path):
    names = ["x;=1+4;", "y\t@A1"]
    truss = build_bracket(
        max_area=None, sections="all", rules={"sections": [pyomo_truss.Section("s;=2;", 1)]}
    )
    truss = replace(
        truss, members=[replace(m, id=name) for m, name in zip(truss.members, names, strict=True)]
    )
    pyomo_truss.save_schedule(solving.solve_to_result(build_model(truss)), tmp_path / "members.csv")
    with open(tmp_path / "members.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file, delimiter=delimiter))
    assert not any(cell.startswith(("=", "@")) for row in rows for cell in row)
    assert all(row[0].startswith(name) for row, name in zip(rows[1:], names, strict=True))


def test_mechanism_sample_many_mechanisms_is_subspace_of_all():
    """Each inner node of a straight chain can move across it."""
    nodes = [Node(r, (3 * r, 4 * r), "" if 0 < r < 300 else "xy") for r in range(301)]
    members = [Member(r, (r, r + 1), max_tension=1, max_compression=1, max_area=1) for r in range(300)]
    design = AnalysedDesign(Truss(nodes, members, [LoadCase(1, [Load(1, (3, 4))])]), np.ones(300))
    assert MECHANISM_SAMPLE_SIZE <= len(design.mechanism_sample) < len(design.mechanisms) == 299
    assert design.mechanism_sample @ [3, 4] == pytest.approx(0, abs=1e-8)
    assert not design.is_stable
