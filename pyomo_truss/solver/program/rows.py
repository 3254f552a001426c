"""Construction of linear rows, and restriction of their magnitudes to the range of an LP solver."""

from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask, Matrix
from pyomo_truss.solver.program import VariableBounds
from pyomo_truss.solver.tolerances import MAX_MAGNITUDE, MIN_COEFFICIENT

RowTerms = list[tuple[Any, Any]]  # Pairs of columns and coefficients, as arrays that broadcast.

_BOUND_SIGNS = np.array([[-1.0], [1.0]])


def create_rows(size: int, terms: RowTerms, lower: Floats | float, upper: Floats | float) -> Rows:
    """Return the rows lower ≤ Σ coefficient·v[column] ≤ upper over `size` columns. All arrays broadcast."""
    shape = np.broadcast_shapes(*(np.shape(array) for term in terms for array in term), np.shape(lower))
    columns = np.empty((*shape, len(terms)), np.int32)
    coefficients = np.empty(columns.shape)
    for index, term in enumerate(terms):
        columns[..., index], coefficients[..., index] = term
    starts = np.arange(0, columns.size + 1, len(terms), dtype=np.int32)
    matrix = sparse.csr_array((coefficients.ravel(), columns.ravel(), starts), shape=(len(starts) - 1, size))
    return Rows(matrix, np.full(shape, lower, float).ravel(), np.full(shape, upper, float).ravel())


def to_rows(matrix: Matrix, lower: Floats | float = -inf, upper: Floats | float = inf) -> Rows:
    """Return the rows lower ≤ matrix·v ≤ upper. `matrix` may be dense, and a side may be a scalar."""
    return Rows(sparse.csr_array(matrix), *(np.full(matrix.shape[0], side, float) for side in (lower, upper)))


def stack_rows(batches: list[Rows], size: int) -> Rows:
    """Stack `batches`, which may have fewer than `size` columns. It is faster than `Rows.stack`."""
    lengths = np.concatenate([[0], *(np.diff(rows.matrix.indptr) for rows in batches)])
    data: Floats = np.concatenate([rows.matrix.data for rows in batches])
    indices = np.concatenate([rows.matrix.indices for rows in batches])
    return Rows(
        sparse.csr_array((data, indices, np.cumsum(lengths)), shape=(len(lengths) - 1, size)),
        np.concatenate([rows.lower for rows in batches]),
        np.concatenate([rows.upper for rows in batches]),
    )


def compute_max_coefficients(matrix: sparse.csr_array) -> Floats:
    """Return the largest magnitude in each row, and 0 for an empty row."""
    maxima = np.zeros(matrix.shape[0])
    np.maximum.at(maxima, np.repeat(np.arange(len(maxima)), np.diff(matrix.indptr)), np.abs(matrix.data))
    return maxima


def drop_big_m_rows(rows: Rows) -> Rows:
    """Return `rows` without those that have a coefficient above MAX_MAGNITUDE."""
    return rows[compute_max_coefficients(rows.matrix) <= MAX_MAGNITUDE]


def relax_large_bounds(box: VariableBounds) -> VariableBounds:
    """Relax the bounds beyond MAX_MAGNITUDE to infinity, since they make the simplex method inaccurate."""
    return np.where(box * _BOUND_SIGNS > MAX_MAGNITUDE, _BOUND_SIGNS * inf, box)


def fix_to_zero(box: VariableBounds, columns: Indices) -> None:
    """Intersect the bounds of `columns` with [0, 0] in place. If they exclude 0, lower exceeds upper."""
    box[:, columns] = np.maximum(box[0, columns], 0), np.minimum(box[1, columns], 0)


def drop_small_coefficients(rows: Rows, box: VariableBounds) -> Rows:
    """Remove the coefficients below MIN_COEFFICIENT, and widen each row by their range over `box`.

    An LP solver would drop them without the widening, which could cut off a feasible point.
    """
    matrix = rows.matrix
    is_small = np.abs(matrix.data) < MIN_COEFFICIENT
    if not len(entries := np.flatnonzero(is_small & (matrix.data != 0))):
        return rows
    row = np.searchsorted(matrix.indptr, entries, side="right") - 1
    term_ranges = np.sort(matrix.data[entries] * box[:, matrix.indices[entries]], axis=0)
    min_sums, max_sums = (np.bincount(row, terms, len(rows)) for terms in term_ranges)
    return Rows(
        sparse.csr_array((np.where(is_small, 0, matrix.data), matrix.indices, matrix.indptr), matrix.shape),
        *relax_large_bounds(np.array([rows.lower - max_sums, rows.upper - min_sums])),
    )


def compute_activity_range(matrix: sparse.csr_array, box: VariableBounds) -> Floats:
    """Return the minimum and maximum activity of each row over `box`, of shape (2, row)."""
    entries = matrix.tocoo()
    row, column, value = (array[entries.data != 0] for array in (entries.row, entries.col, entries.data))
    term_ranges = np.sort(value * box[:, column], axis=0)
    return np.array([np.bincount(row, terms, matrix.shape[0]) for terms in term_ranges], float)


def can_be_violated(rows: Rows, box: VariableBounds) -> Mask:
    """Return shape (row,): false if every point of `box` satisfies the row."""
    min_activity, max_activity = compute_activity_range(rows.matrix, box)
    return (min_activity < rows.lower - 1e-9) | (max_activity > rows.upper + 1e-9)
