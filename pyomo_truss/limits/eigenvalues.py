"""The limits `min_critical_load_factor` and `min_frequency`. `StabilityLimit` reports a mechanism."""

from collections.abc import Iterator

import numpy as np

from pyomo_truss.limits.base import Constraints, DesignLimit
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.mechanics.sensitivities import ShapeResponse
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.truss import Truss

# Eigenvalues change order as the shape changes, so this many modes above the limited one are constrained too.
EXTRA_MODES = 2


class GlobalBucklingLimit(DesignLimit):
    @staticmethod
    def is_applicable(truss: Truss) -> bool:
        return bool(truss.min_critical_load_factor)

    def find_violations(self, tolerance: float) -> Iterator[str]:
        limit = self.truss.min_critical_load_factor or 0.0
        if (buckling := self.design.buckling) and buckling.factor < limit * (1 - tolerance):
            yield (
                f"In {self.truss.case_noun} {format_value(buckling.case)}, the design buckles as a whole at "
                f"{buckling.factor:.7g} times its loads, below the min_critical_load_factor of {limit:.7g}."
            )

    def compute_constraints(
        self, response: ShapeResponse, gyration_exponents: Floats
    ) -> Iterator[Constraints]:
        limit = self.truss.min_critical_load_factor or 0.0
        for case in np.flatnonzero(self.truss.get_check_mask("strength")).tolist():
            values, gradients = response.compute_buckling_eigenvalues(case, 1 + EXTRA_MODES)
            yield limit * values - 1, limit * gradients


class FrequencyLimit(DesignLimit):
    @staticmethod
    def is_applicable(truss: Truss) -> bool:
        return bool(truss.frequency_limits)

    def find_violations(self, tolerance: float) -> Iterator[str]:
        limits = self.truss.frequency_limits
        design = self.design
        if not design.is_stable or all(design.proves_min_frequency(*limit) for limit in limits.items()):
            return
        for mode, hertz in enumerate(design.compute_vibration(max(limits)).frequencies, 1):
            if hertz < limits.get(mode, 0.0) * (1 - tolerance):
                yield f"Mode {mode} is at {hertz:.7g} Hz, below its min_frequency of {limits[mode]:.7g}."

    def compute_constraints(
        self, response: ShapeResponse, gyration_exponents: Floats
    ) -> Iterator[Constraints]:
        truss = self.truss
        limits = truss.frequency_limits
        change, dchange = response.compute_line_load_change(truss.unfactored_load_set)
        added_masses = truss.added_masses + np.einsum("rak,rak->r", truss.mass_per_force, change)
        dadded_masses = np.einsum("rak,rakv->rv", truss.mass_per_force, dchange)
        values, gradients = response.compute_vibration_eigenvalues(
            added_masses, dadded_masses, max(limits) + EXTRA_MODES
        )
        # Frequencies ascend, so the limit on a mode also applies to every higher mode.
        hertz = np.maximum.accumulate([limits.get(mode + 1, 0.0) for mode in range(len(values))])
        min_omega_squared = (2 * np.pi * hertz) ** 2 * truss.unit_inertia
        yield min_omega_squared * values - 1, min_omega_squared[:, None] * gradients
