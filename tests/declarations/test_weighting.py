"""Sample weights in a user's own loss, against plain cvxpy on repeated or weighted rows."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from oracles import gaussian
from scipy import sparse

import penalized as pz
from penalized.api import setup
from penalized.declarations.traits import statement_of
from penalized_problems.core import Convex, Penalized

X, y = gaussian(24, 4, signals=3)
y = y.clip(-0.5)
COUNTS = np.random.default_rng(0).integers(0, 4, 24)
FRACTIONS = np.random.default_rng(1).uniform(0.2, 2.5, 24)


def mean_shift(y, eta):
    shifts = cp.Variable(len(y))
    return cp.sum_squares(y - eta - shifts) / 2 + cp.norm1(shifts)


def with_slacks(y, eta):
    slack = cp.Variable(len(y), nonneg=True)
    return cp.sum(slack), [y - eta <= slack + 0.1, eta - y <= slack]


def one_shift_for_every_row(y, eta):
    shifts = cp.Variable(len(y))
    return cp.sum_squares(y - eta - shifts[np.zeros(len(y), int)]) + cp.norm1(shifts) / 9


#: Each loss, and the same with the weights written in by hand.
SUMS = {
    "huber": (
        lambda y, e: cp.sum(cp.huber(y - e, 0.5)),
        lambda w, e: w @ cp.huber(y - e, 0.5),
    ),
    "sum and mean": (
        lambda y, e: cp.sum_squares(y - e) / 9 + 20 * cp.mean(cp.abs(y - e)),
        lambda w, e: w @ cp.square(y - e) / 9 + 20 * w @ cp.abs(y - e) / w.sum(),
    ),
    "root mean square": (
        lambda y, e: 9 * cp.norm2(y - e) / np.sqrt(len(y)),
        lambda w, e: 9 * cp.norm2(cp.multiply(np.sqrt(w / w.sum()), y - e)),
    ),
    "censored, by slices": (
        lambda y, e: cp.sum_squares((y - e)[y > -0.5]) + cp.sum(cp.pos(e[y == -0.5] + 0.5)),
        lambda w, e: (w * (y > -0.5)) @ cp.square(y - e) + (w * (y == -0.5)) @ cp.pos(e + 0.5),
    ),
    "class weights": (
        lambda y, e: np.where(y > 1, 5.0, 1.0) @ cp.abs(y - e),
        lambda w, e: (w * np.where(y > 1, 5.0, 1.0)) @ cp.abs(y - e),
    ),
    "diagonal matrix": (
        lambda y, e: cp.norm1(sparse.diags_array(1 + y**2) @ (y - e)),
        lambda w, e: (w * (1 + y**2)) @ cp.abs(y - e),
    ),
    "norm within each row": (
        lambda y, e: cp.sum(cp.norm(cp.vstack([y - e, np.ones(len(y))]), 2, axis=0)),
        lambda w, e: w @ cp.norm(cp.vstack([y - e, np.ones(len(y))]), 2, axis=0),
    ),
    "3-norm and maximum": (
        lambda y, e: cp.norm(y - e, 3) + cp.max(cp.abs(y - e)),
        lambda w, e: cp.norm(cp.multiply(w ** (1 / 3), y - e), 3) + cp.norm_inf(y - e),
    ),
    "soft maximum": (
        lambda y, e: 5 * cp.log_sum_exp(cp.hstack([y - e, e - y])),
        lambda w, e: 5 * cp.log_sum_exp(cp.hstack([y - e + np.log(w), e - y + np.log(w)])),
    ),
    "mean shift": (mean_shift, lambda w, e: w @ cp.huber(y - e) / 2),
    "slacks": (with_slacks, lambda w, e: w @ cp.maximum(y - e - 0.1, e - y, 0)),
}
#: Losses for which a row's weight has no meaning but that of copies.
OTHERS = {
    "last rows": lambda y, e: cp.sum_squares(y - e) + 4 * cp.sum_squares((y - e)[-5:]),
    "last rows, far out": lambda y, e: cp.sum_squares(y - e) + 9 * cp.sum(cp.pos((y - e)[-9:] - 1)),
    "by position": lambda y, e: np.linspace(1, 2, len(y)) @ cp.abs(y - e),
    "worst rows": lambda y, e: cp.sum_largest(cp.square(y - e), 7),
    "neighbours": lambda y, e: cp.sum_squares(y - e) + cp.tv(y - e),
    "scaled by y": lambda y, e: cp.norm1(y - e) / y.std(),
    "degrees of freedom": lambda y, e: 30 * cp.norm1(y - e) / (len(y) - 1),
    "one shift": one_shift_for_every_row,
}


def least(loss, X=X):
    """The least value of  loss(X b + intercept) + |b|_1 / 2."""
    b, intercept = cp.Variable(4), cp.Variable()
    term = loss(X @ b + intercept)
    term, constraints = term if isinstance(term, tuple) else (term, [])
    return cp.Problem(cp.Minimize(term + cp.norm1(b) / 2), constraints).solve("CLARABEL")


def solved(loss, weights):
    method = pz.Custom(cp.norm1, datafit=loss)
    return pz.solve(method, X, y, 0.5, sample_weight=weights, standardize=False)


@pytest.mark.parametrize("name", [*SUMS, *OTHERS])
def test_whole_weights_give_what_repeated_rows_give(name):
    loss, copies = OTHERS.get(name) or SUMS[name][0], np.repeat(np.arange(24), COUNTS)
    right = least(lambda eta: loss(y[copies], eta), X[copies])
    assert solved(loss, COUNTS).objective == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("name", SUMS)
def test_other_weights_go_where_rows_are_combined(name):
    loss, by_hand = SUMS[name]
    right = least(lambda eta: by_hand(FRACTIONS, eta))
    assert solved(loss, FRACTIONS).objective == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize("name", OTHERS)
def test_other_weights_are_refused_where_they_mean_nothing(name):
    with pytest.raises(pz.InputError, match="sample_weight must be whole numbers"):
        solved(OTHERS[name], FRACTIONS)


def test_copies_of_a_sum_are_merged_and_huge_counts_are_never_made():
    loss, by_hand = SUMS["huber"]
    driver = setup(pz.Custom(cp.norm1, datafit=loss), X, y, {"sample_weight": COUNTS})
    assert statement_of(driver.method, driver.data).rows.copies is None
    counts = 1e9 * (1 + COUNTS)
    method = pz.Custom(cp.norm1, datafit=loss)
    fit = pz.solve(method, X, y, 0.5e9, sample_weight=counts, standardize=False)
    assert fit.objective / 1e9 == pytest.approx(least(lambda e: by_hand(1 + COUNTS, e)), rel=1e-6)


class GramForm(Penalized):
    def regularizer(self, beta):
        return cp.norm1(beta)

    def misfit(self, model):
        gram = model.X.T @ model.X
        return cp.quad_form(model.beta, gram) / 2 - (model.y @ model.X) @ model.beta


class DantzigByHand(Convex):
    def declare(self, model, lam):
        covariances = model.X.T @ (model.y - model.X @ model.beta)
        return model.minimize(cp.norm1(model.beta), [cp.norm_inf(covariances) <= lam])


class TakesWeights(Penalized):
    def regularizer(self, beta):
        return cp.norm1(beta)

    def misfit(self, model):
        return model.weights @ cp.square(model.residual) / 2


@pytest.mark.parametrize("weights", [COUNTS, FRACTIONS], ids=["whole", "fractions"])
@pytest.mark.parametrize(
    ("mine", "ours"),
    [(GramForm(), pz.Lasso()), (DantzigByHand(), pz.Dantzig()), (TakesWeights(), pz.Lasso())],
)
def test_least_squares_that_is_written_out_takes_weights(mine, ours, weights):
    found, right = (pz.solve(one, X, y, 1.0, sample_weight=weights) for one in (mine, ours))
    np.testing.assert_allclose(found.coef, right.coef, atol=1e-8)
    assert found.intercept == pytest.approx(right.intercept)


@pytest.mark.parametrize("weights", [None, COUNTS, FRACTIONS], ids=["none", "whole", "fractions"])
def test_dask_input_serves_any_loss_of_the_sum_of_squares(weights):
    by_hand = SUMS["root mean square"][1]
    options = {
        "standardize": False,
        "sample_weight": None if weights is None else da.array(weights),
    }
    method = pz.Custom(cp.norm1, loss=lambda r: 9 * cp.norm2(r) / np.sqrt(r.size))
    right = least(lambda eta: by_hand(np.ones(24) if weights is None else weights, eta))
    assert pz.solve(method, da.array(X), da.array(y), 0.5, **options).objective == pytest.approx(
        right, rel=1e-6
    )
    with pytest.raises(pz.InputError, match="Dask"):
        pz.solve(pz.Custom(cp.norm1, datafit=SUMS["huber"][0]), da.array(X), da.array(y), 0.5)
