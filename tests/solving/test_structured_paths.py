"""Exact paths of the generalized lasso and of OSCAR."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import RAW, assert_close, gaussian, minimum
from sklearn.isotonic import isotonic_regression

import penalized as pz
from penalized.solving.paths.general import GeneralTracer

CELLS = np.arange(12).reshape(3, 4)
GRID = np.r_[
    np.c_[CELLS[1:].ravel(), CELLS[:-1].ravel()], np.c_[CELLS[:, 1:].ravel(), CELLS[:, :-1].ravel()]
]
INCIDENCE = np.eye(12)[GRID[:, 0]] - np.eye(12)[GRID[:, 1]]
LOW_RANK = np.random.default_rng(0).integers(-1, 2, (15, 5)) @ np.random.default_rng(1).integers(
    -1, 2, (5, 12)
)
CASES = {
    "graph": (pz.FusedLasso(edges=GRID), INCIDENCE),
    "sparse graph": (pz.FusedLasso(0.4, GRID), np.r_[INCIDENCE, 0.4 * np.eye(12)]),
    "low rank": (pz.GeneralizedLasso(LOW_RANK), LOW_RANK),
    **{f"trend {k}": (pz.TrendFilter(k), np.diff(np.eye(12), k + 1, axis=0)) for k in range(4)},
}


@pytest.mark.parametrize("rows", [None, 30, 7])
@pytest.mark.parametrize("name", CASES)
def test_any_d_and_any_x(name, rows):
    (method, D), (X, y) = CASES[name], gaussian(rows or 12, 12, seed=4)
    design = X if rows else np.eye(12)
    path = pz.path(method, X if rows else None, y, **RAW)
    assert path.exact
    for lam in path.knots[0] * np.array([2, 0.6, 0.1, 0.003, 0]):
        value, _ = minimum(
            lambda b, lam=lam: cp.sum_squares(y - design @ b) / 2 + lam * cp.norm1(D @ b), 12
        )
        assert path.at(lam).objective == pytest.approx(value, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("order", range(4))
def test_trend_filter_runs_from_a_polynomial_to_the_data(order):
    t = np.linspace(-1, 1, 80)
    y = 100 + np.sin(5 * t) + np.random.default_rng(0).normal(0, 0.1, 80)
    path = pz.path(pz.TrendFilter(order), None, y)
    assert_close(path.coefs[0], np.polyval(np.polyfit(t, y, order), t), 1e-10)
    assert_close(path.coefs[-1], y, 1e-12)


def test_fusion_events():
    path = pz.path(pz.FusedLasso(), None, [1.0, 2.0, 6.0])
    assert [(e.at, e.kind, e.indices) for e in path.events] == [
        (pytest.approx(3), "split", (1, 2)),
        (pytest.approx(1), "split", (0, 1)),
    ]


def test_oscar_on_an_orthogonal_design_is_isotonic_regression(monkeypatch):
    monkeypatch.setattr(GeneralTracer, "trace", None)
    y = np.random.default_rng(0).integers(-9, 10, 40).astype(float)  # full of ties
    order, weights = np.argsort(-np.abs(y)), 1 + 0.05 * np.arange(40)[::-1]
    path = pz.path(pz.Oscar(0.05), None, y)
    for lam in np.linspace(0, 5, 23):
        sizes = isotonic_regression(np.abs(y[order]) - lam * weights, increasing=False).clip(0)
        assert path.at(lam).coef[order] == pytest.approx(np.sign(y[order]) * sizes, abs=1e-10)


@pytest.mark.parametrize("rows", [200, 40])
def test_oscar_with_a_hundred_columns(rows, monkeypatch):
    monkeypatch.setattr(GeneralTracer, "trace", None)
    X, y = gaussian(rows, 100)
    weights = 1 + 0.05 * np.arange(100)
    path = pz.path(pz.Oscar(0.05), X, y, **RAW)
    lam = path.knots[0] / 20
    value, _ = minimum(
        lambda b: cp.sum_squares(y - X @ b) / 2 + lam * cp.dotsort(cp.abs(b), weights), 100
    )
    assert path.at(lam).objective == pytest.approx(value, rel=1e-8)
    assert path.knots[-1] == 0


def test_oscar_reports_its_clusters():
    X, y = gaussian(40, 4, signals=2)
    X[:, 3] = -X[:, 0]
    path = pz.path(pz.Oscar(0.5), X, y)
    for fit in (path.at(0.3), pz.solve(pz.Oscar(0.5), X, y, 0.3)):
        assert any({"x0", "x3"} <= set(cluster) for cluster in fit.clusters)
        assert fit.coef[0] == -fit.coef[3] != 0
    assert "split" in {event.kind for event in path.events}
