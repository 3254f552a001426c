"""The Python interface of the interval search. It has the methods of `NativeEngine`."""

from math import inf
from typing import NamedTuple

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.nodes import SearchNode, WarmStart
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.native.arrays import Ints
from pyomo_truss.solver.native.cache import NativeCode
from pyomo_truss.solver.native.interval.assembly import IntervalFormulation, allocate_workspace
from pyomo_truss.solver.native.work import add_work, collect_counters, compute_operation_limit
from pyomo_truss.solver.program import CompiledProblem

_WORK_PER_OPERATION = 4e-10  # in work units
_SUFFIX_GAP = 1e-6  # After a leaf, the search of a suffix seeks leaves that cost this fraction less.


class _NodeState(NamedTuple):
    """What a node of `IntervalStack` has besides its domains. Without it, a node starts as the root does."""

    digest: int
    force: Floats
    branch: int
    parent_size: float


class IntervalEngine:
    """The interval search of one thread, on the suffix that `select_suffix` has last selected.

    Attributes:
        suffix_cutoff: The cutoff that the leaves of a proper suffix have set since then.
    """

    def __init__(self, code: NativeCode, formulation: IntervalFormulation) -> None:
        self._search_intervals = code["search_intervals"]
        self._formulation = formulation
        self._workspace = allocate_workspace(formulation.problem)
        self._level = -1
        self.root_bound = formulation.constant

    def select_suffix(self, start: int, suffix_bound: Floats) -> None:
        """Minimise the cost from position `start` on. `suffix_bound` includes the formulation's constant."""
        self._start = start
        self._objective = self._formulation.create_objective(start, suffix_bound - self.root_bound)
        self.suffix_cutoff = inf

    @property
    def is_empty(self) -> bool:
        return self._level < 0

    @property
    def is_full(self) -> bool:
        return self._level >= len(self._workspace.stack.branch) - 1

    def start(self, node: SearchNode) -> None:
        """Make `node` the only node on the stack."""
        formulation, stack = self._formulation, self._workspace.stack
        state = node.warm_start.basis
        if not (isinstance(state, _NodeState) and state.digest == formulation.digest):
            state = _NodeState(formulation.digest, formulation.force, branch=-1, parent_size=0.0)
        _, stack.force[0], stack.branch[0], stack.parent_size[0] = state
        stack.domain[0] = formulation.choices.to_domains(node.box) & formulation.domain
        stack.propagated_domain[0] = -1
        stack.slack[0] = formulation.problem.knapsacks.limit
        self._level = 0 if stack.domain[0].all() else -1

    def run(self, cutoff: float, counter: WorkCounter, max_nodes: int) -> tuple[int, bool]:
        """Make one short native call. Return its node count, and whether the top node needs the fallback.

        A leaf of the whole problem needs it. A leaf of a proper suffix only lowers `suffix_cutoff`.
        """
        self._level, is_leaf = self._search_intervals(
            self._formulation.problem,
            self._objective,
            self._workspace,
            self._level,
            min(cutoff, self.suffix_cutoff, self._formulation.objective_upper_bound) - self.root_bound,
            max_nodes,
            compute_operation_limit(counter, _WORK_PER_OPERATION),
        )
        node_count = collect_counters(self._workspace.counters, counter, _WORK_PER_OPERATION)
        if is_leaf and self._start:
            leaf_cost = self._compute_min_cost() * (1 - _SUFFIX_GAP)
            self.suffix_cutoff = min(self.suffix_cutoff, self.root_bound + leaf_cost)
            self._level -= 1
            is_leaf = False
        return node_count, is_leaf

    def get_rounded_solution(self, problem: CompiledProblem) -> Floats:
        """Return the first option of each choice at the top node, of shape (column,)."""
        return self._formulation.choices.to_solution(self._get_allowed_options().argmax(axis=1))

    def pop(self, counter: WorkCounter, needs_fallback: bool = False) -> SearchNode:
        """Remove and return the top node. Its depth is 1 if it `needs_fallback`, and otherwise 0."""
        formulation, stack, level = self._formulation, self._workspace.stack, self._level
        box = formulation.choices.to_bounds(stack.domain[level])
        node = SearchNode(box, bound=self.root_bound + self._compute_min_cost(), depth=int(needs_fallback))
        if not needs_fallback:
            force = stack.force[level].copy()
            state = _NodeState(formulation.digest, force, stack.branch[level], stack.parent_size[level])
            node.warm_start = WarmStart(state)
        self._level -= 1
        add_work(counter, 0.0)
        return node

    def _get_allowed_options(self) -> Ints:
        """Return shape (choice, option): 1 if the top node allows the option, and otherwise 0."""
        domain = self._workspace.stack.domain[self._level]
        return domain[:, None] >> np.arange(self._objective.cost.shape[1]) & 1

    def _compute_min_cost(self) -> float:
        return float(np.where(self._get_allowed_options(), self._objective.cost, inf).min(axis=1).sum())
