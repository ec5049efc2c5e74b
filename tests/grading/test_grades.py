"""Verdicts, gaps and hints, against objectives that are written out here."""

import dataclasses
import json
import pickle
import re

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import RAW, dantzig_lp, gaussian, minimum, standardized
from sklearn.linear_model import lars_path, lasso_path

import penalized as pz
from penalized.testing import assert_near, assert_path

GRID = {"between": False, **RAW}
X, y = gaussian(40, 8, seed=3)
X, y = X * np.linspace(1, 3, 8) + 1, y + 5
LAMS = np.geomspace(0.9, 0.01, 12) * np.abs(X.T @ y).max()


def solved(X, y, lams, tol=1e-15):
    return lasso_path(X, y, alphas=lams / len(y), tol=tol, max_iter=10**6)[1].T


BEST = solved(X, y, LAMS)


def objective(lams, coefs):
    return ((y - coefs @ X.T) ** 2).sum(-1) / 2 + lams * np.abs(coefs).sum(-1)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(-5, -1), st.sampled_from([1e-6, 1.0, 1e6]))
def test_the_gap_is_the_true_one_in_any_units(seed, power, unit):
    coefs = BEST + 10**power * np.random.default_rng(seed).standard_normal(BEST.shape)
    gaps = objective(LAMS, coefs) / objective(LAMS, BEST) - 1
    report = pz.verify(pz.Lasso(), X, unit * y, unit * LAMS, unit * coefs, **GRID)
    np.testing.assert_allclose(report.table["gap"], gaps, rtol=1e-4)
    assert report.objective_gap == pytest.approx(gaps.max(), rel=1e-4)
    assert report.verdict == ("near" if gaps.max() <= 1e-4 else "wrong")
    assert not report.ok


def test_the_table():
    coefs, used, idle = BEST.copy(), np.flatnonzero(BEST[6])[0], np.flatnonzero(BEST[6] == 0)[0]
    coefs[6, [used, idle]], coefs[3] = [0, 0.1], solved(X, y, 1.2 * LAMS[3:4])[0]
    report = pz.verify(pz.Lasso(), X, y, LAMS, coefs, **GRID)
    table = report.table
    assert (table["wrongly_in"][6], table["wrongly_out"][6]) == ((f"x{idle}",), (f"x{used}",))
    assert table["best_lam"][3] == pytest.approx(1.2 * LAMS[3])
    distances = np.sqrt((((coefs - BEST) @ X.T) ** 2).mean(1))
    np.testing.assert_allclose(table["distance"], distances, atol=1e-9)
    assert table["violation"].max() == report.max_violation
    assert table["violation"].drop([3, 6]).max() < 1e-8
    headline, first = repr(report).splitlines()[:2]
    assert headline.startswith("WRONG: objective gap")
    assert str(max(report.failures, key=lambda failure: failure.size)) in first
    assert report.plot().lines[0].get_ydata()[6] == table["gap"][6]


def test_a_twin_column_is_not_wrongly_in():
    j = np.flatnonzero(BEST[6])[0]
    for share in (0.0, 1.0):
        coef = np.append(BEST[6], share * BEST[6, j]) * 1.001
        coef[j] *= 1 - share
        table = pz.verify(pz.Lasso(), np.c_[X, X[:, j]], y, LAMS[6:7], [coef], **GRID).table
        assert (table["wrongly_in"][0], table["wrongly_out"][0]) == ((), ())


def test_the_gap_on_a_line():
    knots, coefs = np.array([7.0, 0]), np.array([[0, 0], [6.0, 7]])
    lams = np.linspace(0.01, 7, 999)[:, None]
    rows = (1 - lams / 7) * [6, 7], ([6, 7] - lams).clip(0)
    line, best = ((([6, 7] - b) ** 2 / 2 + lams * b).sum(1) for b in rows)
    report = pz.verify(pz.Lasso(), None, [6, 7], knots, coefs)
    assert report.objective_gap == pytest.approx((line / best - 1).max(), rel=0.02)
    assert report.table["gap"].max() == 0


def test_a_raised_tolerance_does_not_hide_the_gap():
    report = pz.verify(pz.Lasso(), X, y, LAMS / 1.2, BEST, tolerance=0.5, **GRID)
    gaps = objective(LAMS / 1.2, BEST) / objective(LAMS / 1.2, solved(X, y, LAMS / 1.2)) - 1
    assert (report.verdict, report.objective_gap) == ("optimal", pytest.approx(gaps.max()))
    assert "objective gap" in repr(report)


