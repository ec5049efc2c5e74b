"""Each hint appears for its own mistake, and for none of the others. test_gallery.py has more."""

from functools import cache

import numpy as np
import pytest
from oracles.fits import TABLE
from oracles.fits import X as FRAME
from sklearn.linear_model import enet_path

import penalized as pz

X, y = FRAME.to_numpy() - FRAME.to_numpy().mean(axis=0), TABLE["y"].to_numpy() - TABLE["y"].mean()
RAW = {"intercept": False, "standardize": False}
LAMS = np.geomspace(50, 0.5, 8)


def solved(lams=LAMS, ridge=0.0, tol=1e-15, X=X, y=y):
    """scikit-learn's solutions of the lasso, with a fixed ridge penalty added."""
    rows = [
        enet_path(
            X,
            y,
            alphas=[(lam + ridge) / len(y)],
            l1_ratio=lam / (lam + ridge),
            tol=tol,
            max_iter=10**4,
        )[1][:, 0]
        for lam in lams
    ]
    return np.array(rows)


BEST = solved()


def lasso(knots, coefs, intercepts=None, **options):
    return pz.verify(
        pz.Lasso(), X, y, knots, coefs, intercepts, **(RAW | {"between": False} | options)
    )


def cox(rule):
    times = TABLE[["time", "event"]]
    path = pz.path(pz.Lasso(), X, times, family=pz.Cox(rule), grid=4)
    return pz.verify(pz.Lasso(), X, times, path.knots, path.coefs, family=pz.Cox(), between=False)


def concave(made, judged, factor=1.0):
    path = pz.path(made, X, y, grid=8)
    return pz.verify(judged, X, y, path.knots, factor * path.coefs, between=False)


def stalled(rows):
    coefs = BEST.copy()
    coefs[rows] = coefs[np.subtract(rows, 1)] if len(rows) == 2 else coefs[rows[0] - 1]
    return coefs


FINE = np.geomspace(5, 4.9, 8)
#: For the words of each hint, a report that must have them.
MISTAKES = {
    "signs of its coefficients flipped": lambda: lasso(LAMS, -BEST),
    "its coefficients divided by 0.5.": lambda: lasso(LAMS, BEST / 2),
    "its coefficients divided by 1.0001.": lambda: lasso(LAMS, BEST * 1.0001),
    'ties="breslow"': lambda: cox("breslow"),
    "pass with gamma=5.": lambda: concave(pz.Mcp(5), pz.Mcp(3)),
    "pass with gamma=3.7.": lambda: concave(pz.Scad(3.7), pz.Scad(4)),
    "a fixed ridge penalty, l2=0.2.": lambda: lasso(LAMS, solved(ridge=0.2)),
    "other weights on the penalty, such as 1.05 for x2": lambda: lasso(
        LAMS, solved(X=X / [1, 1, 1.05, 1, 1, 1]) / [1, 1, 1.05, 1, 1, 1]
    ),
    "'x5' never enters": lambda: lasso(LAMS, solved(X=X * [1, 1, 1, 1, 1, 0], tol=1e-7)),
    "the knots multiplied by 1.01": lambda: lasso(LAMS / 1.01, BEST),
    'convention="sklearn"': lambda: lasso(LAMS / len(y), BEST),
    "standardize=False": lambda: lasso(LAMS, BEST, standardize=True),
    "in reverse order": lambda: lasso(LAMS[::-1], BEST),
    "If this is a grid": lambda: lasso(LAMS, BEST, between=True),
    "without its intercepts": lambda: lasso(LAMS, BEST, np.arange(8), intercept=True),
    "knots are rounded": lambda: lasso(LAMS.round(2), BEST),
    "optimal ones, rounded": lambda: lasso(LAMS, BEST.round(3)),
    "The path stopped early": lambda: lasso(LAMS, stalled([5, 6, 7])),
    "repeat the row before": lambda: lasso(FINE, solved(FINE[[0, 0, 0, 3, 3, 3, 6, 7]])),
    "is optimal at": lambda: lasso(LAMS * [1, 1, 1, 1.3, 1, 1, 1, 1], BEST),
    "listed for x3 are those of x2": lambda: lasso(LAMS, BEST[:, [0, 1, 3, 2, 4, 5]]),
    "single precision": lambda: lasso(LAMS, BEST.astype(np.float32)),
    "another y or offset": lambda: lasso(LAMS, solved(y=y + 0.01 * X[:, 0] ** 2)),
    "small and widespread": lambda: lasso(LAMS, solved(tol=1e-3)),
}


@cache
def notes(words):
    return " ".join(MISTAKES[words]().notes)


@pytest.mark.parametrize("words", MISTAKES)
def test_a_hint_appears_for_its_own_mistake_only(words):
    assert [other for other in MISTAKES if other in notes(words)] == [words], notes(words)
    is_loose = words in ("small and widespread", "repeat the row before")
    assert ("tolerance" in notes(words)) == is_loose


def test_no_setting_is_blamed_for_noise():
    random = np.random.default_rng(0)
    times = TABLE[["time", "event"]]
    path = pz.path(pz.Lasso(), X, times, family="cox", grid=4)
    noisy = path.coefs * random.uniform(0.7, 1.3, path.coefs.shape)
    report = pz.verify(pz.Lasso(), X, times, path.knots, noisy, family="cox", between=False)
    assert not any("ties" in note or "divided" in note for note in report.notes)
    report = concave(pz.Mcp(3), pz.Mcp(3), random.uniform(0.9, 1.1, (8, 6)))
    assert not any("gamma" in note for note in report.notes)


def test_swapped_classes_flip_the_signs():
    path = pz.path(pz.Lasso(), X, TABLE["b"], family="binomial", grid=4)
    rows = path.knots, path.coefs, path.intercepts
    report = pz.verify(pz.Lasso(), X, 1 - TABLE["b"], *rows, family="binomial", between=False)
    assert "Are the classes swapped?" in report.notes[0]


@pytest.mark.parametrize("factor", [0.0, np.arange(6) > 0])
def test_gamma_is_not_blamed_where_the_rows_say_nothing_of_it(factor):
    assert not any("gamma" in note for note in concave(pz.Mcp(3), pz.Mcp(3), factor).notes)
