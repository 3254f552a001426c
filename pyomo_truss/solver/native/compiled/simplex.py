"""A dual simplex method for separable convex piecewise-linear costs (after Fourer 1985).

For any duals, a column is optimal at the vertex of its hull whose slopes enclose its price. So every basis is
dual feasible, even after branching has changed the hulls, and there is no phase 1. No result of this module
prunes a node: its duals are only an input of `bounding.compute_dual_bound`.
"""

from math import inf, isnan, nan

from pyomo_truss.solver.native.arrays import (
    OPERATION_COUNT,
    Hulls,
    NativeLP,
    NativeProblem,
    Scratch,
    SimplexBasis,
    Workspace,
)
from pyomo_truss.solver.native.compiled.hulls import build_hull, move_to_vertex
from pyomo_truss.solver.native.compiled.inverse import (
    MIN_PIVOT,
    add_column,
    compute_pivot_column,
    gather_inverse_row,
    update_inverse,
)
from pyomo_truss.solver.native.compiled.jit import compile_inline

OPTIMAL, CUT_OFF, FAILED = range(3)

_PRIMAL_TOLERANCE = 1e-8
_DUAL_TOLERANCE = 1e-9


@compile_inline
def run_dual_simplex(
    problem: NativeProblem, workspace: Workspace, basis: SimplexBasis, cutoff: float
) -> tuple[int, float]:
    """Solve the LP of the hulls in `scratch.hull_key`, and return its status and its dual objective."""
    _, hulls, _, scratch, counters = workspace
    row_count, column_count = len(basis.basic_column), len(basis.price)
    objective = _restore_dual_feasibility(problem, hulls, basis, scratch)
    for _iteration in range(100 + 20 * row_count):
        if objective >= cutoff:
            return CUT_OFF, objective
        row = _select_leaving_row(basis, scratch)
        if row < 0:
            for i in range(row_count):
                basis.z[basis.basic_column[i]] = basis.value[i]
            return OPTIMAL, objective

        # The column leaves the basis at the violated end of its segment. It may re-enter on the next one.
        leaving = basis.basic_column[row]
        sign, vertex = -1.0, basis.vertex[leaving]
        if basis.value[row] > basis.upper[row]:
            sign, vertex = 1.0, vertex + (basis.upper[row] > basis.lower[row])
        move_to_vertex(hulls, basis, leaving, vertex)
        basis.value[row] -= basis.z[leaving]
        nonzero_count = gather_inverse_row(basis, scratch, row)
        counters[OPERATION_COUNT] += nonzero_count * (row_count + 30) + 15 * column_count
        ratio_count = _list_ratios(problem.lp, basis, scratch, sign, nonzero_count)
        entering, objective = _run_ratio_test(
            problem.lp, workspace, basis, row, ratio_count, objective, cutoff
        )
        if entering < 0:
            return CUT_OFF, objective

        if entering != leaving:
            compute_pivot_column(problem.lp, basis, scratch, entering)
            pivot = scratch.pivot_column[row]
            if not abs(pivot - sign * scratch.pivot_row[entering]) < 1e-6 * abs(pivot):
                return FAILED, objective  # The pivot row and column disagree, so the inverse is inaccurate.
            step = basis.value[row] / pivot
            for i in range(row_count):
                basis.value[i] -= step * scratch.pivot_column[i]
            basis.value[row] = step
            update_inverse(basis, scratch, row, entering, nonzero_count)
        vertex = basis.vertex[entering]
        basis.value[row] += basis.z[entering]
        basis.lower[row], basis.upper[row] = hulls.z[entering, vertex], hulls.z[entering, vertex + 1]
        basis.left_slope[entering] = basis.right_slope[entering] = nan
    return FAILED, objective


@compile_inline
def _restore_dual_feasibility(
    problem: NativeProblem, hulls: Hulls, basis: SimplexBasis, scratch: Scratch
) -> float:
    """Move each column whose hull has changed to the optimum for its price, and return the dual objective."""
    objective = 0.0
    for j in range(len(basis.price)):
        key, price = scratch.hull_key[j], basis.price[j]
        if hulls.key[j] != key:
            build_hull(problem.points, hulls, j, key, problem.truss.maxwell_multiplier)
        if basis.hull_key[j] != key:
            basis.hull_key[j] = key
            first = 0  # `first` and `last` are the optimal vertices.
            while hulls.slope[j, first + 1] < price - 2 * _DUAL_TOLERANCE:
                first += 1
            last = first + (hulls.slope[j, first + 1] < price + 2 * _DUAL_TOLERANCE)
            if isnan(basis.left_slope[j]):
                row = 0
                while basis.basic_column[row] != j:
                    row += 1
                basis.lower[row], basis.upper[row] = hulls.z[j, first], hulls.z[j, last]
                basis.vertex[j] = first
            else:
                old_z = basis.z[j]
                nearest = last if 2 * old_z > hulls.z[j, first] + hulls.z[j, last] else first
                move_to_vertex(hulls, basis, j, nearest)
                if basis.z[j] != old_z:
                    add_column(problem.lp, basis, j, old_z - basis.z[j], basis.value)
        objective += hulls.cost[j, basis.vertex[j]] - price * hulls.z[j, basis.vertex[j]]
    return objective


