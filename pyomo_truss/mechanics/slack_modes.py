"""The stiffness in buckling and vibration, where a slack member resists only a motion that lengthens it.

The lowest mode maximises μ = vᵀ·G·v / (vᵀ·K·v − Σ k·min(d, 0)²), where G is −K_G or the mass matrix, and the
sum is over the slack members, with elongations d. It is also the lowest linear mode of the truss without the
members that it shortens. So only those members are searched for here, and the rest is a linear eigenproblem.

Let C be the slack members' columns of B·√k, and let t exceed every μ of K itself. Some mode has μ > t if and
only if sᵀ·H·s > sᵀ·s for some shortenings s ≥ 0, where H = Cᵀ·(K − G/t)⁻¹·C. That test is not convex, so it
is made by local ascents from many starts.
"""

from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from pyomo_truss.mechanics.arrays import Floats, Mask, Matrix
from pyomo_truss.mechanics.assembly import Assembler
from pyomo_truss.mechanics.eigen import bound_mode_count, compute_largest_eigenpairs, solve_linear_system
from pyomo_truss.mechanics.elements import SLACK_STIFFNESS_RATIO, compute_load_scale

_MIN_TENSION = 1e-6  # Relative to the largest force of the case. A member with less counts as slack.
_SHIFT_MARGIN = 1e-7  # The first t exceeds the largest μ of K by this fraction.
_SHIFT_TOLERANCE = 1e-9  # Relative. A smaller increase of t ends the search.
_MAX_SHIFT_COUNT = 30
_MAX_START_COUNT = 16
_POWER_ITERATIONS = 40
_MAX_PIVOTS_PER_MEMBER = 10
# The norm of a positive term that is added to H. It decides the members that the lowest mode does not strain.
_TIE_BREAK = 1e-9


def find_members_without_tension(
    forces: Floats, stiffness: Floats, initial_elongations: Floats, is_tension_only: Mask
) -> Mask:
    """Return the tension-only members that are slack or have no force, of shape (member, case)."""
    scale = compute_load_scale(forces, stiffness, initial_elongations)
    return is_tension_only[:, None] & (forces <= _MIN_TENSION * scale)


class ModalStiffness(NamedTuple):
    """The members of a truss that is no mechanism, with their stiffness in an eigenproblem."""

    assembler: Assembler
    by_member: Floats  # (member,): E·A/L
    matrix: Matrix  # K + diagonal·I
    diagonal: float

    @classmethod
    def assemble(cls, assembler: Assembler, stiffness: Floats, diagonal: float = 0.0) -> Self:
        return cls(assembler, stiffness, assembler.assemble_stiffness(stiffness, diagonal), diagonal)

    def without_members(self, is_removed: Mask) -> Self:
        """Return the stiffness in which these members keep only SLACK_STIFFNESS_RATIO of theirs."""
        if not is_removed.any():
            return self
        stiffness = self.by_member * np.where(is_removed, SLACK_STIFFNESS_RATIO, 1)
        return self.assemble(self.assembler, stiffness, self.diagonal)

    def for_buckling(self, is_slack: Mask, force_densities: Floats, threshold: float) -> Self:
        """Remove the slack members that the lowest mode shortens, where only a μ > `threshold` counts."""
        if not (is_slack.any() and (force_densities < 0).any()):
            return self
        softening = self.assembler.assemble_geometric_stiffness(-force_densities)
        return self.without_members(self._find_shortened_members(is_slack, softening, threshold))

    def for_vibration(self, is_slack: Mask, mass_matrix: Matrix) -> Self:
        """Remove the slack members that the lowest mode shortens."""
        if not (is_slack.any() and mass_matrix.trace()):
            return self
        return self.without_members(self._find_shortened_members(is_slack, mass_matrix, 0.0))

    def _find_shortened_members(self, is_slack: Mask, softening: Matrix, shift: float) -> Mask:
        """Raise t = `shift` to the largest μ for G = `softening`, by Dinkelbach's method."""
        is_shortened = np.zeros_like(is_slack)
        if not (dof_count := len(self.assembler.dofs)):
            return is_shortened
        if bound_mode_count(shift / (1 + _SHIFT_MARGIN) * self.matrix - softening, 1):
            largest = compute_largest_eigenpairs(softening, self.matrix, 1)[0][0]
            shift = max(shift, (1 + _SHIFT_MARGIN) * largest)
        members = np.flatnonzero(is_slack)
        columns = self.assembler.select(members, np.arange(dof_count)).assemble_dense_equilibrium()
        columns *= np.sqrt((1 - SLACK_STIFFNESS_RATIO) * self.by_member[members])
        weights = np.linspace(1, 2, len(members))
        tie_break = _TIE_BREAK * np.outer(weights, weights) / (weights @ weights)
        shortenings = weights
        for _ in range(_MAX_SHIFT_COUNT):
            motions = solve_linear_system(self.matrix - softening / shift, columns)
            matrix = columns.T @ motions + tie_break
            for maximise in (_ascend_by_pivots, _ascend_from_many_starts):
                shortenings = maximise(matrix, shortenings)
                mode = -motions @ shortenings
                energy = mode @ (self.matrix @ mode) - np.sum(np.minimum(mode @ columns, 0) ** 2)
                work = mode @ (softening @ mode)
                if 0 < (1 + _SHIFT_TOLERANCE) * shift * energy < work:
                    break
            else:
                break
            shift = work / energy
        is_shortened[members] = shortenings > 0
        return is_shortened


