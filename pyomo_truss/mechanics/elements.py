"""The member law N = k·g(e − e₀), and static analysis with it.

An element is a member or a spring. e is its elongation from the dofs, and e₀ its initial elongation, from
temperature, initial strain and settlement. g is the identity, or max(·, 0) for a tension-only member.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask, Matrix
from pyomo_truss.mechanics.assembly import solve_banded
from pyomo_truss.mechanics.factorisation import BandedStiffness
from pyomo_truss.mechanics.static import StaticSolution, prepare_banded, solve_static

# The fraction of its stiffness that a slack member keeps while the slack set is searched for. Where slack
# members leave the displacements undetermined, this selects those with the least Σ k·slack².
SLACK_STIFFNESS_RATIO = 1e-8
_SLACK_STIFFNESS_RATIOS = SLACK_STIFFNESS_RATIO, 1e-6, 1e-4  # The next is used if K is too ill-conditioned.
_ELONGATION_TOLERANCE = 1e-11  # Relative to the largest elongation. A smaller one may have either sign.
_MAX_BLOCK_PIVOTS = 4  # that do not reduce the number of inconsistent members
_MAX_EXACT_SOLVES = 5
_MIN_BANDED_DOFS = 16  # With fewer, preparing the band takes longer than the search for the slack set.
_IMPOSED_LOAD_WEIGHT = 1e-2  # A force k·e₀ may far exceed the member forces that it causes.


@dataclass(frozen=True)
class Elements:
    """Members, followed by any springs."""

    equilibrium: Matrix  # (dof, element): B
    stiffness: Floats  # (element,): the force per unit elongation
    initial_elongations: Floats  # (element, case)
    is_tension_only: Mask  # (element,)

    def with_springs(self, equilibrium: sparse.csr_array, stiffness: Floats, initial: Floats) -> Self:
        """Return these elements followed by springs. The arguments are the springs' fields."""
        if not len(stiffness):
            return self
        return type(self)(
            np.hstack([self.equilibrium, equilibrium.toarray()])
            if isinstance(self.equilibrium, np.ndarray)
            else sparse.hstack([self.equilibrium, equilibrium], format="csr"),
            np.r_[self.stiffness, stiffness],
            np.r_[self.initial_elongations, initial],
            np.r_[self.is_tension_only, np.zeros(len(stiffness), bool)],
        )

    def solve(self, loads: Floats, reference: Floats) -> StaticSolution:
        """Return the displacements and e − e₀, which is negative for a slack member.

        The arguments are those of `solve_static`. The caller finds a load that is not carried as a residual.
        """
        if not self.is_tension_only.any():
            return solve_static(self.equilibrium, self.stiffness, loads, reference, self.initial_elongations)
        solutions = [self._solve_case([case], loads, reference) for case in range(loads.shape[1])]
        return StaticSolution(*(np.hstack(arrays) for arrays in zip(*solutions, strict=True)))

    def _solve_case(self, case: list[int], loads: Floats, reference: Floats) -> StaticSolution:
        """Find the slack members with a regularised law, and then solve exactly without them."""
        loads, reference, initial = loads[:, case], reference[:, case], self.initial_elongations[:, case]
        displacements = reference

        def compute_elongations(stiffness: Floats) -> Floats:
            nonlocal displacements
            displacements = self._solve_approximately(stiffness, loads, reference, initial)
            return (self.equilibrium.T @ displacements - initial)[:, 0]

        is_slack = find_slack_members(
            compute_elongations, self.stiffness, self.is_tension_only, initial=initial
        )
        for _ in range(_MAX_EXACT_SOLVES):
            taut = np.flatnonzero(~is_slack)
            displacements, taut_elongations = solve_static(
                self.equilibrium[:, taut], self.stiffness[taut], loads, displacements, initial[taut]
            )
            elongations = self.equilibrium.T @ displacements - initial
            elongations[taut] = taut_elongations
            # The regularisation may misclassify a member that has neither a force nor slack.
            inconsistent = _find_inconsistent(elongations[:, 0], initial, self.is_tension_only, is_slack)
            if not len(inconsistent):
                break
            is_slack[inconsistent] ^= True
        return StaticSolution(displacements, elongations)

    def _solve_approximately(
        self, stiffness: Floats, loads: Floats, reference: Floats, initial: Floats
    ) -> Floats:
        """Return the displacements. Unlike `solve_static`, it uses Cholesky for any ratio of `stiffness`."""
        if not self._banded or (factor := self._banded[0].factorise(stiffness)) is None:
            return solve_static(self.equilibrium, stiffness, loads, reference, initial).displacements
        order = self._banded[1]
        displacements = np.zeros_like(loads)
        for _ in range(3):  # The later passes are iterative refinement.
            forces = stiffness[:, None] * (self.equilibrium.T @ displacements - initial)
            displacements[order] += solve_banded(factor, (loads - self.equilibrium @ forces)[order])
        return displacements

    @cached_property
    def _banded(self) -> tuple[BandedStiffness, Indices] | None:
        return prepare_banded(self.equilibrium, _MIN_BANDED_DOFS)


