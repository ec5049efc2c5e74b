"""Each rule of `tune` against its definition, worked out with scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import assert_close, gaussian, standardized
from oracles.catalogue import sample
from sklearn import linear_model, metrics
from sklearn.model_selection import KFold, LeaveOneGroupOut, StratifiedKFold, cross_val_score

import penalized as pz
from penalized import parallel
from penalized.data import prepare
from penalized.tuning.folds import _stratified_folds, folds, halves

pytestmark = pytest.mark.filterwarnings("ignore:the best score is at the edge")
X, y = gaussian(48, 20, signals=3)
DATA, LAMS, FOLDS = prepare(pz.Lasso(), X, y), np.geomspace(40, 2, 25), list(KFold(3).split(X))
PLAIN = {"lams": LAMS, "standardize": False}


def lassos(train, test):
    """For each of LAMS, the coefficients on some rows and the mean squared error on others."""
    A, b = X[train] - X[train].mean(axis=0), y[train] - y[train].mean()
    knots, _, path = linear_model.lars_path(A, b, method="lasso")
    coefs = np.array([np.interp(-LAMS / 48, -knots, row) for row in path])
    fitted = (X[test] - X[train].mean(axis=0)) @ coefs + y[train].mean()
    return coefs.T, ((y[test, None] - fitted) ** 2).mean(axis=0)


@pytest.mark.parametrize(
    ("by", "price"),
    [("mbic", np.log(48) * np.log(np.log(20))), ("gic", np.log(np.log(48)) * np.log(20))],
)
def test_criteria_that_grow_with_p(by, price):
    coefs, errors = lassos(np.arange(48), np.arange(48))
    sizes = 1 + (abs(coefs) > 1e-12).sum(axis=1)
    for sigma, misfit in ((None, 48 * np.log(errors)), (2, 48 * errors / 4)):
        table = pz.tune(pz.Lasso(), X, y, by, sigma=sigma, **PLAIN).table
        assert_close(table["score"], misfit + price * sizes, 1e-10)


@pytest.mark.parametrize(("by", "price"), [("aic", 2), ("bic", np.log(120))])
def test_criteria_of_a_glm(by, price):
    A, b = sample("poisson")
    best = pz.tune(pz.Lasso(), A, b, by, lams=[2.0], family="poisson")
    deviance = 120 * metrics.mean_poisson_deviance(b, best.fit.predict(A))
    assert best.score == pytest.approx(deviance + price * (1 + len(best.fit.support)))


@pytest.mark.parametrize("by", ["gcv", "cp", "aic", "aicc", "bic", "mbic", "gic"])
def test_criteria_do_not_collapse_as_p_nears_n(by):
    for p, seed in ((38, 0), (38, 1), (38, 2), (36, 3)):
        A, noise = gaussian(40, p, seed, rho=0, signals=0)
        support = pz.tune(pz.Lasso(), A, 2 * A[:, :3].sum(axis=1) + noise, by).fit.support
        assert support[:3].tolist() == [0, 1, 2]
        assert len(support) < 20
    A, noise = gaussian(24, 16, rho=0, signals=0)  # but many true variables are all found
    assert len(pz.tune(pz.Lasso(), A, 9 * A.sum(axis=1) + noise, by).fit.support) == 16


def test_the_one_standard_error_rule():
    errors = np.array([lassos(*split)[1] for split in FOLDS])
    mean, best = errors.mean(axis=0), errors.mean(axis=0).argmin()
    within = mean <= mean[best] + errors[:, best].std(ddof=1) / np.sqrt(3)
    assert pz.tune(pz.Lasso(), X, y, cv=FOLDS, one_se=True, **PLAIN).lam == LAMS[within][0]


def test_the_percentile_rule():
    repeats = (folds(3, DATA, seed) for seed in parallel.seeds(0, 6))
    errors = [sum(lassos(*split)[1] for split in repeat) for repeat in repeats]
    winners = np.sort(LAMS[np.argmin(errors, axis=1)])
    assert len(set(winners)) > 2
    settings = {"cv": 3, "repeats": 6, "random_state": 0, **PLAIN}
    assert pz.tune(pz.Lasso(), X, y, "percentile", **settings).lam == winners[-1]
    for k in range(1, 5):  # between two of them, it takes the larger
        best = pz.tune(pz.Lasso(), X, y, "percentile", percentile=(k - 0.9) / 5, **settings)
        assert best.lam == winners[k]


def test_kappa_and_pass():
    agreement, error = np.zeros(25), np.zeros(25)
    for pair in (halves(DATA, seed) for seed in parallel.seeds(5, 2)):
        (first, one), (second, other) = lassos(*pair), lassos(*pair[::-1])
        chosen = zip(abs(first) > 1e-12, abs(second) > 1e-12, strict=True)
        agreement += [metrics.cohen_kappa_score(a, b) if (a | b).any() else -1 for a, b in chosen]
        error += (one + other) / 2
    settings = {"repeats": 2, "random_state": 5, **PLAIN}
    kappa, ratio = (pz.tune(pz.Lasso(), X, y, by, **settings) for by in ("kappa", "pass"))
    assert_close(kappa.table["score"], agreement / 2, 1e-12)
    assert kappa.lam == LAMS[agreement >= 0.9 * agreement.max()][-1] < LAMS[agreement.argmax()]
    assert_close(ratio.table["score"], agreement / error, 1e-10)
    assert ratio.lam == LAMS[np.argmax(agreement / error)]


def test_cross_validation_by_the_fraction_of_the_norm():
    def at_fractions(rows):
        Z, v, norms = standardized(X[rows], y[rows])
        path = linear_model.lars_path(Z, v, method="lasso")[2]
        shares = abs(path).sum(axis=0) / abs(path[:, -1]).sum()
        return np.array([np.interp(np.linspace(0, 1, 11), shares, row) for row in path]).T / norms

    errors = [
        np.mean((y[b] - y[a].mean() - at_fractions(a) @ (X[b] - X[a].mean(axis=0)).T) ** 2, axis=1)
        for a, b in FOLDS
    ]
    best = pz.tune(pz.Lasso(), X, y, cv=FOLDS, fractions=11)
    assert_close(best.table["score"], np.mean(errors, axis=0), 1e-9)
    assert best.table["fraction"][best.row] == pytest.approx(best.row / 10)
    assert_close(best.fit.coef, at_fractions(np.arange(48))[best.row], 1e-9)
    staged = pz.tune(pz.VisaL(), X, y, cv=FOLDS, fractions=11, s_fractions=2).table
    assert_close(staged["score"][::2], best.table["score"], 1e-9)


def test_scikit_learns_scale():
    peer = linear_model.ElasticNetCV(alphas=8, cv=FOLDS, tol=1e-13, max_iter=10**5).fit(X, y)
    options = {"lams": peer.alphas_, "convention": "sklearn", "standardize": False}
    best = pz.tune(pz.ElasticNet(l1_ratio=0.5), X, y, cv=FOLDS, **options)
    assert_close(best.table["score"], peer.mse_path_.mean(axis=1), 1e-8)
    assert (best.lam, best.fit.lam) == pytest.approx((peer.alpha_, 48 * peer.alpha_))


def test_glmnets_scale():
    def glmnet(rows, lam):
        """It solves scikit-learn's problem once the columns and y have a variance of one."""
        spreads, spread = X[rows].std(axis=0), y[rows].std()
        net = linear_model.ElasticNet(lam / spread, tol=1e-13, max_iter=10**5)
        return spread * net.fit(X[rows] / spreads, y[rows] / spread).predict(X / spreads)

    best = pz.tune(pz.ElasticNet(l1_ratio=0.5), X, y, cv=FOLDS, convention="glmnet", lams=8)
    errors = [np.mean((y - glmnet(train, best.lam))[test] ** 2) for train, test in FOLDS]
    assert best.score == pytest.approx(np.mean(errors))
    assert_close(best.fit.predict(X), glmnet(np.arange(48), best.lam), 1e-8)
    assert_close(pz.solve(best.fit.method, X, y, best.fit.lam).coef, best.fit.coef, 1e-7)


