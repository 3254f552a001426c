"""A diving heuristic: round the areas of a continuous optimum to their catalogues, while the nodes move."""

from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from pyomo_truss.problem.truss import Section
from pyomo_truss.shape.design import MemberGroup, ShapeDesign, create_group, create_groups
from pyomo_truss.shape.step import ShapeStep

_WORK_SHARE = 0.1  # The target share of the planned work. At least two NLPs are always planned.
# The `stall_limit` of `ScreenedSolve`. Rounding down often makes an NLP infeasible, which a backend is slow
# to detect.
_STALL_LIMIT = 30


def dive_to_catalogue(step: ShapeStep, design: ShapeDesign) -> ShapeDesign | None:
    """Fix the groups that are nearest to a section, solve the NLP, and repeat. Return None if that fails.

    If `max_sections` requires it, groups with similar areas are merged first.
    """
    groups = create_groups(design.truss, design.members)
    max_sections = design.truss.max_sections
    if max_sections and sum(bool(group.catalogue) for group in groups) > max_sections:
        groups = _merge_groups(groups, design, max_sections)
        sizes = {i: design.sizes[group.members[0]] for group in groups for i in group.members}
        design, is_feasible = step.optimise_groups(ShapeDesign(design.truss, sizes), groups)
        if not is_feasible:
            return None
    work_limit = step.budget.work_units + _WORK_SHARE * step.budget.planned_work_units

    def solve_with_sections(sections: dict[MemberGroup, Section]) -> ShapeDesign | None:
        sizes = design.sizes | {i: section for group, section in sections.items() for i in group.members}
        optimum, is_feasible = step.optimise_groups(ShapeDesign(design.truss, sizes), groups, _STALL_LIMIT)
        return optimum if is_feasible else None

    while roundings := {g: _find_roundings(g, design.sizes[g.members[0]]) for g in groups if g.catalogue}:
        integral_count = sum(rounding.distance < 1e-3 for rounding in roundings.values())
        fractional_count = len(roundings) - integral_count
        remaining_solve_count = max((work_limit - step.budget.work_units) / step.last_work_units, 2)
        batch_size = integral_count + ceil(fractional_count / remaining_solve_count)
        batch = sorted(roundings, key=lambda group: roundings[group].distance)[:batch_size]
        groups = [group for group in groups if group not in batch]

        trials = [{group: roundings[group].nearest for group in batch}]
        if (
            remaining_solve_count > 2 * fractional_count > 0
        ):  # NLPs are cheap enough to round the last group both ways.
            trials.append(trials[0] | {batch[-1]: roundings[batch[-1]].opposite})
        optima = list(filter(None, map(solve_with_sections, trials)))
        if (
            not optima
            and (conservative := {group: roundings[group].conservative for group in batch}) not in trials
        ):
            optima = list(filter(None, [solve_with_sections(conservative)]))
        if not optima:
            return None
        design = min(optima, key=lambda optimum: optimum.objective)
    return design


class _Roundings(NamedTuple):
    """The sections of a catalogue on either side of an area."""

    distance: float  # to the nearest, in the logarithm of the area
    nearest: Section
    opposite: Section
    conservative: Section  # the lightest with at least the relaxed area and inertia


def _find_roundings(group: MemberGroup, relaxed: Section) -> _Roundings:
    # Among equal areas, this keeps the largest inertia.
    by_area = {section.area: section for section in group.catalogue}
    above = by_area[
        min((area for area in by_area if area >= relaxed.area * (1 - 1e-6)), default=group.max_area)
    ]
    below = by_area[
        max((area for area in by_area if area <= relaxed.area * (1 + 1e-6)), default=group.min_area)
    ]
    nearest, opposite = sorted([above, below], key=lambda section: abs(np.log(section.area / relaxed.area)))
    min_inertia = (relaxed.inertia or 0.0) * (1 - 1e-6)
    adequate = (s for s in group.catalogue if s.area >= above.area and (s.inertia or 0.0) >= min_inertia)
    return _Roundings(abs(np.log(nearest.area / relaxed.area)), nearest, opposite, next(adequate, above))


def _merge_groups(groups: list[MemberGroup], design: ShapeDesign, max_count: int) -> list[MemberGroup]:
    """Merge groups until at most `max_count` have a catalogue, or until no two can be merged.

    Each step merges the two for which using the larger of their areas adds the minimum weight.
    """
    weight_per_area = design.truss.member_values("density") * design.truss.lengths

    def compute_weight(members: tuple[int, ...]) -> float:
        return weight_per_area[list(members)].sum() * max(design.sizes[i].area for i in members)

    def compute_added_weight(pair: tuple[MemberGroup, MemberGroup]) -> float:
        first, second = (group.members for group in pair)
        return compute_weight(first + second) - compute_weight(first) - compute_weight(second)

    discrete = sorted(
        (g for g in groups if g.catalogue), key=lambda group: design.sizes[group.members[0]].area
    )
    while len(discrete) > max_count and (
        pairs := [(a, b) for a, b in pairwise(discrete) if set(a.catalogue) & set(b.catalogue)]
    ):
        first, second = min(pairs, key=compute_added_weight)
        index = discrete.index(first)
        discrete[index : index + 2] = [create_group(design.truss, [*second.members, *first.members])]
    return [group for group in groups if not group.catalogue] + discrete
