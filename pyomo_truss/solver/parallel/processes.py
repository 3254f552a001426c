"""The executors for one machine: the calling thread alone, or threads and worker processes."""

import logging
from collections.abc import Callable
from math import inf
from queue import Empty, SimpleQueue
from threading import Thread
from time import perf_counter

from pyomo_truss.solver.core.parameters import TaskSize
from pyomo_truss.solver.core.processes import can_start_python
from pyomo_truss.solver.parallel.worker_process import WorkerProcess, start_resource_trackers
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.worker import Worker

logger = logging.getLogger("pyomo_truss")

_STARTS_PER_CORE = 2  # A worker process that dies is replaced once.


class SerialExecutor:
    """Runs tasks in the calling thread. No task size depends on the clock, so a solve is reproducible."""

    task_size = TaskSize(start_nodes=4, lp_solves=50)
    capacity = gil_task_capacity = max_threads = 1

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._tasks: list[Task] = []

    def start_worker_processes(self) -> None:
        pass

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self, timeout: float) -> list[tuple[Task, TaskResult]]:
        tasks, self._tasks = self._tasks, []
        return [(task, self._worker.run(task)) for task in tasks]

    def stop(self) -> None:
        self._worker.context.stop.set()

    def close(self) -> None:
        pass


class ParallelExecutor:
    """Runs tasks in this process and, after `start_worker_processes`, in one process for each other core.

    Until all worker processes are ready, the tasks that release the GIL run on threads.
    """

    task_size = TaskSize(start_nodes=16, lp_solves=100)

    def __init__(self, worker: Worker, thread_count: int) -> None:
        self.capacity = self.max_threads = thread_count
        self._worker = worker
        self._process_tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._thread_tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._results: SimpleQueue[tuple[Task, TaskResult | BaseException]] = SimpleQueue()
        self._ready_processes: set[WorkerProcess] = set()
        self._parameters = worker.context.settings.parameters
        self._next_start_time = inf
        self._proxy_threads: list[Thread] = []  # one for each worker process
        queues = [self._process_tasks] + thread_count * [self._thread_tasks]
        self._local_threads = [_start_thread(self._run_locally, queue) for queue in queues]

    @property
    def gil_task_capacity(self) -> int:
        return 1 + len(self._ready_processes)

    def start_worker_processes(self) -> None:
        if self._next_start_time == inf and can_start_python():
            self._next_start_time = perf_counter() + self._parameters.worker_start_seconds
        self._start_process_if_due()

    def submit(self, task: Task) -> None:
        use_thread = not task.needs_gil and self.gil_task_capacity < self.capacity
        (self._thread_tasks if use_thread else self._process_tasks).put(task)

    def collect(self, timeout: float) -> list[tuple[Task, TaskResult]]:
        try:
            task, result = self._results.get(timeout=timeout)
        except Empty:
            return []
        if isinstance(result, BaseException):
            raise result
        self._worker.context.incumbent.offer(*result.designs)
        return [(task, result)]

    def stop(self) -> None:
        self._worker.context.stop.set()

    def close(self) -> None:
        self.stop()
        threads = self._local_threads + self._proxy_threads
        for _ in threads:
            self._process_tasks.put(None)
            self._thread_tasks.put(None)
        for thread in threads:
            thread.join()

    def _start_process_if_due(self) -> None:
        if (
            perf_counter() >= self._next_start_time
            and sum(thread.is_alive() for thread in self._proxy_threads) < self.capacity - 1
            and len(self._proxy_threads) < _STARTS_PER_CORE * (self.capacity - 1)
            and not self._worker.context.stop.is_set()
        ):
            self._next_start_time += self._parameters.worker_start_seconds
            start_resource_trackers()
            self._proxy_threads.append(_start_thread(self._run_in_process))

    def _run_locally(self, tasks: SimpleQueue[Task | None]) -> None:
        while task := tasks.get():
            try:
                self._results.put((task, self._worker.run(task)))
            except BaseException as error:
                self._results.put((task, error))

    def _run_in_process(self) -> None:
        """Forward tasks to one worker process. After any failure, the nodes of its task stay open."""
        process = task = None
        try:
            process = WorkerProcess.acquire()
            process.load_problem(self._worker)
            self._ready_processes.add(process)
            while task := self._process_tasks.get():
                self._results.put((task, process.run(task)))
        except BaseException:
            logger.debug("A worker process failed, or its call was cancelled.", exc_info=True)
        if process:
            self._ready_processes.discard(process)
            if task:
                self._results.put((task, TaskResult()))
            process.release(self._parameters)


def _start_thread(function: Callable[..., None], *arguments: object) -> Thread:
    thread = Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
