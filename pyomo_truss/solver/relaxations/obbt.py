"""Optimisation-based bound tightening: minimise and maximise columns over the elastic LP."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pyomo_truss.mechanics.arrays import Floats, Indices, Mask
from pyomo_truss.solver.program import VariableBounds
from pyomo_truss.solver.program.handler import Maximiser
from pyomo_truss.solver.relaxations.elastic import ElasticRelaxation


def create_maximiser(relaxation: ElasticRelaxation, cutoff: float) -> Maximiser:
    """Return a function that bounds linear functions over the last LP of `relaxation`, below `cutoff`."""
    limit_objective_once = cache(relaxation.limit_objective)

    def maximise(columns: Indices, coefficients: Floats) -> float:
        limit_objective_once(cutoff)
        scale = np.abs(coefficients).max() or 1.0  # The LP solver's tolerances are absolute.
        return -scale * relaxation.minimise_linear(columns, -coefficients / scale)[0]

    return maximise


def tighten_by_lp(
    relaxation: ElasticRelaxation,
    box: VariableBounds,
    columns: Indices,
    values: Floats,
    cutoff: float,
    should_stop: Callable[[], bool],
) -> None:
    """Tighten `columns` of `box` in place. `values` is the last solution of `relaxation`, over `box`."""
    relaxation.limit_objective(cutoff)
    lower, upper = box[:, columns]
    min_distance = 0.05 * np.minimum(upper - lower, 1e3)

    def find_slack_bounds(values: Floats) -> Mask:
        return np.array([values[columns] > lower + min_distance, values[columns] < upper - min_distance])

    is_candidate = find_slack_bounds(values)  # A bound near any LP solution cannot move far, and is skipped.
    for side, sign in enumerate((1.0, -1.0)):
        for index, column in enumerate(columns.tolist()):
            if is_candidate[side, index] and not should_stop():
                bound, minimiser = relaxation.minimise_linear(column, sign)
                if minimiser is not None:
                    is_candidate &= find_slack_bounds(minimiser)
                    box[side, column] = sign * max(sign * box[side, column], bound)
