"""The branching candidates at a node. `values` is its LP solution, and `layout` that solution rounded up."""

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.core.branching_candidates import BranchingCandidates
from pyomo_truss.solver.core.nodes import SearchNode
from pyomo_truss.solver.program import CompiledProblem, VariableBounds
from pyomo_truss.solver.program.capacity import compute_area_for_buckling
from pyomo_truss.solver.tolerances import INTEGRALITY_TOLERANCE, MAX_MAGNITUDE

_SPATIAL_TOLERANCE = 1e-10  # The minimum violation of a product, and the minimum width of a range, to branch.
_MIN_BUCKLING_AREA_RATIO = (
    1.5  # Spatial branching removes a smaller violation, together with compatibility's.
)


def find_integer_candidates(columns: Indices, values: Floats, bounds: VariableBounds) -> BranchingCandidates:
    """Return the branches v ≤ ⌊v⌋ and v ≥ ⌊v⌋ + 1 for `columns`, which are unfixed but may be integral."""
    floor = np.clip(np.floor(values[columns]), bounds[0, columns], bounds[1, columns] - 1)
    limits = np.array([floor, floor + 1])
    return BranchingCandidates(columns, limits, np.maximum(np.abs(limits - values[columns]), 0.01))


def find_layout_candidates(
    problem: CompiledProblem, columns: Indices, values: Floats, bounds: VariableBounds
) -> BranchingCandidates:
    """As `find_integer_candidates`, but each distance of y or x is the area that a child removes or adds."""
    candidates = find_integer_candidates(columns, values, bounds)
    area = values[problem.area]
    distances = np.zeros((2, problem.size))
    distances[:, columns] = candidates.distances
    distances[:, problem.exists] = area, np.maximum(1 - area / (problem.min_area + 1e-9), 0.2)
    distances[:, problem.node_exists] = np.broadcast_arrays(problem.incidence @ area, 1)
    return BranchingCandidates(columns, candidates.limits, np.maximum(distances[:, columns], 0.01))


def find_section_candidates(
    problem: CompiledProblem, values: Floats, layout: Floats, bounds: VariableBounds
) -> BranchingCandidates:
    """Split the catalogue of each member whose z is fractional, just below its section in `layout`.

    For a strut, that section may be well above the LP's area. If the fractional sections have equal areas,
    the candidate is the largest z.
    """
    columns, member, section_area = problem.catalogue.column, problem.catalogue.member, problem.catalogue.area
    if not len(columns):
        return BranchingCandidates(columns, np.empty((2, 0)), np.empty((2, 0)))
    z = values[columns]
    area = values[problem.area]
    is_allowed = bounds[1, columns] > 0
    is_used = z > INTEGRALITY_TOLERANCE
    is_fractional = np.bincount(member, is_used & (z < 1 - INTEGRALITY_TOLERANCE), len(area)) > 0
    max_used_area = np.zeros(len(area))
    np.maximum.at(max_used_area, member[is_used], section_area[is_used])
    required_area = np.minimum(layout[problem.area], max_used_area)
    threshold = np.maximum(
        area * (1 + INTEGRALITY_TOLERANCE), required_area * (1 - 10 * INTEGRALITY_TOLERANCE)
    )
    is_below = section_area <= threshold[member]
    limits = np.array([np.zeros(len(area)), np.full(len(area), np.inf)])
    np.maximum.at(limits[0], member[is_allowed & is_below], section_area[is_allowed & is_below])
    np.minimum.at(limits[1], member[is_allowed & ~is_below], section_area[is_allowed & ~is_below])
    is_different = is_used & (np.abs(section_area - area[member]) > INTEGRALITY_TOLERANCE * section_area)
    has_equal_areas = is_fractional & (np.bincount(member, is_different, len(area)) == 0)
    is_candidate = is_fractional & ~has_equal_areas & (limits[0] > 0) & np.isfinite(limits[1])
    removed_area = np.bincount(member, z * np.maximum(section_area - limits[0, member], 0), len(area))
    distances = np.array([removed_area + 1e-3 * area, np.maximum(limits[1] - area, 0.01 * area)])
    # The bounds of an area may be tighter than those of z imply, so they are checked too.
    candidates = BranchingCandidates(problem.area, limits, distances)[is_candidate].filter_by_bounds(bounds)
    if not has_equal_areas.any():
        return candidates
    entries = np.flatnonzero(has_equal_areas[member] & is_allowed & (bounds[0, columns] == 0))
    entries = entries[np.argsort(-z[entries], kind="stable")]
    largest = entries[np.unique(member[entries], return_index=True)[1]]
    return candidates + find_integer_candidates(columns[largest], values, bounds)


def find_fractional_nodes(
    problem: CompiledProblem, values: Floats, layout: Floats, bounds: VariableBounds
) -> Indices:
    """Return the fractional x columns. With a catalogue, removing a node removes many choices at once."""
    x = problem.node_exists
    return x[(bounds[0, x] < bounds[1, x]) & (layout[x] > 0) & (values[x] < 1 - INTEGRALITY_TOLERANCE)]


