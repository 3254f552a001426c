"""Safe dual bounds on an LP, which are valid for inexact multipliers (Neumaier and Shcherbina 2004).

For any y, cost·v = y·(matrix·v) + (cost − y·matrix)·v. The rows' sides bound the first term, and the columns'
bounds the second.
"""

from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from pyomo_truss.backends.protocols import LinearProgram, Rows
from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.program import VariableBounds
from pyomo_truss.solver.program.rows import to_rows
from pyomo_truss.solver.propagation.linear import RowPropagator
from pyomo_truss.solver.tolerances import DUAL_BOUND_ERROR, REDUCED_COST_ERROR

_PROPAGATION_ROUNDS = 4
_MAX_REFINEMENT_ENTRIES = 250_000  # Of the dense least-squares problem in `_refine_duals`.


def compute_safe_bound(lp: LinearProgram, duals: Floats, target: float) -> float:
    """Return a lower bound on `lp` from `duals`. Refinement stops once it reaches `target`.

    If the cost is zero, a bound above 0 proves that the LP is infeasible.
    """
    box = np.array([lp.lower, lp.upper])
    duals = _clear_invalid_duals(lp.rows, duals)
    if (bound := _evaluate_bound(lp, duals, box)) >= target:
        return bound
    refined_duals = _refine_duals(lp, duals)
    if (bound := max(bound, _evaluate_bound(lp, refined_duals, box))) >= target:
        return bound
    # Only solutions below `target` matter, and propagating that limit tightens the box.
    if not _propagate_cutoff(lp, box, target):
        return target
    tightened_bound = max(_evaluate_bound(lp, duals, box), _evaluate_bound(lp, refined_duals, box))
    return max(bound, min(target, tightened_bound))


def compute_trivial_bound(lp: LinearProgram) -> float:
    """Return the bound that the columns' bounds give without any row."""
    return _evaluate_bound(lp, np.zeros(len(lp.rows)), np.array([lp.lower, lp.upper]))


def create_dual_lp(lp: LinearProgram) -> tuple[LinearProgram, sparse.csr_array]:
    """Return the dual LP, and the matrix that maps its solution to row multipliers.

    It serves backends that return no multipliers. If the cost is zero its variables are bounded, so that its
    solution is a Farkas ray.
    """
    sides = np.r_[lp.rows.lower, lp.lower, -lp.rows.upper, -lp.upper]
    is_finite = np.isfinite(sides)
    identity = sparse.eye_array(len(lp.rows) + len(lp.cost))
    signs = sparse.csr_array(sparse.hstack([identity, -identity], format="csc")[:, is_finite])
    matrix = sparse.vstack([lp.rows.matrix, sparse.eye_array(len(lp.cost))]).T @ signs
    upper = np.full(is_finite.sum(), inf if lp.cost.any() else 1.0)
    dual = LinearProgram(-sides[is_finite], np.zeros(len(upper)), upper, to_rows(matrix, lp.cost, lp.cost))
    return dual, signs[: len(lp.rows)]


def with_zero_cost(lp: LinearProgram) -> LinearProgram:
    return replace(lp, cost=np.zeros_like(lp.cost))


def _clear_invalid_duals(rows: Rows, duals: Floats) -> Floats:
    """Return `duals` with 0 for each multiplier that is not finite, or whose side of its row is infinite."""
    return np.where(np.isfinite(duals) & np.isfinite(np.where(duals > 0, rows.lower, rows.upper)), duals, 0)


def _compute_reduced_costs(lp: LinearProgram, duals: Floats) -> tuple[Floats, Floats]:
    """Return the reduced costs, and the sum of the absolute terms of each."""
    matrix = lp.rows.matrix
    terms = matrix.data * np.repeat(duals, np.diff(matrix.indptr))
    reduced_costs = lp.cost - np.bincount(matrix.indices, terms, len(lp.cost))
    return reduced_costs, np.abs(lp.cost) + np.bincount(matrix.indices, np.abs(terms), len(lp.cost))


def _evaluate_bound(lp: LinearProgram, duals: Floats, box: VariableBounds) -> float:
    reduced_costs, magnitudes = _compute_reduced_costs(lp, duals)
    reduced_costs[np.abs(reduced_costs) <= REDUCED_COST_ERROR * magnitudes] = 0
    factors = np.concatenate([duals, reduced_costs])
    lower, upper = np.concatenate([lp.rows.lower, box[0]]), np.concatenate([lp.rows.upper, box[1]])
    terms = factors * np.where(factors > 0, lower, np.where(factors < 0, upper, 0))
    return float(terms.sum() - DUAL_BOUND_ERROR * np.abs(terms).sum()) if np.isfinite(terms).all() else -inf


def _refine_duals(lp: LinearProgram, duals: Floats) -> Floats:
    """Return `duals` with the smallest relative change that cancels the reduced costs that should be 0."""
    duals = np.where(np.abs(duals) > 1e-13 * np.abs(duals).max(initial=0), duals, 0)
    for _ in range(2):  # The second pass is iterative refinement.
        reduced_costs, magnitudes = _compute_reduced_costs(lp, duals)
        is_unbounded = np.isinf(np.where(reduced_costs > 0, lp.lower, lp.upper))
        is_negligible = np.abs(reduced_costs) < 1e-7 * magnitudes
        columns = np.flatnonzero((magnitudes > 0) & (is_unbounded | is_negligible))
        rows = np.flatnonzero(duals)
        if not 0 < len(rows) * len(columns) <= _MAX_REFINEMENT_ENTRIES:
            break
        terms = lp.rows.matrix[rows].toarray()[:, columns].T * duals[rows] / magnitudes[columns, None]
        factors = 1 + np.linalg.lstsq(terms, reduced_costs[columns] / magnitudes[columns], rcond=1e-12)[0]
        duals[rows] *= np.where(np.abs(factors) > 1e-7, factors, 0)
        duals = _clear_invalid_duals(lp.rows, duals)
    return duals


def _propagate_cutoff(lp: LinearProgram, box: VariableBounds, cutoff: float) -> bool:
    """Tighten `box` in place by the rows and by cost·v ≤ `cutoff`. Return False if that is infeasible."""
    rows = Rows.stack([lp.rows, to_rows(lp.cost[None], upper=cutoff)])
    rows.matrix.eliminate_zeros()
    propagator = RowPropagator(rows, np.zeros(len(lp.cost), bool), box, safe=True)
    for _ in range(_PROPAGATION_ROUNDS):
        if not (changed := propagator.tighten(box)):
            return changed is not None
    return True
