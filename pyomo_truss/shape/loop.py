"""Alternate the exact search, which chooses layout and sizes, with the shape step, which moves the nodes.

Effort is counted in work units, as in the search. Under a time limit, a search that has a design also ends
once it overruns its share of the seconds. If the first search leaves a large gap, the heuristics do nearly
all the work of the later ones. If the initial coordinates have no design, the layout comes from the same
problem in a stronger material. Each search is at the nodes of the previous continuous optimum.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_truss.backends.protocols import SmoothNLPSolver
from pyomo_truss.errors import ProblemError
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Truss
from pyomo_truss.shape.budget import ShapeBudget
from pyomo_truss.shape.design import ShapeDesign
from pyomo_truss.shape.dive import dive_to_catalogue
from pyomo_truss.shape.search import FixedGeometryResult, search_fixed_geometry
from pyomo_truss.shape.spacing import has_valid_spacing
from pyomo_truss.shape.starts import create_full_design, perturb_nodes, relax_limits, reset_unused_nodes
from pyomo_truss.shape.step import ShapeStep
from pyomo_truss.solver.tolerances import DESIGN_TOLERANCE

# Fractions of `ShapeBudget.planned_work_units`.
_SEARCH_SHARE, _FINAL_SEARCH_SHARE = 0.05, 0.15
_EXPLORATION_SHARE = 0.7  # After this, no new layout is searched for.
_MAX_DIVE_NLP_SHARE = 0.12  # A dive solves several NLPs. If one takes longer, the search rounds instead.
_LARGE_GAP = 0.1
# Relative decreases of the objective.
_MIN_IMPROVEMENT, _SIGNIFICANT_IMPROVEMENT = 1e-6, 1e-3


class ShapeLoop:
    """One shape optimisation of `truss`.

    Attributes:
        best: The best design so far. `check` has accepted it.
        searches: Every search with the original limits. The first has the original coordinates.
    """

    def __init__(self, truss: Truss, budget: ShapeBudget, backend: SmoothNLPSolver) -> None:
        self._truss = truss
        self._budget = budget
        self._step = ShapeStep(backend, truss, budget)
        self._has_fixed_layout = all(member.required for member in truss.members)
        self._visited_layouts: set[frozenset[int]] = set()
        self._work_at_last_improvement = 0.0
        self.best: ShapeDesign | None = None
        self.searches: list[FixedGeometryResult] = []

    def run(self) -> None:
        """Optimise until the planned work is spent, the restarts stall, or a user's limit is reached."""
        budget = self._budget
        unmoved = self._search(self._truss, budget.options.parameters.shape_first_search_share)
        self._descend(unmoved.design or self._find_initial_layout(self._truss))
        self._run_restarts()
        if not self.best and unmoved.result.status == "unknown" and budget.request_search():
            share = max(1 - budget.work_units / budget.planned_work_units, _FINAL_SEARCH_SHARE)
            self._descend(self._search(self._truss, share, for_bound=True).design)
        self._prove_bound_at_best_design()

    def find_bounding_search(self) -> FixedGeometryResult | None:
        """Return the search with the highest lower bound, among those at the best design's coordinates."""
        x = (self.best.truss if self.best else self._truss).coordinates
        matching = (
            search for search in reversed(self.searches) if np.array_equal(search.truss.coordinates, x)
        )
        return max(matching, key=lambda search: search.result.lower_bound or 0.0, default=None)

    @property
    def _has_large_gap(self) -> bool:
        """Whether the first search was far from a proof, so that the shorter ones rely on the heuristics."""
        return bool(self.searches) and (self.searches[0].result.gap or 0.0) > _LARGE_GAP

    def _is_improvement(self, design: ShapeDesign, relative_decrease: float) -> bool:
        return not self.best or design.objective < self.best.objective * (1 - relative_decrease)

    def _request_exploration(self) -> bool:
        """Return True if the budget allows a search for a new layout, and then moving its nodes."""
        return (
            self._budget.work_units < _EXPLORATION_SHARE * self._budget.planned_work_units
            and self._budget.request_search()
            and self._budget.request_move()
        )

    def _descend(self, design: ShapeDesign | None) -> None:
        """Move the nodes of `design`, search at the new coordinates, and repeat while the layout is new."""
        while design and self._budget.request_move():
            self._visited_layouts.add(frozenset(design.sizes))
            relaxed, needs_search = self._optimise_layout(design)
            if not (self._budget.request_search() and (needs_search or self._request_exploration())):
                return
            if self._has_fixed_layout and not any(self._truss.catalogues):
                return
            design = self._search(relaxed.truss, _SEARCH_SHARE, relaxed).design
            if design and (
                frozenset(design.sizes) in self._visited_layouts or not self._request_exploration()
            ):
                self._move_nodes(design)
                return

    def _optimise_layout(self, design: ShapeDesign) -> tuple[ShapeDesign, bool]:
        """Find designs with this layout. Return its relaxed optimum, and whether a search must round that."""
        if is_discrete := any(self._truss.catalogues[i] for i in design.sizes):
            self._move_nodes(design)
        work_limit = self._budget.work_units + _MAX_DIVE_NLP_SHARE * self._budget.planned_work_units
        relaxed, is_feasible = self._step.solve_relaxation(design)
        if is_feasible and not is_discrete:
            self._update_best(relaxed)
        if not (is_feasible and self._is_improvement(relaxed, _SIGNIFICANT_IMPROVEMENT)):
            return relaxed, False
        # On a large problem a dive is slow, and the next search usually replaces the first layout anyway.
        is_provisional = self._has_large_gap and len(self.searches) == 1 and not self._has_fixed_layout
        if not is_discrete or is_provisional or self._budget.work_units > work_limit:
            return relaxed, True
        self._update_best(rounded := dive_to_catalogue(self._step, relaxed))
        return relaxed, rounded is None

    def _run_restarts(self) -> None:
        """Descend from random coordinates near the best ones, until the objective stalls."""
        parameters = self._budget.options.parameters
        stall_work = parameters.shape_stall_share * self._budget.planned_work_units
        rng = np.random.default_rng(self._budget.options.seed)
        stall_count = 0
        while stall_count < parameters.shape_stall_restarts and self._request_exploration():
            previous_work = self._work_at_last_improvement
            # If the searches leave a gap, better layouts are likely, so `stall_work` does not apply.
            is_proved = self.best and self.searches[-1].result.status != "feasible"
            if is_proved and self._budget.work_units > previous_work + stall_work:
                return
            truss = perturb_nodes(self.best.truss if self.best else self._truss, rng)
            if self.best and self._has_fixed_layout:
                self._descend(ShapeDesign(truss, self.best.sizes))
            else:
                design = self._search(truss, _SEARCH_SHARE).design
                self._descend(design if design or self.best else self._find_initial_layout(truss))
            stall_count = stall_count + 1 if self._work_at_last_improvement == previous_work else 0

    def _prove_bound_at_best_design(self) -> None:
        """Search at the best design's coordinates. If that improves it, move its nodes and repeat."""
        while self.best and self._budget.request_search():
            # `replace` validates the truss: a moved node may coincide with an unused node that is reset.
            with suppress(ProblemError):
                self.best = ShapeDesign(replace(reset_unused_nodes(self.best, self._truss)), self.best.sizes)
            if (bounding := self.find_bounding_search()) and bounding.result.status == "optimal":
                return
            self._search(self.best.truss, _FINAL_SEARCH_SHARE, previous := self.best, for_bound=True)
            if self.best is previous or self._budget.work_units > self._budget.planned_work_units:
                return
            if not self._move_nodes(self.best):
                return

    def _move_nodes(self, design: ShapeDesign) -> bool:
        """Optimise `design` with its sections fixed. Return True if that improves the best design."""
        moved, is_feasible = self._step.solve_with_fixed_sections(design)
        return is_feasible and self._update_best(moved)

    def _find_initial_layout(self, truss: Truss) -> ShapeDesign | None:
        """Return a layout for coordinates at which no design was found. It need not meet the limits."""
        if self._has_fixed_layout:
            return create_full_design(truss)
        for factor in (2.0, 8.0, 100.0):
            if self._request_exploration():
                search = search_fixed_geometry(
                    relax_limits(truss, factor), self._budget, _SEARCH_SHARE, report_designs=False
                )
                if search.design:
                    return ShapeDesign(truss, search.design.sizes)
        return None

    def _search(
        self, truss: Truss, share: float, start: ShapeDesign | None = None, for_bound: bool = False
    ) -> FixedGeometryResult:
        search = search_fixed_geometry(
            truss, self._budget, share, start, for_bound=for_bound, prefers_heuristics=self._has_large_gap
        )
        self.searches.append(search)
        self._update_best(search.design, CHECK_TOLERANCE)
        return search

    def _update_best(self, design: ShapeDesign | None, tolerance: float = DESIGN_TOLERANCE) -> bool:
        """Store `design` and return True, if it improves on the best one and `check` accepts it."""
        if not (
            design
            and self._is_improvement(design, _MIN_IMPROVEMENT)
            and has_valid_spacing(design, self._truss)
            and design.is_valid(tolerance)
        ):
            return False
        if self._is_improvement(design, _SIGNIFICANT_IMPROVEMENT):
            self._work_at_last_improvement = self._budget.work_units
        self.best = design
        self._budget.report_design(design.objective)
        return True
