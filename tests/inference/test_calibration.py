"""Inference: against R and closed forms, and its calibration by simulation."""

from itertools import combinations

import numpy as np
import pytest
from oracles import RAW, assert_close, gaussian, reference, standardized
from oracles.catalogue import sample
from scipy import stats

import penalized as pz
from penalized import inference


def test_covariance_test_matches_r(diabetes):
    record, _, _ = reference("covariance_test_diabetes")
    entries = [k for k, event in enumerate(record["event"]) if event == "enter"]
    table = inference.covariance_test(*diabetes, sigma=record["options"]["sigma"])
    assert list(table.index) == [diabetes[0].columns[record["index"][k]] for k in entries]
    assert list(table["statistic"]) == pytest.approx(
        [record["statistic"][k] for k in entries], rel=1e-8
    )
    # R divides the residual sum of squares by 432; with the intercept, 431 are left.
    estimated = inference.covariance_test(*diabetes, steps=4)
    expected = stats.f(2, 431).sf(np.array(record["statistic"][:4]) * 431 / 432)
    assert list(estimated["p_value"]) == pytest.approx(expected)


def test_covariance_test_is_calibrated():
    problems = (gaussian(60, 30, seed, rho=0, signals=0) for seed in range(300))
    p_values = np.array(
        [inference.covariance_test(*problem, steps=1)["p_value"].iloc[0] for problem in problems]
    )
    assert 0.01 <= (p_values < 0.05).mean() <= 0.08
    assert 0.42 < p_values.mean() < 0.6


def test_standard_errors_against_their_formulas(diabetes):
    Z, v, norms = standardized(*diabetes)
    table = inference.standard_errors(*diabetes, 100.0, sigma=50)
    b, G = table["coef"].to_numpy() * norms, Z.T @ Z
    c, A = Z.T @ (v - Z @ b), np.flatnonzero(b)
    osborne = np.linalg.inv(G + np.outer(c, c) / (abs(b).sum() * 100))
    ridge = np.linalg.inv(G[np.ix_(A, A)] + np.diag(100 / abs(b[A])))
    assert_close(table["osborne"] * norms, 50 * np.diag(osborne @ G @ osborne) ** 0.5, 1e-9)
    assert_close(
        (table["tibshirani"] * norms).iloc[A],
        50 * np.diag(ridge @ G[np.ix_(A, A)] @ ridge) ** 0.5,
        1e-9,
    )
    assert (table.loc["age", "tibshirani"], table.loc["age", "osborne"] > 0) == (0, True)


def test_standard_errors_match_the_spread_over_simulations():
    X, _ = gaussian(100, 4)
    responses = X @ [2, -2, 1, 1] + np.random.default_rng(0).standard_normal((300, 100))
    tables = [inference.standard_errors(X, y, 0.3) for y in responses]
    spread = np.std([table["coef"] for table in tables], axis=0)
    for kind in ("tibshirani", "osborne"):
        assert np.mean([table[kind] for table in tables], axis=0) == pytest.approx(spread, rel=0.15)


def test_bootstrap_is_calibrated():
    scenario, covered, errors = pz.Scenario(80, 3, [2, -1]), [], []
    for seed in range(40):
        X, y = scenario.sample(np.random.default_rng(seed), np.array([2.0, -1, 0]))
        result = inference.bootstrap(
            pz.Lasso(), X, y, 0.05, resamples=80, level=0.9, random_state=seed
        )
        covered += list(
            (result.table["lower"] <= [2, -1, 0]) & (result.table["upper"] >= [2, -1, 0])
        )
        errors.append(result.errors)
    assert 0.8 <= np.mean(covered) <= 0.96
    apparent, outside, blend = np.mean(errors, axis=0)
    assert apparent < blend < outside
    assert blend == pytest.approx(1 + 4 / 80, abs=0.07)


def test_bootstrap_retunes_and_keeps_names(diabetes):
    fixed, retuned = (
        inference.bootstrap(pz.Lasso(), *diabetes, "bic", resamples=20, retune=flag, random_state=0)
        for flag in (False, True)
    )
    assert list(retuned.table.index) == list(retuned.samples.columns) == list(diabetes[0].columns)
    assert retuned.table.loc["bmi", "inclusion"] == 1 > retuned.table.loc["age", "inclusion"]
    assert not fixed.samples.equals(retuned.samples)
    with pytest.raises(pz.InputError, match="needs a rule"):
        inference.bootstrap(pz.Lasso(), *diabetes, 1.0, retune=True)


