"""The engine's warm starts and pseudocosts, and the rows of its LP."""

from threading import Event

import numpy as np
import pytest

import pyomo_truss
from benchmarks import problems
from pyomo_truss.model.compile.compiler import compile_model
from pyomo_truss.solver.core.nodes import SearchNode
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.native import driver, loader
from pyomo_truss.solver.search.native_pass import get_formulation
from pyomo_truss.solver.search.worker import Worker
from tests.solver.solve_requests import create_request

pytestmark = pytest.mark.skipif(not loader.is_installed(), reason="needs Numba")


def create_worker(name):
    problem = compile_model(pyomo_truss.build_model(problems.load(name))).problem
    return Worker(problem, create_request("three-bar").settings)


def start_search(name, max_nodes):
    """Return an engine that has searched `max_nodes` nodes from the root."""
    worker = create_worker(name)
    engine = driver.create_engine(loader.load(), get_formulation(worker), worker.context.problem)
    engine.start(SearchNode(worker.context.problem.box))
    while max_nodes:
        max_nodes -= engine.run(1.2 * engine.root_bound, WorkCounter(Event()), max_nodes)[0]
    return engine


def get_top_inverse(engine):
    return engine._workspace.stack.bases.inverse[engine._level].copy()


def test_start_node_popped_by_another_engine_restores_its_basis():
    engine = start_search("grid-4x4", max_nodes=5)
    expected_inverse = get_top_inverse(engine)
    node = engine.pop(WorkCounter(Event()))
    other_engine = engine.copy()
    other_engine.start(node)
    assert np.array_equal(get_top_inverse(other_engine), expected_inverse)
    other_engine.start(node)  # The saved basis is released by its first use.
    assert not np.array_equal(get_top_inverse(other_engine), expected_inverse)


def test_pop_beyond_size_limit_evicts_warm_starts(monkeypatch):
    engine = start_search("grid-4x4", max_nodes=5)
    monkeypatch.setattr(driver, "_MAX_WARM_START_BYTES", 1.5 * get_top_inverse(engine).nbytes)
    for _ in range(3):
        engine.pop(WorkCounter(Event()))
    assert len(engine._warm_starts) == 1


@pytest.mark.parametrize("name", ["grid-4x4", "michell-4-4-4-4"])
def test_run_root_without_bound_shares_finite_pseudocosts(name):
    pseudocosts = start_search(name, max_nodes=5).copy()._workspace.candidates.pseudocost
    assert np.isfinite(pseudocosts).all() and pseudocosts.any()


def test_compact_formulation_lean_lp_omits_only_crossing_rows():
    worker = create_worker("grid-3x3")
    assert len(worker.context.compact_form.rows) - len(get_formulation(worker).rows) == 3 * 3
