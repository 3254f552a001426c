"""The shape step: solve the NLP of one layout, repeatedly while its move limits are active."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from pyomo_truss.backends.protocols import SmoothNLPSolver
from pyomo_truss.limits.second_order import SecondOrderLimit
from pyomo_truss.problem.truss import Truss
from pyomo_truss.shape.budget import ShapeBudget
from pyomo_truss.shape.design import MemberGroup, ShapeDesign, create_groups
from pyomo_truss.shape.nlp import MIN_AREA_RATIO, ShapeNLP
from pyomo_truss.shape.screening import ScreenedSolve
from pyomo_truss.solver.tolerances import DESIGN_TOLERANCE

_MAX_ITERATIONS = 8
_MAX_WORK_SHARE = 0.2  # of the planned work, for one call of `optimise_groups`


@dataclass
class ShapeStep:
    """Moves the nodes of a layout. Each method returns a design, and whether it meets the NLP's constraints.

    Attributes:
        backend: The NLP solver.
        original: The truss before any node moved.
        budget: Records the work. If it is exhausted, each method returns its current iterate.
        last_work_units: The work of the most recent call of `optimise_groups`.
    """

    backend: SmoothNLPSolver
    original: Truss
    budget: ShapeBudget
    last_work_units: float = 1.0

    def solve_relaxation(self, design: ShapeDesign) -> tuple[ShapeDesign, bool]:
        """Optimise the coordinates and all areas, with each catalogue relaxed to a continuous range."""
        groups = create_groups(design.truss, design.members)
        relaxed, is_feasible = self.optimise_groups(design, groups)
        # The stress limit of a member with a vanishing area still restricts the others, so it is removed.
        threshold = 100 * MIN_AREA_RATIO * max(relaxed.areas.values(), default=0.0)
        sizes = {
            i: relaxed.sizes[i]
            for group in groups
            if group.min_area
            or relaxed.sizes[group.members[0]].area > threshold
            or any(design.truss.members[j].required for j in group.members)
            for i in group.members
        }
        if is_feasible and len(sizes) < len(design.sizes):
            pruned, is_pruned_feasible = self.solve_relaxation(ShapeDesign(relaxed.truss, sizes))
            if is_pruned_feasible and pruned.objective < relaxed.objective and pruned.is_valid():
                return pruned, True
        return relaxed, is_feasible

    def solve_with_fixed_sections(self, design: ShapeDesign) -> tuple[ShapeDesign, bool]:
        """Optimise the coordinates and the continuous areas."""
        groups = create_groups(design.truss, design.members)
        return self.optimise_groups(design, [group for group in groups if not group.catalogue])

    def optimise_groups(
        self, design: ShapeDesign, free_groups: Sequence[MemberGroup], stall_limit: float = inf
    ) -> tuple[ShapeDesign, bool]:
        """Optimise the coordinates and the areas of `free_groups`. See `ScreenedSolve` for `stall_limit`."""
        best: ShapeDesign | None = None
        initial_work_units = self.budget.work_units
        work_limit = initial_work_units + _MAX_WORK_SHARE * self.budget.planned_work_units
        for _ in range(_MAX_ITERATIONS if design.sizes else 0):
            nlp = ShapeNLP(design, free_groups, self.original)
            solve = ScreenedSolve(nlp, self.budget, work_limit, stall_limit)
            point, is_feasible = solve.run(self.backend)
            design = nlp.create_design(point)
            if is_feasible and solve.request_work() and _is_second_order_violated(design):
                # The NLP extrapolates the second-order limit from its initial point, so solve again.
                continue
            improvement = 1 - design.objective / best.objective if best and best.objective else 1.0
            if best and not (is_feasible and improvement > 0):
                break
            best = design if is_feasible else None
            if improvement < 1e-3 or not solve.request_work() or not nlp.is_trust_region_active(point):
                break
        self.last_work_units = max(self.budget.work_units - initial_work_units, 1e-3)
        return best or design, best is not None


def _is_second_order_violated(design: ShapeDesign) -> bool:
    return design.truss.needs_second_order and any(
        SecondOrderLimit(design.analysis).find_violations(DESIGN_TOLERANCE)
    )
