"""A small dense LP in z, solved by the dual simplex method. Its Farkas rays suggest multipliers."""

from math import inf

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.native.arrays import Ints
from pyomo_truss.solver.native.compiled.bounding import copy_array
from pyomo_truss.solver.native.compiled.interval.primitives import (
    add_scaled,
    get_first_option,
    scale_vector,
)
from pyomo_truss.solver.native.compiled.jit import compile_inline
from pyomo_truss.solver.native.interval.arrays import CENTRE, RADIUS, FeasibilityLP, ForceRows, LinearModel

_FEASIBILITY_TOLERANCE = 1e-4
_MIN_PIVOT = 1e-7
_MIN_ENTRY = 1e-13
_MIN_REDUCED_COST = 1e-9


@compile_inline
def build_lp(rows: ForceRows, model: LinearModel, lp: FeasibilityLP, domain: Ints, force: Floats) -> None:
    """Set up `lp` for a node, with the pivot rows nonbasic. `set_bounds` must follow for each group."""
    indptr, indices, data = rows.basis
    row_count, dimension, count = len(rows.offset), len(rows.pivot), model.equation_count[0]
    lp.tableau[:] = 0.0
    lp.lower[:] = 0.0
    lp.upper[:] = 0.0
    lp.options[:] = 0
    copy_array(rows.pivot, lp.nonbasic)
    copy_array(rows.offset, lp.offset)
    for j in range(dimension):
        lp.reduced_cost[j] = (j % 2 * 2 - 1) * (1 + j / (3 * dimension))  # arbitrary, and without ties
        for k in range(count):
            lp.tableau[j, row_count + k] = model.equations[k, j]
    for choice in range(len(domain)):
        for i in range(rows.weight.indptr[choice], rows.weight.indptr[choice + 1]):
            area = rows.area[choice, get_first_option(domain[choice])]
            lp.offset[rows.weight.indices[i]] += rows.weight.data[i] * area
        if rows.start[choice] < rows.start[choice + 1]:
            lp.work_range[choice] = 0.0
            lp.group_work_range[choice] = 0.0

    # An equation's value Σ s·reference·basis·z equals Σ s·((reference − flexibility)·N − reference·offset).
    for row in range(row_count):
        choice, reference = rows.choice[row], model.reference[row]
        lp.row_stress[:] = 0.0
        for i in range(indptr[row], indptr[row + 1]):
            lp.tableau[indices[i], row] = data[i]
            for k in range(count if reference else 0):
                lp.row_stress[k] += data[i] * model.stresses[k, indices[i]]
        for option in range(rows.area.shape[1] if reference else 0):
            if domain[choice] >> option & 1:
                change = reference - rows.flexibility[row, option]
                centre = change * force[row, option, CENTRE] - reference * lp.offset[row]
                radius = abs(change) * force[row, option, RADIUS]
                lower, upper = lp.work_range[choice, option, 0], lp.work_range[choice, option, 1]
                for k in range(count):
                    lower[k] += lp.row_stress[k] * centre - abs(lp.row_stress[k]) * radius
                    upper[k] += lp.row_stress[k] * centre + abs(lp.row_stress[k]) * radius


@compile_inline
def set_bounds(
    rows: ForceRows, lp: FeasibilityLP, count: int, force: Floats, choice: int, options: int
) -> None:
    """Restrict the group `choice` to the hull of `options`. `count` is the number of equations."""
    lp.options[choice] = options
    row_count = len(rows.offset)
    first, last = rows.start[choice], rows.start[choice + 1]
    lower, upper = lp.group_work_range[choice, 0], lp.group_work_range[choice, 1]
    for k in range(count):
        lp.lower[row_count + k] -= lower[k]
        lp.upper[row_count + k] -= upper[k]
        lower[k], upper[k] = inf, -inf
    lp.lower[first:last] = inf
    lp.upper[first:last] = -inf
    for option in range(rows.area.shape[1]):
        if options >> option & 1:
            for row in range(first, last):
                centre = force[row, option, CENTRE] - lp.offset[row]
                lp.lower[row] = min(lp.lower[row], centre - force[row, option, RADIUS])
                lp.upper[row] = max(lp.upper[row], centre + force[row, option, RADIUS])
            for k in range(count):
                lower[k] = min(lower[k], lp.work_range[choice, option, 0, k])
                upper[k] = max(upper[k], lp.work_range[choice, option, 1, k])
    add_scaled(lp.lower[row_count:], lower, 1.0, count)
    add_scaled(lp.upper[row_count:], upper, 1.0, count)


