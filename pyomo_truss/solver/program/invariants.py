"""Force invariants: linear equations, beyond equilibrium, that the forces of every design satisfy.

Changing one group's area adds to the forces the self-stress projection of that group's own forces. So over
all load cases together, the forces of every design lie in the smallest affine space that is closed under
those projections. It captures symmetry and superposition without detecting either.

In this module a force is divided by √k, which makes those projections orthogonal.

To bound the error, let ρ be the sum, over the groups, of the norm of what their projection takes out of the
computed space. A design's forces q minimise Σ q²/A, so their part t outside the space has
|t|²/max A ≤ ρ·|q|·|t|/min A, and the capacities bound |q|. If a group may be absent, no ratio of areas holds
for all layouts. The ratio is then estimated, as 1/σ² if removing one group leaves a layout within a singular
value σ of a mechanism, and the space is used only if ρ is at the level of rounding.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.mechanics.tolerances import RANK_TOLERANCE
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.groups import Groups, group_identical_members
from pyomo_truss.solver.program.physics import Physics, Technique
from pyomo_truss.solver.tolerances import ABSENT_ELONGATION_RATIO, MAX_INVARIANT_RESIDUAL

_MAX_MEMBERS = 600  # The limits on size keep the dense linear algebra below about one second.
_MAX_SELF_STRESSES = 1200  # redundancy × independent load cases
_MAX_DIMENSION = 160
_MAX_FORCE = 1e5  # A case with a larger limit on a force is omitted.
_MAX_ERROR = 1e-3  # Relative to the largest force. Beyond it, only equilibrium and superposition are used.

_ZERO, _NONZERO = 1e-13, 1e-5  # A relative singular value between these leaves a rank undecided.
_CLOSURE_TOLERANCE = 1e-6  # A smaller image is first taken as noise. The residual then verifies that.
_DIRECTION_FRACTION = 0.05  # A weaker image is added later, since normalising it would amplify its noise.
_REFINEMENT_ITERATIONS = 100
_MIN_ENTRY = 1e-9  # A smaller coefficient is moved into the error.
_ROUNDING_ERROR = 1e-14


@dataclass(frozen=True)
class ForceSpace:
    """Every design has forces N = `offset` + `weight`·A + `basis`·z + e, for some z and |e| ≤ `error`.

    N is `problem.force[:, cases].ravel()`, and A has the area of each of `groups`. The first three terms
    are the *projected* forces. z holds those at the indices `pivots`. Projected forces with the same
    `representative` are equal but for their `sign`.

    Attributes:
        cases: The load cases in which every force is limited, and no deformation is imposed.
        basis: Shape (force, dimension). Each column is a self-stress in each case, but for `basis_error`.
        invariant_count: The number of equations that are independent of equilibrium.
    """

    groups: Groups
    cases: Indices
    offset: Floats  # (force,)
    weight: Floats  # (force, group)
    basis: Floats
    basis_error: Floats  # (force, dimension)
    pivots: Indices  # (dimension,)
    error: Floats  # (force,)
    representative: Indices  # (force,)
    sign: Floats  # (force,)
    invariant_count: int

    @cached_property
    def rows(self) -> Rows:
        """One row for each force that is not a pivot, over the problem's columns. They imply equilibrium."""
        problem = self.groups.problem
        forces = problem.force[:, self.cases].ravel()
        matrix = (
            problem.spread(sparse.eye_array(len(forces), format="csr"), forces)
            - problem.spread(sparse.csr_array(self.basis), forces[self.pivots])
            - problem.spread(sparse.csr_array(self.weight), problem.area[self.groups.leader])
        )
        rows = Rows(matrix, self.offset - self.error, self.offset + self.error)
        return rows[~np.isin(np.arange(len(forces)), self.pivots)]


