"""`solve` and `verify` on a user's own families and penalties, against plain cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

import penalized as pz
from penalized_problems.core import Concave
from penalized_problems.core.forms import Sizes
from penalized_problems.core.losses import Binomial, Curvature, Gaussian, Multinomial, Quantile

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(40, 3)) + 1
Y = X @ [2.0, -1.0, 0.0] + RANDOM.normal(size=40)
LABELS = 1.0 * (Y + RANDOM.normal(size=40) > 1)
LAM = 2.0


def no_form(b):
    return cp.norm1(b) + cp.norm_inf(cp.cumsum(b))


def summed(terms, weights):
    return cp.sum(terms) if weights is None else weights @ terms


class Tripled(Gaussian):
    def expression(self, y, eta, weights):
        return 3 * super().expression(y, eta, weights)

    def loss(self, y, eta):
        return 3 * super().loss(y, eta)

    def pull(self, y, eta):
        return 3 * (y - eta)

    def bend(self, y, eta):
        return np.full_like(eta, 3.0)


class ClassWeighted(Binomial):
    def expression(self, y, eta, weights):
        return super().expression(y, eta, (1 + 2 * y) * (1 if weights is None else weights))

    def loss(self, y, eta):
        return (1 + 2 * y) * super().loss(y, eta)

    def pull(self, y, eta):
        return (1 + 2 * y) * (y - expit(eta))

    def bend(self, y, eta):
        return (1 + 2 * y) * expit(eta) * expit(-eta)


class ThroughZero(Binomial):
    fits_intercept = False


class Insensitive(Quantile):
    def expression(self, y, eta, weights):
        return summed(cp.pos(cp.abs(y - eta) - 1), weights)

    def loss(self, y, eta):
        return (np.abs(y - eta) - 1).clip(0)

    def pull(self, y, eta):
        return np.sign(y - eta) * (np.abs(y - eta) > 1)


class FarKnee(Quantile):
    """The median's loss, but for a term that begins where no early check looks."""

    def expression(self, y, eta, weights):
        return super().expression(y, eta, weights) + summed(cp.pos(eta - 3), weights)

    def loss(self, y, eta):
        return np.abs(y - eta) / 2 + (eta - 3).clip(0)

    def pull(self, y, eta):
        return np.sign(y - eta) / 2 - (eta > 3)


@pytest.mark.parametrize("penalty", [cp.norm1, no_form])
@pytest.mark.parametrize(
    ("family", "y", "parent"),
    [
        (Tripled(), Y, {}),
        (ClassWeighted(), LABELS, {"family": "binomial"}),
        (ThroughZero(), LABELS, {"family": "binomial"}),
        (Insensitive(), Y, {"family": "quantile"}),
        (FarKnee(), Y + 2, {"family": "quantile"}),
    ],
    ids=["squares", "class weights", "no intercept", "insensitive", "far knee"],
)
def test_a_subclass_of_a_family_is_held_to_its_own_loss(family, y, parent, penalty):
    b, a = cp.Variable(3), cp.Variable()
    objective = family.expression(y, X @ b + a, None) + LAM * penalty(b)
    least = cp.Problem(cp.Minimize(objective), [] if family.fits_intercept else [a == 0]).solve(
        "CLARABEL"
    )
    method, options = pz.Custom(penalty), {"family": family, "standardize": False}
    fit = pz.solve(method, X, y, LAM, **options)
    b.value, a.value = fit.coef, fit.intercept
    assert objective.value == pytest.approx(least, rel=1e-6)
    assert pz.verify(method, X, y, [LAM], [fit.coef], [fit.intercept], **options).ok
    inherited = pz.solve(method, X, y, LAM, standardize=False, **parent).coef
    for wrong in (inherited, fit.coef * 1.01):
        assert not pz.verify(method, X, y, [LAM], [wrong], **options).ok


def test_a_curvature_with_another_gradient_proves_nothing():
    class Stale(ClassWeighted):
        def curvature(self, y, eta, weights, floor=0.0):
            return Curvature(weights * (y - expit(eta)), weights * expit(eta) * expit(-eta))

    method, options = pz.Custom(no_form), {"intercept": False, "standardize": False}
    unweighted = pz.solve(method, X, LABELS, LAM, family="binomial", **options).coef
    assert not pz.verify(method, X, LABELS, [LAM], [unweighted], family=Stale(), **options).ok


def test_a_subclass_of_the_multinomial_is_held_to_its_expression():
    class Doubled(Multinomial):
        def expression(self, y, eta, weights):
            return 2 * super().expression(y, eta, weights)

    with pytest.raises(pz.InputError, match="not minus the slope"):
        pz.solve(pz.Lasso(), X, np.digitize(Y, [0, 2]), 0.2, family=Doubled())


class Log(Concave):
    """Its size in lam is neither that of the lasso nor that of MCP."""

    def value(self, sizes, lam):
        return (lam + lam**2) * np.log1p(sizes)

    def slope(self, sizes, lam):
        return (lam + lam**2) / (1 + sizes)


def test_a_ridge_on_a_concave_group_penalty_is_not_dropped():
    class Grouped(Log):
        ridge = 5.0

        def sizes(self, p):
            return Sizes(np.array([0, 0, 1]), np.arange(2), np.ones(2))

    b = pz.solve(Grouped(), X, Y, 0.5, intercept=False, standardize=False).coef
    norms = np.array([np.hypot(*b[:2])] * 2 + [abs(b[2])])
    active = norms > 0
    assert active.any()
    gradient = 0.75 / (1 + norms[active]) * b[active] / norms[active] + 5.0 * b[active]
    assert (X.T @ (Y - X @ b))[active] == pytest.approx(gradient)


def test_a_concave_penalty_stands_beside_the_mean_loss_as_it_is():
    x, options = X[:, :1], {"intercept": False, "standardize": False, "convention": "sklearn"}
    b = optimize.brentq(lambda b: np.mean(x[:, 0] * (b * x[:, 0] - Y)) + 0.75 / (1 + b), 0, 9)
    assert pz.verify(Log(), x, Y, [0.5], [[b]], **options).ok
    assert not pz.verify(Log(), x, Y, [0.5], [[b * 1.001]], **options).ok


@pytest.mark.parametrize("method", [pz.Custom(no_form), pz.Dantzig()], ids=["cone", "selector"])
def test_one_badly_fitted_row_loosens_no_check(method):
    random = np.random.default_rng(1)
    design = random.normal(size=(3000, 2))
    labels = 1.0 * (random.random(3000) < expit(design @ [4.0, -3.0]))
    design[0], labels[0] = [12.0, 0.0], 0.0  # its fitted probability is about 1e-18
    options = {"family": "binomial", "standardize": False}
    coef = pz.solve(method, design, labels, 1.0, **options).coef
    assert pz.verify(method, design, labels, [1.0], [coef], **options).ok
    assert not pz.verify(method, design, labels, [1.0], [coef * 1.00001], **options).ok
