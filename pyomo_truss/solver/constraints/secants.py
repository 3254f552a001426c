"""A linear relaxation, within one node, of "W(A) is not negative definite", for a small matrix W.

Write W = [L b; bᵀ c]. If −L ⪰ diag(d) ≻ 0 throughout the node, the condition implies c + Σ b²/d ≥ 0, by the
Schur complement. Each b² is below its secant over the node's range of b, so the error is quadratic in the
width of that range.

W is affine in the areas. An affine function is stored as its coefficient on each area, and then its constant.
"""

from collections.abc import Callable
from itertools import combinations
from math import inf
from typing import NamedTuple

import numpy as np

from pyomo_truss.mechanics.arrays import Floats

_MIN_BRANCHING_WIDTH = 1e-6  # Of the range of an entry of W, which is of order one.


class SecantRelaxation(NamedTuple):
    """The relaxation, and the branching that tightens it."""

    cut: Floats | None  # It is nonnegative wherever the condition holds. None if L may not be definite.
    branching_function: Floats | None  # It is 0 at the midpoint of the range that causes the largest error.
    error: float  # An estimate of that error, in the units of c.


def create_secant_relaxation(matrix: Floats, maximise: Callable[[Floats], float]) -> SecantRelaxation:
    """Relax W = `matrix`, of shape (n, n, member + 1). `maximise` bounds a linear function of the areas."""

    def compute_range(entry: Floats) -> tuple[float, float]:
        return entry[-1] - maximise(-entry[:-1]), entry[-1] + maximise(entry[:-1])

    last = len(matrix) - 1
    block_indices = [(j, j) for j in range(last)] + list(combinations(range(last), 2))  # of L
    ranges = {index: compute_range(matrix[index]) for index in block_indices}
    margins = np.array([-ranges[j, j][1] for j in range(last)])
    for index in block_indices[last:]:  # By Gershgorin's theorem, −L ⪰ diag(margins).
        margins[list(index)] -= np.abs(ranges[index]).max()
    if not margins.min() > 0:
        candidates = [index for index in ranges if margins[list(index)].min() <= 0]
        widest = max(candidates, key=lambda index: ranges[index][1] - ranges[index][0])
        return SecantRelaxation(None, _create_bisection(matrix[widest], *ranges[widest]), inf)

    cut = matrix[last, last].copy()
    errors: dict[tuple[int, int], float] = {}
    for j, margin in enumerate(margins):
        lower, upper = ranges[j, last] = compute_range(matrix[j, last])
        if not np.isfinite(upper - lower):
            return SecantRelaxation(None, None, 0.0)
        cut += (lower + upper) / margin * matrix[j, last]
        cut[-1] -= lower * upper / margin
        errors[j, last] = (upper - lower) ** 2 / (4 * margin)
        for index in (index for index in block_indices if j in index):  # Their ranges reduce this margin.
            radius = (ranges[index][1] - ranges[index][0]) / 2
            errors[index] = errors.get(index, 0.0) + 0.5 * errors[j, last] * radius / (margin + radius)
    worst = max(errors, key=errors.__getitem__)
    return SecantRelaxation(cut, _create_bisection(matrix[worst], *ranges[worst]), errors[worst])


def _create_bisection(entry: Floats, lower: float, upper: float) -> Floats | None:
    """Return `entry` minus the midpoint of its range, normalised, or None if the range cannot be split."""
    if not _MIN_BRANCHING_WIDTH < upper - lower < inf:
        return None
    return np.r_[entry[:-1], entry[-1] - (lower + upper) / 2] / np.abs(entry[:-1]).max()