class ForceInvariants(Technique):
    """Computes the `ForceSpace` of a problem."""

    # The cases with imposed deformations are omitted.
    supported_physics = Physics.SELF_WEIGHT | Physics.INCLINED_ROLLER | Physics.IMPOSED_DEFORMATION

    @classmethod
    def compute_space(cls, problem: CompiledProblem) -> ForceSpace | None:
        """Return the space, or None if `problem` is too large, has no limited case, or is degenerate.

        A group of catalogue members is recognised only by the ties of `with_implied_rows`.
        """
        if not (cls.is_applicable(problem) and len(problem.loads) and len(problem.area) <= _MAX_MEMBERS):
            return None
        groups = group_identical_members(problem)
        max_area = np.minimum(problem.max_area, problem.box[1, problem.area])
        if not (max_area < _MAX_FORCE).all():
            return None
        max_force = np.abs(problem.capacity.compute_stress_range(problem.max_area)).max(axis=0)
        max_force *= np.maximum(max_area, _MIN_ENTRY)[:, None]
        has_imposed = np.array([Physics.IMPOSED_DEFORMATION in physics for physics in problem.case_physics])
        cases = np.flatnonzero((max_force < _MAX_FORCE).all(axis=0) & ~has_imposed)
        scale = np.sqrt(problem.stiffness)[:, None]
        left, singular_values, right = linalg.svd(
            problem.equilibrium.toarray() * scale.T, lapack_driver="gesvd"
        )
        rank = _decide_rank(singular_values)
        if not (len(cases) and rank):
            return None

        # The forces of least norm under the loads, and under the weight of each group at its maximum area.
        group_area = np.maximum(max_area[groups.leader], _MIN_ENTRY)
        indicator = (groups.of_member[:, None] == np.arange(len(groups))) * group_area
        weights = np.array([problem.self_weight[case] @ indicator for case in cases]).T
        loads = np.concatenate([problem.loads[None, :, cases], weights])
        if np.abs(left[:, rank:].T @ loads).max(initial=0) > _ZERO:  # A load acts on a mechanism.
            return None
        particular = right[:rank].T / singular_values[:rank] @ left[:, :rank].T @ loads
        self_stresses = right[rank:].T
        force_norm = np.linalg.norm(max_force[:, cases] / scale) + sum(map(np.linalg.norm, particular))
        amplification = _compute_amplification(groups, max_area, self_stresses)
        max_residual = _MAX_ERROR * np.abs(particular).max() / (amplification * force_norm)
        if amplification >= ABSENT_ELONGATION_RATIO:
            max_residual = min(max_residual, MAX_INVARIANT_RESIDUAL * len(groups))

        seeds = particular[particular.any(axis=(1, 2))]
        seeds /= np.linalg.norm(seeds, axis=(1, 2), keepdims=True)
        combinations, case_residual = _find_independent_combinations(seeds)
        size = self_stresses.shape[1] * len(combinations)
        if not len(combinations) or size > _MAX_SELF_STRESSES:
            return None
        subspace, residual = np.eye(0), 0.0
        if size:
            closure = _Closure(groups, self_stresses, seeds @ combinations.T)
            subspace, residual = closure.compute_subspace(max_residual)
        if len(subspace) > _MAX_DIMENSION:
            return None
        shape = len(subspace), self_stresses.shape[1], len(combinations)
        basis = scale * (self_stresses @ subspace.reshape(shape) @ combinations)
        rounding_error = _ROUNDING_ERROR * singular_values[0] / singular_values[rank - 1]
        error = force_norm * (amplification * (residual + case_residual) + rounding_error) * scale
        return _create_space(
            groups,
            cases,
            np.concatenate([scale * particular, basis]).reshape(-1, len(scale) * len(cases)).T,
            group_area,
            np.array([np.repeat(error, len(cases)), max_force[:, cases].ravel()]),
            invariant_count=self_stresses.shape[1] * len(cases) - len(subspace),
        )


def _decide_rank(singular_values: Floats) -> int | None:
    """Return the number of nonzero `singular_values`, or None if one is neither clearly zero nor nonzero."""
    rank = int((singular_values > _NONZERO * singular_values[0]).sum())
    return rank if (singular_values[rank:] <= _ZERO * singular_values[0]).all() else None


def _compute_amplification(groups: Groups, max_area: Floats, self_stresses: Floats) -> float:
    """Return the factor from the residual of the closure to the relative error of the forces."""
    problem = groups.problem
    min_area = np.maximum(problem.min_area * problem.box[0, problem.exists], problem.box[0, problem.area])
    if min_area.all():
        return float(max_area.max() / min_area.min())
    area_ratio = max_area.max() / problem.min_area.min(where=problem.min_area > 0, initial=inf)
    # If a group's self-stresses have a small singular value, its removal leaves almost a mechanism.
    singular_values = np.concatenate(
        [
            np.linalg.svd(self_stresses[groups.of_member == group], compute_uv=False)
            for group in np.unique(groups.of_member[min_area == 0])
        ]
    )
    smallest = singular_values.min(where=singular_values > RANK_TOLERANCE, initial=1)
    return float(max(ABSENT_ELONGATION_RATIO, area_ratio, smallest**-2))


