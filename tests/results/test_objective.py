"""A fit's `objective` is the value of the user's own expressions at the fit's coefficients."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from oracles import gaussian

import penalized as pz

pytestmark = pytest.mark.filterwarnings("ignore:the best score")

X, y = gaussian(24, 4, signals=2)
X, y = X * [1, 5, 0.2, 1] + 3, y + 7
LAM = 1.5
UNEVEN = 1 + 3.0 * (np.arange(24) >= 18)


def half_squares(r):
    return cp.sum_squares(r) / 2


def l1_past_a_knee(b):
    return cp.norm1(b) + cp.sum(cp.pos(cp.abs(b) - 2))


@dataclasses.dataclass(frozen=True)
class LassoWithKnee(pz.Lasso):
    def regularizer(self, beta):
        return l1_past_a_knee(beta)


#: A penalty and a loss of the residual. Most are a known form but for a constant or a factor.
FUNCTIONS = {
    "lasso": (cp.norm1, half_squares),
    "a constant in the penalty": (lambda b: cp.norm1(b) + 5, half_squares),
    "a constant in the loss": (cp.norm1, lambda r: half_squares(r) + 11),
    "a factor on each": (lambda b: 3 * cp.norm1(b), lambda r: 2 * cp.sum_squares(r)),
    "a knee": (l1_past_a_knee, half_squares),
    "uneven rows": (cp.norm1, lambda r: UNEVEN @ cp.square(r) / 2),
    "a norm": (lambda b: cp.norm1(b) / 4, cp.norm2),
}
CASES = {name: (pz.Custom(f[0], loss=f[1]), *f) for name, f in FUNCTIONS.items()} | {
    "a subclass": (LassoWithKnee(), l1_past_a_knee, half_squares),
    "the built-in": (pz.Lasso(), cp.norm1, half_squares),
}


def value(fit, penalty, loss, rows=slice(None)):
    """The objective, from the fit's public coefficients and nothing else of the package's."""
    scales = np.linalg.norm(X[rows] - X[rows].mean(axis=0), axis=0)
    residual = cp.Constant(y[rows] - X[rows] @ fit.coef - fit.intercept)
    return loss(residual).value + fit.lam * penalty(cp.Constant(scales * fit.coef)).value


@pytest.mark.parametrize("name", CASES)
def test_every_way_to_get_a_fit(name, tmp_path):
    method, penalty, loss = CASES[name]
    grid = pz.path(method, X, y, grid=[2 * LAM, LAM / 2])
    grid.save(tmp_path / "grid.json")
    fits = [
        pz.solve(method, X, y, LAM),
        grid.at(knot=1),
        grid.at(LAM),
        pz.load(tmp_path / "grid.json").at(knot=1),
        pz.tune(method, X, y, "bic", lams=[LAM, LAM / 2]).fit,
        pz.PenalizedRegressor(method, LAM).fit(X, y).fit_,
    ]
    if name != "a norm":  # Its path is not piecewise linear.
        fits.append(pz.path(method, X, y).at(LAM))
    expected = [value(fit, penalty, loss) for fit in fits]
    assert [fit.objective for fit in fits] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_with_a_bound_it_is_the_loss(name):
    method, penalty, loss = CASES[name]
    fit = pz.solve(method, X, y, bound=penalty(cp.Constant(np.full(4, 0.25))).value)
    assert fit.objective == pytest.approx(value(fit, lambda b: 0 * b[0], loss), rel=1e-10)


@pytest.mark.parametrize("name", [name for name in CASES if name != "uneven rows"])
def test_with_whole_weights_it_is_that_of_the_repeated_rows(name):
    method, penalty, loss = CASES[name]
    weights = np.arange(24) % 3
    fit = pz.solve(method, X, y, LAM, sample_weight=weights)
    copies = np.repeat(np.arange(24), weights)
    assert fit.objective == pytest.approx(value(fit, penalty, loss, copies), rel=1e-10)
