"""Warnings about geometry that rounding has probably changed. A tiny change can move the optimum far."""

from collections.abc import Iterator

import numpy as np

from pyomo_truss.mechanics.arrays import Indices, Mask
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.formatting import format_entities, format_ids, format_value
from pyomo_truss.problem.geometry import find_crossing_pairs
from pyomo_truss.problem.snapping import find_kinks
from pyomo_truss.problem.tolerances import NEARLY_COLLINEAR_TOLERANCE, POINT_TOLERANCE

_ZERO_ANGLE = 1e-7  # In radians. The equilibrium checks cannot distinguish a smaller angle from 0.


def find_rounding_warnings(truss: TrussData) -> Iterator[str]:
    """Yield a warning for nodes that `snap` moved, and for geometry that is nearly collinear or coplanar."""
    shifts = np.linalg.norm(truss.coordinates - truss.input_coordinates, axis=1)
    if nodes := format_entities(truss.nodes, shifts > 0):
        yield (
            f"To straighten lines of members, {nodes} moved by up to {shifts.max():.2g}. "
            "A snap of 0 keeps nodes as they are typed."
        )
    triples, distances = find_kinks(truss.coordinates, truss.ends)
    # Shape optimisation sets the coordinates of a node with a `move` range, so its kinks are intentional.
    is_immovable = np.array([not node.move for node in truss.nodes])[triples].all(axis=1)
    triples, distances = triples[is_immovable], distances[is_immovable]
    if len(triples):
        start, middle, end = (format_value(truss.nodes[index].id) for index in triples[distances.argmax()])
        other_count = len(np.unique(triples[:, 1])) - 1
        others = f", and {other_count} more {'is' if other_count == 1 else 'are'} nearly in line"
        yield (
            f"Node {middle} is {distances.max():.2g} off the straight line from {start} to {end}"
            f"{others if other_count else ''}. A kink needs bracing, which can add much weight or leave no "
            "design. If rounding made it, "
            f"set snap to {max(3 * distances.max(), 3 * truss.snap_distance):.1g} or give more digits."
        )
    is_unsupported = truss.free.all(axis=1) & ~np.isin(range(len(truss.nodes)), truss.springs.nodes)
    if nodes := format_entities(truss.nodes, is_unsupported & _has_nearly_axial_load(truss)):
        yield (
            f"A load on {nodes} acts almost along a member, but not quite, so it needs a second one. "
            "If rounding did that, give more digits: snap does not rotate loads."
        )
    if len(truss.axes) == 3 and (
        nodes := format_entities(truss.nodes, is_unsupported & _has_nearly_coplanar_members(truss))
    ):
        yield (
            f"The members at {nodes} lie almost in one plane, but not quite, so they may need a brace "
            "across it. If rounding did that, give more digits: snap straightens only lines."
        )


def find_near_crossing_warnings(truss: TrussData, members: Indices) -> Iterator[str]:
    """Yield a warning if two of a design's `members`, which are indices, nearly cross."""
    if truss.allow_crossing or len(members) < 2:
        return
    near_tolerance = NEARLY_COLLINEAR_TOLERANCE * truss.lengths[members].min() / truss.lengths.max()
    near_pairs, crossing_pairs = (
        set(map(tuple, find_crossing_pairs(truss, members, tolerance).tolist()))
        for tolerance in (near_tolerance, POINT_TOLERANCE)
    )
    if pairs := near_pairs - crossing_pairs:
        yield (
            f"{format_ids('Member', [truss.members[index].id for index in min(pairs)])} almost touch, but do "
            "not count as crossing. If rounding separated them, give more digits, or set snap."
        )


def _has_nearly_axial_load(truss: TrussData) -> Mask:
    """Return, for each node, whether a load on it is nearly but not exactly parallel to a member."""
    end_nodes = truss.ends.ravel()
    directions = np.repeat(truss.directions, 2, axis=0)
    mask = np.zeros(len(truss.nodes), bool)
    for loads in (truss.loads * truss.free[:, :, None]).transpose(2, 0, 1):
        (loaded_ends,) = loads.any(axis=1)[end_nodes].nonzero()
        nodes, axial = end_nodes[loaded_ends], directions[loaded_ends]
        normalised = loads[nodes] / np.abs(loads[nodes]).max(axis=1, keepdims=True)
        angles = np.linalg.norm(normalised - (normalised * axial).sum(axis=1, keepdims=True) * axial, axis=1)
        mask[nodes[(angles > _ZERO_ANGLE) & (angles <= NEARLY_COLLINEAR_TOLERANCE)]] = True
    return mask


def _has_nearly_coplanar_members(truss: TrussData) -> Mask:
    """Return, for each node of a space truss, whether its members are nearly but not exactly coplanar."""
    gram_matrices = np.zeros((len(truss.nodes), 3, 3))
    np.add.at(gram_matrices, truss.ends, np.einsum("ia,ib->iab", truss.directions, truss.directions)[:, None])
    min_eigenvalues = np.linalg.eigvalsh(gram_matrices)[:, 0]
    return (min_eigenvalues > _ZERO_ANGLE**2) & (min_eigenvalues <= NEARLY_COLLINEAR_TOLERANCE**2)
