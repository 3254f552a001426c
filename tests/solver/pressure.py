"""Settings under which even a tiny search uses the heuristics and a worker process."""

import time
from dataclasses import replace

import pytest

from pyomo_truss.solver.core.parameters import SearchParameters, TaskSize
from pyomo_truss.solver.heuristics.portfolio import HEURISTIC_FACTORIES
from pyomo_truss.solver.parallel.processes import ParallelExecutor

SMALL_TASK_PARAMETERS = SearchParameters(
    heuristic_ramp_work=0.03, task_size=TaskSize(start_nodes=1, lp_solves=5, work_limit=0.01)
)
# With these options, no heuristic can find an optimum that the interval search has wrongly pruned.
INTERVAL_SEARCH_ONLY = {
    "without": list(HEURISTIC_FACTORIES),
    "parameters": replace(SMALL_TASK_PARAMETERS, force_interval_search=True, initial_suffix_work=0.002),
}


@pytest.fixture(autouse=True)
def wait_for_worker_process(monkeypatch):
    """Delay the first task of a parallel solve until a worker process is ready."""
    submit = ParallelExecutor.submit

    def submit_when_ready(executor, task):
        deadline = time.monotonic() + 30
        while task.number == 0 and executor.gil_task_capacity < 2 and time.monotonic() < deadline:
            executor.start_worker_processes()
            time.sleep(0.01)
        submit(executor, task)

    monkeypatch.setattr(ParallelExecutor, "submit", submit_when_ready)
