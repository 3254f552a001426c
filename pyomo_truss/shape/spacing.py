"""Minimum distances between nodes, minimum gaps and angles between members, and maximum kinks in chords."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from pyomo_truss.limits.base import Constraints
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.mechanics.sensitivities import compute_segments
from pyomo_truss.problem.chords import MAX_CHORD_ANGLE
from pyomo_truss.problem.truss import Truss
from pyomo_truss.shape.design import ShapeDesign

# NODE_SPACING and MEMBER_SPACING are fractions of the shortest candidate member in the original problem.
NODE_SPACING = 0.05
MEMBER_SPACING = 0.02
MIN_ANGLE = 1.0  # In degrees. Members that must not cross must not overlap either.

_SLACK = 1e-4  # Relative. It keeps the original spacing strictly feasible, for interior-point methods.
_TOLERANCE = 1e-3  # Relative. An accepted design may violate a spacing by this much.
_MIN_CHORD_COSINE = np.cos(np.radians((1 - _TOLERANCE) * MAX_CHORD_ANGLE))


class SpacingConstraints:
    """The constraints of a layout whose nodes may each move by up to `max_move`, of shape (node, axis).

    Two members with no common node are separated by a plane, which is normal to the shortest vector between
    them in `design`. That constraint is linear, so no step can skip over it. Where the spacing in `original`,
    the problem before any node moved, is below the minimum, it must only not decrease.
    """

    def __init__(self, design: ShapeDesign, max_move: Floats, original: Truss) -> None:
        truss = design.truss
        x, original_x = truss.coordinates, original.coordinates
        ends = truss.ends[design.members]
        min_length = original.lengths.min()
        self._mean_length = truss.lengths[design.members].mean()
        move_radius = np.linalg.norm(max_move, axis=1)

        pairs = _find_overlapping_spheres(x, move_radius + NODE_SPACING * min_length / 2)
        self._pairs = pairs = pairs[move_radius[pairs].any(axis=1)]
        # An unused node needs only a small distance, so that no two nodes coincide.
        distance = NODE_SPACING * min_length * np.where(np.isin(pairs, ends).all(axis=1), 1, 0.02)
        self._min_distance = _cap_spacing(distance, _compute_distances(original_x, pairs))

        corners = _find_corners(ends)
        self._corners = corners[
            move_radius[corners].any(axis=1) & (truss.min_angle > 0 or not truss.allow_crossing)
        ]
        min_angle = (
            0.0
            if truss.allow_crossing
            else _cap_spacing(MIN_ANGLE, _compute_angles(original_x, self._corners))
        )
        self._max_cosine = np.cos(np.radians(np.maximum(truss.min_angle, min_angle)))
        chord_pairs = [pair for chord in truss.chords for pair in combinations(chord, 2)]
        chord_ends = truss.ends[np.array(chord_pairs, np.intp).reshape(-1, 2)]
        self._chord_ends = chord_ends[move_radius[chord_ends].any(axis=(1, 2))]  # (pair, member, end)

        radii = (
            truss.lengths[design.members] / 2 + move_radius[ends].max(axis=1) + MEMBER_SPACING * min_length
        )
        member_pairs = (
            np.empty((0, 4), np.intp) if truss.allow_crossing else _find_member_pairs(x, ends, radii)
        )
        vector = _compute_shortest_vectors(x[member_pairs[:, :2]], x[member_pairs[:, 2:]])
        # Four rows for each pair: both ends of the second member lie beyond both ends of the first.
        end_pairs = member_pairs[:, [[0, 2], [0, 3], [1, 2], [1, 3]]].reshape(-1, 2)
        min_gap = _cap_spacing(MEMBER_SPACING * min_length, _compute_gaps(original_x, member_pairs)).repeat(4)
        normal = (vector / np.linalg.norm(vector, axis=1, keepdims=True).clip(min=1e-12 * min_length)).repeat(
            4, axis=0
        )
        gap = (normal * (x[end_pairs[:, 1]] - x[end_pairs[:, 0]])).sum(axis=1)
        max_decrease = (np.abs(normal) * max_move[end_pairs].sum(axis=1)).sum(axis=1)
        can_bind = (max_decrease > 0) & (gap - max_decrease < min_gap)
        self._planes = end_pairs[can_bind], normal[can_bind], min_gap[can_bind]

    def compute_constraints(self, x: Floats, dx: Floats) -> Iterator[Constraints]:
        """Yield the constraints on distances, angles and gaps, at coordinates `x` with derivatives `dx`."""
        segments = compute_segments(self._pairs, x, dx)
        yield (
            (self._min_distance - segments.length) / self._mean_length,
            -segments.dlength / self._mean_length,
        )
        cosine, dcosine = _compute_cosines(self._corners[:, [[0, 1], [0, 2]]], x, dx)
        yield cosine - self._max_cosine, dcosine
        if len(self._chord_ends):
            # The cosine is squared, since a member may point either way along its chord.
            cosine, dcosine = _compute_cosines(self._chord_ends, x, dx)
            yield _MIN_CHORD_COSINE**2 - cosine**2, -2 * cosine[:, None] * dcosine
        yield self.compute_plane_constraints(x, dx)

    def compute_plane_constraints(self, x: Floats, dx: Floats) -> Constraints:
        """Return the constraints that prevent members from crossing."""
        end_pairs, normal, min_gap = self._planes
        gap = np.einsum("pa,pa->p", normal, x[end_pairs[:, 1]] - x[end_pairs[:, 0]])
        dgap = np.einsum("pa,pav->pv", normal, dx[end_pairs[:, 1]] - dx[end_pairs[:, 0]])
        return (min_gap - gap) / self._mean_length, -dgap / self._mean_length


def has_valid_spacing(design: ShapeDesign, original: Truss) -> bool:
    """Return True if `design` meets the limits of `SpacingConstraints`, within `_TOLERANCE`.

    The exact search ignores these limits, so its designs at random coordinates may violate them.
    `min_angle` is left to `check`.
    """
    x, original_x = design.truss.coordinates, original.coordinates
    ends = design.truss.ends[design.members]
    min_distance, min_gap = original.lengths.min() * np.array([NODE_SPACING, MEMBER_SPACING])
    has_moved = (x != original_x).any(axis=1)

    def is_satisfied(measure: Callable[[Floats, Indices], Floats], nodes: Indices, minimum: float) -> bool:
        nodes = nodes[has_moved[nodes].any(axis=1)]
        limit = _cap_spacing(minimum, measure(original_x, nodes))
        return bool((measure(x, nodes) >= (1 - _TOLERANCE) * limit).all())

    joints = np.unique(ends)
    node_pairs = joints[KDTree(x[joints]).query_pairs(min_distance, output_type="ndarray")]
    if not is_satisfied(_compute_distances, node_pairs, min_distance):
        return False
    if original.allow_crossing or len(ends) < 2:
        return True
    member_pairs = _find_member_pairs(x, ends, _compute_distances(x, ends) / 2 + min_gap)
    return is_satisfied(_compute_gaps, member_pairs, min_gap) and is_satisfied(
        _compute_angles, _find_corners(ends), MIN_ANGLE
    )


def _compute_cosines(ends: Indices, x: Floats, dx: Floats) -> tuple[Floats, Floats]:
    """Return the cosine between two lines, for `ends` of shape (pair, line, end), and its derivative."""
    a, b = (compute_segments(ends[:, line], x, dx) for line in (0, 1))
    dcosine = np.einsum("pa,pav->pv", a.direction, b.ddirection)
    dcosine += np.einsum("pa,pav->pv", b.direction, a.ddirection)
    return np.einsum("pa,pa->p", a.direction, b.direction), dcosine


def _compute_gaps(x: Floats, ends: Indices) -> Floats:
    """Return the distance between two members, for each row of `ends`, of shape (pair, 4)."""
    return np.linalg.norm(_compute_shortest_vectors(x[ends[:, :2]], x[ends[:, 2:]]), axis=1)


def _compute_angles(x: Floats, corners: Indices) -> Floats:
    """Return the angle in degrees at each of `corners`, as `_find_corners` lists them."""
    first, second = (x[corners[:, end]] - x[corners[:, 0]] for end in (1, 2))
    lengths = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return np.degrees(np.arccos(((first * second).sum(axis=1) / lengths).clip(-1, 1)))


def _cap_spacing(minimum: Floats | float, original: Floats) -> Floats:
    """Return `minimum`, capped at the `original` spacing unless that is 0, as for members that cross."""
    return np.where(original > 1e-4 * minimum, np.minimum(minimum, (1 - _SLACK) * original), minimum)


def _compute_distances(x: Floats, pairs: Indices) -> Floats:
    return np.linalg.norm(x[pairs[:, 1]] - x[pairs[:, 0]], axis=1)


def _find_overlapping_spheres(centres: Floats, radii: Floats) -> Indices:
    """Return sorted indices of shape (pair, 2)."""
    pairs = np.unique(KDTree(centres).query_pairs(2 * radii.max(), output_type="ndarray"), axis=0)
    return pairs[_compute_distances(centres, pairs) <= radii[pairs].sum(axis=1)]


def _find_member_pairs(x: Floats, ends: Indices, radii: Floats) -> Indices:
    """Return the ends, of shape (pair, 4), of non-adjacent members whose bounding spheres overlap."""
    pairs = ends[_find_overlapping_spheres(x[ends].mean(axis=1), radii)]
    return pairs[(pairs[:, 0, :, None] != pairs[:, 1, None, :]).all(axis=(1, 2))].reshape(-1, 4)


def _find_corners(ends: Indices) -> Indices:
    """Return shape (corner, 3): for each two adjacent members, their common node and their other ends."""
    neighbours: dict[int, set[int]] = {}
    for a, b in [*ends.tolist(), *ends[:, ::-1].tolist()]:
        neighbours.setdefault(a, set()).add(b)
    corners = [
        (node, *pair) for node, others in neighbours.items() for pair in combinations(sorted(others), 2)
    ]
    return np.array(corners, np.intp).reshape(-1, 3)


def _compute_shortest_vectors(first: Floats, second: Floats) -> Floats:
    """Return the shortest vectors, of shape (pair, axis), between segments of shape (pair, 2, axis)."""
    u, v, w = first[:, 1] - first[:, 0], second[:, 1] - second[:, 0], second[:, 0] - first[:, 0]
    uu, uv, vv, uw, vw = ((a * b).sum(axis=1) for a, b in [(u, u), (u, v), (v, v), (u, w), (v, w)])
    determinant = uu * vv - uv**2
    # Start at the first segment's point nearest to the second's line, and project back and forth once.
    s = np.divide(uw * vv - vw * uv, determinant, out=np.zeros(len(u)), where=determinant > 1e-12 * uu * vv)
    t = ((s.clip(0, 1) * uv - vw) / vv).clip(0, 1)
    s = ((t * uv + uw) / uu).clip(0, 1)
    return w + t[:, None] * v - s[:, None] * u
