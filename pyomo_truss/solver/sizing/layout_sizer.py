"""Primal heuristics that size the layout of an LP solution. They can only lower the upper bound."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.feasibility import remove_unused_members, verify_layout
from pyomo_truss.solver.core.protocols import LayoutNLP
from pyomo_truss.solver.core.rounding import Rounding
from pyomo_truss.solver.program.rows import relax_large_bounds
from pyomo_truss.solver.sizing.context import SizingContext
from pyomo_truss.solver.sizing.fixed_layout import FixedLayout
from pyomo_truss.solver.sizing.groups import SizingGroups
from pyomo_truss.solver.sizing.nlp import solve_layout_nlp
from pyomo_truss.solver.sizing.resizing import Resizer, Sizing
from pyomo_truss.solver.sizing.sequential import solve_sequential_lp


@dataclass
class LayoutSizer(SizingContext):
    """Sizes layouts, and offers the designs to the incumbent. A candidate has a value for every column."""

    _visit_counts: Counter[tuple[str, bytes]] = field(default_factory=Counter)
    _groups: dict[bool, SizingGroups] = field(default_factory=dict)  # by whether the lazy handlers apply

    def submit_candidate(self, candidate: Floats | None) -> bool:
        """Run the feasibility check on `candidate`, and return whether it entered the incumbent's pool."""
        if candidate is None:
            return False
        self.counter.statistics.work_units += 5e-4 + 1e-6 * self.problem.size
        if not np.isfinite(candidate).all():
            return False
        problem, incumbent = self.problem, self.incumbent
        design = verify_layout(problem, candidate, incumbent.cutoff, incumbent.record_rejection)
        # A member of zero area gives a pool two layouts. The one without it is first, so that it wins a tie.
        return design is not None and incumbent.offer(remove_unused_members(problem, design), design)

    def submit_areas(self, areas: Floats, values: Floats) -> None:
        """Submit the design with these `areas`. The user's own variables are taken from `values`."""
        candidate = values * self.problem.user_columns
        candidate[self.problem.area] = areas
        self._submit_user_candidate(candidate)

    def record_visit(self, candidate: Floats, stage: str) -> int:
        """Increment and return how often this layout has reached `stage` (Remark 5 of the paper)."""
        key = stage, candidate[self.problem.integers].astype(np.int32).tobytes()
        self._visit_counts[key] += 1
        return self._visit_counts[key]

    def resize_layout(self, candidate: Floats) -> None:
        """Size the layout by optimality criteria, and submit the design."""
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            layout, sizing = self._extract_layout(candidate)
            sizing = Resizer(layout).resize(sizing, 15, self.incumbent.cutoff, tolerance=1e-4)
            self.submit_candidate(sizing.create_candidate(layout, candidate))

    def optimise_sizes(self, candidate: Floats) -> None:
        """Size the layout by a local solve of its NLP, or of the user's subproblem."""
        if subproblem := self.settings.plugins.subproblem:
            if self.counter.time_left > 0:
                self._solve_user_subproblem(subproblem(candidate))
        elif self.problem.has_sizing_limits or self.incumbent.needs_lazy_handlers:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                self.submit_candidate(solve_sequential_lp(self, *self._extract_layout(candidate), candidate))
        else:
            self.submit_candidate(solve_layout_nlp(self, candidate))

    def _extract_layout(self, candidate: Floats) -> tuple[FixedLayout, Sizing]:
        if (uses_lazy_handlers := self.incumbent.needs_lazy_handlers) not in self._groups:
            problem = self.problem.with_lazy_handlers if uses_lazy_handlers else self.problem
            self._groups[uses_lazy_handlers] = SizingGroups(problem, problem.box)
        sizing = Sizing.from_values(groups := self._groups[uses_lazy_handlers], candidate)
        return FixedLayout(groups, sizing.active, self.counter), sizing

    def _solve_user_subproblem(self, nlp: LayoutNLP) -> None:
        lower, upper = relax_large_bounds(np.array([nlp.program.lower, nlp.program.upper]))
        program = replace(nlp.program, lower=lower, upper=upper)
        if (point := self.solve_nlp(program, nlp.start) if len(nlp.start) else nlp.start) is not None:
            candidate = nlp.values.copy()
            candidate[nlp.columns] = point[: len(nlp.columns)]
            self._submit_user_candidate(candidate)

    def _submit_user_candidate(self, candidate: Floats) -> None:
        """Clip a candidate from the user's code to the bounds, round its integers, and submit it."""
        problem = self.problem
        with np.errstate(all="ignore"):
            candidate = np.clip(candidate, *problem.box)
            candidate[problem.area] = np.minimum(candidate[problem.area], problem.max_area)
            self.submit_candidate(self._rounding.round_to_layout(candidate, problem.box))

    @cached_property
    def _rounding(self) -> Rounding:
        return Rounding(self.problem)
