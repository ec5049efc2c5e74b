"""Binomial and Poisson models, and the descent engine."""

import dataclasses
import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close, gaussian, standardized
from oracles.catalogue import GROUPS, sample
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import penalized as pz
from penalized.solving.points import PointSolver
from penalized.testing import KINDS, hard_design
from penalized_problems.core.losses import Gaussian

X, y = sample("binomial")
Z, _, NORMS = standardized(X, y)
BINOMIAL = {"family": "binomial"}
DESCENT = [
    pz.Lasso(),
    pz.ElasticNet(l1_ratio=0.5),
    pz.GroupLasso(GROUPS),
    pz.Mcp(30),
    pz.GroupScad(GROUPS, 30),
]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize(
    "method", [pz.Lasso(), pz.FusedLasso(0.3), pz.Oscar(0.1), pz.SparseGroupLasso(GROUPS)]
)
def test_newton_agrees_with_the_exponential_cone_declaration(method, family):
    X, y = sample(family)
    options = {"family": family, "sample_weight": np.linspace(0.5, 2, 120), "offset": X[:, 0] / 3}
    for place in ({"lam": 0.6}, {"bound": 2.0}):
        fit, declared = (
            pz.solve(method, X, y, **place, **options),
            pz.declare(method, X, y, **place, **options),
        )
        assert declared.problem.solve(cp.CLARABEL) == pytest.approx(fit.objective, rel=1e-6)
        assert_close(declared.coef.value, fit.coef, 2e-3)
        assert declared.intercept.value == pytest.approx(fit.intercept, abs=1e-3)


def test_maximum_likelihood_and_ridge_match_scikit_learn():
    tight = {"solver": "newton-cholesky", "tol": 1e-12}
    ridge = LogisticRegression(C=1 / 0.05, **tight).fit(Z, y)
    assert_close(pz.solve(pz.Ridge(), X, y, 0.05, **BINOMIAL).coef * NORMS, ridge.coef_[0], 1e-8)
    counts, exposure = sample("poisson")[1], np.linspace(0.5, 2, 120)
    rates = PoissonRegressor(alpha=0, **tight).fit(X, counts / exposure, exposure)
    fit = pz.solve(pz.LeastSquares(), X, counts, family="poisson", offset=np.log(exposure))
    assert_close(fit.predict(X, np.log(exposure)), exposure * rates.predict(X), 1e-8)


@pytest.mark.parametrize(
    ("method", "s"),
    [
        (pz.Lasso(), 0),
        (pz.Dantzig(), 0),
        (pz.VisaD(), 0.9),
        (pz.DoubleDantzig(), 0.3),
        (pz.Flash(0.5), 0),
        (pz.Scad(), 0),
    ],
)
def test_a_gaussian_glm_is_the_linear_model(method, s, monkeypatch):
    """The Gaussian family, sent through the machinery for the others."""
    from penalized.data import Data, prepare
    from penalized.solving.drivers import driver_for
    from penalized.tuning.surface import fastest_fit

    X, y = gaussian(30, 8)
    expected = pz.solve(method, X, y, 0.6, s).coef
    data = prepare(method, X, y)
    disguised = type("Disguised", (Gaussian,), {})()
    type(disguised).is_squares = False  # A class body cannot set this, since it is derived.
    driver = driver_for(method, dataclasses.replace(data, family=disguised, offset=np.zeros(30)))
    calls, linearised = [], Data.irls_model
    monkeypatch.setattr(Data, "irls_model", lambda *a: calls.append(1) or linearised(*a))
    assert_close(driver.point(0.6, s).beta / data.scales, expected, 1e-8)
    assert_close(fastest_fit(driver, 0.6, s).coef, expected, 1e-8)
    assert calls


def scores(fit):
    return Z.T @ (y - fit.predict(X))


def test_glm_visa_meets_constraints_9_and_10():
    lam = 0.25
    start, middle, late = pz.solve(pz.VisaD(), X, y, lam, [0, lam, 1.5 * lam], **BINOMIAL)
    first, second = (np.isclose(np.abs(scores(fit)), lam) for fit in (start, middle))
    assert first.any()
    assert np.abs(scores(start)).max() == pytest.approx(lam)
    assert scores(middle)[first] == pytest.approx(0, abs=1e-9)
    assert (np.abs(scores(late)) <= np.where(first, 0, np.where(second, lam / 2, lam)) + 1e-9).all()
    assert "stationary" in start.certificate.claim


