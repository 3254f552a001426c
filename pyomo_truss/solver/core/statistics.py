"""Counters of the work done. Scheduling uses work units instead of the clock, which makes it reproducible."""

import threading
from dataclasses import dataclass, field, fields
from math import inf
from time import perf_counter
from typing import Any


@dataclass(slots=True)
class SearchStatistics:
    """Totals for a task or a solve. A work unit is about one second, estimated from operation counts."""

    tree_nodes: int = 0
    lp_solves: int = 0
    nlp_solves: int = 0
    lp_failures: int = 0
    lp_seconds: float = 0.0
    nlp_seconds: float = 0.0
    nlp_failures: int = 0
    work_units: float = 0.0
    native_work: float = 0.0  # the part of `work_units` spent in native code
    first_nlp_failure: str = ""

    def add(self, other: "SearchStatistics") -> None:
        for name, value in other.to_dict().items():
            setattr(self, name, getattr(self, name) + value)
        self.first_nlp_failure = self.first_nlp_failure or other.first_nlp_failure

    def to_dict(self) -> dict[str, Any]:
        """Return the numeric fields by name."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.type is not str}


@dataclass
class WorkCounter:
    """The statistics and the limits of one thread's current task."""

    stop: threading.Event
    statistics: SearchStatistics = field(default_factory=SearchStatistics)
    deadline: float = inf  # a value of `perf_counter()`
    work_limit: float = inf

    def start(self, time_limit: float, work_limit: float) -> SearchStatistics:
        """Start a task with `time_limit` seconds and `work_limit` work units, and return its statistics."""
        self.statistics = SearchStatistics()
        self.deadline = perf_counter() + time_limit
        self.work_limit = work_limit
        return self.statistics

    @property
    def is_exhausted(self) -> bool:
        """Whether a limit is reached, so that optional work should stop."""
        return self.statistics.work_units >= self.work_limit or self.time_left <= 0

    @property
    def time_left(self) -> float:
        return 0.0 if self.stop.is_set() else self.deadline - perf_counter()
