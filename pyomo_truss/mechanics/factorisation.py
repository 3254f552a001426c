"""Factorisations of K, given the equilibrium matrix B: banded, sparse and dense."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.sparse.linalg import SuperLU, splu

from pyomo_truss.mechanics.arrays import Floats, Indices, Matrix
from pyomo_truss.mechanics.assembly import BandAssembler
from pyomo_truss.mechanics.dofs import RESTRAINED
from pyomo_truss.mechanics.tolerances import LU_REGULARISATION, RIGID_EIGENVALUE


class BandedStiffness:
    """Factorises K for many sets of stiffnesses. `member_dofs` and `cosines` come from `pad_columns`."""

    def __init__(self, member_dofs: Indices, cosines: Floats, dof_count: int) -> None:
        self._member_dofs = member_dofs
        self._cosines = cosines
        self._dof_count = dof_count
        self._band = BandAssembler(member_dofs, dof_count)
        self.operation_count = self._band.operation_count
        self._members, rows, columns = self._band.entries
        self._unit_values = cosines[self._members, rows] * cosines[self._members, columns]

    def factorise(self, stiffness: Floats, diagonal: float = 0.0) -> Floats | None:
        """Return the Cholesky factor of K + diagonal·I, or None if that is not positive definite."""
        return self._band.factorise(self._unit_values * stiffness[self._members], diagonal)

    def compute_elongations(self, displacements: Floats) -> Floats:
        """Return Bᵀ·U, of shape (member, case)."""
        if not len(displacements):
            return np.zeros((len(self._cosines), displacements.shape[1]))
        return (self._cosines[:, None, :] @ displacements[self._member_dofs])[:, 0]

    def compute_nodal_forces(self, forces: Floats) -> Floats:
        """Return B·forces, for `forces` of shape (member, case)."""
        return self._equilibrium @ forces

    @cached_property
    def _equilibrium(self) -> sparse.csc_array:
        is_entry = self._member_dofs != RESTRAINED
        column_starts = np.concatenate([[0], is_entry.sum(axis=1).cumsum()])
        entries = self._cosines[is_entry], self._member_dofs[is_entry], column_starts
        return sparse.csc_array(entries, shape=(self._dof_count, len(is_entry)))

    def is_clearly_rigid(self) -> bool:
        """Return whether B has full row rank by a safe margin. False does not prove a mechanism."""
        return self.factorise(np.ones(len(self._cosines)), -RIGID_EIGENVALUE) is not None


def pad_columns(equilibrium: sparse.sparray) -> tuple[Indices, Floats]:
    """Return the row indices and the values of each column of B, padded with RESTRAINED and 0."""
    columns = sparse.csc_array(equilibrium)
    entry_counts = np.diff(columns.indptr)
    is_filled = np.arange(max(entry_counts.max(initial=0), 1)) < entry_counts[:, None]
    rows = np.full(is_filled.shape, RESTRAINED)
    cosines = np.zeros(is_filled.shape)
    rows[is_filled] = columns.indices
    cosines[is_filled] = columns.data
    return rows, cosines


class RegularisedStiffness:
    """A sparse factorisation of K + ε·I, which exists even for a mechanism."""

    def __init__(self, equilibrium: Matrix, stiffness: Floats | None = None) -> None:
        equilibrium = sparse.csr_array(equilibrium)
        stiffness = np.ones(equilibrium.shape[1]) if stiffness is None else stiffness
        matrix = _compute_stiffness_matrix(equilibrium, stiffness)
        self._epsilon = LU_REGULARISATION * matrix.diagonal().max(initial=stiffness.min())
        self.solve = factorise_symmetric(matrix + self._epsilon * sparse.eye_array(matrix.shape[0])).solve

    def project_on_mechanisms(self, motions: Floats, iteration_count: int = 3) -> Floats:
        """Return the part of `motions` that strains no member, by inverse iteration."""
        for _ in range(iteration_count):
            motions = self._epsilon * self.solve(motions)
        return motions


def factorise_symmetric(matrix: Matrix) -> SuperLU:
    """Return a sparse LU factorisation that pivots on the diagonal wherever it can."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def invert_stiffness(equilibrium: Floats, stiffness: Floats) -> Floats | None:
    """Return K⁻¹, of shape (dof, dof), or None if K is empty or not positive definite."""
    factor, failed = dpotrf(_compute_stiffness_matrix(equilibrium, stiffness), lower=1)
    if failed or not len(factor):
        return None
    lower = dpotri(factor, lower=1)[0]
    return lower + lower.T - np.diag(lower.diagonal())


def _compute_stiffness_matrix(equilibrium: Matrix, stiffness: Floats) -> Matrix:
    return (equilibrium * stiffness) @ equilibrium.T
