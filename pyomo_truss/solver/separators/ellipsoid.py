"""Separation of work cuts. The symbols are those of `work_cuts`.

A fractional assignment of sizes is not a single truss. Let its stiff and soft `MeanTrusses` have the
flexibility matrices C and C + D. The identities of virtual work then confine the displacements to an
ellipsoid, whose centre is the mean of their displacements:

    u = centre + r·D^½·x,   |x| ≤ 1.

2·r² is the difference of their potential energies, so r = ½·√(PᵀDP) without initial elongations. If no point
of the ellipsoid meets the limits on displacements and elongations, the nearest point that does has Lagrange
multipliers. They combine those limits into the virtual load g of a violated cut.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf

from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS, Physics, Technique
from pyomo_truss.solver.program.size_options import Assignment
from pyomo_truss.solver.separators.mean_trusses import MeanTrusses
from pyomo_truss.solver.separators.work_cuts import SelfWeightTerms, WorkCut, eliminate_springs

_MAX_DOFS = 600  # Each node inverts two dense matrices of this size.
_MIN_RELATIVE_EXTENT = 1e-3  # It bounds the virtual load, since contradictory limits would cancel.
_BRANCHING_RADII = 1.3  # Limits beyond this many radii would still be violated after one branching.
_MAX_ACTIVE_LIMITS = 80
_NO_LIMIT = 1e30
_SLACK_SCALE_FACTORS = (1.0, 0.3, 0.05)  # g is reduced until the tension-only members can carry P − g.


@dataclass(frozen=True)
class Ellipsoid(Technique):
    """The possible responses of an assignment. A response is an element's e − e₀, or a displacement."""

    supported_physics = GENERAL_PHYSICS

    problem: CompiledProblem
    assignment: Assignment
    trusses: MeanTrusses
    cholesky_factor: Floats  # D^½
    _by_slack_set: dict[bytes, "Ellipsoid | None"] = field(default_factory=dict)

    @classmethod
    def is_applicable(cls, problem: CompiledProblem) -> bool:
        return super().is_applicable(problem) and 0 < len(problem.loads) <= _MAX_DOFS

    @classmethod
    def from_assignment(
        cls, equilibrium: Floats, assignment: Assignment, is_slack: Mask | None = None
    ) -> Self | None:
        """Return the ellipsoid of `assignment`, or None if the members with y = 1 are a mechanism.

        `equilibrium` has a column for each element. By default, no element is slack.
        """
        is_slack = np.zeros(equilibrium.shape[1], bool) if is_slack is None else is_slack
        if (trusses := MeanTrusses.from_assignment(equilibrium, assignment, is_slack)) is None:
            return None
        factor, failed = dpotrf(trusses.max_flexibility - trusses.min_flexibility[trusses.dofs], lower=1)
        return None if failed else cls(trusses.problem, assignment, trusses, factor)

    def separate_case(self, case: int, min_violation: float) -> WorkCut | None:
        """Return a violated cut for `case`, or None.

        None is also returned if the relative violation of the limits is below `min_violation`, and branching
        is likely to remove it.
        """
        ellipsoid = self._select_for_case(case)
        return ellipsoid._separate_limits(case, min_violation) if ellipsoid else None

    def compute_stiffest_forces(self) -> Floats:
        """Return the forces in the truss with the arithmetic mean areas, of shape (member, case)."""
        trusses = self.trusses
        if self.problem.has_slack or self.problem.has_imposed_deformations:
            ellipsoids = (self._select_for_case(case) or self for case in range(trusses.loads.shape[1]))
            forces = np.column_stack(
                [e.trusses.compute_stiff_forces(case) for case, e in enumerate(ellipsoids)]
            )
        else:
            forces = trusses.max_stiffness[:, None] * (
                trusses.equilibrium.T @ (trusses.min_flexibility @ trusses.loads)
            )
        return forces[: len(trusses.area)]

    def convert_row(self, row: Floats, lower: float) -> WorkCut | None:
        """Convert row·v ≥ lower to a work cut. Return None unless it is on areas and one case's forces."""
        problem = self.problem
        case = int(np.abs(row[problem.force]).max(axis=0).argmax())
        on_area, on_force = row[problem.area], row[problem.force[:, case]]
        if np.count_nonzero(row) > np.count_nonzero([on_area, on_force]):
            return None
        ellipsoid = self._select_for_case(case)
        return ellipsoid._convert_terms(case, on_area, on_force, lower) if ellipsoid else None

    def _select_for_case(self, case: int) -> "Ellipsoid | None":
        """Return the ellipsoid without the members that are slack in `case`, or None on failure."""
        if not self.problem.has_slack:
            return self
        try:
            is_slack = self.trusses.find_slack_elements(case)
        except np.linalg.LinAlgError:
            return None
        if (key := is_slack.tobytes()) not in self._by_slack_set:
            self._by_slack_set[key] = self.from_assignment(
                self.trusses.equilibrium, self.assignment, is_slack
            )
        return self._by_slack_set[key]

    @cached_property
    def _shape_matrix(self) -> Floats:
        """Shape (response, dof): the linear map from x to the responses, for a radius of 1."""
        return np.concatenate(
            [self.trusses.layout_equilibrium.T @ self.cholesky_factor, self.cholesky_factor]
        )

    @cached_property
    def _half_widths(self) -> Floats:
        """Shape (response,): the maximum distance of each response from the centre, for a radius of 1."""
        return np.sqrt(np.einsum("ij,ij->i", self._shape_matrix, self._shape_matrix))

    def _separate_limits(self, case: int, min_violation: float) -> WorkCut | None:
        centre, radius = self._compute_centre_and_radius(case)
        limits = self._compute_limits(case)
        multipliers = _compute_multipliers(centre, self._shape_matrix, radius * self._half_widths, limits)
        if multipliers is None:
            return None
        sides = multipliers * np.where(multipliers > 0, limits[1], np.where(multipliers < 0, limits[0], 0))
        extent = _compute_norm(multipliers @ self._shape_matrix)
        margin = min(min_violation * np.abs(sides).sum(), (_BRANCHING_RADII - 1) * radius * extent)
        if multipliers @ centre - sides.sum() <= radius * extent + margin:
            return None
        if not (extent := max(extent, _MIN_RELATIVE_EXTENT * float(np.abs(multipliers) @ self._half_widths))):
            return None  # No area changes these responses, as for a member between two supports.
        element_count = len(self.trusses.exists)
        for factor in _SLACK_SCALE_FACTORS if self.problem.has_slack else (1.0,):
            scale = factor * 2 * radius / extent  # At a factor of 1, the cut is tangent to the ellipsoid.
            on_elements, on_dofs = scale * multipliers[:element_count], scale * multipliers[element_count:]
            if cut := self._create_cut(case, on_elements, on_dofs, scale * sides[element_count:].sum()):
                return cut
        return None

    def _convert_terms(self, case: int, on_area: Floats, on_force: Floats, lower: float) -> WorkCut | None:
        """Return the work cut that includes the row on_area·A + on_force·N ≥ `lower`."""
        problem, trusses = self.problem, self.trusses
        multipliers = np.zeros(len(trusses.exists))
        multipliers[: len(on_force)] = -on_force * problem.stiffness * trusses.area
        extent = max(
            _compute_norm(multipliers @ self._shape_matrix[: len(multipliers)]),
            _MIN_RELATIVE_EXTENT * float(np.abs(multipliers) @ self._half_widths[: len(multipliers)]),
        )
        if not extent:
            return None
        scale = 2 * self._compute_centre_and_radius(case)[1] / extent
        cut = self._create_cut(case, scale * multipliers, np.zeros(len(trusses.dofs)), -scale * lower)
        return cut and cut._replace(
            elongation=cut.elongation + scale * on_force, energy=scale * on_area / problem.stiffness
        )

    def _compute_centre_and_radius(self, case: int) -> tuple[Floats, float]:
        """Return the centre, of shape (response,), and the radius r."""
        trusses = self.trusses
        if Physics.IMPOSED_DEFORMATION not in self.problem.case_physics[case]:
            projected_loads = trusses.loads[:, case] @ self.cholesky_factor
            centre = (
                trusses.max_flexibility @ trusses.loads[:, case] - self.cholesky_factor @ projected_loads / 2
            )
            return np.concatenate([centre @ trusses.layout_equilibrium, centre]), _compute_norm(
                projected_loads
            ) / 2
        initial = trusses.initial_elongations[:, case]
        stiff, soft = trusses.compute_stiff_displacements(case), trusses.compute_soft_displacements(case)
        products = (stiff @ trusses.equilibrium - initial) * (
            soft @ trusses.equilibrium[trusses.dofs] - initial
        )
        radius = max(float((trusses.max_stiffness - trusses.min_stiffness) @ products), 0.0) ** 0.5 / 2
        centre = (stiff[trusses.dofs] + soft) / 2
        return np.concatenate(
            [centre @ trusses.layout_equilibrium - initial * trusses.exists, centre]
        ), radius

    def _compute_limits(self, case: int) -> Floats:
        """Return the limits, of shape (2, response). A member's are the weighted mean over its options."""
        problem = self.problem
        pairs = self.assignment.options.pairs
        weighted = pairs.limits[:, case].clip(-_NO_LIMIT, _NO_LIMIT) * self.assignment.fractions[pairs.option]
        on_elements = np.array(
            [np.bincount(pairs.member, side, len(self.trusses.exists)) for side in weighted]
        )
        on_elements[0, problem.is_tension_only.nonzero()[0]] = -_NO_LIMIT
        on_elements[:, len(problem.area) :] = [[-_NO_LIMIT], [_NO_LIMIT]]
        return np.hstack([on_elements, problem.box[:, problem.displacement[self.trusses.dofs, case]]])

    def _create_cut(self, case: int, on_elements: Floats, on_dofs: Floats, max_work: float) -> WorkCut | None:
        """Return the cut for the virtual load g = `on_dofs`, with g·u ≤ `max_work`, or None on failure.

        The multipliers `on_elements` only determine n and v, since `compute_max_work` limits each e.
        """
        problem, trusses = self.problem, self.trusses
        initial = trusses.initial_elongations[:, case]
        on_elements = on_elements * trusses.is_loadable
        loads = (trusses.loads[:, case] - on_dofs)[:, None]
        initial_forces = on_elements - trusses.min_stiffness * trusses.is_loadable * initial
        forces = trusses.restore_equilibrium(initial_forces[:, None], loads)[:, 0]
        virtual_loads = trusses.layout_equilibrium @ on_elements + on_dofs
        displacements = trusses.compute_stiff_displacements(case, virtual_loads)
        weight, weight_work = None, 0.0
        if problem.has_self_weight:
            if not (terms := self._compute_self_weight_terms(case, displacements)):
                return None
            weight, weight_work = terms
        if problem.has_slack:
            try:
                forces = trusses.remove_compression(
                    forces, loads[:, 0], weight.max_force if weight else 0 * forces
                )
            except np.linalg.LinAlgError:
                return None
        if not trusses.is_in_equilibrium(forces[:, None], loads):
            return None
        sensitivities = np.abs(trusses.compute_stiff_forces(case, -virtual_loads) * (forces - on_elements))
        sensitivities = sensitivities[: len(problem.area)] / problem.stiffness
        cut = WorkCut(
            case,
            elongation=displacements @ trusses.equilibrium - initial,
            force=forces,
            work=float(problem.loads[:, case] @ displacements - max_work - forces @ initial) + weight_work,
            sensitivity=np.bincount(self.assignment.options.table.of_member, sensitivities) / 4,
            weight=weight,
        )
        return eliminate_springs(cut, problem.assembler.springs.stiffness) if problem.has_springs else cut

    def _compute_self_weight_terms(
        self, case: int, displacements: Floats
    ) -> tuple[SelfWeightTerms, float] | None:
        """Return the terms for v = `displacements`, and W·Â·û. None means that some weight is not carried."""
        trusses = self.trusses
        options = self.assignment.options
        weight = self.problem.self_weight[case]
        reference_area = np.zeros(len(options.counts))
        reference_area[options.table.of_member] = trusses.area
        max_area_change = np.maximum.reduceat(
            np.abs(options.area - reference_area[options.group]), options.starts
        )
        loads = weight @ np.diag(max_area_change)[options.table.of_member]
        forces = np.zeros((len(trusses.exists), len(reference_area)))
        forces = trusses.restore_equilibrium(forces, loads[trusses.dofs])
        if (
            not trusses.is_in_equilibrium(forces, loads[trusses.dofs])
            or np.delete(loads, trusses.dofs, 0).any()
        ):
            return None
        reference_displacements = trusses.compute_stiff_displacements(case)
        virtual_work, reference_work = np.array([displacements, reference_displacements]) @ weight
        terms = SelfWeightTerms(
            work=(virtual_work - reference_work) / self.problem.stiffness,
            elongation=reference_displacements @ trusses.equilibrium - trusses.initial_elongations[:, case],
            max_force=np.abs(forces).sum(axis=1),
        )
        return terms, float(reference_work @ trusses.area)


