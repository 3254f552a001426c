"""Derive a limit on the objective from the rows that are parallel to it, such as `weight <= 16900`.

The rows stay in the problem. The limit lets a search whose relaxation omits them prune all the same.
"""

from math import inf

import numpy as np

from pyomo_truss.solver.program import CompiledProblem
from pyomo_truss.solver.tolerances import DESIGN_TOLERANCE

_PARALLEL_TOLERANCE = 1e-12  # Relative, for each coefficient.
_MARGIN = 10 * DESIGN_TOLERANCE  # Relative. A design that meets the row with equality is below the limit.


def find_objective_limit(problem: CompiledProblem) -> float:
    """Return a value that the objective of every design is below, or ∞ if no row implies one."""
    is_fixed = problem.box[0] == problem.box[1]
    constants = np.where(is_fixed, problem.box[0], 0.0)
    cost = np.where(is_fixed, 0.0, problem.cost)
    if not cost.any():
        return inf
    rows = problem.rows[np.diff(problem.rows.matrix.indptr) >= np.count_nonzero(cost)]
    pivot = np.abs(cost).argmax()
    limit = inf
    for index in rows.matrix[:, [pivot]].nonzero()[0]:
        coefficients = rows.matrix[[index]].toarray()[0]
        ratio = cost[pivot] / coefficients[pivot]
        if np.allclose(ratio * coefficients * ~is_fixed, cost, rtol=_PARALLEL_TOLERANCE, atol=0):
            row_bound = (rows.upper if ratio > 0 else rows.lower)[index]
            terms = np.r_[ratio * row_bound, (problem.cost - ratio * coefficients) * constants]
            limit = min(limit, terms.sum() + _MARGIN * max(np.abs(terms).sum(), 1))
    return float(limit)