def _find_independent_combinations(seeds: Floats) -> tuple[Floats, float]:
    """Return orthonormal combinations of the cases that span `seeds`, and the norm of what they omit.

    `seeds` has shape (seed, member, case), and the combinations have shape (combination, case).
    """
    _, singular_values, combinations = _compute_svd(np.vstack([*seeds, seeds.sum(axis=0)]))
    is_kept = singular_values > _ZERO * singular_values[0]
    return combinations[is_kept], float(singular_values[~is_kept].sum())


class _Closure:
    """Finds the smallest space of self-stresses that contains the images of `seeds` and of itself.

    An *image* is the self-stress projection of the forces in one group. `self_stresses` is orthonormal, of
    shape (member, redundancy). `seeds` has shape (seed, member, case). A basis has orthonormal rows, each
    of which is a flattened array of shape (redundancy, case).
    """

    def __init__(self, groups: Groups, self_stresses: Floats, seeds: Floats) -> None:
        self._groups = groups
        self._self_stresses = self_stresses
        self._shape = self_stresses.shape[1], seeds.shape[2]
        self._seeds = seeds
        self._seed_images = np.vstack(self._compute_images(seeds))

    def compute_subspace(self, max_residual: float) -> tuple[Floats, float]:
        """Return a basis and its residual. If that would exceed `max_residual`, return the whole space."""
        basis = self._compute_basis()
        if len(basis) < min(basis.shape[1], _MAX_DIMENSION + 1):
            basis = self._refine_basis(basis)
            images = self._compute_images(np.concatenate([self._seeds, self._to_forces(basis)]))
            residual = sum(np.linalg.norm(_remove_components(image, basis), 2) for image in images)
            if residual <= max_residual:
                return basis, float(residual)
        return np.eye(basis.shape[1]), 0.0

    def _compute_basis(self) -> Floats:
        """Add the strongest images that are outside the basis, until none is left or it is too large."""
        pending = self._seed_images
        basis = pending[:0]
        while len(basis) <= _MAX_DIMENSION:
            pending = _compress_rows(_remove_components(_remove_components(pending, basis), basis))
            strengths = np.linalg.norm(pending, axis=1)
            if strengths[0] < _CLOSURE_TOLERANCE:
                break
            added = pending[strengths > max(_DIRECTION_FRACTION * strengths[0], _CLOSURE_TOLERANCE / 2)]
            added = _orthonormalise(_remove_components(added, basis))
            basis = np.vstack([basis, added])
            pending = np.vstack([pending, *self._compute_images(self._to_forces(added))])
            pending = pending[np.linalg.norm(pending, axis=1) > _MIN_ENTRY]
        return basis

    def _refine_basis(self, basis: Floats) -> Floats:
        """Remove the noise that `_compute_basis` has amplified, by one Gauss-Newton step on the residual.

        A few random sums of the projections stand for all of them.
        """
        if not len(basis):
            return basis
        signs = np.random.default_rng(0).uniform(-1, 1, (4, len(self._groups)))[:, self._groups.of_member]
        projections = (self._self_stresses.T @ (signs[:, :, None] * self._self_stresses))[:, None]

        def project(vectors: Floats) -> Floats:
            return (projections @ vectors.reshape(-1, len(basis), *self._shape)).reshape(-1, *basis.shape)

        images = project(basis)
        coefficients = images @ basis.T
        rotation, seed_coefficients = np.linalg.qr(self._seed_images @ basis.T)

        def apply_jacobian(step: Floats) -> Floats:
            step = step.reshape(basis.shape)
            changes = np.vstack([*(coefficients @ step - project(step)), seed_coefficients @ step])
            return _remove_components(changes, basis).ravel()

        def apply_transpose(residual: Floats) -> Floats:
            on_images, on_seeds = residual[: images.size].reshape(images.shape), residual[images.size :]
            step = (coefficients @ on_images - project(on_images)).sum(axis=0)
            step += seed_coefficients.T @ on_seeds.reshape(-1, basis.shape[1])
            return _remove_components(step, basis).ravel()

        residual = _remove_components(np.vstack([*images, rotation.T @ self._seed_images]), basis)
        jacobian = LinearOperator((residual.size, basis.size), apply_jacobian, apply_transpose, dtype=float)
        tolerance = _ZERO / max(float(np.linalg.norm(residual)), _ZERO)
        step = lsqr(jacobian, residual.ravel(), atol=0, btol=tolerance, iter_lim=_REFINEMENT_ITERATIONS)[0]
        return _orthonormalise(basis + step.reshape(basis.shape))

    def _to_forces(self, basis: Floats) -> Floats:
        return self._self_stresses @ basis.reshape(-1, *self._shape)

    def _compute_images(self, forces: Floats) -> list[Floats]:
        """Return for each group a few rows that span the images of `forces`, with the same singular values.

        `forces` has shape (vector, member, case).
        """
        images = []
        for members in np.split(self._groups.members, self._groups.starts[1:]):
            local = _compress_rows(forces[:, members].reshape(len(forces), -1))
            image = self._self_stresses[members].T @ local.reshape(len(local), len(members), -1)
            images.append(image.reshape(len(local), -1))
        return images


