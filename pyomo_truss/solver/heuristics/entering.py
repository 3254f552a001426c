"""The elements that can enter a statically determinate layout, each of which adds exactly one self-stress."""

from typing import NamedTuple

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.heuristics.repair import LayoutRepair

_NEW_JOINT_SAMPLES = 200
_MAX_SINGLE_MEMBERS = 200
_MAX_CONFLICTS = 2  # A member that conflicts with more basic members can seldom replace them all.


class Elements(NamedTuple):
    """Each element is one member between two joints, or a new joint with one member more than its dofs."""

    members: Indices  # (element, axis + 1). A single member is repeated.
    unit_force: Floats  # (element, axis + 1): in equilibrium at the new joint, and 0 for a repetition
    joint_cost: Floats  # (element,)


class ElementSampler:
    """Samples entering elements. Each group of the problem must have one member.

    Attributes:
        conflicts: Shape (member, member): True where two members are mutually exclusive.
        compatibility: Shape (member, dof): Bᵀ.
        is_removable: Shape (node,): True if the node is neither loaded nor supported, nor required.
        joint_cost: Shape (node,): the cost of each removable node, and otherwise 0.
    """

    def __init__(self, repair: LayoutRepair) -> None:
        groups = repair.groups
        problem = self._problem = groups.problem
        self._is_allowed = repair.allowed[groups.of_member]
        self._is_pinned = np.bincount(problem.dof_nodes, minlength=len(problem.node_exists)) == 0
        self.conflicts: Mask = repair.conflicts[groups.of_member][:, groups.of_member].astype(bool).toarray()
        self.compatibility: Floats = problem.equilibrium.T.toarray(order="C")
        self.is_removable = ~repair.is_support & ~problem.is_loaded
        self.is_removable[problem.ends[groups.required[groups.of_member]]] = False
        self.joint_cost = problem.cost[problem.node_exists] * self.is_removable

    def sample_elements(self, basis: Indices, is_joint: Mask, rng: np.random.Generator) -> Elements:
        """Return elements for the layout of the members `basis`, whose nodes are `is_joint`."""
        is_candidate = self._is_allowed & (self.conflicts[basis].sum(axis=0) <= _MAX_CONFLICTS)
        is_candidate[basis] = False
        is_new = ~(is_joint | self._is_pinned)[self._problem.ends]
        singles = rng.permutation((is_candidate & ~is_new[:, 0] & ~is_new[:, 1]).nonzero()[0])
        singles = singles[:_MAX_SINGLE_MEMBERS]
        links = (is_candidate & (is_new[:, 0] != is_new[:, 1])).nonzero()[0]
        joints = self._sample_new_joints(links, self._problem.ends[links][is_new[links]], rng)
        size = joints.members.shape[1]
        return Elements(
            np.concatenate([singles[:, None].repeat(size, axis=1), joints.members]),
            np.concatenate([np.eye(1, size).repeat(len(singles), axis=0), joints.unit_force]),
            np.concatenate([np.zeros(len(singles)), joints.joint_cost]),
        )

    def _sample_new_joints(self, links: Indices, new_ends: Indices, rng: np.random.Generator) -> Elements:
        """Combine `links`, the members from a joint to the absent nodes `new_ends`, into new joints."""
        dimension = self._problem.coordinates.shape[1]
        size = dimension + 1
        order = new_ends.argsort(kind="stable")
        links = links[order]
        new_ends = new_ends[order]
        link_counts = np.bincount(new_ends, minlength=len(self.is_removable))
        nodes = new_ends[(link_counts[new_ends] >= size) & self.is_removable[new_ends]]
        nodes = nodes[rng.integers(len(nodes), size=_NEW_JOINT_SAMPLES)] if len(nodes) else nodes
        offsets = (rng.random((len(nodes), size)) * link_counts[nodes, None]).astype(np.intp)
        members = np.sort(links[new_ends.searchsorted(nodes)[:, None] + offsets])
        is_valid = (members[:, 1:] != members[:, :-1]).all(axis=1)
        is_valid &= ~self.conflicts[members[:, :, None], members[:, None, :]].any(axis=(1, 2))
        keys = members[is_valid] @ len(self.conflicts) ** np.arange(size)
        distinct = is_valid.nonzero()[0][np.unique(keys, return_index=True)[1]]
        members = members[distinct]
        nodes = nodes[distinct]
        # By Cramer's rule, the forces in equilibrium at the joint are the signed minors of the directions.
        directions = self.compatibility[
            members[:, :, None], self._problem.assembler.dofs.indices[nodes, None]
        ]
        other_members = (np.arange(size)[:, None] + np.arange(1, size)) % size
        unit_force = np.linalg.det(directions[:, other_members]) * (-1.0) ** (dimension * np.arange(size))
        return Elements(members, unit_force, self.joint_cost[nodes])
