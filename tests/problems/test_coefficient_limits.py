"""`lower` and `upper`, against plain cvxpy, scipy and closed forms."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_close, gaussian
from scipy import optimize

import penalized as pz


def test_the_exact_path_of_an_identity_design_is_a_clipped_threshold():
    path = pz.path(pz.Lasso(lower=[-1, 0.5, -np.inf], upper=2), None, [-6, 3, 7])
    assert path.exact
    assert_close(path.knots, [7, 6, 5, 2.5, 1, 0], 1e-12)
    assert_close(path.coefs[[0, 2, -1]], [[0, 0.5, 0], [-1, 0.5, 2], [-1, 2, 2]], 1e-12)
    assert "2.5: release x1" in map(str, path.events)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_limits_are_on_the_original_scale(seed):
    random, (n, p) = np.random.default_rng(seed), [(25, 6), (10, 14)][seed % 2]
    X, y = gaussian(n, p, seed, rho=0.7)
    units = 10.0 ** random.integers(-2, 3, p)
    lower = random.choice([-np.inf, -0.3, 0, 0.1], p)
    upper = np.maximum(lower, random.choice([-0.1, 0, 0.3, np.inf], p))
    method = pz.ElasticNet(l2=0.2, rescale=seed % 3 == 0, lower=lower / units, upper=upper / units)
    norms, b, factor = np.linalg.norm(X - X.mean(0), axis=0), cp.Variable(p), method.inflation
    beta = cp.multiply(norms, b)
    loss = cp.sum_squares(y - X @ b - cp.Variable()) / 2 + cp.sum_squares(beta) / 10
    walls = [factor * b >= lower.clip(-99), factor * b <= upper.clip(max=99)]
    cp.Problem(cp.Minimize(loss + 0.3 * cp.norm1(beta)), walls).solve("HIGHS")
    for fit in (
        pz.solve(method, X * units, y, 0.3),
        pz.path(method, X * units, y).at(0.3),
        pz.path(method, X * units, y, grid=[3, 0.3]).at(0.3),
    ):
        assert_close(fit.coef * units, factor * b.value, 1e-5)
        assert ((lower / units <= fit.coef) & (fit.coef <= upper / units)).all()


def test_each_fold_has_the_limits_of_the_original_scale():
    X, y = gaussian(30, 3)
    X, errors = X * [1, 50, 0.1], []
    for test in (np.arange(30) % 2 == k for k in (0, 1)):
        limits = [-0.004, -0.004, -0.004, -np.inf], [0.3, 0.3, 0.3, np.inf]
        fit = optimize.lsq_linear(np.c_[X, np.ones(30)][~test], y[~test], limits, "bvls").x
        errors.append(np.mean((y - X @ fit[:3] - fit[3])[test] ** 2))
    found = pz.tune(pz.Lasso(lower=-0.004, upper=0.3), X, y, cv=np.arange(30) % 2, lams=[0.0])
    assert found.score == pytest.approx(np.mean(errors))


def test_a_limit_holds_back_a_separating_column():
    X, _ = gaussian(30, 2)
    options = {"grid": [0.0], "family": "binomial"}
    assert pz.path(pz.Lasso(upper=3), X, X[:, 0] > 0, **options).coefs[0, 0] == 3
    with pytest.raises(pz.SolveError, match="separation"):
        pz.path(pz.Lasso(lower=-3), X, X[:, 0] > 0, **options)


def test_verify_finds_limits_that_were_ignored_in_glmnets_elastic_net():
    X, y = gaussian(30, 3)
    y, options = y / y.std(), {"convention": "glmnet", "standardize": False}
    free, held = (pz.ElasticNet(l1_ratio=0.5, lower=-limit, upper=limit) for limit in (9, 0.2))
    for method, ok in ((held, True), (free, False)):
        coef = pz.path(method, X, y, grid=[0.3], standardize=False).coefs
        assert pz.verify(held, X, y, [0.01], coef, **options).ok == ok


def test_names_and_saving(tmp_path):
    X, y = gaussian(30, 3)
    frame = pd.DataFrame(X, columns=list("abc"))
    fit = pz.solve(pz.Lasso(lower={"b": 5}), frame, y, 0.1)
    assert fit.coef[1] == 5
    fit.save(tmp_path / "fit.json")
    assert pz.load(tmp_path / "fit.json").method.lower == [-np.inf, 5, -np.inf]
    pz.solve(pz.Lasso(), frame, y, 0.1).save(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert (saved["version"], list(saved["content"]["method"]["settings"])) == (
        1,
        ["weights", "positive"],
    )


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"lower": [0, 2], "upper": 1}, "limits cross: for column 1, lower is 2 but upper is 1"),
        ({"lower": {"x0": 2}, "upper": 1}, "limits cross"),
        ({"positive": True, "upper": -1}, "limits cross.*positive=True"),
        ({"lower": [0, 0, 0]}, r"one for each column \(2\)"),
        ({"upper": np.nan}, "not NaN"),
        ({"lower": np.inf}, "not NaN or inf"),
        ({"lower": "low"}, "must be a number"),
        ({"lower": {"z": 0}}, r"X lacks \['z'\]"),
        ({"lower": 1, "weights": [1, np.inf]}, "infinite weight holds column 1"),
    ],
)
def test_bad_limits_are_named(given, words):
    with pytest.raises(pz.InputError, match=words):
        pz.solve(pz.Lasso(**given), *gaussian(10, 2), 1.0)
