"""Element matrices, and their assembly into dense, sparse and banded global matrices.

An element matrix has shape (end axis, end axis): the axes of the member's first end, then of its second.
"""

from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pyomo_truss.mechanics.arrays import Floats, Indices, Matrix
from pyomo_truss.mechanics.dofs import RESTRAINED, DofMap

MAX_DENSE_DOFS = 300  # A global matrix with this many dofs or more is sparse.


def compute_element_stiffness(directions: Floats, axial: Floats, transverse: Floats | None = None) -> Floats:
    """Return the element matrices of members with these stiffnesses along and across their axes.

    `axial` is E·A/L and `transverse` is N/L, both of shape (member,).
    """
    cosines = np.hstack([-directions, directions])
    along = cosines[:, :, None] * cosines[:, None, :]
    matrices = axial[:, None, None] * along
    if transverse is None:
        return matrices
    return matrices + transverse[:, None, None] * (_get_relative_identity(directions.shape[1]) - along)


@cache
def _get_relative_identity(dimension: int) -> Floats:
    """Return [[I, −I], [−I, I]]: the element matrix of a unit spring between the ends on every axis."""
    return np.kron([[1.0, -1.0], [-1.0, 1.0]], np.eye(dimension)).astype(float)


@cache
def get_unit_mass_matrix(dimension: int) -> Floats:
    """Return the consistent element mass matrix for a mass of 1."""
    return np.kron([[2, 1], [1, 2]], np.eye(dimension)) / 6


class Springs(NamedTuple):
    """Springs to the ground. Each field has shape (spring,)."""

    nodes: Indices
    axes: Indices
    stiffness: Floats


NO_SPRINGS = Springs(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))


