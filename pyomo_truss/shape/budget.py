"""The limits of one shape optimisation, its accumulated work, and its progress events."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from time import perf_counter
from typing import Any

from pyomo_truss.plugin.monitor import Listener
from pyomo_truss.plugin.options import Options
from pyomo_truss.result import Progress, TerminationReason
from pyomo_truss.solver.core.statistics import SearchStatistics
from pyomo_truss.solver.parallel.cores import count_available_cores

_PROGRESS_INTERVAL = 0.2  # seconds between "progress" events


@dataclass
class ShapeBudget:
    """Tracks the work and time of one shape optimisation against its limits, and emits progress events.

    Without a time limit, scheduling depends only on `work_units`, so a run on one thread is deterministic.

    Attributes:
        start_time: The value of `perf_counter` at the start.
        work_units: The work done on each core. One unit takes about a second.
        statistics: The statistics of the finished searches and of the shape NLPs.
        objective: The objective of the best design so far.
        setup_seconds: The time that the most recent search took to build and compile its model.
        has_timed_out: True once `time_limit` has stopped a search, or denied a search or a move.
    """

    options: Options
    listeners: Sequence[Listener]
    start_time: float
    work_units: float = 0.0
    statistics: SearchStatistics = field(default_factory=SearchStatistics)
    objective: float | None = None
    setup_seconds: float = 0.0
    interrupted: bool = False
    has_timed_out: bool = False
    history: list[Progress] = field(default_factory=list)
    _last_event_seconds: float = -inf

    @property
    def planned_work_units(self) -> float:
        """The work limit of the whole run."""
        limit = self.options.time_limit
        return self.options.parameters.shape_default_work if limit is None or limit == inf else limit

    @cached_property
    def core_count(self) -> int:
        return self.options.threads or count_available_cores()

    @property
    def elapsed_seconds(self) -> float:
        return perf_counter() - self.start_time

    @property
    def remaining_node_count(self) -> int | None:
        limit = self.options.node_limit
        return None if limit is None else max(limit - self.statistics.tree_nodes, 0)

    def interrupt(self) -> None:
        self.interrupted = True

    def request_search(self) -> bool:
        """Return True if the user's limits allow another search. Record a timeout in `has_timed_out`."""
        limit = self.options.time_limit
        would_exceed_time_limit = limit is not None and self.elapsed_seconds + self.setup_seconds >= limit
        self.has_timed_out |= would_exceed_time_limit
        return not (would_exceed_time_limit or self.interrupted or self.remaining_node_count == 0)

    @property
    def move_time_limit(self) -> float | None:
        """The time limit for moving nodes, in seconds. The rest is reserved for the final search's bound."""
        limit = self.options.time_limit
        return None if limit is None else max(0.9 * limit - self.setup_seconds, 0.0)

    @property
    def termination(self) -> TerminationReason:
        if self.interrupted or self.has_timed_out:
            return "interrupted" if self.interrupted else "time_limit"
        return "node_limit" if self.remaining_node_count == 0 else "finished"

    def request_move(self) -> bool:
        """Return True if the user's limits allow moving the nodes. Record a timeout in `has_timed_out`.

        Also emit a progress event if one is due, so that a listener can interrupt the run.
        """
        if self.elapsed_seconds >= self._last_event_seconds + _PROGRESS_INTERVAL:
            self.emit_event("progress")
        self.has_timed_out |= (
            self.move_time_limit is not None and self.elapsed_seconds >= self.move_time_limit
        )
        return not (self.interrupted or self.has_timed_out)

    def report_design(self, objective: float, search_progress: Progress | None = None) -> None:
        """Emit a "design" event, if `objective` is the best so far."""
        if self.objective is None or objective < self.objective * (1 - 1e-9):
            self.objective = objective
            self.emit_event("design", search_progress)

    def emit_event(self, event: Any, search_progress: Progress | None = None) -> None:
        """Send `event` to the listeners, with no bound or gap, since shape optimisation proves neither.

        `search_progress` is the latest event of a running search, whose statistics are added to the totals.
        """
        totals = {
            name: getattr(self.statistics, name) + getattr(search_progress, name, 0)
            for name in ("tree_nodes", "lp_solves", "nlp_solves")
        }
        self._last_event_seconds = self.elapsed_seconds
        progress = Progress(
            event,
            self.elapsed_seconds,
            self.objective,
            None,
            None,
            open_nodes=search_progress.open_nodes if search_progress else 0,
            **totals,
        )
        # Store "progress" events at intervals that grow by 2%, so that the history grows logarithmically.
        if event != "progress" or progress.seconds >= 1.02 * self.history[-1].seconds:
            self.history.append(progress)
        stop_requests = [listener(progress) for listener in self.listeners]
        self.interrupted |= any(stop_requests)
