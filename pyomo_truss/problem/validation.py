"""Validate that the fields of a truss are consistent. `field_validation.py` validates each on its own."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.problem.data import TrussData
from pyomo_truss.problem.entities import Id, InitialStrain, LineLoad, Member, Node, TemperatureLoad
from pyomo_truss.problem.field_validation import format_entity
from pyomo_truss.problem.formatting import format_ids, format_suggestion, format_value, get_noun
from pyomo_truss.problem.geometry import find_coincident_nodes
from pyomo_truss.problem.imposed_deformations import validate_imposed_deformations
from pyomo_truss.problem.keys import get_per_axis_keys
from pyomo_truss.problem.moves import validate_moves
from pyomo_truss.problem.symmetry import collect_groups, find_mirror_pairs
from pyomo_truss.problem.tolerances import POINT_TOLERANCE
from pyomo_truss.problem.unstated import Unstated

EIGENVALUE_LIMITS = ("min_critical_load_factor", "min_frequency")


def validate_consistency(truss: TrussData) -> None:
    """Raise a ProblemError that names the location and the cause of the first inconsistency."""
    entity_lists: Any = (truss.nodes, truss.members, truss.load_cases, truss.combinations, truss.sections)
    for entities in filter(None, entity_lists):
        _validate_unique_ids(get_noun(type(entities[0])), [entity.id for entity in entities])
    groups = collect_groups(truss)
    _validate_unique_ids("group", list(groups))
    _validate_axis_counts(truss)
    if truss.display_units and truss.units is None:
        raise ProblemError("display_units needs units, which give the units of the problem's numbers")
    for node in truss.nodes:
        _validate_node(truss, node)
    _validate_springs(truss)
    for member in truss.members:
        _validate_member(truss, member)
    _validate_inertias(truss)
    for group_id, indices in groups.items():
        _validate_shared_size(truss, f"group {format_value(group_id)}", indices)
    _validate_loads(truss)
    if pair := find_coincident_nodes(truss):
        raise ProblemError(
            f"{format_ids('node', [truss.nodes[index].id for index in pair])} are one point, to within "
            f"{POINT_TOLERANCE:g} of the longest member: merge them"
        )
    _validate_rules(truss)
    validate_moves(truss)
    _validate_mass_source(truss)
    _validate_eigenvalue_limits(truss)


def _validate_unique_ids(noun: str, ids: Sequence[Id | None]) -> None:
    # Ids are compared as text, since Pyomo's names, tables and drawings all print 1 and "1" identically.
    if duplicates := [entity_id for entity_id, count in Counter(ids).items() if count > 1]:
        raise ProblemError(f"{noun} {format_value(duplicates[0])}: duplicate id")
    if texts := [text for text, count in Counter(map(str, ids)).items() if count > 1]:
        raise ProblemError(f"{noun} ids {texts[0]} and '{texts[0]}' differ only in their quotes: change one")


def _validate_axis_counts(truss: TrussData) -> None:
    expected_count = Counter(len(node.at) for node in truss.nodes).most_common(1)[0][0]
    for node in truss.nodes:
        if len(node.at) != expected_count:
            raise ProblemError(
                f"{format_entity(node)} has {len(node.at)} coordinates, but other nodes have {expected_count}"
            )


def _validate_per_axis_keys(truss: TrussData, prefix: str, entity: Any) -> None:
    """Raise a ProblemError that starts with `prefix` if a key of `entity` does not match `truss.axes`."""
    for key in get_per_axis_keys(entity.__class__):
        value = getattr(entity, key.name)
        if key.is_dictionary and any(axis not in truss.axes for axis, _ in value):
            raise ProblemError(f"{prefix}{key.name} names z, but a plane truss has no axis z")
        if not key.is_dictionary and value is not None and len(value) != len(truss.axes):
            raise ProblemError(
                f"{prefix}{key.name} has {len(value)} values, but nodes have {len(truss.axes)} coordinates"
            )


def _validate_node(truss: TrussData, node: Node) -> None:
    location = format_entity(node)
    if not set(node.fixed) <= set(truss.axes):
        raise ProblemError(f"{location}: fixed is {node.fixed!r}, but a plane truss has no axis z")
    if node.max_degree is not None and node.min_degree > node.max_degree:
        raise ProblemError(f"{location}: min_degree {node.min_degree} is above max_degree {node.max_degree}")
    _validate_per_axis_keys(truss, f"{location}: ", node)


def _validate_springs(truss: TrussData) -> None:
    springs = truss.springs
    for index in np.flatnonzero(truss.is_fixed[springs.nodes, springs.axes]):
        raise ProblemError(
            f"{format_entity(truss.nodes[springs.nodes[index]])}: spring has a stiffness on the axis "
            f"{truss.axes[springs.axes[index]]}, which is fixed; release it, or set that stiffness to null"
        )


def _validate_member(truss: TrussData, member: Member) -> None:
    location = format_entity(member)
    for key in ("max_tension",) if member.tension_only else ("max_tension", "max_compression"):
        # A column curve needs the yield strength.
        if isinstance(getattr(member, key), Unstated) and (member.stated_curve or not truss.min_frequency):
            raise ProblemError(f"{location}: {key} is missing; give it here or in member_defaults")
    _validate_references(f"{location} ends at", "node", member.ends, truss.node_index)
    if member.ends[0] == member.ends[1]:
        raise ProblemError(
            f"{location} has zero length: both of its ends are node {format_value(member.ends[0])}"
        )
    for key, value in (("buckling", member.stated_curve), ("max_slenderness", member.slenderness_limit)):
        if value is not None and member.sections is None:
            raise ProblemError(f"{location}: {key} needs sections, which give its inertia")
    if member.stated_curve and not member.has_stated_modulus:
        raise ProblemError(f"{location}: buckling needs a youngs_modulus")
    if member.sections is not None:
        _validate_member_sections(truss, location, member)
    elif member.areas is not None:
        if member.max_area is not None or member.min_area:
            raise ProblemError(f"{location}: give either areas, or min_area and max_area, not both")
    elif member.max_area is None:
        raise ProblemError(f"{location}: max_area is missing; give it, or a catalogue of areas")
    elif member.min_area > member.max_area:
        raise ProblemError(f"{location}: min_area {member.min_area:g} is above max_area {member.max_area:g}")
    elif truss.must_be_stable and member.min_area == 0:
        key = next(key for key in ("require_stable", *EIGENVALUE_LIMITS) if getattr(truss, key))
        raise ProblemError(f"{location}: {key} needs a min_area above 0, or a brace's area would tend to 0")


def _validate_member_sections(truss: TrussData, location: str, member: Member) -> None:
    if member.areas is not None or member.max_area is not None or member.min_area:
        raise ProblemError(f"{location}: give either sections, or areas, min_area and max_area, not both")
    if not truss.sections:
        raise ProblemError(f"{location} takes sections, but the problem lists none")
    if isinstance(member.sections, tuple):
        _validate_references(f"{location} takes", "section", member.sections, truss.section_index)


def _validate_inertias(truss: TrussData) -> None:
    for section in truss.sections:
        if section.major_inertia and not 0 < (section.inertia or 0) <= section.major_inertia:
            raise ProblemError(
                f"section {format_value(section.id)}: major_inertia "
                f"{'is below' if section.inertia else 'needs an'} inertia, which is the minimum"
            )
    if all(section.inertia for section in truss.sections):
        return
    for member, catalogue in zip(truss.members, truss.catalogues, strict=True):
        needs_inertia = member.stated_curve or member.slenderness_limit
        if needs_inertia and (section_ids := [section.id for section in catalogue if not section.inertia]):
            raise ProblemError(
                f"section {format_value(section_ids[0])}: inertia is missing, and member "
                f"{format_value(member.id)} needs it for "
                f"{'buckling' if member.stated_curve else 'max_slenderness'}"
            )


def _validate_shared_size(truss: TrussData, location: str, indices: Sequence[int]) -> None:
    """Raise a ProblemError unless the members at `indices` have a possible size in common."""
    min_area, max_area = truss.area_ranges[indices, 0].max(), truss.area_ranges[indices, 1].min()
    catalogues = [truss.catalogues[index] for index in indices if truss.catalogues[index]]
    area_sets = [{section.area for section in catalogue} for catalogue in catalogues]
    if section_sets := [set(catalogue) for catalogue in catalogues if catalogue[0].id is not None]:
        area_sets.append({section.area for section in set.intersection(*section_sets)})
    candidate_areas = set.intersection(*area_sets) if area_sets else [min_area]
    if not any(min_area <= area <= max_area for area in candidate_areas):
        members = format_ids("member", [truss.members[index].id for index in indices])
        raise ProblemError(f"{location}: no {'section' if section_sets else 'area'} suits all of {members}")


def _validate_rules(truss: TrussData) -> None:
    if truss.max_sections is not None and not any(truss.catalogues):
        raise ProblemError("max_sections needs members with sections, or with a catalogue of areas")
    _validate_per_axis_keys(truss, "", truss)
    for pair in find_mirror_pairs(truss):
        _validate_shared_size(truss, "mirror", list(pair))


def _validate_mass_source(truss: TrussData) -> None:
    if truss.mass_source and truss.units is None:
        raise ProblemError("mass_source needs units, to convert loads to masses")
    for case_id, factor in truss.mass_source:
        if factor < 0:
            raise ProblemError(
                f"mass_source for {format_value(case_id)} must not be negative, but is {factor:g}"
            )


def _validate_eigenvalue_limits(truss: TrussData) -> None:
    for key in filter(lambda key: getattr(truss, key), EIGENVALUE_LIMITS):
        if member_ids := [member.id for member in truss.members if not member.has_stated_modulus]:
            raise ProblemError(f"member {format_value(member_ids[0])}: {key} needs a youngs_modulus")
    if truss.min_frequency:
        if not truss.has_stated_masses:
            member_id = next(member.id for member in truss.members if isinstance(member.density, Unstated))
            raise ProblemError(
                f"member {format_value(member_id)}: min_frequency needs a density, or a mass on a node"
            )
        if not (truss.member_values("density").any() or truss.added_masses[truss.free.any(axis=1)].any()):
            raise ProblemError("min_frequency needs a mass, but every density is 0 and no free node has one")
    if truss.min_critical_load_factor and not truss.has_strength_loads:
        raise ProblemError(
            f"min_critical_load_factor needs a {truss.case_noun} with loads that checks strength"
        )


def _validate_loads(truss: TrussData) -> None:
    for case in truss.load_cases:
        location = format_entity(case)
        _validate_per_axis_keys(truss, f"{location}: ", case)
        for load in case.loads:
            if isinstance(load, TemperatureLoad | InitialStrain):
                member_ids = () if load.members == "all" else load.members
                _validate_references(f"{location} has a load on", "member", member_ids, truss.member_index)
                continue
            preposition, node_ids = (
                ("along", load.along) if isinstance(load, LineLoad) else ("on", (load.node,))
            )
            _validate_references(f"{location} has a load {preposition}", "node", node_ids, truss.node_index)
            if repeated_ids := [start for start, end in pairwise(node_ids) if start == end]:
                raise ProblemError(
                    f"{location} has a load along node {format_value(repeated_ids[0])} twice in a row"
                )
            _validate_per_axis_keys(truss, f"{location}: {format_entity(load)}: ", load)
        validate_imposed_deformations(truss, case)
    if not (truss.load_cases or truss.min_frequency):
        raise ProblemError("load_cases is missing or empty; only a problem with min_frequency may have none")
    if not (truss.min_frequency or any(case.loads or case.gravity for case in truss.load_cases)):
        raise ProblemError("no load case has a load or gravity, so there is nothing to carry")
    case_ids = {case.id for case in truss.load_cases}
    owners = [(format_entity(combination), combination.factors) for combination in truss.combinations]
    for owner, factors in [*owners, ("mass_source", truss.mass_source)]:
        _validate_references(f"{owner} has a factor for", "load case", dict(factors), case_ids)


def _validate_references(prefix: str, noun: str, ids: Iterable[Id], known_ids: Collection[Any]) -> None:
    """Raise a ProblemError that starts with `prefix` for the first of `ids` that is not in `known_ids`."""
    for entity_id in ids:
        if entity_id not in known_ids:
            message = f"{prefix} {noun} {format_value(entity_id)}, which does not exist"
            folded_id = str(entity_id).strip().casefold()
            if matches := [known for known in known_ids if str(known).strip().casefold() == folded_id]:
                message += f"; did you mean {format_value(matches[0])}?"
            elif noun != "node":  # Node ids are numerous and similar, so the closest one would mislead.
                message += f"; {format_suggestion(str(entity_id), sorted(map(str, known_ids)))}"
            raise ProblemError(message)
