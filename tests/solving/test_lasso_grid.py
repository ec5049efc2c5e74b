"""Lasso and elastic net grids by their two engines, judged by KKT conditions computed here."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special
from sklearn.linear_model import lars_path

import penalized as pz
from penalized.solving.paths import lasso_grid, sparse_lasso_grid

pytestmark = pytest.mark.compiled
BATCHED = "descent (batched quasi-Newton)"
GAUSS_SEIDEL = "descent (batched Gauss-Seidel)"
MEANS = {"gaussian": np.positive, "binomial": special.expit, "poisson": np.exp}


@pytest.fixture(autouse=True, scope="module")
def _small_problems_use_it_too():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lasso_grid, "_LEAST_WORK", 0)
        patch.setattr(lasso_grid, "_LEAST_SINGLE_COLUMNS", 32)
        patch.setattr(lasso_grid, "_CHUNK_ENTRIES", 0)
        patch.setattr(sparse_lasso_grid, "_LEAST_NONZEROS", 0)
        yield


def data(n, p, family="gaussian", seed=0, correlation=0.3):
    random = np.random.default_rng(seed)
    X = np.sqrt(1 - correlation) * random.normal(size=(n, p))
    X += np.sqrt(correlation) * random.normal(size=(n, 1))
    signal = X[:, :4] @ [1, -1, 0.5, -0.5]
    y = {
        "gaussian": signal + random.normal(size=n),
        "binomial": 1.0 * (random.logistic(size=n) < signal),
        "poisson": 1.0 * random.poisson(np.exp(signal / 2)),
    }[family]
    return X, y


def engines(path):
    return {(attempt.engine, attempt.outcome) for attempt in path.attempts}


def violation(path, X, residuals, factors=1.0, l1_ratio=1.0, positive=False):
    """Return the largest KKT violation over lam, for a path fitted with standardize=False."""
    lams = path.knots[:, None]
    coefs = path.coefs
    gradients = residuals @ X - lams * (1 - l1_ratio) * coefs
    bounds = lams * l1_ratio * factors
    outside = (gradients if positive else np.abs(gradients)) - bounds
    errors = np.where(coefs == 0, outside, np.abs(gradients - bounds * np.sign(coefs)))
    return (errors / lams).max()


@settings(max_examples=40)
@given(
    st.sampled_from([(60, 200), (1200, 40), (90, 80), (300, 8), (400, 300)]),
    st.sampled_from(list(MEANS)),
    st.sampled_from([1.0, 0.3]),
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
    st.integers(0, 1000),
)
def test_every_point_meets_the_kkt_conditions(shape, family, l1_ratio, flags, seed):
    (n, p), (is_weighted, positive, intercept) = shape, flags
    X, y = data(n, p, family, seed)
    random = np.random.default_rng(seed)
    if is_sparse := n == 400:
        X = X * (random.random((n, p)) < 0.04)
    weights = random.uniform(0.2, 2, n) if is_weighted else np.ones(n)
    offset = 0.2 * random.normal(size=n) * is_weighted
    method = pz.ElasticNet(l1_ratio=l1_ratio, positive=positive)
    options = {"family": family, "sample_weight": weights, "offset": offset, "intercept": intercept}
    grid = n * np.geomspace(1, 0.005, 25) / (20 if is_sparse else 1)
    path = pz.path(
        method, sparse.csr_array(X) if is_sparse else X, y, grid=grid, standardize=False, **options
    )
    residuals = weights * (y - MEANS[family](path.coefs @ X.T + path.intercepts[:, None] + offset))
    assert (GAUSS_SEIDEL if is_sparse else BATCHED, "certified") in engines(path)
    assert is_sparse or len(engines(path)) == 1
    assert violation(path, X, residuals, l1_ratio=l1_ratio, positive=positive) < 5e-8
    assert not intercept or np.abs(residuals.sum(axis=1)).max() < 1e-8 * n


@pytest.mark.parametrize("shape", [(100, 400), (400, 150), (150, 150)])
def test_a_gaussian_grid_lies_on_the_path_of_lars(shape):
    X, y = data(*shape)
    alphas, _, coefs = lars_path(X, y, method="lasso", max_iter=2000)
    grid = len(y) * alphas[0] * np.geomspace(1, 1e-3, 30)
    path = pz.path(pz.Lasso(), X, y, grid=grid, standardize=False, intercept=False)
    expected = [np.interp(-grid / len(y), -alphas, row) for row in coefs]
    assert engines(path) == {(BATCHED, "certified")}
    np.testing.assert_allclose(path.coefs, np.transpose(expected), atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_one_small_lam_is_reached_through_others(family):
    X, y = data(300, 400, family)
    path = pz.path(pz.Lasso(), X, y, grid=[0.5], family=family, standardize=False)
    residuals = y - MEANS[family](path.coefs @ X.T + path.intercepts[:, None])
    assert engines(path) == {(BATCHED, "certified")}
    assert violation(path, X, residuals) < 1e-7


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_copied_constant_unpenalised_and_excluded_columns(family):
    X, y = data(120, 60, family)
    X[:, 10], X[:, 11], X[:, 12] = X[:, 0], -X[:, 1], 3.0
    factors = np.ones(60)
    factors[2], factors[3] = 0.0, np.inf
    path = pz.path(pz.Lasso(factors), X, y, grid=30, lam_min=0.5, family=family, standardize=False)
    residuals = y - MEANS[family](path.coefs @ X.T + path.intercepts[:, None])
    allowed = np.where(np.isinf(factors), 1e9, factors)
    assert violation(path, X, residuals, allowed) < 1e-7
    assert not path.coefs[:, [3, 12]].any()
    assert {outcome for _, outcome in engines(path)} == {"certified"}


@pytest.mark.parametrize("classes", [3, 4])
def test_classes(classes):
    X, _ = data(200, 40)
    labels = (X[:, :classes] + np.random.default_rng(1).gumbel(size=(200, classes))).argmax(axis=1)
    path = pz.path(pz.Lasso(), X, labels, grid=20, family="multinomial", standardize=False)
    assert engines(path) == {(BATCHED, "certified")}
    for lam, coef, intercept in zip(path.knots, path.coefs, path.intercepts, strict=True):
        gradient = X.T @ (np.eye(classes)[labels] - special.softmax(X @ coef + intercept, axis=1))
        errors = np.where(coef == 0, abs(gradient) - lam, abs(gradient - lam * np.sign(coef)))
        assert errors.max() < 1e-8 * (lam + 1)


def test_cox():
    X, _ = data(150, 50)
    random = np.random.default_rng(2)
    time, event = random.exponential(np.exp(-X[:, 0])), random.random(150) < 0.7
    y = np.column_stack([time, event])
    path = pz.path(pz.Lasso(), X, y, grid=20, lam_min=0.5, family="cox", standardize=False)
    risks, at_risk = np.exp(path.coefs @ X.T), time >= time[event, None]
    residuals = event - risks * ((1 / (risks @ at_risk.T)) @ at_risk)
    assert engines(path) == {(BATCHED, "certified")}
    assert violation(path, X, residuals) < 5e-8


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_scales_beyond_single_precision(scale):
    X, y = data(60, 100, "binomial")
    grid, options = np.geomspace(20, 1, 10), {"family": "binomial", "standardize": False}
    usual = pz.path(pz.Lasso(), X, y, grid=grid, **options)
    scaled = pz.path(pz.Lasso(), scale * X, y, grid=scale * grid, **options)
    np.testing.assert_allclose(scale * scaled.coefs, usual.coefs, atol=1e-6)


def test_separation_by_an_unpenalised_column_is_still_refused():
    X, y = data(100, 40, "binomial")
    X[:, 0] = 2 * y - 1 + 0.1 * X[:, 0]
    with pytest.raises(pz.SolveError, match="separation"):
        pz.path(pz.Lasso([0] + [1] * 39), X, y, grid=[5, 2, 1], family="binomial")


def test_no_sparse_column_is_missed_when_nearly_all_are_active():
    X = sparse.random_array((1500, 1200), density=0.01, rng=0, format="csc")
    random = np.random.default_rng(0)
    y, weights = X[:, :9].sum(axis=1) + 0.3 * random.normal(size=1500), random.random(1500)
    path = pz.path(pz.Lasso(), X, y, grid=40, sample_weight=weights, intercept=False)
    assert engines(path) == {(GAUSS_SEIDEL, "certified")}
