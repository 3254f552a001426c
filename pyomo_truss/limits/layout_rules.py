"""The rules on a design's layout and sizes, which need no structural analysis."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from pyomo_truss.limits.resistance import compute_slenderness, find_nearest_section, is_too_slender
from pyomo_truss.mechanics.arrays import Indices
from pyomo_truss.problem.formatting import format_ids, format_value
from pyomo_truss.problem.geometry import find_crossing_pairs, find_sharp_pairs
from pyomo_truss.problem.symmetry import collect_groups, find_mirror_pairs
from pyomo_truss.problem.truss import Section, Truss

Areas = Mapping[int, float]  # by member index, for the members that exist
Sections = Mapping[int, Section]


def find_rule_violations(truss: Truss, areas: Areas, sections: Sections, tolerance: float) -> Iterator[str]:
    """Yield a message for each violated rule on sizes or layout. `tolerance` is relative."""
    yield from _find_size_violations(truss, areas, sections, tolerance)
    catalogue_areas = {
        find_nearest_section(truss, i, a).area for i, a in areas.items() if truss.members[i].areas
    }
    count = len(catalogue_areas) + len(set(sections.values()))
    if truss.max_sections is not None and count > truss.max_sections:
        yield f"The design has {count} different sections, above the max_sections of {truss.max_sections}."
    for name, members in collect_groups(truss).items():
        for difference in _find_differences(truss, members, areas, sections, tolerance):
            yield f"Members of group {format_value(name)} {difference}."
    for pair in find_mirror_pairs(truss):
        for difference in _find_differences(truss, pair, areas, sections, tolerance):
            yield f"{_format_members(truss, pair)} are mirror images that {difference}."
    yield from _find_layout_violations(truss, np.array(list(areas), np.intp))


def _find_size_violations(truss: Truss, areas: Areas, sections: Sections, tolerance: float) -> Iterator[str]:
    format_area = partial(truss.display.format_quantity, quantity="area", digits=7)
    for i, member in enumerate(truss.members):
        if i not in areas:
            if member.required:
                yield f"Member {format_value(member.id)} is required, but is not in the design."
            continue
        area = areas[i]
        min_area, max_area = truss.area_ranges[i]
        subject = f"Member {format_value(member.id)} has an area of {format_area(area)}"
        if section := sections.get(i):
            if abs(area - section.area) > tolerance * section.area:
                name = format_value(section.id)
                yield f"{subject}, but that of section {name} is {format_area(section.area)}."
            yield from _find_section_violations(truss, i, section)
        elif member.areas:
            nearest = find_nearest_section(truss, i, area).area
            if abs(area - nearest) > tolerance * nearest:
                yield f"{subject}, which is not in its catalogue; the nearest area is {format_area(nearest)}."
        elif area < min_area * (1 - tolerance):
            yield f"{subject}, below its min_area of {format_area(min_area)}."
        elif area > max_area * (1 + tolerance):
            yield f"{subject}, above its max_area of {format_area(max_area)}."


def _find_section_violations(truss: Truss, i: int, section: Section) -> Iterator[str]:
    member = truss.members[i]
    subject = f"Member {format_value(member.id)} has section {format_value(section.id)}"
    if section not in truss.catalogues[i]:
        yield f"{subject}, which is not one of its sections."
    if is_too_slender(truss, i, section):
        yield (
            f"{subject} and a slenderness of {compute_slenderness(truss, i, section):.7g}, "
            f"above its max_slenderness of {member.max_slenderness:.7g}."
        )


def _find_differences(
    truss: Truss, members: Sequence[int], areas: Areas, sections: Sections, tolerance: float
) -> Iterator[str]:
    """Yield a clause for each difference between `members`, which must exist together with one size."""
    sizes = [areas[i] for i in members if i in areas]
    if sizes and (absent := [truss.members[i].id for i in members if i not in areas]):
        yield f"exist together, but the design lacks {format_ids('member', absent)}"
    if len(names := dict.fromkeys(sections[i].id for i in members if i in sections)) > 1:
        yield f"share one section, but have {format_ids('section', names)}"
    elif sizes and min(sizes) < max(sizes) * (1 - tolerance):
        min_text, max_text = truss.display.format_with_limit(min(sizes), max(sizes), "area")
        yield f"share one area, but theirs run from {min_text} to {max_text}"


def _find_layout_violations(truss: Truss, members: Indices) -> Iterator[str]:
    degrees = np.bincount(truss.ends[members].ravel(), minlength=len(truss.nodes))
    has_free_mass = (truss.added_masses > 0) & truss.free.any(axis=1)
    for node, degree, has_mass in zip(truss.nodes, degrees.tolist(), has_free_mass, strict=True):
        subject = f"Node {format_value(node.id)} has {degree} member{'' if degree == 1 else 's'}"
        if 0 < degree < node.min_degree:
            yield f"{subject}, below its min_degree of {node.min_degree}."
        if node.max_degree is not None and degree > node.max_degree:
            yield f"{subject}, above its max_degree of {node.max_degree}."
        if has_mass and not degree:
            yield f"Node {format_value(node.id)} has a mass, but no member of the design ends at it."
    for pair in () if truss.allow_crossing else find_crossing_pairs(truss, members):
        yield f"{_format_members(truss, pair)} cross."
    for pair in find_sharp_pairs(truss, members):
        names = _format_members(truss, pair)
        yield f"{names} meet at less than the min_angle of {truss.min_angle:g} degrees."


def _format_members(truss: Truss, members: Iterable[int]) -> str:
    return format_ids("Member", [truss.members[i].id for i in members])
