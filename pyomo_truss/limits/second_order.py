"""The rule `second_order`. `StabilityLimit` reports a mechanism."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyomo_truss.limits.base import Constraints, DesignLimit, Governing
from pyomo_truss.limits.eigenvalues import EXTRA_MODES
from pyomo_truss.limits.strength import SmoothResistance, find_stress_violations
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.mechanics.second_order import (
    FIRST_ORDER_FACTOR,
    MAX_MODE_COUNT,
    ImperfectPath,
    SecondOrderResult,
)
from pyomo_truss.mechanics.sensitivities import ShapeResponse
from pyomo_truss.problem.truss import Truss

# The shape NLP overstates the second-order effects by this factor, since it only extrapolates them.
_SHAPE_MARGIN = 1.03


class SecondOrderLimit(DesignLimit):
    """In each strength case, the imperfect truss stays stable, and its members resist their forces."""

    @staticmethod
    def is_applicable(truss: Truss) -> bool:
        return truss.needs_second_order

    def find_violations(self, tolerance: float) -> Iterator[str]:
        for case, result in self.design.second_order.items():
            prefix = self._format_case(case)
            if result.critical_factor < 1:
                yield (
                    f"{prefix}, the design buckles as a whole at {result.critical_factor:.4g} times its "
                    "loads, against second_order."
                )
            elif result.exceeds_mode_limit:
                yield (
                    f"{prefix}, the design has more than {MAX_MODE_COUNT} buckling modes with a load factor "
                    f"below {FIRST_ORDER_FACTOR}, which is more than second_order can check."
                )
            elif result.stable_factor < 1:
                failure = (
                    "the design with its imperfection loses stability at"
                    if result.is_unstable
                    else "the nonlinear analysis does not converge beyond"
                )
                yield f"{prefix}, {failure} {result.stable_factor:.4g} times its loads, against second_order."
            else:
                violations = find_stress_violations(self.design, self._compute_stresses(result), tolerance)
                yield from (f"{prefix}, with second_order forces, {violation}." for violation in violations)

    def find_governing(self) -> Iterator[tuple[int, Governing]]:
        for case, result in self.design.second_order.items():
            if result.stable_factor == 1:
                ratios = self.design.resistance.compute_utilisation(self._compute_stresses(result)).max(
                    axis=1
                )
                for i in self.design.members.tolist():
                    yield i, Governing("second-order", self.truss.cases[case].id, float(ratios[i]))

    def compute_constraints(
        self, response: ShapeResponse, gyration_exponents: Floats
    ) -> Iterator[Constraints]:
        """Yield constraints that are extrapolated from this design, with μ = 1 / the load factor of a mode.

        The limit load factor is taken as proportional to 1/μ, and the second-order part of a stress to μ,
        each for the mode whose imperfection governs it.
        """
        members = self.design.members
        for case, result in self.design.second_order.items():
            scales = _SHAPE_MARGIN * result.mode_factors
            values, gradients = response.compute_buckling_eigenvalues(case, len(scales) + EXTRA_MODES)
            limit_factor, path = self._limits[case]
            for index in {0, path.mode_index if path else 0}:
                modes = slice(index, index + 1 + EXTRA_MODES)
                scale = scales[index] / limit_factor
                yield scale * values[modes] - 1, scale * gradients[modes]
            if result.stable_factor == 1:
                stresses = (self._compute_stresses(result) - self.design.stresses[:, [case]])[members]
                extremes = np.c_[stresses.argmin(axis=1), stresses.argmax(axis=1)]
                indices = result.mode_indices[extremes]
                changes = scales[indices] * np.take_along_axis(stresses, extremes, axis=1)
                stress = response.stress[:, [case]] + changes * values[indices]
                dstress = response.dstress[:, [case]] + changes[:, :, None] * gradients[indices]
                yield from self._smooth_resistance.compute_stress_constraints(
                    response, gyration_exponents, stress, dstress
                )

    @cached_property
    def _limits(self) -> dict[int, tuple[float, ImperfectPath | None]]:
        """By case index, the load factor at which the imperfect truss loses stability, and its path."""
        return {
            case: result.find_limit(result.critical_factor)
            for case, result in self.design.second_order.items()
        }

    @cached_property
    def _smooth_resistance(self) -> SmoothResistance:
        return SmoothResistance(self.design)

    def _compute_stresses(self, result: SecondOrderResult) -> Floats:
        """Return the second-order stresses of the whole ground structure, of shape (member, imperfection)."""
        members = self.design.members
        stresses = np.zeros((len(self.design.area), result.forces.shape[1]))
        stresses[members] = result.forces / self.design.area[members, None]
        return stresses
