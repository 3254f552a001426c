"""Record the NLPs of one search, and replay them on each NLP solver.

Complete searches cannot show which NLP solver is better: they visit different layouts once their incumbents
differ, and they fall back on structural analysis when an NLP fails.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from math import inf
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from pyomo_truss.backends.protocols import BilinearProgram, NLPSolver
from pyomo_truss.mechanics.arrays import Floats

MAX_RECORDED_NLPS = 20
_FEASIBILITY_TOLERANCE = 1e-6  # relative
_OBJECTIVE_TOLERANCE = 1e-5  # relative

RecordedNLP = tuple[BilinearProgram, Floats]  # the NLP of one layout, and its starting point


@dataclass(frozen=True)
class NLPTrial:
    """The performance of one NLP solver on the NLPs recorded from one search.

    Attributes:
        nlp_solver: The solver's name.
        tried: The number of NLPs attempted within the time limit.
        feasible: The number of NLPs for which the solver returned a feasible point.
        best: The number of NLPs for which it found the best objective of all solvers, within tolerance.
        seconds: The total wall time.
    """

    nlp_solver: str
    tried: int
    feasible: int
    best: int
    seconds: float


class RecordingNLPSolver:
    """Wraps an NLP solver, and keeps the first `MAX_RECORDED_NLPS` problems that it is given.

    An instance is also its own solver factory and records in memory, so it requires a serial search.
    """

    def __init__(self, name: str, create_solver: Callable[[], NLPSolver]) -> None:
        self.__name__ = name
        self._create_solver = create_solver
        self.recorded: list[RecordedNLP] = []

    def __call__(self) -> NLPSolver:
        self._solver = self._create_solver()
        return self

    def solve(self, program: BilinearProgram, start: Floats, time_limit: float = inf) -> Floats | None:
        if len(self.recorded) < MAX_RECORDED_NLPS:
            self.recorded.append((program, start.copy()))
        return self._solver.solve(program, start, time_limit)


def replay_nlps(
    recorded: Sequence[RecordedNLP], solvers: Mapping[str, Callable[[], NLPSolver]], time_limit: float
) -> tuple[NLPTrial, ...]:
    """Solve the recorded NLPs with each of `solvers`. `time_limit` is the total seconds per solver."""
    with threadpool_limits(1):  # One BLAS thread, as in the search: more make small dense solves much slower.
        outcomes = {
            name: _solve_nlps(recorded, create_solver, time_limit) for name, create_solver in solvers.items()
        }
    by_nlp = zip_longest(*(objectives for objectives, _ in outcomes.values()), fillvalue=inf)
    best_objectives = np.array([min(objectives) for objectives in by_nlp])
    # The floor of 1e-3 makes the tolerance absolute for an objective near zero.
    thresholds = best_objectives + _OBJECTIVE_TOLERANCE * np.maximum(np.abs(best_objectives), 1e-3)
    trials = []
    for name, (objectives, seconds) in outcomes.items():
        is_feasible = objectives < inf
        is_best = is_feasible & (objectives <= thresholds[: len(objectives)])
        trials.append(NLPTrial(name, len(objectives), int(is_feasible.sum()), int(is_best.sum()), seconds))
    return tuple(trials)


def _solve_nlps(
    recorded: Sequence[RecordedNLP], create_solver: Callable[[], NLPSolver], time_limit: float
) -> tuple[Floats, float]:
    """Return the objectives of the NLPs tried within `time_limit`, inf for a failure, and the time used."""
    objectives = []
    start_time = perf_counter()
    for program, start in recorded:
        if (time_left := start_time + time_limit - perf_counter()) <= 0:
            break
        objective = inf
        with suppress(Exception):  # An exception counts as a failure. The search has already logged it.
            point = create_solver().solve(program, start.copy(), time_left)
            if point is not None and _is_feasible(program, point):
                objective = float(program.cost @ point)
        objectives.append(objective)
    return np.array(objectives), perf_counter() - start_time


def _is_feasible(program: BilinearProgram, point: Floats) -> bool:
    force, area, stress = point[program.products.reshape(-1, 3).T]
    violations = (
        np.maximum(program.lower - point, point - program.upper) / (1 + np.abs(point)),
        program.rows.compute_violations(point) / (1 + program.rows.magnitudes @ np.abs(point)),
        np.abs(force - area * stress) / (1 + np.abs(force)),
    )
    return all((violation <= _FEASIBILITY_TOLERANCE).all() for violation in violations)
