"""Compare the alternatives of a result with its best design."""

from collections.abc import Sequence
from math import isclose
from typing import NamedTuple

from pyomo_truss.mechanics.second_order import FIRST_ORDER_FACTOR
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Id
from pyomo_truss.report import formatting, quantities
from pyomo_truss.report.columns import Column, create_columns, drop_empty_columns
from pyomo_truss.report.verdict import find_greatest_utilisations
from pyomo_truss.result import Result

_MAX_LISTED_IDS = 8
_AREA_TOLERANCE = 1e-4  # A member whose area differs by less than this fraction is not resized.


class MemberDifferences(NamedTuple):
    """The ids of the members in which an alternative differs from the best design."""

    added: list[Id]
    removed: list[Id]
    resized: list[Id]


def compare_members(alternative: Result, best: Result) -> MemberDifferences:
    areas = alternative.areas
    best_members = {member.id: member for member in best.members}
    return MemberDifferences(
        [id for id in areas if id not in best_members],
        [id for id in best_members if id not in areas],
        [
            member.id
            for member in alternative.members
            if (other := best_members.get(member.id))
            and not (
                member.section == other.section and isclose(member.area, other.area, rel_tol=_AREA_TOLERANCE)
            )
        ],
    )


def tabulate_alternatives(result: Result, max_rows: int | None = None) -> list[Column]:
    """Return a row for each of the first `max_rows` alternatives, or no columns if there are fewer than 2."""
    if len(result.alternatives) < 2:
        return []
    has_weight_objective = all(map(quantities.is_weight_objective, result.alternatives))
    rows = []
    for rank, alternative in enumerate(result.alternatives[:max_rows], 1):
        differences = compare_members(alternative, result)
        weight = quantities.compute_total_weight(alternative) if result.truss else None
        utilisations = [governing.ratio for _, governing in find_greatest_utilisations(alternative)]
        rows.append(
            (
                str(rank),
                None if weight is None else formatting.format_weight(result, weight),
                None if has_weight_objective else formatting.format_significant(alternative.objective),
                None if rank == 1 else _format_excess(alternative, result),
                str(len(alternative.members)),
                max(utilisations, default=None),
                _format_id_list(differences.added),
                _format_id_list(differences.removed),
                formatting.format_count(len(differences.resized), "member") if differences.resized else None,
                _format_instability(alternative),
            )
        )
    quantities_by_title = {
        "Rank": "number",
        quantities.get_weight_name(result).capitalize() if result.truss else "Weight": "number",
        "Objective": "number",
        "Excess" if result.sense == "minimize" else "Shortfall": "number",
        "Members": "number",
        "Utilisation": "percentage",
        "Added": "",
        "Removed": "",
        "Resized": "number",
        "Warning": "",
    }
    columns = drop_empty_columns(create_columns(quantities_by_title, rows))
    return [
        column._replace(values=["" if value is None else value for value in column.values])
        for column in columns
    ]


def _format_excess(alternative: Result, best: Result) -> str:
    """Return the difference in objective as a percentage, or as an absolute value if the best is 0."""
    difference = abs((alternative.objective or 0.0) - (best.objective or 0.0))
    if not best.objective:
        return formatting.format_significant(difference)
    return formatting.format_gap(difference / abs(best.objective))


def _format_id_list(ids: Sequence[Id]) -> str | None:
    omitted_count = len(ids) - _MAX_LISTED_IDS
    text = ", ".join(map(str, ids[:_MAX_LISTED_IDS])) + f" and {omitted_count:,} more" * (omitted_count > 0)
    return text or None


def _format_instability(result: Result) -> str | None:
    if result.collapse_factor is not None:
        return "does not carry its loads"
    if result.stable is False:
        return "mechanism"
    factor = result.critical_load_factor
    if factor is not None and factor < FIRST_ORDER_FACTOR * (1 - CHECK_TOLERANCE):
        return f"critical load factor {formatting.format_load_factor(factor)}"
    return None
