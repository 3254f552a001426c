"""Complete a warm start: derive the variables that it does not give from those that it does."""

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import LinearProgram, Rows
from pyomo_truss.mechanics.arrays import Floats, Mask
from pyomo_truss.solver.core.rounding import Rounding
from pyomo_truss.solver.core.settings import MilpSolver
from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.program.analysis import analyse
from pyomo_truss.solver.program.rows import relax_large_bounds
from pyomo_truss.solver.tolerances import DESIGN_TOLERANCE


def complete_start(problem: CompiledProblem, start: Floats, milp: MilpSolver, time_limit: float) -> Floats:
    """Return `start`, of shape (column,) with NaN for each missing value, with a value for every column.

    The layout and the areas are rounded and analysed. A MILP then chooses the auxiliary variables: the user's
    own, those of rules such as `max_sections`, and any missing z. It may replace given values too, since
    they may be left from another design. The result need not be feasible.
    """
    given = np.clip(np.nan_to_num(start), *problem.box)
    values = Rounding(problem).round_to_layout(given, problem.box)
    analyse(problem, values)
    is_free = problem.user_columns | (problem.create_mask(problem.catalogue.column) & np.isnan(start))
    has_free_term = problem.find_rows_with(is_free)
    # If the start is infeasible, the second MILP omits the rows on `user_columns` alone. The violation
    # is then in such a row, which is the actual limit, and not in a row that only defines a variable.
    for is_included in (has_free_term, has_free_term & problem.find_rows_with(~problem.user_columns)):
        if not is_included.any():
            break
        program = _fix_other_columns(problem, problem.rows[is_included], values, is_free)
        if (solution := milp(program, problem.integer[is_free], time_limit)[0]) is not None:
            values[is_free] = np.where(problem.integer[is_free], np.rint(solution), solution)
            break
    return values


def _fix_other_columns(problem: CompiledProblem, rows: Rows, values: Floats, is_free: Mask) -> LinearProgram:
    """Return the program in the columns `is_free`, in which all other columns are fixed to `values`."""
    fixed_values = np.where(is_free, 0, values)
    activity = rows.matrix @ fixed_values
    is_analysed = problem.elastic_columns | problem.create_mask(problem.force)
    margin = 0.5 * DESIGN_TOLERANCE * (rows.magnitudes @ np.abs(fixed_values * is_analysed))
    matrix = sparse.csr_array(rows.matrix[:, is_free])
    lower, upper = relax_large_bounds(problem.box[:, is_free])
    shifted_rows = Rows(matrix, rows.lower - activity - margin, rows.upper - activity + margin)
    return LinearProgram(problem.cost[is_free], lower, upper, shifted_rows)
