"""The executor that runs tasks on a Dask cluster.

Every Dask call runs on the client's event loop, so that no scheduler or worker can block the search. Only
bytes are sent, so the scheduler does not need this package.
"""

import asyncio
import logging
import pickle
import uuid
from collections.abc import Callable, Coroutine
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from dataclasses import replace
from math import ceil, inf
from time import perf_counter
from typing import Any

import cloudpickle
import dask.config
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker

from pyomo_truss import __version__
from pyomo_truss.errors import ProblemError, SolverError
from pyomo_truss.solver.core.parameters import TaskSize
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.parallel.cluster_worker import SOURCE_DIGEST
from pyomo_truss.solver.processors.base import UnboundedRelaxation
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.search.subtree import SubtreePayload
from pyomo_truss.solver.search.tasks import ExecutorLost, Task, TaskResult

logger = logging.getLogger("pyomo_truss")

_TARGET_TASK_SECONDS = 1.0
_TASKS_PER_THREAD = 2  # One task runs while the next is being sent.
_MAX_START_NODES = 1024
_POLL_SECONDS = 0.5  # the interval at which the number of worker threads is polled
_GRACE_SECONDS = 1.0  # timeout for a response that the search does not depend on
_MAX_ATTEMPTS = 3  # submissions of a task that fails with `KilledWorker`, such as when a batch job ends


class ClusterExecutor:
    """Runs tasks on the workers of a Dask scheduler.

    `scheduler` is an address, or the user's client, which is left open.
    `timeout` is the connection timeout in seconds.
    """

    def __init__(self, problem: CompiledProblem, settings: Settings, scheduler: Any, timeout: float) -> None:
        self.task_size = TaskSize(start_nodes=4, lp_solves=50, work_limit=_TARGET_TASK_SECONDS / 2)
        self.max_threads = self._thread_count = 0
        try:
            worker_arguments = cloudpickle.dumps((problem, settings))
        except (pickle.PicklingError, TypeError) as error:
            raise SolverError(f"the LP or NLP solver cannot be sent to a cluster: {error}") from error
        self._owns_client = isinstance(scheduler, str)
        self._client = _connect(scheduler, timeout) if self._owns_client else _validate_client(scheduler)
        self._key = f"truss_bnb-{uuid.uuid4().hex}"
        self._dispatcher = _create_dispatcher()
        self._best_objective = inf
        self._stop_deadline = inf
        self._is_stop_sent = False
        self._tasks: dict[Future[Any], Task] = {}
        self._broadcasts: list[Future[Any]] = []
        self._publication = self._schedule(self._publish(worker_arguments))
        self._polling = self._schedule(self._poll_thread_count())

    @property
    def capacity(self) -> int:
        return max(1, _TASKS_PER_THREAD * self._thread_count)

    gil_task_capacity = capacity

    def start_worker_processes(self) -> None:
        """Do nothing, since the cluster determines the number of processes."""

    def submit(self, task: Task) -> None:
        self._tasks[self._schedule(self._run_task(task.number, pickle.dumps(task)))] = task

    def collect(self, timeout: float) -> list[tuple[Task, TaskResult]]:
        """Return the finished tasks with their results, after waiting up to `timeout` seconds for one.

        After `stop` and a grace period, the unfinished tasks are returned as lost.
        """
        if self._stop_deadline < inf and not self._is_stop_sent:
            self._is_stop_sent = True
            self._broadcast("stop")
        if done := wait([*self._tasks, self._polling], timeout, FIRST_COMPLETED).done - {self._polling}:
            return [self._receive(future) for future in done]
        if self._polling.done() or self._client.status != "running":
            raise _report_loss("The scheduler was lost")
        return (
            [(task, TaskResult()) for task in self._cancel_tasks()]
            if perf_counter() >= self._stop_deadline
            else []
        )

    def stop(self) -> None:
        self._stop_deadline = min(
            self._stop_deadline, perf_counter() + _GRACE_SECONDS * (self._thread_count > 0)
        )

    def close(self) -> None:
        self._cancel_tasks()
        if self._client.status == "running" and not self._polling.done():
            self._broadcast("release")
            self._broadcasts.append(self._schedule(self._publish(None)))
            wait(self._broadcasts[-1:], _GRACE_SECONDS)
            wait(self._broadcasts, _GRACE_SECONDS / 5)  # A hung worker never responds.
        for future in (self._polling, self._publication, *self._broadcasts):
            future.cancel()
        if self._owns_client:
            with suppress(OSError):  # which includes TimeoutError
                self._client.close(timeout=_GRACE_SECONDS)

    def _receive(self, future: Future[Any]) -> tuple[Task, TaskResult]:
        task = self._tasks.pop(future)
        try:
            response = future.result()
        except UnboundedRelaxation:
            raise
        except KilledWorker:
            raise _report_loss("Workers died repeatedly while running one task") from None
        except (Exception, asyncio.CancelledError) as error:  # Older versions of Dask raise the latter.
            is_disconnected = isinstance(error, CancelledError | asyncio.CancelledError | OSError)
            if is_disconnected or self._client.status != "running":
                raise _report_loss("The scheduler was lost") from None
            raise SolverError(f"a task failed on the cluster: {error!r}") from error
        if isinstance(response, str):
            raise SolverError(response)
        result, seconds = pickle.loads(response)
        if isinstance(task.payload, SubtreePayload):  # Other tasks are sized by their work limit alone.
            self.task_size = _adapt_task_size(
                self.task_size, task.payload, result.statistics.lp_solves, seconds
            )
        if result.designs and result.designs[0].objective < self._best_objective:
            self._best_objective = result.designs[0].objective
            self._broadcast("offer", pickle.dumps(result.designs[0]))  # Running tasks can prune with it.
        return task, result

    def _cancel_tasks(self) -> list[Task]:
        tasks, self._tasks = self._tasks, {}
        for future in tasks:
            future.cancel()
        return list(tasks.values())

    def _broadcast(self, function_name: str, *arguments: bytes) -> None:
        """Call a function of `cluster_worker` on all workers, without waiting. A lost call is harmless."""

        async def call_workers() -> None:
            await self._client.run(self._dispatcher, function_name, self._key, *arguments, on_error="ignore")

        self._broadcasts = [future for future in self._broadcasts if not future.done()]
        self._broadcasts.append(self._schedule(call_workers()))

    def _schedule(self, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
        """Start `coroutine` on the client's event loop."""
        loop: Any = self._client.loop
        if loop is None or loop.asyncio_loop.is_closed():
            coroutine.close()
            raise _report_loss("The client was closed")
        return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)

    async def _publish(self, worker_arguments: bytes | None) -> None:
        """Store `worker_arguments` on the scheduler, from which each worker fetches them once."""
        await self._client.set_metadata(self._key, worker_arguments)

    async def _run_task(self, number: int, task: bytes, attempt: int = 1) -> bytes | str:
        await asyncio.shield(asyncio.wrap_future(self._publication))
        future = self._client.submit(
            self._dispatcher,
            "run",
            self._key,
            task,
            key=(self._key, number, attempt),
            priority=-number,
            retries=2,
        )
        try:
            return await future
        except KilledWorker:
            if attempt == _MAX_ATTEMPTS:
                raise
            return await self._run_task(number, task, attempt + 1)
        finally:
            future.release()

    async def _poll_thread_count(self) -> None:
        """Update the count of worker threads, until the scheduler stops responding."""
        had_workers = True
        while True:
            self._thread_count = sum((await self._client.nthreads()).values())
            self.max_threads = max(self.max_threads, self._thread_count)
            if had_workers and not self._thread_count:
                logger.warning("The cluster has no workers. The search waits for one to join.")
            had_workers = self._thread_count > 0
            await asyncio.sleep(_POLL_SECONDS)


