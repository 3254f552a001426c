"""Steps 2-6 of the paper's algorithm, with Remarks 2, 3 and 5. `BestFirstSearch` supplies the other steps."""

from dataclasses import replace

import numpy as np

from pyomo_truss.backends.protocols import LPStatus
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.branching.candidates import find_integer_candidates
from pyomo_truss.solver.core.nodes import SearchNode
from pyomo_truss.solver.processors.base import NodeProcessor, NodeResult, UnboundedRelaxation


class PaperProcessor(NodeProcessor):
    can_prove_optimality = False
    default_branching = "most_fractional"

    def process(self, node: SearchNode) -> NodeResult:
        solution = self.bound_child(node)  # Step 2, after Remark 3
        if solution.status is LPStatus.UNBOUNDED:
            raise UnboundedRelaxation
        if result := self.prune(node, solution):  # Step 3
            return result
        if node.depth == 0:
            self._find_initial_design(node, solution.values)
        layout = self.context.rounding.round_to_layout(solution.values, node.box)
        self._size_layout(layout)  # Steps 4 and 5
        if result := self.prune(node, solution):
            return replace(result, status="design")
        columns = self._find_branching_columns(node, solution.values, layout)
        if not (candidates := find_integer_candidates(columns, solution.values, node.box)):
            return NodeResult("unresolved", solution)  # a leaf, whose LP bound is final for Step 8
        return self.branch(node, solution, self.filter_by_priority(candidates))  # Step 6

    def _size_layout(self, layout: Floats) -> None:
        """Solve the NLP of `layout`, if it satisfies the layout rows and is new (Remark 5)."""
        is_valid = not self.context.rounding.find_violated_rows(layout).any()
        if is_valid and self.sizer.record_visit(layout, "sized") == 1:
            if not self.plugins.only_subproblem:
                self.sizer.submit_candidate(layout)  # the fallback if the NLP solver fails
            self.sizer.optimise_sizes(layout)

    def _find_branching_columns(self, node: SearchNode, values: Floats, layout: Floats) -> Indices:
        """Return the fractional members, or else the unfixed columns of the violated rows, such as (14)."""
        rounding = self.context.rounding
        members = np.intersect1d(
            rounding.find_fractional_columns(values, layout, node.box), self.problem.exists
        )
        if len(members):
            return members
        violated_rows = self.problem.layout_rows.matrix[rounding.find_violated_rows(layout) > 0]
        columns = np.intersect1d(np.flatnonzero(node.box[0] < node.box[1]), violated_rows.indices)
        members = np.intersect1d(columns, self.problem.exists)
        return members if len(members) else columns

    def _find_initial_design(self, node: SearchNode, values: Floats) -> None:
        """Remark 2: fix each y in order of decreasing LP area, with propagation, and size that layout."""
        areas = values[self.problem.area]
        box = node.box
        for member in np.argsort(-areas, kind="stable"):
            column = self.problem.exists[member]
            for value in (1, 0) if areas[member] > 0 else (0, 1):
                trial = box.copy()
                trial[:, column] = value
                if box[0, column] <= value <= box[1, column] and self.context.linear.propagator.tighten(
                    trial
                ):
                    box = trial
                    break
            else:
                return
        self._size_layout(self.context.rounding.round_to_layout(np.clip(values, *box), box))
