"""The default grid holds the best lam, in any units, or a warning says that it may not."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_close, gaussian, standardized
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score

import penalized as pz
from penalized.attempts import recording
from penalized_problems.core import Convex

pytestmark = pytest.mark.filterwarnings("error:the best score")
X, NOISE = gaussian(50, 5, rho=0, signals=0)
FOLDS = list(KFold(3).split(X))
WIDE = np.c_[X, gaussian(50, 60, seed=1)[0]]
CASES = {
    "one effect dwarfs the rest": (X, 2e4 * X[:, 0] + X[:, 1] - X[:, 2] + 0.1 * NOISE, True),
    "and there are many columns": (WIDE, 2e3 * X[:, 0] + X[:, 1] + 0.1 * NOISE, True),
    "the true column is tiny": (X * [1e4, 1e4, 1e4, 1e4, 1e-2], X[:, 4] + 0.3 * NOISE, False),
    "there is only noise": (X, 1e-4 * NOISE, True),
}


@pytest.mark.filterwarnings("ignore:the best score")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", [pz.Lasso(), pz.ForwardSelection()], ids=repr)
def test_the_default_is_as_good_as_a_far_longer_grid(method, case):
    A, b, standardize = CASES[case]
    best = pz.tune(method, A, b, cv=FOLDS, standardize=standardize)
    lams = np.geomspace(30 * best.table["lam"].max(), best.lam / 300, 400)
    longer = pz.tune(method, A, b, cv=FOLDS, standardize=standardize, lams=lams)
    assert best.score < 1.01 * longer.score


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_the_elastic_net_does_as_well_as_its_limit_in_any_units(unit):
    y = unit * (X.sum(axis=1) + NOISE)
    limit = cross_val_score(LinearRegression(), X, y, cv=FOLDS, scoring="neg_mean_squared_error")
    best = pz.tune(pz.ElasticNet(l1_ratio=0.5), X, y, cv=FOLDS, lams=30)
    assert len(best.table) == 30
    assert best.score < -1.01 * limit.mean()


def test_a_flat_stretch_of_a_concave_path_is_not_its_end():
    A, b, _ = CASES["one effect dwarfs the rest"]
    coef = pz.tune(pz.Mcp(), A, b, "bic", lams=20).fit.coef
    assert_close(coef[1:3], [1, -1], 0.05)


def test_a_tuned_trend_is_far_better_than_the_data():
    t = np.linspace(0, 1, 100)
    truth = np.sin(6 * np.pi * t) + 3 * np.sin(2 * np.pi * t)
    series = truth + 0.2 * np.random.default_rng(0).standard_normal(100)
    fit = pz.tune(pz.TrendFilter(2), None, series, "bic", sigma=0.2, lams=30).fit
    assert np.std(fit.coef - truth) < 0.11


@pytest.mark.parametrize(("lams", "end"), [([12, 9, 6], "smallest"), ([0.2, 0.1], "largest")])
def test_a_best_value_at_the_edge_of_given_lams_brings_a_warning(lams, end):
    y = 2 * X[:, 0] + NOISE
    rows = {"by": "validation", "validation": (X, X[:, 0] * 1.5)}
    with pytest.warns(UserWarning, match=f"edge of the grid, at its {end} lam"):
        pz.tune(pz.Lasso(), X, y, lams=lams, **rows)
    assert pz.tune(pz.Lasso(), X, y, lams=[20, 3, 0], **rows).lam == 3


def test_folds_that_separate_at_once_leave_the_larger_lams():
    with pytest.warns(UserWarning, match="those below it cannot be scored"):
        best = pz.tune(pz.Mcp(), X, X[:, 0] > 0, cv=FOLDS, lams=9, family="binomial")
    assert np.isfinite(best.score)


def test_a_grid_that_cannot_go_on_brings_a_warning(monkeypatch):
    monkeypatch.setattr("penalized.tuning.extension._MOST_DECADES", 0.5)
    with pytest.warns(UserWarning, match="the fit is still changing"):
        pz.tune(pz.Lasso(), X, 1e7 * X[:, 0] + NOISE, cv=FOLDS)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_horses_on_many_columns(family):
    """Its exact path is too long, so the grid needs a start and an engine of its own."""
    A, b = gaussian(15, 24, signals=3)
    b = b if family == "gaussian" else b > 0
    path = pz.path(pz.Horses(), A, b, grid=4, family=family)
    near_top = pz.path(
        pz.Horses(), A, b, grid=path.knots[0] * np.array([1.001, 0.999]), family=family
    )
    assert near_top.coefs.any(axis=1).tolist() == [False, True]
    coef, level, (j, k) = cp.Variable(24), cp.Variable(), np.triu_indices(24, 1)
    eta = standardized(A, b)[0] @ coef + level
    loss = (
        cp.sum_squares(b - eta) / 2 if family == "gaussian" else cp.sum(cp.logistic(eta)) - b @ eta
    )
    penalty = (cp.norm1(coef) + cp.norm1(coef[j] - coef[k])) / 2
    expected = cp.Problem(cp.Minimize(loss + path.knots[2] * penalty)).solve(cp.CLARABEL)
    assert path.at(knot=2).objective == pytest.approx(expected, rel=1e-6)


def test_no_candidate_lies_below_the_end_of_the_path():
    """With b >= 0, the correlation of a column that has a negative effect cannot fall to zero."""

    class PositiveDantzig(Convex):
        def declare(self, model, lam):
            bounded = cp.abs(model.covariances) <= lam
            return model.minimize(cp.sum(model.beta), [model.beta >= 0, bounded])

    y = 3 * X[:, 0] - X[:, 1] + 0.1 * NOISE
    Z, centred, _ = standardized(X, y)
    b = cp.Variable(5, nonneg=True)
    least_lam = cp.Problem(cp.Minimize(cp.norm_inf(Z.T @ (centred - Z @ b)))).solve("CLARABEL")
    with pytest.warns(UserWarning, match="infeasible below"):
        table = pz.tune(PositiveDantzig(), X, y, "validation", validation=(X, y)).table
    assert table["lam"][np.isfinite(table["score"])].min() == pytest.approx(least_lam, rel=1e-6)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_bic_of_a_trend_filter_counts_its_breakpoints_on_one_traced_path(order):
    """The df are the breakpoints plus order + 1 (Tibshirani and Taylor 2012)."""
    n, method = 40, pz.TrendFilter(order)
    y = np.sin(np.arange(n) / 4) + 0.2 * np.random.default_rng(order).standard_normal(n)
    with recording() as attempts:
        best = pz.tune(method, None, y, by="bic", sigma=0.2)
    assert len(attempts) == len(best.fit.attempts) == 1
    path, lams = pz.path(method, None, y), np.asarray(best.table["lam"])
    assert np.isin(path.knots[path.knots > lams.min()].round(9), lams.round(9)).all()
    fits = np.array([path.at(lam).coef for lam in lams])
    df = np.count_nonzero(np.abs(np.diff(fits, order + 1)) > 1e-9, axis=1) + order + 1
    assert np.array_equal(best.table["df"], df)
    misfits = ((y - fits) ** 2).sum(axis=1) / 0.2**2
    assert_close(best.table["score"], misfits + np.log(n) * df, 1e-9)
