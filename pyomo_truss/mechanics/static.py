"""Linear static analysis: solve K·U = P, where K may be singular. B may be dense or sparse."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from pyomo_truss.mechanics.arrays import Floats, Indices, Matrix, to_dense
from pyomo_truss.mechanics.assembly import compute_band_order, solve_banded
from pyomo_truss.mechanics.factorisation import BandedStiffness, RegularisedStiffness, pad_columns
from pyomo_truss.mechanics.tolerances import RANK_TOLERANCE

MAX_SVD_DOFS = 500  # An SVD takes a second at this size, grows as the cube, and cannot be interrupted.
_MIN_BANDED_DOFS = 101  # A smaller system is solved by SVD.
_MAX_BANDED_STIFFNESS_RATIO = 1e6  # If max(k)/min(k) is larger, Cholesky on K loses too many digits.
_MAX_BANDED_CORRECTION = 1e-6  # Relative. A banded solution that needs more refinement is rejected.
_NEGLIGIBLE_RESIDUAL = 1e-8  # Relative to the largest load.


class StaticSolution(NamedTuple):
    displacements: Floats  # (dof, case)
    elongations: Floats  # (member, case)


def solve_static(
    equilibrium: Matrix, stiffness: Floats, loads: Floats, reference: Floats, initial: Floats | float = 0.0
) -> StaticSolution:
    """Solve K·U = P for the displacements nearest to `reference`, of shape (dof, case) like `loads`.

    The `initial` elongations, of shape (member, case), are subtracted from the returned ones. The part of a
    load that acts on a mechanism is ignored, and the caller finds it as a residual.
    """
    total_loads = loads + equilibrium @ (stiffness[:, None] * initial) if np.any(initial) else loads
    displacements = _solve_displacements(equilibrium, stiffness, total_loads, reference)
    elongations = equilibrium.T @ displacements - initial
    # In a shallow truss an elongation is a small difference of large displacements, and its rounding error
    # alone violates equilibrium. So does the error of a very stiff spring's displacement. One step of
    # iterative refinement corrects both.
    residual = equilibrium @ (stiffness[:, None] * elongations) - loads
    if (np.abs(residual) > _NEGLIGIBLE_RESIDUAL * np.abs(loads).max(axis=0, initial=0.0)).any():
        errors = _solve_displacements(equilibrium, stiffness, residual, np.zeros_like(loads))
        displacements = displacements - errors
        elongations -= equilibrium.T @ errors
    return StaticSolution(displacements, elongations)


def find_mechanisms(equilibrium: Matrix, max_count: int | None = None) -> Floats:
    """Return an orthonormal basis of the motions that strain no member, of shape (mechanism, dof).

    A result with `max_count` mechanisms or more may be incomplete. The time is quadratic in their number.
    """
    dof_count, member_count = equilibrium.shape
    if not dof_count or not member_count:
        return np.eye(dof_count)
    if prepare_banded(equilibrium):
        return np.empty((0, dof_count))
    if dof_count > MAX_SVD_DOFS:
        return _find_mechanisms_by_sampling(equilibrium, max_count or dof_count)
    dense = to_dense(equilibrium)
    left, singular_values, _ = linalg.svd(dense, dof_count > member_count, lapack_driver="gesvd")
    return left[:, np.count_nonzero(singular_values > RANK_TOLERANCE) :].T


def _solve_displacements(equilibrium: Matrix, stiffness: Floats, loads: Floats, reference: Floats) -> Floats:
    if 0 in equilibrium.shape:
        return reference
    if (displacements := _solve_by_band(equilibrium, stiffness, loads)) is not None:
        return displacements
    if equilibrium.shape[0] > MAX_SVD_DOFS:
        return _solve_by_refinement(equilibrium, stiffness, loads, reference)
    return _solve_by_svd(to_dense(equilibrium), stiffness, loads, reference)


def _solve_by_svd(equilibrium: Floats, stiffness: Floats, loads: Floats, reference: Floats) -> Floats:
    """Solve with the rank of B alone, and a QR factorisation of diag(√k)·Bᵀ instead of Cholesky on K.

    A member with a very small k is therefore neither mistaken for a mechanism nor lost in rounding error.
    """
    left, singular_values, _ = linalg.svd(equilibrium, full_matrices=False, lapack_driver="gesvd")
    basis = left[:, singular_values > RANK_TOLERANCE]
    if basis.size == 0:
        return reference
    factor = np.linalg.qr(np.sqrt(stiffness)[:, None] * (equilibrium.T @ basis), mode="r")
    return reference + basis @ (linalg.cho_solve((factor, False), basis.T @ loads) - basis.T @ reference)


def prepare_banded(
    equilibrium: Matrix, min_dofs: int = _MIN_BANDED_DOFS
) -> tuple[BandedStiffness, Indices] | None:
    """Return the banded form of K and its order of dofs, or None if B is small or may have a mechanism."""
    if equilibrium.shape[0] < min_dofs:
        return None
    matrix = sparse.csr_array(equilibrium)
    order = compute_band_order(matrix)
    banded = BandedStiffness(*pad_columns(matrix[order]), len(order))
    return (banded, order) if banded.is_clearly_rigid() else None


def _solve_by_band(equilibrium: Matrix, stiffness: Floats, loads: Floats) -> Floats | None:
    """Solve by banded Cholesky. Return None unless a step of iterative refinement confirms the result."""
    if stiffness.max() > _MAX_BANDED_STIFFNESS_RATIO * stiffness.min():
        return None
    if not (prepared := prepare_banded(equilibrium)):
        return None
    banded, order = prepared
    if (factor := banded.factorise(stiffness)) is None:
        return None
    solution = solve_banded(factor, loads[order])
    residual = loads - equilibrium @ (stiffness[:, None] * banded.compute_elongations(solution))
    correction = solve_banded(factor, residual[order])
    if not (np.abs(correction) <= _MAX_BANDED_CORRECTION * np.abs(solution).max(axis=0)).all():
        return None
    displacements = np.empty_like(loads)
    displacements[order] = solution + correction
    return displacements


def _solve_by_refinement(equilibrium: Matrix, stiffness: Floats, loads: Floats, reference: Floats) -> Floats:
    """Solve a system that is too large for an SVD. A singular value of B below about 1e-6 counts as zero."""
    unit_stiffness = RegularisedStiffness(equilibrium)
    regularised = RegularisedStiffness(equilibrium, stiffness)

    def remove_mechanisms(motions: Floats) -> Floats:
        for _ in range(5):
            motions = motions - unit_stiffness.project_on_mechanisms(motions)
        return motions

    carried_loads = remove_mechanisms(loads)
    displacements = np.zeros_like(loads)
    for _ in range(20):
        residual = carried_loads - equilibrium @ (stiffness[:, None] * (equilibrium.T @ displacements))
        correction = remove_mechanisms(regularised.solve(residual))
        displacements += correction
        if (np.abs(correction) <= 1e-10 * np.abs(displacements).max(axis=0)).all():
            break
    return displacements + reference - remove_mechanisms(reference)


def _find_mechanisms_by_sampling(equilibrium: Matrix, max_count: int) -> Floats:
    """Project random motions on the mechanisms, until further samples do not raise the rank."""
    dof_count, member_count = equilibrium.shape
    unit_stiffness = RegularisedStiffness(equilibrium)
    rng = np.random.default_rng(0)
    samples = np.empty((dof_count, 0))
    while True:
        # Oversample by 20. The basis is complete once there are at least 10 more samples than its rank.
        new_count = min(max(dof_count - member_count, samples.shape[1]), max_count) + 20
        samples = np.c_[
            samples, unit_stiffness.project_on_mechanisms(rng.normal(size=(dof_count, new_count)))
        ]
        eigenvalues, eigenvectors = np.linalg.eigh(samples.T @ samples)
        # A mechanism keeps the samples' unit variance, and the projection removes every other direction.
        is_mechanism = eigenvalues > 1e-3
        if not samples.shape[1] - 10 < is_mechanism.sum() < max_count:
            return (samples @ (eigenvectors[:, is_mechanism] / np.sqrt(eigenvalues[is_mechanism]))).T
