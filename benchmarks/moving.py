"""The steel structures of `structures.py`, with ranges for their nodes."""

from dataclasses import replace

import numpy as np

from benchmarks import structures
from pyomo_truss.problem.truss import Node, Truss


def generate_problem(seed: int) -> Truss:
    """Return a structure whose nodes with no support and no load may move within its bounding box.

    On each axis it may go 45% of the shortest member's length either way.
    """
    truss = structures.generate_problem(seed)
    max_move = 0.45 * truss.lengths.min()
    bounding_box = truss.coordinates.min(axis=0), truss.coordinates.max(axis=0)
    is_stationary = np.asarray(truss.loads.any(axis=(1, 2)) | ~truss.free.all(axis=1))

    def add_move_range(node: Node) -> Node:
        low, high = (np.clip(np.add(node.at, step), *bounding_box).tolist() for step in (-max_move, max_move))
        return replace(node, move=tuple(zip(truss.axes, zip(low, high, strict=True), strict=True)))

    nodes = tuple(
        node if is_node_stationary else add_move_range(node)
        for node, is_node_stationary in zip(truss.nodes, is_stationary, strict=True)
    )
    return replace(truss, nodes=nodes, name=f"moving-{seed}")