def large_rows_only(model, frame, response):
    large = frame["x0"].to_numpy() > 0
    return model.score(frame[large], response[large])


@pytest.mark.parametrize(
    ("family", "scoring"),
    [
        ("binomial", "roc_auc"),
        ("binomial", "neg_brier_score"),
        ("binomial", metrics.make_scorer(metrics.f1_score, pos_label="no")),
        ("binomial", large_rows_only),
        ("gaussian", "r2"),
        ("gaussian", large_rows_only),
    ],
)
def test_scorers(family, scoring):
    A, b = sample(family)
    frame = pd.DataFrame(A + 0.1).add_prefix("x")
    # Each fold has half of the rows, and so half of lam.
    peer, cv = linear_model.Ridge(3), KFold(2)
    if family == "binomial":
        peer, cv = linear_model.LogisticRegression(C=1 / 3, tol=1e-10), StratifiedKFold(2)
        b = b if isinstance(scoring, str) else np.where(b, "yes", "no")
    options = {"cv": cv, "family": family, "standardize": False, "lams": [6, 1e5]}
    best = pz.tune(pz.Ridge(), frame, b, scoring=scoring, **options)
    expected = cross_val_score(peer, frame, b, cv=cv, scoring=scoring).mean()
    assert best.table["score"][1] == pytest.approx(expected, rel=1e-6)
    assert best.score == best.table["score"].max()


