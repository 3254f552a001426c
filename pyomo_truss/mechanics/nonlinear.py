"""Geometrically nonlinear analysis, up to the load factor at which a truss snaps through or buckles.

Equilibrium is that of the displaced shape. A member stays straight and elastic, with N = E·A·(l/L − 1 − ε₀)
at the length l, and the loads and the springs keep their directions. The load factor rises in steps, each
solved by Newton's method, while the tangent stiffness stays positive definite. After each step, pivots change
the set of slack members until it is consistent. A pivot never makes the tangent indefinite, so a bay whose
rods would both go slack sways until one of them is taut.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.blas import dtbmv

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.assembly import (
    Assembler,
    BandAssembler,
    compute_band_order,
    compute_element_stiffness,
    solve_banded,
)

_MIN_STEP = 2e-4  # The minimum load step, relative to the load factor that has been reached.
# A failed step is a limit point only if the tangent is estimated to be singular within this many minimum
# steps of the last equilibrium.
_MAX_LIMIT_DISTANCE = 10
_NEWTON_TOLERANCE = 1e-5  # The maximum ratio of a load step's last correction to its first.
_MAX_ITERATIONS = 12
_MAX_STEPS = 400
_INVERSE_ITERATIONS = 10
# Two limits keep Newton's method from converging to a stable state beyond a limit point.
_MAX_CONTRACTION = 0.6  # The maximum ratio of a Newton correction to the previous one.
_MAX_STEP_ROTATION = 0.05  # of any member, in radians

# A slack member's stiffness in the tangent is slightly negative, so that Cholesky fails for a mechanism.
_SLACK_TANGENT_RATIO = -1e-10
_FORCE_TOLERANCE = (
    1e-7  # Relative to the largest force. A tension-only member's may have either sign below it.
)
_IMPOSED_FORCE_WEIGHT = 1e-4  # A force E·A·ε₀ may far exceed the member forces that it causes.
_MAX_PIVOTS_PER_MEMBER = 5
_MIN_PIVOT_SIZE = 1e-3  # The `min_size` of Newton's method after a pivot, relative to the displacements.


def reorder_for_band(assembler: Assembler) -> tuple[Assembler, BandAssembler]:
    """Renumber the dofs so that the tangent stiffness has a narrow band, whatever the members' directions."""
    pattern = Assembler(assembler.dofs, assembler.ends, np.ones_like(assembler.directions))
    order = compute_band_order(pattern.assemble_equilibrium())
    reordered = assembler.select(np.arange(len(assembler.ends)), order)
    return reordered, BandAssembler(reordered.member_dofs, len(order))


@dataclass(frozen=True)
class Loading:
    """One load case at a load factor of 1. The factor multiplies every field."""

    forces: Floats  # (dof,)
    initial_strains: Floats  # (member,)
    settlements: Floats  # (node, axis): the displacements while every dof is 0


@dataclass(frozen=True)
class DisplacedState:
    """A displaced shape whose tangent stiffness is positive definite."""

    load_factor: float
    displacements: Floats  # (dof,)
    is_slack: Mask  # (member,): whether the member is left out. Any other takes tension and compression.
    directions: Floats  # (member, axis)
    lengths: Floats  # (member,)
    elongations: Floats  # (member,): beyond the unstressed length
    forces: Floats  # (member,)
    internal_forces: Floats  # (dof,): the loads that the members and the springs balance
    tangent_factor: Floats  # for `solve_banded`

    def multiply_tangent(self, vector: Floats) -> Floats:
        """Return the tangent stiffness times `vector`."""
        bandwidth = len(self.tangent_factor) - 1
        product = dtbmv(bandwidth, self.tangent_factor, vector, lower=1, trans=1)
        return dtbmv(bandwidth, self.tangent_factor, product, lower=1)


@dataclass(frozen=True)
class PathPoint:
    """The last stable equilibrium that was found on a load path."""

    load_factor: float
    state: DisplacedState | None  # None if rounding error makes even the unloaded K indefinite
    is_limit: bool = False  # whether stability is lost just above `load_factor`


