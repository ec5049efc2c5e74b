"""Proximal Newton for group and concave penalties, against cvxpy and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import RAW, gaussian, minimum, standardized
from scipy import sparse

import penalized as pz

pytestmark = pytest.mark.usefixtures("no_fallbacks")


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("direct", [1500, 5], ids=["factorised", "iterative"])
def test_groups_with_more_coefficients_than_rows(family, direct, monkeypatch):
    monkeypatch.setattr("penalized_solvers.newton.descent.subproblem.LARGEST_DIRECT", direct)
    Z, y, _ = standardized(*gaussian(20, 120, 1))
    y = y if family == "gaussian" else 1.0 * (y > 0)
    method = pz.GroupLasso(np.arange(120) % 20)
    path = pz.path(method, Z, y, grid=np.geomspace(1, 0.02, 12), family=family, **RAW)

    def objective(b):
        eta, norms = Z @ b, sum(cp.norm(b[g::20]) for g in range(20))
        squares, logistic = cp.sum_squares(y - eta) / 2, cp.sum(cp.logistic(eta)) - y @ eta
        return (squares if family == "gaussian" else logistic) + 0.02 * np.sqrt(6) * norms

    assert np.count_nonzero(path.coefs[-1]) > len(y)
    assert objective(path.coefs[-1]).value == pytest.approx(minimum(objective, 120)[0], rel=1e-7)


def test_a_newton_step_ends_at_the_closed_form():
    path = pz.path(pz.Lasso(), None, [6, 7], grid=[2.0, 1.0])
    assert path.coefs == pytest.approx(np.array([[4, 5], [5, 6]]), rel=1e-15, abs=0)


def test_descent_leaves_a_flat_saddle_of_a_concave_penalty():
    """In one of these folds, reweighting alone crawls for thousands of rounds."""
    scenario, seed = pz.Scenario(25, 8, [3, 1.5, 0, 0, 2], "ar", 0.5, sigma=3), 245584351
    random = np.random.default_rng(seed)
    X, y = scenario.sample(random, scenario.truth(random))
    assert np.isfinite(pz.tune(pz.Mcp(), X, y, lams=25, random_state=seed).table["score"]).all()


@pytest.mark.compiled
@pytest.mark.parametrize("seed", [2, 11, 17])
def test_rounding_in_many_equal_losses_does_not_stall_the_line_search(seed):
    random, n = np.random.default_rng(seed), 50_000
    X = np.hstack([np.eye(levels)[random.integers(levels, size=n)] for levels in (2, 3, 4)])
    y = 1.0 * (random.logistic(size=n) < X[:, 2] - X[:, 5])
    grid = np.abs((y - y.mean()) @ X).max() * np.geomspace(0.9, 0.01, 7)
    options = {"family": "binomial", "standardize": False}
    path = pz.path(pz.Lasso(), sparse.csc_array(X), y, grid=grid, **options)
    assert [(each.engine, each.outcome) for each in path.attempts] == [("descent", "certified")]