def find_buckling_candidates(
    problem: CompiledProblem, values: Floats, bounds: VariableBounds
) -> BranchingCandidates:
    """Split the governing force of each member whose LP area is far too small for it, at its LP value.

    The secant that relaxes Euler's limit is then exact at that force in both children. Forces are split
    rather than areas, because equilibrium leaves them few degrees of freedom.
    """
    area = values[problem.area]
    required = compute_area_for_buckling(values[problem.force], problem.buckling)
    governing_case = (values[problem.force] / problem.buckling).argmin(axis=1)
    columns = problem.force[np.arange(len(area)), governing_case]
    force = values[columns]
    is_interior = np.abs(bounds[:, columns] - force).min(axis=0) > 1e-5 * (1 + np.abs(force))
    is_candidate = (required > _MIN_BUCKLING_AREA_RATIO * area + 1e-4) & is_interior
    is_candidate[problem.catalogue.member] = False
    candidates = BranchingCandidates(columns, np.array([force] * 2), np.array([required - area] * 2))
    return candidates[is_candidate].filter_by_bounds(bounds)


def branch_on_members(problem: CompiledProblem, node: SearchNode, layout: Floats) -> list[SearchNode]:
    """Branch on all unfixed members of `layout` at once. Return no children if all are fixed.

    The first child fixes y = 1 for all these members. Each other child fixes y = 0 for one member, and y = 1
    for the members with a larger area. This is needed because the stress limits (9) bound a stress, and so
    enforce compatibility, only once y is fixed to 1.
    """
    is_unfixed = (layout[problem.exists] > 0) & (node.box[0, problem.exists] < node.box[1, problem.exists])
    columns = problem.exists[is_unfixed][np.argsort(-layout[problem.area][is_unfixed], kind="stable")]
    return _fix_in_turn(node, columns, layout)


def isolate_layout(problem: CompiledProblem, node: SearchNode, layout: Floats) -> list[SearchNode]:
    """Like `branch_on_members`, but also on the absent members, so that the first child has only `layout`."""
    columns = problem.exists[np.argsort(-layout[problem.area], kind="stable")]
    columns = columns[node.box[0, columns] < node.box[1, columns]]
    return _fix_in_turn(node, columns, layout)


def _fix_in_turn(node: SearchNode, columns: Indices, layout: Floats) -> list[SearchNode]:
    """Return the child with all `columns` as in `layout`, and one for each that is the first to differ."""
    candidates = find_integer_candidates(columns, layout, node.box)
    candidates.distances[:] = 0  # These branches must not update the pseudocosts.
    children = []
    for index, column in enumerate(columns):
        fixed_columns = columns[:index][layout[columns[:index]] > 0]
        down_child, up_child = candidates.create_children(node, index, tuple(fixed_columns.tolist()))
        node, other_child = (up_child, down_child) if layout[column] > 0 else (down_child, up_child)
        children.append(other_child)
    return [*children, node][::-1] if children else []


def find_fallback_candidate(
    problem: CompiledProblem, values: Floats, bounds: VariableBounds
) -> BranchingCandidates:
    """Return the most fractional unfixed integer. An unbounded one is eligible only if it is fractional."""
    columns = problem.integers
    width = bounds[1, columns] - bounds[0, columns]
    fraction = np.abs(values[columns] - np.rint(values[columns]))
    is_eligible = (width > 0) & (np.isfinite(width) | (fraction > 0))
    best = np.argsort(-fraction[is_eligible], kind="stable")[:1]
    return find_integer_candidates(columns[is_eligible][best], values, bounds)


def find_spatial_candidates(
    problem: CompiledProblem, values: Floats, bounds: VariableBounds
) -> BranchingCandidates:
    """Split the area and the stresses of each member that violates N = A·σ."""
    residual = values[problem.force] - values[problem.area, None] * values[problem.stress]
    stress_error = np.abs(residual) * (bounds[0, problem.exists, None] > 0)
    # A stress with no finite bound has no McCormick envelope, however narrow the range of the area.
    area_error = (stress_error * (np.abs(bounds[:, problem.stress]) <= MAX_MAGNITUDE).any(axis=0)).sum(axis=1)
    columns = np.r_[problem.area, problem.stress.ravel()]
    error = np.r_[area_error, stress_error.ravel()]
    lower, upper = bounds[:, columns]
    value = np.clip(values[columns], lower, upper)
    is_candidate = (
        (error > max(_SPATIAL_TOLERANCE, 0.01 * error.max()))
        & (upper - lower > _SPATIAL_TOLERANCE * (1 + np.abs(value)))
        & (np.abs(value) <= MAX_MAGNITUDE)  # A larger value has no envelope.
    )
    # The branching point is near the LP solution, to cut it off, and interior, so that both ranges shrink.
    radius = 10 * (1 + np.abs(value))
    point = 0.5 * value + 0.5 * (np.maximum(lower, value - radius) + np.minimum(upper, value + radius)) / 2
    candidates = BranchingCandidates(columns, np.array([point, point]), np.array([error, error]))[
        is_candidate
    ]
    # An area from a catalogue is split between two adjacent sections.
    catalogue = problem.catalogue
    for index in np.flatnonzero(np.isin(candidates.columns, problem.area[catalogue.member])):
        is_own = problem.area[catalogue.member] == candidates.columns[index]
        if len(areas := catalogue.area[is_own & (bounds[1, catalogue.column] > 0)]) >= 2:
            above = np.clip(np.searchsorted(areas, candidates.limits[0, index]), 1, len(areas) - 1)
            candidates.limits[:, index] = areas[above - 1], areas[above]
    return candidates.filter_by_bounds(bounds)
