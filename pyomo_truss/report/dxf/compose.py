"""Assemble the DXF drawing of a result: members, supports, dimensions and title."""

from collections import Counter

import numpy as np

from pyomo_truss.limits.orientation import describe_orientation
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.report import supports
from pyomo_truss.report.dxf import symbols
from pyomo_truss.report.dxf.canvas import CHARACTER_WIDTH, Canvas
from pyomo_truss.report.formatting import format_size
from pyomo_truss.report.quantities import find_slack_cases, get_member_indices, require_truss
from pyomo_truss.report.sketch.scene import format_caption
from pyomo_truss.result import Result

_TEXT_HEIGHTS_PER_MEMBER = 22  # The median member length, in text heights.
_DIMENSION_OFFSET = 9  # in text heights


def compose_dxf(result: Result) -> bytes:
    """Return the content of the DXF file of `result`."""
    truss = require_truss(result)
    members = get_member_indices(result)
    drawn_members = members or list(range(len(truss.members)))
    canvas = Canvas(truss, float(np.median(truss.lengths[drawn_members])) / _TEXT_HEIGHTS_PER_MEMBER)
    segments = canvas.points[truss.ends[members]]
    layers = canvas.add_section_layers(result.sections.values())
    for member, (start, end) in zip(result.members, segments, strict=True):
        layer = "MEMBERS" if member.section is None else layers[member.section]
        canvas.model_space.add_line(start, end, dxfattribs={"layer": layer})
    _add_member_labels(canvas, result, segments)
    symbols.add_supports(canvas, truss)
    symbols.add_reactions(canvas, result)
    symbols.add_lateral_restraints(canvas, result)
    unit = truss.units.length if truss.units else ""
    _add_dimensions(canvas, canvas.points[np.unique(truss.ends[drawn_members])], unit)
    _add_title(canvas, result)
    return canvas.to_bytes()


def _add_member_labels(canvas: Canvas, result: Result, segments: Floats) -> None:
    display = require_truss(result).display
    slack_cases = find_slack_cases(result)
    midpoints = [tuple(point) for point in (segments.mean(axis=1) / canvas.text_height + 0.013).round()]
    midpoint_counts = Counter(midpoints)
    for member, segment, midpoint in zip(result.members, segments, midpoints, strict=True):
        # The labels of crossing diagonals keep to one half of each, so that they do not overlap.
        first_range, second_range = (0.06, 0.46), (0.54, 0.94)
        label_range = first_range if midpoint_counts[midpoint] > 1 or member.id in slack_cases else (0.1, 0.9)
        size = format_size(member.area, member.section, display, 6)
        text = f"{member.id}: {'A=' if member.section is None else ''}{size}"
        text += f", {member.orientation}" if member.orientation else ""
        _add_text_along(canvas, "MEMBER_LABELS", text, segment, label_range, "BOTTOM_CENTER")
        if governs := member.governs:
            case = "" if governs.case is None else f" ({governs.case})"
            text = f"{governs.check}{case} {governs.ratio:.0%}"
            _add_text_along(canvas, "GOVERNING_CHECKS", text, segment, label_range, "TOP_CENTER")
        if member.id in slack_cases:
            text = f"slack in {', '.join(map(str, slack_cases[member.id]))}"
            _add_text_along(canvas, "SLACK_MEMBERS", text, segment, second_range, "BOTTOM_CENTER")


def _add_text_along(
    canvas: Canvas, layer: str, text: str, segment: Floats, fractions: tuple[float, float], alignment: str
) -> None:
    """Write `text` parallel to `segment`, reduced to fit between two `fractions` of its length."""
    start, end = sorted(segment, key=lambda point: tuple((canvas.axes @ point / canvas.text_height).round(3)))
    dx, dy, _ = canvas.axes @ (end - start)
    max_width = (fractions[1] - fractions[0]) * float(np.linalg.norm(end - start))
    scale = min(1.0, max_width / (len(text) * CHARACTER_WIDTH * canvas.text_height))
    point = start + sum(fractions) / 2 * (end - start)
    canvas.add_text(layer, text, point, alignment, scale, float(np.degrees(np.arctan2(dy, dx))))


def _add_dimensions(canvas: Canvas, points: Floats, unit: str) -> None:
    """Dimension the extent of `points` along each axis, clear of the annotations on `canvas`."""
    right, up, _ = canvas.axes
    lower, upper = points.min(axis=0), points.max(axis=0)
    margin = _DIMENSION_OFFSET * canvas.text_height
    (_, bottom, _), (right_edge, _, _) = canvas.extent
    lower_right = lower + (upper - lower) * right
    below = (bottom - margin - lower @ up) * up
    beside = (right_edge + margin - upper @ right) * right
    for axis, start, offset in zip(
        np.abs(canvas.axes), (lower, lower_right, lower_right), (below, beside, beside), strict=True
    ):
        if (size := (upper - lower) @ axis) > 1e-6 * canvas.text_height:
            canvas.add_dimension(start, start + size * axis, offset, unit)


def _add_title(canvas: Canvas, result: Result) -> None:
    """Write the name, the caption and the notes below the drawing."""
    truss = require_truss(result)
    orientations = sorted({member.orientation for member in result.members if member.orientation})
    notes = [format_caption(result), *(describe_orientation(name, truss) for name in orientations)]
    if supports.find_lateral_restraints(result):
        notes.append("Restrain each node in a square out of plane, for the force beside it.")
    point = canvas.extent[0] @ canvas.axes - 3 * canvas.text_height * canvas.axes[1]
    for text, scale in ((truss.name, 2.5), *((note, 1.3) for note in notes)):
        canvas.add_text("TITLE", text, point, "TOP_LEFT", scale)
        point = point - symbols.LINE_SPACING * scale * canvas.text_height * canvas.axes[1]
