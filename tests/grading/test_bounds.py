"""Paths whose knots are bounds on the penalty."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import gaussian
from sklearn.linear_model import lars_path

import penalized as pz

X, y = gaussian(30, 5, seed=1)
COEFS = lars_path(X, y, method="lasso")[2].T
NORMS = np.abs(COEFS).sum(axis=1)
RAW = {"intercept": False, "standardize": False, "bounds": True}


def lasso(bounds, coefs, **options):
    return pz.verify(pz.Lasso(), X, y, bounds, coefs, **(RAW | options))


def test_the_lasso_by_its_norm_in_either_order():
    report = lasso(NORMS, COEFS)
    assert (report.ok, report.complete) == (True, True)
    assert report.table["lam"].to_numpy() == pytest.approx(30 * lars_path(X, y, method="lasso")[0])
    assert lasso(NORMS[::-1], COEFS[::-1]).ok


def test_a_slack_bound_is_right_only_for_the_unpenalised_fit():
    beyond = np.append(NORMS[:-1], 2 * NORMS[-1])
    assert lasso(beyond, COEFS, between=False).ok
    assert "its bound is" in lasso(beyond, COEFS).reason  # The path reaches that fit sooner.
    assert lasso(np.append(NORMS, 99), COEFS[[*range(len(COEFS)), -1]]).ok


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_bounds_that_do_not_match_are_wrong(factor):
    report = lasso(NORMS * factor, COEFS, between=False)
    assert report.verdict == "wrong"
    assert f"the bounds multiplied by {1 / factor:.6g}" in report.notes[0]


def test_a_row_with_the_right_norm_must_still_be_optimal():
    report = lasso(NORMS, COEFS[:, ::-1], between=False)
    assert report.verdict == "wrong"
    assert not any("bound" in note for note in report.notes)


@pytest.mark.parametrize(
    ("method", "penalty", "upper"),
    [
        (pz.Ridge(), lambda b: cp.sum_squares(b) / 2, 99),
        (pz.Custom(cp.norm_inf), cp.norm_inf, 99),
        (pz.Lasso(upper=0.1), cp.norm1, 0.1),
    ],
)
def test_other_penalties_against_clarabel(method, penalty, upper, without_hints):
    b = cp.Variable(5)
    cp.Problem(cp.Minimize(cp.sum_squares(y - X @ b)), [penalty(b) <= 0.5, b <= upper]).solve(
        "CLARABEL"
    )
    assert pz.verify(method, X, y, [0.5], [b.value], **RAW).verdict != "wrong"
    assert pz.verify(method, X, y, [0.6], [b.value], **RAW).verdict == "wrong"


def test_refusals():
    with pytest.raises(pz.InputError, match="needs a convex penalty"):
        pz.verify(pz.Mcp(), X, y, NORMS, COEFS, **RAW)
    with pytest.raises(pz.InputError, match="do not go with bounds"):
        lasso(NORMS, COEFS, convention="glmnet")
