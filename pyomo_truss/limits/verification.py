"""Check a given design against every limit of its problem, by elastic analysis and without a solver."""

from collections.abc import Mapping

from pyomo_truss.errors import ProblemError
from pyomo_truss.limits.design import AnalysedDesign
from pyomo_truss.limits.layout_rules import find_rule_violations
from pyomo_truss.limits.registry import create_limits
from pyomo_truss.limits.resistance import SectionIds, get_section
from pyomo_truss.problem.checks.registry import check_input
from pyomo_truss.problem.field_validation import validate_argument
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.symmetry import find_mirror_pairs
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Id, Truss
from pyomo_truss.problem.value_types import NonNegative

Areas = Mapping[Id, float]


def check(
    truss: Truss, areas: Areas, tolerance: float = CHECK_TOLERANCE, *, sections: SectionIds | None = None
) -> list[str]:
    """Check a design against every limit and rule of its problem, by elastic analysis and with no search.

    Args:
        truss: The problem.
        areas: The area of each member that exists, by its id, in the problem's units.
        tolerance: The fraction by which a limit may be exceeded. Default: 1e-5.
        sections: The id of each member's section, by the member's id. By default a section is inferred
            from its area, so this is needed only where two sections have one area.

    Returns:
        A sentence for each violation, in the display units. An empty list means that the design is valid.

    Raises:
        ProblemError: If the design has an unknown member or section, or an area that is not valid, or the
            problem fails an input check that `allow` does not waive.
    """
    check_input(truss)
    return find_violations(truss, areas, tolerance, sections=sections)


def find_violations(
    truss: Truss, areas: Areas, tolerance: float = CHECK_TOLERANCE, *, sections: SectionIds | None = None
) -> list[str]:
    """Return the same violations as `check`, but skip the input checks."""
    areas = select_existing_members(truss, areas)
    return list_violations(AnalysedDesign.from_ids(truss, areas, sections), areas, tolerance)


def list_violations(design: AnalysedDesign, areas: Areas, tolerance: float = CHECK_TOLERANCE) -> list[str]:
    """Return the violations of `design`. `areas` has its members, including any that exist with zero area."""
    areas_by_index = {design.truss.member_index[member_id]: area for member_id, area in areas.items()}
    return [
        *find_rule_violations(design.truss, areas_by_index, design.sections, tolerance),
        *(violation for limit in create_limits(design) for violation in limit.find_violations(tolerance)),
    ]


def select_existing_members(truss: Truss, areas: Areas) -> dict[Id, float]:
    """Validate the areas, and drop the members that are absent.

    An area of 0 means absent, unless the member may have that area and a rule could need it to exist.
    """
    existing = {}
    mirrored = {i for pair in find_mirror_pairs(truss) for i in pair}
    for member_id, input_area in areas.items():
        if member_id not in truss.member_index:
            raise ProblemError(f"the design has a member {format_value(member_id)}, but the problem has none")
        area = validate_argument(f"member {format_value(member_id)}: area", NonNegative, input_area)
        if area > 0 or _can_exist_without_area(truss, truss.member_index[member_id], mirrored):
            existing[member_id] = area
    return existing


def with_section_areas(truss: Truss, areas: Areas, sections: SectionIds | None) -> dict[Id, float]:
    """Return `areas` in member order. A member that is only in `sections` gets its section's area."""
    section_areas = {
        member_id: get_section(truss, member_id, section_id).area
        for member_id, section_id in (sections or {}).items()
        if section_id is not None
    }
    return dict(
        sorted((section_areas | dict(areas)).items(), key=lambda item: truss.member_index.get(item[0], -1))
    )


def _can_exist_without_area(truss: Truss, i: int, mirrored: set[int]) -> bool:
    member = truss.members[i]
    counts_for_degree = any(truss.nodes[r].min_degree > 1 for r in truss.ends[i])
    is_tied = member.group is not None or i in mirrored
    return truss.area_ranges[i, 0] == 0 and (member.required or is_tied or counts_for_degree)
