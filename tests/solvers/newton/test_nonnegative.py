"""The active-set method for a QP, against scipy's nonnegative least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from penalized_solvers.newton.nonnegative import leading_factor, solve_qp


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 10**6))
def test_the_bounded_qp_is_nonnegative_least_squares(n, p, seed):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((n, p)), random.standard_normal(n)
    used = int(random.integers(p + 1))
    start, S = random.random(p) * (np.arange(p) < used), A.T @ A
    gradient, is_bounded = (b - A @ start) @ A, np.ones(p, bool)
    x = start + solve_qp(S, leading_factor(S, used), gradient, start, is_bounded)
    assert x.min() >= 0
    assert np.linalg.norm(b - A @ x) == pytest.approx(optimize.nnls(A, b)[1], abs=1e-8)
