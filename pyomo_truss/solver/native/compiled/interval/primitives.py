"""Operations on domains, and dense linear algebra that skips zeros."""

from math import sqrt

from pyomo_truss.mechanics.arrays import Floats
from pyomo_truss.solver.native.compiled.jit import compile_inline

_MIN_PIVOT = 1e-14


@compile_inline
def get_first_option(domain: int) -> int:
    """Return the index of the lowest bit of `domain`, which must not be 0."""
    option = 0
    while not domain >> option & 1:
        option += 1
    return option


@compile_inline
def get_last_option(domain: int) -> int:
    option = 0
    while domain >> option > 1:
        option += 1
    return option


@compile_inline
def count_options(domain: int) -> int:
    option_count = 0
    while domain:
        domain &= domain - 1
        option_count += 1
    return option_count


@compile_inline
def add_scaled(target: Floats, source: Floats, factor: float, count: int) -> None:
    """Add `factor` times the first `count` entries of `source` to `target`."""
    if factor != 0:
        for i in range(count):
            target[i] += factor * source[i]


@compile_inline
def scale_vector(vector: Floats, factor: float, count: int) -> None:
    for i in range(count):
        vector[i] *= factor


@compile_inline
def factorise_cholesky(matrix: Floats, size: int) -> None:
    """Overwrite the upper triangle of the leading block of `matrix` with R, where RᵀR is that block."""
    for k in range(size):
        pivot = matrix[k, k] = max(matrix[k, k], _MIN_PIVOT)
        scale_vector(matrix[k, k:], 1 / sqrt(pivot), size - k)
        for i in range(k + 1, size):
            add_scaled(matrix[i, i:], matrix[k, i:], -matrix[k, i], size - i)


@compile_inline
def solve_lower(factor: Floats, right_sides: Floats, size: int, count: int) -> None:
    """Solve Rᵀ·X = `right_sides` in place, for its first `count` columns."""
    for k in range(size):
        scale_vector(right_sides[k], 1 / factor[k, k], count)
        for i in range(k + 1, size):
            add_scaled(right_sides[i], right_sides[k], -factor[k, i], count)


@compile_inline
def solve_upper(factor: Floats, right_sides: Floats, size: int, count: int) -> None:
    """Solve R·X = `right_sides` in place, for its first `count` columns."""
    for k in range(size - 1, -1, -1):
        for i in range(k + 1, size):
            add_scaled(right_sides[k], right_sides[i], -factor[k, i], count)
        scale_vector(right_sides[k], 1 / factor[k, k], count)
