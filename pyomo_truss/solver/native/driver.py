"""The Python interface of the native search: it selects the formulation, and converts the nodes."""

from collections import OrderedDict
from copy import copy
from math import inf

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.nodes import SearchNode
from pyomo_truss.solver.core.statistics import WorkCounter
from pyomo_truss.solver.native.arrays import NativeProblem
from pyomo_truss.solver.native.assembly import allocate_workspace, create_native_problem
from pyomo_truss.solver.native.cache import NativeCode
from pyomo_truss.solver.native.choices import Choices
from pyomo_truss.solver.native.forms import (
    NativeFormulation,
    add_compliance_penalty,
    create_force_formulation,
)
from pyomo_truss.solver.native.work import add_work, collect_counters, compute_operation_limit
from pyomo_truss.solver.program import CompiledProblem

_WORK_PER_OPERATION = 3e-10  # in work units
_WORK_PER_COLUMN = 1e-7  # the overhead of `pop`
# Nodes that have closed less than a fraction of the root gap always use strong branching. That pays only in a
# large tree, so the fraction grows with the engine's node count, and reaches its maximum at this count.
_MAX_STRONG_BRANCHING_GAP, _LARGE_TREE_NODES = 0.5, 10_000
_MAX_WARM_START_BYTES = 50e6
_MAX_VARIANT_SIZE = 20_000  # variants × members × options. At this size, the uninterruptible setup takes 1 s.


