"""The equilibria of many imperfect geometries at once, by the chord method from the perfect geometry's.

All of them share the perfect geometry's tangent stiffness, so an iteration needs no factorisation. It
converges quickly only far from a limit point. The load path of any other geometry must be followed,
as must every path of a truss with tension-only members, since its tangent depends on the imperfection.

An equilibrium is accepted only if the corrections contract and its own tangent is positive definite. So
screening never reports a loss of stability.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import sparse

from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.mechanics.assembly import solve_banded
from pyomo_truss.mechanics.nonlinear import NonlinearAnalysis

_BATCH_SIZE = 64  # imperfections
# The maximum ratio of a correction to the previous one. That ratio tends to 1 at a limit point.
_MAX_CONTRACTION = 0.5


@dataclass(frozen=True)
class ScreenedEquilibria:
    """The equilibria at a load factor of 1, valid only if `is_converged`. Their stability is not checked."""

    displacements: Floats  # (dof, imperfection)
    forces: Floats  # (member, imperfection)
    contractions: Floats  # (imperfection,): the largest ratio of a correction to the previous one

    @property
    def is_converged(self) -> Mask:
        return self.contractions <= _MAX_CONTRACTION


def screen_imperfections(perfect: NonlinearAnalysis, offsets: Floats, tolerance: float) -> ScreenedEquilibria:
    """Solve for each column of the nodal `offsets`, until a correction is `tolerance` times the first."""
    count = offsets.shape[1]
    displacements = np.zeros_like(offsets)
    forces = np.zeros((len(perfect.spans), count))
    # If these two steps fail, the perfect path may pass near a limit point, which an imperfect one may reach.
    state = (
        None if perfect.is_tension_only.any() else perfect.compute_state(np.zeros_like(perfect.loads), 0.0)
    )
    for load_factor in (0.5, 1.0):
        state = state and perfect.find_equilibrium(state, load_factor)
    if state is None:
        return ScreenedEquilibria(displacements, forces, np.full(count, np.inf))
    displacements += state.displacements[:, None]
    contractions = np.zeros(count)
    sizes = np.full(count, np.inf)
    target_sizes = np.zeros(count)
    difference = _assemble_difference(perfect)
    for active in np.array_split(np.arange(count), ceil(count / _BATCH_SIZE)):
        while len(active):
            forces[:, active], end_forces = _compute_forces(
                perfect, difference @ offsets[:, active], difference @ displacements[:, active]
            )
            residuals = perfect.loads[:, None] - difference.T @ end_forces
            if perfect.assembler.has_springs:
                residuals -= perfect.assembler.compute_spring_forces(displacements[:, active])
            corrections = solve_banded(state.tangent_factor, residuals)
            displacements[:, active] += corrections
            new_sizes = np.abs(corrections).max(axis=0)
            contractions[active] = np.maximum(contractions[active], new_sizes / sizes[active])
            target_sizes[active] = np.maximum(target_sizes[active], tolerance * new_sizes)
            sizes[active] = new_sizes
            active = active[(new_sizes > target_sizes[active]) & (contractions[active] <= _MAX_CONTRACTION)]
    return ScreenedEquilibria(displacements, forces, contractions)


def _assemble_difference(perfect: NonlinearAnalysis) -> sparse.csr_array:
    """Return the matrix that maps displacements to the members' relative motions, ordered (axis, member)."""
    member_count, dimension = perfect.spans.shape
    axes = np.repeat(np.arange(dimension), member_count)
    first, second = (
        perfect.assembler.assemble_axis_motions(np.tile(nodes, dimension), axes)
        for nodes in perfect.assembler.ends.T
    )
    return sparse.csr_array((second - first).T)


def _compute_forces(perfect: NonlinearAnalysis, offsets: Floats, motions: Floats) -> tuple[Floats, Floats]:
    """Return the axial forces, and their components. `offsets` and `motions` are relative motions."""
    shape = (*perfect.spans.T.shape, -1)
    initial_spans = perfect.spans.T[:, :, None] + offsets.reshape(shape)
    relative = motions.reshape(shape)
    if perfect.max_imposed_strain:
        relative = relative + perfect.support_motions.T[:, :, None]
    spans = initial_spans + relative
    initial_lengths = np.sqrt(np.einsum("aik,aik->ik", initial_spans, initial_spans))
    lengths = np.sqrt(np.einsum("aik,aik->ik", spans, spans))
    elongations = np.einsum("aik,aik->ik", spans + initial_spans, relative) / (lengths + initial_lengths)
    if perfect.max_imposed_strain:
        elongations -= perfect.initial_strains[:, None] * initial_lengths
    forces = perfect.rigidities[:, None] * elongations / initial_lengths
    return forces, (spans * (forces / lengths)).reshape(motions.shape)
