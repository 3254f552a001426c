"""The exact strategy: branch on the layout with the plastic LP, then spatially with the elastic LP."""

from dataclasses import replace
from functools import cached_property
from itertools import count
from math import inf

import numpy as np

from pyomo_truss.backends.protocols import LPStatus, Rows
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.branching.candidates import (
    branch_on_members,
    find_buckling_candidates,
    find_fallback_candidate,
    find_fractional_nodes,
    find_layout_candidates,
    find_section_candidates,
    find_spatial_candidates,
    isolate_layout,
)
from pyomo_truss.solver.branching.sizes import drop_narrow_ranges, find_size_candidates
from pyomo_truss.solver.branching.slack import branch_on_slack, compute_slack_violations
from pyomo_truss.solver.core.branching_candidates import BranchingCandidates, branch_on_row
from pyomo_truss.solver.core.feasibility import is_proved_infeasible
from pyomo_truss.solver.core.incumbent import encode_layout
from pyomo_truss.solver.core.lp import RelaxationSolution
from pyomo_truss.solver.core.nodes import RelaxationKind, SearchNode, WarmStart
from pyomo_truss.solver.processors.base import NodeProcessor, NodeResult, UnboundedRelaxation, is_plastic_root
from pyomo_truss.solver.processors.context import SearchContext
from pyomo_truss.solver.program.handler import ConstraintHandler
from pyomo_truss.solver.relaxations.areas import AreaRelaxation
from pyomo_truss.solver.relaxations.base import Relaxation
from pyomo_truss.solver.relaxations.elastic import ElasticRelaxation
from pyomo_truss.solver.relaxations.obbt import create_maximiser, tighten_by_lp
from pyomo_truss.solver.tolerances import INTEGRALITY_TOLERANCE