def test_bootstrap_reports_resamples_that_fail():
    X, _ = gaussian(40, 2)
    y = np.isin(np.arange(40), [0, 1, 2])
    result = inference.bootstrap(
        pz.Lasso(), X, y, 0.2, resamples=60, family="binomial", random_state=0
    )
    assert len(result.samples) + len(result.failures) == 60
    assert "one class only" in repr(result)


def test_stability_selection_keeps_its_bound():
    tables = [
        inference.stability_selection(
            pz.Lasso(), *gaussian(100, 60, seed, 0, 3), resamples=30, random_state=0
        )
        for seed in range(10)
    ]
    selected = np.array([table["selected"] for table in tables])
    assert selected[:, :3].mean() > 0.95
    assert selected[:, 3:].sum(axis=1).mean() <= tables[0].attrs["false_selections"] <= 1


def test_multi_split_controls_the_family_wise_error():
    problems = [gaussian(80, 100, seed, 0, 2) for seed in range(20)]
    p_values = np.array(
        [
            inference.multi_split(pz.Lasso(), *problem, by="aicc", splits=5, random_state=0)[
                "p_value"
            ]
            for problem in problems
        ]
    )
    assert (p_values[:, 2:] < 0.05).any(axis=1).mean() <= 0.1
    assert (p_values[:, :2] < 0.05).mean() > 0.85
    X, y = sample("poisson", n=200)
    counts = inference.multi_split(
        pz.Lasso(), X, y, by="bic", splits=4, family="poisson", random_state=0
    )
    assert list(counts["p_value"] < 0.01) == [True] * 3 + [False] * 3


def test_irrepresentable_condition():
    correlations = np.array([[1, 0, 0.6], [0, 1, 0.6], [0.6, 0.6, 1]])
    X = np.linalg.cholesky(correlations).T
    for coef, value in (([1, 2, 0], 1.2), ({"x0": 1, "x1": -2}, 0)):
        table = inference.irrepresentable(X, coef, **RAW)
        assert (list(table.index), table["value"].item(), table["holds"].item()) == (
            ["x2"],
            pytest.approx(value),
            value < 1,
        )


def test_visa_bound_is_theorem_1_and_holds():
    X, _ = gaussian(60, 8, rho=0)
    Z, _, norms = standardized(X, X[:, 0])
    beta, held = np.r_[2.0, -2, np.zeros(6)], []
    for noise in np.random.default_rng(0).standard_normal((40, 60)):
        y = X @ beta + noise
        fit = pz.path(pz.VisaL(), X, y, 2.5).at(2.5)
        k = int(np.count_nonzero(fit.coef[2:]))
        row = inference.visa_bound(fit, X, y, sparsity=2, false_positives=k, sigma=1).iloc[0]
        held.append(np.linalg.norm((fit.coef - beta) * norms) <= row["bound"])
    phi = min(np.linalg.eigvalsh(Z[:, J].T @ Z[:, J])[0] for J in combinations(range(8), 2 + k))
    largest = abs(Z.T @ (y - fit.predict(X))).max()
    assert row["bound"] == pytest.approx((2 + k) ** 0.5 / phi * (largest + row["tau"]))
    assert 0.01 < 2 * 8 * stats.norm.sf(row["tau"]) <= 0.05
    assert np.mean(held) >= 0.95


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_glm_visa_bound_holds(family):
    X, y = sample(family)
    fit = pz.solve(pz.VisaD(), X, y, 0.5, 0.5, family=family)
    row = inference.visa_bound(fit, X, y, sparsity=3).iloc[0]
    error = np.linalg.norm((fit.coef - [0.9, -0.7, 0.5, 0, 0, 0]) * standardized(X, y)[2])
    assert error < row["bound"] < np.inf
    assert family == "poisson" or row["tau"] == pytest.approx(4 * np.log(2 * 6 / 0.05) ** 0.5)