def test_generalized_dantzig_matches_a_general_nonlinear_solver():
    from scipy.optimize import minimize

    def residual(u):
        return y - expit(Z @ (u[:6] - u[6:12]) + u[12])

    constraints = [
        {
            "type": "ineq",
            "fun": lambda u: np.r_[0.3 - Z.T @ residual(u), 0.3 + Z.T @ residual(u), u[:12]],
        },
        {"type": "eq", "fun": lambda u: residual(u).sum()},
    ]
    peer = minimize(lambda u: u[:12].sum(), np.zeros(13), constraints=constraints, tol=1e-12)
    assert pz.solve(pz.Dantzig(), X, y, 0.3, **BINOMIAL).objective == pytest.approx(
        peer.fun, rel=1e-6
    )


def test_cycling_is_resolved_or_reported(monkeypatch):
    from penalized.solving import plan
    from penalized.solving.points import irls

    random = np.random.default_rng(1)
    X = random.standard_normal((60, 30))
    y = random.random(60) < expit(3 * X[:, :5].sum(axis=1))
    path = pz.path(pz.Dantzig(), X, y, lam_min=0.03, **BINOMIAL)
    assert pz.verify(pz.Dantzig(), X, y, path.knots, path.coefs, between=False, **BINOMIAL).ok
    monkeypatch.setattr(irls, "_active_set_solution", lambda *_: None)
    # The general engine would cycle too, and far more slowly.
    monkeypatch.setattr(plan, "GRID", [engine for engine in plan.GRID if engine.name == "DASSO"])
    gappy = pz.path(pz.Dantzig(), X, y, lam_min=0.03, **BINOMIAL)
    assert len(gappy) < len(path) == 100 - len(path.certificate.notes)
    assert "cycle" in gappy.certificate.notes[0]
    with pytest.raises(pz.SolveError, match="cycle"):
        pz.path(pz.Dantzig(), X, y, grid=np.setdiff1d(path.knots, gappy.knots), **BINOMIAL)


SEPARATED = pd.DataFrame(X, columns=list("abcdef")).assign(
    marker=np.where(np.arange(120) < 20, y, 0)
)


@pytest.mark.parametrize(
    ("method", "lam", "s"),
    [
        (pz.Lasso(), 0, 0),
        (pz.Lasso([1] * 6 + [0]), 0.5, 0),
        (pz.Dantzig(), 0, 0),
        (pz.RelaxedLasso(), 0.2, 0.2),
        (pz.GaussDantzig(), 0.2, 0),
        (pz.Scad(), 0.2, 0),
    ],
)
def test_separation_is_named(method, lam, s):
    for call in (
        lambda: pz.solve(method, SEPARATED, y, lam, s, **BINOMIAL),
        lambda: pz.path(method, SEPARATED, y, lam if s else None, grid=[s or lam], **BINOMIAL),
    ):
        with pytest.raises(pz.SolveError, match=r"separation.*marker"):
            call()


def test_complete_separation_and_its_limits():
    labels = X[:, 0] + X[:, 1] > 0
    with pytest.raises(pz.SolveError, match=r"separation.*x[01], x[01]"):
        pz.solve(pz.LeastSquares(), X, labels, **BINOMIAL)
    assert pz.solve(pz.Lasso(), X, labels, 1e-4, **BINOMIAL).certificate.ok
    path = pz.path(pz.Mcp(), X, labels, **BINOMIAL)
    assert (path.certificate.ok, path.certificate.complete) == (True, False)
    assert "separation" in path.certificate.notes[0]
    counts = np.where(SEPARATED.marker, 0, sample("poisson")[1])
    with pytest.raises(pz.SolveError, match=r"separation.*marker"):
        pz.solve(pz.LeastSquares(), SEPARATED, counts, family="poisson")