class NativeEngine:
    """The native search of one thread.

    It solves the root LP once. A node starts from the basis that `pop` saved for it, or else from the root's.
    """

    def __init__(self, code: NativeCode, problem: NativeProblem, choices: Choices, max_cutoff: float) -> None:
        self._search_stack = code["search_stack"]
        self._problem = problem
        self._choices = choices
        self._max_cutoff = max_cutoff
        self._workspace = allocate_workspace(problem)
        self._level = -1
        self._node_count = 0
        self._warm_starts = OrderedDict[bytes, list[np.ndarray]]()  # by domain, oldest first
        stack = self._workspace.stack
        stack.bases.pivot_count[0] = np.iinfo(np.int32).max  # This forces a refactorisation.
        stack.bases.basic_column[0] = len(problem.lp.cost) - 1
        self._store_node(SearchNode(choices.root))
        self._search_stack(problem, self._workspace, 0, max_cutoff, -inf, 1, 1)
        self._workspace.counters[:] = 0
        self.root_bound = float(stack.bound[0]) if stack.bound[0] < max_cutoff else inf
        self.root_values = stack.bases.z[0].copy()
        stack.distance[0] = 0.0  # The call may have branched, but no pseudocost update is due at the root.
        self._root_warm_start = [array[0].copy() for array in self._warm_start_arrays]

    def copy(self) -> "NativeEngine":
        """Return an engine for another thread, which shares the problem, warm starts and pseudocosts.

        The threads update the pseudocosts without a lock. A lost update only changes the branching order.
        """
        engine = copy(self)
        workspace, shared = allocate_workspace(self._problem), self._workspace.candidates
        engine._workspace = workspace._replace(
            candidates=workspace.candidates._replace(
                pseudocost=shared.pseudocost, observation_count=shared.observation_count
            )
        )
        return engine

    @property
    def _warm_start_arrays(self) -> tuple[np.ndarray, ...]:
        """The arrays of the stack that hold a node's basis and its pending pseudocost update."""
        stack = self._workspace.stack
        return *stack.bases, stack.branch, stack.distance

    @property
    def is_empty(self) -> bool:
        return self._level < 0

    @property
    def is_full(self) -> bool:
        return self._level >= len(self._workspace.stack.bound) - 2

    def start(self, node: SearchNode) -> None:
        """Make `node` the only node on the stack."""
        self._store_node(node)
        warm_start = self._warm_starts.pop(self._workspace.stack.domain[0].tobytes(), self._root_warm_start)
        for array, values in zip(self._warm_start_arrays, warm_start, strict=True):
            array[0] = values
        self._level = 0

    def _store_node(self, node: SearchNode) -> None:
        stack = self._workspace.stack
        stack.domain[0], stack.propagated_domain[0] = self._choices.to_domains(node.box), -1
        stack.slack[0] = self._problem.knapsacks.limit
        stack.bound[0] = node.bound

    def run(self, cutoff: float, counter: WorkCounter, max_nodes: int) -> tuple[int, bool]:
        """Make one short native call. Return its node count, and whether the top node needs the fallback.

        A node needs the fallback if its LP solution is integral, or if its LP has failed.
        """
        cutoff = min(cutoff, self._max_cutoff)
        strong_branching_gap = _MAX_STRONG_BRANCHING_GAP * min(self._node_count / _LARGE_TREE_NODES, 1)
        self._level, needs_fallback = self._search_stack(
            self._problem,
            self._workspace,
            self._level,
            cutoff,
            self.root_bound + strong_branching_gap * (cutoff - self.root_bound),
            max_nodes,
            compute_operation_limit(counter, _WORK_PER_OPERATION),
        )
        node_count = collect_counters(self._workspace.counters, counter, _WORK_PER_OPERATION)
        self._node_count += node_count
        return node_count, needs_fallback

    def get_rounded_solution(self, problem: CompiledProblem) -> Floats:
        """Return the rounded LP solution of the node that needs the fallback, of shape (column,)."""
        truss, scratch = self._problem.truss, self._workspace.scratch
        solution = self._choices.to_solution(scratch.rounded)
        if len(truss.column_area):
            solution[problem.area] = scratch.area[truss.member_choice] * solution[problem.exists]
        return solution

    def pop(self, counter: WorkCounter, needs_fallback: bool = False) -> SearchNode:
        """Remove and return the top node. Its depth is 1 if it `needs_fallback`, and otherwise 0."""
        domain, bound = self._workspace.stack.domain[self._level], self._workspace.stack.bound[self._level]
        if not needs_fallback:
            self._save_warm_start()
        self._level -= 1
        add_work(counter, _WORK_PER_COLUMN * len(self._choices.columns))
        if not domain.all():  # A choice has an empty domain, so the node is infeasible.
            return SearchNode(self._choices.root.copy(), bound=inf, depth=1)
        return SearchNode(self._choices.to_bounds(domain), bound=float(bound), depth=int(needs_fallback))

    def _save_warm_start(self) -> None:
        """Save the warm start of the top node, and evict the oldest one if they exceed the size limit."""
        stack = self._workspace.stack
        warm_start = [array[self._level].copy() for array in self._warm_start_arrays]
        self._warm_starts[stack.domain[self._level].tobytes()] = warm_start
        if len(self._warm_starts) * sum(array.nbytes for array in warm_start) > _MAX_WARM_START_BYTES:
            self._warm_starts.popitem(last=False)


def create_engine(code: NativeCode, formulation: NativeFormulation, problem: CompiledProblem) -> NativeEngine:
    """Return the engine with the highest root bound.

    The variants are `formulation` itself, and each load case alone with a penalty on its compliance.
    """
    choices = formulation.choices
    knapsacks = choices.create_knapsack_rows(problem.rows)

    def create_variant(variant: NativeFormulation) -> NativeEngine:
        native_problem = create_native_problem(variant, problem, knapsacks)
        return NativeEngine(code, native_problem, choices, formulation.objective_upper_bound)

    engines = [create_variant(formulation)]
    has_only_forces = not (len(formulation.column_area) or problem.has_self_weight)
    limits = problem.compliance_limits
    for case in np.flatnonzero(has_only_forces & (limits > 0) & (limits < inf)):
        if len(engines) * len(problem.area) * formulation.bounds.shape[2] > _MAX_VARIANT_SIZE:
            break
        if single_case := create_force_formulation(problem, choices.root, np.array([case])):
            forces = create_variant(single_case).root_values[: len(problem.area)]
            if np.isfinite(forces).all():
                engines.append(
                    create_variant(add_compliance_penalty(single_case, problem, int(case), forces))
                )
    return max(engines, key=lambda engine: engine.root_bound)
