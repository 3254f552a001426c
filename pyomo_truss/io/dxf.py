"""Build the nodes and members of a ground structure from the lines of a DXF drawing.

A joint is a cluster of line ends within the tolerance, identified by the index of its first end in `points`.
`pairs` holds the (start, end) joints of each line.
"""

from collections.abc import Iterator, Sequence
from itertools import count, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pyomo_truss.errors import ProblemError
from pyomo_truss.io.dxf_lines import read_lines
from pyomo_truss.io.parsing import Entry
from pyomo_truss.io.schema import Drawing
from pyomo_truss.io.text import get_file_name, report_finding, warn
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.truss import Id
from pyomo_truss.problem.units import LENGTH, Units, convert_quantity

# As a fraction of the longest line.
DEFAULT_TOLERANCE = 1e-6


def read_drawing(
    path: Path, drawing: Drawing, listed_nodes: Sequence[Entry], units: Units | None
) -> tuple[list[Entry], list[Entry]]:
    """Return the nodes that are not in `listed_nodes`, and a member for each distinct line, in file order."""
    lines, unit = read_lines(path, drawing.layers)
    if unit and units:
        lines = lines * _compute_scale(path, lines, unit, listed_nodes, units)
    tolerance = (
        drawing.tolerance or DEFAULT_TOLERANCE * np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).max()
    )
    if all(len(node["at"]) == 2 for node in listed_nodes):
        if np.ptp(lines[:, :, 2]) > tolerance:
            raise ProblemError("the lines are not all at one z, but the nodes have only two coordinates")
        lines = lines[:, :, :2]
    points = lines.reshape(2 * len(lines), -1)
    joint_of_end = _merge_points(points, tolerance)

    hint = (
        f". The drawing's unit is the {unit}: state the problem's units, if they differ"
        if unit and not units
        else ""
    )
    id_of_joint = _match_nodes(listed_nodes, points, joint_of_end, tolerance, hint)
    used_ids = {str(node["id"]) for node in listed_nodes}
    unused_ids = (number for number in count(1) if str(number) not in used_ids)
    nodes = []
    for joint in np.unique(joint_of_end).tolist():
        if joint not in id_of_joint:
            id_of_joint[joint] = next(unused_ids)
            nodes.append({"id": id_of_joint[joint], "at": points[joint].tolist()})

    # Duplicate lines give one member. A line whose ends are at the same joint gives no member.
    ends_by_joint_pair: dict[frozenset[int], list[Id]] = {}
    pairs = joint_of_end.reshape(-1, 2).tolist()
    if drawing.split:
        pairs = [
            list(pair) for line in _iter_joints_on_lines(pairs, points, tolerance) for pair in pairwise(line)
        ]
    else:
        _check_unjoined_ends(path, pairs, points, tolerance)
    for start, end in pairs:
        if start != end:
            ends_by_joint_pair.setdefault(frozenset((start, end)), [id_of_joint[start], id_of_joint[end]])
    return nodes, [{"id": number, "ends": ends} for number, ends in enumerate(ends_by_joint_pair.values(), 1)]


def _compute_scale(
    path: Path, lines: Floats, unit: str, listed_nodes: Sequence[Entry], units: Units
) -> float:
    """Return the factor that converts the drawing's coordinates from `unit` to `units`.

    `unit` is often left over from a template, so return 1 if `listed_nodes` are closer to the unscaled ends.
    """
    unit_factor = convert_quantity(f"1 {unit}", LENGTH, units)
    if unit_factor == 1:
        return 1.0
    coordinates = np.array([node["at"][:2] for node in listed_nodes]).reshape(-1, 2)
    scaled_error, unscaled_error = (
        KDTree(lines[:, :, :2].reshape(-1, 2) * factor).query(coordinates)[0].sum()
        for factor in (unit_factor, 1)
    )
    if unscaled_error < scaled_error:
        warn(
            f"{get_file_name(path)} says that its unit is the {unit}, but the listed nodes fit its numbers "
            f"as they are, so those were read as {units.length}."
        )
        return 1.0
    warn(f"{get_file_name(path)} says that its unit is the {unit}, so it was converted to {units.length}.")
    return unit_factor


