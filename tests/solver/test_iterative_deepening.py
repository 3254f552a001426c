"""The cutoffs of the native search, on simulated trees."""

from math import inf

import numpy as np
import pytest

from pyomo_truss.solver.core.incumbent import Design, Incumbent
from pyomo_truss.solver.core.nodes import SearchNode
from pyomo_truss.solver.core.parameters import TaskSize
from pyomo_truss.solver.core.statistics import SearchStatistics
from pyomo_truss.solver.native import loader
from pyomo_truss.solver.search.native_pass import PassResult
from pyomo_truss.solver.search.native_search import NativeSearch
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.tree_search import WorkerCapacity
from pyomo_truss.solver.search.worker import Worker
from tests.solver.solve_requests import create_request

ROOT_BOUND = 10.0


def create_node(bound, removed_member):
    problem = create_request("five-bar").problem
    box = problem.box.copy()
    box[1, problem.exists[removed_member]] = 0
    return SearchNode(box, bound=bound).pack(problem.box)


def create_task(search):
    return search.create_task(Task(0, (), 1000, inf, 1.0), WorkerCapacity(1, 1, TaskSize(1, 1)))


def simulate_task(search, node_count=0, open_nodes=()):
    output = PassResult(list(open_nodes), root_bound=ROOT_BOUND)
    search.merge_result(create_task(search), TaskResult(output, SearchStatistics(tree_nodes=node_count)))


def create_search(objective=inf):
    """Return a search at the start of its first pass, with an incumbent if `objective` is finite."""
    search = NativeSearch(create_request("five-bar"), Incumbent(1e-4))
    search.incumbent.offer(Design(objective, np.empty(0)))
    search.objective_upper_bound = 1000.0
    simulate_task(search)
    search.update()
    return search


def list_pass_sizes(count_nodes, optimum):
    """Return the node count of each pass of a proof. `count_nodes` maps a cutoff to a node count."""
    search = create_search(optimum)
    sizes = []
    while not search.is_finished:
        sizes.append(count_nodes(search.cutoff))
        simulate_task(search, sizes[-1])
        search.update()
        assert len(sizes) < 40
    return sizes


@pytest.mark.parametrize("optimum", np.linspace(14, 16, 9))
def test_update_with_exponential_tree_makes_earlier_passes_cheaper_than_last(optimum):
    *earlier, last = list_pass_sizes(lambda cutoff: round(10 ** (cutoff - ROOT_BOUND)), optimum)
    assert sum(earlier) < 0.6 * last


def test_update_with_constant_pass_size_increases_step():
    assert len(list_pass_sizes(lambda cutoff: 50, 900.0)) < 15


def test_merge_result_with_oversized_pass_lowers_cutoff_and_drops_nodes_above():
    search = create_search()
    old_cutoff = search.cutoff
    simulate_task(search, 10**6, [create_node(ROOT_BOUND, 0), create_node(np.nextafter(old_cutoff, 0), 1)])
    assert ROOT_BOUND < search.cutoff < old_cutoff
    assert [node.bound for node in search.stack] == [ROOT_BOUND]


def test_estimated_bound_within_pass_does_not_affect_lower_bound():
    search = create_search()
    simulate_task(search, 300, [create_node(ROOT_BOUND, 0)])
    assert search.lower_bound == ROOT_BOUND < search.estimated_bound < search.cutoff
    assert min(node.bound for node in search.iter_nodes()) == ROOT_BOUND


def test_lower_bound_with_running_or_lost_task_includes_its_nodes():
    search = create_search()
    task = create_task(search)
    search.update()
    assert (search.lower_bound, search.stack, search.has_work) == (ROOT_BOUND, [], True)
    search.merge_result(task, TaskResult())
    assert (search.lower_bound, search.stack) == (ROOT_BOUND, task.payload.nodes)


def test_resume_with_saved_pass_restores_cutoff_and_nodes():
    search = create_search()
    simulate_task(search, 5, [create_node(ROOT_BOUND + 0.001, 0)])
    resumed = NativeSearch(search.request, Incumbent())
    assert not resumed.resume([create_node(11.0, 0), create_node(12.0, 1)])
    assert resumed.resume(list(search.iter_nodes()))
    assert (resumed.cutoff, resumed.lower_bound, resumed.stack) == (
        search.cutoff,
        search.lower_bound,
        search.stack,
    )


@pytest.mark.skipif(not loader.is_installed(), reason="needs Numba")
@pytest.mark.parametrize(("name", "expected"), [("grid-4x4", True), ("grid-2x2", False)])
def test_try_start_in_new_process_loads_only_for_many_groups(name, expected, monkeypatch):
    calls = []
    monkeypatch.setattr(loader, "is_loaded", lambda: False)
    monkeypatch.setattr(loader, "load", lambda may_compile: calls.append(may_compile) or True)
    request = create_request(name)
    search = NativeSearch(request, Incumbent())
    assert search.try_start(Worker(request.problem, request.settings), 0.0) == expected
    assert calls == ([False] if expected else [])
