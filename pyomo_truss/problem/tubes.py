"""Hollow sections from their names: hot-finished as in EN 10210-2, cold-formed as in EN 10219-2."""

import math
import re
from functools import lru_cache

from pyomo_truss.codes.local_buckling import Walls
from pyomo_truss.problem.entities import Member, Section
from pyomo_truss.problem.units import AREA, INERTIA, Units, convert_quantity
from pyomo_truss.problem.unstated import Unstated

_SIZE = r"(\d{1,5}(?:\.\d{1,5})?)"
_NAME = re.compile(rf"(?:CF[ -]?)?(SHS|RHS|CHS) *{_SIZE}(?: *[x×] *{_SIZE})? *[x×] *{_SIZE}", re.IGNORECASE)
_COLD_FORMED = re.compile(r"\s*CF[\s-]*[SRC]HS", re.IGNORECASE)


def create_tube(name: str, units: Units | None) -> Section:
    """Return the section with a name such as "SHS 80x3.2", which is in mm, or raise a ValueError."""
    shape, depth, width, thickness = _parse_name(name)
    if units is None:
        raise ValueError("is named in millimetres, so the problem needs units")
    if shape == "CHS":
        outer = _compute_disc_properties(depth)
        inner = _compute_disc_properties(depth - 2 * thickness)
    else:
        outer_radius, inner_radius = _get_corner_radii(name, thickness)
        outer = _compute_rectangle_properties(depth, width, outer_radius)
        inner = _compute_rectangle_properties(depth - 2 * thickness, width - 2 * thickness, inner_radius)
    area, *inertias = (solid - hole for solid, hole in zip(outer, inner, strict=True))
    # Rounding to 12 digits gives tubes with equal perimeters and thicknesses exactly equal areas.
    minor, major = (convert_quantity(f"{inertia:.12g} mm^4", INERTIA, units) for inertia in inertias)
    return Section(
        name, convert_quantity(f"{area:.12g} mm^2", AREA, units), minor, major if depth > width else None
    )


def is_named_tube(section: Section, units: Units | None) -> bool:
    """Return True if `section` equals the tube that its id names."""
    try:
        return create_tube(str(section.id), units) == section
    except ValueError:
        return False


@lru_cache(maxsize=4096)
def get_walls(section: Section, units: Units | None) -> Walls | None:
    """Return the walls of a named tube, or None for any other section."""
    if not is_named_tube(section, units):
        return None
    shape, depth, width, thickness = _parse_name(str(section.id))
    if shape == "CHS":
        return Walls(diameter_ratio=depth / thickness)
    area = section.area / convert_quantity("1 mm^2", AREA, units)
    flat_widths = depth - 3 * thickness, width - 3 * thickness  # As in both EN 1993 and AISC 360.
    return Walls(tuple((flat / thickness, 2 * flat * thickness / area) for flat in flat_widths))


def get_column_curve(member: Member, section: Section, units: Units | None) -> str | None:
    """Return the member's column curve with `section`: the stated one, a named tube's default, or None."""
    if member.buckling is not None or member.tension_only:
        return member.stated_curve
    has_material = member.has_stated_modulus and not isinstance(member.max_compression, Unstated)
    if not (has_material and get_walls(section, units)):
        return None
    return "ec3-c" if is_cold_formed(str(section.id)) else "ec3-a"  # EN 1993-1-1, table 6.2


def is_cold_formed(name: str) -> bool:
    """Return True if `name` is that of a hollow section with the prefix CF."""
    return _COLD_FORMED.match(name) is not None


def get_tube_dimensions(name: str) -> tuple[float, float, tuple[float, float] | None]:
    """Return the depth, the width, and the outer and inner corner radii in mm. A CHS has no radii."""
    shape, depth, width, thickness = _parse_name(name)
    return depth, width, None if shape == "CHS" else _get_corner_radii(name, thickness)


def is_probably_in_inches(section: Section, units: Units | None) -> bool:
    """Return True for a named tube that is implausibly small in millimetres."""
    if not is_named_tube(section, units):
        return False
    _, depth, _, thickness = _parse_name(str(section.id))
    return depth <= 8 or (depth <= 28 and thickness < 1)


def _parse_name(name: str) -> tuple[str, float, float, float]:
    """Return the shape, the longer side, the shorter side and the wall thickness, in mm."""
    if (match := _NAME.fullmatch(" ".join(name.replace(",", ".").split()))) is None:
        raise ValueError(
            "is not a name such as 'SHS 80x3.2', 'RHS 100x50x4', 'CHS 114.3x4' or 'CF SHS 80x4'; "
            "give its area and inertia"
        )
    shape, first_side, second_side, thickness = match[1].upper(), match[2], match[3], float(match[4])
    width, depth = sorted((float(first_side), float(second_side or first_side)))
    if shape == "RHS" and second_side is None:
        raise ValueError("needs two sides and a wall, such as 'RHS 100x50x4'")
    if shape == "CHS" and second_side is not None:
        raise ValueError("needs only a diameter and a wall, such as 'CHS 114.3x4'")
    if shape == "SHS" and width != depth:
        raise ValueError("has unequal sides, so it is an RHS")
    if not 0 < thickness <= width / 2 - (0 if shape == "CHS" else _get_corner_radii(name, thickness)[1]):
        raise ValueError(f"cannot have a wall of {thickness:g} mm")
    return shape, depth, width, thickness


def _get_corner_radii(name: str, thickness: float) -> tuple[float, float]:
    """Return the outer and the inner corner radius that the standards use for calculation, in mm."""
    if not is_cold_formed(name):
        return 1.5 * thickness, thickness
    outer_radius = thickness * (2.0 if thickness <= 6 else 2.5 if thickness <= 10 else 3.0)
    return outer_radius, outer_radius - thickness


def _compute_disc_properties(diameter: float) -> tuple[float, float, float]:
    """Return the area and the two second moments of area of a disc."""
    return math.pi * diameter**2 / 4, math.pi * diameter**4 / 64, math.pi * diameter**4 / 64


def _compute_rectangle_properties(depth: float, width: float, radius: float) -> tuple[float, float, float]:
    """Return the area, and the minor and major second moments, of a rectangle with rounded corners."""
    # Each corner removes a spandrel. Its moments are about the centre of the corner's arc.
    spandrel_area = (1 - math.pi / 4) * radius**2
    first_moment = radius**3 / 6
    second_moment = (1 / 3 - math.pi / 16) * radius**4

    def compute_inertia(parallel_side: float, normal_side: float) -> float:
        arm = normal_side / 2 - radius
        spandrel_inertia = second_moment + 2 * arm * first_moment + arm**2 * spandrel_area
        return parallel_side * normal_side**3 / 12 - 4 * spandrel_inertia

    return depth * width - 4 * spandrel_area, compute_inertia(depth, width), compute_inertia(width, depth)
