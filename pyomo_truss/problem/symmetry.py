"""Mirror images of members, and the sets of members that groups and mirrors tie to one size."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pyomo_truss.mechanics.arrays import Indices
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.entities import Id
from pyomo_truss.problem.tolerances import MIRROR_TOLERANCE

NO_IMAGE = -1


def find_node_images(truss: TrussData, axis: str, plane: float) -> Indices:
    """Return, for each node, the index of its image in the plane `axis` = `plane`, or NO_IMAGE."""
    normal = truss.axes.index(axis)
    reflected = truss.coordinates.copy()
    reflected[:, normal] = 2 * plane - reflected[:, normal]
    distances, nearest = KDTree(truss.coordinates).query(reflected)
    is_mutual = nearest[nearest] == np.arange(len(nearest))
    return np.where(is_mutual & (distances <= MIRROR_TOLERANCE * truss.lengths.max()), nearest, NO_IMAGE)


def find_member_images(truss: TrussData, axis: str, plane: float) -> Indices:
    """Return, for each member, the index of its image, which may be itself, or NO_IMAGE."""
    node_images = find_node_images(truss, axis, plane)
    members_by_ends = defaultdict(list)
    for index, ends in enumerate(truss.ends.tolist()):
        members_by_ends[frozenset(ends)].append(index)
    images = np.full(len(truss.members), NO_IMAGE)
    for ends, members in members_by_ends.items():
        # Several members between the same two nodes are matched with their images in order.
        image_members = members_by_ends.get(frozenset(node_images[list(ends)]), ())
        for index, image in zip(members, image_members, strict=False):
            images[index] = image
    return images


def find_mirror_pairs(truss: TrussData) -> list[tuple[int, int]]:
    """Return the sorted index pairs (member, image) over all planes, with member < image."""
    images_by_plane = (find_member_images(truss, *plane).tolist() for plane in truss.mirror)
    return sorted(
        {(index, image) for images in images_by_plane for index, image in enumerate(images) if index < image}
    )


def collect_groups(truss: TrussData) -> dict[Id, list[int]]:
    """Return the indices of the members of each group, by group id."""
    groups = defaultdict(list)
    for index, member in enumerate(truss.members):
        if member.group is not None:
            groups[member.group].append(index)
    return dict(groups)


def label_tied_members(truss: TrussData) -> Indices:
    """Return a label for each member, which is equal for members that groups and mirrors tie together."""
    group_pairs = [(members[0], index) for members in collect_groups(truss).values() for index in members]
    pairs = np.array(group_pairs + find_mirror_pairs(truss), np.intp).reshape(-1, 2)
    ties = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(truss.members),) * 2)
    return connected_components(ties, directed=False)[1]
