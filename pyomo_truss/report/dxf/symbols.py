"""Supports and lateral restraints, as labelled blocks. Unlike lines, blocks are not imported as members."""

from itertools import groupby

import numpy as np
from ezdxf.math import Matrix44, Vec3

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.restraints import Restraint, format_direction, list_restraints
from pyomo_truss.problem.truss import Truss
from pyomo_truss.report import supports
from pyomo_truss.report.dxf.canvas import Canvas
from pyomo_truss.report.formatting import format_measure, format_significant
from pyomo_truss.report.quantities import get_member_indices, require_truss
from pyomo_truss.result import Result

SYMBOL_SIZE = 2.5  # in text heights
LINE_SPACING = 1.6  # in text heights
_LABEL_ROW = 4  # The offset of a support's label below its node, in lines.
_SIDES = np.array([[0, 1, 0], [0, -1, 0], [-1, 0, 0], [1, 0, 0]])
_ALIGNMENTS = ("BOTTOM_CENTER", "TOP_CENTER", "MIDDLE_RIGHT", "MIDDLE_LEFT")  # of a label on each of _SIDES

_TRIANGLE = supports.TRIANGLE[[0, 1, 2, 0]]
_ANGLES = np.linspace(0, 2 * np.pi, 13)
_WHEEL = supports.WHEEL_RADIUS * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
# The polylines of each block, in the coordinates of `supports.TRIANGLE`.
_OUTLINES = {
    "PIN": [_TRIANGLE, *supports.GROUND + np.array([0, 1])],
    "ROLLER": [
        _TRIANGLE,
        *(centre + _WHEEL for centre in supports.WHEEL_CENTRES),
        *supports.GROUND + np.array([0, supports.SYMBOL_DEPTHS["roller"]]),
    ],
    "SPRING": [supports.SPRING, *supports.GROUND + np.array([0, supports.SYMBOL_DEPTHS["spring"]])],
    "LATERAL_RESTRAINT": [0.3 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])],
}


def add_supports(canvas: Canvas, truss: Truss) -> None:
    """Add a circle and a label at each support, and a block for a pin or else for each restraint."""
    for node, group in groupby(list_restraints(truss), lambda restraint: restraint.node):
        point = canvas.points[node]
        canvas.model_space.add_circle(point, 0.4 * canvas.text_height, dxfattribs={"layer": "SUPPORTS"})
        restraints = list(group)
        if truss.free[node].any():
            text = _format_restraints(truss, restraints)
            for restraint in restraints:
                direction = np.pad(restraint.direction, (0, 3 - len(truss.axes)))
                # A horizontal symbol points away from the truss, and any other downwards.
                is_outward = not restraint.direction[-1] and direction @ (point - canvas.points.mean(0)) > 0
                block = "SPRING" if restraint.kind == "spring" else "ROLLER"
                _insert_block(canvas, "SUPPORTS", block, point, direction if is_outward else -direction)
        else:
            text = "pin"
            _insert_block(canvas, "SUPPORTS", "PIN", point, -np.eye(3)[len(truss.axes) - 1])
        canvas.add_text("SUPPORT_LABELS", text, _offset_rows(canvas, node, _LABEL_ROW), "TOP_CENTER")


def add_reactions(canvas: Canvas, result: Result) -> None:
    """Write a line for each spring or inclined roller and each case, in a column below the node."""
    truss = require_truss(result)
    display = truss.display
    lines_by_node: dict[int, list[str]] = {}
    for restraint, forces in supports.compute_support_reactions(result):
        lines = lines_by_node.setdefault(restraint.node, [])
        lines.append(display.format_title(supports.format_restraint(truss, restraint), "force"))
        for case, force in zip(result.load_cases, forces, strict=True):
            lines.append(f"{case.id}: {format_significant(display.convert_value(force, 'force'), 4)}")
    for node, lines in lines_by_node.items():
        for row, text in enumerate(lines, _LABEL_ROW + 1):
            canvas.add_text("REACTIONS", text, _offset_rows(canvas, node, row), "TOP_CENTER")


def add_lateral_restraints(canvas: Canvas, result: Result) -> None:
    """Add a square and the force at each node that must be restrained out of the plane."""
    truss = require_truss(result)
    ends = truss.ends[get_member_indices(result)]
    layer = "LATERAL_RESTRAINTS"
    for node, force in supports.find_lateral_restraints(result).items():
        _insert_block(canvas, layer, "LATERAL_RESTRAINT", canvas.points[node], -canvas.axes[1])
        if force is not None:
            # The label is on the side that is furthest from the members at the node.
            spans = canvas.points[ends[:, ::-1][ends == node]] - canvas.points[node]
            cosines = spans @ _SIDES.T / np.linalg.norm(spans, axis=1, keepdims=True)
            side = np.maximum(cosines.max(axis=0), 0.4).argmin()
            point = canvas.points[node] + 1.2 * canvas.text_height * _SIDES[side]
            text = format_measure(force, truss.display, "force", 3)
            canvas.add_text(layer, text, point, _ALIGNMENTS[side])


def _format_restraints(truss: Truss, restraints: list[Restraint]) -> str:
    """Return text such as "roller held along y, spring along x"."""
    parts = []
    for prefix, is_spring in (("roller held along", False), ("spring along", True)):
        selected = [restraint for restraint in restraints if (restraint.kind == "spring") == is_spring]
        if selected:
            parts.append(f"{prefix} {' and '.join(format_direction(truss, r.direction) for r in selected)}")
    return ", ".join(parts)


def _offset_rows(canvas: Canvas, node: int, row_count: float) -> Floats:
    """Return the point that is `row_count` lines of text below `node`."""
    return canvas.points[node] - row_count * LINE_SPACING * canvas.text_height * canvas.axes[1]


def _insert_block(canvas: Canvas, layer: str, name: str, point: Floats, direction: Floats) -> None:
    """Insert the block `name` at `point`, with the unit vector `direction` pointing to its ground line."""
    if name not in canvas.document.blocks:
        block = canvas.document.blocks.new(name)
        for outline in _OUTLINES[name]:
            block.add_lwpolyline(outline * (1, -1))
    # The block lies in the plane of `direction` and of the canvas axis that is most nearly normal to it.
    in_plane_axes = canvas.axes[:2]
    axis = in_plane_axes[np.abs(in_plane_axes @ direction).argmin()]
    right = axis - (axis @ direction) * direction
    right /= np.linalg.norm(right)
    right *= 1 if np.cross(direction, right) @ canvas.axes[2] >= 0 else -1
    transform = Matrix44.scale(SYMBOL_SIZE * canvas.text_height) @ Matrix44.ucs(
        *map(Vec3, (right, -direction, np.cross(direction, right), point))
    )
    attributes = {"layer": canvas.ensure_layer(layer)}
    canvas.model_space.add_blockref(name, (0, 0, 0), dxfattribs=attributes).transform(transform)
