"""The factors of a quasi-definite matrix with a dense border, against dense algebra."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from penalized_solvers.linalg.symmetric import Border, Bordered


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 20), st.sampled_from([1.0, 1e-6]))
def test_a_bordered_system_is_solved_as_dense_algebra_solves_it(seed, n, p, damping):
    """Unknowns: p coefficients, n partners, 3 sparse rows and one over all, and the border."""
    random, size = np.random.default_rng(seed), p + 2 * n + 4
    rows, border = p + n + np.arange(4), np.arange(size - n, size)
    K = np.zeros((size, size))
    K[rows[:3], :p], K[rows[3], :p] = random.random((3, p)) < 0.2, 1.0
    floors = np.where(np.arange(size) < p + n, damping, -damping)
    diagonal = floors + np.sign(floors) * random.choice([0, 1, 1e4], size) * (
        np.arange(size) < size - n
    )
    np.fill_diagonal(K[: size - n], diagonal[: size - n])
    i, j = np.nonzero(K)
    block = Border(
        border, np.arange(p), random.standard_normal((p, n)), p + np.arange(n), -np.ones(n)
    )
    factors = Bordered(i, j, floors, floors < 0, block)
    factors.factorise(K[i, j], block, 0.0)
    K[border, :p], K[border, block.partners], K[border, border] = block.block.T, -1, -damping
    K += np.tril(K, -1).T
    rhs = K @ random.standard_normal(size)
    np.testing.assert_allclose(K @ factors.solve(rhs), rhs, atol=1e-7 * np.abs(rhs).max())
