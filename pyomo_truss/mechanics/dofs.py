"""The numbering of degrees of freedom."""

from typing import Self

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask

RESTRAINED = -1  # The dof index of an axis that a support determines.
NEGLIGIBLE_COSINE = 1e-12  # A smaller component of a unit normal, such as cos 90°, is a rounding error.


class DofMap:
    """Maps between arrays of shape (node, axis, ...) and arrays of shape (dof, ...).

    A dof is the displacement of a node on one axis. At an inclined roller, the displacement on one axis is no
    dof, but a linear function of the node's dofs.

    Attributes:
        nodes: Shape (dof,): the node of each dof.
        axes: Shape (dof,): its axis.
        indices: Shape (node, axis): the dof, or RESTRAINED.
        bases: Shape (node, axis, axis): column a is the node's motion per unit of its dof on axis a. It is
            None if every basis is the identity, which is so without inclined rollers.
    """

    def __init__(
        self, shape: tuple[int, ...], nodes: Indices, axes: Indices, bases: Floats | None = None
    ) -> None:
        self.nodes = nodes
        self.axes = axes
        self.bases = bases
        self.indices = np.full(shape, RESTRAINED)
        self.indices[nodes, axes] = np.arange(len(nodes))

    def __len__(self) -> int:
        return len(self.nodes)

    @classmethod
    def from_mask(cls, is_free: Mask) -> Self:
        """Number the true entries of `is_free`, of shape (node, axis), by node and then by axis."""
        nodes, axes = np.nonzero(is_free)
        return cls(is_free.shape, nodes, axes)

    @classmethod
    def from_supports(cls, is_fixed: Mask, normals: Floats) -> Self:
        """Number the dofs that remain with `is_fixed` axes, and with no motion along each node's normal.

        Both have shape (node, axis). A normal of zero restrains nothing.
        """
        node_count, dimension = is_fixed.shape
        is_significant = np.abs(normals) > NEGLIGIBLE_COSINE * np.abs(normals).max(axis=1, keepdims=True)
        normals = normals * (is_significant & ~is_fixed)
        rollers = np.flatnonzero(normals.any(axis=1))
        dependent_axes = np.abs(normals[rollers]).argmax(axis=1)
        is_free = ~is_fixed
        is_free[rollers, dependent_axes] = False
        slopes = -(normals * is_free)[rollers] / normals[rollers, dependent_axes, None]
        bases = np.tile(np.eye(dimension), (node_count, 1, 1))
        bases[rollers, dependent_axes] += slopes
        nodes, axes = np.nonzero(is_free)
        return cls(is_free.shape, nodes, axes, bases if slopes.any() else None)

    def select(self, dofs: Indices) -> Self:
        """Return the map in which only `dofs` move, numbered in that order."""
        return type(self)(self.indices.shape, self.nodes[dofs], self.axes[dofs], self.bases)

    def reduce(self, by_node: Floats) -> Floats:
        """Convert displacements of shape (node, axis, ...) to (dof, ...). Forces need `reduce_forces`."""
        return by_node[self.nodes, self.axes]

    def reduce_forces(self, by_node: Floats) -> Floats:
        """Return the work of forces of shape (node, axis, ...) per unit of each dof, of shape (dof, ...)."""
        on_axes = self.reduce(by_node)
        if self.bases is None:
            return on_axes
        work = self.reduce(np.einsum("rab,ra...->rb...", self.bases, by_node))
        # A force that is normal to an inclined roller does no work, and must not leave a rounding error.
        return np.where(np.abs(work) <= NEGLIGIBLE_COSINE * np.abs(on_axes), 0.0, work)

    def expand(self, by_dof: Floats) -> Floats:
        """Convert displacements of shape (dof, ...) to (node, axis, ...). The supports do not move."""
        by_node = np.zeros((*self.indices.shape, *by_dof.shape[1:]))
        by_node[self.nodes, self.axes] = by_dof
        return by_node if self.bases is None else np.einsum("rab,rb...->ra...", self.bases, by_node)
