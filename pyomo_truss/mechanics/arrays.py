"""The array types of the package, and generic operations on matrices."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Matrix: TypeAlias = Floats | sparse.csr_array | sparse.csc_array


def to_dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def get_row_indices(matrix: sparse.csr_array, row: int) -> Indices:
    """Return the column indices of the stored entries of `row`."""
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]


def find_independent_rows(matrix: Floats, tolerance: float) -> Indices:
    """Return the sorted indices of a maximal set of linearly independent rows, by pivoted QR."""
    if not matrix.size:
        return np.empty(0, np.intp)
    triangle, order = linalg.qr(matrix.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > tolerance)])