class Assembler:
    """Assembles global matrices for a set of members and dofs. Displacements have shape (dof, vector).

    Attributes:
        ends: Shape (member, 2): node indices.
        directions: Shape (member, axis): unit vectors from the first end to the second.
        member_dofs: Shape (member, end axis): the dof, or RESTRAINED.
        springs: All springs of the truss. One at a node that has no dof in `dofs` has no effect.
    """

    def __init__(
        self, dofs: DofMap, ends: Indices, directions: Floats, springs: Springs = NO_SPRINGS
    ) -> None:
        self.springs = springs
        self.dofs = dofs
        self.ends = ends
        self.directions = directions
        self.member_dofs = dofs.indices[ends].reshape(len(ends), 2 * directions.shape[1])

    def select(self, members: Indices, dofs: Indices) -> Self:
        """Return the assembler of these `members`, in which only `dofs` move."""
        return type(self)(self.dofs.select(dofs), self.ends[members], self.directions[members], self.springs)

    def assemble_equilibrium(self) -> sparse.csr_array:
        """Return B."""
        members, end_axes = np.nonzero(self.member_dofs != RESTRAINED)
        entries = self._cosines[members, end_axes], (self.member_dofs[members, end_axes], members)
        matrix = sparse.csr_array(entries, shape=(len(self.dofs), len(self.ends)))
        matrix.eliminate_zeros()
        return matrix

    def assemble_dense_equilibrium(self) -> Floats:
        """Return B as a dense array, which for a small truss is ten times faster."""
        # RESTRAINED is −1, so the restrained axes index an extra last row, which is dropped.
        matrix = np.zeros((len(self.dofs) + 1, len(self.ends)))
        matrix[self.member_dofs.T, np.arange(len(self.ends))] = self._cosines.T
        return matrix[:-1]

    @cached_property
    def spring_equilibrium(self) -> sparse.csr_array:
        """Shape (dof, spring): the springs' columns of B."""
        return self.assemble_axis_motions(self.springs.nodes, self.springs.axes)

    @cached_property
    def spring_element_matrices(self) -> Floats:
        """Element matrices whose sum is the springs' part of K. A node's members share its springs."""
        by_node = np.zeros(self.dofs.indices.shape)
        by_node[self.springs.nodes, self.springs.axes] = self.springs.stiffness
        shares = by_node[self.ends] / np.bincount(self.ends.ravel())[self.ends, None]
        return shares.reshape(len(self.ends), -1, 1) * np.eye(self.member_dofs.shape[1])

    @property
    def has_springs(self) -> bool:
        return len(self.springs.nodes) > 0

    def assemble_stiffness(self, stiffness: Floats, diagonal: float = 0.0) -> Matrix:
        """Return K + diagonal·I, for the axial `stiffness` of each member. K includes the springs."""
        matrix = self._assemble(compute_element_stiffness(self.directions, stiffness), diagonal)
        if not self.has_springs:
            return matrix
        return _add_grounded_terms(matrix, self.spring_equilibrium, self.springs.stiffness)

    def assemble_geometric_stiffness(self, force_densities: Floats) -> Matrix:
        """Return K_G, for N/L of each member."""
        no_stiffness = np.zeros(len(self.ends))
        return self._assemble(compute_element_stiffness(self.directions, no_stiffness, force_densities))

    def assemble_mass(self, member_masses: Floats, added_masses: Floats) -> Matrix:
        """Return the consistent mass matrix. `added_masses` has shape (dof,), and is equal within a node."""
        unit_matrix = get_unit_mass_matrix(self.directions.shape[1])
        matrix = self._assemble(member_masses[:, None, None] * unit_matrix, added_masses)
        if self.dofs.bases is None or not len(self.dofs):
            return matrix
        dofs, motions = self._roller_motions
        return _add_grounded_terms(matrix, motions, added_masses[dofs])

    def gather_added_masses(self, added_masses: Floats, vectors: Floats) -> tuple[Floats, Floats]:
        """Return the added mass on each moving axis, and that axis's displacements, of shape (n, vector)."""
        if self.dofs.bases is None:
            return added_masses, vectors
        dofs, motions = self._roller_motions
        return np.r_[added_masses, added_masses[dofs]], np.r_[vectors, motions.T @ vectors]

    def compute_spring_elongations(self, vectors: Floats) -> Floats:
        """Return shape (spring, vector)."""
        return self.spring_equilibrium.T @ vectors if self.has_springs else vectors[:0]

    def compute_spring_forces(self, vectors: Floats) -> Floats:
        """Return the springs' part of K·vectors."""
        if not self.has_springs:
            return np.zeros_like(vectors)
        forces = self.springs.stiffness[:, None] * self.compute_spring_elongations(vectors)
        return self.spring_equilibrium @ forces

    def gather_ends(self, vectors: Floats) -> Floats:
        """Return the displacements of the members' ends, of shape (member, end axis, vector)."""
        at_ends = np.vstack([vectors, np.zeros(vectors.shape[1])])[self.member_dofs]
        return at_ends if self.end_bases is None else self.end_bases @ at_ends

    def compute_relative_motions(self, vectors: Floats) -> Floats:
        """Return the second end's displacement minus the first's, of shape (member, axis, vector)."""
        at_ends = self.gather_ends(vectors)
        dimension = self.directions.shape[1]
        return at_ends[:, dimension:] - at_ends[:, :dimension]

    def compute_deformations(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Return the elongations and the squared transverse relative motions, of shape (member, vector)."""
        relative = self.compute_relative_motions(vectors)
        directions = self.directions[:, :, None]
        elongations = (directions * relative).sum(axis=1)
        return elongations, ((relative - directions * elongations[:, None]) ** 2).sum(axis=1)

    def compute_kinetic_energies(self, vectors: Floats) -> Floats:
        """Return vᵀ·M·v of each member for a mass of 1, of shape (member, vector)."""
        at_ends = self.gather_ends(vectors)
        return (at_ends * (get_unit_mass_matrix(self.directions.shape[1]) @ at_ends)).sum(axis=1)

    def compute_nodal_forces(self, forces: Floats) -> Floats:
        """Return B·forces, for `forces` of shape (member, vector)."""
        total = np.zeros((len(self.dofs) + 1, forces.shape[1]))
        np.add.at(total, self.member_dofs, self._cosines[:, :, None] * forces[:, None, :])
        return total[:-1]

    @cached_property
    def end_bases(self) -> Floats | None:
        """Shape (member, end axis, end axis): the `DofMap.bases` of both ends, as a block-diagonal matrix."""
        if self.dofs.bases is None:
            return None
        size = self.member_dofs.shape[1]
        return np.einsum("ieab,ef->ieafb", self.dofs.bases[self.ends], np.eye(2)).reshape(-1, size, size)

    def transform_to_dofs(self, element_matrices: Floats) -> Floats:
        """Convert element matrices on the global axes to matrices on `member_dofs`."""
        bases = self.end_bases
        return element_matrices if bases is None else bases.transpose(0, 2, 1) @ element_matrices @ bases

    @property
    def _cosines(self) -> Floats:
        """Shape (member, end axis): the elongation per unit of each of `member_dofs`."""
        cosines = np.hstack([-self.directions, self.directions])
        return cosines if self.end_bases is None else np.einsum("ia,iab->ib", cosines, self.end_bases)

    @cached_property
    def _roller_motions(self) -> tuple[Indices, sparse.csr_array]:
        """For each axis that is no dof, but may follow its node's dofs: one of those, and its motion."""
        is_dof = self.dofs.indices != RESTRAINED
        nodes, axes = np.nonzero(~is_dof & is_dof.any(axis=1, keepdims=True))
        return self.dofs.indices[nodes].max(axis=1), self.assemble_axis_motions(nodes, axes)

    def assemble_axis_motions(self, nodes: Indices, axes: Indices) -> sparse.csr_array:
        """Return shape (dof, n): the displacement of `nodes` on `axes`, per unit of each dof."""
        dofs = self.dofs.indices[nodes]
        motions = np.eye(dofs.shape[1])[axes] if self.dofs.bases is None else self.dofs.bases[nodes, axes]
        columns, dof_axes = np.nonzero(motions * (dofs != RESTRAINED))
        entries = motions[columns, dof_axes], (dofs[columns, dof_axes], columns)
        return sparse.csr_array(entries, shape=(len(self.dofs), len(nodes)))

    def _assemble(self, element_matrices: Floats, diagonal: Floats | float = 0.0) -> Matrix:
        """Sum the element matrices. The result is sparse from MAX_DENSE_DOFS up."""
        size = len(self.dofs) + 1  # An extra row and column collect the restrained axes.
        rows = self.member_dofs % size
        entries = (rows[:, :, None] * size + rows[:, None, :]).ravel()
        values = self.transform_to_dofs(element_matrices).ravel()
        if size > MAX_DENSE_DOFS:
            total = sparse.csc_array((values, np.divmod(entries, size)), shape=(size, size))[:-1, :-1]
            return sparse.csc_array(total + sparse.diags_array(diagonal + np.zeros(size - 1)))
        dense = np.bincount(entries, values, size**2).astype(float, copy=False).reshape(size, size)[:-1, :-1]
        dense.flat[::size] += diagonal
        return dense


def _add_grounded_terms(matrix: Matrix, motions: sparse.csr_array, weights: Floats) -> Matrix:
    """Return `matrix` + motions·diag(weights)·motionsᵀ, in the format of `matrix`."""
    terms = (motions * weights) @ motions.T
    return matrix + terms.toarray() if isinstance(matrix, np.ndarray) else sparse.csc_array(matrix + terms)


class BandAssembler:
    """Assembles element matrices into LAPACK's lower band storage, for repeated factorisations.

    Attributes:
        entries: The indices (member, row, column) of the element entries that lie in the band.
        operation_count: The number of floating-point operations of one factorisation.
    """

    def __init__(self, member_dofs: Indices, dof_count: int) -> None:
        offsets = member_dofs[:, :, None] - member_dofs[:, None, :]
        self.entries = np.nonzero((offsets >= 0) & (member_dofs[:, None, :] != RESTRAINED))
        members, _, columns = self.entries
        offsets = offsets[self.entries]
        self._dof_count = dof_count
        self._width = int(offsets.max(initial=0)) + 1
        self._band_indices = member_dofs[members, columns] * self._width + offsets
        self.operation_count = dof_count * self._width**2

    def factorise(self, values: Floats, diagonal: float = 0.0) -> Floats | None:
        """Return the Cholesky factor of the sum of `values` at `entries`, or None if Cholesky fails."""
        sums = np.bincount(self._band_indices, values, self._dof_count * self._width)
        band = sums.astype(float, copy=False)  # With no members, bincount returns integers.
        band[:: self._width] += diagonal
        factor, failed = dpbtrf(band.reshape(self._dof_count, self._width).T, lower=1, overwrite_ab=1)
        return None if failed else factor


def solve_banded(factor: Floats, loads: Floats) -> Floats:
    """Return the displacements under `loads`, given a `factor` from `BandAssembler.factorise`."""
    return dpbtrs(factor, loads, lower=1)[0] if loads.size else loads


def compute_band_order(equilibrium: sparse.csr_array) -> Indices:
    """Return the reverse Cuthill–McKee order of the rows of B, in which K has a narrow band."""
    if not equilibrium.shape[0]:
        return np.empty(0, np.intp)
    pattern = sparse.csr_array(abs(equilibrium) @ abs(equilibrium).T)
    return reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.intp)
