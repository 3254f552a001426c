"""Domain propagation through the forces: equilibrium (12), N = A·σ and Euler's limit −N ≤ κ·A²."""

from math import inf

import numpy as np

from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.capacity import compute_area_for_buckling
from pyomo_truss.solver.propagation.linear import RowPropagator
from pyomo_truss.solver.tolerances import BOUND_MARGIN

_EQUILIBRIUM_ROUNDS = 2


class ForcePropagator:
    """A branch on one force narrows the others, and through them the areas and the stresses."""

    def __init__(self, problem: CompiledProblem, safe: bool) -> None:
        self._problem = problem
        self._equilibrium = RowPropagator(problem.equilibrium_rows, problem.integer, problem.box, safe)

    def tighten(self, box: VariableBounds) -> bool:
        """Tighten `box` in place, which may cross its bounds. Return False if equilibrium is infeasible."""
        with np.errstate(all="ignore"):  # Each NaN, from 0·∞ or ∞/∞, is handled where it arises.
            self._tighten_members(box)
            if any(self._equilibrium.tighten(box) is None for _ in range(_EQUILIBRIUM_ROUNDS)):
                return False
            self._tighten_members(box)
        return True

    def _tighten_members(self, box: VariableBounds) -> None:
        """Tighten each member's forces, then its minimum area, and then its stresses."""
        problem = self._problem
        area = box[:, problem.area, None]
        stress = problem.capacity.compute_stress_range(area[1, :, 0], box=box)
        products = np.nan_to_num(area[:, None] * stress, nan=0, posinf=inf, neginf=-inf)
        min_force = np.maximum(box[0, problem.force], products[:, 0].min(axis=0))
        max_force = np.minimum(box[1, problem.force], products[:, 1].max(axis=0))
        box[:, problem.force] = min_force, max_force

        # Without this margin, a rounding error in a force of 0 would make its member required.
        min_force -= BOUND_MARGIN * (1 + np.abs(min_force))
        max_force += BOUND_MARGIN * (1 + np.abs(max_force))
        area[0, :, 0] = box[0, problem.area] = np.fmax.reduce(
            [
                area[0, :, 0],
                compute_area_for_buckling(max_force, problem.buckling),
                np.where((min_force > 0) & (stress[1] > 0), min_force / stress[1], 0).max(axis=1),
                np.where((max_force < 0) & (stress[0] < 0), max_force / stress[0], 0).max(axis=1),
            ]
        )
        area[:, area[0, :, 0] <= 0] = np.nan  # N says nothing about σ if A may be 0.
        box[0, problem.stress] = np.fmax(box[0, problem.stress], (min_force / area).min(axis=0))
        box[1, problem.stress] = np.fmin(box[1, problem.stress], (max_force / area).max(axis=0))
