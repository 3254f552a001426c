"""The functions that a `ClusterExecutor` calls in each Dask worker process.

A process keeps one search `Worker` for each solve, under the `key` that identifies that solve.
"""

import hashlib
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter

from distributed import get_worker
from distributed.utils import sync

import pyomo_truss
from pyomo_truss.backends import registry
from pyomo_truss.solver.search.tasks import TaskResult
from pyomo_truss.solver.search.worker import Worker

_IDLE_TIMEOUT_SECONDS = 600  # A coordinator that is killed never calls `release`.

_workers: dict[str, Worker] = {}
_last_used: dict[str, float] = {}
_lock = threading.Lock()
_single_thread = ThreadPoolExecutor(1, thread_name_prefix="truss_bnb")  # for thread-unsafe LP solvers


def hash_source(package: Path) -> str:
    """Return a short hash of the names and the text of the modules in `package`, ignoring line endings."""
    digest = hashlib.sha256()
    for parts in sorted(path.relative_to(package).parts for path in package.rglob("*.py")):
        if not any(part.startswith(".") for part in parts):  # Editors leave hidden copies and locks.
            digest.update(repr((parts, package.joinpath(*parts).read_bytes().splitlines())).encode())
    return digest.hexdigest()[:12]


# Computed on import, so that it describes the running code even if the files are replaced later.
SOURCE_DIGEST = hash_source(Path(pyomo_truss.__file__).parent)


def run(key: str, pickled_task: bytes) -> bytes:
    """Run a pickled `Task`. Return its `TaskResult` and its duration in seconds, pickled as a pair."""
    task = pickle.loads(pickled_task)
    worker = _get_search_worker(key)
    start_time = perf_counter()
    if worker is None:
        result = TaskResult()
    elif registry.is_thread_safe(worker.context.settings.lp):
        result = worker.run(task)
    else:
        result = _single_thread.submit(worker.run, task).result()
    return pickle.dumps((result, perf_counter() - start_time))


def offer(key: str, design: bytes) -> None:
    """Pass a pickled design to the running tasks as their new incumbent, if it is better."""
    if worker := _workers.get(key):
        worker.context.incumbent.offer(pickle.loads(design))


def stop(key: str) -> None:
    """Ask the running tasks of this solve to return their open nodes."""
    if worker := _workers.get(key):
        worker.context.stop.set()


def release(key: str) -> None:
    """Stop the tasks of this solve, and free its `Worker`."""
    stop(key)
    _workers.pop(key, None)
    _last_used.pop(key, None)


def _get_search_worker(key: str) -> Worker | None:
    """Return the `Worker` of the solve `key`, created on first use, or None if the solve has ended."""
    with _lock:
        _last_used[key] = now = perf_counter()
        for other_key, last_used in _last_used.copy().items():
            if now > last_used + _IDLE_TIMEOUT_SECONDS:
                release(other_key)
        if key not in _workers:
            # Use the Dask worker's own connection: it may have no TLS certificate for a new client.
            process = get_worker()
            if arguments := sync(process.loop, process.scheduler.get_metadata, keys=[key]):
                _workers[key] = Worker(*pickle.loads(arguments))
        return _workers.get(key)
