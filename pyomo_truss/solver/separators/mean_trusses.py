"""The two trusses that bound the response of a fractional assignment of sizes.

The assignment is stiffest with each group's arithmetic mean area, and softest with the harmonic mean. An
*element* is a member or a spring, and the springs come last.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.elements import SLACK_STIFFNESS_RATIO, find_slack_members
from pyomo_truss.mechanics.factorisation import invert_stiffness
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.analysis import find_connected_dofs
from pyomo_truss.solver.program.size_options import Assignment
from pyomo_truss.solver.tolerances import INTEGRALITY_TOLERANCE

_MIN_MEAN_GAP = 1e-6  # Relative. The soft truss stays this much softer, so D is positive definite.
_MIN_RELATIVE_AREA = 1e-6  # A member that the LP omits gets this share of the largest area.
_SLACK_REGULARISATION = 1e-4  # It keeps K invertible where slack members leave a mechanism.
_REFINEMENT_STEPS, _SLACK_REFINEMENT_STEPS = 2, 4
_MAX_RESIDUAL = 1e-11  # Of equilibrium, relative to the largest force.


@dataclass(frozen=True)
class MeanTrusses:
    """The stiff and the soft truss. A member with a fractional y is only in the stiff one."""

    problem: CompiledProblem
    exists: Mask  # (element,): whether y = 1, or whether a spring acts on `dofs`
    is_slack: Mask  # (element,)
    dofs: Indices  # the dofs at the ends of the members that exist
    area: Floats  # (member,): the arithmetic mean if it exists, or 0
    loads: Floats  # P on `dofs`, with the weight of `area`
    equilibrium: Floats  # B, dense
    layout_equilibrium: Floats  # B on `dofs`, with zero columns for the elements that do not exist
    max_stiffness: Floats  # (element,): k times the arithmetic mean area
    min_stiffness: Floats  # (element,): k times the harmonic mean area
    inverse: Floats  # K⁻¹ of the stiff truss, on every dof
    min_flexibility: Floats  # C: the columns of `inverse` for `dofs`
    max_flexibility: Floats  # C + D: K⁻¹ of the soft truss, on `dofs`

    @classmethod
    def from_assignment(cls, equilibrium: Floats, assignment: Assignment, is_slack: Mask) -> Self | None:
        """Return the trusses, or None if the members with y = 1 are a mechanism."""
        options = assignment.options
        problem = options.table.problem
        absent_fractions = options.sum_by_group(assignment.fractions * options.is_absent)
        has_member = absent_fractions[options.table.of_member] < INTEGRALITY_TOLERANCE
        is_connected = find_connected_dofs(problem, has_member)
        (dofs,) = is_connected.nonzero()
        exists = np.concatenate([has_member, equilibrium[dofs, len(has_member) :].any(axis=0)])
        if problem.loads[~is_connected].any() or exists.sum() < len(dofs):
            return None
        mean, harmonic = (by_group[options.table.of_member] for by_group in assignment.means)
        max_area = np.maximum(mean, _MIN_RELATIVE_AREA * mean.max() * ~has_member)
        min_area = np.minimum(harmonic, mean * (1 - _MIN_MEAN_GAP))
        springs = problem.assembler.springs.stiffness
        max_stiffness = np.concatenate([problem.stiffness * max_area, springs])
        min_stiffness = np.concatenate([problem.stiffness * min_area, springs * (1 - _MIN_MEAN_GAP)]) * exists
        max_stiffness[is_slack] *= _SLACK_REGULARISATION
        min_stiffness[is_slack] *= _SLACK_REGULARISATION / 2
        max_flexibility = invert_stiffness(equilibrium[dofs], min_stiffness)
        if max_flexibility is None or (inverse := invert_stiffness(equilibrium, max_stiffness)) is None:
            return None
        return cls(
            problem,
            exists,
            is_slack,
            dofs,
            area=mean * has_member,
            loads=problem.compute_loads(mean * has_member)[dofs],
            equilibrium=equilibrium,
            layout_equilibrium=equilibrium[dofs] * exists,
            max_stiffness=max_stiffness,
            min_stiffness=min_stiffness,
            inverse=inverse,
            min_flexibility=inverse[:, dofs],
            max_flexibility=max_flexibility,
        )

    @cached_property
    def is_loadable(self) -> Mask:
        """Shape (element,): whether the element may have a force in `restore_equilibrium`."""
        return self.exists & ~self.is_slack

    @cached_property
    def is_tension_only(self) -> Mask:
        """Shape (element,)."""
        return np.pad(self.problem.is_tension_only, (0, len(self.exists) - len(self.area)))

    @cached_property
    def initial_elongations(self) -> Floats:
        """Shape (element, case): e₀."""
        return np.concatenate([self.problem.initial_elongation, self.problem.initial_spring_elongation])

    @cached_property
    def stiff_imposed_motions(self) -> Floats:
        """Shape (dof, case): the displacements of the stiff truss under e₀ alone."""
        return self.inverse @ (self.equilibrium @ (self.max_stiffness[:, None] * self.initial_elongations))

    def compute_stiff_displacements(self, case: int, virtual_loads: Floats | float = 0.0) -> Floats:
        """Return shape (dof,): the displacements of the stiff truss in `case`, plus loads on `dofs`."""
        displacements = self.min_flexibility @ (self.loads[:, case] + virtual_loads)
        if self.problem.has_imposed_deformations:
            displacements += self.stiff_imposed_motions[:, case]
        return displacements

    def compute_soft_displacements(self, case: int) -> Floats:
        """Return the displacements of the soft truss in `case`, on `dofs`."""
        imposed_loads = self.layout_equilibrium @ (self.min_stiffness * self.initial_elongations[:, case])
        return self.max_flexibility @ (self.loads[:, case] + imposed_loads)

    def compute_stiff_forces(self, case: int, virtual_loads: Floats | float = 0.0) -> Floats:
        """Return shape (element,): the forces for `compute_stiff_displacements`."""
        elongations = self.compute_stiff_displacements(case, virtual_loads) @ self.equilibrium
        return self.max_stiffness * (elongations - self.initial_elongations[:, case])

    def find_slack_elements(self, case: int) -> Mask:
        """Return the elements of the stiff truss that go slack in `case`. Raises LinAlgError on failure."""
        loads = np.bincount(self.dofs, self.loads[:, case], len(self.equilibrium)).astype(float)
        initial = self.initial_elongations[:, case]
        solve = partial(_compute_elongations, self.equilibrium, loads, initial)
        guess = self.is_tension_only & (self.compute_stiff_forces(case) < 0)
        return find_slack_members(solve, self.max_stiffness, self.is_tension_only, guess, initial)

    def remove_compression(self, forces: Floats, loads: Floats, min_forces: Floats) -> Floats:
        """Redistribute `forces`, so that each tension-only member has at least its `min_forces`.

        The soft truss is analysed with the slack law, so the opposite brace takes over from a compressed one.
        The result may fail `is_in_equilibrium` with `loads`. Raises LinAlgError on failure.
        """
        rods = self.is_tension_only & self.exists
        min_forces = min_forces * rods
        if not (is_compressed := rods & (forces < min_forces)).any():
            return forces
        equilibrium = self.layout_equilibrium
        stiffness = self.min_stiffness / np.where(self.is_slack, _SLACK_REGULARISATION / 2, 1)
        initial = np.divide(min_forces - forces, stiffness, out=np.zeros(len(forces)), where=self.exists)
        solve = partial(_compute_elongations, equilibrium, loads - equilibrium @ min_forces, initial)
        is_slack = find_slack_members(solve, stiffness, rods, is_compressed, initial)
        regularised = np.where(is_slack, SLACK_STIFFNESS_RATIO * stiffness, stiffness)
        forces = min_forces + stiffness * ~is_slack * solve(regularised)
        correction = _compute_elongations(equilibrium, loads - equilibrium @ forces, 0 * initial, regularised)
        forces += stiffness * ~is_slack * correction
        return np.where(rods, np.maximum(forces, min_forces), forces)

    def restore_equilibrium(self, forces: Floats, loads: Floats) -> Floats:
        """Correct each column of `forces` towards equilibrium with that of `loads`, in the soft truss."""
        equilibrium = self.layout_equilibrium
        stiffness = (self.min_stiffness * self.is_loadable)[:, None]
        for _ in range(_SLACK_REFINEMENT_STEPS if self.problem.has_slack else _REFINEMENT_STEPS):
            displacements = self.max_flexibility @ (loads - equilibrium @ forces)
            forces = forces + stiffness * (equilibrium.T @ displacements)
        return forces

    def is_in_equilibrium(self, forces: Floats, loads: Floats) -> bool:
        residual = np.abs(loads - self.layout_equilibrium @ forces).max()
        return bool(residual <= _MAX_RESIDUAL * np.abs(forces).max())


def _compute_elongations(equilibrium: Floats, loads: Floats, initial: Floats, stiffness: Floats) -> Floats:
    """Return e − e₀ of a linear analysis, of shape (element,)."""
    scaled = equilibrium * stiffness
    return np.linalg.solve(scaled @ equilibrium.T, loads + scaled @ initial) @ equilibrium - initial
