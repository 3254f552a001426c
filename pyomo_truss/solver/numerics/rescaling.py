"""Scalings of an LP. They clip extreme values, so their solutions serve only to suggest multipliers."""

from dataclasses import dataclass
from math import inf

import numpy as np

from pyomo_truss.backends.protocols import LinearProgram, Rows
from pyomo_truss.mechanics.arrays import Floats, Indices
from pyomo_truss.solver.program import VariableBounds
from pyomo_truss.solver.program.rows import compute_max_coefficients, relax_large_bounds
from pyomo_truss.solver.tolerances import MAX_MAGNITUDE, MIN_COEFFICIENT

_SCALING_ITERATIONS = 8
_MAX_ENTRY = 1e5
_MAX_FINITE_BOUND = 1e15  # LP solvers treat a value not much larger as infinite.


@dataclass(frozen=True)
class RescaledLP:
    """`scaled` approximates `original`, with v = column_scale·w, rows·row_scale and cost/cost_scale."""

    original: LinearProgram
    scaled: LinearProgram
    column_scale: Floats
    row_scale: Floats
    cost_scale: float

    def unscale_values(self, values: Floats) -> Floats:
        return np.clip(values * self.column_scale, self.original.lower, self.original.upper)

    def unscale_duals(self, duals: Floats) -> Floats:
        return duals * self.row_scale * self.cost_scale


def rescale_lp(
    lp: LinearProgram, magnitudes: Floats, normalise_rows: bool, cost_scale: float | None = None
) -> RescaledLP:
    """Scale each column by its typical magnitude. With `normalise_rows`, each row's largest entry is 1."""
    is_fixed = lp.lower == lp.upper
    column_scale = np.where(is_fixed, 0, magnitudes)
    matrix = lp.rows.matrix.copy()
    matrix.data = matrix.data * column_scale[matrix.indices]
    row_maxima = compute_max_coefficients(matrix)
    row_maxima[row_maxima == 0] = 1
    row_scale = np.clip(row_maxima, 1, 1 if normalise_rows else _MAX_ENTRY) / row_maxima
    matrix.data *= np.repeat(row_scale, np.diff(matrix.indptr))
    matrix.data[np.abs(matrix.data) < MIN_COEFFICIENT] = 0
    sides = np.array([lp.rows.lower, lp.rows.upper]) - lp.rows.matrix @ np.where(is_fixed, lp.lower, 0)
    bounds = np.where(is_fixed, 0, np.array([lp.lower, lp.upper]) / np.where(is_fixed, 1, column_scale))

    cost = lp.cost * column_scale
    if not cost_scale:  # Use the lower quartile of the nonzero costs.
        nonzero_costs = np.sort(np.abs(cost[cost != 0]))
        cost_scale = float(nonzero_costs[len(nonzero_costs) // 4]) if len(nonzero_costs) else 1.0
    lower, upper = _clip_bounds(bounds)
    rows = Rows(matrix, *_clip_bounds(sides * row_scale))
    scaled = LinearProgram(np.clip(cost / cost_scale, -MAX_MAGNITUDE, MAX_MAGNITUDE), lower, upper, rows)
    return RescaledLP(lp, scaled, column_scale, row_scale, cost_scale)


def estimate_magnitudes_from_bounds(lp: LinearProgram, initial: Floats | float = 1.0) -> Floats:
    """Return `initial`, raised until each column's cost is significant, and clipped to its bounds."""
    at_cheapest_bound = np.abs(np.where(lp.cost > 0, lp.lower, np.where(lp.cost < 0, lp.upper, 0)))
    min_significant_magnitude = 1e-3 / np.where(lp.cost != 0, np.abs(lp.cost), inf)
    return np.clip(
        np.maximum(initial, np.minimum(at_cheapest_bound, min_significant_magnitude)),
        np.maximum(np.maximum(lp.lower, -lp.upper), 0),
        np.maximum(-lp.lower, lp.upper),
    )


def estimate_magnitudes_from_rows(lp: LinearProgram) -> Floats:
    """Return the magnitudes that minimise the spread of the terms in each row (Curtis and Reid 1972)."""
    entries = lp.rows.matrix.tocoo()
    # The sides are treated as an additional column, whose magnitude is 1.
    magnitudes = np.r_[estimate_magnitudes_from_bounds(lp), 1.0]
    side = np.where(np.isfinite(lp.rows.lower), lp.rows.lower, lp.rows.upper)
    is_used = (entries.data != 0) & (magnitudes[entries.col] > 0) & np.isfinite(side[entries.row])
    side_rows = np.flatnonzero(np.isfinite(side) & (side != 0))
    row = np.r_[entries.row[is_used], side_rows]
    column = np.r_[entries.col[is_used], np.full(len(side_rows), len(lp.cost))]
    logarithms = np.log(np.abs(np.r_[entries.data[is_used], side[side_rows]]))
    for _ in range(_SCALING_ITERATIONS):
        row_means = _compute_means(row, logarithms + np.log(magnitudes[column]), len(side))
        column_means = _compute_means(column, row_means[row] - logarithms, len(magnitudes))
        magnitudes[:-1] = estimate_magnitudes_from_bounds(lp, np.exp(column_means[:-1]))
    return magnitudes[:-1]


def _compute_means(labels: Indices, values: Floats, label_count: int) -> Floats:
    return np.bincount(labels, values, label_count) / np.maximum(np.bincount(labels, None, label_count), 1)


def _clip_bounds(bounds: VariableBounds) -> VariableBounds:
    bounds = relax_large_bounds(bounds)
    return np.where(np.isfinite(bounds), np.clip(bounds, -_MAX_FINITE_BOUND, _MAX_FINITE_BOUND), bounds)
