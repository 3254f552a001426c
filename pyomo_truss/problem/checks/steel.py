"""Input checks for steel members whose compressive resistance would be overestimated."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress

from pyomo_truss.codes.column_curves import NO_CURVE
from pyomo_truss.codes.local_buckling import compute_eurocode_area_ratio, compute_max_wall_ratio
from pyomo_truss.problem.checks.findings import Finding
from pyomo_truss.problem.chords import find_inner_nodes
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.entities import Id, Member, Section
from pyomo_truss.problem.formatting import format_entities, format_ids, format_value
from pyomo_truss.problem.tubes import get_column_curve, get_walls, is_cold_formed
from pyomo_truss.problem.units import STRESS, convert_quantity
from pyomo_truss.problem.unstated import Unstated

# The curves that give a higher resistance than ec3-c.
_CURVES_ABOVE_C = ("euler", "ec3-a0", "ec3-a", "ec3-b")


def find_steel_findings(truss: TrussData) -> Iterator[Finding]:
    """Yield a finding for each missing or unsafe buckling check of a member that may take compression."""
    if not truss.has_strength_loads:
        return
    for member, catalogue, member_ids in _group_struts(truss):
        location = format_ids("member", member_ids)
        yield from _find_missing_curve_findings(truss, member, catalogue, location)
        cold_formed_ids = [section.id for section in catalogue if is_cold_formed(str(section.id))]
        if cold_formed_ids and member.buckling in _CURVES_ABOVE_C:
            yield Finding(
                "cold-formed-curve",
                f"{location}: buckling {format_value(member.buckling)} overestimates the resistance of "
                f"cold-formed {format_ids('section', cold_formed_ids)}. Set buckling to 'ec3-c' "
                "(EN 1993-1-1, table 6.2), or omit it so that each named tube gets its own curve.",
            )
        yield from _find_wall_findings(truss, member, catalogue, location)


def find_chord_findings(truss: TrussData) -> Iterator[Finding]:
    """Yield a finding if `lateral_restraint` has no effect on a member that states no `buckling`."""
    if message := _describe_unchecked_chords(truss, None):
        yield Finding(
            "unchecked-chord", f"{message} Give sections with a column curve, or a buckling_factor."
        )


def find_chord_warnings(truss: TrussData) -> Iterator[str]:
    """Yield a warning if `lateral_restraint` has no effect on a member whose `buckling` is "none"."""
    if message := _describe_unchecked_chords(truss, NO_CURVE):
        yield message


def _describe_unchecked_chords(truss: TrussData, buckling: str | None) -> str | None:
    """Return a message for the members of chords that have this `buckling`, and no check that reads K."""

    def is_unchecked(index: int) -> bool:
        member = truss.members[index]
        return (
            member.buckling == buckling
            and member.max_compression > 0
            and not (member.buckling_factor or member.max_slenderness)
            and not any(get_column_curve(member, section, truss.units) for section in truss.catalogues[index])
        )

    if not (chords := [chord for chord in truss.chords if any(map(is_unchecked, chord))]):
        return None
    node_ids = [truss.nodes[node].id for chord in chords for node in find_inner_nodes(truss, chord)]
    member_ids = [truss.members[index].id for chord in chords for index in chord if is_unchecked(index)]
    return (
        f"{format_ids('node', node_ids)}: lateral_restraint is false, but that has no effect on "
        f"{format_ids('member', member_ids)}, whose buckling is not checked."
    )


def find_class_4_tubes(truss: TrussData) -> Iterator[tuple[Member, Section]]:
    """Yield each named tube of class 4, with one member of each material and curve that may take it."""
    members = {
        (member.sections, member.youngs_modulus, member.max_compression, member.buckling): (member, catalogue)
        for member, catalogue in zip(truss.members, truss.catalogues, strict=True)
        if not member.tension_only
    }
    for member, catalogue in members.values():
        yield from ((member, section) for section in catalogue if _is_class_4(truss, member, section))


def _group_struts(truss: TrussData) -> Iterator[tuple[Member, tuple[Section, ...], list[Id]]]:
    """Group the members that have `sections` and resist compression, by the keys that these checks read.

    Yield one member of each group, its catalogue, and the ids of the whole group.
    """
    groups = defaultdict(list)
    for member in truss.members:
        if member.sections and member.max_compression and not member.tension_only:
            material = member.youngs_modulus, member.max_compression
            groups[member.sections, material, member.buckling, member.buckling_factor].append(member.id)
    for member_ids in groups.values():
        index = truss.member_index[member_ids[0]]
        yield truss.members[index], truss.catalogues[index], member_ids


def _find_missing_curve_findings(
    truss: TrussData, member: Member, catalogue: tuple[Section, ...], location: str
) -> Iterator[Finding]:
    if member.buckling or member.buckling_factor or not any(section.inertia for section in catalogue):
        return
    # A section with no inertia counts too, since the search would prefer it to the checked ones.
    is_unchecked = [not get_column_curve(member, section, truss.units) for section in catalogue]
    if sections := format_entities(catalogue, is_unchecked):
        remedy = "Set buckling to a curve such as 'ec3-c' or 'aisc', or give a buckling_factor"
        if all(get_walls(section, truss.units) for section in compress(catalogue, is_unchecked)):
            remedy = "Give youngs_modulus and max_compression, which a tube's default curve needs"
        yield Finding(
            "no-column-curve",
            f"{location}: there is no column curve for {sections}, so "
            f"buckling would not be checked. {remedy}. To omit the check, set buckling to 'none', "
            "or set tension_only for a rod that goes slack.",
        )


def _find_wall_findings(
    truss: TrussData, member: Member, catalogue: tuple[Section, ...], location: str
) -> Iterator[Finding]:
    gross_area_ids = []
    for section in catalogue:
        if (walls := get_walls(section, truss.units)) is None:
            continue
        if curve := get_column_curve(member, section, truss.units):
            limit = compute_max_wall_ratio(walls, curve, member.youngs_modulus, member.max_compression)
            if walls.ratio > limit:
                yield Finding(
                    "tube-beyond-formula",
                    f"{location}: section {format_value(section.id)} has a "
                    f"{'c/t' if walls.flats else 'D/t'} of {walls.ratio:.4g}, but its effective area with "
                    f"curve {curve} is valid only up to {limit:.4g}. Remove it from sections, or use a "
                    "thicker wall.",
                )
        elif _is_class_4(truss, member, section):
            gross_area_ids.append(section.id)
    if gross_area_ids:
        yield Finding(
            "class-4-gross-area",
            f"{location}: the walls of {format_ids('section', gross_area_ids)} buckle before they yield "
            "(class 4), and the effective area needs a column curve. Set buckling to a curve, or use a "
            "thicker wall.",
        )


def _is_class_4(truss: TrussData, member: Member, section: Section) -> bool:
    """Classify a named tube by EN 1993-1-1, table 5.2. If `youngs_modulus` is absent, steel's is used."""
    yield_stress = member.max_compression
    if (
        not yield_stress
        or isinstance(yield_stress, Unstated)
        or not (walls := get_walls(section, truss.units))
    ):
        return False
    modulus = (
        member.youngs_modulus
        if member.has_stated_modulus
        else convert_quantity("210 GPa", STRESS, truss.units)
    )
    return compute_eurocode_area_ratio(walls, modulus, yield_stress) < 1
