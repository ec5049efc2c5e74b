"""The semismooth Newton method and its proximal operator, against scipy and cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import gaussian, minimum
from scipy import optimize

from penalized_solvers.newton.semismooth import OrderedPenalty, all_pairs_point, prox


@given(st.lists(st.tuples(st.integers(-6, 6), st.integers(0, 4)), min_size=1, max_size=12))
def test_the_sorted_prox_is_isotonic_regression(pairs):
    z, weights = np.array(pairs, float).T.copy()
    weights, order = np.sort(weights)[::-1].copy(), np.argsort(-np.abs(z))
    sizes = optimize.isotonic_regression(np.abs(z)[order] - weights, increasing=False).x.clip(0)
    beta = prox(z, OrderedPenalty(weights, 0.0, True)).beta
    assert beta[order] == pytest.approx(np.sign(z[order]) * sizes)


@pytest.mark.parametrize("shape", [(30, 8), (6, 14)])
@pytest.mark.parametrize(("l1", "pair"), [(0.5, 0.1), (0.0, 0.05), (0.05, 0.5), (0.3, 0.0)])
def test_the_all_pairs_point_has_cvxpys_objective(shape, l1, pair):
    (X, y), (j, k) = gaussian(*shape, signals=3), np.triu_indices(shape[1], 1)

    def objective(b):
        return cp.sum_squares(y - X @ b) / 2 + l1 * cp.norm1(b) + pair * cp.norm1(b[j] - b[k])

    beta = all_pairs_point(X, y, l1, pair, np.zeros(shape[1]))
    assert objective(beta).value == pytest.approx(minimum(objective, shape[1])[0], rel=1e-7)
