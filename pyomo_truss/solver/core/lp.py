"""The LP backend's wrapper. It counts and times each call, and derives no bound from a failure."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_truss.backends.protocols import LPSolution, LPSolver, LPStatus, use_stop_event
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.nodes import NO_WARM_START, WarmStart
from pyomo_truss.solver.core.statistics import WorkCounter

logger = logging.getLogger("pyomo_truss")

_OVERHEAD_WORK = 7e-4  # work units of the Python code around one LP solve
_DEFAULT_LP_WORK = 5e-3  # for a backend that reports no effort


@dataclass(frozen=True, slots=True)
class RelaxationSolution:
    """The solution of a relaxation, in the problem's columns. `bound` is valid for every `status`."""

    status: LPStatus
    bound: float
    values: Floats = field(default_factory=lambda: np.empty(0))
    warm_start: WarmStart = NO_WARM_START

    @property
    def is_optimal(self) -> bool:
        return self.status is LPStatus.OPTIMAL

    @staticmethod
    def from_status(status: LPStatus, cutoff: float = inf) -> "RelaxationSolution":
        return RelaxationSolution(
            status, {LPStatus.INFEASIBLE: inf, LPStatus.CUT_OFF: cutoff}.get(status, -inf)
        )


class GuardedLP:
    """One LP solver, created on first use and replaced after a failure."""

    def __init__(self, factory: Callable[[], LPSolver], counter: WorkCounter) -> None:
        self._factory = factory
        self._counter = counter
        self._solver: LPSolver | None = None

    def solve(self, prepare: Callable[[LPSolver, bool], None], cutoff: float = inf) -> LPSolution:
        """Call `prepare(solver, is_new)`, which loads or changes the LP, and solve it.

        After a failure, the LP is retried once with a new solver.
        """
        if self._counter.time_left <= 0:
            self._solver = None  # Its LP is stale without the call of `prepare`.
            return LPSolution(LPStatus.STOPPED)
        statistics = self._counter.statistics
        start_time = perf_counter()
        for _ in range(2):  # the first attempt, and one retry
            try:
                is_new = self._solver is None
                solver = self._solver = self._solver or self._factory()
                prepare(solver, is_new)
                with use_stop_event(self._counter.stop):
                    solution = solver.solve(cutoff, self._counter.time_left)
            except Exception:
                logger.debug("The LP solver failed.", exc_info=True)
                solution = LPSolution(LPStatus.FAILED)
            if _is_usable(solution, cutoff):
                break
            self._solver = None
            solution = LPSolution(LPStatus.FAILED)
        statistics.lp_solves += 1
        statistics.work_units += _OVERHEAD_WORK + (solution.effort or _DEFAULT_LP_WORK)
        statistics.lp_failures += solution.status is LPStatus.FAILED
        statistics.lp_seconds += perf_counter() - start_time
        return solution

    def get_basis(self) -> Any:
        return self._solver and self._solver.get_basis()


def _is_usable(solution: LPSolution, cutoff: float) -> bool:
    if solution.status is LPStatus.OPTIMAL:
        return (
            solution.values is not None
            and solution.objective < inf
            and bool(np.isfinite(solution.values.sum()))
        )
    return solution.status is not LPStatus.FAILED and (
        solution.status is not LPStatus.CUT_OFF or cutoff < inf
    )
