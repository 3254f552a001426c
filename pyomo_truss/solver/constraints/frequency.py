"""The handler of `min_frequency`.

With S(A) = K(A) − ω²·M(A), mode n is at or above ω if S has fewer than n negative eigenvalues. For the first
mode that limit is convex. For a higher mode it is not, and its cuts hold only within a node.
A tension-only member that is slack in any case resists only a motion that lengthens it.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.assembly import get_unit_mass_matrix
from pyomo_truss.mechanics.eigen import append_mode_mixtures, compute_largest_eigenpairs
from pyomo_truss.mechanics.elements import remove_slack
from pyomo_truss.mechanics.slack_modes import ModalStiffness
from pyomo_truss.solver.constraints.modes import (
    MIN_MIXING_RATIO,
    MIN_VIOLATION,
    EigenvalueHandler,
    assemble_at_design,
    assemble_at_lp_solution,
    compute_max_spring_energy,
    compute_max_strain_energy,
    estimate_work_units,
    find_slack_at_design,
    select_violated_cuts,
)
from pyomo_truss.solver.constraints.secants import create_secant_relaxation
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.handler import Maximiser, NodeCuts, Response
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS, Physics
from pyomo_truss.solver.program.rows import to_rows
from pyomo_truss.solver.tolerances import CUT_MARGIN

_EXTRA_MODE_COUNT = 3  # The number of modes that are examined above each limited one.
_MIN_SIZING_UTILISATION = 0.5
_MAX_AREA_FACTOR = 4  # The cap on the factor that `utilisation` returns, relative to the utilisation itself.


class _Modes(NamedTuple):
    stiffness: ModalStiffness
    added_mass: Floats  # (dof,)
    eigenvalues: Floats  # (mode,): 1/ω², descending
    vectors: Floats  # (dof, mode), with vᵀK·v = 1

    def compute_added_energy(self, vectors: Floats, omega_squared: float) -> Floats:
        """Return ω²·vᵀM₀·v of the added masses, of shape (vector,)."""
        masses, motions = self.stiffness.assembler.gather_added_masses(self.added_mass, vectors)
        return omega_squared * masses @ motions**2


@dataclass(frozen=True)
class FrequencyHandler(EigenvalueHandler):
    """The utilisation of a mode v is ω²·vᵀM·v / vᵀK·v. Masses are scaled so that ω²·M is a stiffness."""

    limits: dict[int, float]  # ω² by mode, numbered from 1
    member_mass: Floats  # (member,): per unit area
    added_mass: Floats  # (dof,)
    has_every_case: bool = True  # If false, every member counts as taut, which is a relaxation.

    supported_physics = GENERAL_PHYSICS
    cuts_have_forces = False

    def with_cases(self, cases: Mask) -> Self:
        return replace(self, has_every_case=self.has_every_case and bool(cases.all()))

    def utilisation(self, problem: CompiledProblem, response: Response) -> float:
        """Return the maximum utilisation or, for a violated mode, the area factor that meets its limit.

        That factor exceeds the utilisation, since larger areas also add mass.
        """
        if np.delete(self.added_mass, response.dofs).any():
            return inf  # A mass is on a node that does not exist.
        try:
            modes = self._compute_design_modes(problem, response, max(self.limits))
        except np.linalg.LinAlgError:
            return inf
        max_utilisation = 0.0
        for mode, limit in self.limits.items():
            if mode <= len(modes.eigenvalues):
                total = limit * modes.eigenvalues[mode - 1]
                added = float(modes.compute_added_energy(modes.vectors[:, mode - 1], limit))
                factor = added / max(1 - (total - added), added / (_MAX_AREA_FACTOR * total)) if added else 0
                max_utilisation = max(max_utilisation, total, factor if total > 1 else 0)
        return float(max_utilisation)

    def sensitivities(self, problem: CompiledProblem, response: Response) -> tuple[Floats, Floats]:
        members = response.members
        utilisations, gradients = [np.empty(0)], [np.empty((0, len(members)))]
        with suppress(np.linalg.LinAlgError):
            modes = self._compute_design_modes(problem, response, max(self.limits) + _EXTRA_MODE_COUNT)
            stiffness, _, eigenvalues, all_vectors = modes
            assembler = stiffness.assembler
            is_taut = stiffness.by_member == problem.stiffness[members] * response.area
            for mode, limit in self.limits.items():
                active = np.flatnonzero(limit * eigenvalues > _MIN_SIZING_UTILISATION)
                active = active[mode - 1 : mode + _EXTRA_MODE_COUNT]
                vectors = append_mode_mixtures(eigenvalues[active], all_vectors[:, active], MIN_MIXING_RATIO)
                kinetic = (
                    limit * self.member_mass[members, None] * assembler.compute_kinetic_energies(vectors)
                )
                utilisation = response.area @ kinetic + modes.compute_added_energy(vectors, limit)
                strain = problem.stiffness[members, None] * assembler.compute_deformations(vectors)[0] ** 2
                utilisations.append(utilisation)
                gradients.append((kinetic - utilisation * strain * is_taut[:, None]).T)
        return np.concatenate(utilisations), np.vstack(gradients)

    def equivalent_loads(self, problem: CompiledProblem) -> Floats:
        """Return the inertia forces of the added masses, with one column for each axis."""
        dofs = problem.assembler.dofs
        directions = np.eye(dofs.indices.shape[1])[dofs.axes]
        loads = self.limits[min(self.limits)] * self.added_mass[:, None] * directions
        return loads[:, loads.any(axis=0)]

    def work_units(self, dof_count: int) -> float:
        return 2 * estimate_work_units(dof_count)

    def separate(self, problem: CompiledProblem, values: Floats) -> Rows | None:
        """Return vᵀS(A)·v ≥ 0 for the modes of the LP solution that are below the first mode's limit."""
        limit = self.limits.get(1)
        is_slack = _find_slack_in_every_design(problem)
        if not limit or not (
            modes := self._compute_lp_modes(problem, values, 1 + _EXTRA_MODE_COUNT, is_slack)
        ):
            return None
        stiffness, _, eigenvalues, vectors = modes
        assembler = stiffness.assembler
        is_active = limit * eigenvalues > 0.99
        vectors = vectors[:, is_active] / np.sqrt(limit * eigenvalues[is_active])
        if is_slack.any():  # The cut then depends on the sign of the mode.
            vectors = np.c_[vectors, -vectors]
        elongation = remove_slack(assembler.compute_deformations(vectors)[0], is_slack)
        strain = compute_max_strain_energy(problem, elongation, vectors)
        limit *= 1 - CUT_MARGIN
        kinetic = limit * self.member_mass[:, None] * assembler.compute_kinetic_energies(vectors)
        lower = modes.compute_added_energy(vectors, limit) - compute_max_spring_energy(assembler, vectors)
        return _select_area_cuts(problem, (strain - kinetic).T, lower, values)

    def separate_in_node(
        self, problem: CompiledProblem, values: Floats, maximise: Maximiser
    ) -> NodeCuts | None:
        """Return a cut for each violated higher mode, and the branching row of the least accurate one."""
        relaxations = [
            create_secant_relaxation(matrix, partial(maximise, problem.area))
            for matrix in self._iter_reduced_matrices(problem, values)
        ]
        if not relaxations:
            return None
        cuts = np.array([relaxation.cut for relaxation in relaxations if relaxation.cut is not None])
        cuts = cuts.reshape(-1, len(problem.area) + 1)
        function = max(relaxations, key=lambda relaxation: relaxation.error).branching_function
        branching_row = None
        if function is not None:
            matrix = problem.spread(sparse.csr_array(function[None, :-1]), problem.area)
            branching_row = to_rows(matrix, upper=-function[-1])
        return NodeCuts(_select_area_cuts(problem, cuts[:, :-1], -cuts[:, -1], values), branching_row)

    def _iter_reduced_matrices(self, problem: CompiledProblem, values: Floats) -> Iterator[Floats]:
        """Yield VᵀS·V for each violated higher mode, where V has the LP solution's modes up to that one.

        The shape is (n, n, member + 1): each entry's coefficient on each area, and then its constant.
        """
        mode_count = max(self.limits)
        is_slack = np.zeros(len(problem.area), bool)
        if mode_count == 1 or not (modes := self._compute_lp_modes(problem, values, mode_count, is_slack)):
            return
        stiffness, added_mass, eigenvalues, all_vectors = modes
        assembler = stiffness.assembler
        unit_mass = get_unit_mass_matrix(assembler.directions.shape[1])
        for mode, limit in self.limits.items():
            if 1 < mode <= len(eigenvalues) and limit * eigenvalues[mode - 1] > 1 + MIN_VIOLATION:
                vectors = all_vectors[:, :mode] / np.sqrt(limit * eigenvalues[:mode])
                elongation = assembler.compute_deformations(vectors)[0]
                strain = problem.stiffness[:, None, None] * elongation[:, :, None] * elongation[:, None, :]
                at_ends = assembler.gather_ends(vectors)
                kinetic = self.member_mass[:, None, None] * (at_ends.transpose(0, 2, 1) @ unit_mass @ at_ends)
                masses, motions = assembler.gather_added_masses(added_mass, vectors)
                added = (motions.T * masses) @ motions
                spring_elongation = assembler.compute_spring_elongations(vectors)
                springs = (spring_elongation.T * assembler.springs.stiffness) @ spring_elongation
                # A larger S only weakens the cut, so these margins are safe.
                strain[:, range(mode), range(mode)] = compute_max_strain_energy(problem, elongation, vectors)
                np.fill_diagonal(springs, compute_max_spring_energy(assembler, vectors))
                limit *= 1 - CUT_MARGIN
                yield np.concatenate([strain - limit * kinetic, [springs - limit * added]]).transpose(1, 2, 0)

    def _compute_design_modes(self, problem: CompiledProblem, response: Response, count: int) -> _Modes:
        """Return the first `count` modes of `response`."""
        is_slack = find_slack_at_design(problem, response).max(axis=1) & self.has_every_case
        member_masses = self.member_mass[response.members] * response.area
        stiffness = assemble_at_design(problem, response)
        return self._compute_modes(stiffness, member_masses, response.dofs, is_slack, count)

    def _compute_lp_modes(
        self, problem: CompiledProblem, values: Floats, count: int, is_slack: Mask
    ) -> _Modes | None:
        """Return the first `count` modes of the LP solution `values`, or None if it can have no cut."""
        if not self.is_applicable(problem):
            return None
        stiffness, dofs = assemble_at_lp_solution(problem, values, self.added_mass)
        member_masses = self.member_mass * np.maximum(values[problem.area], 0)
        with suppress(np.linalg.LinAlgError):
            return self._compute_modes(stiffness, member_masses, dofs, is_slack, count)
        return None

    def _compute_modes(
        self, stiffness: ModalStiffness, member_masses: Floats, dofs: Indices, is_slack: Mask, count: int
    ) -> _Modes:
        mass = stiffness.assembler.assemble_mass(member_masses, self.added_mass[dofs])
        stiffness = stiffness.for_vibration(is_slack, mass)
        return _Modes(
            stiffness, self.added_mass[dofs], *compute_largest_eigenpairs(mass, stiffness.matrix, count)
        )


def _find_slack_in_every_design(problem: CompiledProblem) -> Mask:
    """Return shape (member,): the tension-only members, if some case has no load of any kind."""
    return problem.is_tension_only & any(
        not (loads.any() or physics & (Physics.SELF_WEIGHT | Physics.IMPOSED_DEFORMATION))
        for loads, physics in zip(problem.loads.T, problem.case_physics, strict=True)
    )


def _select_area_cuts(
    problem: CompiledProblem, on_area: Floats, lower: Floats, values: Floats
) -> Rows | None:
    """Return the rows on_area·A ≥ lower that `values` violates, or None."""
    matrix = np.zeros((len(lower), problem.size))
    matrix[:, problem.area] = on_area
    return select_violated_cuts(problem, matrix, lower, values)
