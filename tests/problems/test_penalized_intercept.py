"""The Dantzig selectors with an intercept that is treated like any column."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app
from penalized.inference import bootstrap

RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((40, 4)) + 0.3
Y = RANDOM.poisson(np.exp(1 + X[:, 0] - 0.5 * X[:, 1]))
ONES = np.column_stack([X, np.ones(40)])
NORMS = np.linalg.norm(ONES, axis=0)
METHOD = pz.Dantzig(penalize_intercept=True)


def linear_program(Z, gram, covariances, lam):
    A = np.block([[gram, -gram], [-gram, gram]])
    parts = linprog(np.ones(2 * Z.shape[1]), A, np.append(lam + covariances, lam - covariances)).x
    return np.subtract(*np.split(parts, 2))


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_it_is_the_linear_program_on_uncentred_columns_and_ones(layout):
    Z, path = ONES / NORMS, pz.path(METHOD, layout(X), Y)
    coef = linear_program(Z, Z.T @ Z, Y @ Z, 3) / NORMS
    for fit in (path.at(3), pz.solve(METHOD, layout(X), Y, 3)):
        assert (fit.names[-1], fit.intercept) == ("(constant)", 0)
        assert fit.coef == pytest.approx(coef)
        assert fit.predict(layout(X)) == pytest.approx(ONES @ coef)
    assert pz.verify(METHOD, layout(X), Y, path.knots, path.coefs).ok


def test_the_poisson_selector_is_a_fixed_point_of_the_papers_iteration():
    Z, beta = ONES / NORMS, pz.solve(METHOD, X, Y, 2, family="poisson").coef * NORMS
    mean = np.exp(Z @ beta)
    gram = Z.T * mean @ Z
    assert beta == pytest.approx(linear_program(Z, gram, (Y - mean) @ Z + gram @ beta, 2))
    assert (Y - mean) @ Z[:, -1] == pytest.approx(2)  # a free intercept would leave 0


@pytest.mark.parametrize(
    "kind", [pz.DoubleDantzig, pz.RidgeDantzig, pz.InterpolatedDantzig, pz.GaussDantzig, pz.VisaD]
)
def test_the_methods_that_start_from_it(kind):
    settings = {"cv": 3, "lams": 5, "random_state": 0}
    ours = pz.tune(kind(penalize_intercept=True), X, Y, **settings)
    assert ours.fit.coef == pytest.approx(
        pz.tune(kind(), ONES, Y, intercept=False, **settings).fit.coef
    )


def test_resampling_and_studies():
    result = bootstrap(METHOD, X, Y, 3, resamples=3, random_state=0)
    theirs = bootstrap(pz.Dantzig(), ONES, Y, 3, resamples=3, random_state=0, intercept=False)
    assert result.table.to_numpy() == pytest.approx(theirs.table.to_numpy())
    exact = pz.Scenario(20, 3, [1, 2], sigma=0)
    assert pz.study([METHOD], exact, 2, by="oracle").table["squared_error"].item() < 1e-20


def test_the_command_line_saves_and_predicts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X, columns=list("abcd")).assign(y=Y).to_csv("data.csv", index=False)
    fit = "fit data.csv --response y --method dantzig --penalize-intercept --lam 3 --save fit.json"
    assert "(constant)" in CliRunner().invoke(app, fit).stdout
    answer = json.loads(CliRunner().invoke(app, "predict fit.json data.csv --json").stdout)
    assert answer["predictions"] == pytest.approx(ONES @ pz.solve(METHOD, X, Y, 3).coef)
    assert pz.load("fit.json").method == METHOD


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pz.Dantzig(penalize_intercept=1), "True or False"),
        (lambda: pz.path(METHOD, X, Y, intercept=False), "has an intercept"),
        (lambda: pz.path(METHOD, None, Y), "has an intercept"),
        (lambda: pz.tune(METHOD, X, Y, params={"penalize_intercept": [False]}), "by itself"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(pz.InputError, match=cause):
        call()
