"""The base class of the local searches on layouts: runs that span many tasks, each from a new start."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.heuristics.context import HeuristicContext
from pyomo_truss.solver.heuristics.growth import Growth
from pyomo_truss.solver.sizing.resizing import Sizing

_RESTART_PROBABILITY = 0.7  # of starting a run from new layouts, and not from the incumbent
_WORK_UNITS_PER_RUN = 1.5e-4


class RestartingSearch(ABC):
    """A `Heuristic` that repeats `_search` from the incumbent, or from the best of a few grown layouts.

    A run is a generator. It yields candidate solutions, and None wherever it can be suspended.
    """

    def __init__(self, context: HeuristicContext) -> None:
        self._context = context
        self._growth = Growth(context)
        self._run: Iterator[Floats | None] = iter(())

    def generate_candidates(self, rng: np.random.Generator) -> Iterator[Floats]:
        while not self._context.counter.is_exhausted:
            try:
                if (candidate := next(self._run)) is not None:
                    yield candidate
            except StopIteration:
                self._context.counter.statistics.work_units += _WORK_UNITS_PER_RUN
                self._run = self._start_run(rng)

    @abstractmethod
    def _search(self, start: Sizing, rng: np.random.Generator) -> Iterator[Floats | None]:
        """Run the local search from `start`."""

    def _start_run(self, rng: np.random.Generator) -> Iterator[Floats | None]:
        context = self._context
        starts = []
        if context.settings.is_enabled("growth") and (
            context.incumbent.design is None or rng.random() < _RESTART_PROBABILITY
        ):
            for _ in range(context.settings.parameters.restart_layout_count):
                starts.append(self._growth.generate_layout(rng))
                yield None
        if not any(starts):
            starts = [
                context.evaluate_layout(Sizing.from_values(context.groups, context.incumbent_values), rng)
            ]
        if start := min(filter(None, starts), key=compute_merit, default=None):
            # Only the final sizing sets the user's integers, so a first design must not wait for a whole run.
            if context.has_user_integers and context.incumbent.design is None:
                yield from context.optimise_sizes(start, rng)
            yield from self._search(start, rng)


def compute_merit(sizing: Sizing, penalty: float = 1.0) -> float:
    """Return the cost plus a term for infeasibility, which is weighted by `penalty`."""
    return sizing.cost + abs(sizing.cost) * penalty * (0.01 * (sizing.violation > 0) + 0.1 * sizing.violation)
