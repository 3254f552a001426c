"""Linearise compatibility at a node, and suggest the multipliers that best isolate a force.

The radius of each interval is taken as a standard deviation. The multipliers are then those of the
minimum-variance estimator of the target force.
"""

from math import inf

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.native.arrays import ABSENT, Ints
from pyomo_truss.solver.native.compiled.bounding import copy_array
from pyomo_truss.solver.native.compiled.interval.primitives import (
    add_scaled,
    factorise_cholesky,
    get_first_option,
    get_last_option,
    solve_lower,
    solve_upper,
)
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.native.interval.arrays import CENTRE, RADIUS, ForceRows, Identities, LinearModel

_MIN_VARIANCE = 1e-6
_MIN_STRESS = 1e-9  # A smaller entry of a self-stress is not eliminated.


@compile_inline
def update_model(rows: ForceRows, model: LinearModel, domain: Ints, force: Floats) -> None:
    """Compute `model` for the node with `domain` and the intervals `force`."""
    indptr, indices, data = rows.basis
    dimension = len(rows.pivot)
    flexibility, covariance, product = model.buffers[0], model.buffers[1], model.buffers[2]
    model.buffers[:] = 0.0
    model.information[:] = 0.0
    model.equations[:] = 0.0
    model.stresses[:] = 0.0
    for k in range(dimension):
        model.stresses[k, k] = 1.0
    count = dimension
    for row in range(len(rows.offset)):
        options = domain[rows.choice[row]]
        if options & ABSENT:
            count = _eliminate_row(rows, row, model.stresses, count, model.equations[0])
        model.precision[row] = 1 / _compute_variance(options, force[row], rows.flexibility[row], 0.0, 1.0)
        reference = model.reference[row] = _compute_reference(options, force[row], rows.flexibility[row])
        variance = (
            _compute_variance(options, force[row], rows.flexibility[row], 1.0, -reference) if reference else 0
        )
        for i in range(indptr[row], indptr[row + 1]):
            for j in range(indptr[row], indptr[row + 1]):
                value = data[i] * data[j]
                model.information[indices[i], indices[j]] += value * model.precision[row]
                flexibility[indices[i], indices[j]] += value * reference
                covariance[indices[i], indices[j]] += value * variance
    model.equation_count[0] = count

    # Combine the self-stresses so that the errors of their equations are uncorrelated, with unit variance.
    _add_product(product, model.stresses, covariance, count)
    for k in range(count):
        for i in range(k + 1):
            total = 0.0
            for j in range(dimension):
                total += product[i, j] * model.stresses[k, j]
            covariance[i, k] = total
    factorise_cholesky(covariance, count)
    solve_lower(covariance, model.stresses, count, dimension)
    model.equations[:] = 0.0
    _add_product(model.equations, model.stresses, flexibility, count)
    for k in range(count):
        for i in range(dimension):
            add_scaled(model.information[i], model.equations[k], model.equations[k, i], dimension)
    factorise_cholesky(model.information, dimension)


@compile_inline
def _add_product(target: Floats, left: Floats, right: Floats, row_count: int) -> None:
    for k in range(row_count):
        for j in range(len(right)):
            add_scaled(target[k], right[j], left[k, j], len(right))


@compile_inline
def _eliminate_row(rows: ForceRows, row: int, stresses: Floats, count: int, values: Floats) -> int:
    """Restrict the first `count` `stresses` to those that vanish in `row`, and return their new count."""
    indptr, indices, data = rows.basis
    pivot = 0
    for k in range(count):
        values[k] = 0.0
        for i in range(indptr[row], indptr[row + 1]):
            values[k] += data[i] * stresses[k, indices[i]]
        pivot = k if abs(values[k]) > abs(values[pivot]) else pivot
    if not (count and abs(values[pivot]) > _MIN_STRESS):
        return count
    for k in range(count):
        if k != pivot:
            add_scaled(stresses[k], stresses[pivot], -values[k] / values[pivot], len(values))
    copy_array(stresses[count - 1], stresses[pivot])
    return count - 1


@compile_inline
def _compute_reference(options: int, force: Floats, flexibility: Floats) -> float:
    """Return the flexibility that about minimises the range of the remaining elongation, or 0 if absent."""
    if options & ABSENT:
        return 0.0
    first, last = get_first_option(options), get_last_option(options)
    first_force = abs(force[first, CENTRE]) + force[first, RADIUS] + 1e-12
    last_force = abs(force[last, CENTRE]) + force[last, RADIUS] + 1e-12
    return (flexibility[first] * first_force + flexibility[last] * last_force) / (first_force + last_force)


@compile_inline
def _compute_variance(options: int, force: Floats, flexibility: Floats, slope: float, shift: float) -> float:
    """Return the squared radius of (`slope`·flexibility + `shift`)·N over `options`, regularised."""
    lower, upper = inf, -inf
    for option in range(len(flexibility)):
        if options >> option & 1:
            factor = slope * flexibility[option] + shift
            centre, radius = factor * force[option, CENTRE], abs(factor) * force[option, RADIUS]
            lower, upper = min(lower, centre - radius), max(upper, centre + radius)
    return (upper - lower) ** 2 / 4 + _MIN_VARIANCE * shift**2


@compile_inline
def suggest_multipliers(rows: ForceRows, model: LinearModel, identities: Identities, lane_count: int) -> None:
    """Set the multipliers of each lane to its target row, minus the estimator of that row."""
    indptr, indices, data = rows.basis
    row_count, dimension = len(rows.offset), len(rows.pivot)
    multiplier, gain = identities.multiplier, identities.coordinates
    multiplier[:] = 0.0
    gain[:] = 0.0
    for lane in range(lane_count):
        target = identities.target[lane]
        multiplier[target, lane] = 1.0
        for i in range(indptr[target], indptr[target + 1]):
            gain[indices[i], lane] = data[i]
    solve_lower(model.information, gain, dimension, lane_count)
    solve_upper(model.information, gain, dimension, lane_count)
    for row in range(row_count):
        for i in range(indptr[row], indptr[row + 1]):
            add_scaled(multiplier[row], gain[indices[i]], -model.precision[row] * data[i], lane_count)
    for k in range(model.equation_count[0]):
        for j in range(dimension):
            add_scaled(multiplier[row_count + k], gain[j], -model.equations[k, j], lane_count)
