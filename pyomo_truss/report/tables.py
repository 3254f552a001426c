"""The tables of a result that the summary, the report and the notebook show."""

from collections.abc import Sequence

import numpy as np

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.report.columns import Column, create_columns, drop_empty_columns
from pyomo_truss.report.formatting import format_governing, format_size
from pyomo_truss.report.noise import remove_noise
from pyomo_truss.report.quantities import (
    compute_bill_of_materials,
    compute_force_envelope,
    find_deflections,
    find_failing_members,
    get_display,
    get_member_indices,
    get_members,
    get_responses,
    get_weight_name,
    require_truss,
)
from pyomo_truss.report.supports import compute_support_reactions, format_restraint
from pyomo_truss.result import CaseReactions, CaseResponse, Result

MAX_FORCE_COLUMNS = 4  # With more cases, the member table has the envelope of the forces.


def tabulate_members(result: Result) -> list[Column]:
    """Return each member's size, forces, maximum utilisation and governing check."""
    truss = result.truss
    members = result.members
    columns = [Column("Member", list(result.areas))]
    if truss:
        columns.append(Column("Ends", [" - ".join(map(str, member.ends)) for member in get_members(result)]))
    if result.sections:
        columns.append(Column("Section", ["-" if m.section is None else m.section for m in members]))
    columns += drop_empty_columns([Column("Orientation", [member.orientation for member in members])])
    if truss:
        columns.append(Column("Length", truss.lengths[get_member_indices(result)].tolist(), "length"))
    if len(result.sections) < len(members) or not truss:  # Otherwise the bill of materials has the areas.
        columns.append(Column("Area", list(result.areas.values()), "area"))
    utilisations = [max(by_case, default=None) for by_case in get_responses(result, "utilisation").tolist()]
    forces = get_responses(result, "force")
    columns += [*_tabulate_forces(result, forces, "force"), Column("Utilisation", utilisations, "percentage")]
    if any(member.governs for member in members):
        has_several_cases = len(result.load_cases) > 1
        columns.append(Column("Governs", [format_governing(m.governs, has_several_cases) for m in members]))
    return columns + tabulate_verdicts(result)


def tabulate_verdicts(result: Result) -> list[Column]:
    """Return a column that marks the failing members, or no column if none fails."""
    failing_ids = find_failing_members(result)
    verdicts = ["FAILS" if member.id in failing_ids else None for member in result.members]
    return drop_empty_columns([Column("Verdict", verdicts)])


def tabulate_bill(result: Result) -> list[Column]:
    """Return the bill of materials with its totals, or no columns if no member has a catalogue."""
    if not (result.truss and any(result.truss.catalogues[i] for i in get_member_indices(result))):
        return []
    sections, areas, *amounts = zip(*compute_bill_of_materials(result), strict=True)
    counts, lengths, weights = ([*values, sum(values)] for values in amounts)
    return [
        Column("Section", [*("-" if section is None else section for section in sections), "Total"]),
        Column("Area", [*areas, ""], "area"),
        Column("Members", counts, "number"),
        Column("Length", lengths, "length"),
        Column(get_weight_name(result).capitalize(), weights, get_weight_name(result)),
    ]


def tabulate_deflections(result: Result) -> list[Column]:
    """Return each limited displacement in its governing case."""
    deflections = find_deflections(result)
    displacements = [deflection.displacement for deflection in deflections]
    return [
        *create_columns(dict.fromkeys(["Node", "Axis", _get_case_title(result)], ""), deflections),
        Column("Displacement", displacements, "displacement"),
        Column("Limit", [deflection.limit for deflection in deflections], "displacement"),
        Column("Of the limit", [deflection.ratio for deflection in deflections], "percentage"),
    ]


def tabulate_reactions(result: Result) -> list[Column]:
    """Return the force of each support on its node, in each case."""
    return _tabulate_node_reactions(result, result.load_cases, _get_case_title(result))


def tabulate_unfactored_reactions(result: Result) -> list[Column]:
    """Return the force of each support on its node, in each unfactored load case."""
    return _tabulate_node_reactions(result, result.unfactored_reactions, "Load case")


def tabulate_slack_members(result: Result) -> list[Column]:
    """Return the slack members of each case that has any."""
    rows = [
        (case.id, ", ".join(ids))
        for case in result.load_cases
        if (ids := [str(member.id) for member in case.members if member.slack])
    ]
    return create_columns({_get_case_title(result): "", "Slack members": ""}, rows)


def tabulate_support_reactions(result: Result) -> list[Column]:
    """Return the force of each spring and inclined roller along its own direction, or no columns."""
    if not (reactions := compute_support_reactions(result)):
        return []
    truss = require_truss(result)
    rows = [
        (truss.nodes[restraint.node].id, format_restraint(truss, restraint)) for restraint, _ in reactions
    ]
    forces = np.array([reaction.forces for reaction in reactions])
    return create_columns({"Node": "", "Support": ""}, rows) + _tabulate_forces(result, forces, "reaction")


def tabulate_changes(result: Result) -> list[Column]:
    """Return the old and the new size of each member that differs from the existing design."""
    display = get_display(result)

    new_sizes = {member.id: format_size(member.area, member.section, display) for member in result.members}
    rows = [
        (
            old.id,
            "absent" if old.area is None else format_size(old.area, old.section, display),
            new_sizes.get(old.id, "absent"),
        )
        for old in result.changes
    ]
    return create_columns({"Changed member": "", "Was": "", "Becomes": ""}, rows)


def tabulate_moved_nodes(result: Result) -> list[Column]:
    """Return the new coordinates of each moved node, and their change along each axis."""
    if (original := result.unmoved_truss) is None:
        return []
    rows = []
    for node in result.nodes:
        shift = np.subtract(node.at, original.nodes[original.node_index[node.id]].at)
        rows.append((node.id, *remove_noise([*node.at, *shift], original.lengths.max())))
    lengths = {prefix + axis: "length" for prefix in ("", "Δ") for axis in original.axes}
    return create_columns({"Moved node": ""} | lengths, rows)


def _tabulate_node_reactions(
    result: Result, cases: Sequence[CaseResponse | CaseReactions], case_title: str
) -> list[Column]:
    rows = [(case.id, node.id, *node.reaction) for case in cases for node in case.nodes if node.reaction]
    axes = result.truss.axes if result.truss else "xyz"[: len(rows[0]) - 2 if rows else 0]
    return create_columns({case_title: "", "Node": ""} | {f"Reaction {axis}": "force" for axis in axes}, rows)


def _tabulate_forces(result: Result, forces: Floats, noun: str) -> list[Column]:
    """Return a column for each case of `forces`, of shape (row, case), or else their envelope."""
    titles = [f"{noun.capitalize()} ({case.id})" for case in result.load_cases]
    by_title = list(zip(titles, forces.T, strict=True))
    if len(by_title) > MAX_FORCE_COLUMNS:
        minimum, maximum = compute_force_envelope(forces, result.truss)
        by_title = [(f"Least {noun}", minimum), (f"Greatest {noun}", maximum)]
    return [Column(title, values.tolist(), "force") for title, values in by_title]


def _get_case_title(result: Result) -> str:
    return result.truss.case_noun.capitalize() if result.truss else "Load case"
