"""The compiled passes of the certificates, and the sparse rows that they read."""

import numpy as np
import pytest
from oracles import gaussian
from scipy import sparse

import penalized as pz
from penalized.check.forms.selector import SelectorCheck
from penalized.data import prepare
from penalized.solving.certifying import certify
from penalized_solvers.common import sparse_rows
from penalized_solvers.simplex.dasso import DantzigTracer

RAW = {"intercept": False, "standardize": False}
#: With X = I, both paths are soft thresholds of y.
Y = np.array([8.0, -6.0, 4.0, -2.0])
KNOTS = np.array([8.0, 6.0, 4.0, 2.0, 1.0])


def thresholded(lams):
    return np.sign(Y) * (np.abs(Y) - lams[:, None]).clip(0)


def test_sparse_rows_hold_what_scipys_own_do():
    values = np.array([[1.0, 0.0], [0.0, 0.0], [2.0, 3.0]])
    dense = np.array([[0, 1.0, 0, 0], [0, 0, 0, 0], [0, 2.0, 0, 3.0]])
    rows = sparse_rows(values, np.array([1, 3]), 4)
    assert (
        vars(rows).keys() == vars(sparse.csr_array((rows.data, rows.indices, rows.indptr))).keys()
    )
    rows.check_format(full_check=True)
    assert np.array_equal((rows[1:] @ rows.T).toarray(), dense[1:] @ dense.T)


@pytest.mark.parametrize("error", [1e-9, -1e-9, 1e-6, -1e-6])
@pytest.mark.parametrize("k", range(1, 5))
def test_the_largest_violation_is_reported_wherever_it_is(k, error):
    coefs = thresholded(KNOTS)
    coefs[1:, 0] += error / 100 * KNOTS[1:]
    coefs[k, 0] += 0.99 * error * KNOTS[k]
    report = pz.verify(pz.Lasso(), np.eye(4), Y, KNOTS, coefs, **RAW)
    assert report.max_violation == pytest.approx(abs(error), rel=0.02)
    assert [f.lam for f in report.failures] == ([KNOTS[k]] if abs(error) > 1e-8 else [])


@pytest.mark.parametrize("missing", [1, 2, 3])
def test_a_knot_that_is_slightly_late_fails_its_segment_only(missing):
    knots = KNOTS.copy()
    knots[missing] *= 1 - 1e-6
    report = pz.verify(pz.Lasso(), np.eye(4), Y, knots, thresholded(knots), **RAW)
    (failure,) = report.failures
    assert (failure.variable, failure.between) == (
        f"x{missing}",
        tuple(knots[missing - 1 : missing + 1]),
    )


@pytest.mark.parametrize(
    ("column", "change"), [(None, 0), (0, 1e-6), (1, -1e-6), (3, 1e-6), (3, np.nan), (0, np.inf)]
)
def test_multipliers_that_are_slightly_wrong_prove_nothing(column, change, monkeypatch):
    searched, real = [], SelectorCheck._segment
    monkeypatch.setattr(
        SelectorCheck, "_segment", lambda *given: searched.append(given[1][0]) or real(*given)
    )
    betas = thresholded(KNOTS)
    duals = np.sign(betas)
    if column is not None:
        duals[2, column] += change
    data = prepare(pz.Dantzig(), np.eye(4), Y, **RAW)
    with np.errstate(invalid="ignore"):
        assert certify(pz.Dantzig(), data, KNOTS, betas, intercepts=0 * KNOTS, duals=duals).ok
    assert searched == ([] if column is None else [6.0])


def test_true_multipliers_do_not_excuse_a_coefficient_that_is_slightly_large():
    betas, data = thresholded(KNOTS), prepare(pz.Dantzig(), np.eye(4), Y, **RAW)
    betas[2, 1] *= 1 + 1e-6
    report = certify(pz.Dantzig(), data, KNOTS, betas, intercepts=0 * KNOTS, duals=np.sign(betas))
    assert [failure.lam for failure in report.failures] == [4.0]


@pytest.mark.parametrize("whole_gram", [0, 1500])
def test_a_copied_tracer_goes_on_by_itself(whole_gram, monkeypatch):
    monkeypatch.setattr("penalized_solvers.simplex.dasso.driver._WHOLE_GRAM", whole_gram)
    X, ones = np.linalg.qr(gaussian(9, 4)[0])[0], np.ones(4)
    tracer = DantzigTracer(X, X @ Y, ones)
    tracer.move(0 * ones, ones, np.inf, 5.0)
    for one in (tracer.copy(), tracer):
        line = one.trace(0 * ones, ones, 5.0, 1.0)
        assert line.knots == pytest.approx([5, 4, 2, 1])
        assert line.coefs.toarray() == pytest.approx(thresholded(line.knots))
