"""Energy cuts, from Clapeyron's theorem: in each load case, Σ A·σ²/k = P·U, where k = E/L.

They couple the areas to the displacements over all members at once, which McCormick's envelope does only
within narrow bounds. An area in [l, u] is the sum of the parts u·(A − l)/(u − l) and l·(u − A)/(u − l). Each
part gets a column w for part·σ². Since part·(σ − s)² ≥ 0 for any s, and A·σ = N, w has linear tangents. With
l = 0 they are the perspective cuts of N²/A.

Initial elongations add Σ N·e₀ to the left-hand side, and springs add their own work. A slack member adds
nothing, so the balance also opposes the LP solutions in which a member has both a force and slack.
"""

from math import inf

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.physics import GENERAL_PHYSICS, Physics, Technique
from pyomo_truss.solver.program.rows import RowTerms, compute_activity_range, to_rows
from pyomo_truss.solver.separators.mccormick import compute_stress_bounds, create_lower_bounded_rows
from pyomo_truss.solver.tolerances import MAX_MAGNITUDE

# The stresses of the initial tangents, as fractions of the range.
_TANGENT_POINTS, _FIXED_LAYOUT_TANGENT_POINTS = np.linspace(0, 1, 4), np.linspace(0, 1, 6)
_DEFAULT_STRESS_RANGE = 1.5  # The initial tangents span this on a side that has no limit.
_MAX_TANGENT_STRESS = 1e3
_MAX_AREA_RATIO = 0.999  # l/u is clipped to this, so that u − l does not vanish.


class EnergySeparator(Technique):
    """The energy cuts of a problem.

    Attributes:
        columns: Shape (part, member, case): the columns w, which follow the problem's own.
        size: The total number of columns.
    """

    supported_physics = GENERAL_PHYSICS

    def __init__(self, problem: CompiledProblem) -> None:
        self._problem = problem
        self.columns = problem.size + np.arange(2 * problem.force.size).reshape(2, *problem.force.shape)
        self.size = problem.size + self.columns.size

    @classmethod
    def is_applicable(cls, problem: CompiledProblem) -> bool:
        return super().is_applicable(problem) and (problem.has_response_limits or problem.has_slack)

    def create_initial_rows(self, box: VariableBounds) -> list[Rows]:
        """Return the secants, the energy balance and evenly spaced tangents over `box`."""
        problem = self._problem
        lower, upper = compute_stress_bounds(problem, box)
        with np.errstate(invalid="ignore"):
            secant_terms: RowTerms = [(problem.force, lower + upper), (problem.area[:, None], -lower * upper)]
        secant_terms += [(part, -1.0) for part in self.columns]
        # A tangent is valid at any stress, so an unbounded stress can have some too.
        first = np.where(lower > -inf, lower, np.minimum(upper, 0) - _DEFAULT_STRESS_RANGE)
        last = np.where(upper < inf, upper, np.maximum(lower, 0) + _DEFAULT_STRESS_RANGE)
        is_fixed = self._is_layout_fixed(box)
        points = _FIXED_LAYOUT_TANGENT_POINTS if is_fixed else _TANGENT_POINTS
        stress = first + points[:, None, None, None] * (last - first)
        return [
            create_lower_bounded_rows(self.size, secant_terms, 0.0),
            self._create_balance_rows(box),
            self._create_tangents(box, stress, np.array([True, is_fixed])[:, None, None]),
        ]

    def separate_tangents(self, values: Floats, box: VariableBounds) -> Rows | None:
        """Return the tangents that the LP solution `values` violates, or None."""
        problem = self._problem
        slope, offset, scale = self.compute_area_parts(box)
        area = slope * values[problem.area, None] + offset
        force = slope * values[problem.force] + offset * values[problem.stress]
        stress = np.clip(force / np.maximum(area, 1e-9), *compute_stress_bounds(problem, box))
        stress = np.clip(stress, -_MAX_TANGENT_STRESS, _MAX_TANGENT_STRESS)
        energy = (2 * stress * force - stress**2 * area) / scale / problem.stiffness[:, None]
        violation = energy - values[self.columns] / problem.stiffness[:, None]
        is_violated = violation > 1e-5 * np.abs(energy).sum(axis=(0, 1)) + 1e-9
        return self._create_tangents(box, stress, is_violated) if is_violated.any() else None

    def compute_area_parts(self, box: VariableBounds) -> tuple[Floats, Floats, Floats]:
        """Return slope, offset and scale, such that each part of the area is (slope·A + offset)/scale.

        Until the layout is fixed, l is taken as 0, since its tangents cost more time than they save.
        """
        lower, upper = box[:, self._problem.area, None]
        lower = np.clip(lower, 0, _MAX_AREA_RATIO * upper) * self._is_layout_fixed(box)
        ratio = np.divide(lower, upper, out=np.zeros_like(lower), where=upper > 0)
        return np.array([np.ones_like(ratio), -ratio]), np.array([-lower, lower]), 1 - ratio

    def _is_layout_fixed(self, box: VariableBounds) -> bool:
        return bool(np.array_equal(*box[:, self._problem.exists]))

    def _create_tangents(self, box: VariableBounds, stress: Floats, is_selected: Mask) -> Rows:
        """Return the tangents at `stress` where `is_selected`. Both broadcast against `columns`."""
        slope, offset, scale = self.compute_area_parts(box)
        lower, is_selected = np.broadcast_arrays(-(stress**2) * offset, is_selected)

        def select_entries(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(array, lower.shape)[is_selected]

        terms = [
            (select_entries(self.columns), select_entries(scale)),
            (select_entries(self._problem.force), select_entries(-2 * stress * slope)),
            (select_entries(self._problem.stress), select_entries(-2 * stress * offset)),
            (select_entries(self._problem.area[:, None]), select_entries(stress**2 * slope)),
        ]
        return create_lower_bounded_rows(self.size, terms, lower[is_selected])

    def _create_balance_rows(self, box: VariableBounds) -> Rows:
        """Return Σ (w/k + N·e₀) = P·U for each case, as an inequality where further terms are not linear.

        The work of self-weight is bounded through U, and a spring's work k·(e − e₀)·e by its minimum.
        """
        problem = self._problem
        matrix = np.zeros((len(problem.self_weight), self.size))
        lower, upper = np.zeros((2, len(matrix)))
        for case, weight in enumerate(problem.self_weight):
            matrix[case, self.columns[:, :, case]] = 1 / problem.stiffness
            matrix[case, problem.displacement[:, case]] = -problem.loads[:, case]
            matrix[case, problem.force[:, case]] = problem.initial_elongation[:, case]
            if problem.has_springs:
                lower[case] = -inf
                upper[case] = (
                    problem.assembler.springs.stiffness @ problem.initial_spring_elongation[:, case] ** 2 / 4
                )
            if Physics.SELF_WEIGHT in problem.case_physics[case]:
                lower[case] = -inf
                max_work = compute_activity_range(weight.T, box[:, problem.displacement[:, case]])[1]
                if np.abs(max_work).max() <= MAX_MAGNITUDE:
                    matrix[case, problem.area] = -max_work
                else:
                    upper[case] = inf
        return to_rows(matrix, lower, upper)