class ExactProcessor(NodeProcessor):
    can_prove_optimality = True
    default_branching = "reliability"

    def __init__(self, context: SearchContext) -> None:
        super().__init__(context)
        form = context.area_form
        self.areas = form and AreaRelaxation(form, context.linear, self.create_lp(), self.counter)
        self._size_branch_counter = count()
        self._fractional_counter = count()

    @cached_property
    def elastic(self) -> ElasticRelaxation:
        return ElasticRelaxation(self.context.linear, self.create_lp())

    def get_relaxation(self, node: SearchNode) -> Relaxation:
        return self.elastic if node.relaxation is RelaxationKind.ELASTIC else self.areas or self.plastic

    def process(self, node: SearchNode) -> NodeResult:
        self.pool_node = node if self.context.incumbent.pool_size > 1 else None
        try:
            return self._process(node)
        finally:
            self.pool_node = None

    def _process(self, node: SearchNode) -> NodeResult:
        previous_bound = node.bound
        solution = self._bound_root(node) if node.depth == 0 else self.bound_child(node)
        if self._should_suspend(node, solution, previous_bound):
            return NodeResult("unresolved", solution, [node])
        for iteration in count():
            if result := (
                self.prune(node, solution)
                or self._isolate_pooled_layout(node, solution)
                or self._branch_on_sizes(node, solution)
            ):
                return result
            layout = self.context.rounding.round_to_layout(solution.values, node.box)
            violated_rows = self.context.rounding.find_violated_rows(layout)
            candidates = self._find_discrete_candidates(node, solution.values, layout, violated_rows)

            if not violated_rows.any():
                # An integral layout must satisfy the constraint handlers, or be cut off.
                can_enforce = not candidates and iteration < self.parameters.max_enforcement_rounds
                if can_enforce and self._enforce_handlers(node, solution, layout):
                    solution = self.bound(node)
                    continue
                if not candidates or self._should_round(layout):
                    self._try_layout(node, layout, is_integral=not candidates)
            if result := self.prune(node, solution):
                return replace(result, status="design")
            if result := self._isolate_pooled_layout(node, solution):
                return result
            if self._is_single_infeasible_design(node, layout):
                return NodeResult("infeasible", solution)

            can_tighten = iteration == 0 and self.context.settings.is_enabled("bound_tightening")
            if can_tighten and (forces := self._find_buckling_candidates(node, solution)):
                solution = self._tighten_bounds(node, solution, forces.columns)
                continue
            if result := self._branch_on_layout(node, solution, layout, candidates):
                return result
            if node.relaxation is RelaxationKind.ELASTIC:
                break
            # The plastic LP offers no branch, so its gap is due to compatibility.
            _switch_to_elastic(node)
            solution = self.bound(node)
        return self._branch_spatially(node, solution, layout)

    def _bound_root(self, node: SearchNode) -> RelaxationSolution:
        """Bound the root, and select its relaxation."""
        problem = self.problem
        is_compliance_objective = self.compliance and self.compliance.covers_objective
        if problem.has_continuous_buckling or (
            problem.cost[problem.elastic_columns].any() and not is_compliance_objective
        ):
            node.relaxation = RelaxationKind.ELASTIC
        solution = self.bound(node)
        if node.relaxation is RelaxationKind.PLASTIC and (
            solution.status is LPStatus.UNBOUNDED or self._should_try_elastic_root()
        ):
            solution = self._try_elastic_root(node) or solution
        if solution.status is LPStatus.UNBOUNDED:
            raise UnboundedRelaxation
        return solution

    def _should_suspend(self, node: SearchNode, solution: RelaxationSolution, previous_bound: float) -> bool:
        """Return whether `node` is the root, and the task's limit ended cuts that were raising its bound.

        The next task continues from the root's active cuts, and the heuristics can run in between.
        """
        return (
            is_plastic_root(node)
            and self.counter.is_exhausted
            and not self.prune(node, solution)
            and node.bound - previous_bound > self.compute_min_violation(node) * abs(node.bound)
        )

    @property
    def _has_tangents(self) -> bool:
        """Whether the plastic LP has compliance tangents, which bring its bound close to the elastic LP's."""
        return bool(self.compliance and self.compliance.tangents)

    def _should_try_elastic_root(self) -> bool:
        problem = self.problem
        area_form = self.context.area_form
        are_work_cuts_sufficient = (
            area_form
            and area_form.equilibrium is not None
            and not problem.find_rows_with(problem.elastic_columns).any()
        )
        is_too_slow = self.counter.is_exhausted or (
            self._has_tangents and problem.force.size > self.parameters.max_elastic_trial_forces
        )
        has_elastic_limits = problem.has_response_limits or problem.has_imposed_deformations
        return has_elastic_limits and not (are_work_cuts_sufficient or is_too_slow)

    def _try_elastic_root(self, node: SearchNode) -> RelaxationSolution | None:
        """Switch `node` to the elastic LP and return its solution, if that has a clearly higher bound."""
        trial = replace(node, box=node.box.copy())
        _switch_to_elastic(trial)
        solution = self.bound(trial)
        min_gain = self.parameters.min_elastic_gain
        # A problem with sizing limits needs elastic nodes in any case.
        if self._has_tangents and not self.problem.has_sizing_limits:
            min_gain = self.parameters.min_elastic_gain_over_compliance
        if node.bound > -inf and trial.bound <= node.bound + min_gain * abs(node.bound):
            return None
        node.box, node.bound = trial.box, trial.bound
        node.relaxation, node.warm_start = trial.relaxation, trial.warm_start
        return solution

    def _find_discrete_candidates(
        self, node: SearchNode, values: Floats, layout: Floats, violated_rows: Floats
    ) -> BranchingCandidates:
        """Return the branching candidates among the integer columns and the sections."""
        problem = self.problem
        columns = self.context.rounding.find_branching_columns(values, layout, violated_rows, node.box)
        if self.areas and len(columns):
            columns = np.union1d(columns, find_fractional_nodes(problem, values, layout, node.box))
        candidates = find_layout_candidates(problem, columns, values, node.box)
        return candidates + find_section_candidates(problem, values, layout, node.box)

    def _find_buckling_candidates(
        self, node: SearchNode, solution: RelaxationSolution
    ) -> BranchingCandidates:
        if node.relaxation is RelaxationKind.ELASTIC and self.context.settings.is_enabled("buckling_splits"):
            return find_buckling_candidates(self.problem, solution.values, node.box)
        return BranchingCandidates(np.empty(0, np.intp), np.empty((2, 0)), np.empty((2, 0)))

    def _enforce_handlers(
        self, node: SearchNode, solution: RelaxationSolution, layout: Floats, is_strict: bool = False
    ) -> list[Rows]:
        """Add and return the cuts that separate `layout` from the handlers' feasible sets.

        Cuts on continuous areas converge only asymptotically, so small violations count only if `is_strict`.
        """
        problem = self.problem
        min_violation = (
            0.0 if is_strict or len(problem.catalogue.column) else self.compute_min_violation(node)
        )
        return self.add_cuts(
            node, solution, lambda handler, values: handler.enforce(problem, values, layout), min_violation
        )

    def _should_round(self, layout: Floats) -> bool:
        """Return whether to try the rounded `layout` of a fractional solution as a design."""
        return float(self.problem.cost @ layout) < self.cutoff and (
            self.context.incumbent.design is None
            or next(self._fractional_counter) % self.parameters.rounding_interval == 0
        )

    def _try_layout(self, node: SearchNode, layout: Floats, is_integral: bool) -> None:
        """Search for a design with `layout`. Only a promising one gets an NLP, which costs about 50 LPs."""
        sizer = self.sizer
        if is_integral and self.plugins.subproblem and sizer.record_visit(layout, "sized") == 1:
            sizer.optimise_sizes(layout)  # The user's subproblem is solved for every integral layout.
        previous_objective = self.context.incumbent.objective
        sizer.submit_candidate(layout)
        if not is_integral or self._is_layout_solved(node, layout):
            return
        is_new = sizer.record_visit(layout, "integral") == 1
        if is_new and self.context.settings.is_enabled("stress_ratio"):
            sizer.resize_layout(layout)
        is_improved = self.context.incumbent.objective < previous_objective
        is_promising = is_improved or (is_new and self.context.incumbent.design is None)
        if is_promising and not self._is_layout_solved(node, layout):
            sizer.optimise_sizes(layout)

    def _is_layout_solved(self, node: SearchNode, layout: Floats) -> bool:
        """Return whether the bound of `node` shows that no better sizes for `layout` are worth seeking."""
        threshold = self.context.incumbent.compute_layout_threshold(encode_layout(self.problem, layout))
        return self.is_within_gap(node) or node.bound >= threshold

    def _isolate_pooled_layout(self, node: SearchNode, solution: RelaxationSolution) -> NodeResult | None:
        """If the LP's layout is in the pool, separate it from the other layouts of `node`.

        Its own design can then close it, although its bound is below that of the pool's last design.
        """
        if self.pool_node is None:
            return None
        problem, rounding = self.problem, self.context.rounding
        layout = rounding.round_to_layout(solution.values, node.box)
        if self.context.incumbent.compute_layout_threshold(encode_layout(problem, layout)) == inf:
            return None
        violated_rows = rounding.find_violated_rows(layout)
        if len(rounding.find_branching_columns(solution.values, layout, violated_rows, node.box)):
            return None
        children = isolate_layout(problem, node, layout)
        return NodeResult("branched", solution, children, isolates_layout=True) if children else None

    def _is_single_infeasible_design(self, node: SearchNode, layout: Floats) -> bool:
        """Return whether `node` fixes every area of a truss with slack members, and that design fails.

        An LP would need a branch for each slack member, and could use any U that they leave undetermined.
        """
        problem = self.problem
        return (
            problem.has_slack
            and np.array_equal(*node.box[:, np.r_[problem.area, problem.exists, problem.catalogue.column]])
            and is_proved_infeasible(problem, layout)
        )

    def _branch_on_layout(
        self, node: SearchNode, solution: RelaxationSolution, layout: Floats, candidates: BranchingCandidates
    ) -> NodeResult | None:
        """Branch on a candidate, or else on the members of `layout`. Return None if all are fixed."""
        candidates += self._find_buckling_candidates(node, solution)
        if candidates:
            return self.branch(node, solution, candidates)
        if children := branch_on_members(self.problem, node, layout):
            return NodeResult(
                "branched", solution, children, should_dive=self.context.incumbent.design is None
            )
        return None

    def _branch_on_sizes(self, node: SearchNode, solution: RelaxationSolution) -> NodeResult | None:
        """If work cuts give the bound and the layout is integral, branch on a size by their duals."""
        area_form = self.context.area_form
        if not (
            self.areas and area_form and self.get_relaxation(node) is self.areas and solution.warm_start.cuts
        ):
            return None
        values = solution.values[area_form.decision_columns[self.problem.integer[area_form.decision_columns]]]
        if (np.abs(values - np.rint(values)) > INTEGRALITY_TOLERANCE).any():
            return None
        candidates = find_size_candidates(self.areas.assignment).filter_by_bounds(node.box)
        if self.problem.has_slack:
            candidates = drop_narrow_ranges(self.problem, candidates, node.box)
        if not candidates:
            return None
        rounding_count, remainder = divmod(next(self._size_branch_counter), self.parameters.rounding_interval)
        if remainder == 0:
            layout = self.context.rounding.round_to_layout(solution.values, node.box)
            if not self.context.rounding.find_violated_rows(layout).any():
                self._try_layout(node, layout, is_integral=True)
                if rounding_count in self.parameters.nlp_visit_counts:
                    self.sizer.optimise_sizes(layout)
        if not self.plugins.branching:
            candidates = self.filter_by_priority(candidates)
            candidates = candidates[[candidates.distances[0].argmax()]]
        return replace(self.branch(node, solution, candidates), should_dive=False)

    def _branch_spatially(self, node: SearchNode, solution: RelaxationSolution, layout: Floats) -> NodeResult:
        """Tighten the bounds of the areas and stresses that violate N = A·σ, and branch on one of them."""
        if self.sizer.record_visit(layout, "split") in self.parameters.nlp_visit_counts:
            self.sizer.optimise_sizes(layout)
        solution, row = self._separate_locally(node, solution)
        if result := self.prune(node, solution):
            return result
        candidates = find_spatial_candidates(self.problem, solution.values, node.box)
        if result := self._branch_on_slack(node, solution, candidates):
            return result
        if row and not (candidates and node.depth % 2):  # If both are available, alternate by depth.
            return NodeResult("branched", solution, branch_on_row(node, row), should_dive=False)
        if candidates and self.context.settings.is_enabled("bound_tightening"):
            solution = self._tighten_bounds(node, solution, self._deduplicate(candidates).columns)
            if not self.prune(node, solution):
                self.sizer.submit_candidate(self.context.rounding.round_to_layout(solution.values, node.box))
                new_candidates = find_spatial_candidates(self.problem, solution.values, node.box)
                candidates = new_candidates or candidates.filter_by_bounds(node.box)
        if result := self.prune(node, solution):
            return result
        if candidates := candidates or find_fallback_candidate(self.problem, solution.values, node.box):
            return replace(self.branch(node, solution, candidates), should_dive=False)
        return self._close_by_cuts(node, solution)

    def _branch_on_slack(
        self, node: SearchNode, solution: RelaxationSolution, candidates: BranchingCandidates
    ) -> NodeResult | None:
        """Branch on σ·s = 0 if its error in a force exceeds that of N = A·σ in the spatial `candidates`."""
        problem = self.problem
        violations = compute_slack_violations(problem, solution.values, node)
        errors = violations * solution.values[problem.area[problem.is_tension_only], None]
        if (
            problem.find_rows_with(problem.elastic_columns).any()
            or problem.cost[problem.elastic_columns].any()
        ):
            errors = violations  # The stress of an absent member may matter too.
        if errors.max(initial=0) <= candidates.distances.max(initial=0):
            return None
        return NodeResult("branched", solution, branch_on_slack(problem, node, errors), should_dive=False)

    def _tighten_bounds(
        self, node: SearchNode, solution: RelaxationSolution, columns: Indices
    ) -> RelaxationSolution:
        """Tighten `columns` by LP, and return the new solution.

        Areas are first, because the McCormick envelope that bounds a stress depends on their lower bounds.
        The root may have hundreds of `columns`, so it stops at the limit of the task.
        """

        def should_stop() -> bool:
            return node.depth == 0 and self.counter.is_exhausted

        for targets in (np.intersect1d(columns, self.problem.area), np.setdiff1d(columns, self.problem.area)):
            if len(targets) and not self.prune(node, solution):
                tighten_by_lp(self.elastic, node.box, targets, solution.values, self.cutoff, should_stop)
                solution = self.bound(node)
        return solution

    def _close_by_cuts(self, node: SearchNode, solution: RelaxationSolution) -> NodeResult:
        """Process a node that has no column to branch on, with the handlers' cuts and rows alone."""
        rounding = self.context.rounding
        for _ in range(self.parameters.max_enforcement_rounds):
            layout = rounding.round_to_layout(solution.values, node.box)
            if not self._enforce_handlers(node, solution, layout, is_strict=True):
                break
            solution, row = self._separate_locally(node, self.bound(node))
            if solution.is_optimal:
                self.sizer.submit_candidate(rounding.round_to_layout(solution.values, node.box))
            if result := self.prune(node, solution):
                return result
            if row:
                return NodeResult("branched", solution, branch_on_row(node, row), should_dive=False)
        return NodeResult("unresolved", solution)

    def _separate_locally(
        self, node: SearchNode, solution: RelaxationSolution
    ) -> tuple[RelaxationSolution, Rows | None]:
        """Add local cuts for nonconvex limits, while each round closes a tenth of the node's gap.

        Return the last solution, and a row to branch on or None.
        """
        row = None

        def find_cuts(handler: ConstraintHandler, values: Floats) -> Rows | None:
            nonlocal row
            node_cuts = handler.separate_in_node(
                self.problem, values, create_maximiser(self.elastic, self.cutoff)
            )
            row = (node_cuts and node_cuts.branching_row) or row
            return node_cuts and node_cuts.cuts

        for _ in range(self.parameters.local_cut_rounds):
            previous_bound = node.bound
            if self.prune(node, solution) or not self.add_cuts(node, solution, find_cuts, is_local=True):
                break
            solution = self.bound(node)
            if node.bound - previous_bound < 0.1 * (self.cutoff - previous_bound):
                break
        return solution, row if node.depth < self.parameters.max_depth else None

    def branch(
        self, node: SearchNode, solution: RelaxationSolution, candidates: BranchingCandidates
    ) -> NodeResult:
        if node.depth > self.parameters.max_depth + len(self.problem.integers):
            return NodeResult("unresolved", solution)
        return super().branch(node, solution, self._deduplicate(self.filter_by_priority(candidates)))

    def _deduplicate(self, candidates: BranchingCandidates) -> BranchingCandidates:
        """Return one candidate for each set of tied columns, since those give identical children."""
        if not len(self.problem.ties):
            return candidates
        return candidates[np.unique(self.problem.tie_labels[candidates.columns], return_index=True)[1]]


def _switch_to_elastic(node: SearchNode) -> None:
    """Select the elastic LP for `node`. Of its warm start, only the handlers' cuts carry over."""
    node.relaxation = RelaxationKind.ELASTIC
    node.warm_start = WarmStart(rows=node.warm_start.rows)
