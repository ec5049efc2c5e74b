"""Approximate leave-one-out, against refitting without each row in turn."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from sklearn.metrics import log_loss, roc_auc_score

import penalized as pz
from penalized.api import setup
from penalized.solving.sensitivity import Derivative

N = 30
RANDOM = np.random.default_rng(1)
X = RANDOM.normal(size=(N, 4))
SIGNAL = X[:, :2] @ [0.8, -0.5]
Y = SIGNAL + RANDOM.normal(size=N)
LABELS = 1 * (RANDOM.uniform(size=N) < special.expit(SIGNAL))
TIMES = np.c_[RANDOM.exponential(np.exp(-SIGNAL)), RANDOM.uniform(size=N) < 0.8]


def left_out(method, y, lam, rows, X=X, **options):
    """The linear predictor of each of these rows, from a fit to all the others."""
    weights = options.pop("sample_weight", np.ones(len(y)))
    paths = (
        pz.path(
            method, X, y, grid=[lam], sample_weight=weights * (np.arange(len(y)) != i), **options
        )
        for i in rows
    )
    fits = (
        path.at(knot=0).predict(X[[i]], kind="link") for i, path in zip(rows, paths, strict=True)
    )
    return np.concatenate(list(fits))


@pytest.mark.parametrize(
    ("method", "p"),
    [
        (pz.Ridge(), 3),
        (pz.Ridge(), 30),
        (pz.ElasticNet(l1_ratio=0.0), 12),
        (pz.Custom(lambda b: cp.sum_squares(cp.diff(b))), 3),
    ],
    ids=str,
)
def test_it_is_exact_for_a_quadratic_penalty(method, p):
    design, y = np.random.default_rng(p).normal(size=(8, p)), Y[:8]
    options = {"sample_weight": np.linspace(0.5, 2, 8), "standardize": False}
    losses = (y - left_out(method, y, 2.0, range(8), design, **options)) ** 2
    mean = np.average(losses, weights=options["sample_weight"])
    variance = np.average((losses - mean) ** 2, weights=options["sample_weight"])
    table = pz.tune(method, design, y, "alo", lams=[2.0], **options).table
    assert [table["score"][0], table["se"][0]] == pytest.approx([mean, np.sqrt(variance / 7)])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_along_a_lasso_path_the_residuals_are_divided_by_one_minus_the_leverage(seed):
    random = np.random.default_rng(seed)
    design = random.normal(size=(12, 20)) + random.normal(size=(12, 1))
    y, lams = design[:, 0] + random.normal(size=12), np.geomspace(3, 0.03, 12)
    path, expected = pz.path(pz.Lasso(), design, y, grid=lams), []
    for coef, fitted in zip(path.coefs, path.predict(design).T, strict=True):
        used = np.c_[design[:, coef != 0], np.ones(12)]
        rest = 1 - np.diag(used @ np.linalg.pinv(used))
        expected.append(np.mean(((y - fitted) / rest) ** 2) if rest.min() > 1e-6 else np.inf)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert pz.tune(pz.Lasso(), design, y, "alo", lams=lams).table["score"].tolist() == (
            pytest.approx(expected, 1e-6)
        )


def mixed(b):
    return cp.norm1(b) / 2 + cp.norm2(b)


@pytest.mark.parametrize(
    ("method", "y", "family"),
    [
        (pz.Lasso(), Y, "gaussian"),
        (pz.ElasticNet(l2=9.0, rescale=True), Y / 4, "gaussian"),
        (pz.Mcp(6), Y, "gaussian"),
        (pz.GroupLasso([0, 0, 1, 1]), np.c_[Y, SIGNAL], "gaussian"),
        (pz.Custom(mixed, loss=lambda r: cp.sum(cp.huber(r, 1.5)) / 2), Y, "gaussian"),
        (pz.Custom(lambda b: cp.norm1(b) / 5, loss=cp.norm2), Y, "gaussian"),
        (
            pz.Custom(cp.sum_squares, loss=lambda R: cp.sum(cp.huber(R, 2))),
            np.c_[Y, -Y],
            "gaussian",
        ),
        (pz.Custom(mixed), LABELS, "binomial"),
        (pz.Lasso(), np.round(np.exp(Y / 2)), "poisson"),
        (pz.ElasticNet(l1_ratio=0.2), np.digitize(Y, [-0.5, 0.5]), "multinomial"),
        (pz.Lasso(), TIMES, "cox"),
    ],
    ids=lambda value: "y" if isinstance(value, np.ndarray) else str(value),
)
def test_it_accounts_for_most_of_the_change_in_a_left_out_row(method, y, family):
    options, rows, lam = {"family": family, "standardize": False}, np.arange(5), 0.5
    driver = setup(method, X, y, options)
    point = driver.solve_grid_fastest(np.array([lam])).point(0, 0.0)
    found = Derivative(driver.method, driver.data).leave_one_out(lam, *point)[rows]
    fitted = pz.path(method, X, y, grid=[lam], **options).at(knot=0)
    true = left_out(method, y, lam, rows, **options) - fitted.predict(X[rows], kind="link")
    if family == "multinomial":  # Only differences between classes matter.
        found, true = np.diff(found), np.diff(true)
    assert np.linalg.norm(found - true) < (0.5 if family == "cox" else 0.15) * np.linalg.norm(true)


@pytest.mark.filterwarnings("ignore:the best score is at the edge")
def test_scores_are_near_those_of_true_leave_one_out():
    arguments, options = (pz.Lasso(), X, LABELS), {"family": "binomial", "standardize": False}
    etas = left_out(pz.Lasso(), LABELS, 0.5, range(N), **options)
    deviance = 2 * np.mean(np.logaddexp(0, etas) - LABELS * etas)
    best = pz.tune(*arguments, "alo", lams=[0.5], **options)
    apparent = 2 * log_loss(LABELS, best.fit.predict(X))
    assert abs(best.score - deviance) < 0.15 * (deviance - apparent)
    area = pz.tune(*arguments, "alo", lams=[0.5], scoring="roc_auc", **options).score
    assert area == pytest.approx(roc_auc_score(LABELS, etas), abs=0.02)
    least, simpler = (pz.tune(pz.Lasso(), X, Y, "alo", one_se=flag) for flag in (False, True))
    assert simpler.lam > least.lam
    assert simpler.score <= least.score + least.table["se"][least.row]


def absolute_by_constraints(r):
    sizes = cp.Variable(r.size)
    return cp.sum(sizes), [sizes >= r, sizes >= -r]


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (pz.Dantzig(), {}, "Dantzig.*no smooth loss"),
        (pz.RelaxedLasso(), {}, "RelaxedLasso.*one loss plus a penalty"),
        (pz.Custom(cp.norm1, loss=cp.norm1), {}, "corners"),
        (pz.Custom(cp.norm1, loss=absolute_by_constraints), {}, "corners"),
        (pz.Custom(cp.norm1, loss=lambda r: cp.sum_squares(cp.diff(r))), {}, "different rows"),
        (pz.Custom(cp.norm1, loss=lambda r: cp.quad_form(r, np.eye(N) + 1)), {}, "different rows"),
        (pz.Lasso(), {"family": pz.Quantile(0.5)}, "corners"),
        (pz.Lasso(), {"groups": np.arange(N) // 2}, "takes no groups"),
        (pz.Lasso(), {"scoring": lambda model, X, y: 0.0}, "must be a name"),
        (pz.Custom(cp.norm1, loss=lambda r: cp.sum(cp.huber(r))), {"one_se": True}, "each row"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(method, options, message):
    with pytest.raises(pz.InputError, match=message):
        pz.tune(method, X, Y, "alo", lams=[1.0], **options)


@pytest.mark.parametrize(
    "method",
    [
        pz.Lasso(pz.Adaptive()),
        pz.Custom(lambda b, X: cp.sum_squares(X @ b)),
        pz.Custom(cp.norm1, loss=lambda r, X, b: cp.sum_squares(r) + cp.sum_squares(X @ b)),
    ],
    ids=str,
)
def test_terms_that_keep_the_left_out_row_get_a_warning(method):
    with pytest.warns(UserWarning, match="and weights as fixed"):
        pz.tune(method, X, Y, "alo", lams=[1.0])
