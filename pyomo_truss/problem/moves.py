"""The ranges within which nodes may move, and the coordinates that a mirror ties together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.entities import Id
from pyomo_truss.problem.field_validation import format_entity, validate_argument
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.symmetry import NO_IMAGE, find_node_images
from pyomo_truss.problem.tolerances import MIRROR_TOLERANCE, POINT_TOLERANCE
from pyomo_truss.problem.value_types import Vector

AnyTruss = TypeVar("AnyTruss", bound=TrussData)


@dataclass(frozen=True)
class Move:
    """A shape variable: a node and its mirror images shift along an axis.

    Node `nodes[n]` shifts by `signs[n]` times a distance, which is between `lower` and `upper`.
    """

    nodes: tuple[int, ...]
    signs: tuple[int, ...]
    axis: int
    lower: float
    upper: float


def has_moves(truss: TrussData) -> bool:
    """Return True if any node can move."""
    return any(node.move for node in truss.nodes) and any(iterate_moves(truss))


def remove_moves(truss: AnyTruss) -> AnyTruss:
    """Return the problem with no `move` on any node."""
    return truss.replace_unvalidated(nodes=tuple(replace(node, move=()) for node in truss.nodes))


def with_coordinates(truss: AnyTruss, coordinates: Floats) -> AnyTruss:
    """Return the unvalidated problem with its nodes at `coordinates`, of shape (node, axis).

    Its `snap` is 0, since a node that was deliberately moved close to a line must stay there.
    """
    points = zip(truss.nodes, coordinates.tolist(), strict=True)
    nodes = tuple(replace(node, at=tuple(point)) for node, point in points)
    return truss.replace_unvalidated(nodes=nodes, snap=0.0)


def with_positions(truss: AnyTruss, positions: Mapping[Id, Sequence[float]]) -> tuple[AnyTruss, list[str]]:
    """Return the problem with nodes moved to `positions`, and a message for each forbidden move.

    Raise a ProblemError for an unknown node id, and for positions that make the problem invalid.
    """
    coordinates = truss.coordinates.copy()
    for node_id, position in positions.items():
        location = f"node {format_value(node_id)}"
        if node_id not in truss.node_index:
            raise ProblemError(f"the design has a {location}, but the problem has none")
        if len(point := validate_argument(f"{location}: at", Vector, position)) != len(truss.axes):
            raise ProblemError(f"{location} has {len(point)} coordinates, not {len(truss.axes)}")
        coordinates[truss.node_index[node_id]] = point
    if np.array_equal(coordinates, truss.coordinates):
        return truss, []
    moved_truss = with_coordinates(truss, coordinates)
    violations = list(_find_move_violations(truss, coordinates))
    bounds = get_coordinate_bounds(truss)
    if violations or ((coordinates < bounds[:, :, 0]) | (coordinates > bounds[:, :, 1])).any():
        moved_truss = remove_moves(moved_truss)  # A range that excludes its node is invalid.
    return replace(moved_truss), violations  # `replace` runs the validation.


def get_coordinate_bounds(truss: TrussData) -> Floats:
    """Return the lower and the upper bound of each coordinate, of shape (node, axis, 2)."""
    bounds = np.repeat(truss.coordinates[:, :, None], 2, axis=2)
    for index, node in enumerate(truss.nodes):
        for axis, interval in node.move:
            bounds[index, truss.axes.index(axis)] = interval
    return bounds


def iterate_moves(truss: TrussData) -> Iterator[Move]:
    """Yield each independent move from the current coordinates. A node on a mirror plane stays on it."""
    shift_bounds = get_coordinate_bounds(truss) - truss.coordinates[:, :, None]
    mirrors = [(truss.axes.index(axis), find_node_images(truss, axis, plane)) for axis, plane in truss.mirror]
    visited: set[tuple[int, int]] = set()
    for node, axis in np.argwhere(shift_bounds[:, :, 0] < shift_bounds[:, :, 1]).tolist():
        if (node, axis) in visited:
            continue
        signs = {node: 1}
        for normal, images in mirrors:
            flip = -1 if normal == axis else 1
            signs |= {
                int(images[tied]): flip * sign for tied, sign in signs.items() if images[tied] != NO_IMAGE
            }
        visited |= {(tied, axis) for tied in signs}
        intervals = np.sort([sign * shift_bounds[tied, axis] for tied, sign in signs.items()])
        lower, upper = min(intervals[:, 0].max(), 0.0), max(intervals[:, 1].min(), 0.0)
        if lower < upper and not any(normal == axis and images[node] == node for normal, images in mirrors):
            yield Move(tuple(signs), tuple(signs.values()), axis, float(lower), float(upper))


def _find_move_violations(truss: TrussData, coordinates: Floats) -> Iterator[str]:
    bounds = get_coordinate_bounds(truss)
    tolerance = max(truss.snap_distance, POINT_TOLERANCE * truss.lengths.max())
    is_outside = (coordinates < bounds[:, :, 0] - tolerance) | (coordinates > bounds[:, :, 1] + tolerance)
    for node, axis in np.argwhere(is_outside):
        lower, upper = bounds[node, axis]
        cause = f"outside its move range of {_format_interval(lower, upper)}"
        yield (
            f"Node {format_value(truss.nodes[node].id)} is at {truss.axes[axis]} = "
            f"{coordinates[node, axis]:.7g}, {cause if lower < upper else 'along which it may not move'}."
        )
    shifts = coordinates - truss.coordinates
    for normal, plane in truss.mirror:
        images = find_node_images(truss, normal, plane)
        reflection = np.where(np.array(list(truss.axes)) == normal, -1, 1)
        asymmetry = np.abs(shifts[images] - reflection * shifts).max(axis=1)
        for node in np.flatnonzero(asymmetry > MIRROR_TOLERANCE * truss.lengths.max()):
            if images[node] >= node:
                node_id = format_value(truss.nodes[node].id)
                yield f"Node {node_id} has left the symmetry about {normal} = {plane:g}."


def validate_moves(truss: TrussData) -> None:
    """Raise a ProblemError for a range that excludes its node, or that contradicts a mirror."""
    for node in truss.nodes:
        for axis, (lower, upper) in node.move:
            coordinate = node.at[truss.axes.index(axis)]
            tolerance = 1e-12 * max(abs(lower), abs(upper))  # For round-off in unit conversion.
            if not lower - tolerance <= coordinate <= upper + tolerance:
                raise ProblemError(
                    f"{format_entity(node)}: move for {axis} is {_format_interval(lower, upper)}, which "
                    f"excludes its position, {axis} = {coordinate:.10g}. A range holds coordinates, not "
                    "distances from the node"
                )
    for normal, plane in truss.mirror:
        _validate_mirrored_ranges(truss, normal, plane)


def _validate_mirrored_ranges(truss: TrussData, normal: str, plane: float) -> None:
    bounds = get_coordinate_bounds(truss)
    images = find_node_images(truss, normal, plane)
    normal_index = truss.axes.index(normal)
    reflected = bounds.copy()
    reflected[:, normal_index] = 2 * plane - bounds[:, normal_index, ::-1]
    tolerance = 2 * MIRROR_TOLERANCE * truss.lengths.max()
    for node, axis in np.argwhere(bounds[:, :, 0] < bounds[:, :, 1]).tolist():
        image = images[node]
        if (
            image not in (node, NO_IMAGE)
            and np.abs(bounds[image, axis] - reflected[node, axis]).max() > tolerance
        ):
            raise ProblemError(
                f"node {format_value(truss.nodes[node].id)}: move for {truss.axes[axis]} contradicts mirror: "
                f"its image, node {format_value(truss.nodes[image].id)}, moves with it, "
                f"and so needs the range {_format_interval(*reflected[node, axis])}"
            )


def _format_interval(lower: float, upper: float) -> str:
    return f"[{lower + 0.0:.10g}, {upper + 0.0:.10g}]"
