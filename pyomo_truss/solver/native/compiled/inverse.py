"""The explicit inverse of the basis. For a few hundred rows, it is faster to update than a factorisation."""

from math import isfinite, nan

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.native.arrays import NativeLP, Scratch, SimplexBasis
from pyomo_truss.solver.native.compiled.jit import compile_inline

MIN_PIVOT = 1e-7
_DROP_TOLERANCE = 1e-11
_MIN_EDGE_WEIGHT = 1e-4


@compile_inline
def add_column(lp: NativeLP, basis: SimplexBasis, j: int, factor: float, total: Floats) -> None:
    """Add factor·B⁻¹·M_j to `total`."""
    indptr, indices, data = lp.csc
    for entry in range(indptr[j], indptr[j + 1]):
        inverse_column, multiplier = basis.inverse[indices[entry]], factor * data[entry]
        for i in range(len(inverse_column)):
            total[i] += multiplier * inverse_column[i]


@compile_inline
def gather_inverse_row(basis: SimplexBasis, scratch: Scratch, row: int) -> int:
    """Store the nonzeros of `row` of B⁻¹ in `scratch.inverse_row`, and return their count."""
    count = 0
    for i in range(len(basis.basic_column)):
        scratch.inverse_row[count], scratch.inverse_row_indices[count] = basis.inverse[i, row], i
        count += abs(scratch.inverse_row[count]) > _DROP_TOLERANCE
    return count


@compile_inline
def compute_pivot_column(lp: NativeLP, basis: SimplexBasis, scratch: Scratch, j: int) -> None:
    """Store B⁻¹·M_j in `scratch.pivot_column`."""
    scratch.pivot_column[:] = 0.0
    add_column(lp, basis, j, 1.0, scratch.pivot_column)


@compile_inline
def update_inverse(
    basis: SimplexBasis, scratch: Scratch, row: int, entering: int, nonzero_count: int
) -> None:
    """Pivot column `entering` into `row`, after `gather_inverse_row` and `compute_pivot_column`.

    The update of the steepest-edge weights is that of Forrest and Goldfarb 1992.
    """
    column, products = scratch.pivot_column, scratch.row_buffer
    pivot = column[row]
    for i in range(len(column)):
        column[i] /= pivot
    column[row] = 1 - 1 / pivot
    products[:] = squared_norm = 0.0
    indices, factors = scratch.inverse_row_indices, scratch.inverse_row
    for k in range(nonzero_count):
        squared_norm += factors[k] * factors[k]
    if nonzero_count % 2:
        first, first_factor = basis.inverse[indices[0]], factors[0]
        for i in range(len(first)):
            products[i] = first_factor * first[i]
            first[i] -= first_factor * column[i]
    for k in range(nonzero_count % 2, nonzero_count, 2):  # Pairs halve the loads and stores of `products`.
        first, first_factor = basis.inverse[indices[k]], factors[k]
        second, second_factor = basis.inverse[indices[k + 1]], factors[k + 1]
        for i in range(len(first)):
            first_entry, second_entry, multiplier = first[i], second[i], column[i]
            products[i] += first_factor * first_entry + second_factor * second_entry
            first[i] = first_entry - first_factor * multiplier
            second[i] = second_entry - second_factor * multiplier
    for i in range(len(basis.weight)):
        weight = basis.weight[i] + column[i] * (column[i] * squared_norm - 2 * products[i])
        basis.weight[i] = max(weight, _MIN_EDGE_WEIGHT)
    basis.weight[row] = squared_norm / (pivot * pivot)
    basis.basic_column[row] = entering
    basis.pivot_count[0] += 1


@compile_inline
def refactorise_basis(lp: NativeLP, basis: SimplexBasis, scratch: Scratch, keep_basis: bool) -> None:
    """Recompute the inverse and the prices. Unless `keep_basis`, reset to the slack basis and zero duals.

    A slack replaces each column that would make the basis singular. The vertices of all columns are reset.
    """
    row_count, column_count = len(basis.basic_column), len(basis.price)
    first_slack = column_count - row_count
    was_basic, duals = scratch.column_buffer, scratch.row_buffer
    was_basic[:] = basis.inverse[:] = 0.0
    for i in range(row_count):
        was_basic[basis.basic_column[i]] = keep_basis
        slack_price = basis.price[first_slack + i]
        duals[i] = -slack_price if keep_basis and isfinite(slack_price) else 0.0
        basis.basic_column[i], basis.value[i] = first_slack + i, 0.0
        basis.inverse[i, i], basis.weight[i] = -1.0, 1.0
    indptr, indices, data = lp.csc
    for j in range(column_count):
        basis.price[j] = basis.z[j] = basis.left_slope[j] = basis.hull_key[j] = 0
        for entry in range(indptr[j], indptr[j + 1]):
            basis.price[j] += duals[indices[entry]] * data[entry]

    for j in range(first_slack):
        if was_basic[j]:
            compute_pivot_column(lp, basis, scratch, j)
            row, max_pivot = -1, MIN_PIVOT
            for i in range(row_count):
                if not was_basic[basis.basic_column[i]] and abs(scratch.pivot_column[i]) > max_pivot:
                    row, max_pivot = i, abs(scratch.pivot_column[i])
            if row >= 0:
                update_inverse(basis, scratch, row, j, gather_inverse_row(basis, scratch, row))
    for j in basis.basic_column:
        basis.left_slope[j] = basis.right_slope[j] = nan
    basis.pivot_count[0] = 0