def find_slack_members(
    compute_elongations: Callable[[Floats], Floats],
    stiffness: Floats,
    is_tension_only: Mask,
    is_slack: Mask | None = None,
    initial: Floats | float = 0.0,
) -> Mask:
    """Return the slack elements of one case, by block principal pivoting (Júdice and Pires 1994).

    `compute_elongations` returns e − e₀ of a linear analysis with given stiffnesses, and its last call is
    for the returned set. `is_slack` is a first guess. `initial` is e₀, which gives the scale of round-off
    where no element has a force. Raises LinAlgError if rounding errors cause a cycle.
    """
    is_slack = np.zeros(len(stiffness), bool) if is_slack is None else is_slack.copy()
    for ratio in _SLACK_STIFFNESS_RATIOS:
        min_count, block_pivot_count = len(stiffness) + 1, 0
        visited_sets: set[bytes] = set()  # by single pivots, which cycle only through rounding errors
        while is_slack.tobytes() not in visited_sets:
            elongations = compute_elongations(np.where(is_slack, ratio * stiffness, stiffness))
            if not len(inconsistent := _find_inconsistent(elongations, initial, is_tension_only, is_slack)):
                return is_slack
            if len(inconsistent) < min_count:
                min_count, block_pivot_count, visited_sets = len(inconsistent), 0, set()
            block_pivot_count += 1
            if block_pivot_count > _MAX_BLOCK_PIVOTS:  # Murty's rule: pivot on the least index alone.
                visited_sets.add(is_slack.tobytes())
                inconsistent = inconsistent[:1]
            is_slack[inconsistent] ^= True
    raise np.linalg.LinAlgError("the set of slack members does not converge")


def _find_inconsistent(
    elongations: Floats, initial: Floats | float, is_tension_only: Mask, is_slack: Mask
) -> Indices:
    """Return the indices of the slack elements that are stretched, and the taut ones that are shortened."""
    tolerance = _ELONGATION_TOLERANCE * np.abs(np.append(elongations, initial)).max()
    return np.flatnonzero(is_tension_only & (np.where(is_slack, elongations, -elongations) > tolerance))


def remove_slack(elongations: Floats, is_tension_only: Mask) -> Floats:
    """Return g(`elongations`), of shape (element, case)."""
    return np.where(is_tension_only[:, None] & (elongations < 0), 0.0, elongations)


def compute_imposed_motions(initial_elongations: Floats, initial_spring_elongations: Floats) -> Floats:
    """Return the magnitude of the motion that is imposed on each member, of shape (member, case).

    A settlement that strains a spring may move the members without giving any of them an e₀.
    """
    max_spring_elongation = np.abs(initial_spring_elongations).max(axis=0, initial=0.0)
    return np.maximum(np.abs(initial_elongations), max_spring_elongation)


def compute_load_scale(loads: Floats, stiffness: Floats, initial_elongations: Floats) -> Floats:
    """Return the magnitude of the forces, of shape (case,): the largest load, of any kind."""
    imposed = _IMPOSED_LOAD_WEIGHT * np.abs(stiffness[:, None] * initial_elongations).max(axis=0, initial=0.0)
    return np.maximum(np.abs(loads).max(axis=0, initial=0.0), imposed)


def compute_residual_scale(loads: Floats, member_forces: Floats, imposed_forces: Floats) -> Floats:
    """Return the force that a residual of equilibrium is compared with, of shape (case,).

    `imposed_forces` is k·e₀ of each element. In a case with `loads`, it counts only up to the largest of
    `member_forces`. Otherwise a very stiff element would hide a load that is not carried.
    """
    max_load, max_force, max_imposed = (
        np.abs(forces).max(axis=0, initial=0.0) for forces in (loads, member_forces, imposed_forces)
    )
    max_imposed = np.where(max_load > 0, np.minimum(max_imposed, max_force), max_imposed)
    return np.maximum(max_load, _IMPOSED_LOAD_WEIGHT * max_imposed)