def test_faults_that_no_gap_shows_are_wrong():
    alphas, _, coefs = lars_path(X, y, method="lasso")
    knots, coefs = 40 * alphas, coefs.T * (1 + 1e-6)
    assert pz.verify(pz.Lasso(), X, y, knots, coefs, **RAW).verdict == "near"
    assert pz.verify(pz.Lasso(), X, y, knots[:4], coefs[:4], end=0, **RAW).verdict == "wrong"
    assert pz.verify(pz.Lasso(), X, y, knots, coefs, 0 * knots + 0.01, **RAW).verdict == "wrong"
    assert_path(pz.Lasso(), X, y, knots, coefs, accept_near=True, **RAW)


@pytest.mark.parametrize(
    "method", [pz.Lasso(positive=True), pz.Custom(cp.norm1, lambda b: [b >= 0])], ids=str
)
def test_an_infeasible_point_is_wrong_although_its_objective_is_lower(method):
    free = solved(X, y, np.array([1.0]))
    report = pz.verify(method, X, y, [1.0], free, **GRID)
    assert (report.verdict, report.table["infeasibility"][0] > 0.01) == ("wrong", True)
    right = lasso_path(X, y, alphas=[1 / 40], positive=True, tol=1e-15, max_iter=10**5)[1].T
    assert pz.verify(method, X, y, [1.0], right - 1e-7, **GRID).verdict == "near"


def test_the_dantzig_selector():
    best = dantzig_lp(X, y, np.full(8, 30.0))
    for lam, verdict in ((30.0001, "near"), (29.9999, "near"), (36, "wrong"), (25, "wrong")):
        report = pz.verify(pz.Dantzig(), X, y, [lam], [best], **GRID)
        least = np.abs(dantzig_lp(X, y, np.full(8, lam))).sum()
        assert report.objective_gap == pytest.approx(max(np.abs(best).sum() / least - 1, 0), 1e-3)
        assert (report.verdict, report.table["best_lam"][0]) == (verdict, pytest.approx(30))


@pytest.mark.parametrize(
    ("method", "family", "loss"),
    [
        (pz.Lasso(), "binomial", lambda y, eta: cp.logistic(eta) - cp.multiply(y, eta)),
        (pz.Lasso(), "poisson", lambda y, eta: cp.exp(eta) - cp.multiply(y, eta) - y),
        (pz.Custom(cp.norm1, loss=cp.norm1), "gaussian", lambda y, eta: cp.abs(y - eta)),
    ],
)
def test_other_losses_with_the_intercept_given_or_not(method, family, loss):
    response = y if family == "gaussian" else 1.0 * (y > 5)

    def value(b, level):
        return cp.sum(loss(response, X @ b + level)) + 2 * cp.norm1(b)

    least, v = minimum(lambda v: value(v[:8], v[8]), 9)
    coef, options = v[:8] * 0.9, {"family": family, "standardize": False}
    for levels, found in (
        ([v[8]], value(coef, v[8]).value),
        (None, minimum(lambda a: value(coef, a), 1)[0]),
    ):
        report = pz.verify(method, X, response, [2.0], [coef], levels, **options)
        assert report.objective_gap == pytest.approx(found / least - 1, rel=1e-3)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (pz.Mcp(), {}),
        (pz.Lar(), {}),
        (pz.Flash(0.25), {}),
        (pz.BestSubset(), {}),
        (pz.RelaxedLasso(), {"lam": 2.0}),
        (pz.VisaL(), {"lam": 2.0}),
        (pz.Dantzig(), {"family": "binomial"}),
    ],
    ids=str,
)
def test_what_is_not_convex_says_what_is_measured(method, options):
    response = y > 5 if "family" in options else y
    grid = {"grid": [1.0, 0.5]} if "family" in options or method == pz.Mcp() else {}
    path = pz.path(method, X, response, **grid, **options)
    for error, verdict in ((1e-6, "near"), (0.2, "wrong")):
        rows = path.knots, path.coefs * (1 + error)
        report = pz.verify(method, X, response, *rows, between=False, **options)
        assert (report.verdict, len(report.table)) == (verdict, len(path))
        assert ", so the gap is" in repr(report)


def test_without_an_optimum_nothing_is_near():
    report = pz.verify(pz.Lasso(), X, X[:, 0] > 1, [0.0], [np.ones(8)], family="binomial")
    assert (report.verdict, np.isnan(report.objective_gap)) == ("wrong", True)
    assert "No optimum could be certified" in repr(report)


