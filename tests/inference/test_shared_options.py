"""Groups in the bootstrap, and `convention` and `row_data` in each inference function."""

import cvxpy as cp
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import penalized as pz
from penalized import inference

N = 36
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(N, 4)) * [1, 2, 3, 4]
Y = X[:, :2] @ [2.0, -0.7] + RANDOM.normal(size=N)
SEEDED = {"random_state": 0}

#: Each takes a method, a lam and options.
CALLS = {
    "selective_intervals": lambda method, lam, **options: inference.selective_intervals(
        X, Y, lam, method=method, **options
    ),
    "bootstrap": lambda method, lam, **options: (
        inference.bootstrap(method, X, Y, lam, resamples=3, **SEEDED, **options).table
    ),
    "stability_selection": lambda method, lam, **options: inference.stability_selection(
        method, X, Y, resamples=2, **SEEDED, **options
    ),
    "multi_split": lambda method, lam, **options: inference.multi_split(
        method, X, Y, by="bic", splits=1, **SEEDED, **options
    ),
    "standard_errors": lambda method, lam, **options: inference.standard_errors(
        X, Y, lam, **options
    ),
    "irrepresentable": lambda method, lam, **options: inference.irrepresentable(
        X, [1, -1, 0, 0], **options
    ),
    "covariance_test": lambda method, lam, **options: inference.covariance_test(
        X, Y, **options
    ).drop(columns="lam"),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_lam_on_glmnets_scale_is_ours_over_root_n(name):
    theirs = CALLS[name](pz.Lasso(), 0.2, convention="glmnet")
    assert_frame_equal(theirs, CALLS[name](pz.Lasso(), 0.2 * np.sqrt(N)))
    with pytest.raises(pz.InputError, match="convention must be one of"):
        CALLS[name](pz.Lasso(), 0.2, convention="sas")


def test_reported_lams_are_on_the_scale_that_was_asked_for():
    ours, theirs = (inference.covariance_test(X, Y, convention=c) for c in (None, "glmnet"))
    assert theirs["lam"].to_numpy() == pytest.approx(ours["lam"].to_numpy() / np.sqrt(N))
    net, options = pz.ElasticNet(l1_ratio=0.5), {"convention": "glmnet"}
    fit = inference.bootstrap(net, X, Y, "bic", resamples=2, **SEEDED, **options).fit
    assert fit.coef == pytest.approx(pz.solve(net, X, Y, fit.lam, **options).coef, abs=1e-7)
    with pytest.warns(UserWarning, match="standard deviation of y"):
        table = inference.selective_intervals(X, Y, fit.lam, method=net, **options)
    assert table["coef"].to_numpy() == pytest.approx(fit.coef[fit.support], abs=1e-7)


@pytest.mark.parametrize("name", list(CALLS)[:4])
def test_row_data_follow_the_rows(name):
    """The constraint is written once with row data, and once with the column that those copy."""

    def by_name(b, X, copy):
        return [(copy @ X) @ b == 0]

    def by_column(b, X):
        return [(X[:, 3] @ X) @ b == 0]

    asked = CALLS[name](pz.Custom(cp.norm1, by_name), 1.0, row_data={"copy": X[:, 3]})
    assert_frame_equal(asked, CALLS[name](pz.Custom(cp.norm1, by_column), 1.0), atol=1e-7)


def test_a_group_of_copies_is_resampled_as_one_row():
    rows, options = np.repeat(np.arange(N), 3), {"resamples": 20, "standardize": False, **SEEDED}
    order = RANDOM.permutation(3 * N)
    labels = np.array([f"patient {N - i}" for i in rows])
    copies = X[rows][order], Y[rows][order]
    grouped = inference.bootstrap(pz.Lasso(), *copies, 3.0, groups=labels[order], **options)
    single = inference.bootstrap(pz.Lasso(), X, Y, 1.0, **options)
    assert_frame_equal(grouped.samples, single.samples)
    assert grouped.errors.to_numpy() == pytest.approx(single.errors.to_numpy())


def test_groups_stay_together_when_a_resample_is_tuned():
    groups, options = np.arange(N) // 9, {"resamples": 2, "retune": True, **SEEDED}
    with pytest.raises(pz.SolveError, match="4 folds need that many groups"):
        inference.bootstrap(pz.Lasso(), X, Y, cv=4, groups=groups, **options)
    for bad, message in (groups[1:], "groups"), (0 * groups, "at least two labels"):
        with pytest.raises(pz.InputError, match=message):
            inference.bootstrap(pz.Lasso(), X, Y, 1.0, groups=bad)


def test_a_logistic_bootstrap_gives_odds_ratios():
    table = inference.bootstrap(pz.Lasso(), X, Y > 0, 0.5, resamples=3, family="binomial").table
    ratios = table[["odds_ratio", "odds_ratio_lower", "odds_ratio_upper"]].to_numpy()
    assert ratios == pytest.approx(np.exp(table[["coef", "lower", "upper"]].to_numpy()))
