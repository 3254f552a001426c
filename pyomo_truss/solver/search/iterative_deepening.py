"""Depth-first passes from the root under a rising cutoff, as both native searches make them.

This is iterative deepening (Korf 1985). A completed pass proves that no design below its cutoff beats the
incumbent. Depth-first order lets a child node reuse its parent's state, and the cutoff keeps the search out
of subtrees with poor bounds.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from math import inf, isfinite, log

from pyomo_truss.solver.core.incumbent import Incumbent
from pyomo_truss.solver.core.nodes import PackedNode, create_root_node
from pyomo_truss.solver.core.parameters import PassGrowth
from pyomo_truss.solver.processors.trial import compute_final_cutoff
from pyomo_truss.solver.search.native_pass import PassPayload, PassResult, needs_fallback
from pyomo_truss.solver.search.request import SolveRequest
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.tree_search import TreeSearch, WorkerCapacity


class IterativeDeepening(TreeSearch):
    """Invariant: a design that beats the incumbent is in an open node, or its objective is at least `cutoff`.

    Attributes:
        stack: The open nodes of the current pass that are not assigned to a task.
        objective_upper_bound: An upper bound on the objective of every design.
    """

    needs_gil = False

    def __init__(self, request: SolveRequest, incumbent: Incumbent, passes: PassGrowth) -> None:
        super().__init__(request, incumbent)
        self.cutoff = -inf
        self.stack: list[PackedNode] = []
        self.objective_upper_bound = inf
        self._passes = passes
        self._root = create_root_node(request.problem.box)
        self._unresolved: list[PackedNode] = []
        self._proved_bound = -inf  # by the root LP or by earlier passes
        self._cutoff_step = 0.0
        self._node_count = self._previous_node_count = 0  # of the current and the previous pass
        self._max_node_count = inf
        self._is_resumed = False  # If so, the node count of the current pass is unknown.

    @abstractmethod
    def _create_payload(self, nodes: list[PackedNode]) -> PassPayload:
        """Return the payload of a task that processes `nodes` under `cutoff`."""

    @property
    def _final_cutoff(self) -> float:
        """The cutoff of the pass that completes the search."""
        return compute_final_cutoff(self.incumbent)

    @property
    def has_work(self) -> bool:
        """Whether a pass is in progress, or the root has no bound yet."""
        return bool(self.stack or self.running) or self.lower_bound == -inf

    @property
    def lower_bound(self) -> float:
        return max(self._proved_bound, min([self.cutoff, *(node.bound for node in self._iter_open_nodes())]))

    @property
    def estimated_bound(self) -> float:
        """The bound interpolated towards `cutoff`, by the node count of the current pass."""
        growth = self._node_count / max(self._previous_node_count, self._passes.min_nodes)
        if not (self.has_work and isfinite(self.cutoff) and growth > 1):
            return self.lower_bound
        fraction = min(log(growth, self._passes.target), 1)
        return max(self.lower_bound, self._proved_bound + fraction * (self.cutoff - self._proved_bound))

    def iter_nodes(self) -> Iterator[PackedNode]:
        """Yield the open nodes, and then the root with the bound `cutoff`, to cover all other designs."""
        for node in (*self._iter_open_nodes(), replace(self._root, bound=self.cutoff)):
            if (bound := max(node.bound, self._proved_bound)) < inf:
                yield replace(node, bound=bound)

    def resume(self, nodes: list[PackedNode]) -> bool:
        """Restore a pass from the output of `iter_nodes`, in which the root has the highest bound."""
        root = max(nodes, key=lambda node: (node.bound, node.changes == self._root.changes))
        if root.changes != self._root.changes or not isfinite(root.bound):
            return False
        # The size of the packed bounds approximates the depth.
        self.stack = sorted((node for node in nodes if node is not root), key=lambda node: len(node.changes))
        self.cutoff = root.bound
        self._proved_bound = min(node.bound for node in nodes)
        self._cutoff_step = self.cutoff - self._proved_bound
        self._is_resumed = True
        return True

    def update(self) -> None:
        """Start the next pass, if the current pass is complete and its cutoff is below the final cutoff."""
        passes = self._passes
        final_cutoff = self._final_cutoff
        start = max(self.cutoff, self._proved_bound)
        if self.has_work or start >= final_cutoff:
            return
        step = self._cutoff_step * (1 if self._is_resumed else self._compute_step_factor())
        step = max(step, passes.min_step * (abs(start) + 1))
        # Take equal steps, since the final pass would repeat almost all of a pass with a similar cutoff.
        distance = min(final_cutoff, self.objective_upper_bound) - start
        pass_count = round(distance / step)
        is_final = pass_count <= 1
        self._proved_bound = self.lower_bound
        self._cutoff_step = step if is_final else distance / pass_count
        self.cutoff = final_cutoff if is_final else start + self._cutoff_step

        max_growth = passes.final_maximum if is_final else passes.maximum
        self._max_node_count = (
            inf if self._is_resumed else max_growth * max(self._node_count, passes.min_nodes)
        )
        self._previous_node_count, self._node_count = self._node_count, 0
        self._is_resumed = False
        self._unresolved = []
        self.stack = [self._root]

    def _compute_step_factor(self) -> float:
        """Return the factor on the cutoff step that gives the target growth, assuming exponential growth.

        The factor is clamped, more tightly once the passes have started to grow.
        """
        growth = max(self._node_count / max(self._previous_node_count, 1), 1.01)
        is_growing = self._node_count >= 5 and growth > 1.5
        return min(max(log(self._passes.target) / log(growth), 0.3), 1.2 if is_growing else 2.5)

    def create_task(self, template: Task, capacity: WorkerCapacity) -> Task | None:
        """Return a task with one worker's share of the stack, taken evenly from all depths."""
        if self.running and not self.stack:
            return None
        worker_count = capacity.worker_count
        # A task withholds its nodes from the other workers, so it is short while the stack is small.
        fill_ratio = len(self.stack) / (self.parameters.pass_nodes_per_worker * worker_count)
        work_limit = template.work_limit * (min(max(fill_ratio, 0.05), 1) if worker_count > 1 else 1)
        selection = slice(max(len(self.stack) - 1, 0) % worker_count, None, worker_count)
        nodes = self.running[template.number] = self.stack[selection]
        del self.stack[selection]
        node_limit = template.node_limit if nodes else 0
        return replace(
            template, payload=self._create_payload(nodes), node_limit=node_limit, work_limit=work_limit
        )

    def merge_result(self, task: Task, result: TaskResult) -> None:
        nodes = self.running.pop(task.number)
        output = result.payload or PassResult(nodes)
        self._proved_bound = max(self._proved_bound, output.root_bound)
        if not nodes:
            return
        self.cutoff = min(self.cutoff, output.cutoff)
        self._node_count += result.statistics.tree_nodes
        if self._node_count > self._max_node_count and isfinite(self.cutoff):
            # The cutoff is too high. The work so far stays valid for any lower one.
            self._cutoff_step = max((self.cutoff - self._proved_bound) / 2, 0)
            self.cutoff -= self._cutoff_step
            self._max_node_count = 2 * self._node_count
        self.stack = [node for node in self.stack + output.open_nodes if node.bound < self.cutoff]
        # Fallback nodes go to the bottom of the stack, with the highest bound lowest.
        self.stack.sort(key=lambda node: -node.bound if needs_fallback(node) else inf)
        self._unresolved += output.unresolved

    def _iter_open_nodes(self) -> Iterator[PackedNode]:
        return chain(self.stack, self._unresolved, *self.running.values())
