"""Eigenproblems of global buckling and free vibration.

Members are pin-ended and stay straight, so a member's own buckling and vibration are not modelled.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.lapack import dpotrf
from scipy.sparse.linalg import splu

from pyomo_truss.mechanics.arrays import Floats, Matrix, to_dense
from pyomo_truss.mechanics.assembly import MAX_DENSE_DOFS, Assembler
from pyomo_truss.mechanics.sparse_eigen import (
    EXTRA_MODES,
    compute_sparse_eigenpairs,
    count_negative_eigenvalues,
)
from pyomo_truss.mechanics.tolerances import MAX_PIVOT_GROWTH, ZERO_EIGENVALUE


def compute_buckling_modes(
    assembler: Assembler, stiffness_matrix: Matrix, force_densities: Floats, count: int, threshold: float
) -> tuple[Floats, Floats]:
    """Return up to `count` eigenvalues μ > `threshold` of −K_G·v = μ·K·v, in descending order, and each v.

    1/μ is a critical load factor. `force_densities` is N/L of each member, and vᵀ·K·v = 1.
    """
    if len(assembler.dofs) and (force_densities < 0).any():
        softening = assembler.assemble_geometric_stiffness(-force_densities)
        # One factorisation shows that there is no such mode, at a tenth of the cost of an eigenproblem.
        if count := bound_mode_count(threshold * stiffness_matrix - softening, count):
            values, vectors = compute_largest_eigenpairs(softening, stiffness_matrix, count)
            return values[values > threshold], vectors[:, values > threshold]
    return np.empty(0), np.empty((len(assembler.dofs), 0))


def compute_vibration_modes(
    stiffness_matrix: Matrix, mass_matrix: Matrix, mechanisms: Floats, count: int
) -> tuple[Floats, Floats]:
    """Return up to `count` lowest ω² of K·v = ω²·M·v, and each v as a column.

    `mechanisms`, of shape (mechanism, dof), spans the null space of K. Each has ω² = 0.
    """
    mechanisms = mechanisms[:count]
    dof_count = mass_matrix.shape[0]
    if len(mechanisms) == count and dof_count > MAX_DENSE_DOFS:  # Equal eigenvalues stall ARPACK.
        return np.zeros(count), mechanisms.T
    shift = 0.0
    if len(mechanisms):
        # A small mass on every dof makes K + shift·M definite, even with massless members.
        identity = sparse.eye_array(dof_count) if sparse.issparse(mass_matrix) else np.eye(dof_count)
        mass_matrix = mass_matrix + ZERO_EIGENVALUE * mass_matrix.diagonal().max() * identity
        shift = 1e-3 * stiffness_matrix.trace() / mass_matrix.trace()
    # Solving for 1/ω² allows a singular M, and is most accurate for the lowest modes.
    values, vectors = compute_largest_eigenpairs(mass_matrix, stiffness_matrix + shift * mass_matrix, count)
    is_finite = values > ZERO_EIGENVALUE * values[0]
    omega_squared = np.maximum(1 / values[is_finite] - shift, 0.0)
    omega_squared[: len(mechanisms)] = 0.0
    return omega_squared, vectors[:, is_finite]


def compute_largest_eigenpairs(matrix: Matrix, definite: Matrix, count: int) -> tuple[Floats, Floats]:
    """Return the `count` largest μ of matrix·v = μ·definite·v, in descending order, and each v as a column.

    vᵀ·definite·v = 1. A LinAlgError means that `definite` is not positive definite.
    """
    if not (size := matrix.shape[0]):
        return np.empty(0), np.empty((0, 0))
    if sparse.issparse(matrix) and size > max(MAX_DENSE_DOFS, 4 * (count + EXTRA_MODES)):
        return compute_sparse_eigenpairs(sparse.csc_array(matrix), sparse.csc_array(definite), count)
    subset = max(size - count, 0), size - 1
    values, vectors = linalg.eigh(
        to_dense(matrix), to_dense(definite), subset_by_index=subset, check_finite=False
    )
    return values[::-1], vectors[:, ::-1]


def solve_linear_system(matrix: Matrix, loads: Floats) -> Floats:
    """Return matrix⁻¹·loads, for a dense or a sparse `matrix`."""
    if isinstance(matrix, np.ndarray):
        return np.linalg.solve(matrix, loads).astype(float, copy=False)
    return splu(sparse.csc_array(matrix)).solve(loads)


def append_mode_mixtures(values: Floats, vectors: Floats, min_ratio: float) -> Floats:
    """Append sums and differences of adjacent `vectors` whose `values` have a ratio above `min_ratio`."""
    (close,) = (values[1:] > min_ratio * values[:-1]).nonzero()
    first = vectors[:, close]
    second = vectors[:, close + 1]
    return np.hstack([vectors, (first + second) / np.sqrt(2), (first - second) / np.sqrt(2)])


def bound_mode_count(matrix: Matrix, max_count: int) -> int:
    """Return an upper bound on the number of nonpositive eigenvalues of `matrix`, capped at `max_count`."""
    if not sparse.issparse(matrix):
        return max_count if dpotrf(matrix)[1] else 0
    negative_count = count_negative_eigenvalues(matrix, MAX_PIVOT_GROWTH)
    return max_count if negative_count is None else min(negative_count, max_count)