@pytest.mark.parametrize("labels", [("no", "yes"), (-1, 1), (1, 2), (False, True), (0.2, 0.7)])
def test_binary_labels_may_be_any_two_values(labels):
    expected = pz.solve(pz.Lasso(), X, y, 0.5, **BINOMIAL)
    fit = pz.solve(pz.Lasso(), X, pd.Series(np.array(labels)[y.astype(int)]), 0.5, **BINOMIAL)
    assert (fit.classes, list(fit.coef)) == (labels, list(expected.coef))
    assert list(fit.predict(X, kind="class")) == [labels[int(p > 0.5)] for p in expected.predict(X)]


def test_proportions_with_trials_equal_the_rows_behind_them():
    trials, successes = np.full(120, 3), y + (np.arange(120) % 3 == 0)
    grouped = pz.solve(pz.Lasso(), X, successes / trials, 0.5, sample_weight=trials, **BINOMIAL)
    rows = pz.solve(
        pz.Lasso(), X.repeat(3, 0), (np.arange(3) < successes[:, None]).ravel(), 0.5, **BINOMIAL
    )
    assert_close(grouped.coef, rows.coef, 1e-9)


@pytest.mark.parametrize(
    ("response", "family", "message"),
    [
        (np.arange(120) % 3, "binomial", "two values, but it has 3"),
        (np.ones(120), "binomial", "one class only"),
        (np.linspace(0, 1, 120), "binomial", "proportions"),
        (["a", None] + ["b"] * 118, "binomial", "missing value in row 1"),
        (y - 1, "poisson", "y >= 0"),
        (0 * y, "poisson", "zero in every row"),
    ],
)
def test_bad_responses(response, family, message):
    with pytest.raises(pz.InputError, match=message):
        pz.solve(pz.Lasso(), X, response, 1.0, family=family)


class TestDescent:
    @pytest.fixture(autouse=True)
    def without_cvxpy(self, monkeypatch):
        monkeypatch.setattr(PointSolver, "solve", None)

    @pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
    @pytest.mark.parametrize("method", DESCENT)
    def test_sparse_equals_dense(self, method, family):
        X, y = sample(family)
        X = np.where(X > 0.3, X, 0)
        options = {"family": family, "grid": 15, "sample_weight": np.arange(120) % 3}
        dense, path = (
            pz.path(method, X, y, **options),
            pz.path(method, sparse.csr_array(X), y, **options),
        )
        assert_close(path.coefs, dense.coefs, 1e-7)
        assert_close(path.intercepts, dense.intercepts, 1e-7)

    @pytest.mark.parametrize("is_grouped", [False, True])
    def test_sparse_input_is_never_made_dense(self, is_grouped, monkeypatch):
        monkeypatch.setattr(
            "penalized_solvers.newton.descent.subproblem.LARGEST_DIRECT", 20
        )  # conjugate gradients too
        X = sparse.random_array((3000, 20_000), density=1e-3, rng=0, format="csr")
        y = X[:, :50].sum(axis=1) + np.random.default_rng(0).normal(0, 0.1, 3000) > 0.05
        method = pz.GroupLasso(np.arange(20_000) // 2) if is_grouped else pz.Lasso()
        pz.path(method, X, y, grid=8, lam_min=0.7, **BINOMIAL)  # so that nothing compiles below
        tracemalloc.start()
        path = pz.path(method, X, y, grid=8, lam_min=0.7, **BINOMIAL)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert path.sparse_coefs[[-1]].nnz > 20
        assert peak < 3000 * 20_000 * 8 / 10

    @given(st.sampled_from([k for k in KINDS if k != "near_collinear"]), st.integers(0, 10**6))
    def test_the_lasso_grid_lies_on_the_exact_path(self, kind, seed):
        X, y = hard_design(kind, seed)
        grid, exact = pz.path(pz.Lasso(), X, y, grid=12), pz.path(pz.Lasso(), X, y)
        for k, lam in enumerate(grid.knots):
            assert grid.at(knot=k).objective == pytest.approx(exact.at(lam).objective, rel=1e-8)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_separation_by_a_free_column_beside_an_excluded_one():
    method = pz.Lasso([1, 1, 1, 1, 1, np.inf, 0])
    with pytest.raises(pz.SolveError, match=r"separation.*marker"):
        pz.path(method, SEPARATED, y, grid=[0.5], **BINOMIAL)
