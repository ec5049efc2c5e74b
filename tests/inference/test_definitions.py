"""Each inference function against its definition, worked out with scipy and scikit-learn."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles import assert_close, gaussian, standardized
from oracles.catalogue import sample
from scipy import optimize, special, stats
from sklearn import linear_model

import penalized as pz
from penalized import inference, parallel
from penalized.data import prepare
from penalized.inference.truncated import Truncation
from penalized.tuning.folds import content_order, halves

X, y = gaussian(60, 6, signals=3)
DATA = prepare(pz.Lasso(), X, y)


def t_tests(A, b):
    A = np.c_[A, np.ones(len(A))]
    coef, (rss,), *_ = np.linalg.lstsq(A, b)
    spare = len(A) - A.shape[1]
    errors = np.sqrt(rss / spare * np.diag(np.linalg.inv(A.T @ A)))
    return 2 * stats.t(spare).sf(abs(coef / errors))[:-1]


def test_multi_split():
    raw = np.ones((21, 6))
    for row, seed in zip(raw, parallel.seeds(0, 21), strict=True):
        first, second = halves(DATA, seed)
        Z, v, _ = standardized(X[first], y[first])
        chosen = np.flatnonzero(linear_model.LassoLarsIC("bic").fit(Z, v).coef_)
        row[chosen] = np.minimum(len(chosen) * t_tests(X[second][:, chosen], y[second]), 1)
    levels = np.arange(2, 22) / 21  # from 0.05 on
    ratios = np.quantile(raw, levels - 1e-9, axis=0, method="inverted_cdf") / levels[:, None]
    expected = np.minimum((1 - np.log(0.05)) * ratios.min(axis=0), 1)
    table = inference.multi_split(pz.Lasso(), X, y, by="bic", splits=21, random_state=0)
    assert expected.min() < 0.01
    assert table["p_value"].to_numpy() == pytest.approx(expected, rel=1e-7, abs=0)


def test_stability_selection():
    counts = np.zeros(6)
    for seed in parallel.seeds(0, 8):
        Z, v, _ = standardized(X[rows := halves(DATA, seed)[1]], y[rows])
        counts[linear_model.lars_path(Z, v)[1][:3]] += 1
    settings = {"false_selections": 4, "resamples": 8, "random_state": 0}
    table = inference.stability_selection(pz.Lasso(), X, y, **settings)
    assert table.attrs == {"q": 3, "false_selections": 3**2 / (0.5 * 6)}
    assert table["frequency"].tolist() == list(counts / 8)
    assert table["selected"].tolist() == list(counts >= 6)


def test_stability_selection_sees_past_a_huge_effect_and_says_if_it_finds_nothing():
    settings = {"false_selections": 2, "resamples": 6, "random_state": 0}
    table = inference.stability_selection(pz.Lasso(), X, 1e5 * X[:, 5] + X[:, 3], **settings)
    assert list(table.index[table["selected"]]) == ["x3", "x5"]
    with pytest.warns(UserWarning, match="no variable reaches the threshold"):
        inference.stability_selection(pz.Lasso(), X, np.ones(60), **settings)


def test_bootstrap():
    fits, left_out = [], []
    for seed in parallel.seeds(0, 9)[1:]:
        counts = np.zeros(60)
        counts[content_order(DATA)] = np.random.default_rng(seed).multinomial(60, [1 / 60] * 60)
        peer = linear_model.Lasso(6 / 60, tol=1e-14).fit(X, y, sample_weight=counts)
        fits.append(peer.coef_)
        left_out += list((y - peer.predict(X))[counts == 0] ** 2)
    settings = {"resamples": 8, "level": 0.8, "random_state": 0, "standardize": False}
    result = inference.bootstrap(pz.Lasso(), X, y, 6, **settings)
    assert_close(result.table["se"], np.std(fits, axis=0, ddof=1), 1e-8)
    assert_close(result.table[["lower", "upper"]].T, np.quantile(fits, [0.1, 0.9], axis=0), 1e-8)
    assert result.table["inclusion"].tolist() == list(np.mean(np.array(fits) != 0, axis=0))
    apparent, outside = np.mean((y - result.fit.predict(X)) ** 2), np.mean(left_out)
    assert list(result.errors) == pytest.approx(
        [apparent, outside, 0.368 * apparent + 0.632 * outside]
    )
    assert "not for the true ones" in repr(result)


def test_the_bootstraps_errors_are_in_the_methods_own_loss():
    method, settings = pz.Custom(cp.norm1, loss=cp.norm1), {"resamples": 2, "random_state": 0}
    own, named = (
        inference.bootstrap(method, X[:20], y[:20], 0.5, loss=loss, **settings)
        for loss in (None, "absolute")
    )
    assert own.errors["apparent"] == pytest.approx(abs(y[:20] - own.fit.predict(X[:20])).mean())
    assert_close(own.errors, named.errors, 1e-12)


def bernstein(mean, risk):
    """The least tau that Theorem 3.2 gives for six Poisson covariances."""
    counts = np.arange(400)

    def tau(M):
        sizes = abs(counts - mean) / M
        v = 2 * M**2 * stats.poisson(mean).pmf(counts) @ (np.exp(sizes) - 1 - sizes)
        return optimize.brentq(lambda x: 12 * np.exp(-(x**2) / (2 * (M * x + v))) - risk, 0, 1e5)

    return optimize.minimize_scalar(tau, bounds=(1.5, 30)).fun


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_visa_bound_is_theorems_2_and_3(family):
    A, b = sample(family)
    frame, Z = pd.DataFrame(A).add_prefix("v"), standardized(A, b)[0]
    fit = pz.path(pz.Lasso(), frame, b, grid=[0.5], family=family).at(knot=0)
    turned = frame.iloc[:, ::-1]
    row = inference.visa_bound(fit, turned, b, sparsity=3, false_positives=1, level=0.9).iloc[0]
    reach = abs(fit.predict(A, kind="link")).max()
    variance, tau = special.expit(reach) * special.expit(-reach), 4 * np.log(12 / 0.1) ** 0.5
    if family == "poisson":
        variance, tau = np.exp(-reach), bernstein(np.exp(reach), 0.1)
    phi = min(np.linalg.eigvalsh(Z[:, J].T @ Z[:, J])[0] for J in combinations(range(6), 4))
    assert tau * (1 - 1e-9) <= row["tau"] < 1.01 * tau  # M is taken from a grid
    assert row["bound"] == pytest.approx(2 * (0.5 + row["tau"]) / (variance * phi))
    expected = inference.irrepresentable(frame, fit.coef)
    pd.testing.assert_frame_equal(inference.irrepresentable(turned, fit), expected)


def test_selective_intervals_invert_the_truncated_normal():
    Z, v, norms = standardized(X, y)
    table = inference.selective_intervals(X, y, 1.0, sigma=1.5, level=0.9)

    def signs(response):
        return np.sign(linear_model.Lasso(1 / 60, tol=1e-14).fit(Z, response).coef_).tolist()

    used = np.flatnonzero(signs(v))
    assert list(table.index) == [f"x{j}" for j in used]
    for row, eta in zip(table.itertuples(), np.linalg.pinv(Z[:, used] * norms[used]), strict=True):
        se = 1.5 * np.linalg.norm(eta)
        assert row.estimate == pytest.approx(eta @ v)
        for limit in (row.floor, row.ceiling):
            step = np.clip(limit - row.estimate, -1e4, 1e4) * eta / (eta @ eta)
            assert signs(v + 0.999 * step) == signs(v)
            assert np.isinf(limit) or signs(v + 1.001 * step) != signs(v)
        means = np.array([row.lower, row.upper, 0])
        law = stats.truncnorm((row.floor - means) / se, (row.ceiling - means) / se, means, se)
        above, below = law.sf(row.estimate), law.cdf(row.estimate)
        assert [above[0], below[1]] == pytest.approx([0.05, 0.05])
        assert row.p_value == pytest.approx(2 * min(above[2], below[2]), rel=1e-6, abs=0)


def test_an_estimate_next_to_its_limit_has_a_finite_interval():
    """So far out, the normal's tail is exponential."""
    assert Truncation(1e-7, np.inf).excess_at(0.975) == pytest.approx(-np.log(0.025) / 1e-7)
    assert Truncation(3.0, 1e-7).excess_at(0.025) == pytest.approx(np.log(0.025) / 1e-7)


