"""`Composite`: a concave penalty of a user's convex terms."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles import assert_close, gaussian, minimum, standardized
from typer.testing import CliRunner

import penalized as pz
from penalized.cli.app import app

pytestmark = pytest.mark.filterwarnings("ignore:the best score is at the edge")

X, y = gaussian(30, 6, signals=3)
Z, CENTRED, NORMS = standardized(X, y)
GROUPS = np.arange(6) // 2


def differences(b):
    return cp.abs(cp.diff(b))


def group_norms(b):
    return [cp.norm2(b[g == GROUPS]) for g in range(3)]


@pytest.mark.parametrize(
    ("composite", "built_in", "factor"),
    [
        (pz.Composite(pz.Mnet(), cp.abs), pz.Mnet(), 1),
        (pz.Composite(pz.ConcaveBridge(), cp.abs), pz.ConcaveBridge(), 1),
        (pz.Composite(pz.Scad(), group_norms), pz.GroupScad(GROUPS), np.sqrt(2)),
    ],
    ids=repr,
)
def test_the_terms_of_a_built_in_method_give_its_fit_and_its_df(composite, built_in, factor):
    fit, expected = pz.solve(composite, X, y, 2 * factor), pz.solve(built_in, X, y, 2)
    assert 0 < len(fit.support) < 6
    assert_close(fit.coef, expected.coef, 1e-7)
    assert (fit.objective, fit.df) == pytest.approx((expected.objective, expected.df), rel=1e-5)
    assert "stationary" in str(fit.certificate).lower()


def test_log_fusion_under_a_constraint_solves_its_own_tangent_problem_in_plain_cvxpy():
    def terms(b, X, group):
        return differences(b), [group @ X @ b == 0]

    group = 1.0 * (X[:, 4] > 0)
    method = pz.Composite(pz.LogPenalty(0.5), terms)
    fit = pz.solve(method, X, y, 1, row_data={"group": group})
    beta = fit.coef * NORMS
    slopes = 1 / (0.5 + np.abs(np.diff(beta)))
    _, best = minimum(
        lambda b: cp.sum_squares(CENTRED - Z @ b) / 2 + slopes @ differences(b),
        6,
        lambda b: [group @ Z @ b == 0],
    )
    assert_close(beta, best, 1e-6)
    assert 1 < len(fit.clusters) < 6
    penalty = np.log1p(np.abs(np.diff(beta)) / 0.5).sum()
    assert fit.objective == pytest.approx(np.sum((CENTRED - Z @ beta) ** 2) / 2 + penalty)


def test_the_df_of_mcp_on_a_difference_is_that_of_firm_thresholding():
    # Here the fitted difference moves at the rate 1 / (1 - 2 / gamma), and the mean is free.
    fit = pz.solve(pz.Composite(pz.Mcp(4.0), differences), None, [0.0, 3.0], 1)
    assert_close(fit.coef, [0.5, 2.5], 1e-8)
    assert fit.df == pytest.approx(1 + 2, rel=1e-5)


@pytest.mark.usefixtures("without_hints")
def test_a_logistic_path_with_weights_is_that_of_mcp_and_is_verified():
    method, labels = pz.Composite(pz.Mcp(30.0), cp.abs), np.cos(np.arange(30)) + X[:, 0] > 0
    options = {"family": "binomial", "sample_weight": 1 + np.arange(30) % 2}
    path = pz.path(method, X, labels, grid=2, lam_min=1.2, **options)
    expected = pz.path(method.penalty, X, labels, grid=2, lam_min=1.2, **options)
    assert_close(path.knots, expected.knots, 0.05)  # lam_max is found by bisection.
    assert_close(path.coefs, expected.coefs, 1e-4)
    assert pz.verify(method, X, labels, [1.2], path.coefs[1:], **options).ok
    assert pz.verify(method, X, labels, [1.2], 2 * path.coefs[1:], **options).verdict == "wrong"


def test_the_terms_see_a_matrix_of_coefficients():
    Y = np.c_[y, X[:, 0] + np.cos(np.arange(30))]
    rows = pz.Composite(pz.Mcp(), lambda B: cp.norm(B, 2, axis=1))
    expected = pz.solve(pz.GroupMcp(), X, Y, 3).coef
    assert_close(pz.solve(rows, X, Y, 3 * np.sqrt(2)).coef, expected, 1e-7)


def test_tuning_reaches_the_settings_of_both_parts_and_scales_lam_in_folds():
    method = pz.Composite(pz.Mcp(), lambda b, weight=2.0: weight * cp.abs(b))
    options = {"cv": np.arange(30) % 2, "lams": [5.0]}
    best = pz.tune(method, X, y, params={"gamma": [2.0], "weight": [1.0]}, **options)
    assert best.score == pytest.approx(pz.tune(pz.Mcp(2.0), X, y, **options).score)
    assert repr(best.fit.method) == "Composite(penalty=Mcp(gamma=2.0), terms=<lambda>, weight=1.0)"


def test_the_command_line_builds_one(tmp_path):
    data, code = tmp_path / "data.csv", tmp_path / "mine.py"
    pd.DataFrame({"y": [0.0, 3.0]}).to_csv(data, index=False)
    code.write_text("import cvxpy as cp\ndef terms(b): return cp.abs(cp.diff(b))\n")
    words = f"fit {data} --method composite --penalty mcp --gamma 4 --terms {code} --lam 1 --json"
    coef = json.loads(CliRunner().invoke(app, words.split()).stdout)["coef"]
    assert_close(list(coef.values()), [0.5, 2.5], 1e-8)


@pytest.mark.parametrize(
    ("penalty", "terms", "words"),
    [
        (pz.Mcp(), cp.diff, "may be negative"),
        (pz.Mcp(), lambda b: [cp.norm2(b), cp.norm1(b) - 1], "may be negative"),
        (pz.Mcp(), lambda b: cp.sqrt(cp.abs(b)), "not convex"),
        (pz.Mcp(), lambda b: cp.abs(b - cp.Variable(name="m")), "Variable m"),
        (pz.Mcp(), lambda b, z: cp.abs(b), "argument 'z' of terms"),
        (pz.Mcp(), lambda b: 1.0, "must return a cvxpy expression"),
        (pz.Mcp(lower=0), cp.abs, "limits"),
        (pz.GroupMcp(GROUPS), cp.abs, "each of the 6 terms"),
        (pz.Lasso(), cp.abs, "concave method"),
    ],
)
def test_what_is_no_concave_function_of_nonnegative_convex_terms_is_named(penalty, terms, words):
    with pytest.raises(pz.InputError, match=words):
        pz.solve(pz.Composite(penalty, terms), X, y, 1)
