"""The interfaces of the LP and NLP backends. Every problem is a minimisation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from math import inf
from threading import Event
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.mechanics.pickling import FieldsOnlyPickling


@dataclass(frozen=True)
class Rows(FieldsOnlyPickling):
    """The linear constraints lower ≤ matrix·v ≤ upper. Indexing selects rows, as in NumPy.

    Attributes:
        matrix: The coefficients, of shape (row, column). A row may be empty.
        lower: The left-hand sides, of shape (row,), with −inf for none.
        upper: The right-hand sides, of shape (row,), with inf for none.
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, selection: Any) -> "Rows":
        return Rows(self.matrix[selection], self.lower[selection], self.upper[selection])

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        """The absolute values of the coefficients."""
        return abs(self.matrix)

    def compute_violations(self, values: Floats) -> Floats:
        """Return the violation of each row at `values`. It is zero or negative where the row holds."""
        activity = self.matrix @ values
        return np.maximum(self.lower - activity, activity - self.upper)

    @staticmethod
    def stack(parts: Sequence["Rows"]) -> "Rows":
        """Return the rows of all `parts`, in order. They must have the same columns."""
        return Rows(
            sparse.csr_array(sparse.vstack([part.matrix for part in parts], format="csr")),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )


@dataclass(frozen=True)
class LinearProgram:
    """Minimise cost·v subject to `rows` and lower ≤ v ≤ upper.

    Attributes:
        cost: The objective coefficients, of shape (column,).
        lower: The lower bounds, of shape (column,), with −inf for none.
        upper: The upper bounds, of shape (column,), with inf for none.
        rows: The constraints.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    rows: Rows


@dataclass(frozen=True)
class BilinearProgram(LinearProgram):
    """A `LinearProgram` with bilinear equations too, such as force = area · stress.

    Attributes:
        products: Column indices, of shape (equation, 3). A row (p, a, b) means v[p] = v[a]·v[b].
    """

    products: Indices


@dataclass(frozen=True)
class SmoothProgram:
    """Minimise f(v) subject to h(v) = 0, g(v) ≤ 0 and lower ≤ v ≤ upper, given by dense first derivatives.

    Attributes:
        lower: The lower bounds, of shape (column,). They are finite.
        upper: The upper bounds, of shape (column,). They are finite.
        equalities: The number of rows of h.
        inequalities: The number of rows of g.
        evaluate: Given v, it returns f, h and g in one array, of shape (1 + equalities + inequalities,), and
            their gradients as the rows of a matrix. An exception that it raises must propagate.
    """

    lower: Floats
    upper: Floats
    equalities: int
    inequalities: int
    evaluate: Callable[[Floats], tuple[Floats, Floats]]
    _cache: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict, init=False, repr=False)

    def evaluate_cached(self, v: Floats) -> tuple[Floats, Floats]:
        """Return `evaluate(v)`, which is cached for the most recent point."""
        if (key := v.tobytes()) not in self._cache:
            self._cache.clear()
            self._cache[key] = self.evaluate(v)
        return self._cache[key]


class LPStatus(Enum):
    """How an LP solve ended.

    OPTIMAL, INFEASIBLE, UNBOUNDED and CUT_OFF are taken as proofs, and the search prunes by them. STOPPED and
    FAILED prove nothing. A backend that is not certain must return FAILED.
    """

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    CUT_OFF = "no solution is below the cutoff"
    STOPPED = "stopped at the time limit"
    FAILED = "failed"


@dataclass(frozen=True)
class LPSolution:
    """The result of `LPSolver.solve`.

    Attributes:
        status: How the solve ended.
        objective: The optimal value. Required with OPTIMAL.
        values: The optimal point, of shape (column,). Required with OPTIMAL.
        effort: Optional. The work units spent: an estimate of the solve's seconds from counts such as
            pivots. It must not be read from a clock, or the search would not be deterministic.
        read_duals: Optional. A function that returns `duals`, called only if they are needed.
    """

    status: LPStatus
    objective: float = -inf
    values: Floats | None = None
    effort: float | None = None
    read_duals: Callable[[], Floats | None] | None = field(default=None, repr=False, compare=False)

    @cached_property
    def duals(self) -> Floats | None:
        """The dual value of each row, or None. Read it before the solver is used again.

        A dual is positive where the row's lower side is active. With OPTIMAL the reduced costs are cost −
        duals·matrix. With INFEASIBLE the duals are a Farkas ray.
        """
        return self.read_duals() if self.read_duals else None


class LPSolver(Protocol):
    """An LP backend: it holds one LP, which the search modifies and solves many times.

    Give the class as the option `lp_solver`. Each thread of a search makes its own instances, with
    `lp_options` as keyword arguments. `StoredLP` implements the first four methods.
    """

    def load(self, program: LinearProgram) -> None:
        """Replace the LP with `program`."""

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of every column. Both arrays have the shape (column,)."""

    def set_cost(self, cost: Floats) -> None:
        """Replace the objective, of shape (column,)."""

    def add_rows(self, rows: Rows) -> None:
        """Append constraints, such as cuts."""

    def solve(self, cutoff: float = inf, time_limit: float = inf) -> LPSolution:
        """Solve the current LP, starting from the current basis if there is one.

        Args:
            cutoff: The backend may return CUT_OFF once it has proved that no solution is below this.
                It may also ignore it.
            time_limit: The seconds after which to return STOPPED.
        """

    def get_basis(self) -> Any:
        """Return the current basis, or None. It must be picklable, and valid for any instance."""

    def set_basis(self, basis: Any) -> None:
        """Warm-start the next solve from a value of `get_basis`.

        It is only a hint: it may be None, or come from an LP with other rows.
        """


class NLPSolver(Protocol):
    """An NLP backend: a local solver that sizes the members of one layout.

    Give the class as the option `nlp_solver`. It is called with `nlp_options` as keyword arguments. The
    search verifies every point that it returns, and concludes nothing from a failure.
    """

    def solve(self, program: BilinearProgram, start: Floats, time_limit: float = inf) -> Floats | None:
        """Return the last iterate, of shape (column,), whether or not it converged, or None.

        Args:
            program: The problem, scaled so that its numbers are of order one.
            start: The starting point, of shape (column,). It may be infeasible.
            time_limit: The seconds after which to stop.
        """


class SmoothNLPSolver(NLPSolver, Protocol):
    """An NLP backend that can also move nodes. SLSQP is used for a backend without `solve_smooth`."""

    def solve_smooth(self, program: SmoothProgram, start: Floats) -> Floats | None:
        """Return the last iterate, of shape (column,), whether or not it converged, or None.

        Args:
            program: The problem, scaled so that its numbers are of order one. Its `evaluate` raises an
                exception at the time limit.
            start: The starting point, of shape (column,). It is within the bounds, but may be infeasible.
        """


_stop_event: ContextVar[Event | None] = ContextVar("stop", default=None)


@contextmanager
def use_stop_event(event: Event) -> Iterator[None]:
    """Make `is_stopped` return the state of `event`, within this context and on this thread."""
    token = _stop_event.set(event)
    try:
        yield
    finally:
        _stop_event.reset(token)


def is_stopped() -> bool:
    """Return True if the search was interrupted. A backend may poll this, and stop as at its time limit."""
    event = _stop_event.get()
    return event is not None and event.is_set()
