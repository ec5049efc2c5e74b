"""Hard sparse designs for the batched Gauss-Seidel engine, judged by KKT conditions computed here.

test_lasso_grid.py has a property test of its options, which it shares with the dense engine.
"""

import numpy as np
import pytest
from scipy import sparse, special
from threadpoolctl import threadpool_limits

import penalized as pz
from penalized.data import squares
from penalized.solving.paths import sparse_lasso_grid
from penalized_solvers.jit import compiling
from penalized_solvers.newton.sparse_grid import batch, solver

pytestmark = pytest.mark.compiled
ENGINE = "descent (batched Gauss-Seidel)"
DENSE_ENGINE = "descent (batched quasi-Newton, sparse X)"
MEANS = {"gaussian": np.positive, "binomial": special.expit, "poisson": np.exp}


@pytest.fixture(autouse=True)
def _small_problems_use_it_too(monkeypatch):
    monkeypatch.setattr(sparse_lasso_grid, "_LEAST_NONZEROS", 0)
    monkeypatch.setattr(sparse_lasso_grid, "_FEW_COLUMNS", -1)


def scattered(random, n=300, p=400):
    return random.normal(size=(n, p)) * (random.random((n, p)) < 0.03)


def one_hot(random):
    """Every level of four factors, so that the columns of each add up to the intercept's."""
    return np.hstack([np.eye(k)[random.integers(k, size=2000)] for k in (2, 3, 20, 100)])


def words(random):
    """Frequencies that follow a power law. Many rare words occur once, and some are equal."""
    return 1.0 * (random.random((300, 600)) < 1 / np.arange(2, 602))


def correlated(random, noise=0.2):
    half = scattered(random, p=40)
    return np.hstack([half, half * (1 + noise * random.normal(size=half.shape))])


def problem(design, family):
    random = np.random.default_rng(0)
    X = design(random)
    signal = X[:, :9] @ random.normal(size=9)
    y = {
        "gaussian": signal + random.normal(size=len(X)),
        "binomial": 1.0 * (random.logistic(size=len(X)) < signal),
        "poisson": 1.0 * random.poisson(np.exp(signal / 2)),
    }[family]
    return X, y


def fit(X, y, family, fractions, method=None):
    grid = np.abs((y - y.mean()) @ X).max() * np.asarray(fractions)
    method = method or pz.Lasso()
    return pz.path(method, sparse.csc_array(X), y, grid=grid, family=family, standardize=False)


def violation(path, X, y, family, factors=1.0):
    """Return the largest KKT violation, relative to the first lam."""
    residuals = y - MEANS[family](path.coefs @ X.T + path.intercepts[:, None])
    gradients, bounds = residuals @ X, path.knots[:, None] * factors
    on_bounds = np.abs(gradients - bounds * np.sign(path.coefs))
    errors = np.where(path.coefs == 0, np.abs(gradients) - bounds, on_bounds)
    return max(errors.max(), np.abs(residuals.sum(axis=1)).max()) / path.knots[0]


def outcomes(path):
    return {(attempt.engine, attempt.outcome) for attempt in path.attempts}


@pytest.mark.parametrize("family", MEANS)
@pytest.mark.parametrize("design", [scattered, one_hot, words, correlated])
def test_it_solves_each_design_alone(design, family, monkeypatch):
    monkeypatch.setattr(squares, "_MOST_GRAM_COLUMNS", 0)
    X, y = problem(design, family)
    path = fit(X, y, family, np.geomspace(1, 0.01, 30))
    assert outcomes(path) == {(ENGINE, "certified")}
    assert violation(path, X, y, family) < 1e-8


@pytest.mark.parametrize("fractions", [[0.1], [2, 0.3, 0.05], [0.5, 0.4999, 0.4998, 0.1]])
def test_short_coarse_and_uneven_grids(fractions):
    X, y = problem(scattered, "binomial")
    path = fit(X, y, "binomial", fractions)
    assert outcomes(path) == {(ENGINE, "certified")}
    assert violation(path, X, y, "binomial") < 1e-8


@pytest.mark.parametrize(("fraction", "engine"), [(0.8, "descent"), (0.01, ENGINE)])
def test_one_lam_is_batched_only_if_many_columns_may_enter(fraction, engine, monkeypatch):
    monkeypatch.setattr(sparse_lasso_grid, "_FEW_COLUMNS", 150)
    X, y = problem(scattered, "binomial")
    assert outcomes(fit(X, y, "binomial", [fraction])) == {(engine, "certified")}


def nearly_equal(random):
    half = random.normal(size=(2000, 20)) * (random.random((2000, 20)) < 0.1)
    return np.hstack([half, half * (1 + 1e-3 * random.normal(size=half.shape))])


def nearly_full(random):
    common = random.normal(size=(200, 1)) + 0.3
    return np.maximum(common + 0.3 * random.normal(size=(200, 120)), 0)