def _adapt_task_size(size: TaskSize, payload: SubtreePayload, lp_solves: int, seconds: float) -> TaskSize:
    """Return `size` adjusted towards tasks of `_TARGET_TASK_SECONDS`, given one task's measurements.

    `start_nodes` shrinks if the task reached its LP limit, and grows if the task ran out of nodes first.
    """
    target_lp_solves = min(lp_solves / max(seconds, 1e-3) * _TARGET_TASK_SECONDS, 4 * size.lp_solves)
    start_nodes = size.start_nodes
    if lp_solves >= payload.lp_limit:
        start_nodes = max(4, start_nodes - 1 - start_nodes // 10)
    elif 2 * len(payload.nodes) > start_nodes:  # Otherwise the tree had too few open nodes to fill the task.
        start_nodes = min(ceil(1.5 * start_nodes), _MAX_START_NODES)
    return replace(
        size, start_nodes=start_nodes, lp_solves=ceil(0.7 * size.lp_solves + 0.3 * target_lp_solves)
    )


def _create_dispatcher() -> Callable[..., Any]:
    """Return a function that calls a function of `cluster_worker` by name, on a worker with the same source.

    On any other worker, the function returns an error message. A nested function is pickled by value, so it
    runs even where this package is missing.
    """
    version, digest = __version__, SOURCE_DIGEST

    def dispatch(function_name: str, *arguments: Any) -> Any:
        from importlib import import_module

        from distributed import get_worker

        try:
            actual = f"pyomo-truss {import_module('pyomo_truss').__version__}"
            if actual == f"pyomo-truss {version}":
                module = import_module("pyomo_truss.solver.parallel.cluster_worker")
                actual += f" with source {module.SOURCE_DIGEST}"
        except (ImportError, AttributeError) as error:
            actual = f"no usable pyomo-truss ({error})"
        if actual != (expected := f"pyomo-truss {version} with source {digest}"):
            return f"the worker at {get_worker().address} has {actual}; every worker needs {expected}"
        return getattr(module, function_name)(*arguments)

    return dispatch


def _connect(address: str, timeout: float) -> Client:
    dask_timeout = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    try:
        return Client(address, timeout=min(dask_timeout, max(timeout, _GRACE_SECONDS)), set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SolverError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _validate_client(client: Any) -> Client:
    if not isinstance(client, Client) or client.asynchronous:
        raise ProblemError("option client must be a distributed.Client, and not an asynchronous one")
    if client.status != "running":
        raise SolverError(f"the Dask client is not connected to a scheduler: its status is {client.status!r}")
    return client


def _report_loss(reason: str) -> ExecutorLost:
    """Log `reason`, and return the exception to raise."""
    logger.warning("%s, so the search ends here.", reason)
    return ExecutorLost(reason)
