"""Prune by the identity Σ (λ + s·flexibility)·N = λ·(offset + weight·A).

It holds for every design if λ is orthogonal to the basis, and s is a self-stress that vanishes in the absent
members. The first two conditions hold by construction, and a margin covers any violation of the third. A
multiplier that is not finite makes the margin infinite or NaN, and then nothing is pruned.
"""

from math import inf

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.native.arrays import ABSENT, Ints
from pyomo_truss.solver.native.compiled.interval.primitives import add_scaled
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.native.interval.arrays import (
    CENTRE,
    RADIUS,
    ForceRows,
    Identities,
    IntervalProblem,
    LinearModel,
)
from pyomo_truss.solver.tolerances import BOUND_MARGIN

_MIN_COEFFICIENT = 1e-6  # of a force that is solved for
# An interval counts as changed if its radius falls by these fractions of its radius and of its centre.
_RADIUS_CHANGE, _CENTRE_CHANGE = 0.3, 0.02


@compile_inline
def complete_multipliers(
    problem: IntervalProblem, model: LinearModel, identities: Identities, domain: Ints, lane_count: int
) -> None:
    """Convert the combination in `identities.multiplier` to λ and s, and compute the margin for them."""
    rows, errors = problem.rows, problem.errors
    indptr, indices, data = rows.basis
    row_count, dimension = len(rows.offset), len(rows.pivot)
    multiplier, stress, margin = identities.multiplier, identities.stress, identities.margin
    coordinates = identities.coordinates
    margin[:] = 0.0
    coordinates[:] = 0.0
    for j in range(dimension):
        for k in range(model.equation_count[0]):
            add_scaled(coordinates[j], multiplier[row_count + k], -model.stresses[k, j], lane_count)
        _add_magnitudes(margin, coordinates[j], errors.self_stress[j], lane_count)
    stress[:] = 0.0
    for row in range(row_count):
        for i in range(indptr[row], indptr[row + 1]):
            add_scaled(stress[row], coordinates[indices[i]], data[i], lane_count)
        add_scaled(multiplier[row], stress[row], -model.reference[row], lane_count)
        elongation_error = errors.elongation[domain[rows.choice[row]] & ABSENT, row]
        for lane in range(lane_count):
            margin[lane] += abs(stress[row, lane]) * elongation_error
            margin[lane] += abs(multiplier[row, lane]) * errors.force[row]

    # The pivot rows of the basis are an identity matrix, so this makes λ orthogonal to the basis.
    coordinates[:] = 0.0
    for row in range(row_count):
        for i in range(indptr[row], indptr[row + 1]):
            add_scaled(coordinates[indices[i]], multiplier[row], data[i], lane_count)
    for j in range(dimension):
        add_scaled(multiplier[rows.pivot[j]], coordinates[j], -1.0, lane_count)


@compile_inline
def _add_magnitudes(target: Floats, source: Floats, factor: float, count: int) -> None:
    for i in range(count):
        target[i] += factor * abs(source[i])


@compile_inline
def evaluate_identities(
    rows: ForceRows, identities: Identities, domain: Ints, force: Floats, lane_count: int
) -> None:
    """Compute the interval of the terms of each group at each of its options, and the range of their sum."""
    total, margin = identities.total_range, identities.margin
    total[:] = 0.0
    for choice in range(len(domain)):
        if rows.start[choice] < rows.start[choice + 1]:
            _evaluate_group(rows, identities, choice, domain[choice], force, lane_count)
            lower, upper = identities.term_range[choice, 0], identities.term_range[choice, 1]
            for lane in range(lane_count):
                total[0, lane] += lower[lane]
                total[1, lane] += upper[lane]
                margin[lane] += BOUND_MARGIN * (abs(lower[lane]) + abs(upper[lane]))
    for lane in range(lane_count):
        total[0, lane] -= margin[lane]
        total[1, lane] += margin[lane]