@compile_inline
def find_infeasible_variable(lp: FeasibilityLP, size: int) -> tuple[int, int]:
    """Return the variable whose tableau row proves infeasibility, or −1, and the iteration count.

    `size` is the number of variables.
    """
    iteration_limit = 20 + 4 * len(lp.nonbasic)
    for iteration in range(1, iteration_limit):
        leaving = _select_leaving(lp, size)
        if leaving < 0:
            return -1, iteration
        entering = _select_entering(lp, leaving)
        if entering < 0:
            return leaving, iteration
        _pivot(lp, size, leaving, entering)
    return -1, iteration_limit


@compile_inline
def get_direction(lp: FeasibilityLP, variable: int) -> float:
    """Return 1 if the infeasible `variable` must increase, and otherwise −1."""
    return 1.0 if lp.value[variable] < lp.lower[variable] else -1.0


@compile_inline
def _select_leaving(lp: FeasibilityLP, size: int) -> int:
    """Compute the values, and return the infeasible variable of the steepest edge, or −1."""
    value, squared_norm = lp.value, lp.squared_norm
    value[:] = 0.0
    squared_norm[:] = _MIN_REDUCED_COST
    for j, variable in enumerate(lp.nonbasic):
        bound = lp.lower[variable] if lp.reduced_cost[j] > 0 else lp.upper[variable]
        column = lp.tableau[j]
        for i in range(size):
            value[i] += bound * column[i]
            squared_norm[i] += column[i] * column[i]
    leaving, best_score = -1, 0.0
    for i in range(size):
        violation = max(lp.lower[i] - value[i], value[i] - lp.upper[i])
        if violation > _FEASIBILITY_TOLERANCE and violation**2 > best_score * squared_norm[i]:
            leaving, best_score = i, violation**2 / squared_norm[i]
    return leaving


@compile_inline
def _select_entering(lp: FeasibilityLP, leaving: int) -> int:
    """Return the column that the bound-flipping ratio test selects, or −1 if `leaving` stays infeasible."""
    direction = get_direction(lp, leaving)
    violation = max(lp.lower[leaving] - lp.value[leaving], lp.value[leaving] - lp.upper[leaving])
    for j in range(len(lp.ratio)):
        entry = direction * lp.tableau[j, leaving]
        is_eligible = abs(entry) > _MIN_PIVOT and entry * lp.reduced_cost[j] > 0
        lp.ratio[j] = lp.reduced_cost[j] / entry if is_eligible else inf
    while True:
        entering, min_ratio = -1, inf
        for j in range(len(lp.ratio)):
            if lp.ratio[j] < min_ratio:
                entering, min_ratio = j, lp.ratio[j]
        if entering < 0:
            return -1
        variable = lp.nonbasic[entering]
        violation -= abs(lp.tableau[entering, leaving]) * (lp.upper[variable] - lp.lower[variable])
        if violation < _FEASIBILITY_TOLERANCE / 2:
            return entering
        lp.ratio[entering] = inf


@compile_inline
def _pivot(lp: FeasibilityLP, size: int, leaving: int, entering: int) -> None:
    factor = 1 / lp.tableau[entering, leaving]
    scale_vector(lp.tableau[entering], factor, size)
    cost = get_direction(lp, leaving) * max(abs(lp.reduced_cost[entering] * factor), _MIN_REDUCED_COST)
    for j in range(len(lp.nonbasic)):
        entry = lp.tableau[j, leaving]
        if j != entering and abs(entry) > _MIN_ENTRY:
            add_scaled(lp.tableau[j], lp.tableau[entering], -entry, size)
            lp.reduced_cost[j] -= entry * cost
    lp.reduced_cost[entering] = cost
    lp.nonbasic[entering] = leaving


@compile_inline
def store_ray(lp: FeasibilityLP, variable: int, multiplier: Floats) -> None:
    """Store in lane 0 of `multiplier` the combination of variables that is 0 for every z."""
    multiplier[:, 0] = 0.0
    multiplier[variable, 0] = 1.0
    for j in range(len(lp.nonbasic)):
        multiplier[lp.nonbasic[j], 0] -= lp.tableau[j, variable]
