"""The node operations that both strategies share: propagate, relax, separate, prune and branch."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import ClassVar

import numpy as np

from pyomo_truss.backends.protocols import LPStatus, Rows
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.branching.rules import create_branching_rule
from pyomo_truss.solver.core.branching_candidates import BranchingCandidates
from pyomo_truss.solver.core.incumbent import encode_layout
from pyomo_truss.solver.core.lp import GuardedLP, RelaxationSolution
from pyomo_truss.solver.core.nodes import NodeStatus, RelaxationKind, SearchNode
from pyomo_truss.solver.core.settings import compute_relative_gap
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.processors.context import SearchContext
from pyomo_truss.solver.program.handler import ConstraintHandler
from pyomo_truss.solver.program.rows import stack_rows
from pyomo_truss.solver.relaxations.base import Relaxation
from pyomo_truss.solver.relaxations.compliance import ComplianceForm, with_compliance
from pyomo_truss.solver.relaxations.plastic import ExplicitForm, LPForm, PlasticRelaxation
from pyomo_truss.solver.separators.benders import BendersSeparator
from pyomo_truss.solver.separators.pool import drop_slack_cuts
from pyomo_truss.solver.sizing.layout_sizer import LayoutSizer


class UnboundedRelaxation(Exception):
    """The objective is unbounded over the relaxation, so no bound can be proved."""


@dataclass(frozen=True)
class NodeResult:
    """The outcome of a node, and the nodes that replace it, which may include the node itself."""

    status: NodeStatus
    solution: RelaxationSolution
    successors: list[SearchNode] = field(default_factory=list)
    should_dive: bool = True  # whether processing a successor next may soon yield a design
    isolates_layout: bool = False  # whether the successors come from `isolate_layout`

    @property
    def is_suspended(self) -> bool:
        """Whether a limit of the task interrupted the node, which stays open."""
        return self.status == "unresolved" and bool(self.successors)

    @property
    def is_unresolved_leaf(self) -> bool:
        """Whether the node was neither pruned nor replaced, so that its bound limits the proof."""
        return self.status == "unresolved" and not self.successors


class NodeProcessor(ABC):
    """One thread's LP solvers and layout sizer. A subclass defines the order of the operations.

    Attributes:
        can_prove_optimality: False for the paper's strategy, which runs as published: on one core,
            without added rows or heuristics, and without refining a leaf whose gap is still open.
    """

    can_prove_optimality: ClassVar[bool]
    default_branching: ClassVar[str]

    def __init__(self, context: SearchContext) -> None:
        self.context = context
        self.problem = context.problem
        self.plugins = context.settings.plugins
        self.parameters = context.settings.parameters
        self.counter = WorkCounter(context.stop)
        self.pool_node: SearchNode | None = None  # the node in `process`, if there is a pool
        form: LPForm = context.compact_form
        if self.plugins.relaxation:
            form = ExplicitForm(self.plugins.relaxation, context.linear)
        elif self.can_prove_optimality and not context.area_form:
            form = with_compliance(context.linear, context.compact_form)
        active_form = context.area_form.form if context.area_form else form
        self.compliance = active_form if isinstance(active_form, ComplianceForm) else None
        self.plastic = PlasticRelaxation(form, context.linear, self.create_lp())
        has_benders_cuts = context.area_form and context.area_form.has_benders_cuts
        self.benders = BendersSeparator(self.problem, self.create_lp()) if has_benders_cuts else None
        self.sizer = LayoutSizer(self.problem, context.settings, context.incumbent, self.counter)

    @abstractmethod
    def process(self, node: SearchNode) -> NodeResult:
        """Bound `node`, and then prune it or branch on it."""

    def create_lp(self) -> GuardedLP:
        return GuardedLP(self.context.linear.create_solver, self.counter)

    @property
    def cutoff(self) -> float:
        """The bound at which a node cannot improve on the incumbent. It is independent of `rel_gap`."""
        return min(self.context.incumbent.cutoff, self.layout_threshold)

    @property
    def layout_threshold(self) -> float:
        """With a pool, the bound that closes the current node if its layout is fixed, and otherwise ∞."""
        if self.pool_node is None or not np.array_equal(*self.pool_node.box[:, self.problem.exists]):
            return inf
        layout = encode_layout(self.problem, self.pool_node.box[0])
        return self.context.incumbent.compute_layout_threshold(layout)

    def is_within_gap(self, node: SearchNode) -> bool:
        return node.bound >= min(self.context.incumbent.threshold, self.layout_threshold)

    def get_relaxation(self, node: SearchNode) -> Relaxation:
        return self.plastic

    def relax(self, node: SearchNode) -> RelaxationSolution:
        """Propagate, solve the LP of `node` once, and update its bound."""
        relaxation = self.get_relaxation(node)
        if not relaxation.propagate(node, self.cutoff):
            return _apply_solution(RelaxationSolution.from_status(LPStatus.INFEASIBLE), node)
        warm_start = node.warm_start._replace(rows=node.branch_rows + node.warm_start.rows)
        solution = relaxation.solve(node.box, self.cutoff, warm_start)
        # The user's relaxation must bound every node.
        if self.plugins.relaxation and node.relaxation is not RelaxationKind.PLASTIC:
            node.bound = max(node.bound, self.plastic.solve(node.box, self.cutoff).bound)
        return _apply_solution(solution, node)

    def bound(self, node: SearchNode) -> RelaxationSolution:
        """Call `relax`, then add cuts and solve again until none is found. Return the last solution.

        Lazy constraints and the handlers' cuts take priority over the relaxation's own cuts. The root has
        many more rounds than other nodes, so its rounds also end at the limit of the task.
        """
        parameters = self.parameters
        relaxation = self.get_relaxation(node)
        is_plastic = node.relaxation is RelaxationKind.PLASTIC
        handler_rounds = (
            parameters.root_handler_rounds if is_plastic_root(node) else parameters.handler_rounds
        )
        plastic_rounds = parameters.plastic_rounds if is_plastic else 0
        relaxation_round = 0  # consecutive rounds of the relaxation's own cuts
        solution = self.relax(node)
        while solution.is_optimal and not self.is_within_gap(node):
            min_violation = self.compute_min_violation(node)
            if self.context.linear.cuts.add_violated(solution.values):
                solution = self.relax(node)
            elif node.depth == 0 and self.counter.is_exhausted:
                break
            elif plastic_rounds and self._add_plastic_cuts(solution.values, min_violation):
                solution = self.relax(node)
                plastic_rounds -= 1
            elif handler_rounds and (
                cuts := self.add_cuts(
                    node,
                    solution,
                    lambda handler, values: handler.separate(self.problem, values),
                    min_violation,
                )
            ):
                updated = relaxation.add_rows(solution, stack_rows(cuts, self.problem.size), self.cutoff)
                solution = _apply_solution(updated, node) if updated else self.relax(node)
                handler_rounds -= 1
            else:
                updated = relaxation.separate(solution, node, self.cutoff, relaxation_round)
                if not updated or (not updated.is_optimal and updated.bound < self.cutoff):
                    break  # No cut is violated, or the LP solver failed or timed out.
                solution = _apply_solution(updated, node)
                relaxation_round += 1
                continue
            relaxation_round = 0
        return solution

    def _add_plastic_cuts(self, values: Floats, min_violation: float) -> bool:
        """Add the violated Benders cuts or compliance tangents, and return whether there were any."""
        if self.benders and (cuts := self.benders.separate(values, min_violation)):
            self.context.linear.cuts.add(cuts)
            return True
        return bool(self.compliance and self.compliance.add_tangents(values, min_violation))

    def compute_min_violation(self, node: SearchNode) -> float:
        """Return the relative violation below which a cut would close too little of the gap of `node`."""
        return self.parameters.cut_gap_fraction * min(compute_relative_gap(self.cutoff, node.bound), 0.1)

    def add_cuts(
        self,
        node: SearchNode,
        solution: RelaxationSolution,
        find_cuts: Callable[[ConstraintHandler, Floats], Rows | None],
        min_violation: float = 0.0,
        is_local: bool = False,
    ) -> list[Rows]:
        """Call `find_cuts` for each handler, add the cuts to the pool or to `node`, and return them.

        The plastic LP has no stresses or displacements, so it gets no cuts on those. A handler's local cut
        needs a violation of `min_violation` relative to its terms. With `is_local`, all cuts go to `node`.
        """
        problem = self.context.incumbent.select_problem(self.problem)
        values = solution.values
        cuts = []
        for handler in problem.handlers:
            self.counter.statistics.work_units += handler.work_units(len(problem.dof_nodes))
            if not (rows := find_cuts(handler, values)):
                continue
            elastic_columns = self.problem.elastic_columns
            if node.relaxation is RelaxationKind.PLASTIC and elastic_columns[rows.matrix.indices].any():
                rows = rows[rows.magnitudes @ elastic_columns == 0]
            if min_violation and handler.has_local_cuts:
                is_violated = rows.compute_violations(values) > min_violation * (
                    rows.magnitudes @ np.abs(values)
                )
                rows = rows if is_violated.all() else rows[is_violated]
            if not rows:
                continue
            cuts.append(rows)
            if is_local or handler.has_local_cuts:
                active_cuts = drop_slack_cuts(node.warm_start.rows, values)
                node.warm_start = node.warm_start._replace(rows=(*active_cuts, rows))
            else:
                self.context.linear.cuts.add(rows)
        return cuts

    def prune(self, node: SearchNode, solution: RelaxationSolution) -> NodeResult | None:
        """Return the result of `node` if it needs no branching, and otherwise None.

        A node within the gap stays open, so that a resumed search can continue with a smaller `rel_gap`.
        """
        if node.bound == inf:
            return NodeResult("infeasible", solution)
        if self.is_within_gap(node):
            return NodeResult("bound", solution, [node] if node.bound < self.cutoff else [])
        # The LP solver uses its own clock, so it may time out slightly early.
        if solution.status is LPStatus.STOPPED and self.counter.time_left < 0.1:
            return NodeResult("unresolved", solution, [node])
        return None if solution.is_optimal else NodeResult("unresolved", solution)

    def filter_by_priority(self, candidates: BranchingCandidates) -> BranchingCandidates:
        """Return the candidates with the highest of the user's branching priorities."""
        if (priority := self.plugins.priority) is None:
            return candidates
        return candidates[priority[candidates.columns] == priority[candidates.columns].max()]

    def branch(
        self, node: SearchNode, solution: RelaxationSolution, candidates: BranchingCandidates
    ) -> NodeResult:
        """Branch on the one of `candidates` that the branching rule selects."""
        rule = create_branching_rule(
            self.plugins.branching or self.default_branching, self.context.pseudocosts, self.context.settings
        )
        children = rule.branch(node, solution.values, candidates, self._try_strong_branch, self.cutoff)
        return NodeResult("branched", solution, children)

    def bound_child(self, node: SearchNode, with_cuts: bool = True) -> RelaxationSolution:
        """Bound `node`, and update the pseudocosts with the gain over its parent."""
        parent_bound = node.bound
        solution = self.bound(node) if with_cuts else self.relax(node)
        gain = min(node.bound, self.cutoff) - parent_bound
        if node.decision and node.decision.distance and gain < inf:
            self.context.pseudocosts.record_gain(node.decision, gain)
            node.decision = node.decision._replace(distance=0.0)  # Record each decision only once.
        return solution

    def _try_strong_branch(self, child: SearchNode) -> bool:
        """Solve the LP of `child` without cuts, and return True. At a limit of the task, return False."""
        if self.counter.is_exhausted:
            return False
        self.bound_child(child, with_cuts=False)
        return True


def is_plastic_root(node: SearchNode) -> bool:
    return node.depth == 0 and node.relaxation is RelaxationKind.PLASTIC


def _apply_solution(solution: RelaxationSolution, node: SearchNode) -> RelaxationSolution:
    """Update the bound and the warm start of `node`, and return `solution`."""
    node.bound = max(node.bound, solution.bound)
    if solution.is_optimal:
        node.warm_start = solution.warm_start._replace(rows=node.warm_start.rows)
    return solution