@compile_inline
def _evaluate_group(
    rows: ForceRows, identities: Identities, choice: int, options: int, force: Floats, lane_count: int
) -> None:
    multiplier, stress = identities.multiplier, identities.stress
    constant, per_area = identities.constant[0], identities.constant[1]
    lower, upper = identities.term_range[choice, 0], identities.term_range[choice, 1]
    for lane in range(lane_count):
        constant[lane] = per_area[lane] = 0.0
        lower[lane], upper[lane] = inf, -inf
    for row in range(rows.start[choice], rows.start[choice + 1]):
        add_scaled(constant, multiplier[row], -rows.offset[row], lane_count)
    for i in range(rows.weight.indptr[choice], rows.weight.indptr[choice + 1]):
        add_scaled(per_area, multiplier[rows.weight.indices[i]], -rows.weight.data[i], lane_count)
    for option in range(rows.area.shape[1]):
        if not options >> option & 1:
            continue
        centre, radius = identities.term[choice, option, CENTRE], identities.term[choice, option, RADIUS]
        area = rows.area[choice, option]
        for lane in range(lane_count):
            centre[lane] = constant[lane] + area * per_area[lane]
            radius[lane] = 0.0
        for row in range(rows.start[choice], rows.start[choice + 1]):
            flexibility = rows.flexibility[row, option]
            force_centre, force_radius = force[row, option, CENTRE], force[row, option, RADIUS]
            for lane in range(lane_count):
                coefficient = multiplier[row, lane] + stress[row, lane] * flexibility
                centre[lane] += coefficient * force_centre
                radius[lane] += abs(coefficient) * force_radius
        for lane in range(lane_count):
            lower[lane] = min(lower[lane], centre[lane] - radius[lane])
            upper[lane] = max(upper[lane], centre[lane] + radius[lane])


@compile_inline
def remove_options(
    rows: ForceRows, identities: Identities, domain: Ints, is_changed: Ints, lane_count: int
) -> bool:
    """Remove each option at which the sum of an identity cannot be 0. Return False if a domain is empty."""
    total = identities.total_range
    for choice in range(len(domain)):
        if rows.start[choice] == rows.start[choice + 1]:
            continue
        own = identities.term_range[choice]
        for option in range(rows.area.shape[1]):
            if not domain[choice] >> option & 1:
                continue
            term = identities.term[choice, option]
            violation_count = 0
            for lane in range(lane_count):
                lower = total[0, lane] - own[0, lane] + term[CENTRE, lane] - term[RADIUS, lane]
                upper = total[1, lane] - own[1, lane] + term[CENTRE, lane] + term[RADIUS, lane]
                violation_count += (lower > 0) | (upper < 0)
            if violation_count:
                domain[choice] &= ~(1 << option)
                is_changed[choice] = 1
        if not domain[choice]:
            return False
    return True


@compile_inline
def tighten_forces(
    rows: ForceRows, identities: Identities, domain: Ints, force: Floats, is_changed: Ints, lane_count: int
) -> None:
    """Solve the identity of each lane for its target force, at each option. The targets must be distinct."""
    for lane in range(lane_count):
        row = identities.target[lane]
        choice = rows.choice[row]
        others_lower = identities.total_range[0, lane] - identities.term_range[choice, 0, lane]
        others_upper = identities.total_range[1, lane] - identities.term_range[choice, 1, lane]
        for option in range(rows.area.shape[1]):
            coefficient = identities.multiplier[row, lane]
            coefficient += identities.stress[row, lane] * rows.flexibility[row, option]
            if not (domain[choice] >> option & 1 and abs(coefficient) > _MIN_COEFFICIENT):
                continue
            old_centre, old_radius = force[row, option, CENTRE], force[row, option, RADIUS]
            term = identities.term[choice, option]
            centre = old_centre - (term[CENTRE, lane] + (others_lower + others_upper) / 2) / coefficient
            radius = (term[RADIUS, lane] + (others_upper - others_lower) / 2) / abs(coefficient) - old_radius
            lower, upper = old_centre - old_radius, old_centre + old_radius
            lower = centre - radius if centre - radius > lower else lower
            upper = centre + radius if centre + radius < upper else upper
            if lower <= upper:
                force[row, option, CENTRE] = (upper + lower) / 2
                force[row, option, RADIUS] = (upper - lower) / 2
                reduction = old_radius - (upper - lower) / 2
                if reduction > _RADIUS_CHANGE * old_radius + _CENTRE_CHANGE * abs(old_centre):
                    is_changed[choice] = 1
