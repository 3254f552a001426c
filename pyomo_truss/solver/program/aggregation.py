"""Presolve: aggregate the columns that `CompiledProblem.ties` make equal, and remove duplicate rows."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.program import CompiledProblem, VariableBounds


class VariableAggregation:
    """Maps all columns with the same label to one column.

    Attributes:
        position: Shape (column,): the index of each original column after aggregation.
        size: The number of columns after aggregation.
        is_needed: Whether any two columns have the same label.
    """

    def __init__(self, labels: Indices) -> None:
        _, self.position, counts = np.unique(labels, return_inverse=True, return_counts=True)
        self.size = len(counts)
        self.is_needed = len(counts) < len(labels)
        self._order = np.argsort(self.position, kind="stable")
        self._starts = counts.cumsum() - counts

    def aggregate_bounds(self, box: VariableBounds) -> VariableBounds:
        box = box.take(self._order, axis=1)
        if not self.is_needed:
            return box
        return np.array(
            [np.maximum.reduceat(box[0], self._starts), np.minimum.reduceat(box[1], self._starts)]
        )

    def aggregate_cost(self, cost: Floats) -> Floats:
        return np.bincount(self.position, cost).astype(float)

    def aggregate_rows(self, rows: Rows) -> Rows:
        if not self.is_needed:
            return rows
        entries = rows.matrix.data.copy(), self.position[rows.matrix.indices], rows.matrix.indptr.copy()
        matrix = sparse.csr_array(entries, shape=(len(rows), self.size))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Rows(matrix, rows.lower, rows.upper)


def find_equal_columns(problem: CompiledProblem) -> Indices:
    """Return shape (column,): the lowest index among the columns that ties make equal to each.

    Two areas count as equal only if their members also have equal y and the same `min_area`.
    """
    pairs, coefficients = problem.tie_terms
    pairs = pairs[(coefficients[:, 0] == -coefficients[:, 1]) & (coefficients[:, 0] != 0)]
    integer_pairs = pairs[problem.integer[pairs].all(axis=1)]
    area_pairs = pairs[(problem.area_members[pairs] >= 0).all(axis=1)]
    members = problem.area_members[area_pairs]
    exists = _label_components(integer_pairs, problem.size)[problem.exists][members]
    min_area = problem.min_area[members]
    is_equal = (exists[:, 0] == exists[:, 1]) & (min_area[:, 0] == min_area[:, 1])
    return _label_components(np.r_[integer_pairs, area_pairs[is_equal]], problem.size)


def find_distinct_rows(rows: Rows) -> Indices:
    """Return the indices of the rows that are neither duplicates nor trivially satisfied."""
    matrix = rows.matrix.sorted_indices()
    first_rows: dict[tuple[bytes, bytes, float, float], int] = {}
    for row in np.flatnonzero((np.diff(matrix.indptr) > 0) | (rows.lower > 0) | (rows.upper < 0)).tolist():
        terms = slice(matrix.indptr[row], matrix.indptr[row + 1])
        key = matrix.indices[terms].tobytes(), matrix.data[terms].tobytes(), rows.lower[row], rows.upper[row]
        first_rows.setdefault(key, row)
    return np.array(list(first_rows.values()), np.intp)


def _label_components(edges: Indices, vertex_count: int) -> Indices:
    """Return the lowest vertex in the connected component of each vertex."""
    if not len(edges):
        return np.arange(vertex_count)
    graph = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(vertex_count, vertex_count))
    labels = connected_components(graph, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]
