"""The per-process environment in which tasks run."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.incumbent import Design
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.processors.base import NodeProcessor
from pyomo_truss.solver.processors.context import SearchContext
from pyomo_truss.solver.processors.registry import PROCESSORS
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.search.tasks import Task, TaskResult

Value = TypeVar("Value")


class Worker:
    """Runs the tasks of one problem, on any number of threads, and caches what they reuse."""

    def __init__(self, problem: CompiledProblem, settings: Settings) -> None:
        self.problem = problem
        self.processor_class = PROCESSORS[settings.strategy]
        self.context = SearchContext(problem, settings, strengthen=self.processor_class.can_prove_optimality)
        self._thread_cache = threading.local()
        self._shared_cache: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def run(self, task: Task) -> TaskResult:
        self.context.incumbent.offer(*task.designs)
        result = task.payload.run(self, task)
        # Read last, so that they are at least as good as every design that the task pruned with.
        result.designs = self.context.incumbent.designs
        return result

    def get_thread_local(self, key: Hashable, factory: Callable[[], Value]) -> Value:
        """Return this thread's object for `key`. `factory` creates it, and is retried if it returns None."""
        return _get_or_create(vars(self._thread_cache), key, factory)

    def get_shared(self, key: Hashable, factory: Callable[[], Value]) -> Value:
        """Like `get_thread_local`, for an object that all threads share."""
        with self._lock:
            return _get_or_create(self._shared_cache, key, factory)

    def get_processor(self) -> NodeProcessor:
        return self.get_thread_local(NodeProcessor, lambda: self.processor_class(self.context))

    def try_warm_start(self, values: Floats) -> Design | None:
        """Try `values` as a design and as the initial point of an NLP, and return the incumbent."""
        sizer = self.get_processor().sizer
        if not self.context.rounding.find_violated_rows(values).any() and not sizer.submit_candidate(values):
            sizer.optimise_sizes(values)
        return self.context.incumbent.design


def _get_or_create(cache: dict[Any, Any], key: Hashable, factory: Callable[[], Value]) -> Value:
    if cache.get(key) is None:
        cache[key] = factory()
    return cache[key]
