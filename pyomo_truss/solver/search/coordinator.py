"""The main loop: submit the scheduler's tasks to an executor, and merge their results."""

from collections.abc import Callable
from time import perf_counter

from pyomo_truss.result import TerminationReason
from pyomo_truss.solver.search.scheduler import PortfolioScheduler
from pyomo_truss.solver.search.state import SearchState
from pyomo_truss.solver.search.tasks import Executor, ExecutorLost
from pyomo_truss.solver.search.worker import Worker

# Called with whether the incumbent has improved. A true return value cancels the search.
Observer = Callable[[bool], bool | None]

_POLL_SECONDS = 0.2


def run_tasks(
    state: SearchState, worker: Worker, executor: Executor, observer: Observer
) -> TerminationReason:
    """Run tasks until a search finishes, a limit is reached, or `observer` cancels, which gives "finished".

    `observer` is called before the first task and after each poll, when `state` is consistent.
    """
    request = state.request
    scheduler = PortfolioScheduler(state, worker, executor)
    stop_time = request.limits.deadline + request.settings.parameters.task_grace_seconds
    is_improved = False
    try:
        while not _notify(observer, is_improved, state):
            while (
                len(state.running) < executor.capacity
                and not state.find_termination()
                and (task := scheduler.create_task())
            ):
                executor.submit(task)
            # At a limit, wait for the bounds of the running tasks. A finished search needs none.
            termination = state.find_termination()
            if termination == "finished" or (termination and not state.running):
                return termination
            if perf_counter() >= stop_time or state.statistics.work_units >= request.limits.work_units:
                executor.stop()
            try:
                results = executor.collect(_POLL_SECONDS)
            except KeyboardInterrupt:  # Not caught around the scheduler, where `state` may be inconsistent.
                request.interrupt.is_set = True
                return "interrupted"
            is_improved = sum(scheduler.merge_result(task, result) for task, result in results) > 0
    except ExecutorLost:
        return "cluster_lost"
    return "finished"


def _notify(observer: Observer, is_improved: bool, state: SearchState) -> bool:
    """Call `observer`, and return whether it cancels the search."""
    try:
        return bool(observer(is_improved))
    except KeyboardInterrupt:
        state.request.interrupt.set()
        return False
