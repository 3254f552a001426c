"""Find the nodes that are nearly collinear with a line of members, and project them onto it.

A joint in a straight chord needs no brace. If rounding has moved it off the line by any amount, it needs
one, and the optimum changes. A *triple* is the indices of three nodes, of which the second lies between the
others. A *kink* is a triple that is nearly but not exactly collinear.
"""

import numpy as np
import scipy  # It imports `spatial` on first use, which saves each worker process a tenth of a second.
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.problem.tolerances import COLLINEAR_TOLERANCE, NEARLY_COLLINEAR_TOLERANCE

_MAX_KINK_ANGLE = 0.2  # In radians. A larger kink is intentional, however short its members are.
_DAMPING = 1e-10  # The collinearity equations of a grid are linearly dependent, so they need regularising.
_MAX_NEWTON_STEPS = 12
_MAX_ATTEMPTS = 6


def snap_nodes(points: Floats, ends: Indices, snap: float) -> Floats:
    """Return `points`, of shape (node, axis), with those within `snap` of a line of members moved onto it.

    No node moves further than `snap`. A line that would need more, such as a shallow curve, is unchanged.
    """
    triples = _find_triples(points, ends, snap)
    triples = triples[_compute_distances(points, triples) <= snap]
    round_off = _estimate_round_off(points, ends)
    for _ in range(_MAX_ATTEMPTS):
        if (_compute_distances(points, triples) <= round_off).all():
            break
        # The end nodes of the lines are movable only if moving the middle nodes fails.
        for movable in (np.unique(triples[:, 1]), np.unique(triples)):
            projected = _project_nodes(points, triples, movable, round_off)
            # A node fails if it moves over `snap`, if one of its members halves, or if it stays off its line.
            failed = np.linalg.norm(projected - points, axis=1) > snap
            failed[ends[_compute_lengths(projected, ends) < _compute_lengths(points, ends) / 2]] = True
            failed[triples[_compute_distances(projected, triples) > round_off, 1]] = True
            if not failed.any():
                return projected
        triples = triples[~failed[triples].any(axis=1)]
    return points


def find_kinks(points: Floats, ends: Indices) -> tuple[Indices, Floats]:
    """Return the triples that are nearly but not exactly collinear, and each middle node's distance."""
    triples = _find_triples(points, ends, NEARLY_COLLINEAR_TOLERANCE * _compute_lengths(points, ends).max())
    distances = _compute_distances(points, triples)
    max_distances = NEARLY_COLLINEAR_TOLERANCE * _compute_segment_lengths(points, triples).max(axis=0)
    is_kink = (distances > _estimate_round_off(points, ends)) & (distances <= max_distances)
    return triples[is_kink], distances[is_kink]


def _find_triples(points: Floats, ends: Indices, tolerance: float) -> Indices:
    """Return a superset of the triples of two members at one node that are collinear within `tolerance`.

    The members point either in opposite directions from that node, or in the same one. The shape is
    (triple, 3).
    """
    edges = np.concatenate([ends, ends[:, ::-1]])  # Each member, directed from each of its ends.
    edges = edges[_compute_lengths(points, edges) > 0]
    lengths = _compute_lengths(points, edges)
    outward = (points[edges[:, 1]] - points[edges[:, 0]]) / lengths[:, None]
    # Each edge gives its direction and the opposite one. The first coordinate separates different nodes.
    features = np.r_[np.c_[edges[:, 0], outward], np.c_[edges[:, 0], -outward]]
    # An offset of `tolerance` turns two members by at most 2·tolerance / the shorter length. 2.1 adds 5%.
    max_angles = np.minimum(2.1 * tolerance / lengths, _MAX_KINK_ANGLE)
    tree = scipy.spatial.KDTree(features, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(max_angles.max(initial=0.0), output_type="ndarray")
    pairs = pairs[pairs[:, 0] < pairs[:, 1] % len(edges)]
    is_opposite = pairs[:, 1] >= len(edges)
    angles = _compute_lengths(features, pairs)
    pairs %= len(edges)
    shorter, longer = np.where(lengths[pairs[:, 0]] <= lengths[pairs[:, 1]], pairs.T, pairs.T[::-1])
    triples = np.c_[np.where(is_opposite[:, None], edges[shorter, ::-1], edges[shorter]), edges[longer, 1]]
    triples = triples[angles <= max_angles[shorter]]
    max_distances = _MAX_KINK_ANGLE * _compute_segment_lengths(points, triples).min(axis=0)
    return triples[_compute_distances(points, triples) < max_distances]


def _project_nodes(points: Floats, triples: Indices, movable: Indices, round_off: float) -> Floats:
    """Return `points` after the smallest shift of the `movable` nodes that makes the triples collinear.

    It takes damped Gauss-Newton steps.
    """
    points = points.copy()
    dimension = points.shape[1]
    axes = np.arange(dimension)
    movable_columns = (movable[:, None] * dimension + axes).ravel()
    # Entry [triple, node, a, b] is the derivative of offset a with respect to coordinate b of that node.
    row_grid = np.arange(len(triples))[:, None, None, None] * dimension + axes[:, None]
    rows, columns = map(np.ravel, np.broadcast_arrays(row_grid, triples[:, :, None, None] * dimension + axes))
    for _ in range(_MAX_NEWTON_STEPS):
        offsets, fractions, directions = _compute_offsets(points, triples)
        if np.abs(offsets).max() <= round_off / 100:
            break
        projectors = np.eye(dimension) - directions[:, :, None] * directions[:, None, :]
        weights = np.c_[fractions - 1, np.ones(len(fractions)), -fractions]
        entries = (weights[:, :, None, None] * projectors[:, None]).ravel()
        jacobian = sparse.csc_array((entries, (rows, columns)), (offsets.size, points.size))[
            :, movable_columns
        ]
        normal = sparse.csc_array(jacobian.T @ jacobian + _DAMPING * sparse.eye_array(len(movable_columns)))
        points[movable] -= splu(normal).solve(jacobian.T @ offsets.ravel()).reshape(-1, dimension)
    return points


def _compute_offsets(points: Floats, triples: Indices) -> tuple[Floats, Floats, Floats]:
    """Return each middle node's offset from its line and its fraction along it, and the line's direction."""
    span, to_middle = (points[triples[:, column]] - points[triples[:, 0]] for column in (2, 1))
    length = np.linalg.norm(span, axis=1, keepdims=True).clip(min=1e-300)
    fraction = (to_middle * span / length).sum(axis=1, keepdims=True) / length
    return to_middle - fraction * span, fraction[:, 0], span / length


def _compute_distances(points: Floats, triples: Indices) -> Floats:
    """Return the distance of each middle node from its line."""
    return np.linalg.norm(_compute_offsets(points, triples)[0], axis=1)


def _compute_segment_lengths(points: Floats, triples: Indices) -> Floats:
    """Return the distances from each middle node to its two neighbours, of shape (2, triple)."""
    return np.array([_compute_lengths(points, triples[:, :2]), _compute_lengths(points, triples[:, 1:])])


def _compute_lengths(points: Floats, pairs: Indices) -> Floats:
    return np.linalg.norm(points[pairs[:, 1]] - points[pairs[:, 0]], axis=1)


def _estimate_round_off(points: Floats, ends: Indices) -> float:
    """Return the maximum distance from a line that floating-point error alone can cause."""
    max_length = _compute_lengths(points, ends).max()
    return float(max(COLLINEAR_TOLERANCE * max_length, 4 * np.spacing(np.abs(points).max())))
