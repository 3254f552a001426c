"""Quantities that all outputs derive from a `Result`, in the problem's own units."""

from collections import defaultdict
from math import fsum, isclose
from typing import NamedTuple

import numpy as np

from pyomo_truss.errors import ProblemError
from pyomo_truss.limits.resistance import is_too_slender
from pyomo_truss.limits.verification import find_violations
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.problem.display import Display
from pyomo_truss.problem.tolerances import CHECK_TOLERANCE
from pyomo_truss.problem.truss import Id, Member, Truss
from pyomo_truss.problem.tubes import get_column_curve
from pyomo_truss.problem.unstated import Unstated
from pyomo_truss.result import Result


class BillItem(NamedTuple):
    """The totals of all members of one section, or of one area if they have no section."""

    section: Id | None
    area: float
    member_count: int
    length: float
    weight: float


class Deflection(NamedTuple):
    """The largest displacement of a node along an axis, over the cases that check deflection."""

    node: Id
    axis: str
    case: Id
    displacement: float
    limit: float
    ratio: float  # |displacement| / limit, or 1 if the limit is 0


def require_truss(result: Result) -> Truss:
    """Return `result.truss`. Raise ProblemError if it is None, as for a result read from a file."""
    if result.truss is None:
        raise ProblemError("This result has no truss. Use the one from pyomo_truss.result_of.")
    return result.truss


def get_display(result: Result) -> Display:
    """Return the display units of `result`, whether or not it has a truss."""
    return result.truss.display if result.truss else Display(result.units)


def get_member_indices(result: Result) -> list[int]:
    """Return the index in `result.truss.members` of each of `result.members`."""
    return [require_truss(result).member_index[member.id] for member in result.members]


def get_members(result: Result) -> list[Member]:
    """Return the entry of `result.truss.members` for each of `result.members`."""
    return [require_truss(result).members[index] for index in get_member_indices(result)]


def get_responses(result: Result, field: str) -> Floats:
    """Return `field` of each `MemberResponse`, of shape (member, case), ordered as `result.members`."""
    by_case = [{member.id: getattr(member, field) for member in case.members} for case in result.load_cases]
    values = [[by_id[member.id] for by_id in by_case] for member in result.members]
    return np.array(values, float).reshape(len(result.members), len(by_case))


def has_responses(result: Result) -> bool:
    """Return whether `result` has a design with member forces."""
    return bool(result.members and result.load_cases)


def find_slack_cases(result: Result) -> dict[Id, list[Id]]:
    """Return the ids of the cases in which a member is slack, by the id of each member that ever is."""
    cases = defaultdict(list)
    for case in result.load_cases:
        for member in case.members:
            if member.slack:
                cases[member.id].append(case.id)
    return dict(cases)


def compute_force_envelope(forces: Floats, truss: Truss | None) -> tuple[Floats, Floats]:
    """Return the minimum and maximum of `forces`, of shape (member, case), over the strength cases if any."""
    if truss and (is_strength_case := truss.get_check_mask("strength")).any():
        forces = forces[:, is_strength_case]
    return forces.min(axis=1), forces.max(axis=1)


def compute_total_weight(result: Result) -> float:
    return fsum(require_truss(result).compute_weights(result.areas).values())


def get_weight_name(result: Result) -> str:
    """Return "weight", or "volume" if no member states a density."""
    has_density = any(not isinstance(member.density, Unstated) for member in require_truss(result).members)
    return "weight" if has_density else "volume"


def is_weight_objective(result: Result, extra_cost: float = 0.0) -> bool:
    """Return whether the objective is known to be the design's weight plus `extra_cost`."""
    if result.truss is None or result.objective is None or result.sense == "maximize":
        return False
    return isclose(compute_total_weight(result) + extra_cost, result.objective, rel_tol=1e-6)


def compute_bill_of_materials(result: Result) -> list[BillItem]:
    """Return the design's members, totalled by section and area, in ascending order of area."""
    truss = require_truss(result)
    weights = truss.compute_weights(result.areas)
    groups = defaultdict(list)
    for member, length in zip(result.members, truss.lengths[get_member_indices(result)], strict=True):
        groups[member.section, float(f"{member.area:.9g}")].append((length, weights[member.id]))
    items = [
        BillItem(section, area, len(group), *map(fsum, zip(*group, strict=True)))
        for (section, area), group in groups.items()
    ]
    return sorted(items, key=lambda item: item.area)


def find_deflections(result: Result) -> list[Deflection]:
    """Return the largest deflection of each of the design's axes that can move and has a limit."""
    if (truss := result.truss) is None:
        return []
    is_used = np.isin(np.arange(len(truss.nodes)), truss.ends[get_member_indices(result)])
    can_move = (~truss.is_fixed & is_used[:, None]) | truss.settlements.any(axis=2)
    is_limited = np.isfinite(truss.displacement_limits) & can_move
    by_dof = defaultdict(list)
    for case, is_checked in zip(result.load_cases, truss.get_check_mask("deflection"), strict=False):
        for node in case.nodes if is_checked else ():
            index = truss.node_index[node.id]
            for axis in np.flatnonzero(is_limited[index]):
                value = node.displacement[axis]
                limit = float(truss.displacement_limits[index, axis])
                ratio = abs(value) / limit if limit else 1.0
                by_dof[index, axis].append(
                    Deflection(node.id, truss.axes[axis], case.id, value, limit, ratio)
                )
    return [max(by_case, key=lambda entry: abs(entry.displacement)) for by_case in by_dof.values()]


def find_failing_members(result: Result) -> set[Id]:
    """Return the ids of the members that are overloaded or too slender, if `result` has violations."""
    if not result.violations:
        return set()
    ratios = [(member.id, member.utilisation) for case in result.load_cases for member in case.members]
    ratios += [
        (member.id, member.governs.ratio)
        for member in result.members
        if member.governs and member.governs.check == "second-order"
    ]
    failing_ids = {id for id, ratio in ratios if ratio > 1 + CHECK_TOLERANCE}
    if truss := result.truss:
        failing_ids |= {
            id
            for id, section_id in result.sections.items()
            if is_too_slender(truss, truss.member_index[id], truss.sections[truss.section_index[section_id]])
        }
    return failing_ids


def find_column_curves(result: Result) -> dict[Id, str]:
    """Return the column curve, stated or default, by the id of each member of the design that has one."""
    truss = require_truss(result)
    sections = {id: truss.sections[truss.section_index[name]] for id, name in result.sections.items()}
    return {
        id: curve
        for id, section in sections.items()
        if (curve := get_column_curve(truss.members[truss.member_index[id]], section, truss.units))
    }


def find_members_without_buckling_check(result: Result) -> list[Id]:
    """Return the ids of the design's members that may take compression but have no buckling limit."""
    curves = find_column_curves(result)
    return [
        member.id
        for member in get_members(result)
        if member.max_compression
        and not (member.tension_only or member.id in curves or member.buckling_factor)
    ]


def format_violations(result: Result) -> tuple[str, ...]:
    """Return `result.violations`, with their values in the display units."""
    if result.violations and result.truss and result.truss.display_units:
        return tuple(find_violations(result.truss, result.areas, sections=result.sections))
    return result.violations
