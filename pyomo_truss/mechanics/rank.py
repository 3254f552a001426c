"""The redundant equations of a sparse linear system, in about the time of a few sparse factorisations."""

import numpy as np
from scipy import sparse

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask, Matrix, find_independent_rows
from pyomo_truss.mechanics.factorisation import RegularisedStiffness, factorise_symmetric

_MAX_RESIDUAL = 1e-9  # of an equation that the others imply, for unknowns of order one
_SHIFT = 1e-12  # of the diagonal of the Gram matrix, relative to its largest entry
_PROBE_COUNT = 3
_REFINEMENT_STEPS = 3


def find_redundant_equations(matrix: Matrix, rhs: Floats) -> Indices:
    """Return the equations of matrix·x = rhs that the others imply, or none if the system is inconsistent.

    The entries of `matrix` must be of order one. An equation that is only nearly implied is not returned.
    """
    matrix = sparse.csc_array(matrix)
    # A dense column, such as the area of a large group, would fill the factorisations.
    is_dense = np.diff(matrix.indptr) > np.sqrt(matrix.shape[0]) + 10
    sparse_part = sparse.csr_array(matrix[:, ~is_dense])
    if not (is_candidate := _find_nearly_dependent_rows(sparse_part)).any():
        return np.empty(0, np.intp)
    probes = sparse_part @ np.random.default_rng(0).normal(size=(sparse_part.shape[1], _PROBE_COUNT))
    columns = np.c_[probes, matrix[:, is_dense].toarray(), rhs / (np.abs(rhs).max() or 1)]
    residuals = _eliminate_rows(sparse_part, ~is_candidate, columns)[is_candidate]
    is_dependent = (np.abs(residuals[:, :_PROBE_COUNT]) <= _MAX_RESIDUAL).all(axis=1)
    # What remains of the dependent rows is a small system in the dense columns.
    remainder = residuals[is_dependent, _PROBE_COUNT:]
    independent = find_independent_rows(remainder[:, :-1], _MAX_RESIDUAL)
    if len(find_independent_rows(remainder, _MAX_RESIDUAL)) > len(independent):
        return np.empty(0, np.intp)
    return np.delete(np.flatnonzero(is_candidate)[is_dependent], independent)


def _find_nearly_dependent_rows(matrix: sparse.csr_array) -> Mask:
    """Return the rows whose pivot in matrix·matrixᵀ + shift·I is proportional to the shift.

    Those depend on the rows that were eliminated before them. Any other pivot is nearly constant.
    """
    gram = matrix @ matrix.T
    shift = _SHIFT * gram.diagonal().max(initial=1.0) * sparse.eye_array(gram.shape[0])
    first, second = (factorise_symmetric(gram + multiple * shift) for multiple in (1, 4))
    return second.U.diagonal()[second.perm_c] > 2 * first.U.diagonal()[first.perm_c]


def _eliminate_rows(matrix: sparse.csr_array, is_basic: Mask, columns: Floats) -> Floats:
    """Return `columns` − matrix·x, where x solves the independent rows `is_basic` for each column."""
    if not is_basic.any():
        return columns
    basis = matrix[is_basic]
    gram = RegularisedStiffness(basis)
    for _ in range(_REFINEMENT_STEPS):
        columns = columns - matrix @ (basis.T @ gram.solve(columns[is_basic]))
    return columns
