"""Updates of a dense inverse, against inverses computed afresh."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close

from penalized_solvers.linalg import inverse


@given(st.integers(1, 9), st.integers(0, 10**6))
def test_a_matrix_grows_by_a_row_and_a_column_and_shrinks_by_another(k, seed):
    random = np.random.default_rng(seed)
    A = random.uniform(-1, 1, (k + 1, k + 1)) + 2 * k * np.eye(k + 1)
    M, inverted = np.full((2, k + 2, k + 2), np.nan)
    M[:k, :k], inverted[:k, :k] = A[:k, :k], np.linalg.inv(A[:k, :k])
    inverse.add_column(M, inverted, k, A[:k, k].copy())
    inverse.replace_row(M, inverted, k + 1, k, A[k])
    assert np.array_equal(M[: k + 1, : k + 1], A)
    assert_close(inverted[: k + 1, : k + 1], np.linalg.inv(A), 1e-12)

    i, j = random.integers(k + 1, size=2).tolist()
    rows, columns = (np.where(np.arange(k) == gone, k, np.arange(k)) for gone in (i, j))
    inverse.remove(M, inverted, k + 1, i, j)
    assert np.array_equal(M[:k, :k], A[np.ix_(rows, columns)])
    assert_close(inverted[:k, :k] @ M[:k, :k], np.eye(k), 1e-9)
