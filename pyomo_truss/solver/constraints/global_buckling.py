"""The handler of `min_critical_load_factor`: K(A) + γ·K_G(N) is positive semidefinite in each case."""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.eigen import append_mode_mixtures, compute_buckling_modes, solve_linear_system
from pyomo_truss.mechanics.slack_modes import ModalStiffness
from pyomo_truss.solver.constraints.modes import (
    MIN_MIXING_RATIO,
    EigenvalueHandler,
    assemble_at_design,
    assemble_at_lp_solution,
    compute_max_spring_energy,
    compute_max_strain_energy,
    estimate_work_units,
    find_slack_at_design,
    select_violated_cuts,
)
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.handler import Response
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS

_MODES_PER_CASE = 6
_MIN_SIZING_UTILISATION = 0.6


class _CaseModes(NamedTuple):
    case: int
    utilisations: Floats  # (mode,), descending
    vectors: Floats  # (dof, mode)
    stiffness: Floats  # (member,): E·A/L in these modes


@dataclass(frozen=True)
class GlobalBucklingHandler(EigenvalueHandler):
    """The utilisation of a mode v is −γ·vᵀK_G·v / vᵀK·v."""

    cases: Indices  # the cases that check strength
    softening: Floats  # (member, case): γ/L, scaled so that N times it is a stiffness

    supported_physics = GENERAL_PHYSICS
    has_work_cuts = True
    cuts_have_forces = False  # Its cuts have force terms, but work cuts can replace those cuts.

    def with_cases(self, cases: Mask) -> Self:
        checked_cases = np.flatnonzero(np.isin(np.flatnonzero(cases), self.cases))
        return replace(self, cases=checked_cases, softening=self.softening[:, cases])

    def utilisation(self, problem: CompiledProblem, response: Response) -> float:
        stiffness = assemble_at_design(problem, response)
        force_densities = self.softening[response.members] * response.force
        is_slack = find_slack_at_design(problem, response)
        try:
            case_modes = self._compute_modes(stiffness, force_densities, is_slack, count=1)
        except np.linalg.LinAlgError:
            return inf
        return max((float(modes.utilisations[0]) for modes in case_modes), default=0.0)

    def sensitivities(self, problem: CompiledProblem, response: Response) -> tuple[Floats, Floats]:
        """Return the modes' utilisations, and their gradients in the areas.

        An area changes K directly, and K_G through all the forces. The adjoint method gives the latter term.
        """
        stiffness = assemble_at_design(problem, response)
        assembler = stiffness.assembler
        is_slack = find_slack_at_design(problem, response)
        softening = self.softening[response.members]
        stiffness_per_area = problem.stiffness[response.members, None]
        utilisations, gradients = [np.empty(0)], [np.empty((0, len(response.members)))]
        with suppress(np.linalg.LinAlgError):
            for case, eigenvalues, vectors, modal_stiffness in self._compute_modes(
                stiffness, softening * response.force, is_slack
            ):
                elongation, transverse = assembler.compute_deformations(
                    append_mode_mixtures(eigenvalues, vectors, MIN_MIXING_RATIO)
                )
                force_gradient = -softening[:, case, None] * transverse
                utilisation = response.force[:, case] @ force_gradient
                static = stiffness.without_members(is_slack[:, case])
                loads = assembler.compute_nodal_forces(static.by_member[:, None] * force_gradient)
                adjoint = solve_linear_system(static.matrix, loads)
                adjoint_elongation = assembler.compute_deformations(adjoint)[0]
                gradient = response.stress[:, case, None] * (force_gradient - adjoint_elongation)
                if problem.has_self_weight:
                    gradient += (problem.self_weight[case][response.dofs].T @ adjoint)[response.members]
                utilisations.append(utilisation)
                elongation[modal_stiffness < stiffness.by_member] = 0
                gradients.append((gradient - utilisation * stiffness_per_area * elongation**2).T)
        return np.concatenate(utilisations), np.vstack(gradients)

    def work_units(self, dof_count: int) -> float:
        return len(self.cases) * estimate_work_units(dof_count)

    def separate(self, problem: CompiledProblem, values: Floats) -> Rows | None:
        """Return vᵀ·(K(A) + γ·K_G(N))·v ≥ 0 for the modes v in which the LP solution buckles."""
        if not self.is_applicable(problem):
            return None
        stiffness = assemble_at_lp_solution(problem, values)[0]
        assembler = stiffness.assembler
        blocks = [np.empty((0, problem.size))]
        lower = [np.empty(0)]
        is_slack = np.zeros(problem.force.shape, bool)
        with suppress(np.linalg.LinAlgError):
            for case, eigenvalues, vectors, _ in self._compute_modes(
                stiffness, self.softening * values[problem.force], is_slack, min_utilisation=0.99
            ):
                vectors = vectors / np.sqrt(eigenvalues)
                elongation, transverse = assembler.compute_deformations(vectors)
                blocks.append(block := np.zeros((len(eigenvalues), problem.size)))
                block[:, problem.area] = compute_max_strain_energy(problem, elongation, vectors).T
                block[:, problem.force[:, case]] = self.softening[:, case] * transverse.T
                lower.append(0.0 - compute_max_spring_energy(assembler, vectors))
        return select_violated_cuts(problem, np.vstack(blocks), np.concatenate(lower), values)

    def _compute_modes(
        self,
        stiffness: ModalStiffness,
        force_densities: Floats,
        is_slack: Mask,
        count: int = _MODES_PER_CASE,
        min_utilisation: float = _MIN_SIZING_UTILISATION,
    ) -> list[_CaseModes]:
        """Return the `count` highest modes above `min_utilisation`, for each case that has any."""
        case_modes = []
        for case in self.cases.tolist():
            densities = force_densities[:, case]
            modal = stiffness.for_buckling(is_slack[:, case], densities, min_utilisation)
            values, vectors = compute_buckling_modes(
                modal.assembler, modal.matrix, densities, count, min_utilisation
            )
            if len(values):
                case_modes.append(_CaseModes(case, values, vectors, modal.by_member))
        return case_modes
