"""The state that the heuristics of one thread share, and the steps from a layout to a candidate solution."""

from collections.abc import Iterator
from functools import cached_property
from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.heuristics.repair import LayoutRepair
from pyomo_truss.solver.propagation.linear import Propagator
from pyomo_truss.solver.sizing.context import SizingContext
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import SizingGroups
from pyomo_truss.solver.sizing.nlp import solve_layout_nlp
from pyomo_truss.solver.sizing.resizing import Resizer, Sizing
from pyomo_truss.solver.sizing.section_milp import MAX_COUPLED_GROUPS, SectionMILP
from pyomo_truss.solver.sizing.sequential import solve_sequential_lp


class HeuristicContext(SizingContext):
    """Repairs and sizes layouts for the heuristics of one thread."""

    @cached_property
    def groups(self) -> SizingGroups:
        bounds = self.problem.box.copy()
        Propagator(self.problem, safe=True).tighten(bounds)
        return SizingGroups(self.problem, bounds)

    @cached_property
    def repair(self) -> LayoutRepair:
        return LayoutRepair(self.groups, self.counter)

    @cached_property
    def has_user_integers(self) -> bool:
        lower, upper = self.problem.box
        return bool((self.problem.user_columns & self.problem.integer & (lower < upper)).any())

    @property
    def incumbent_values(self) -> Floats:
        """The incumbent's values, of shape (column,), or zeros. They supply the user's own variables."""
        design = self.incumbent.design
        return np.zeros(self.problem.size) if design is None else design.values

    @cached_property
    def _objective_offset(self) -> float:
        """The objective minus `Sizing.cost` (members and nodes only), or −∞ if that is not constant."""
        problem = self.problem
        is_omitted = problem.user_columns | problem.elastic_columns | problem.create_mask(problem.force)
        columns = is_omitted & (problem.cost != 0)
        lower, upper = problem.box[:, columns]
        return float(problem.cost[columns] @ lower) if (lower == upper).all() else -inf

    def can_improve_incumbent(self, sizing: Sizing, margin: float = 0.0) -> bool:
        """Return True if `sizing` could improve on the incumbent, with a relative `margin` on its cost."""
        return sizing.cost * (1 - margin) + self._objective_offset < self.incumbent.threshold

    def evaluate_layout(
        self, trial: Sizing, rng: np.random.Generator, parent: Mask | None = None, cutoff: float = inf
    ) -> Sizing | None:
        """Repair `trial` in place and size it approximately. Return None if the repair fails.

        `parent` is the layout to which a move was applied, if any. Violated rows add to `Sizing.violation`.
        """
        self.counter.statistics.work_units += 2e-4
        if (layout := self.repair.repair_layout(trial.active, parent, rng)) is None:
            return None
        sizing = Resizer(layout).resize(trial, 4, cutoff)
        row_violation = self.repair.compute_violations(sizing.active).sum()
        if not self.problem.require_stable and not self.groups.required[sizing.zero_force_groups].all():
            pruned = sizing.active.copy()
            pruned[sizing.zero_force_groups] = self.groups.required[sizing.zero_force_groups]
            if (pruned_violation := self.repair.compute_violations(pruned).sum()) <= row_violation:
                sizing = Resizer(FixedLayout(self.groups, pruned, self.counter)).resize(sizing, 4, cutoff)
                row_violation = pruned_violation
        sizing.violation += row_violation
        return sizing

    def refine_sizes(self, sizing: Sizing | None) -> Iterator[Floats]:
        """Resize accurately and yield the candidate, if `sizing` is feasible and may be a new incumbent."""
        if sizing and not sizing.violation and self.can_improve_incumbent(sizing):
            layout = FixedLayout(self.groups, sizing.active, self.counter)
            sizing = Resizer(layout).resize(sizing, 12, tolerance=1e-5)
            yield sizing.create_candidate(layout, self.incumbent_values)

    def optimise_sizes(self, sizing: Sizing, rng: np.random.Generator, radius: float = 2) -> Iterator[Floats]:
        """Yield candidates that are sized under all rows: by MILPs for the integers, and then by the NLP.

        `radius` is that of the first `SectionMILP`.
        """
        layout = FixedLayout(self.groups, sizing.active, self.counter)
        active = layout.group_indices
        user_values = self.incumbent_values
        free = np.sort(rng.permutation(active)[:MAX_COUPLED_GROUPS]) if radius < inf else active
        has_integers = self.has_user_integers or self.groups.has_catalogue[active].any()
        uses_milp = has_integers and self.settings.is_enabled("section_milp")
        visited = {sizing.size.tobytes()}
        for iteration in range(self.settings.parameters.section_milp_iterations if uses_milp else 0):
            result = self._solve_section_milp(
                layout, sizing, user_values, free, min(radius, 2) if iteration else radius
            )
            if result is None and radius < inf:
                result = self._solve_section_milp(layout, sizing, user_values, active, inf)
            if result is None:
                break
            sizing, user_values = result
            yield sizing.create_candidate(layout, user_values)
            if sizing.size.tobytes() in visited:
                break
            visited.add(sizing.size.tobytes())
        optimum = (
            solve_sequential_lp(self, layout, sizing, user_values)
            if self.problem.has_sizing_limits
            else solve_layout_nlp(self, sizing.create_candidate(layout, user_values))
        )
        if optimum is not None:
            yield optimum

    def _solve_section_milp(
        self, layout: FixedLayout, sizing: Sizing, user_values: Floats, free: Indices, radius: float
    ) -> tuple[Sizing, Floats] | None:
        if self.counter.time_left <= 0 or not len(free):
            return None
        milp = SectionMILP(layout, sizing, user_values, free, radius)
        solution = self.solve_milp(milp, setup_work_units=0.01)
        return None if solution is None else milp.decode(solution)
