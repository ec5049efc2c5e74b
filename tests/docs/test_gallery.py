"""Each method in the gallery of docs/adding-a-penalty.md, against its statement in plain cvxpy."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_close, gaussian, minimum, standardized

import penalized as pz

PAGE = (Path(__file__).parents[2] / "docs" / "adding-a-penalty.md").read_text("utf-8")
GALLERY = {"cp": cp, "np": np, "pz": pz}
exec(re.search(r"## A gallery.*?```python\n(.*?)```", PAGE, re.DOTALL)[1], GALLERY)

X, y = gaussian(30, 10)
X, y = X * np.linspace(1, 3, 10) + 1, y + 4
Z, CENTRED, NORMS = standardized(X, y)
GROUP = y > np.median(y)
LAM = 1.5


def squares(b):
    return cp.sum_squares(CENTRED - Z @ b) / 2


def fair_lasso(fit):
    def constraints(b):
        return [cp.abs(cp.mean((Z @ b)[GROUP]) - cp.mean((Z @ b)[~GROUP])) <= 0.5]

    assert abs(fit.predict(X[GROUP]).mean() - fit.predict(X[~GROUP]).mean()) == pytest.approx(0.5)
    value, b = minimum(lambda b: squares(b) + LAM * cp.norm1(b), 10, constraints)
    return value, y.mean() + Z @ b


def cooperative(fit):
    """The lasso on rows that are augmented by the two views' disagreement."""
    augmented = np.r_[Z, np.sqrt(0.5) * np.c_[-Z[:, :4], Z[:, 4:]]]
    response = np.r_[CENTRED, np.zeros(30)]
    value, b = minimum(
        lambda b: cp.sum_squares(response - augmented @ b) / 2 + LAM * cp.norm1(b), 10
    )
    return value, y.mean() + Z @ b


def unilasso(fit):
    """Each univariate regression is really refitted without each row."""

    def line(j, rows):
        return np.poly1d(np.polyfit(X[rows, j], y[rows], 1))

    left_out = [[line(j, np.arange(30) != i)(X[i, j]) for j in range(10)] for i in range(30)]
    value, theta = minimum(
        lambda t: cp.sum_squares(y - t[0] - np.array(left_out) @ t[1:]) / 2 + LAM * cp.sum(t[1:]),
        11,
        lambda t: [t[1:] >= 0],
    )
    return value, theta[0] + sum(theta[1 + j] * line(j, slice(None))(X[:, j]) for j in range(10))


def exclusive_lasso(fit):
    same_group = np.equal.outer(*[np.repeat(range(3), [3, 4, 3])] * 2)

    def objective(u):
        return squares(u[:10]) + LAM * cp.quad_form(u[10:], cp.psd_wrap(1.0 * same_group)) / 2

    value, u = minimum(objective, 20, lambda u: [cp.abs(u[:10]) <= u[10:]])
    return value, y.mean() + Z @ u[:10]


def latent_group_lasso(fit):
    """The group lasso on a design in which the shared columns occur twice."""
    doubled = Z[:, [0, 1, 2, 3, 3, 4, 5, 6, 6, 7, 8, 9]]

    def objective(v):
        penalty = sum(cp.norm2(v[k : k + 4]) for k in (0, 4, 8))
        return cp.sum_squares(CENTRED - doubled @ v) / 2 + LAM * penalty

    value, v = minimum(objective, 12)
    return value, y.mean() + doubled @ v


def log_fusion(fit):
    """A stationary point solves the fused lasso whose weights are the slopes there."""
    jumps = np.abs(np.diff(fit.coef * NORMS))
    _, b = minimum(lambda b: squares(b) + (LAM / (0.5 + jumps)) @ cp.abs(cp.diff(b)), 10)
    value = squares(b).value + LAM * np.log1p(np.abs(np.diff(b)) / 0.5).sum()
    return value, y.mean() + Z @ b


PLAIN = [fair_lasso, cooperative, unilasso, exclusive_lasso, latent_group_lasso, log_fusion]


@pytest.mark.parametrize("plain", PLAIN)
def test_an_entry_solves_the_problem_that_it_is_named_after(plain):
    fit = pz.solve(GALLERY[plain.__name__], X, y, LAM, row_data={"group": GROUP})
    value, fitted = plain(fit)
    assert fit.coef.any()
    assert fit.objective == pytest.approx(value, rel=1e-7)
    assert_close(fit.predict(X), fitted, 1e-5)


def test_calibrated_regression():
    Y = np.c_[y, X[:, 1] + 3 * np.cos(np.arange(30))]

    def objective(u):
        losses = (cp.norm2(Y[:, k] - Y[:, k].mean() - Z @ u[k::2]) for k in range(2))
        return sum(losses) + 0.3 * sum(cp.norm2(u[j : j + 2]) for j in range(0, 20, 2))

    value, u = minimum(objective, 20)
    fit = pz.solve(GALLERY["calibrated"], X, Y, 0.3)
    assert fit.objective == pytest.approx(value, rel=1e-7)
    assert_close(fit.predict(X), Y.mean(axis=0) + Z @ u.reshape(10, 2), 1e-4)


def test_every_entry_is_tested():
    methods = {name for name, one in GALLERY.items() if isinstance(one, pz.Custom | pz.Composite)}
    assert methods == {"calibrated", *(plain.__name__ for plain in PLAIN)}
