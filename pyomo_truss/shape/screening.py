"""Solve a shape NLP by constraint screening: the backend gets only the constraints that are nearly active."""

from dataclasses import dataclass
from functools import partial
from math import inf
from time import perf_counter

import numpy as np

from pyomo_truss.backends.protocols import SmoothNLPSolver, SmoothProgram
from pyomo_truss.mechanics.arrays import Floats, Indices, find_independent_rows
from pyomo_truss.shape.budget import ShapeBudget
from pyomo_truss.shape.nlp import ShapeNLP

_MARGIN = 1e-8  # Each inequality is tightened by this, since some checks allow no violation at all.
_FEASIBILITY_TOLERANCE = 5e-7
_EQUILIBRIUM_TOLERANCE = 1e-10  # The unbalanced load on a mechanism, relative to the largest load.
_MAX_OMITTED_VIOLATION = 0.2  # A point that violates an omitted constraint by more is a poor start.
_MAX_ROUNDS = 10  # backend solves, each of which adds constraints that the previous one omitted


class _SolveAborted(Exception):
    """Raised from an evaluation, to end the backend's solve."""


class _OmittedConstraintViolated(Exception):
    """Raised from an evaluation, with its values and gradients, to restart with more constraints."""


@dataclass
class ScreenedSolve:
    """One local solve. Every point that the backend evaluates is checked against all constraints.

    Attributes:
        nlp: The problem.
        budget: Records the work.
        work_limit: The solve stops when `budget.work_units` reaches this.
        stall_limit: Until a feasible point is known, the solve stops after this many consecutive evaluations
            that do not reduce the violation by 10%.
    """

    nlp: ShapeNLP
    budget: ShapeBudget
    work_limit: float
    stall_limit: float
    _best_point: Floats | None = None
    _best_merit: float = inf
    _min_violation: float = inf
    _stall_count: int = 0

    def request_work(self) -> bool:
        """Return True if `work_limit` is not reached, and `budget.request_move` allows another evaluation."""
        return self.budget.work_units < self.work_limit and self.budget.request_move()

    def run(self, backend: SmoothNLPSolver) -> tuple[Floats, bool]:
        """Return the best feasible point that was evaluated, or else the last, and whether it is feasible."""
        start_time = perf_counter()
        start = np.clip(0.0, self.nlp.lower, self.nlp.upper)
        offset = 1 + self.nlp.equality_count  # the row of the first inequality
        values, gradients = self._evaluate(start, 0)
        equalities = 1 + find_independent_rows(gradients[1:offset], 1e-7)  # Backends fail on redundant ones.
        inequalities: Indices = np.empty(0, np.intp)
        for _ in range(_MAX_ROUNDS if len(start) else 0):
            if not self.request_work():
                break
            inequalities = np.union1d(
                inequalities, offset + _select_constraints(values[offset:], gradients[offset:])
            )
            rows = np.concatenate([[0], equalities, inequalities])
            self._stall_count = 0
            evaluate = partial(self._evaluate_rows, rows)
            program = SmoothProgram(
                self.nlp.lower, self.nlp.upper, len(equalities), len(inequalities), evaluate
            )
            self.budget.statistics.nlp_solves += 1
            try:
                with np.errstate(all="ignore"):
                    if (point := backend.solve_smooth(program, start)) is None:
                        break
                    values, gradients = self._evaluate(point, len(rows))
            except _OmittedConstraintViolated as violation:
                values, gradients = violation.args
                start = start if self._best_point is None else self._best_point
                continue
            except (_SolveAborted, np.linalg.LinAlgError):
                break
            omitted_violation = np.delete(values[offset:], inequalities - offset).max(initial=0.0)
            if omitted_violation <= values[inequalities].max(initial=0.0) + _MARGIN / 10:
                break
            start = point if omitted_violation < _MAX_OMITTED_VIOLATION else start
        self.budget.statistics.nlp_seconds += perf_counter() - start_time
        return (self._last_point, False) if self._best_point is None else (self._best_point, True)

    def _evaluate_rows(self, rows: Indices, point: Floats) -> tuple[Floats, Floats]:
        """Return the values and the gradients of `rows`, for the backend."""
        if not self.request_work() or (self._best_point is None and self._stall_count > self.stall_limit):
            raise _SolveAborted
        values, gradients = self._evaluate(point, len(rows))
        offset = 1 + self.nlp.equality_count
        # Further iterations would be wasted if the point is nearly feasible only by the backend's rows.
        if values[offset:].max(initial=0.0) > max(
            _MAX_OMITTED_VIOLATION, 5 * values[rows[rows >= offset]].max(initial=0.0)
        ):
            raise _OmittedConstraintViolated(values, gradients)
        values[offset:] += _MARGIN
        return values[rows], gradients[rows]

    def _evaluate(self, point: Floats, backend_row_count: int) -> tuple[Floats, Floats]:
        """Evaluate all rows, record the work, and store `point` if it is the best."""
        values, gradients = self.nlp.evaluate(point)
        self._last_point = point.copy()
        # The work of the analysis, and of the backend's dense linear algebra.
        self.budget.work_units += 1.5e-3 + 2e-8 * gradients.size + 4e-7 * backend_row_count * len(point)

        equalities, inequalities = np.split(values[1:], [self.nlp.equality_count])
        residual = np.abs(equalities).max(initial=0.0)
        # The factor makes the equilibrium residual comparable with `_FEASIBILITY_TOLERANCE`.
        violation = max(inequalities.max(initial=0.0), 1e3 * (residual - _EQUILIBRIUM_TOLERANCE))
        self._stall_count += 1
        if violation < 0.9 * self._min_violation:
            self._min_violation = violation
            self._stall_count = 0
        # A point with no violation at all ranks above one that is feasible only within the tolerance.
        if violation <= _FEASIBILITY_TOLERANCE and (merit := values[0] + (violation > 0)) < self._best_merit:
            self._best_point, self._best_merit = self._last_point, merit
        return values, gradients


def _select_constraints(values: Floats, gradients: Floats) -> Indices:
    """Return the violated constraints, and a few per variable of those that are nearest to being violated.

    Constant constraints are omitted, as are duplicates due to symmetry.
    """
    variable_count = gradients.shape[1]
    slope = np.linalg.norm(gradients, axis=1)
    rows = np.flatnonzero(slope > 1e-9)
    hashes = np.column_stack([values[rows], gradients[rows] @ np.sqrt(np.arange(2, variable_count + 2))])
    rows = rows[np.unique(hashes.round(10) + 0.0, axis=0, return_index=True)[1]]
    # The step to each limit, by linear extrapolation. A utilisation varies roughly as a power of the areas,
    # so a small one has a small slope in their logarithms, but can grow fast. Hence the floor on the slope.
    distance = -values[rows] / np.maximum(slope[rows], 1.0)
    count = max(np.count_nonzero(distance < 0.05), min(2 * variable_count + 30, variable_count + 200))
    return rows[np.argsort(distance, kind="stable")[:count]]