def test_the_auc_with_ties_and_weights_and_folds_that_lack_a_class():
    A, b = sample("binomial")
    A, weights = A.round(), np.arange(120) % 3 + 0.5
    rows = {"validation": (A, b, weights), "family": "binomial", "lams": [1.5]}
    best = pz.tune(pz.Lasso(), A, b, "validation", loss="auc", **rows)
    area = metrics.roc_auc_score(b, best.fit.predict(A), sample_weight=weights)
    assert best.score == pytest.approx(1 - area)
    options = {"family": "binomial", "scoring": "roc_auc", "lams": [0.1]}
    with pytest.warns(UserWarning, match="not defined on 1 of 4 folds"):
        pz.tune(pz.Lasso(), A, np.arange(120) < 3, cv=4, **options)
    with pytest.raises(pz.InputError, match="on no fold"):
        pz.tune(pz.Lasso(), A[:12], b[:12], "loo", **options)


def test_groups_stay_together_and_share_out_a_rare_class():
    groups, rare = np.arange(48) // 4, 1.0 * np.isin(np.arange(48), [0, 1, 20, 44])
    data = prepare(pz.Lasso(), X, rare, family="binomial")
    for seed in range(10):
        splits = folds(3, data, seed, groups)
        assert sorted(np.concatenate([test for _, test in splits])) == list(range(48))
        assert [(len(test), rare[test].any()) for _, test in splits] == [(16, True)] * 3
        for first, second in (*splits, halves(data, seed, groups)):
            assert not set(groups[first]) & set(groups[second])
    names = np.array(list("abcd"))[groups % 4]
    splits = list(LeaveOneGroupOut().split(X, groups=names))
    expected = np.mean([lassos(*split)[1] for split in splits], axis=0)
    for settings in ({"by": "loo", "groups": names}, {"cv": 4, "groups": names}, {"cv": names}):
        assert_close(pz.tune(pz.Lasso(), X, y, **settings, **PLAIN).table["score"], expected, 1e-9)
    with pytest.warns(UserWarning, match="one group on both sides"):
        pz.tune(pz.Lasso(), X, y, cv=FOLDS, groups=names, **PLAIN)


@pytest.mark.parametrize(("family", "value"), [("poisson", 3), ("binomial", 0.5)])
def test_rare_counts_and_proportions_are_shared_out_too(family, value):
    rare = value * (np.arange(48) < 2)
    data = prepare(pz.Lasso(), X, rare, family=family, sample_weight=np.full(48, 2))
    assert all(rare[train].any() for seed in range(20) for train, _ in folds(2, data, seed))


def test_flash_tunes_delta_unless_it_is_given():
    best = pz.tune(pickle.loads(pickle.dumps(pz.Flash())), X, y, cv=FOLDS, lams=[3], s_fractions=1)
    assert best.table["delta"].tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert best.fit.method == pz.Flash(best.params["delta"])
    for method in (pz.Flash(0.0), pz.Flash(block=2)):
        assert pz.tune(method, X, y, cv=FOLDS, lams=[3], s_fractions=1).params == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scoring": "luck"}, "get_scorer_names"),
        ({"scoring": "r2", "by": "bic"}, "scoring needs"),
        ({"scoring": "r2", "loss": "absolute"}, "not both"),
        ({"scoring": "accuracy"}, "cannot score"),
        ({"loss": "auc"}, "two values"),
        ({"fractions": [2]}, "between 0 and 1"),
        ({"fractions": 5, "lams": 5}, "no lams"),
        ({"fractions": 5, "method": pz.Ridge()}, "piecewise linear"),
        ({"fractions": 5, "method": pz.Stepwise()}, "continuous"),
        ({"convention": "stata"}, "convention must be one of"),
        ({"groups": [None] * 48}, "missing value"),
    ],
)
def test_what_is_refused(arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.tune(**{"method": pz.Lasso(), "X": X, "y": y, "cv": 2, **arguments})


@pytest.mark.parametrize(("classes", "count", "seed"), [(2, 10, 0), (3, 4, 1), (5, 7, 2)])
def test_stratified_folds_are_those_of_scikit_learn(classes, count, seed):
    strata = np.random.default_rng(seed).integers(classes, size=103)
    ours = _stratified_folds(count, strata, np.random.RandomState(seed))
    splits = StratifiedKFold(count, shuffle=True, random_state=seed).split(strata, strata)
    assert [np.flatnonzero(ours == k).tolist() for k in range(count)] == [
        test.tolist() for _, test in splits
    ]
