"""The division of work among simulated searches and heuristics."""

from collections import Counter
from dataclasses import dataclass, replace
from math import inf, log
from types import SimpleNamespace

import pytest

from pyomo_truss.solver.core.nodes import create_root_node
from pyomo_truss.solver.core.parameters import SearchParameters, TaskSize
from pyomo_truss.solver.core.statistics import SearchStatistics
from pyomo_truss.solver.parallel.processes import SerialExecutor
from pyomo_truss.solver.search import state
from pyomo_truss.solver.search.heuristic_scheduler import HeuristicScheduler
from pyomo_truss.solver.search.scheduler import PortfolioScheduler
from pyomo_truss.solver.search.subtree import SubtreePayload, SubtreeResult
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.tree_search import TreeSearch
from pyomo_truss.solver.search.worker import Worker
from pyomo_truss.solver.solve import solve_compiled
from tests.solver.solve_requests import create_request

TASK_WORK = 0.05
SMALL_PROBLEM = SimpleNamespace(size=600, area=range(70))
LARGE_PROBLEM = SimpleNamespace(size=5000, area=range(300))


@dataclass(frozen=True)
class SimulatedPayload:
    native_fraction: float

    def run(self, worker, task):
        return TaskResult(
            True, SearchStatistics(work_units=TASK_WORK, native_work=TASK_WORK * self.native_fraction)
        )


def define_search(compute_bound, native_fraction=1.0, start_work=2 * TASK_WORK):
    """Return a `TreeSearch` class whose bound is `compute_bound(work)`."""

    class SimulatedSearch(TreeSearch):
        needs_gil = False
        has_work = True
        work = 0.0

        def try_start(self, worker, work_units):
            return work_units >= start_work

        @property
        def lower_bound(self):
            return compute_bound(self.work) if self.work else -inf

        def create_task(self, template, capacity):
            self.running[template.number] = []
            return replace(template, payload=SimulatedPayload(native_fraction))

        def merge_result(self, task, result):
            del self.running[task.number]
            self.work += result.statistics.work_units

        def iter_nodes(self):
            return [create_root_node(self.request.problem.box, self.lower_bound)]

    return SimulatedSearch


@pytest.fixture
def compute_shares(monkeypatch):
    """A function of the primary search's bound by work, and of search classes, that returns their shares."""

    def simulate(compute_primary_bound, *search_classes):
        monkeypatch.setattr(state, "SECONDARY_SEARCHES", search_classes)
        request = create_request("five-bar")
        without = frozenset({"growth", "tabu_search", "annealing", "section_milp"})
        request = replace(request, settings=replace(request.settings, without=without))
        search_state = state.SearchState(request)
        worker = Worker(request.problem, request.settings)
        scheduler = PortfolioScheduler(search_state, worker, SerialExecutor(worker))
        primary_work = 0.0
        for _ in range(600):
            task = scheduler.create_task()
            if isinstance(task.payload, SubtreePayload):
                primary_work += TASK_WORK
                node = create_root_node(request.problem.box, compute_primary_bound(primary_work))
                result = TaskResult(SubtreeResult([node]), SearchStatistics(work_units=TASK_WORK))
            else:
                result = worker.run(task)
            scheduler.merge_result(task, result)
        return [search.work / search_state.statistics.work_units for search in search_state.searches[1:]]

    return simulate


def create_trend(bound, slope):
    return lambda work: bound + slope * log(work)


@pytest.mark.parametrize(
    ("primary", "secondary", "min_share", "max_share"),
    [
        pytest.param((70, 2), (85, 2), 0.95, 1, id="far-ahead"),
        pytest.param((85, 2), (70, 2), 0, 0.05, id="far-behind"),
        pytest.param((70, 5), (72, 0), 0, 0.15, id="ahead-but-stalled"),
        pytest.param((70, 4), (80, 2), 0.95, 1, id="ahead-with-lower-slope"),
        pytest.param((70, 0.1), (90, 0), 0.95, 1, id="stalled-but-out-of-reach"),
    ],
)
def test_scheduler_with_two_searches_favours_better_bound(
    compute_shares, primary, secondary, min_share, max_share
):
    (share,) = compute_shares(create_trend(*primary), define_search(create_trend(*secondary)))
    assert min_share < share < max_share


def test_scheduler_with_frequent_fallback_reduces_share_sooner(compute_shares):
    def compute_bound(work):
        return 88 + 5 * log(min(work, 0.3))

    (fallback_share,) = compute_shares(create_trend(75, 4), define_search(compute_bound, native_fraction=0.1))
    (native_share,) = compute_shares(create_trend(75, 4), define_search(compute_bound))
    assert fallback_share < 0.08 < native_share


@pytest.mark.parametrize("bounds", [(95, 85), (85, 95)])
def test_scheduler_with_three_searches_favours_leader_and_starves_none(compute_shares, bounds):
    shares = compute_shares(create_trend(70, 2), *(define_search(create_trend(bound, 2)) for bound in bounds))
    assert shares[bounds.index(95)] > 0.9
    assert min(*shares, 1 - sum(shares)) > 0.01


def test_solve_compiled_with_registered_search_uses_its_bound(monkeypatch):
    request = create_request("five-bar")
    optimum = 33.5 / request.objective_scale
    monkeypatch.setattr(state, "SECONDARY_SEARCHES", [define_search(lambda work: optimum, start_work=0)])
    parameters = SearchParameters(task_size=TaskSize(1, 1, tree_nodes=1))
    outcome = solve_compiled(replace(request, settings=replace(request.settings, parameters=parameters)))
    assert outcome.termination == "finished"
    assert outcome.state.objective == pytest.approx(optimum, rel=1e-4)
    assert outcome.state.primary.lower_bound < outcome.state.bound == pytest.approx(optimum)


def simulate_schedule(problem, task_count, compute_bound, successful_heuristic=None):
    """Return the heuristic of each task, or None for a tree task."""
    scheduler = HeuristicScheduler(problem, {"a": 1.0, "b": 1.0}, SearchParameters())
    schedule = []
    objective = 100.0
    for number in range(task_count):
        task = Task(number, (), 1, inf, 0.1)
        if scheduler.is_due(is_tree_idle=False):
            task = scheduler.create_task(task)
        scheduler.charge(task, 0.1)
        schedule.append(task.payload and task.payload.name)
        if successful_heuristic and schedule[-1] == successful_heuristic:
            objective *= 0.999
        bound = compute_bound(0.1 * schedule.count(None)) if None in schedule else -inf
        scheduler.record_result(task, 0.1, objective, bound)
    return schedule


def test_heuristic_scheduler_at_start_prefers_tree_only_for_small_problem():
    assert simulate_schedule(SMALL_PROBLEM, 4, lambda work: 10) == [None] * 4
    assert simulate_schedule(LARGE_PROBLEM, 4, lambda work: 10) == ["a", "b", "a", "b"]


def test_heuristic_scheduler_with_closing_gap_leaves_most_work_to_tree():
    assert simulate_schedule(LARGE_PROBLEM, 300, lambda work: 100 + 5 * log(work / 40)).count(None) > 260
    assert simulate_schedule(LARGE_PROBLEM, 300, lambda work: 50).count(None) < 200


def test_heuristic_scheduler_shares_follow_success():
    counts = Counter(simulate_schedule(LARGE_PROBLEM, 600, lambda work: 10, successful_heuristic="b"))
    assert counts["b"] > max(1.4 * counts["a"], counts[None])
    assert simulate_schedule(LARGE_PROBLEM, 2000, lambda work: 10)[-200:].count(None) > 170
