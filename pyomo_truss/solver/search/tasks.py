"""Tasks, and the protocol of the executors that run them. Tasks and their results can be pickled."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from pyomo_truss.solver.core.incumbent import Design
from pyomo_truss.solver.core.parameters import TaskSize
from pyomo_truss.solver.core.statistics import SearchStatistics


@dataclass(frozen=True)
class Task:
    """A short run of one search or heuristic.

    Attributes:
        number: A unique id, which also seeds the heuristics.
        designs: The coordinator's `Incumbent.designs`.
        time_limit: In seconds.
        work_limit: In work units.
        needs_gil: Whether the task runs mostly Python code, and so needs its own process to use a core.
        payload: The input that is specific to the search or heuristic. `Worker.run` calls its method
            `run(worker, task)`, which returns a `TaskResult`.
    """

    number: int
    designs: tuple[Design, ...]
    node_limit: int
    time_limit: float
    work_limit: float
    needs_gil: bool = True
    payload: Any = None


@dataclass
class TaskResult:
    """The output of a task. `TaskResult()` stands for a lost task, whose nodes all stay open.

    Attributes:
        payload: The output that is specific to the search, such as its remaining open nodes.
        designs: The worker's pool, which is at least as good as the one that the task pruned with.
    """

    payload: Any = None
    statistics: SearchStatistics = field(default_factory=SearchStatistics)
    designs: tuple[Design, ...] = ()


class ExecutorLost(Exception):
    """The executor can run no more tasks. The nodes of its unfinished tasks stay open."""


class Executor(Protocol):
    """Runs tasks in this process, in worker processes, or on a cluster."""

    task_size: TaskSize
    max_threads: int

    @property
    def capacity(self) -> int:
        """The number of tasks that should run concurrently."""

    @property
    def gil_task_capacity(self) -> int:
        """The number of tasks with `needs_gil` that can run concurrently. It is at most `capacity`."""

    def start_worker_processes(self) -> None:
        """Start the processes that raise `gil_task_capacity` to `capacity`, without waiting for them."""

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Task, TaskResult]]:
        """Return the finished tasks with their results, after waiting up to `timeout` seconds for one."""

    def stop(self) -> None:
        """Make the running tasks return early. A signal handler may call this."""

    def close(self) -> None: ...
