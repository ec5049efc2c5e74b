"""Updates of a Cholesky factor, against factors computed afresh."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from penalized_solvers.linalg import cholesky


@given(st.integers(1, 14), st.integers(0, 10**6))
def test_cholesky_solves_and_deletes(k, seed):
    random = np.random.default_rng(seed)
    A, v = random.standard_normal((k + 3, k)), random.standard_normal(k)
    L, position = np.linalg.cholesky(A.T @ A), int(random.integers(k))
    half = v.copy()
    cholesky.forward_substitute(L, k, half)
    x, doubled = half.copy(), 2 * half
    cholesky.back_substitute(L, k, x, doubled)
    assert np.r_[x, doubled] == pytest.approx(np.kron([1, 2], np.linalg.solve(A.T @ A, v)))
    members = np.arange(k)
    cholesky.delete(L, members, k, position, half[None])
    assert members[:-1].tolist() == np.delete(np.arange(k), position).tolist()
    rest = np.delete(A, position, axis=1)
    smaller = np.linalg.cholesky(rest.T @ rest)
    assert np.tril(L[:-1, :-1]) == pytest.approx(smaller)
    assert smaller @ half[:-1] == pytest.approx(np.delete(v, position))
    L[-1, -1] = np.sqrt(cholesky.border(L, members, k - 1, A.T @ A, position))
    reordered = A[:, [*members[:-1], position]]
    assert np.tril(L) == pytest.approx(np.linalg.cholesky(reordered.T @ reordered))
