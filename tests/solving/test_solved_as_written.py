"""Problems that resemble a known form are solved as they are written. cvxpy gives the optimum."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from oracles import gaussian

import penalized as pz

X, Z = gaussian(40, 5, signals=3)
LAM, UNSCALED = 3.0, {"standardize": False}
SHIFTED, CENSORED, BINARY = Z + 6 * (np.arange(40) >= 30), Z.clip(0), 1.0 * (Z > 1)


def half_squares(r):
    return cp.sum_squares(r) / 2


#: For each loss of (y, eta), a response on which it differs from least squares.
LOSSES = {
    "Tobit": (
        CENSORED,
        lambda y, e: half_squares((y - e)[y != 0]) + half_squares(cp.pos(e[y == 0])),
    ),
    "class weights": (BINARY, lambda y, e: np.where(y == 1, 9.0, 1.0) @ cp.square(y - e) / 2),
    "a far knee": (50 * Z, lambda y, e: half_squares(y - e) / 50 + cp.sum(cp.huber(y - e, 20))),
    "two losses": (SHIFTED, lambda y, e: half_squares((y - e)[:30]) + cp.norm1((y - e)[30:])),
    "late rows heavier": (SHIFTED, lambda y, e: half_squares(y - e) + half_squares((y - e)[-10:])),
    "worst rows": (SHIFTED, lambda y, e: cp.sum_largest(cp.square(y - e), 15) / 2),
}


def assert_optimal(fit, objective):
    """Assert that a fit attains the least value of `objective(coef, intercept)`, and reports it."""
    least = cp.Problem(cp.Minimize(objective(cp.Variable(5), cp.Variable()))).solve("CLARABEL")
    attained = objective(cp.Constant(fit.coef), fit.intercept).value
    assert [attained, fit.objective] == pytest.approx([least, least], rel=1e-7)


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.usefixtures("without_hints")
def test_a_loss_is_not_taken_for_least_squares(name):
    y, loss = LOSSES[name]
    method = pz.Custom(cp.norm1, datafit=loss)
    path = pz.path(method, X, y, grid=[LAM], **UNSCALED)
    for fit in (pz.solve(method, X, y, LAM, **UNSCALED), path.at(LAM)):
        assert_optimal(fit, lambda b, a: loss(y, X @ b + a) + LAM * cp.norm1(b))
    lasso = pz.solve(pz.Lasso(), X, y, LAM, **UNSCALED)
    assert not pz.verify(method, X, y, [LAM], [lasso.coef], [lasso.intercept], **UNSCALED).ok


def test_a_subclass_that_differs_only_in_a_narrow_cone_loses_its_parents_form():
    @dataclass(frozen=True, eq=False, repr=False)
    class NoneDominates(pz.Lasso):
        def regularizer(self, beta):
            return cp.maximum(cp.norm1(beta), 1.5 * cp.abs(beta[3]))

    method, y = NoneDominates(), Z + 20 * X[:, 3]
    fit = pz.path(method, X, y, grid=[LAM], **UNSCALED).at(LAM)
    assert fit.form is None
    assert_optimal(fit, lambda b, a: half_squares(y - X @ b - a) + LAM * method.regularizer(b))


@pytest.mark.parametrize("method", [pz.LeastSquares(), pz.Lasso(), pz.Oscar(0.1)], ids=repr)
def test_a_multinomial_at_lam_zero_is_maximum_likelihood(method):
    classes = np.arange(40) % 3
    eta = np.c_[X, np.ones(40)] @ cp.Variable((6, 3))
    loss = cp.sum(cp.log_sum_exp(eta, axis=1)) - cp.sum(cp.multiply(np.eye(3)[classes], eta))
    fit = pz.solve(method, X, classes, 0.0, family="multinomial")
    assert fit.objective == pytest.approx(cp.Problem(cp.Minimize(loss)).solve("CLARABEL"), rel=1e-7)
