"""Analyse a design into a `Result`. The design may come from a solve or from the user."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pyomo_truss.limits.design import AnalysedDesign, BucklingMode
from pyomo_truss.limits.orientation import find_orientation
from pyomo_truss.limits.registry import find_governing
from pyomo_truss.limits.resistance import SectionIds
from pyomo_truss.limits.verification import list_violations, select_existing_members, with_section_areas
from pyomo_truss.mechanics.second_order import FIRST_ORDER_FACTOR
from pyomo_truss.problem.checks.registry import check_input, collect_warnings
from pyomo_truss.problem.checks.rounding import find_near_crossing_warnings
from pyomo_truss.problem.chords import find_inner_nodes
from pyomo_truss.problem.formatting import format_value
from pyomo_truss.problem.moves import with_positions
from pyomo_truss.problem.restraints import find_supported_nodes
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Id, Truss
from pyomo_truss.result import (
    CaseReactions,
    CaseResponse,
    MemberArea,
    MemberResponse,
    NodePosition,
    NodeReaction,
    NodeResponse,
    Result,
)

_FREQUENCY_COUNT = 3  # The number of frequencies reported, unless min_frequency limits a higher mode.


def analyse(
    truss: Truss,
    areas: Mapping[Id, float] | None = None,
    *,
    sections: SectionIds | None = None,
    nodes: Mapping[Id, Sequence[float]] | None = None,
) -> Result:
    """Analyse and check a given design, valid or not, with no search.

    Args:
        truss: The problem.
        areas: The area of each member that exists, by its id. A member in `sections` needs none.
        sections: The id of each member's section, by the member's id. By default the area implies it.
        nodes: The coordinates of each node that has moved, by its id. They are checked against `move`.

    Returns:
        A result to draw, report or save like that of a solve. Its `violations` has each violated
        limit, and its status is "feasible" if there is none, or else "unknown". A design that is not in
        equilibrium with its loads has no `load_cases`.

    Raises:
        ProblemError: If the design has an unknown member, section or node, or an area that is not valid,
            or the problem fails an input check that `allow` does not waive.
    """
    check_input(truss)
    moved_truss, violations = with_positions(truss, nodes or {})
    areas = select_existing_members(moved_truss, with_section_areas(moved_truss, areas or {}, sections))
    # The stored messages use the problem's units, so that display_units does not change a result.
    design = AnalysedDesign.from_ids(moved_truss.replace_unvalidated(display_units=None), areas, sections)
    violations += list_violations(design, areas)
    objective = moved_truss.compute_objective(areas)
    count_text = f"{len(violations):,} limit{'s' * (len(violations) > 1)}"
    result = Result(
        "unknown" if violations else "feasible",
        f"The design violates {count_text}." if violations else "The design meets every limit.",
        objective=objective,
        upper_bound=None if violations else objective,
        warnings=tuple(collect_warnings(moved_truss)),
        truss=moved_truss,
        searched=False,
        violations=tuple(violations),
        unmoved_truss=None if moved_truss is truss else truss,
    )
    return with_design(result, design, areas)


def with_design(result: Result, design: AnalysedDesign, areas: Mapping[Id, float]) -> Result:
    """Return `result` with the members, responses, load factors, frequencies and warnings of `design`.

    `areas` has the members by id, including any that exist with zero area.
    """
    truss = design.truss
    members = [truss.member_index[member_id] for member_id in areas]
    # Without equilibrium the forces are undefined.
    is_balanced = not result.violations or bool((design.relative_residuals <= CHECK_TOLERANCE).all())
    governing = find_governing(design) if is_balanced else {}
    section_ids = {i: section.id for i, section in design.sections.items()}
    orientations = {i: find_orientation(truss, i, section) for i, section in design.sections.items()}
    vibration = design.compute_vibration(max([_FREQUENCY_COUNT, *truss.frequency_limits]))
    result = replace(
        result,
        stable=design.is_stable,
        nodes=tuple(_find_moved_nodes(truss, result.unmoved_truss or truss)),
        members=tuple(
            MemberArea(truss.members[i].id, area, section_ids.get(i), governing.get(i), orientations.get(i))
            for i, area in zip(members, areas.values(), strict=True)
        ),
        load_cases=tuple(_iterate_case_responses(design, members)) if is_balanced else (),
        required_restraints=_find_required_restraints(truss, members),
        unfactored_reactions=tuple(_iterate_unfactored_reactions(design)) if is_balanced else (),
        frequencies=tuple(vibration.frequencies.tolist()),
        warnings=(*result.warnings, *_find_layout_warnings(design, members, is_balanced)),
    )
    return _with_load_factors(result, design, design.buckling) if is_balanced and design.buckling else result


def _find_moved_nodes(truss: Truss, original: Truss) -> Iterator[NodePosition]:
    """Yield the nodes of `truss` that differ from those of `original`, before or after its `snap`."""
    rows = zip(original.nodes, truss.coordinates.tolist(), original.coordinates.tolist(), strict=True)
    for node, position, snapped_position in rows:
        if not position == snapped_position == list(node.at):
            yield NodePosition(node.id, tuple(position))


def _find_required_restraints(truss: Truss, members: list[int]) -> tuple[Id, ...]:
    """Return the ids of the nodes of `members` that neither a support nor a whole chord holds."""
    if len(truss.axes) != 2:
        return ()
    is_held = find_supported_nodes(truss)
    for chord in filter(set(members).issuperset, truss.chords):
        is_held[find_inner_nodes(truss, chord)] = True
    return tuple(truss.nodes[r].id for r in np.unique(truss.ends[members]) if not is_held[r])


def _iterate_unfactored_reactions(design: AnalysedDesign) -> Iterator[CaseReactions]:
    """Yield the reactions to each load case that is in equilibrium alone, if the combinations superpose."""
    truss = design.truss
    if not truss.combinations or truss.is_tension_only[design.members].any():
        return
    unfactored = AnalysedDesign(truss.replace_unvalidated(combinations=()), design.area)
    supports = np.flatnonzero(find_supported_nodes(truss))
    reactions = unfactored.reactions + 0.0  # Adding 0.0 turns −0.0 into 0.0.
    for k in np.flatnonzero(unfactored.relative_residuals <= CHECK_TOLERANCE):
        yield CaseReactions(
            truss.load_cases[k].id,
            tuple(NodeReaction(truss.nodes[r].id, tuple(reactions[r, :, k].tolist())) for r in supports),
        )


def _with_load_factors(result: Result, design: AnalysedDesign, buckling: BucklingMode) -> Result:
    result = replace(result, critical_load_factor=buckling.factor)
    # A design with a min_critical_load_factor of 10 may be below 10 by CHECK_TOLERANCE.
    if buckling.factor >= FIRST_ORDER_FACTOR * (1 - CHECK_TOLERANCE):
        return result
    limit = design.compute_limit_load(buckling)
    result = replace(result, limit_load_factor=None if limit.case is None else limit.factor)
    noun = design.truss.case_noun
    sentences = [
        "The design does not carry its loads." if result.collapse_factor else "",
        f"The truss buckles as a whole at {buckling.factor:#.3g} times the loads of {noun} "
        f"{format_value(buckling.case)}. That is below {FIRST_ORDER_FACTOR}, so these forces leave out "
        "second-order effects that count (EN 1993-1-1, 5.2.1).",
        f"A geometrically nonlinear analysis was still stable where it ended, at {limit.factor:.3g}."
        if limit.case is None
        else f"In a geometrically nonlinear analysis it loses stability at {limit.factor:#.3g} times those "
        f"of {noun} {format_value(limit.case)}.",
        "The members were also checked for the forces of second_order."
        if design.truss.needs_second_order
        else "The rule second_order checks those, and min_critical_load_factor asks for a stiffer design.",
    ]
    return replace(result, warnings=(*result.warnings, " ".join(sentences).lstrip()))


def _find_layout_warnings(design: AnalysedDesign, members: list[int], is_balanced: bool) -> Iterator[str]:
    truss = design.truss
    yield from find_near_crossing_warnings(truss, np.array(members, np.intp))
    if is_balanced and not design.is_stable:
        node = truss.nodes[int(np.argmax((design.mechanism_sample**2).sum(axis=(0, 2))))]
        min_area_advice = "" if truss.area_ranges[:, 0].all() else ", and a min_area above 0,"
        yield (
            f"The design is a mechanism: it carries its loads, but node {node.id!r} can move without "
            f"straining a member, so its displacements are not unique. Set require_stable{min_area_advice} "
            "to get a stable design."
        )
    if zero_area_ids := [repr(truss.members[i].id) for i in members if design.area[i] == 0]:
        yield (
            f"Members {', '.join(zero_area_ids)} have zero area: a min_area of 0 lets them meet `required` "
            "or `min_degree` without carrying or bracing anything."
        )


def _iterate_case_responses(design: AnalysedDesign, members: list[int]) -> Iterator[CaseResponse]:
    truss = design.truss
    is_supported = find_supported_nodes(truss)
    nodes = np.union1d(truss.ends[members], np.flatnonzero(is_supported)).tolist()
    for k, case in enumerate(truss.cases):
        # Adding 0.0 turns −0.0 into 0.0.
        by_member = np.c_[design.forces[:, k], design.stresses[:, k], design.utilisation[:, k]] + 0.0
        rows = [(*by_member[i].tolist(), bool(design.is_slack[i, k])) for i in members]
        displacements, reactions = (
            list(map(tuple, (array[:, :, k] + 0.0).tolist()))
            for array in (design.displacements, design.reactions)
        )
        yield CaseResponse(
            case.id,
            tuple(MemberResponse(truss.members[i].id, *row) for i, row in zip(members, rows, strict=True)),
            tuple(
                NodeResponse(truss.nodes[r].id, displacements[r], reactions[r] if is_supported[r] else None)
                for r in nodes
            ),
        )
