"""Nodal loads, self-weight, and line loads that follow the geometry."""

from dataclasses import dataclass

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices


@dataclass(frozen=True)
class LoadSet:
    """The loads of several cases."""

    nodal: Floats  # (node, axis, case): it includes the line loads, at the initial coordinates
    gravity: Floats  # (axis, case)
    line_ends: Indices  # (segment, 2): the nodes of each segment of a line load
    line_loads: Floats  # (segment, axis, case): force per length

    def compute_self_weight(self, ends: Indices, masses: Floats) -> Floats:
        """Return the weight of members with these `masses`, of shape (node, axis, case)."""
        return lump_on_nodes(ends, masses, len(self.nodal))[:, None, None] * self.gravity


def lump_on_nodes(ends: Indices, values: Floats, node_count: int) -> Floats:
    """Add half of each segment's `values`, of shape (segment, ...), to each of its `ends`."""
    return sum_on_nodes(ends, values / 2, values / 2, node_count)


def sum_on_nodes(ends: Indices, at_first: Floats, at_second: Floats, node_count: int) -> Floats:
    """Sum values of shape (segment, ...) at the segments' first and second ends, to shape (node, ...)."""
    width = int(np.prod(at_first.shape[1:]))
    indices = ends.T[:, :, None] * width + np.arange(width)
    sums = np.bincount(indices.ravel(), np.stack([at_first, at_second]).ravel(), node_count * width)
    return sums.astype(float, copy=False).reshape(node_count, *at_first.shape[1:])