def _ascend_from_many_starts(matrix: Floats, incumbent: Floats) -> Floats:
    """Return the best local maximum of sᵀ·matrix·s over unit s ≥ 0, or `incumbent` if none exceeds 1.

    `matrix` is positive semidefinite, so projected power iteration ascends. It starts from each axis, and
    from `incumbent` plus each axis.
    """
    if linalg.eigvalsh(np.maximum(matrix, 0))[-1] <= 1 + _SHIFT_TOLERANCE:  # an upper bound
        return incumbent
    axes = np.eye(len(matrix))
    vectors = np.c_[axes, axes + incumbent[:, None]]
    for _ in range(_POWER_ITERATIONS):
        vectors = np.maximum(matrix @ vectors, 0)
        vectors /= np.linalg.norm(vectors, axis=0)
    order = np.argsort(-(vectors * (matrix @ vectors)).sum(axis=0), kind="stable")
    by_support = {(vectors[:, start] > 0).tobytes(): vectors[:, start] for start in order}
    maxima = [_ascend_by_pivots(matrix, start) for start in islice(by_support.values(), _MAX_START_COUNT)]
    best = max(maxima, key=lambda vector: vector @ matrix @ vector)
    return best if best @ matrix @ best > 1 + _SHIFT_TOLERANCE else incumbent


def _ascend_by_pivots(matrix: Floats, vector: Floats) -> Floats:
    """Ascend from `vector` ≥ 0 to a local maximum, which is the top eigenvector of a principal submatrix."""
    best = np.zeros_like(vector)
    for _ in range(_MAX_PIVOTS_PER_MEMBER * len(vector)):
        support = np.flatnonzero(vector)
        top = linalg.eigh(matrix[support][:, support], subset_by_index=[len(support) - 1] * 2)[1][:, 0]
        target = np.zeros_like(vector)
        target[support] = top if top @ vector[support] >= 0 else -top
        if len(negative := np.flatnonzero(target < 0)):
            # The quotient rises on the way to `target`. Stop where the first entry reaches 0.
            steps = vector[negative] / -target[negative]
            vector = np.maximum(vector + steps.min() * target, 0)
            vector[negative[steps.argmin()]] = 0
            continue
        vector = np.maximum(matrix @ target, 0)
        if np.array_equal(target > 0, best > 0) or not vector[target == 0].any():
            return target
        best = target
    raise np.linalg.LinAlgError("the slack members of the lowest mode do not converge")
