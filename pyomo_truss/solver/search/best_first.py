"""The best-first search, which applies to every problem. subtree.py runs its tasks."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

from pyomo_truss.solver.core.incumbent import Incumbent
from pyomo_truss.solver.core.nodes import NO_WARM_START, PackedNode
from pyomo_truss.solver.program.physics import Physics
from pyomo_truss.solver.search.node_queue import NodeQueue
from pyomo_truss.solver.search.request import SolveRequest
from pyomo_truss.solver.search.subtree import NodeRecord, SubtreePayload, SubtreeResult
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.tree_search import TreeSearch, WorkerCapacity


class BestFirstSearch(TreeSearch):
    """Distributes the open nodes with the best bounds, or the first in the user's node order.

    Attributes:
        unresolved: Nodes that could be neither pruned nor branched. They limit `lower_bound` permanently.
        records: The first nodes processed, for the report.
    """

    supported_physics = ~Physics.NONE  # all. Relaxations and separators check their own validity.

    def __init__(self, request: SolveRequest, incumbent: Incumbent) -> None:
        super().__init__(request, incumbent)
        self.queue = NodeQueue(request.settings.plugins.node_order)
        self.unresolved: list[PackedNode] = []
        self.records: list[NodeRecord] = []

    @property
    def lower_bound(self) -> float:
        other_nodes = chain(self.unresolved, *self.running.values())
        return min([self.queue.min_bound, *(node.bound for node in other_nodes)])

    @property
    def has_work(self) -> bool:
        return self.queue.min_bound < self.incumbent.threshold

    @property
    def is_finished(self) -> bool:
        return not (self.has_work or self.running)

    @property
    def is_recording_nodes(self) -> bool:
        return len(self.records) < self.request.limits.recorded_nodes

    def create_task(self, template: Task, capacity: WorkerCapacity) -> Task:
        node_limit = template.node_limit
        node_count = max(
            1, min(capacity.task_size.start_nodes, len(self.queue) // (2 * capacity.worker_count))
        )
        if self.request.settings.plugins.node_order:  # The user's order must select every node.
            node_count = node_limit = 1
        elif len(self.queue) < capacity.idle_count:  # Return children quickly, for the idle workers.
            node_limit = min(node_limit, 2)
        nodes = [node for _ in range(node_count) if (node := self.queue.pop_below(self.incumbent.threshold))]
        self.running[template.number] = nodes
        payload = SubtreePayload(
            nodes, self.queue.min_bound, capacity.task_size.lp_solves, self.is_recording_nodes
        )
        return replace(template, payload=payload, node_limit=node_limit)

    def merge_result(self, task: Task, result: TaskResult) -> None:
        output = result.payload or SubtreeResult(self.running[task.number])
        for node in output.open_nodes:
            if (
                len(self.queue) > self.parameters.max_warm_start_nodes
                or len(self.queue) * node.warm_start.nbytes > self.parameters.max_warm_start_bytes
            ):
                node.warm_start = NO_WARM_START
            self.queue.push(node)
        self.unresolved += output.unresolved
        self.records += output.records
        del self.running[task.number]

    def iter_nodes(self) -> Iterable[PackedNode]:
        return chain(self.queue, *self.running.values(), self.unresolved)

    def resume(self, nodes: list[PackedNode]) -> bool:
        """Replace the queue by `nodes` atomically, since an empty queue would imply a finished search."""
        queue = NodeQueue(self.request.settings.plugins.node_order)
        for node in nodes:
            queue.push(node)
        self.queue = queue
        return True

    def prune(self) -> None:
        """Remove the nodes that cannot contain a design better than the incumbent."""
        self.unresolved = [node for node in self.unresolved if node.bound < self.incumbent.cutoff]
        self.queue.prune(self.incumbent.cutoff)