@compile_inline
def _select_leaving_row(basis: SimplexBasis, scratch: Scratch) -> int:
    """Return the row with the steepest dual edge, or −1 if the basis is optimal."""
    scores = scratch.row_buffer
    for i in range(len(basis.basic_column)):
        violation = max(basis.lower[i] - basis.value[i], basis.value[i] - basis.upper[i])
        scores[i] = violation * violation / basis.weight[i] if violation > _PRIMAL_TOLERANCE else 0.0
    row, max_score = -1, 0.0
    for i in range(len(basis.basic_column)):
        if scores[i] > max_score:
            row, max_score = i, scores[i]
    return row


@compile_inline
def _run_ratio_test(
    lp: NativeLP,
    workspace: Workspace,
    basis: SimplexBasis,
    row: int,
    ratio_count: int,
    objective: float,
    cutoff: float,
) -> tuple[int, float]:
    """Move the duals along the pivot row while the objective increases, by the long-step rule.

    Return the entering column, or −1 if the objective exceeds `cutoff`, and the new objective.
    """
    _, hulls, _, scratch, _ = workspace
    objective_slope = abs(basis.value[row])
    entering, step = -1, 0.0
    while entering < 0:
        nearest, ratio = -1, inf
        for k in range(ratio_count):
            if scratch.ratios[k] < ratio:
                nearest, ratio = k, scratch.ratios[k]
        if not objective + objective_slope * (ratio - step) < cutoff + 1:  # This includes an infeasible LP.
            step += (cutoff + 1 - objective) / objective_slope
            objective = cutoff + 1
            break
        j = scratch.ratio_columns[nearest]
        pivot, vertex = scratch.pivot_row[j], basis.vertex[j]
        next_vertex = vertex + 1 if pivot > 0 else vertex - 1
        z_change = hulls.z[j, next_vertex] - hulls.z[j, vertex]
        next_step = max(ratio - _DUAL_TOLERANCE / abs(pivot), step)
        objective += objective_slope * (next_step - step)
        step = next_step
        if abs(pivot) * abs(z_change) >= objective_slope - _DUAL_TOLERANCE:
            entering, basis.vertex[j] = j, min(vertex, next_vertex)
        else:
            objective_slope -= abs(pivot) * abs(z_change)
            move_to_vertex(hulls, basis, j, next_vertex)
            add_column(lp, basis, j, -z_change, basis.value)
            scratch.ratios[nearest] = _compute_ratio(basis, j, pivot)
    for j in range(len(basis.price)):
        basis.price[j] += step * scratch.pivot_row[j]
    return entering, objective


@compile_inline
def _list_ratios(lp: NativeLP, basis: SimplexBasis, scratch: Scratch, sign: float, nonzero_count: int) -> int:
    """Fill `scratch.pivot_row` and `scratch.ratios`, and return the number of finite ratios."""
    indptr, indices, data = lp.csr
    scratch.pivot_row[:] = 0.0
    for k in range(nonzero_count):
        i, factor = scratch.inverse_row_indices[k], sign * scratch.inverse_row[k]
        for entry in range(indptr[i], indptr[i + 1]):
            scratch.pivot_row[indices[entry]] += factor * data[entry]
    all_ratios = scratch.column_buffer
    for j in range(len(basis.price)):  # This loop is separate from the next, so that it is vectorised.
        all_ratios[j] = _compute_ratio(basis, j, scratch.pivot_row[j])
    count = 0
    for j in range(len(basis.price)):
        scratch.ratio_columns[count], scratch.ratios[count] = j, all_ratios[j]
        count += all_ratios[j] < inf
    return count


@compile_inline
def _compute_ratio(basis: SimplexBasis, j: int, pivot: float) -> float:
    """Return the dual step at which column `j` leaves its vertex. The tolerance favours a larger `pivot`."""
    up, down = basis.right_slope[j] - basis.price[j], basis.price[j] - basis.left_slope[j]
    dual_slack = up if pivot > 0 else down
    ratio = ((0.0 if dual_slack < 0 else dual_slack) + _DUAL_TOLERANCE) / abs(pivot)
    return ratio if abs(pivot) > MIN_PIVOT else inf
