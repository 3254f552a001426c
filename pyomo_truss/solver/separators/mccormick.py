"""Linear outer approximations of N = A·σ and of buckling over one node's box, for `ElasticRelaxation`."""

from math import inf

import numpy as np

from pyomo_truss.backends.protocols import Rows
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.rows import RowTerms, create_rows, fix_to_zero
from pyomo_truss.solver.tolerances import MAX_MAGNITUDE

_MIN_POSITIVE_BOUND = 1e-5  # A smaller lower bound may be a rounding error of 0.


def compute_stress_bounds(problem: CompiledProblem, box: VariableBounds) -> Floats:
    """Return the range in `box` of each stress if its member exists, of shape (2, member, case)."""
    return problem.capacity.compute_stress_range(box[1, problem.area], box=box)


def create_lower_bounded_rows(size: int, terms: RowTerms, lower: Floats | float) -> Rows:
    """Return the rows Σ terms ≥ lower.

    A row with a NaN, or a value beyond MAX_MAGNITUDE, gets infinite sides. It is not removed, so that a
    stored basis keeps its dimensions.
    """
    is_usable = np.abs(lower) <= MAX_MAGNITUDE
    for _, coefficient in terms:
        is_usable = is_usable & (np.abs(coefficient) <= MAX_MAGNITUDE)
    terms = [(column, np.where(is_usable, coefficient, 1.0)) for column, coefficient in terms]
    return create_rows(size, terms, np.where(is_usable, lower, -inf), inf)


def create_mccormick_rows(problem: CompiledProblem, box: VariableBounds, size: int) -> Rows:
    """Return McCormick's envelope: (A − a)·(σ − s) has a known sign at each corner (a, s) of the box.

    At the minimum area, the stress limits apply even to a member that may be absent: its A is then 0, and the
    row is the force limit (19). At the maximum area only the bounds on σ itself apply, and they may be
    infinite. For a fixed area, any finite s is valid.
    """
    min_area, max_area = box[:, problem.area, None] + np.zeros(problem.stress.shape)
    area = np.array([min_area, min_area, max_area, max_area])
    stress = np.concatenate([compute_stress_bounds(problem, box), box[:, problem.stress]])
    stress = np.where((min_area == max_area) & np.isinf(stress), 0, stress)
    sign = np.array([1.0, -1.0, -1.0, 1.0])[:, None, None]
    with np.errstate(invalid="ignore"):
        terms = [
            (problem.force, sign),
            (problem.area[:, None], -sign * stress),
            (problem.stress, -sign * area),
        ]
        return create_lower_bounded_rows(size, terms, -sign * area * stress)


def create_buckling_rows(problem: CompiledProblem, box: VariableBounds, size: int) -> list[Rows]:
    """Return the secant of −N ≤ κ·A², and σ ≥ −κ·A for the members that are fixed to exist.

    The secant ends at the area where the bound on N or the stress limit takes over from Euler's limit. Beyond
    that area it is above them, since it is steeper.
    """
    member, case = np.nonzero(np.isfinite(problem.buckling))
    if not len(member):
        return []
    buckling = problem.buckling[member, case]
    area, exists = problem.area[member], problem.exists[member]
    force = problem.force[member, case]
    lower = np.maximum(box[0, area], problem.min_area[member])
    max_buckling_area = np.minimum(
        np.sqrt(np.maximum(-box[0, force], 0) / buckling), problem.max_compression[member, case] / buckling
    )
    upper = np.minimum(box[1, area], np.maximum(max_buckling_area, lower))
    secant_terms = [(force, 1.0), (area, buckling * (lower + upper)), (exists, -buckling * lower * upper)]
    stress_terms = [(problem.stress[member, case], 1.0), (area, buckling)]
    return [
        create_lower_bounded_rows(size, secant_terms, 0.0),
        create_lower_bounded_rows(size, stress_terms, np.where(box[0, exists] > 0, 0.0, -inf)),
    ]


def tighten_products(problem: CompiledProblem, box: VariableBounds) -> None:
    """Apply the stress limits (9) to the members with y = 1, and fix y = 0 where they cannot be met."""
    lower, upper = compute_stress_bounds(problem, box)
    exists = box[0, problem.exists] > 0
    box[:, problem.stress[exists]] = lower[exists], upper[exists]
    if len(problem.unloaded_cases):  # Without strain energy, a member with an area has no stress.
        fix_to_zero(box, problem.stress[exists & (problem.min_area > 0)][:, problem.unloaded_cases])
    if problem.has_slack:  # σ·s = 0
        stress = problem.stress[problem.is_tension_only]
        fix_to_zero(box, problem.slack[box[0, stress] > _MIN_POSITIVE_BOUND])
        fix_to_zero(box, stress[box[0, problem.slack] > _MIN_POSITIVE_BOUND])
    box[1, problem.exists[(lower > upper + 1e-6 * (1 + np.abs(upper))).any(axis=1)]] = 0
    fix_to_zero(box, problem.force[box[1, problem.exists] == 0])
