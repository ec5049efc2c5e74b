"""`tune`: its arguments, its grids and its result."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import RAW, assert_close, gaussian, standardized
from oracles.catalogue import GROUPS, METHODS, sample
from sklearn import linear_model
from sklearn.metrics import cohen_kappa_score, log_loss
from sklearn.model_selection import GroupKFold, KFold

import penalized as pz
from penalized.solving.points import PointSolver

X, y = gaussian(50, 6, signals=3)
FOLDS = list(KFold(5).split(X))
LAMS = [4.0, 1.0, 0.2]


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_every_method_can_be_tuned(method):
    y = X[:, :3].sum(axis=1) + np.random.default_rng(0).standard_normal(50)
    best = pz.tune(method, X, y, cv=3, lams=6, s_fractions=3, random_state=0)
    assert best.fit.certificate.ok
    assert best.score == best.table["score"].min() < 0.6 * y.var()
    assert_close(best.fit.coef, pz.solve(method, X, y, best.lam, best.s).coef, 1e-6)


@pytest.mark.parametrize(
    ("method", "options", "power"),
    [
        (pz.Lasso(), {}, 0.5),
        (pz.Lasso(), {"standardize": False}, 1),
        (pz.Lasso(pz.Adaptive()), {}, 1),
        (pz.Ridge(), {}, 0),
        (pz.Custom(lambda b: cp.sum_squares(b) / 2), {}, 0),
        (pz.VisaD(), {}, 0.5),
    ],
)
def test_cross_validation_equals_fitting_each_fold_from_scratch(method, options, power):
    best = pz.tune(method, X, y, cv=FOLDS, lams=LAMS, s_fractions=3, **options)
    for row in best.table.itertuples():
        place = np.array([row.lam, row.s]) * 0.8**power
        fits = [pz.solve(method, X[train], y[train], *place, **options) for train, _ in FOLDS]
        errors = [
            np.mean((y[test] - fit.predict(X[test])) ** 2)
            for fit, (_, test) in zip(fits, FOLDS, strict=True)
        ]
        assert (row.score, row.se) == pytest.approx(
            (np.mean(errors), np.std(errors, ddof=1) / 5**0.5)
        )


def test_cross_validation_matches_scikit_learn():
    peer = linear_model.LassoCV(alphas=30, cv=KFold(5), tol=1e-12, max_iter=10**5).fit(X, y)
    best = pz.tune(pz.Lasso(), X, y, cv=KFold(5), lams=50 * peer.alphas_, standardize=False)
    assert_close(best.table["score"], peer.mse_path_.mean(axis=1), 1e-8)
    assert_close(best.fit.coef, peer.coef_, 1e-8)
    ridge = linear_model.RidgeCV([5.0 * 49 / 50], store_cv_results=True).fit(X, y)
    loo = pz.tune(pz.Ridge(), X, y, "loo", lams=[5.0], standardize=False)
    assert loo.score == pytest.approx(ridge.cv_results_.mean())


def test_paths_are_read_and_not_solved_point_by_point(monkeypatch):
    monkeypatch.setattr(PointSolver, "solve", None)
    for method in (
        pz.VisaL(),
        pz.VisaD(),
        pz.Flash(0.5),
        pz.Scad(),
        pz.Custom(cp.norm1, loss=cp.norm1),
    ):
        assert pz.tune(method, X, y, cv=3, random_state=0).fit.support[:3].tolist() == [0, 1, 2]


def test_one_standard_error_rule_and_own_parameters():
    best = pz.tune(pz.Oscar(0.1), X, y, cv=FOLDS, params={"psi": [0.01, 3]}, one_se=True)
    table = best.table
    lowest = table.loc[table["score"].idxmin()]
    within = table[
        (table["psi"] == lowest["psi"]) & (table["score"] <= lowest["score"] + lowest["se"])
    ]
    assert best.lam == within["lam"].max() > lowest["lam"]
    assert best.fit.method == pz.Oscar(lowest["psi"]) == pz.Oscar(**best.params)


def test_splitters_count_rows_of_weight_zero():
    weights, groups = 1.0 * (np.arange(50) % 7 > 0), np.arange(50) // 10
    splits = list(GroupKFold(5).split(X, y, groups))
    best = pz.tune(
        pz.Lasso(), X, y, cv=GroupKFold(5), groups=groups, sample_weight=weights, lams=LAMS
    )
    kept, position = weights > 0, np.cumsum(weights > 0) - 1
    reduced = [(position[a[kept[a]]], position[b[kept[b]]]) for a, b in splits]
    assert_close(
        best.table["score"],
        pz.tune(pz.Lasso(), X[kept], y[kept], cv=reduced, lams=LAMS).table["score"],
        1e-12,
    )


def test_validation_set_with_labels_and_with_a_loss_of_ones_own():
    A, b = sample("binomial")
    labels = np.array(["no", "yes"])[b.astype(int)]
    best = pz.tune(
        pz.Lasso(),
        A[:80],
        labels[:80],
        "validation",
        validation=(A[80:], labels[80:]),
        family="binomial",
    )
    assert best.score == pytest.approx(2 * log_loss(b[80:], best.fit.predict(A[80:])))
    lad = pz.tune(
        pz.Custom(cp.norm1, loss=cp.norm1),
        X[:30],
        y[:30],
        "validation",
        validation=(X[30:], y[30:]),
    )
    assert lad.score == pytest.approx(np.abs(y[30:] - lad.fit.predict(X[30:])).mean())


@pytest.mark.parametrize("by", ["aic", "bic"])
def test_aic_and_bic_match_scikit_learn(by, diabetes):
    Z, v, norms = standardized(*diabetes)
    peer = linear_model.LassoLarsIC(by).fit(Z, v)
    assert_close(pz.tune(pz.Lasso(), *diabetes, by).fit.coef * norms, peer.coef_, 1e-8)


def test_the_criteria_are_their_formulas():
    fit = pz.solve(pz.Lasso(), X, y, 1.0)
    rss, k, n = np.sum((y - fit.predict(X)) ** 2), len(fit.support) + 1, 50
    for by, sigma, expected in [
        ("gcv", None, rss / n / (1 - k / n) ** 2),
        ("cp", 1.5, rss / 1.5**2 - n + 2 * k),
        ("aicc", None, n * np.log(rss / n) + 2 * (k + 1) + 2 * (k + 1) * (k + 2) / (n - k - 2)),
        ("mbic", None, n * np.log(rss / n) + k * np.log(n)),
    ]:
        assert pz.tune(pz.Lasso(), X, y, by, lams=[1.0], sigma=sigma).score == pytest.approx(
            expected
        )


@pytest.mark.parametrize(
    "method",
    [
        pz.Lasso(),
        pz.ElasticNet(l2=0.5, rescale=True),
        pz.Ridge(),
        pz.Dantzig(),
        pz.Lar(),
        pz.FusedLasso(0.2),
        pz.TrendFilter(1),
        pz.Oscar(0.5),
        pz.Horses(),
        pz.GroupLasso(GROUPS),
        pz.Mcp(6),
        pz.GroupScad(GROUPS, 6),
    ],
    ids=repr,
)
@pytest.mark.parametrize("duplicate", [False, True])
def test_degrees_of_freedom_are_the_divergence_of_the_fit(method, duplicate):
    X, y = gaussian(14, 6, seed=2)
    if duplicate:
        X[:, 1] = X[:, 0]

    def fitted(response):
        return pz.path(method, X, response, grid=[0.6], standardize=True).predict(X)[:, 0]

    divergence = sum(
        (fitted(y + 1e-5 * e)[i] - fitted(y)[i]) / 1e-5 for i, e in enumerate(np.eye(14))
    )
    table = pz.tune(method, X, y, "cp", lams=[0.6], sigma=1, standardize=True).table
    assert table["df"][0] == pytest.approx(divergence, abs=1e-3)


def test_degrees_of_freedom_of_a_smoother():
    series = np.repeat([0.0, 3, 1], 30) + np.random.default_rng(0).normal(0, 0.2, 90)
    best = pz.tune(pz.FusedLasso(), None, series, "bic", sigma=0.2)
    assert best.table["df"][best.row] == len(set(best.fit.coef)) < 15
    trend = pz.tune(pz.TrendFilter(1), None, series, "gcv")
    assert trend.table["df"][trend.row] == pytest.approx(
        2 + (abs(np.diff(trend.fit.coef, 2)) > 1e-9).sum()
    )
    assert pz.tune(pz.FusedLasso(), None, series, cv=5, random_state=0).score < 0.3 * series.var()


def test_wide_and_perfect_data_get_a_sound_answer_or_a_clear_error():
    wide, response = gaussian(40, 100, signals=2)
    response += 2 * wide[:, 0]
    for by in ("cp", "aic", "bic"):
        with pytest.raises(pz.InputError, match=r"too few rows.*Give sigma"):
            pz.tune(pz.Lasso(), wide, response, by)
        with pytest.raises(pz.InputError, match=r"fits y exactly.*Give sigma"):
            pz.tune(pz.Lasso(), X, X[:, 0], by)
    for by in ("gcv", "aicc", "mbic"):
        support = pz.tune(pz.Lasso(), wide, response, by).fit.support
        assert 0 in support
        assert len(support) < 20
        assert pz.tune(pz.Lasso(), X, X[:, 0], by).fit.coef == pytest.approx(np.eye(6)[0])


def test_kappa_is_cohens():
    from scipy import sparse

    from penalized.tuning.stability import kappa

    a, b = np.random.default_rng(0).random((2, 5, 12)) < 0.4
    expected = [cohen_kappa_score(*pair) for pair in zip(a, b, strict=True)]
    assert kappa(sparse.csr_array(a), sparse.csr_array(b)) == pytest.approx(expected)
    assert kappa(sparse.csr_array(0 * a), sparse.csr_array(0 * b)).tolist() == [-1] * 5


@pytest.mark.parametrize("by", ["kappa", "pass", "percentile"])
def test_stability_rules_select_more_sparsely_than_cross_validation(by):
    X, y = gaussian(200, 15, rho=0, signals=3)
    best, plain = (
        pz.tune(pz.Lasso(), X, y, rule, cv=5, repeats=8, random_state=0) for rule in (by, "cv")
    )
    assert best.lam >= plain.lam
    assert best.fit.support[:3].tolist() == [0, 1, 2]
    assert by == "percentile" or len(best.fit.support) == 3 < len(plain.fit.support)


def test_candidates_that_separate_are_passed_over():
    X, _ = sample("binomial", n=40)
    best = pz.tune(
        pz.RelaxedLasso(), X, X[:, 0] > 0, cv=3, lams=5, family="binomial", random_state=0
    )
    assert np.isinf(best.table.query("s == lam")["score"]).all()
    assert best.s < best.lam


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "luck"}, "by must be one of"),
        ({"cv": 1}, "cv must be"),
        ({"cv": 51}, "n_samples=50"),
        ({"by": "validation"}, "go together"),
        ({"by": "bic", "one_se": True}, "one_se"),
        ({"params": {"psi": [1]}}, "params names 'psi'"),
        ({"s_fractions": [0.5]}, "at most 0"),
        ({"loss": "misclassification"}, "binomial"),
        ({"groups": np.arange(50) % 3}, "need that many groups"),
        ({"method": pz.VisaL(), "by": "aic"}, "degrees of freedom.*not known"),
        ({"method": pz.Custom(cp.norm2, loss=cp.norm1), "by": "gcv"}, "for squared error"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.tune(**{"method": pz.Lasso(), "X": X, "y": y, **arguments}, **RAW)


@pytest.mark.parametrize("seed", [0, 7])
@pytest.mark.compiled
def test_the_folds_are_scikit_learns(seed):
    from sklearn.model_selection import KFold

    X, y = gaussian(23, 4)
    ours = pz.tune(pz.Lasso(), X, y, cv=5, lams=5, random_state=seed)
    theirs = pz.tune(pz.Lasso(), X, y, cv=KFold(5, shuffle=True, random_state=seed), lams=5)
    assert ours.table.equals(theirs.table)
