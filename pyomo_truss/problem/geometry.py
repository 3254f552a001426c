"""Find members that cross or meet at a sharp angle, and coincident nodes, in any units and orientation."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from pyomo_truss.errors import ProblemError
from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.tolerances import ANGLE_TOLERANCE, POINT_TOLERANCE

MAX_PAIRS = 1_000_000  # Each pair is a constraint of the model.
_BOX_TESTS_PER_BLOCK = 500_000


def find_crossing_pairs(
    truss: TrussData, members: Indices | None = None, tolerance: float = POINT_TOLERANCE
) -> Indices:
    """Return the sorted index pairs of members that share a point other than a common end node.

    `members` restricts the search to those indices. Points within `tolerance`, as a fraction of the longest
    member, coincide. The shape is (pair, 2).
    """
    members = np.arange(len(truss.members)) if members is None else np.asarray(members, np.intp)
    points = np.zeros((len(truss.nodes), 3))
    points[:, : len(truss.axes)] = truss.coordinates - truss.coordinates[truss.ends[0, 0]]
    points /= truss.lengths.max()
    ends = truss.ends[members]

    blocks = [np.empty((0, 2), np.intp)]
    pair_count = 0
    for candidates in _iterate_overlapping_boxes(points[ends], tolerance):
        is_crossing = _is_crossing(points, ends[candidates[:, 0]], ends[candidates[:, 1]], tolerance)
        blocks.append(members[candidates[is_crossing]])
        if (pair_count := pair_count + len(blocks[-1])) > MAX_PAIRS:
            raise ProblemError(
                f"more than {MAX_PAIRS:,} pairs of members cross: "
                "set the rule allow_crossing, or lower the connectivity of the ground structure"
            )
    pairs = np.sort(np.concatenate(blocks), axis=1)
    return pairs[np.lexsort(pairs.T[::-1])]


def find_sharp_pairs(truss: TrussData, members: Indices | None = None) -> Indices:
    """Return the sorted index pairs of members that meet at a node at less than `min_angle`.

    `members` restricts the search to those indices. The shape is (pair, 2).
    """
    blocks = [np.empty((0, 2), np.intp)]
    if truss.min_angle == 0:
        return blocks[0]
    members = np.arange(len(truss.members)) if members is None else np.asarray(members, np.intp)
    end_nodes, end_members = truss.ends[members].ravel(), np.repeat(members, 2)
    outward = truss.directions[end_members] * np.tile([1, -1], len(members))[:, None]
    order = np.argsort(end_nodes, kind="stable")
    # The distance between two unit vectors at `min_angle`.
    min_distance = 2 * math.sin(math.radians(truss.min_angle) / 2) * (1 - ANGLE_TOLERANCE)
    pair_count = 0
    for ends_at_node in np.split(order, np.flatnonzero(np.diff(end_nodes[order])) + 1):
        tree = KDTree(outward[ends_at_node])
        pair_count += (tree.count_neighbors(tree, min_distance) - len(ends_at_node)) // 2
        if pair_count > MAX_PAIRS:
            raise ProblemError(
                f"more than {MAX_PAIRS:,} pairs of members meet at less than min_angle: "
                "lower it, or the connectivity of the ground structure"
            )
        blocks.append(end_members[ends_at_node][tree.query_pairs(min_distance, output_type="ndarray")])
    return np.unique(np.sort(np.concatenate(blocks), axis=1), axis=0)


def find_coincident_nodes(truss: TrussData) -> list[int]:
    """Return the indices of two nodes that coincide, or an empty list."""
    # Exact duplicates are found first: a KD-tree cannot split them, and would take quadratic time.
    index_by_point: dict[tuple[float, ...], int] = {}
    for index, node in enumerate(truss.nodes):
        if index_by_point.setdefault(node.at, index) != index:
            return [index_by_point[node.at], index]
    distances, neighbours = KDTree(truss.coordinates).query(truss.coordinates, k=2)
    pairs = neighbours[distances[:, 1] <= POINT_TOLERANCE * truss.lengths.max()]
    return sorted(pairs[:1].ravel().tolist())


def _iterate_overlapping_boxes(segments: Floats, margin: float) -> Iterator[Indices]:
    """Yield blocks of pairs of segments whose bounding boxes overlap, by a sweep along the widest axis."""
    if len(segments) < 2:
        return
    lower, upper = segments.min(axis=1), segments.max(axis=1) + margin
    sweep_axis = np.ptp(lower, axis=0).argmax()
    order = np.argsort(lower[:, sweep_axis], kind="stable")
    lower, upper = lower[order], upper[order]
    stops = np.searchsorted(lower[:, sweep_axis], upper[:, sweep_axis], side="right")
    block_size = int(np.clip(_BOX_TESTS_PER_BLOCK // (stops - np.arange(len(lower))).max(), 1, 256))
    for start in range(0, len(lower), block_size):
        rows = slice(start, start + block_size)
        columns = slice(start, stops[rows].max())
        overlaps = np.arange(start, start + len(lower[rows]))[:, None] < np.arange(start, columns.stop)
        for axis in range(3):
            overlaps &= lower[rows, None, axis] <= upper[columns, axis]
            overlaps &= upper[rows, None, axis] >= lower[columns, axis]
        yield order[np.argwhere(overlaps) + start]


def _is_crossing(points: Floats, first_ends: Indices, second_ends: Indices, tolerance: float) -> Mask:
    """Return, for each pair of members, whether they cross. The ends have shape (pair, 2)."""
    is_shared = first_ends[:, :, None] == second_ends[:, None, :]
    shared_count = is_shared.sum(axis=(1, 2))
    first, second = points[first_ends], points[second_ends]
    intersects = _is_on_segment(_find_nearest_points(first, second), second, tolerance)
    crosses = (shared_count == 2) | ((shared_count == 0) & intersects)
    # Testing the ends also finds collinear overlaps, for which the nearest point is not unique.
    for end in (0, 1):
        crosses |= ~is_shared[:, end, :].any(axis=1) & _is_on_segment(first[:, end], second, tolerance)
        crosses |= ~is_shared[:, :, end].any(axis=1) & _is_on_segment(second[:, end], first, tolerance)
    return crosses


def _find_nearest_points(segments: Floats, lines: Floats) -> Floats:
    """Return the point of each segment that is nearest to the line through the matching two points."""
    span, direction = segments[:, 1] - segments[:, 0], lines[:, 1] - lines[:, 0]
    normal = np.cross(span, direction)
    denominator = _compute_dots(normal, normal)
    numerator = _compute_dots(np.cross(lines[:, 0] - segments[:, 0], direction), normal)
    fraction = np.clip(numerator, 0, denominator) / np.where(denominator, denominator, 1)
    return segments[:, 0] + fraction[:, None] * span


def _is_on_segment(points: Floats, segments: Floats, tolerance: float) -> Mask:
    span, offset = segments[:, 1] - segments[:, 0], points - segments[:, 0]
    residual = offset - np.clip(_compute_dots(offset, span) / _compute_dots(span, span), 0, 1)[:, None] * span
    return _compute_dots(residual, residual) <= tolerance**2


def _compute_dots(first: Floats, second: Floats) -> Floats:
    """Return the dot product of each pair of rows."""
    return np.einsum("ij,ij->i", first, second)
