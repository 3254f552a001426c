"""The largest eigenpairs of a sparse symmetric pencil, without a dense matrix of its size.

Lanczos iteration is tried first, and an inertia count must confirm its result. It stalls on clustered
eigenvalues, such as those of many equal spans, and can miss copies of a repeated one. Spectrum slicing then
takes over, which needs a bounded number of factorisations for each eigenvalue.
"""

from contextlib import suppress
from math import inf, sinh

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, SuperLU, eigsh

from pyomo_truss.mechanics.arrays import Floats, Matrix
from pyomo_truss.mechanics.factorisation import factorise_symmetric
from pyomo_truss.mechanics.tolerances import ZERO_EIGENVALUE

EXTRA_MODES = 4  # Lanczos iteration finds the copies of a repeated eigenvalue late, so more are requested.

# The range of the limit on restarts. Within it, the limit is the factor's nonzeros per row, since slicing
# costs more in comparison where there is more fill-in.
_LANCZOS_RESTARTS = (10, 100)
_EIGENVALUE_TOLERANCE = 1e-7  # The relative margin of the inertia count that confirms a Lanczos result.
_SLICE_WIDTH = 1e-9  # Relative. Eigenvalues in one slice count as equal.
_MAX_POSITION = 75.0  # The shift at this position is 2e20, beyond any eigenvalue of a scaled pencil.
_INVERSE_ITERATIONS = 3
# A shift that gives a zero pivot is replaced by the one at the next of these fractions of the interval.
_SPLIT_FRACTIONS = (0.499, 0.43, 0.57)


def compute_sparse_eigenpairs(
    matrix: sparse.csc_array, definite: sparse.csc_array, count: int
) -> tuple[Floats, Floats]:
    """Return the `count` largest μ of matrix·v = μ·definite·v, in descending order, and each v as a column.

    vᵀ·definite·v = 1. Raise LinAlgError if `definite` is not positive definite.
    """
    # The tolerances are partly absolute, so both matrices are scaled to order one.
    matrix_scale = abs(matrix).max() or 1.0
    definite_scale = abs(definite).max() or 1.0
    pencil = matrix / matrix_scale, definite / definite_scale
    values, vectors = _run_lanczos(*pencil, count) or _slice_spectrum(*pencil, count)
    return values * matrix_scale / definite_scale, vectors / np.sqrt(definite_scale)


def count_negative_eigenvalues(matrix: Matrix, max_growth: float = inf) -> int | None:
    """Return the number of negative pivots (Sylvester's law of inertia), or None if a pivot is zero.

    Also return None if the growth factor, which multiplies the rounding error, exceeds `max_growth`.
    """
    factor = _factorise_on_diagonal(matrix)
    if factor is None or (max_growth < inf and not _compute_growth_factor(matrix, factor) <= max_growth):
        return None
    return _count_negative_pivots(factor)


def _compute_growth_factor(matrix: Matrix, factor: SuperLU) -> float:
    """Return the maximum ratio of a diagonal entry of L·|D|·Lᵀ to the 1-norm of its row in `matrix`.

    It is at most 1 if `matrix` is definite. Otherwise a small pivot can make it arbitrarily large.
    """
    diagonal = factor.L.power(2) @ np.abs(factor.U.diagonal())
    return float((diagonal[factor.perm_c] / abs(matrix).sum(axis=1)).max())


def _factorise_on_diagonal(matrix: Matrix) -> SuperLU | None:
    with suppress(RuntimeError):  # `matrix` is exactly singular.
        factor = factorise_symmetric(matrix)
        return factor if np.array_equal(factor.perm_r, factor.perm_c) else None
    return None


def _count_negative_pivots(factor: SuperLU) -> int:
    return int(np.count_nonzero(~(factor.U.diagonal() > 0)))


