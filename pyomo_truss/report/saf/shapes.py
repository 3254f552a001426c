"""The shape of a cross-section. SAF has no section that is defined by its properties alone.

Dimensions are in mm. The long side is along the local z axis, so that y is the major axis.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pyomo_truss.problem.truss import Section, Units
from pyomo_truss.problem.tubes import create_tube, get_tube_dimensions
from pyomo_truss.report.saf.design import Record

_TABLE_TOLERANCE = 0.02  # The relative difference between a shape's properties and those in a printed table.


class Shape(NamedTuple):
    cells: Record  # of StructuralCrossSection
    contours: tuple[str, ...] = ()  # of a "General" shape: its outline and its opening


def create_shape(section: Section) -> Shape:
    """Return a shape with exactly the area of `section`, whose properties must be in mm.

    It is the tube that the id names, or else a shape with the same second moments of area.
    """
    area, minor = section.area, section.inertia
    if tube := _create_tube_shape(section):
        return tube
    disc_inertia = area**2 / (4 * math.pi)
    minor = minor or disc_inertia
    major = section.major_inertia or minor
    if all(math.isclose(inertia, disc_inertia, rel_tol=_TABLE_TOLERANCE) for inertia in (minor, major)):
        return _create_parametric_shape("Circle", math.sqrt(4 * area / math.pi))
    if minor == major > disc_inertia:
        outer, inner = (math.sqrt(8 * (minor + sign * disc_inertia) / area) for sign in (1, -1))
        return _create_parametric_shape("Pipe", outer, (outer - inner) / 2)
    inertia_ratio = 12 * math.sqrt(minor * major) / area**2  # It is 1 for any solid rectangle.
    if inertia_ratio <= 1 + _TABLE_TOLERANCE:
        width = math.sqrt(min(12 * minor / area, area))
        return _create_parametric_shape("Rectangle", area / width, width)
    # A rectangle with a similar opening, whose sides are `scale` times as long.
    scale = math.sqrt((inertia_ratio - 1) / (inertia_ratio + 1))
    y, z = (math.sqrt(3 * inertia / area / (1 + scale**2)) for inertia in (minor, major))
    outline = [(-y, -z), (y, -z), (y, z), (-y, z), (-y, -z)]
    opening = [(scale * y, scale * z) for y, z in reversed(outline)]  # An opening is clockwise.
    contours = tuple("|".join(map(_format_numbers, contour)) for contour in (outline, opening))
    return Shape({"Cross-section type": "General"}, contours)


def _create_tube_shape(section: Section) -> Shape | None:
    """Return the tube that the id of `section` names, or None if it names none with these properties."""
    try:
        tube = create_tube(str(section.id), Units("mm", "N"))
    except ValueError:
        return None
    stated = (section.area, section.inertia, section.major_inertia)
    computed = (tube.area, tube.inertia, tube.major_inertia or tube.inertia)
    for value, expected in zip(stated, computed, strict=True):
        if value and expected and not math.isclose(value, expected, rel_tol=_TABLE_TOLERANCE):
            return None
    # The wall thickness is solved from the area, which a table may have rounded.
    depth, width, radii = get_tube_dimensions(str(section.id))
    if radii is None:
        inner_diameter = math.sqrt(max(depth**2 - 4 * section.area / math.pi, 0.0))
        return _create_parametric_shape("Pipe", depth, (depth - inner_diameter) / 2)
    sharp_cornered_area = section.area + (4 - math.pi) * (radii[0] ** 2 - radii[1] ** 2)
    thickness = (depth + width - math.sqrt(max((depth + width) ** 2 - 4 * sharp_cornered_area, 0.0))) / 4
    return _create_parametric_shape("Tube", depth, width, thickness, *radii)


def _create_parametric_shape(name: str, *parameters: float) -> Shape:
    # A cell with a single value must be a number.
    cell = parameters[0] if len(parameters) == 1 else _format_numbers(parameters)
    return Shape({"Cross-section type": "Parametric", "Shape": name, "Parameters [mm]": cell})


def _format_numbers(values: Iterable[float]) -> str:
    return "; ".join(f"{value:.10g}" for value in values)