def _compress_rows(matrix: Floats) -> Floats:
    """Return orthogonal rows of descending norm that have the Gram matrix of `matrix`, but for rounding."""
    _, singular_values, directions = _compute_svd(matrix)
    return (singular_values[:, None] * directions)[: max((singular_values > _ROUNDING_ERROR).sum(), 1)]


def _compute_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the thin SVD. LAPACK's default driver may fail to converge on repeated singular values."""
    return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _remove_components(vectors: Floats, basis: Floats) -> Floats:
    return vectors - vectors @ basis.T @ basis


def _orthonormalise(vectors: Floats) -> Floats:
    return np.linalg.qr(vectors.T)[0].T


def _create_space(
    groups: Groups, cases: Indices, table: Floats, group_area: Floats, limits: Floats, invariant_count: int
) -> ForceSpace:
    """Change to pivot forces as the coordinates, drop the noise, and identify equal forces.

    `table` has a row for each force. Its columns are the offset, the weights at `group_area`, and the basis.
    `limits` has shape (2, force): the semi-axes of an ellipsoid that contains the error, and the maximum
    magnitudes.
    """
    error, max_force = limits
    first = 1 + len(groups)
    pivots = linalg.qr(table[:, first:].T, pivoting=True, mode="r")[1][: table.shape[1] - first]
    basis = np.linalg.solve(table[pivots, first:].T, table[:, first:].T).T
    exact = np.hstack([table[:, :first] - basis @ table[pivots, :first], basis])
    table = exact * (np.abs(exact) > _MIN_ENTRY)
    table[pivots] = np.eye(table.shape[1])[first:]

    # Rows that are equal up to sign have equal hashes. A collision would only increase `error`.
    hashes = table @ np.random.default_rng(0).uniform(1, 2, table.shape[1])
    order = np.argsort(np.abs(hashes))
    labels = np.empty(len(table), np.intp)
    labels[order] = np.cumsum(np.diff(np.abs(hashes[order]), prepend=0) > _MIN_ENTRY)
    representative = np.empty(labels.max() + 1, np.intp)
    representative[labels], representative[labels[pivots]] = np.arange(len(table)), pivots
    representative = representative[labels]
    representative[pivots] = pivots
    sign = np.where(hashes * hashes[representative] < 0, -1.0, 1.0)
    table = sign[:, None] * table[representative]

    change = np.abs(exact - table)
    error = np.sqrt(error**2 + basis**2 @ error[pivots] ** 2)  # by the Cauchy-Schwarz inequality
    error += change @ np.r_[np.ones(first), max_force[pivots] + error[pivots]]
    return ForceSpace(
        groups,
        cases,
        offset=table[:, 0],
        weight=table[:, 1:first] / group_area,
        basis=table[:, first:],
        basis_error=change[:, first:] + _ROUNDING_ERROR,
        pivots=pivots,
        error=error,
        representative=representative,
        sign=sign,
        invariant_count=invariant_count,
    )