def _run_lanczos(
    matrix: sparse.csc_array, definite: sparse.csc_array, count: int
) -> tuple[Floats, Floats] | None:
    """Return the eigenpairs, or None if the iteration does not converge or has missed a larger eigenvalue."""
    factor = _factorise_on_diagonal(definite)
    if factor is None or _count_negative_pivots(factor):
        raise np.linalg.LinAlgError("the stiffness matrix of the eigenproblem is not positive definite")
    try:
        values, vectors = eigsh(
            matrix,
            count + EXTRA_MODES * (count > 1),
            definite,
            Minv=LinearOperator(definite.shape, factor.solve, dtype=float),
            which="LA",
            v0=np.random.default_rng(0).normal(size=matrix.shape[0]),
            maxiter=int(np.clip(factor.nnz // matrix.shape[0], *_LANCZOS_RESTARTS)),
        )
    except ArpackError:
        return None
    shift = max(values[-count], 0) * (1 + _EIGENVALUE_TOLERANCE) + ZERO_EIGENVALUE * np.abs(values).max()
    if count_negative_eigenvalues(shift * definite - matrix) != np.count_nonzero(values > shift):
        return None
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _slice_spectrum(
    matrix: sparse.csc_array, definite: sparse.csc_array, count: int
) -> tuple[Floats, Floats]:
    """Enclose each eigenvalue by bisection on inertia counts, and find its vector by inverse iteration.

    No value is below its slice, so inaccurate vectors cannot make a design pass a limit.
    """
    rng = np.random.default_rng(0)
    slicer = _SpectrumSlicer(matrix, definite)
    vectors = np.empty((matrix.shape[0], 0))
    lower_bounds: list[float] = []
    while len(lower_bounds) < count:
        lower, upper, count_above_lower = slicer.enclose_eigenvalue(len(lower_bounds))
        lower_bounds += [lower] * (min(count_above_lower, count) - len(lower_bounds))
        factor = factorise_symmetric(upper * definite - matrix)
        block = rng.normal(size=(len(vectors), len(lower_bounds) - vectors.shape[1]))
        for _ in range(_INVERSE_ITERATIONS):
            block = factor.solve(definite @ block)
            block = np.linalg.qr(block - vectors @ (vectors.T @ (definite @ block)))[0]
        vectors = np.c_[vectors, block @ _compute_ritz_pairs(matrix, definite, block)[1]]
    values, rotation = _compute_ritz_pairs(matrix, definite, vectors)
    return np.maximum(values[::-1], lower_bounds), vectors @ rotation[:, ::-1]


def _compute_ritz_pairs(matrix: Matrix, definite: Matrix, basis: Floats) -> tuple[Floats, Floats]:
    """Return the ascending eigenvalues of the pencil projected on `basis`, and its eigenvectors."""
    return linalg.eigh(basis.T @ (matrix @ basis), basis.T @ (definite @ basis))


class _SpectrumSlicer:
    """Bisects on the position t of the shift ZERO_EIGENVALUE·sinh(t), to cover every sign and magnitude."""

    def __init__(self, matrix: sparse.csc_array, definite: sparse.csc_array) -> None:
        self._matrix = matrix
        self._definite = definite
        # The number of eigenvalues above the shift, by position.
        self._counts = {-_MAX_POSITION: matrix.shape[0], _MAX_POSITION: 0}

    def enclose_eigenvalue(self, index: int) -> tuple[float, float, int]:
        """Return (lower, upper, the count above lower) for eigenvalue `index`, where 0 is the largest."""
        lower = max(position for position, count in self._counts.items() if count > index)
        upper = min(position for position in self._counts if position > lower)
        while _to_shift(upper) - _to_shift(lower) > _SLICE_WIDTH * abs(_to_shift(lower)) + ZERO_EIGENVALUE:
            middle = self._split_interval(lower, upper)
            lower, upper = (middle, upper) if self._counts[middle] > index else (lower, middle)
        return _to_shift(lower), _to_shift(upper), self._counts[lower]

    def _split_interval(self, lower: float, upper: float) -> float:
        """Record the count at a position between `lower` and `upper`, and return that position."""
        for fraction in _SPLIT_FRACTIONS:
            middle = lower + fraction * (upper - lower)
            count = count_negative_eigenvalues(_to_shift(middle) * self._definite - self._matrix)
            if count is not None:
                self._counts[middle] = count
                return middle
        raise np.linalg.LinAlgError("every shift of the eigenproblem gave a zero pivot")


def _to_shift(position: float) -> float:
    return ZERO_EIGENVALUE * sinh(position)