class NonlinearAnalysis:
    """Follows the load path of one load case.

    `spans`, of shape (member, axis), are the unstressed end-to-end vectors, and `rigidities` is E·A.
    `assembler` and `band` come from `reorder_for_band`, and `loading` has their order of dofs.
    """

    def __init__(
        self,
        assembler: Assembler,
        band: BandAssembler,
        spans: Floats,
        rigidities: Floats,
        is_tension_only: Mask,
        loading: Loading,
    ) -> None:
        self.assembler = assembler
        self._band = band
        self.rigidities = rigidities
        self.is_tension_only = is_tension_only
        self.initial_strains = loading.initial_strains
        # Shape (member, axis): the relative motion of the member's ends from the settlements.
        self.support_motions = np.diff(loading.settlements[assembler.ends], axis=1)[:, 0]
        self.loads = loading.forces
        if assembler.has_springs:
            nodes, axes, stiffness = assembler.springs
            spring_forces = stiffness * loading.settlements[nodes, axes]
            self.loads = self.loads - assembler.spring_equilibrium @ spring_forces
        self._set_spans(spans)
        imposed_strains = np.abs(self.initial_strains) + _compute_norms(self.support_motions) / self._lengths
        self.max_imposed_strain = float(imposed_strains.max())

    def _set_spans(self, spans: Floats) -> None:
        self.spans = spans
        self._lengths = _compute_norms(spans)
        self.stiffness = self.rigidities / self._lengths

    def with_offsets(self, offsets: Floats) -> Self:
        """Return the analysis of the geometry whose nodes are moved by `offsets`, of shape (dof,)."""
        analysis = copy(self)
        analysis._set_spans(self.spans + self._compute_relative_motions(offsets))
        return analysis

    def follow_path(
        self, max_factor: float, step: float, start: PathPoint | None = None, min_step: float = _MIN_STEP
    ) -> PathPoint:
        """Raise the load factor from `start`, or from 0, to `max_factor` or until stability is lost.

        A path that ends below `max_factor` without `is_limit` has not converged, and is inconclusive.
        """
        start = start or PathPoint(0.0, self.compute_state(np.zeros_like(self.loads), 0.0))
        if start.state is None:
            return start
        state = previous_state = start.state
        factor = previous_factor = start.load_factor
        growth = 2.0
        for _ in range(_MAX_STEPS):
            if factor >= max_factor:
                break
            # A remainder as small as rounding error could not meet the relative _NEWTON_TOLERANCE.
            target = max_factor if factor + 1.01 * step >= max_factor else factor + step
            point = self._take_step(state, target)
            if point.state:
                previous_state, state = state, point.state
                previous_factor, factor = factor, target
                step *= growth
                growth = 2.0
                continue
            if point.is_limit and target - factor <= min_step * (factor or 1):
                return PathPoint(factor or target, state, is_limit=True)
            if target - factor <= min_step * factor and factor > previous_factor:
                step_count = _estimate_steps_to_limit(start.state, previous_state, state)
                max_distance = min(_MAX_LIMIT_DISTANCE * min_step * factor, max_factor - factor)
                if step_count * (factor - previous_factor) <= max_distance:
                    return PathPoint(factor, state, is_limit=True)
            step = (target - factor) / 2
            growth = 1.0
        return PathPoint(factor, state)

    def refine_state(self, state: DisplacedState) -> DisplacedState:
        """Apply one more Newton correction, which doubles the correct digits of the forces."""
        displacements = state.displacements + self._compute_correction(state, state.load_factor)
        return self.compute_state(displacements, state.load_factor, state.is_slack) or state

    def find_equilibrium(
        self, start: DisplacedState, load_factor: float, min_size: float = 0.0
    ) -> DisplacedState | None:
        """Return the stable equilibrium near `start`, with the same slack members, or None if none is found.

        The tolerance is relative to the first correction, or to `min_size` if that is larger.
        """
        state: DisplacedState | None = start
        correction = self._compute_correction(start, load_factor)
        imposed_size = (load_factor - start.load_factor) * self.max_imposed_strain
        first_size = size = max(self._compute_max_rotation(correction), imposed_size, min_size)
        displacements = start.displacements
        for _ in range(_MAX_ITERATIONS if first_size <= _MAX_STEP_ROTATION else 0):
            displacements = displacements + correction
            if (state := self.compute_state(displacements, load_factor, start.is_slack)) is None:
                return None
            correction = self._compute_correction(state, load_factor)
            previous_size = size
            size = self._compute_max_rotation(correction)
            if size <= _NEWTON_TOLERANCE * first_size:
                return state
            if size > _MAX_CONTRACTION * previous_size:
                return None
        return None

    def compute_state(
        self, displacements: Floats, load_factor: float, is_slack: Mask | None = None
    ) -> DisplacedState | None:
        """Return the state at `displacements`, or None if its tangent is not positive definite."""
        assembler = self.assembler
        relative = self._compute_relative_motions(displacements)
        if self.max_imposed_strain:
            relative += load_factor * self.support_motions
        spans = self.spans + relative
        lengths = _compute_norms(spans)
        # (l² − L²)/(l + L) keeps the digits that l − L would lose.
        elongations = ((spans + self.spans) * relative).sum(axis=1) / (lengths + self._lengths)
        if self.max_imposed_strain:
            elongations -= load_factor * self.initial_strains * self._lengths
        is_slack = np.zeros(len(lengths), bool) if is_slack is None else is_slack
        forces = np.where(is_slack, 0.0, self.stiffness * elongations)
        directions = spans / lengths[:, None]
        stiffness = np.where(is_slack, _SLACK_TANGENT_RATIO * self.stiffness, self.stiffness)
        element_matrices = compute_element_stiffness(directions, stiffness, forces / lengths)
        internal_forces = self._sum_member_forces(forces[:, None] * directions)
        if assembler.has_springs:
            element_matrices += assembler.spring_element_matrices
            internal_forces += assembler.compute_spring_forces(displacements[:, None])[:, 0]
        factor = self._band.factorise(assembler.transform_to_dofs(element_matrices)[self._band.entries])
        if factor is None:
            return None
        return DisplacedState(
            load_factor,
            displacements,
            is_slack,
            directions,
            lengths,
            elongations,
            forces,
            internal_forces,
            factor,
        )

    def compute_imposed_loads(self, state: DisplacedState) -> Floats:
        """Return the loads on the dofs that equal a unit increase of the imposed deformations at `state`."""
        along = np.einsum("ia,ia->i", state.directions, self.support_motions)
        transverse = self.support_motions - along[:, None] * state.directions
        axial_forces = self.stiffness * ~state.is_slack * (along - self.initial_strains * self._lengths)
        return -self._sum_member_forces(
            axial_forces[:, None] * state.directions + (state.forces / state.lengths)[:, None] * transverse
        )

    def _compute_correction(self, state: DisplacedState, load_factor: float) -> Floats:
        """Return Newton's step towards equilibrium at `load_factor`."""
        residual = load_factor * self.loads - state.internal_forces
        if self.max_imposed_strain and load_factor != state.load_factor:
            residual += (load_factor - state.load_factor) * self.compute_imposed_loads(state)
        return solve_banded(state.tangent_factor, residual)

    def _take_step(self, start: DisplacedState, load_factor: float) -> PathPoint:
        """Find the equilibrium at `load_factor`, and its slack members. On failure the point has no state.

        It is then a limit if a member goes slack, and the tangent stiffness is indefinite without it.
        """
        state = self.find_equilibrium(start, load_factor)
        if not (member_count := int(self.is_tension_only.sum())):
            return PathPoint(load_factor, state)
        for pivot_count in range(_MAX_PIVOTS_PER_MEMBER * (member_count + 1)):
            if state is None:
                break
            state = self.refine_state(state)
            # Pivots on many members at once are quicker, but may cycle.
            slack_sets = self._iterate_slack_sets(state, allow_blocks=pivot_count <= 2 * member_count)
            for is_slack in slack_sets:
                if np.array_equal(is_slack, state.is_slack):
                    return PathPoint(load_factor, state)
                if pivoted := self.compute_state(state.displacements, load_factor, is_slack):
                    break
            else:
                return PathPoint(load_factor, None, is_limit=True)
            min_size = _MIN_PIVOT_SIZE * self._compute_max_rotation(state.displacements)
            state = self.find_equilibrium(pivoted, load_factor, min_size)
        return PathPoint(load_factor, None)

    def _iterate_slack_sets(self, state: DisplacedState, allow_blocks: bool) -> Iterator[Mask]:
        """Yield the slack sets to try after the equilibrium `state`, or its own if that is consistent."""
        elastic_forces = self.stiffness * state.elongations
        imposed_force = state.load_factor * self.max_imposed_strain * self.rigidities.max()
        scale = max(np.abs(elastic_forces).max(), _IMPOSED_FORCE_WEIGHT * imposed_force) or 1.0
        # In whole tolerances, so that rounding errors do not decide the order of symmetric members.
        levels = np.rint(elastic_forces / (_FORCE_TOLERANCE * scale))
        is_stretched = state.is_slack & (levels > 0)
        compressed = np.flatnonzero(self.is_tension_only & ~state.is_slack & (levels < 0))
        if is_stretched.any() or not len(compressed):
            yield state.is_slack & ~is_stretched
        if not len(compressed):
            return
        compressed = compressed[np.argsort(levels[compressed], kind="stable")]
        indices = np.arange(len(levels))
        count = len(compressed) if allow_blocks else 1
        while count > 1:
            yield state.is_slack | np.isin(indices, compressed[:count])
            count //= 2
        for member in compressed:
            yield state.is_slack | (indices == member)
        # The truss is unstable without any one of them, so it moves until slack members become taut.
        is_slack = state.is_slack | (indices == compressed[0])
        for member in self._find_blocking_members(state, int(compressed[0])):
            is_slack = is_slack & (indices != member)
            yield is_slack

    def _find_blocking_members(self, state: DisplacedState, released: int) -> Indices:
        """Return the slack members that become taut as the member `released` shortens, in that order."""
        unit_forces = np.zeros_like(state.directions)
        unit_forces[released] = -state.directions[released]
        motion = solve_banded(state.tangent_factor, self._sum_member_forces(unit_forces))
        rates = np.einsum("ia,ia->i", state.directions, self._compute_relative_motions(motion))
        members = np.flatnonzero(state.is_slack & (rates > _FORCE_TOLERANCE * np.abs(rates).max()))
        rotations = -state.elongations[members] / rates[members] * self._compute_max_rotation(motion)
        order = np.argsort(rotations, kind="stable")
        return members[order[rotations[order] <= _MAX_STEP_ROTATION]]

    def _sum_member_forces(self, force_vectors: Floats) -> Floats:
        """Return the loads on the dofs that balance member forces of shape (member, axis)."""
        end_forces = np.hstack([-force_vectors, force_vectors])
        if (bases := self.assembler.end_bases) is not None:
            end_forces = np.einsum("ia,iab->ib", end_forces, bases)
        # Adding 1 maps RESTRAINED to bin 0, which is dropped.
        sums = np.bincount(self.assembler.member_dofs.ravel() + 1, end_forces.ravel(), len(self.loads) + 1)
        return sums[1:].astype(float)

    def _compute_max_rotation(self, motion: Floats) -> float:
        """Return the largest relative motion of a member's ends, or of a spring's, divided by a length."""
        rotation = float((_compute_norms(self._compute_relative_motions(motion)) / self._lengths).max())
        if not self.assembler.has_springs:
            return rotation
        elongations = self.assembler.compute_spring_elongations(motion[:, None])
        return max(rotation, float(np.abs(elongations).max() / self._lengths.max()))

    def _compute_relative_motions(self, motion: Floats) -> Floats:
        return self.assembler.compute_relative_motions(motion[:, None])[:, :, 0]


def _estimate_steps_to_limit(
    initial: DisplacedState, previous: DisplacedState, current: DisplacedState
) -> float:
    """Return how many more steps like the one from `previous` to `current` would make the tangent singular.

    Near a limit point, the squared stiffness of the critical mode is linear in the load factor. The estimate
    distinguishes a loss of stability from a failure of Newton's method, as with a nearly rigid member.
    """
    # Inverse iteration finds the mode that has lost the largest fraction of its `initial` stiffness.
    mode = np.random.default_rng(0).normal(size=len(current.displacements))
    for _ in range(_INVERSE_ITERATIONS):
        mode = solve_banded(current.tangent_factor, initial.multiply_tangent(mode / np.linalg.norm(mode)))
    ratio = (mode @ current.multiply_tangent(mode) / (mode @ previous.multiply_tangent(mode))) ** 2
    return float(ratio / (1 - ratio)) if ratio < 1 else np.inf


def _compute_norms(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("ia,ia->i", vectors, vectors))