def _check_unjoined_ends(path: Path, pairs: list[list[int]], points: Floats, tolerance: float) -> None:
    """Report a line that ends part-way along another, which was probably meant to be split there.

    There is no finding if the shorter lines along it are drawn too: those are overlapping candidates.
    """
    drawn_pairs = set(map(frozenset, pairs))
    for joints in _iter_joints_on_lines(pairs, points, tolerance):
        if len(joints) > 2 and not set(map(frozenset, pairwise(joints))) <= drawn_pairs:
            report_finding(
                "unjoined-line",
                f"In {get_file_name(path)}, a line ends on another at {tuple(points[joints[1]].tolist())} "
                "and is not joined to it, which can leave a mechanism. "
                'To join such lines, set "split": true.',
            )
            return


def _merge_points(points: Floats, tolerance: float) -> NDArray[np.intp]:
    """Merge points within `tolerance` into joints. Return, for each point, the first point of its joint."""
    unique_points, first_indices, inverse = np.unique(points, axis=0, return_index=True, return_inverse=True)
    tree = KDTree(unique_points)
    joint = np.full(len(unique_points), -1, np.intp)
    for point in np.argsort(first_indices):
        if joint[point] < 0:
            neighbours = tree.query_ball_point(unique_points[point], tolerance)
            if (joint[neighbours] >= 0).any():
                raise ProblemError(
                    f"the ends near {tuple(unique_points[point].tolist())} could be one node or two, "
                    f"with a tolerance of {tolerance:g}: change the drawing's key tolerance"
                )
            joint[neighbours] = first_indices[point]
    return joint[inverse.ravel()]


def _iter_joints_on_lines(pairs: list[list[int]], points: Floats, tolerance: float) -> Iterator[list[int]]:
    """Yield the joints on each line in `pairs`, ordered from its start to its end."""
    joints = np.unique(pairs)
    tree = KDTree(points[joints])
    for start, end in pairs:
        span = points[end] - points[start]
        if length := np.linalg.norm(span):
            neighbours = joints[tree.query_ball_point(points[start] + span / 2, length / 2 + tolerance / 2)]
            offsets = points[neighbours] - points[start]
            fractions = offsets @ span / length**2
            is_on_line = np.linalg.norm(offsets - fractions[:, None] * span, axis=1) <= tolerance
            is_interior = (
                is_on_line & (neighbours != start) & (neighbours != end) & (fractions > 0) & (fractions < 1)
            )
            yield [start, *neighbours[is_interior][np.argsort(fractions[is_interior])].tolist(), end]


def _match_nodes(
    listed_nodes: Sequence[Entry], points: Floats, joint_of_end: NDArray[np.intp], tolerance: float, hint: str
) -> dict[int, Id]:
    """Return the node id by joint for `listed_nodes`. `hint` ends the error for an unmatched node."""
    tree = KDTree(points)
    id_of_joint: dict[int, Id] = {}
    for node_id, at in ((node["id"], node["at"]) for node in listed_nodes):
        if len(at) != points.shape[1]:
            raise ProblemError(f"node {format_value(node_id)} has 2 coordinates, but other nodes have 3")
        distance, end = tree.query(at)
        if distance > tolerance:
            raise ProblemError(
                f"no line ends within {tolerance:g} of node {format_value(node_id)} at {at}; "
                f"the nearest end is {tuple(points[end].tolist())}{hint}"
            )
        if (other_id := id_of_joint.setdefault(int(joint_of_end[end]), node_id)) != node_id:
            raise ProblemError(
                f"nodes {format_value(other_id)} and {format_value(node_id)} are at one joint of the drawing"
            )
    return id_of_joint