def _compute_multipliers(
    centre: Floats, shape_matrix: Floats, half_widths: Floats, limits: Floats
) -> Floats | None:
    """Return the multipliers of the point within `limits` nearest to `centre`, positive on upper limits.

    This is Lawson and Hanson's least-distance program. None means that `centre` meets the limits, or that the
    solver failed.
    """
    violations = np.array([limits[0] - centre, centre - limits[1]]) / np.maximum(half_widths, 1e-100)
    if not violations.max() > 0:
        return None
    from scipy.optimize import nnls  # Its import takes 0.2 s, and most problems never need it.

    active_count = min(np.count_nonzero(violations > -1), _MAX_ACTIVE_LIMITS)
    active = np.argsort(-violations, axis=None, kind="stable")[:active_count]
    side, response = np.divmod(active, len(centre))
    factors = (2 * side - 1) / np.maximum(np.linalg.norm(shape_matrix[response], axis=1), 1e-100)
    matrix = np.vstack([shape_matrix[response].T * factors, violations.flat[active] / violations.max()])
    target = np.append(np.zeros(len(matrix) - 1), 1.0)
    try:
        return np.bincount(response, nnls(matrix, target)[0] * factors, len(centre)).astype(float)
    except (RuntimeError, ValueError):
        return None


def _compute_norm(vector: Floats) -> float:
    return float(vector @ vector) ** 0.5
