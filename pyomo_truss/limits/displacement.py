"""The limit `max_displacement`."""

from collections.abc import Iterator

import numpy as np
import scipy  # It imports `optimize` on first use, which saves each command a tenth of a second.

from pyomo_truss.limits.base import Constraints, DesignLimit, Governing, format_percentage
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.mechanics.elements import SLACK_STIFFNESS_RATIO
from pyomo_truss.mechanics.sensitivities import ShapeResponse
from pyomo_truss.mechanics.static import find_mechanisms, solve_static
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.symmetry import label_tied_members
from pyomo_truss.problem.tolerances import AREA_TOLERANCE, ZERO_DISPLACEMENT_SCALE, ZERO_UTILISATION
from pyomo_truss.problem.truss import Truss

_MAX_UNIT_LOADS = 50  # `find_governing` considers only the displacements that are nearest to their limits.
_NEXT_AREA_RATIO = 0.99  # The next smaller size of a continuous area is this fraction of it.


class DisplacementLimit(DesignLimit):
    has_model_rows = True

    @staticmethod
    def is_applicable(truss: Truss) -> bool:
        return bool(np.isfinite(truss.displacement_limits).any())

    def find_violations(self, tolerance: float) -> Iterator[str]:
        truss = self.truss
        limits = truss.displacement_limits
        for case in self._iterate_balanced_cases("deflection", tolerance):
            motion = self.design.displacements[:, :, case]
            # The tolerance on a limit at or near 0 is relative to the largest displacement.
            scale = np.maximum(limits, ZERO_DISPLACEMENT_SCALE * np.abs(motion).max())
            is_beyond = np.abs(motion) > limits
            if is_beyond.any() and len(modes := self._find_undetermined_motions(is_beyond)):
                motion = _minimise_excess(motion, modes, limits, scale)
            for node, axis in np.argwhere(np.abs(motion) > limits + tolerance * scale):
                values = motion[node, axis], limits[node, axis]
                value_text, limit_text = truss.display.format_with_limit(*values, "displacement")
                yield (
                    f"{self._format_case(case)}, node {format_value(truss.nodes[node].id)} has a "
                    f"displacement of {value_text} in {truss.axes[axis]}, beyond its max_displacement of "
                    f"{limit_text}{format_percentage(truss, *values)}."
                )

    def find_governing(self) -> Iterator[tuple[int, Governing]]:
        """Yield the members that would violate a limit at their next smaller size.

        By virtual work, a member adds n·N·L/(E·A) to a displacement, where n is its force under a unit load
        there. Members that a group or a mirror ties to one size are reduced together.
        """
        truss = self.truss
        design = self.design
        limits = np.where(truss.displacement_limits > 0, truss.displacement_limits, np.inf)
        ratios = design.displacements / limits[:, :, None] * truss.get_check_mask("deflection")
        worst_cases = np.abs(ratios).argmax(axis=2)
        limited = [(node, axis, worst_cases[node, axis]) for node, axis in np.argwhere(ratios.any(axis=2))]
        limited = sorted(limited, key=lambda index: -abs(ratios[index]))[:_MAX_UNIT_LOADS]
        virtual_forces = self._compute_virtual_forces(*np.array(limited, np.intp).reshape(-1, 3).T)
        flexibility = truss.lengths / truss.member_values("youngs_modulus")
        # At the next smaller area, the elongation grows by stress × added_flexibility.
        added_flexibility = (design.area / self._compute_next_smaller_areas() - 1) * flexibility
        labels = label_tied_members(truss)
        for (node, axis, case), unit_forces in zip(limited, virtual_forces.T, strict=True):
            change = (
                np.bincount(labels, unit_forces * design.stresses[:, case] * added_flexibility)[labels]
                / limits[node, axis]
            )
            ratio = ratios[node, axis, case]
            governing = Governing("deflection", truss.cases[case].id, float(abs(ratio)))
            is_governed = (change * np.sign(ratio) > ZERO_UTILISATION) & (np.abs(ratio + change) > 1)
            yield from ((i, governing) for i in np.flatnonzero(is_governed).tolist())

    def compute_constraints(
        self, response: ShapeResponse, gyration_exponents: Floats
    ) -> Iterator[Constraints]:
        truss = self.truss
        dofs = self.design.assembler.dofs
        can_move = dofs.expand(dofs.axes[:, None] == np.arange(len(truss.axes))).any(axis=2)
        nodes, axes = np.nonzero(np.isfinite(truss.displacement_limits) & can_move)
        selection = nodes[:, None], axes[:, None], np.flatnonzero(truss.get_check_mask("deflection"))
        limits = truss.displacement_limits[nodes, axes, None]
        # A constraint is divided by its limit or, if that is 0, by a fraction of the mean member length.
        scale = np.where(limits > 0, limits, 1e-3 * truss.lengths.mean())
        for sign in (1, -1):
            values = (sign * response.displacement[selection] - limits) / scale
            yield values, sign * response.ddisplacement[selection] / scale[..., None]

    def _find_undetermined_motions(self, is_beyond: Mask) -> Floats:
        """Return shape (motion, node, axis): the mechanisms, and the dofs of absent nodes beyond a limit.

        A settlement moves an absent inclined roller, which may then slide to meet its limits, unless that
        strains a spring.
        """
        dofs = self.truss.dofs
        is_absent = ~np.isin(dofs.nodes, self.design.assembler.ends)
        absent_dofs = np.flatnonzero(is_absent & is_beyond[dofs.nodes].any(axis=1))
        free_motions = find_mechanisms(self.truss.assembler.spring_equilibrium[absent_dofs])
        motions = dofs.select(absent_dofs).expand(free_motions.T)
        return np.concatenate([self.design.mechanisms, np.moveaxis(motions, 2, 0)])

    def _compute_virtual_forces(self, nodes: Indices, axes: Indices, cases: Indices) -> Floats:
        """Return shape (member, n): the forces under n unit loads, each with its own case's slack members."""
        design = self.design
        members = design.members
        unit_loads = np.zeros((*self.truss.free.shape, len(nodes)))
        unit_loads[nodes, axes, np.arange(len(nodes))] = 1
        unit_loads = design.assembler.dofs.reduce_forces(unit_loads)
        forces = np.zeros((len(design.area), len(nodes)))
        slack_sets = design.is_slack[np.ix_(members, cases)].T
        for is_slack in {row.tobytes(): row for row in slack_sets}.values():
            columns = (slack_sets == is_slack).all(axis=1)
            stiffness = design.elements.stiffness.copy()
            stiffness[np.flatnonzero(is_slack)] *= SLACK_STIFFNESS_RATIO
            loads = unit_loads[:, columns]
            solution = solve_static(design.elements.equilibrium, stiffness, loads, np.zeros_like(loads))
            forces[np.ix_(members, columns)] = (stiffness[:, None] * solution.elongations)[: len(members)]
        return forces

    def _compute_next_smaller_areas(self) -> Floats:
        """Return each member's next smaller area, its own if it has none, and 1 if it is absent."""
        area = self.design.area
        smaller = np.where(area > 0, np.maximum(_NEXT_AREA_RATIO * area, self.truss.area_ranges[:, 0]), 1.0)
        for i in self.design.members:
            if catalogue := self.truss.catalogues[i]:
                smaller[i] = max(
                    (s.area for s in catalogue if s.area < area[i] * (1 - AREA_TOLERANCE)), default=area[i]
                )
        return smaller


def _minimise_excess(motion: Floats, mechanisms: Floats, limits: Floats, scale: Floats) -> Floats:
    """Add the combination of `mechanisms` to `motion` that minimises its largest excess over `limits`."""
    is_limited = np.isfinite(limits)
    size = np.abs(motion).max()
    modes = size * (mechanisms[:, is_limited] / scale[is_limited]).T
    scaled_motion = motion[is_limited] / scale[is_limited]
    scaled_limits = limits[is_limited] / scale[is_limited]
    excess = -np.ones((len(scaled_motion), 1))
    solution = scipy.optimize.linprog(
        c=[*np.zeros(len(mechanisms)), 1.0],
        A_ub=np.block([[modes, excess], [-modes, excess]]),
        b_ub=np.concatenate([scaled_limits - scaled_motion, scaled_limits + scaled_motion]),
        bounds=[*[(None, None)] * len(mechanisms), (0, None)],
    )
    return motion + size * np.tensordot(solution.x[:-1], mechanisms, 1) if solution.success else motion