def test_selective_intervals_cover_where_least_squares_does_not():
    A, random, ours, naive = gaussian(30, 50, rho=0.3)[0], np.random.default_rng(0), [], []
    mean = A[:, :2] @ [0.6, -0.6]
    for _ in range(120):
        table = inference.selective_intervals(
            A, mean + random.normal(size=30), 1.8, sigma=1, level=0.9
        )
        used = [int(name[1:]) for name in table.index]
        inverse = np.linalg.pinv(np.c_[A[:, used], np.ones(30)])[:-1]
        targets, errors = inverse @ mean, np.linalg.norm(inverse, axis=1)
        ours += list((table["lower"] <= targets) & (targets <= table["upper"]))
        naive += list(abs(table["estimate"] - targets) <= 1.645 * errors)
    assert 0.86 < np.mean(ours) < 0.94
    assert np.mean(naive) < 0.75


def test_what_selective_intervals_refuse():
    assert inference.selective_intervals(X, y, 1e9).empty
    with pytest.warns(UserWarning, match="only 5 degrees of freedom"):
        inference.selective_intervals(X[:12], y[:12], 1.0)
    for arguments, message in [
        ({"lam": "cv"}, "not a rule"),
        ({"X": X[:5], "y": y[:5]}, "Give sigma"),
        ({"y": np.exp(y), "family": "gamma"}, "no unknown scale"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            inference.selective_intervals(**{"X": X, "y": y, "lam": 1.0, **arguments})
