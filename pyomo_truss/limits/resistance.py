"""A member's capacity: its stress limits, Euler's limit, its column curve and its slenderness limit.

`check`, the reports and the model's data all take them from here. `column_curves.py` has the formulas for χ.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyomo_truss.codes.column_curves import compute_column_stress
from pyomo_truss.errors import ProblemError
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.problem.formatting import format_ids, format_value
from pyomo_truss.problem.tolerances import SLENDERNESS_TOLERANCE, ZERO_STRESS
from pyomo_truss.problem.truss import Id, Section, Truss
from pyomo_truss.problem.tubes import get_column_curve, get_walls

SectionIds = Mapping[Id, Id | None]  # by member id


@dataclass(frozen=True)
class Resistance:
    """Limits on stress, as magnitudes of shape (member,), times the resistance factor.

    `buckling` is infinite for a member that has no buckling limit, or that yields first. A tension-only
    member has no buckling limit, and a `compression` of 0.
    """

    tension: Floats
    compression: Floats
    buckling: Floats

    def select(self, members: Indices) -> "Resistance":
        return Resistance(self.tension[members], self.compression[members], self.buckling[members])

    def compute_utilisation(self, stresses: Floats) -> Floats:
        """Return `stresses`, of shape (member, n), over their limits. A cable in compression gets inf."""
        compression = np.minimum(self.compression, self.buckling)[:, None]
        is_compressed = -stresses > ZERO_STRESS * np.abs(stresses).max(axis=0, initial=0.0)
        in_compression = np.where(is_compressed, np.inf, 0.0)
        np.divide(-stresses, compression, out=in_compression, where=compression > 0)
        return np.maximum(stresses / self.tension[:, None], in_compression)


def compute_resistance(truss: Truss, area: Floats, sections: Mapping[int, Section]) -> Resistance:
    """Return the limits on stress for `area`, of shape (member,), and `sections` by member index."""
    buckling = compute_euler_stress(truss, area)
    factor = truss.member_values("resistance_factor")
    for i, section in sections.items():
        member = truss.members[i]
        if curve := get_column_curve(member, section, truss.units):
            slenderness = compute_slenderness(truss, i, section)
            walls = get_walls(section, truss.units)
            stress = compute_column_stress(
                curve, member.youngs_modulus, slenderness, member.max_compression, walls
            )
            if stress < member.max_compression:  # A stocky column yields before it buckles.
                buckling[i] = min(buckling[i], stress * factor[i])
    max_compression = np.where(truss.is_tension_only, 0.0, truss.member_values("max_compression"))
    return Resistance(factor * truss.member_values("max_tension"), factor * max_compression, buckling)


def compute_euler_stress(truss: Truss, area: Floats) -> Floats:
    """Return Euler's stress k·E·A/(K·L)² times the resistance factor, of shape (member,).

    k is the `buckling_factor`. The stress is infinite for a member with no k or no area, or if tension-only.
    """
    factor = truss.member_values("buckling_factor") * truss.member_values("resistance_factor")
    per_area = factor * truss.member_values("youngs_modulus") / compute_buckling_lengths(truss) ** 2
    return per_area * np.where((area > 0) & ~truss.is_tension_only, area, np.inf)


def compute_length_factors(truss: Truss, i: int) -> tuple[float, float]:
    """Return the buckling length over the length of member index `i`, about the minor and the major axis.

    Every check takes its K from here. The greater K of `effective_length`, or on a tie the major axis's, is
    the one out of the plane. It applies to the unbraced length, so it stays the greater.
    """
    member = truss.members[i]
    factors = member.effective_length
    minor, major = factors if isinstance(factors, tuple) else (factors, factors)
    out_of_plane = member.max_effective_length * float(truss.unbraced_lengths[i] / truss.lengths[i])
    return (out_of_plane, major) if minor > major else (minor, out_of_plane)


def compute_buckling_lengths(truss: Truss) -> Floats:
    """Return the greater K·L, for the limit of `buckling_factor`, of shape (member,)."""
    return (
        np.array([max(compute_length_factors(truss, i)) for i in range(len(truss.members))]) * truss.lengths
    )


def compute_slenderness(truss: Truss, i: int, section: Section) -> float:
    """Return K·L/r of member index `i`, about the axis on which that is greater."""
    factor, inertia = select_buckling_axis(truss, i, section)
    return factor * float(truss.lengths[i]) * math.sqrt(section.area / inertia)


def list_buckling_axes(truss: Truss, i: int, section: Section) -> list[tuple[float, float]]:
    """Return K and the second moment of area of member index `i`, in the plane and then out of it."""
    assert section.inertia is not None
    minor, major = compute_length_factors(truss, i)
    return sorted([(minor, section.inertia), (major, section.major_inertia or section.inertia)])


def select_buckling_axis(truss: Truss, i: int, section: Section) -> tuple[float, float]:
    """Return K and the second moment of area, about the axis on which member index `i` is more slender."""
    return max(list_buckling_axes(truss, i, section), key=lambda axis: axis[0] ** 2 / axis[1])


def is_too_slender(truss: Truss, i: int, section: Section) -> bool:
    """Return whether member index `i` would exceed its max_slenderness with `section`."""
    limit = truss.members[i].slenderness_limit
    return limit is not None and compute_slenderness(truss, i, section) > limit * (1 + SLENDERNESS_TOLERANCE)


def resolve_sections(truss: Truss, area: Floats, sections: SectionIds | None = None) -> dict[int, Section]:
    """Return the section by member index, for each member with a positive `area` that takes sections.

    It is the one that `sections` names, or else the nearest in area.
    """
    resolved = {}
    for i in (i for i in np.flatnonzero(area > 0).tolist() if truss.members[i].sections):
        member = truss.members[i]
        section_id = (sections or {}).get(member.id)
        section = (
            _infer_section(truss, i, area[i])
            if section_id is None
            else get_section(truss, member.id, section_id)
        )
        if section.inertia is None and (member.stated_curve or member.slenderness_limit):
            raise ProblemError(f"{_format_assignment(member.id, section.id)}, which has no inertia")
        resolved[i] = section
    return resolved


def get_section(truss: Truss, member_id: Id, section_id: Id) -> Section:
    """Return the section that a design assigns to a member, or raise a ProblemError that names both."""
    if section_id not in truss.section_index:
        raise ProblemError(f"{_format_assignment(member_id, section_id)}, which does not exist")
    return truss.sections[truss.section_index[section_id]]


def find_nearest_section(truss: Truss, i: int, area: float) -> Section:
    """Return the entry of the catalogue of member index `i` whose area is nearest to `area`."""
    return min(truss.catalogues[i], key=lambda section: abs(section.area - area))


def _infer_section(truss: Truss, i: int, area: float) -> Section:
    nearest = find_nearest_section(truss, i, area)
    if len(equal := [s.id for s in truss.catalogues[i] if s.area == nearest.area]) > 1:
        raise ProblemError(
            f"member {format_value(truss.members[i].id)}: {format_ids('section', equal)} have one area, "
            "so the design must name its section"
        )
    return nearest


def _format_assignment(member_id: Id, section_id: Id | None) -> str:
    return f"member {format_value(member_id)} has section {format_value(section_id)}"
