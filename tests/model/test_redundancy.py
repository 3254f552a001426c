"""The sparse detection of redundant equations, against the dense rank."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_truss.mechanics.rank import find_redundant_equations


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("dense_column_count", [0, 3])
@pytest.mark.parametrize("shape", [(3, 2), (40, 25), (120, 120), (150, 400)])
def test_redundant_equations_random_system_leaves_full_rank(shape, dense_column_count, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.uniform(0.5, 1, shape) * (rng.random(shape) < 2 / shape[1])
    matrix = np.c_[matrix, rng.normal(size=(shape[0], dense_column_count))]
    matrix = np.vstack([matrix, matrix[0] - 2 * matrix[1], matrix[2]])
    rhs = matrix @ rng.normal(size=matrix.shape[1])
    remainder = np.delete(matrix, find_redundant_equations(sparse.csr_array(matrix), rhs), axis=0)
    assert np.linalg.matrix_rank(remainder) == len(remainder) == np.linalg.matrix_rank(matrix)

    rhs[-1] += 1e-5
    assert not len(find_redundant_equations(sparse.csr_array(matrix), rhs))


def test_redundant_equations_nearly_parallel_rows_are_kept():
    assert not len(find_redundant_equations(sparse.csr_array([[1, 1], [1, 1 + 1e-7]]), np.zeros(2)))


def test_redundant_equations_large_group_with_cycle_finds_one():
    """Each of 20,000 areas equals the first, and one more row equates two of them."""
    size = 20_000
    star = sparse.hstack([np.ones((size, 1)), -sparse.eye_array(size)], format="csr")
    (row,) = find_redundant_equations(sparse.vstack([star, star[[4]] - star[[9]]]), np.zeros(size + 1))
    assert row in (4, 9, size)


def test_redundant_equations_long_inclined_chain_finds_one_for_each_node():
    size = 10_000
    chain = sparse.eye_array(size, size + 1) - sparse.eye_array(size, size + 1, k=1)
    rows = find_redundant_equations(sparse.vstack([0.6 * chain, 0.8 * chain]), np.zeros(2 * size))
    assert sorted(rows % size) == list(range(size))
