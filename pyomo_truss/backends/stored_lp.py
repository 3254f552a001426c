"""A base class for LP backends that pass the LP to their solver only in `solve`."""

from dataclasses import replace

import numpy as np

from pyomo_truss.backends.protocols import LinearProgram, Rows
from pyomo_truss.mechanics.arrays import Floats

# A lower bound that exceeds its upper bound by less than this is treated as equal to it.
_BOUND_TOLERANCE = 1e-9


class StoredLP:
    """Implements the methods of `LPSolver` that change the LP, by keeping a copy of it.

    A subclass adds `solve`, `get_basis` and `set_basis`.

    Attributes:
        program: The current LP. Its matrix has no duplicate or zero entries.
    """

    program: LinearProgram

    def load(self, program: LinearProgram) -> None:
        """Replace the LP with a copy of `program`."""
        self.program = LinearProgram(
            program.cost.copy(), program.lower, program.upper, _to_canonical(program.rows)
        )
        self.set_bounds(program.lower, program.upper)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of every column. Both arrays have the shape (column,)."""
        self.program = replace(self.program, lower=lower.copy(), upper=_repair_upper_bounds(lower, upper))

    def set_cost(self, cost: Floats) -> None:
        """Replace the objective, of shape (column,)."""
        self.program = replace(self.program, cost=cost.copy())

    def add_rows(self, rows: Rows) -> None:
        """Append constraints."""
        self.program = replace(self.program, rows=Rows.stack([self.program.rows, _to_canonical(rows)]))

    def is_trivially_infeasible(self) -> bool:
        """Return True if a lower bound exceeds its upper bound, or an empty row is violated.

        Many solvers treat these as errors in the input, so test this before calling one.
        """
        rows = self.program.rows
        is_empty = np.diff(rows.matrix.indptr) == 0
        is_violated = (rows.lower > rows.upper) | (
            is_empty & ((rows.lower > _BOUND_TOLERANCE) | (rows.upper < -_BOUND_TOLERANCE))
        )
        return bool(is_violated.any() or (self.program.lower > self.program.upper).any())


def _to_canonical(rows: Rows) -> Rows:
    """Return a copy without duplicate or zero entries."""
    matrix = rows.matrix.astype(float)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return Rows(matrix, rows.lower.copy(), _repair_upper_bounds(rows.lower, rows.upper))


def _repair_upper_bounds(lower: Floats, upper: Floats) -> Floats:
    """Return `upper`, raised to `lower` where it is below by at most `_BOUND_TOLERANCE`."""
    return np.where((lower > upper) & (lower <= upper + _BOUND_TOLERANCE), lower, upper)
