"""The priority queue of open nodes."""

import heapq
from collections.abc import Iterator
from itertools import count
from math import inf
from typing import Any

from pyomo_truss.solver.core.nodes import PackedNode
from pyomo_truss.solver.core.protocols import NodeOrder

# The sort key for each value of the option `node_order`. None is best bound first, with dives.
NODE_ORDERS: dict[str, NodeOrder | None] = {
    "best": None,
    "depth": lambda node: -node.depth,
    "breadth": lambda node: node.depth,
}


class NodeQueue:
    """Open nodes in two heaps with lazy deletion: one by `order`, and one by bound.

    Among equal keys the newest node is first, which completes subtrees.
    """

    def __init__(self, order: NodeOrder | None) -> None:
        self._order = order or (lambda node: node.bound)
        self._ids = count(0, -1)
        self._nodes: dict[int, PackedNode] = {}
        self._by_order: list[tuple[Any, int]] = []
        self._by_bound: list[tuple[float, int]] = []

    def __len__(self) -> int:
        return len(self._nodes)

    def __iter__(self) -> Iterator[PackedNode]:
        return iter(self._nodes.values())

    @property
    def min_bound(self) -> float:
        while self._by_bound and self._by_bound[0][1] not in self._nodes:
            heapq.heappop(self._by_bound)
        return self._by_bound[0][0] if self._by_bound else inf

    def push(self, node: PackedNode) -> None:
        node_id = next(self._ids)
        heapq.heappush(self._by_order, (self._order(node), node_id))
        heapq.heappush(self._by_bound, (node.bound, node_id))
        self._nodes[node_id] = node
        if len(self._by_bound) > 2 * len(self._nodes):
            self._by_bound = sorted(entry for entry in self._by_bound if entry[1] in self._nodes)

    def pop_below(self, threshold: float) -> PackedNode | None:
        """Remove and return the first node whose bound is below `threshold`, or return None."""
        if self.min_bound >= threshold:
            return None
        while self._by_order:
            node_id = heapq.heappop(self._by_order)[1]
            if node_id in self._nodes and self._nodes[node_id].bound < threshold:
                return self._nodes.pop(node_id)
        # With rel_gap > 1 the threshold can rise, and admit a node already popped from `_by_order`.
        return self._nodes.pop(self._by_bound[0][1])

    def prune(self, cutoff: float) -> None:
        """Remove the nodes whose bound is at least `cutoff`."""
        self._nodes = {node_id: node for node_id, node in self._nodes.items() if node.bound < cutoff}
