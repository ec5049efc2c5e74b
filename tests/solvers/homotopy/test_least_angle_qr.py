"""Least angle regression and its relatives on nearly collinear designs."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import penalized as pz
from penalized.testing import hard_design
from penalized_solvers.homotopy.lars import LassoProblem, least_angle_path

RAW = {"intercept": False, "standardize": False}


def twins(seed, n, p, distance):
    """The second half of the columns nearly repeats the first."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((n, p))
    X[:, p // 2 :] = X[:, : p // 2] + distance * X[:, p // 2 :]
    return X, X[:, 0] - X[:, 1] + random.standard_normal(n)


def solved(A, b):
    rows = np.column_stack([A, b])
    for i in range(len(rows)):
        pivot = rows[i] / rows[i, i]
        rows -= np.outer(rows[:, i], pivot)
        rows[i] = pivot
    return rows[:, -1]


def rational_lar(X, y):
    """The knots and fitted values of Efron et al.'s steps, with no rounding."""
    X, y = (np.vectorize(Fraction, [object])(a) for a in (X, y))
    fit, active = 0 * y, [int(abs(y @ X).argmax())]
    knots, fits = [abs(y @ X).max()], [fit]
    while knots[-1]:
        lam, c, A = knots[-1], (y - fit) @ X, X[:, active]
        direction = A @ solved(A.T @ A, c[active] / lam)
        a, inactive = direction @ X, set(range(X.shape[1])) - set(active)
        steps = [((lam - s * c[j]) / (1 - s * a[j]), j) for j in inactive for s in (1, -1)]
        step, j = min([(lam, -1), *(pair for pair in steps if pair[0] > 0)])
        fit, active = fit + step * direction, [*active, j]
        knots, fits = [*knots, lam - step], [*fits, fit]
    return np.array(knots, float), np.array(fits, float)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(("seed", "n", "distance"), [(0, 6, 1e-6), (1, 6, 1e-8), (2, 10, 1e-8)])
def test_the_path_is_that_of_exact_arithmetic(seed, n, distance, layout):
    X, y = twins(seed, n, 8, distance)
    knots, fits = rational_lar(X, y)
    path = pz.path(pz.Lar(), layout(X), y, **RAW)
    assert np.abs(path.coefs).max() > 0.01 / distance
    assert path.certificate.notes == ()
    assert path.knots == pytest.approx(knots, rel=1e-4)
    assert path.coefs @ X.T == pytest.approx(fits, abs=1e-4)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(4, 15), st.floats(-8, -3))
def test_wide_designs_are_finished(seed, n, digits):
    X, y = twins(seed, n, 2 * n - 2, 10**digits)
    path = pz.path(pz.Lar(), X, y)
    assert path.knots[-1] == 0
    assert path.at(0).predict(X) == pytest.approx(y, abs=1e-5)
    assert pz.verify(pz.Lar(), X, y, path.knots, path.coefs).ok


@pytest.mark.parametrize("method", [pz.Lar(), pz.ForwardStagewise()], ids=str)
@pytest.mark.parametrize("seed", [2, 4, 5, 8, 16, 28])
def test_tall_designs_end_at_least_squares(method, seed):
    X, y = hard_design("near_collinear", seed)
    Q = np.linalg.qr(np.column_stack([np.ones(len(y)), X]))[0]
    assert pz.path(method, X, y).at(0).predict(X) == pytest.approx(Q @ (y @ Q), abs=1e-5)


def test_solve_finishes_too():
    X, y = twins(1, 6, 8, 1e-8)
    knots, fits = rational_lar(X, y)
    fit = pz.solve(pz.Lar(), X, y, (knots[-3] + knots[-2]) / 2, **RAW)
    assert fit.predict(X) == pytest.approx((fits[-3] + fits[-2]) / 2, abs=1e-4)


def test_columns_that_are_kept_out_are_reported_and_still_checked():
    random = np.random.default_rng(0)
    X = np.exp(-((random.random((20, 1)) - np.linspace(0, 1, 40)) ** 2) / 0.2)
    X, y = X / np.linalg.norm(X, axis=0), random.standard_normal(20)
    path = pz.path(pz.Lar(), X, y, **RAW)
    assert "do not enter" in path.certificate.notes[0]
    correlations = (y - path.coefs.astype(np.longdouble) @ X.T) @ X
    assert np.abs(correlations).max(axis=1) == pytest.approx(
        path.knots, abs=2e-6 * np.linalg.norm(y)
    )


def test_a_segment_that_changes_sides_is_still_caught():
    report = pz.verify(pz.Lar(), [[1.0]], [1.0], [0.5, 0.25], [[0.5], [1.25]], **RAW)
    assert report.failures[0].between == (0.5, 0.25)


@pytest.mark.parametrize("seed", range(3))
def test_a_stage_of_visa_by_qr_is_the_one_by_the_gram_matrix(seed):
    X, y = twins(seed, 12, 20, 1.0)
    lam = 0.3 * np.abs(y @ X).max()
    path = pz.path(pz.VisaL(), X, y, lam, **RAW)
    start, first = path.coefs[0], path.knots <= lam
    problem = LassoProblem(
        X, y, np.linalg.norm(X, axis=0), 1.0 * (start != 0), drops=False, base=lam * (start == 0)
    )
    line = least_angle_path(problem, start=(lam, start))
    assert line.coefs.toarray() == pytest.approx(path.coefs[first])
