"""The engines that keep ordinary methods from stalling, each against an independent answer."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import penalized as pz
from penalized.api import setup
from penalized.cone import CanonicalForm
from penalized.solving.certifying import certify
from penalized.solving.interior import continuation
from penalized.solving.paths.quantile import QuantileStepper
from penalized.solving.polisher import Polisher
from penalized.solving.preparation import form_of

seeds = st.integers(0, 10**6)
LOW_RANK = pz.Custom(cp.normNuc)
AS_GIVEN = {"standardize": False, "intercept": False}


def optimum(objective):
    return cp.Problem(cp.Minimize(objective)).solve("CLARABEL")


def engines(result):
    return {(attempt.engine, attempt.outcome) for attempt in result.attempts}


@settings(max_examples=12)
@given(seeds, st.integers(0, 3), st.booleans())
def test_a_series_with_missing_values_has_cvxpys_optimum(seed, order, is_even):
    random = np.random.default_rng(seed)
    method = pz.TrendFilter(order, None if is_even else np.cumsum(random.uniform(0.2, 1, 16)))
    y = random.standard_normal(16).cumsum().round(1)
    weights = random.permutation([0, 0, 0, 0, 2, 0.5, *[1] * 10])
    path = pz.path(method, None, y, grid=[5, 0.5, 0.01], sample_weight=weights)
    assert engines(path) == {("active set on a series", "certified")}
    b = cp.Variable(16)
    for lam in path.knots[1:]:
        best = optimum(weights @ cp.square(y - b) / 2 + lam * cp.norm1(method.matrix(16) @ b))
        assert path.at(lam).objective == pytest.approx(best, rel=1e-6, abs=1e-7)


def tall(random, has_ties=False):
    X = random.standard_normal((120, 3))
    y = X[:, 0] + random.standard_t(3, 120)
    return (X.round(), y.round()) if has_ties else (X, y)


@settings(max_examples=8)
@given(seeds, st.booleans(), st.booleans())
def test_a_tall_quantile_grid_has_cvxpys_optimum(seed, has_ties, positive):
    random = np.random.default_rng(seed)
    (X, y), weights = tall(random, has_ties), random.integers(1, 4, 120)
    options = {"family": pz.Quantile(0.3), "sample_weight": weights, "standardize": False}
    path = pz.path(pz.Lasso(positive=positive), X, y, grid=[20, 3, 0], **options)
    assert not path.exact
    assert engines(path) == {("quantile simplex", "certified")}
    b = cp.Variable(3, nonneg=positive)
    r = y - X @ b - cp.Variable()
    for lam in path.knots[1:]:
        best = optimum(weights @ cp.maximum(0.3 * r, -0.7 * r) + lam * cp.norm1(b))
        assert path.at(lam).objective == pytest.approx(best, rel=1e-7)


@pytest.mark.compiled
@pytest.mark.parametrize("decimals", [0, 8])
def test_steps_on_the_rows_near_the_fit_reach_the_points_of_the_exact_path(monkeypatch, decimals):
    monkeypatch.setattr("penalized_solvers.simplex.barrodale_roberts._MANY_ENTRIES", 0)
    random = np.random.default_rng(0)
    X = random.standard_normal((1500, 3)).round(decimals)
    y = (X @ [1, -0.5, 0] + random.standard_t(3, 1500)).round(decimals)
    grid, exact = (pz.path(pz.Lasso(), X, y, grid=count, family="quantile") for count in (40, None))
    assert engines(grid) == {("quantile simplex", "certified")}
    for lam in grid.knots[::3]:
        assert grid.at(lam).objective == pytest.approx(exact.at(lam).objective, rel=1e-11)


def test_a_quantile_point_is_rejected_unless_its_own_multipliers_prove_it():
    driver = setup(pz.Lasso(), *tall(np.random.default_rng(0)), {"family": "quantile"})
    step = QuantileStepper(driver.method, driver.data)
    beta, intercept = step(1.0, [])

    def passes(lam, beta, intercept, duals):
        point = np.array([lam]), beta[None]
        options = {"intercepts": np.array([intercept]), "between": False, "duals": duals[None]}
        return certify(driver.method, driver.data, *point, **options).ok

    assert passes(1.0, beta, intercept, step.duals)
    assert not passes(1.001, beta, intercept, step.duals)
    assert not passes(1.0, 1.001 * beta, intercept, step.duals)
    assert not passes(1.0, beta, intercept + 1e-3, step.duals)
    assert not passes(1.0, beta, intercept, np.nan * step.duals)


@settings(max_examples=6)
@given(seeds, st.sampled_from([(9, 4, 3), (3, 5, 2), (8, 2, 4)]))
def test_a_nuclear_norm_has_cvxpys_optimum(seed, shape):
    random, (n, p, count) = np.random.default_rng(seed), shape
    X, Y = random.standard_normal((n, p)) * np.arange(1, p + 1), random.standard_normal((n, count))
    path = pz.path(LOW_RANK, X, Y, grid=3, **AS_GIVEN)
    assert engines(path) == {("Douglas-Rachford splitting", "certified")}
    assert path.knots[0] == pytest.approx(np.linalg.norm(X.T @ Y, 2))
    B, lam = cp.Variable((p, count)), path.knots[1]
    best = optimum(cp.sum_squares(Y - X @ B) / 2 + lam * cp.normNuc(B))
    assert path.at(lam).objective == pytest.approx(best, rel=1e-6)


def test_a_matrix_is_completed_from_some_of_its_entries():
    random = np.random.default_rng(0)
    X = sparse.eye_array(20, format="csr")[random.permutation(20)[:14]]
    y, b = random.standard_normal(14), cp.Variable(20)

    def penalty(b):
        return 2 * cp.normNuc(cp.reshape(b, (4, 5), order="F"))

    fit = pz.solve(pz.Custom(penalty), X, y, 0.3, **AS_GIVEN)
    assert fit.engine == "Douglas-Rachford splitting"
    best = optimum(cp.sum_squares(y - X @ b) / 2 + 0.3 * penalty(b))
    assert fit.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    "penalty",
    [
        lambda B: cp.normNuc(cp.multiply(np.array([[1, 1], [1, -1], [1, 1]]), B)),
        lambda B: cp.normNuc(B + 1),
        lambda B: cp.normNuc(B[:2]),
        lambda B: cp.normNuc(B) + cp.sum(cp.abs(B)),
        lambda B: cp.normNuc(B) + cp.normNuc(cp.reshape(B, (2, 3), order="C")),
    ],
)
def test_a_near_miss_is_not_taken_for_a_nuclear_norm(penalty):
    driver = setup(pz.Custom(penalty), np.eye(4, 3), np.arange(8.0).reshape(4, 2), {})
    assert form_of(driver.method, driver.data) is None


@pytest.mark.usefixtures("without_hints")
def test_a_wrong_low_rank_matrix_is_rejected():
    Y = np.random.default_rng(0).standard_normal((4, 3))
    U, values, V = np.linalg.svd(Y, full_matrices=False)

    def passes(lam, shrunk):
        return pz.verify(LOW_RANK, None, Y, [lam], [U * shrunk @ V]).ok

    right = (values - values[1]).clip(0)
    assert passes(values[1], right)
    assert not passes(values[1], right * 1.001)
    assert not passes(values[1], right + np.array([0, 0, 1e-3]))
    assert not passes(1e30, right)


@pytest.mark.parametrize("shape", [(4, 3), (3, 4)])
def test_a_nuclear_norms_degrees_of_freedom_are_the_divergence(shape):
    random = np.random.default_rng(0)
    X, Y = random.standard_normal((5, shape[0])), random.standard_normal((5, shape[1]))
    lam = np.linalg.svd(X.T @ Y, compute_uv=False)[1:].mean()
    fit = pz.solve(LOW_RANK, X, Y, lam, **AS_GIVEN)
    assert 0 < np.linalg.matrix_rank(fit.coef) < 3
    shifts = 1e-4 * np.eye(Y.size).reshape(-1, *Y.shape)
    moves = (X @ (pz.solve(LOW_RANK, X, Y + d, lam, **AS_GIVEN).coef - fit.coef) for d in shifts)
    divergence = sum(map(np.vdot, moves, shifts)) / 1e-8
    assert fit.df == pytest.approx(divergence, rel=1e-3)


@pytest.mark.usefixtures("without_hints")
@pytest.mark.parametrize("loss", [None, cp.norm1])
@pytest.mark.parametrize("interior_point_works", [True, False])
def test_verify_judges_alike_with_x_kept_out_of_cvxpy(monkeypatch, loss, interior_point_works):
    random = np.random.default_rng(0)
    X, y = random.standard_normal((14, 6)), random.standard_normal(14)
    method = pz.Custom(lambda b: cp.norm2(b[:4]) + cp.norm2(b[2:]), loss=loss)
    fit = pz.solve(method, X, y, 0.2, solver="CLARABEL")
    monkeypatch.setattr("penalized.check.declared._LARGE_DESIGN", 0)
    unused = "_by_cone_engines" if interior_point_works else "_by_interior_point"
    monkeypatch.setattr(Polisher, unused, lambda *_: None)
    assert pz.verify(method, X, y, [0.2], [fit.coef], [fit.intercept]).ok
    assert not pz.verify(method, X, y, [0.2], [fit.coef * (1 + 1e-5)]).ok


@pytest.mark.compiled
def test_the_interior_point_method_starts_again_when_it_crawls():
    """For equal entries of size a, half the squared k-support norm is (p a)^2 / (2 k)."""
    t, z, p, a = cp.Variable(300), cp.Variable(300), 300, 3.0
    cones = cp.SOC(t + z, cp.vstack([np.full(p, 2 * a), t - z]), axis=0)
    problem = cp.Problem(cp.Minimize(cp.sum(t) / 2), [cones, z <= 1, cp.sum(z) <= 10])
    program = CanonicalForm(problem, (), [t]).at(np.empty(0))
    _, point = next(continuation.Continuation().candidates(program, 0.0))
    assert program.c @ point.x == pytest.approx((p * a) ** 2 / 20, rel=1e-8)
