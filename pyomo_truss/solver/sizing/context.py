"""The state that all sizing methods share, and their calls of the NLP and MILP backends."""

import logging
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from pyomo_truss.backends.protocols import BilinearProgram, use_stop_event
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.incumbent import Incumbent
from pyomo_truss.solver.core.settings import Settings
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.sizing.section_milp import SectionMILP

logger = logging.getLogger("pyomo_truss")


@dataclass
class SizingContext:
    """Calls the backends for one thread, and records their work in `counter`."""

    problem: CompiledProblem
    settings: Settings
    incumbent: Incumbent
    counter: WorkCounter

    def solve_nlp(self, nlp: BilinearProgram, start: Floats) -> Floats | None:
        """Return the point that the NLP backend reaches from `start`, or None if the backend fails."""
        statistics = self.counter.statistics
        start_time = perf_counter()
        failure = "it returned no point"
        try:
            with use_stop_event(self.counter.stop):
                point = self.settings.nlp().solve(
                    nlp, start.clip(nlp.lower, nlp.upper), self.counter.time_left
                )
        except Exception as error:
            logger.debug("The NLP solver failed.", exc_info=True)
            point, failure = None, f"{type(error).__name__}: {error}"
        statistics.nlp_solves += 1
        statistics.nlp_seconds += perf_counter() - start_time
        statistics.work_units += 0.01 + 2e-4 * len(start)
        if point is not None and np.isfinite(point).all():
            return point
        if self.counter.time_left > 0:
            statistics.nlp_failures += 1
            statistics.first_nlp_failure = statistics.first_nlp_failure or failure
        return None

    def solve_milp(self, milp: SectionMILP, setup_work_units: float) -> Floats | None:
        """Return a feasible point of `milp`, or None. `setup_work_units` is the cost of building it."""
        with use_stop_event(self.counter.stop):
            solution, work_units = self.settings.milp(milp.program, milp.integer, self.counter.time_left)
        self.counter.statistics.work_units += setup_work_units + work_units
        return solution
