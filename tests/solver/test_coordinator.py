"""The main loop, with a simulated clock and executor."""

import pytest

from pyomo_truss.solver.core.nodes import create_root_node
from pyomo_truss.solver.core.parameters import TaskSize
from pyomo_truss.solver.search import coordinator, scheduler, state
from pyomo_truss.solver.search.subtree import SubtreeResult
from pyomo_truss.solver.search.tasks import TaskResult
from pyomo_truss.solver.search.worker import Worker
from tests.solver.solve_requests import create_request


class DelayedExecutor:
    """Returns `result` for its task after `seconds`, or reports the task as lost once stopped."""

    task_size = TaskSize(1, 1)
    capacity = gil_task_capacity = 1

    def __init__(self, result, seconds):
        self.result = result
        self.seconds = seconds
        self.clock = 0.0
        self.is_stopped = False

    def start_worker_processes(self):
        pass

    def submit(self, task):
        self.task = task

    def collect(self, timeout):
        self.clock += timeout
        if self.is_stopped:
            return [(self.task, TaskResult())]
        return [(self.task, self.result)] if self.clock >= self.seconds else []

    def stop(self):
        self.is_stopped = True


@pytest.mark.parametrize(("seconds", "expected_bound"), [(0.3, 7.0), (5.0, -float("inf"))])
def test_run_tasks_after_deadline_keeps_bound_within_grace_period_and_otherwise_reopens_nodes(
    seconds, expected_bound, monkeypatch
):
    request = create_request("five-bar", deadline=0.1)
    executor = DelayedExecutor(
        TaskResult(SubtreeResult([create_root_node(request.problem.box, 7.0)])), seconds
    )
    for module in (coordinator, scheduler, state):
        monkeypatch.setattr(module, "perf_counter", lambda: executor.clock)
    search_state = state.SearchState(request)
    worker = Worker(request.problem, request.settings)
    assert coordinator.run_tasks(search_state, worker, executor, lambda is_improved: None) == "time_limit"
    assert (search_state.bound, len(search_state.primary.queue)) == (expected_bound, 1)
    assert executor.clock < 1
