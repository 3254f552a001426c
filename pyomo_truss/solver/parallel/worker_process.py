"""Worker processes, which run the tasks that need the GIL. An idle one is reused by the next solve.

Each is a loky executor of its own, so that it keeps its problem between tasks and fails independently of the
others. Unlike `multiprocessing`, loky does not run the user's script again.
"""

import gc
import multiprocessing
import os
import signal
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, redirect_stderr, suppress
from functools import cache
from typing import Any

from pyomo_truss.solver.core.parameters import SearchParameters
from pyomo_truss.solver.core.processes import get_child_environment, initialise_worker_process
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.native import loader
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.worker import Worker

_STOP_POLL_SECONDS = 0.02

_lock = threading.RLock()
_idle_processes = defaultdict[int, list["WorkerProcess"]](list)  # by parent pid, since forks inherit it
_worker: Any = None  # in a worker process, the `Worker` of the current solve


class WorkerProcess:
    """One worker process. Its calls raise if it cannot start or has died, or when the solve is stopped."""

    def __init__(self) -> None:
        from loky import ProcessPoolExecutor

        if hasattr(
            signal, "pthread_sigmask"
        ):  # The child inherits the mask, so it starts with SIGINT blocked.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        self._executor = ProcessPoolExecutor(
            1, initializer=initialise_worker_process, initargs=(os.getpid(),), env=get_child_environment()
        )
        self._executor.submit(os.getpid)  # This starts the process.
        self._idle_timer: threading.Timer | None = None
        # loky's exit hook waits for running calls, and precedes `atexit` hooks. This hook runs before both.
        threading._register_atexit(self.kill)  # type: ignore[attr-defined]

    @staticmethod
    def acquire() -> "WorkerProcess":
        """Return an idle or a new process. Call it outside the main thread, since it may block SIGINT."""
        with _lock:
            process = _idle_processes[os.getpid()].pop() if _idle_processes[os.getpid()] else WorkerProcess()
        if process._idle_timer:
            process._idle_timer.cancel()
        return process

    def load_problem(self, worker: Worker) -> None:
        """Wait until the process is ready, and send it the problem and the pseudocosts of `worker`."""
        context = worker.context
        self._stop = context.stop
        self._call(_unload_problem)
        self._call(_load_problem, worker.problem, context.settings, context.pseudocosts, loader.is_loaded())

    def run(self, task: Task) -> TaskResult:
        return self._call(_run_task, task)

    def release(self, parameters: SearchParameters) -> None:
        """Make the process idle. It is killed if its current call hangs, or if no solve acquires it."""
        try:
            unloading = self._executor.submit(_unload_problem)
        except RuntimeError:  # It has already died.
            return
        busy_timer = _start_timer(parameters.worker_busy_seconds, self.kill)
        unloading.add_done_callback(lambda _: busy_timer.cancel())
        self._idle_timer = _start_timer(parameters.worker_idle_seconds, self.kill)
        _idle_processes[os.getpid()].append(self)
        if multiprocessing.parent_process():  # A `multiprocessing` child waits for its own children at exit.
            self.kill()

    def kill(self) -> None:
        with _lock, suppress(ValueError):
            self._executor.shutdown(kill_workers=True)
            _idle_processes[os.getpid()].remove(self)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        future = self._executor.submit(function, *arguments)
        while not wait([future], _STOP_POLL_SECONDS).done:
            if self._stop.is_set():
                raise CancelledError("the solve has stopped")
        return future.result()


def kill_idle_processes() -> None:
    """Kill the worker processes that earlier solves have left for reuse."""
    for process in list(_idle_processes[os.getpid()]):
        process.kill()


@cache
def start_resource_trackers() -> None:
    """Start the two daemons that loky needs, with their output discarded. Call it in the solve's own thread.

    They last as long as this process. If they inherited its streams, Pyomo's `capture_output` would deadlock.
    """
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as loky_resource_tracker

    with _lock, suppress(OSError), open(os.devnull, "w") as null, redirect_stderr(null), ExitStack() as stack:
        for descriptor in (1, 2):
            original = os.dup(descriptor)
            stack.callback(os.close, original)
            stack.callback(os.dup2, original, descriptor)
            os.dup2(null.fileno(), descriptor)
        resource_tracker.ensure_running()
        loky_resource_tracker.ensure_running()


def _start_timer(seconds: float, function: Callable[[], None]) -> threading.Timer:
    timer = threading.Timer(seconds, function)
    timer.daemon = True
    timer.start()
    return timer


# The functions below run in the worker process.


def _load_problem(problem: CompiledProblem, settings: Settings, pseudocosts: Any, load_native: bool) -> None:
    global _worker
    _worker = Worker(problem, settings)
    _worker.context.pseudocosts = pseudocosts
    if load_native:
        loader.load(may_compile=False)


def _run_task(task: Task) -> TaskResult:
    return _worker.run(task)


def _unload_problem() -> None:
    global _worker
    if _worker:
        _worker = None
        gc.collect()