@pytest.mark.parametrize(
    ("design", "family"),
    [(one_hot, "gaussian"), (nearly_equal, "gaussian"), *((nearly_full, name) for name in MEANS)],
)
def test_a_narrow_or_a_nearly_full_design_goes_to_the_dense_engine(design, family):
    X, y = problem(design, family)
    path = fit(X, y, family, np.geomspace(1, 1e-3, 30))
    assert outcomes(path) == {(DENSE_ENGINE, "certified")}
    assert violation(path, X, y, family) < 1e-8


def test_a_column_that_is_nearly_constant_is_not_centred_in_the_gram_matrix():
    X, y = problem(one_hot, "gaussian")
    X[:, 0] = np.arange(len(X)) > 0
    assert outcomes(fit(X, y, "gaussian", np.geomspace(1, 0.1, 10))) == {(ENGINE, "certified")}


@pytest.mark.parametrize("family", MEANS)
def test_a_slight_ridge_on_two_complementary_columns_needs_few_iterations(family, monkeypatch):
    monkeypatch.setattr(squares, "_MOST_GRAM_COLUMNS", 0)
    monkeypatch.setattr(batch, "_MOST_ITERATIONS", 150)
    X, y = problem(one_hot, family)
    path = fit(X, y, family, np.geomspace(1, 1e-3, 40), pz.ElasticNet(l1_ratio=0.9))
    assert outcomes(path) == {(ENGINE, "certified")}


def test_a_family_whose_link_is_not_canonical():
    X, signal = problem(scattered, "gaussian")
    y = np.exp(signal / 2)
    path = fit(X, y, "gamma", np.geomspace(1, 0.05, 20))
    residuals = y / np.exp(path.coefs @ X.T + path.intercepts[:, None]) - 1
    correlations = residuals @ X / path.knots[:, None]
    is_active = path.coefs != 0
    assert outcomes(path) == {(ENGINE, "certified")}
    assert is_active.any()
    assert np.abs(correlations).max() < 1 + 1e-7
    np.testing.assert_allclose(correlations[is_active], np.sign(path.coefs[is_active]), rtol=1e-7)


def test_a_step_that_overshoots_is_shortened():
    X, y = problem(scattered, "poisson")
    y[X[:, 0].argmax()] = 1e4  # A full Newton step from zero would overflow exp.
    path = fit(X, y, "poisson", [0.5, 0.4, 0.3])
    assert outcomes(path) == {(ENGINE, "certified")}
    assert violation(path, X, y, "poisson") < 1e-8


def test_unpenalised_and_excluded_columns():
    X, y = problem(scattered, "gaussian")
    factors = np.random.default_rng(1).uniform(0.5, 2, X.shape[1])
    factors[:2] = 0, np.inf
    path = fit(X, y, "gaussian", np.geomspace(1, 0.05, 20), pz.Lasso(factors))
    assert outcomes(path) == {(ENGINE, "certified")}
    assert violation(path, X, y, "gaussian", np.minimum(factors, 1e9)) < 1e-8
    assert not path.coefs[:, 1].any()


@pytest.mark.parametrize("scale", [1e-30, 1e-10, 1e10, 1e30])
def test_scales_within_and_beyond_single_precision(scale):
    X, y = problem(scattered, "gaussian")
    usual, scaled = (fit(s * X, y, "gaussian", [0.8, 0.6, 0.4]) for s in (1, scale))
    np.testing.assert_allclose(scale * scaled.coefs, usual.coefs, atol=1e-6)
    assert abs(np.log10(scale)) > 10 or outcomes(scaled) == {(ENGINE, "certified")}


def test_nearly_equal_columns_go_on_to_the_general_engine():
    X, y = problem(lambda random: correlated(random, 1e-3), "gaussian")
    path = fit(X, y, "gaussian", np.geomspace(1, 1e-3, 40))
    assert {(ENGINE, "failed"), ("descent", "certified")} <= outcomes(path)
    assert violation(path, X, y, "gaussian") < 1e-8


def test_two_threads_give_the_same_bits_as_one(monkeypatch):
    monkeypatch.setattr(solver, "_LEAST_SHARED_NONZEROS", 0)
    X, y = problem(scattered, "binomial")
    paths = []
    for count in (1, 2):
        with threadpool_limits(count):
            paths.append(fit(X, y, "binomial", np.geomspace(1, 0.05, 40)))
    np.testing.assert_array_equal(paths[0].coefs, paths[1].coefs)


def test_the_kernels_also_run_as_plain_python(monkeypatch):
    monkeypatch.setattr(compiling.policy, "mode", "never")
    X, y = problem(lambda random: scattered(random, 60, 40), "binomial")
    path = fit(X, y, "binomial", np.geomspace(1, 0.3, 10))
    assert outcomes(path) == {(ENGINE, "certified")}
    assert violation(path, X, y, "binomial") < 1e-8
