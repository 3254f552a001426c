"""Find the redundant rows of a fixed layout. Ipopt rejects a model with more equations than variables."""

from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_truss.mechanics.rank import find_redundant_equations
from pyomo_truss.model.compile.columns import ColumnMap, get_bounds


def find_dependent_rows(equations: list[Any]) -> list[Any]:
    """Return the linear `equations` that the others imply, or [] if the equations are inconsistent.

    For example, the equilibrium equations of a mechanism are linearly dependent.
    """
    columns = ColumnMap()
    rows = columns.assemble_rows(columns.read_rows(equations))
    free_columns = np.flatnonzero([not variable.fixed for variable in columns.variables])
    fixed_values = np.array([variable.value if variable.fixed else 0.0 for variable in columns.variables])
    matrix = sparse.csc_array(rows.matrix[:, free_columns])
    rhs = rows.lower - rows.matrix @ fixed_values
    if not matrix.count_nonzero():
        return []
    column_scale = abs(matrix).max(axis=0).toarray().ravel()  # Forces and areas are in different units.
    matrix = matrix @ sparse.diags_array(1 / np.where(column_scale, column_scale, 1))
    return [equations[index] for index in find_redundant_equations(matrix, rhs)]


def is_trivially_satisfied(row: Any) -> bool:
    """Return whether `row` has no unfixed variable, and is satisfied."""
    repn = generate_standard_repn(row.body, quadratic=False)
    lower, upper = get_bounds(row)
    return repn.is_constant() and lower <= repn.constant <= upper
