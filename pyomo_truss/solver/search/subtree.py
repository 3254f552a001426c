"""A task of the best-first search: process the nodes with the best bounds, and dive from each."""

import heapq
from dataclasses import dataclass, field
from itertools import count
from math import inf

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.core.nodes import Decision, NodeStatus, PackedNode, SearchNode
from pyomo_truss.solver.processors.base import NodeProcessor, NodeResult
from pyomo_truss.solver.search.tasks import Task, TaskResult
from pyomo_truss.solver.search.worker import Worker

_NODE_IDS_PER_TASK = 2**32


@dataclass(frozen=True)
class NodeRecord:
    """The outcome of one node, for the report."""

    id: int
    parent: int | None
    decision: Decision | None
    bound: float
    status: NodeStatus
    areas: Floats | None


@dataclass
class SubtreeResult:
    """Every design in the task's nodes that beats the incumbent is in `open_nodes` or in `unresolved`."""

    open_nodes: list[PackedNode] = field(default_factory=list)
    unresolved: list[PackedNode] = field(default_factory=list)
    records: list[NodeRecord] = field(default_factory=list)


@dataclass(frozen=True)
class SubtreePayload:
    """The input of a task of `BestFirstSearch`."""

    nodes: list[PackedNode]
    external_bound: float  # the best bound among the nodes that stay in the coordinator's queue
    lp_limit: int  # LP solves after which no new dive starts
    is_recording_nodes: bool

    def run(self, worker: Worker, task: Task) -> TaskResult:
        """Process `nodes` and their descendants, until a limit of `task` is reached."""
        processor = worker.get_processor()
        problem = processor.problem
        work_limit = processor.parameters.subtree_work_factor * task.work_limit
        statistics = processor.counter.start(task.time_limit, work_limit)
        queue = _DivingQueue(processor, self)
        output = SubtreeResult()

        while (
            statistics.tree_nodes < task.node_limit
            and not processor.counter.is_exhausted
            and (node := queue.pop())
        ):
            node_id = task.number * _NODE_IDS_PER_TASK + statistics.tree_nodes
            parent_id = node.parent
            result = processor.process(node)
            if result.is_suspended:  # It is counted and recorded by the task that completes it.
                queue.push_successors(result, parent_id)
                break
            statistics.tree_nodes += 1
            if result.solution.is_optimal:
                _run_user_heuristics(processor, result.solution.values)
            queue.push_successors(result, node_id)
            if result.is_unresolved_leaf:
                output.unresolved.append(node.pack(problem.box))
            if self.is_recording_nodes:
                areas = result.solution.values[problem.area] if result.solution.is_optimal else None
                output.records.append(
                    NodeRecord(node_id, parent_id, node.decision, node.bound, result.status, areas)
                )

        output.open_nodes = [
            node.pack(problem.box) for node in queue.to_list() if node.bound < processor.cutoff
        ]
        return TaskResult(output, statistics)


def _run_user_heuristics(processor: NodeProcessor, values: Floats) -> None:
    for heuristic in processor.plugins.heuristics:
        if (areas := heuristic(values[processor.problem.area])) is not None:
            processor.sizer.submit_areas(areas, values)


class _DivingQueue:
    """The open nodes of one task: a heap by bound, oldest first, and the next node of the current dive."""

    def __init__(self, processor: NodeProcessor, payload: SubtreePayload) -> None:
        self._processor = processor
        self._payload = payload
        self._ids = count()
        root = processor.problem.box
        self._heap = sorted((node.bound, next(self._ids), node.unpack(root)) for node in payload.nodes)
        self._dive_node: SearchNode | None = heapq.heappop(self._heap)[2]

    def pop(self) -> SearchNode | None:
        """Return the next node, or None if the LP limit is reached or the coordinator has better nodes."""
        processor = self._processor
        excess_lp_solves = processor.counter.statistics.lp_solves - self._payload.lp_limit
        can_dive = excess_lp_solves < processor.parameters.max_dive_lp_solves
        if (node := self._dive_node) and can_dive and not processor.is_within_gap(node):
            self._dive_node = None
            return node
        if self._heap and excess_lp_solves < 0 and self._is_promising(self._heap[0][2]):
            return heapq.heappop(self._heap)[2]
        return None

    def push_successors(self, result: NodeResult, parent_id: int | None) -> None:
        for node in result.successors:
            node.parent = parent_id
            if result.should_dive and not self._dive_node and self._is_promising(node):
                self._dive_node = node
            elif node.bound < self._processor.cutoff:
                heapq.heappush(self._heap, (node.bound, next(self._ids), node))

    def to_list(self) -> list[SearchNode]:
        return [node for _, _, node in sorted(self._heap)] + ([self._dive_node] if self._dive_node else [])

    def _is_promising(self, node: SearchNode) -> bool:
        """Return whether the bound of `node` is near the best bound, and outside the optimality gap."""
        cutoff = self._processor.cutoff
        best_bound = min(self._heap[0][0] if self._heap else inf, self._payload.external_bound)
        max_bound = inf
        if -inf < best_bound < cutoff:
            max_bound = best_bound + self._processor.parameters.dive_gap_fraction * (cutoff - best_bound)
        return node.bound <= max_bound and not self._processor.is_within_gap(node)
