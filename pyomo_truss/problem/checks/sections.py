"""Input checks for section properties that are probably in other units, or about the wrong axis."""

import re
from collections.abc import Iterator

import numpy as np

from pyomo_truss.mechanics.arrays import Mask
from pyomo_truss.problem.checks.findings import Finding
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.entities import Section
from pyomo_truss.problem.formatting import format_entities
from pyomo_truss.problem.tubes import is_probably_in_inches
from pyomo_truss.problem.units import AREA, Units, convert_quantity

# Limits on inertia / area². A plate with b/t = 100 has 8e-4, and a tube with D/t = 1,000 has 40.
_MIN_INERTIA_RATIO, _MAX_INERTIA_RATIO = 2e-4, 500
# An angle's inertia about an axis parallel to a leg is 1.4 to 2.5 times its minimum.
_MAX_ANGLE_INERTIA_EXCESS = 1.25
_MAX_AREA = "1 m^2"
_MAX_SMALLEST_AREA = "0.04 m^2"  # 314 kg/m of steel
_DIMENSION = r"(?:[1-9]\d?[- ])?[1-9]\d?/[1-9]\d?|[1-9]\d{0,3}(?:\.\d+)?|0?\.\d*[1-9]\d*"
# An angle's name, such as "L80x80x8" or "100x75x8 UA". Groups: prefix, first leg, second leg, thickness.
_ANGLE_NAME = re.compile(
    rf"(L|[EU]A|RSA|ISA|angle)?[ _-]*({_DIMENSION})(?: ?[x×*] ?({_DIMENSION}))? ?[x×*] ?({_DIMENSION})"
    r"(?(1)| ?[EU]A)",
    re.IGNORECASE,
)


def find_section_findings(truss: TrussData) -> Iterator[Finding]:
    """Yield the findings on the areas, the inertias and the names of `truss.sections`."""
    sections = truss.sections
    if names := format_entities(sections, (not _has_plausible_inertia(section) for section in sections)):
        yield Finding(
            "implausible-inertia",
            f"The inertia of {names} is that of no real shape of that area: inertia / area² "
            f"is outside {_MIN_INERTIA_RATIO:g} to {_MAX_INERTIA_RATIO:g}. Check that it is no radius of "
            'gyration and lacks no power of ten, and give it with its unit, such as "232 cm4".',
        )
    if truss.units and (names := format_entities(sections, _get_oversize_mask(sections, truss.units))):
        yield Finding(
            "implausible-area",
            f"The area of {names} is too large for a bar. A bare number is in the problem's "
            'units, so give it with its unit, such as "0.94 in2".',
        )
    if names := format_entities(
        sections, (is_probably_in_inches(section, truss.units) for section in sections)
    ):
        yield Finding(
            "tube-in-inches",
            f"The name of a tube is in millimetres, whatever the units, which makes {names} "
            "tiny. For a size in inches, give the area and the inertia.",
        )
    if names := format_entities(sections, map(_has_excess_angle_inertia, sections)):
        yield Finding(
            "angle-without-weak-axis",
            f"The inertia of {names} is more than an angle of that size has about its weak "
            "principal axis, so buckling is overrated. Give the inertia about that axis (v-v or z-z).",
        )


def _get_oversize_mask(sections: tuple[Section, ...], units: Units) -> Mask:
    """Return, for each section, whether its area is probably in in² or cm², but was read as ft² or m²."""
    areas = np.array([section.area for section in sections])
    is_all_large = (areas > convert_quantity(_MAX_SMALLEST_AREA, AREA, units)).all()
    return is_all_large | (areas > convert_quantity(_MAX_AREA, AREA, units))


def _has_plausible_inertia(section: Section) -> bool:
    inertias = filter(None, (section.inertia, section.major_inertia))
    return all(_MIN_INERTIA_RATIO <= inertia / section.area**2 <= _MAX_INERTIA_RATIO for inertia in inertias)


def _has_excess_angle_inertia(section: Section) -> bool:
    """Return True if the id names an angle, such as "L80x80x8", whose minimum inertia is below `inertia`.

    It compares inertia / area², which does not depend on the unit of the dimensions in the name.
    """
    match = _ANGLE_NAME.fullmatch(str(section.id).replace(",", ".").strip())
    if not (match and section.inertia):
        return False
    first_leg, second_leg, thickness = map(_parse_dimension, (match[2], match[3] or match[2], match[4]))
    if thickness >= min(first_leg, second_leg):
        return False
    expected_ratio = _compute_angle_inertia_ratio(first_leg, second_leg, thickness)
    return section.inertia / section.area**2 > _MAX_ANGLE_INERTIA_EXCESS * expected_ratio


def _parse_dimension(text: str) -> float:
    """Return the value of text such as "80", "3/8" or "3-1/2"."""
    terms = (term.partition("/") for term in re.split("[- ]", text))
    return sum(float(numerator) / float(denominator or 1) for numerator, _, denominator in terms)


def _compute_angle_inertia_ratio(first_leg: float, second_leg: float, thickness: float) -> float:
    """Return the minimum principal inertia / area² of an angle with sharp corners."""
    # Two legs less their overlap: three rectangles, each with a corner at the origin.
    sides = np.array([[first_leg, thickness], [thickness, second_leg], [thickness, thickness]])
    areas = sides.prod(axis=1) * [1, 1, -1]
    first_moments = areas @ sides / 2
    second_moments = sides.T * areas @ sides / 4 + np.diag(areas @ sides**2 / 12)
    central_moments = second_moments - np.outer(first_moments, first_moments) / areas.sum()
    return float(np.linalg.eigvalsh(central_moments)[0] / areas.sum() ** 2)