def test_a_graded_report_is_still_a_plain_record():
    coefs = BEST[:2] * 1.001
    report = pz.verify(pz.Custom(lambda b: cp.norm1(b)), X, y, LAMS[:2], coefs, **GRID)
    coefs[:] = 0
    copy = pickle.loads(pickle.dumps(report))
    assert (copy, repr(copy), copy.verdict) == (report, repr(report), "near")
    assert copy.table["distance"].max() < 0.01
    assert report == pz.Report(
        **{f.name: getattr(report, f.name) for f in dataclasses.fields(report)}
    )
    assert json.dumps(dataclasses.asdict(report))
    assert pz.solve(pz.Lasso(), X, y, 1).certificate.verdict == "optimal"


def test_the_graded_assertion():
    assert assert_near(pz.Lasso(), X, y, LAMS, BEST * 1.001, **RAW).verdict == "near"
    with pytest.raises(AssertionError, match="WRONG: objective gap"):
        assert_near(pz.Lasso(), X, y, LAMS, BEST * 1.001, near=1e-9, **RAW)


@pytest.mark.parametrize(("tol", "outcome"), [(1e-15, "would pass"), (1e-5, "would be near")])
class TestHints:
    def hint(self, knots, coefs, **options):
        report = pz.verify(pz.Lasso(), X, y, knots, coefs, **{**GRID, **options})
        assert report.verdict == "wrong"
        return " ".join(report.notes)

    @pytest.mark.parametrize("factor", [1.2, 0.8, 777.0])
    def test_any_factor(self, tol, outcome, factor):
        hint = self.hint(LAMS / factor, solved(X, y, LAMS, tol))
        assert outcome in hint
        assert float(re.search(r"multiplied by (\d+\.?\d*)", hint)[1]) == pytest.approx(
            factor, 0.01
        )

    def test_several_slips_at_once(self, tol, outcome):
        coefs = solved(X, y, LAMS, tol)
        hint = self.hint(LAMS[::-1] / 40, coefs, intercept=True, standardize=True, between=True)
        for words in (
            outcome,
            "sklearn",
            "standardize=False, intercept=False",
            "reverse",
            "between=False",
        ):
            assert words in hint

    def test_a_square_array_transposed(self, tol, outcome):
        coefs = solved(X, y, LAMS[4:], tol)
        for order in (slice(None), slice(None, None, -1)):
            hint = self.hint(LAMS[4:][order], coefs[order].T)
            assert outcome in hint
            assert hint.endswith("with coefs transposed.")

    def test_a_shift_by_one_knot(self, tol, outcome):
        lams = LAMS * np.tile([1, 0.8], 6)
        hint = self.hint(lams[:-1], solved(X, y, lams, tol)[1:])
        assert outcome in hint
        assert "shifted by one knot, each row to the next smaller" in hint

    def test_coefficients_left_standardised(self, tol, outcome):
        Z, v, _ = standardized(X, y)
        lams = np.geomspace(0.9, 0.01, 12) * np.abs(Z.T @ v).max()
        hint = self.hint(lams, solved(Z, v, lams, tol), intercept=True, standardize=True)
        assert outcome in hint
        assert "original scale, from columns of unit norm" in hint

    def test_a_path_that_stalls(self, tol, outcome):
        coefs = solved(X, y, LAMS, tol)
        coefs[8:] = coefs[7]
        hint = self.hint(LAMS, coefs)
        assert outcome in hint
        assert f"stopped early: its rows after {LAMS[7]:.8g}" in hint


@pytest.mark.parametrize("loss", [None, cp.norm1])
def test_a_users_own_method_gets_hints(loss):
    method, lams = pz.Custom(cp.norm1, loss=loss), np.array([20.0, 10, 5])
    coefs = [fit.coef for fit in pz.solve(method, X, y, lams, **RAW)]
    report = pz.verify(method, X, y, lams / 40, coefs, **GRID)
    assert 'would pass with convention="sklearn"' in report.notes[0]


def test_rounding_and_loose_solvers_are_named():
    def notes(knots, coefs):
        return " ".join(pz.verify(pz.Lasso(), X, y, knots, coefs, **GRID).notes)

    assert "knots are rounded to 1 decimals" in notes(LAMS.round(1), BEST)
    assert "optimal ones, rounded to 3 decimals" in notes(LAMS, BEST.round(3))
    assert "stops early" in notes(LAMS, solved(X, y, LAMS, 1e-4))


@pytest.mark.parametrize("seed", range(5))
def test_nonsense_gets_no_hint(seed):
    coefs = np.random.default_rng(seed).standard_normal(BEST.shape)
    assert pz.verify(pz.Lasso(), X, y, LAMS, coefs, **GRID).notes == ()
