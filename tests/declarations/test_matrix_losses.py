"""A user's own loss of several responses, against the same problem in plain cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import assert_close, gaussian, minimum, standardized

import penalized as pz
from penalized_problems.core import Penalized

pytestmark = pytest.mark.filterwarnings("ignore:the best score is at the edge")

X, y = gaussian(14, 3, signals=2)
Y = np.c_[y + 5, X[:, 0] - 3 + np.cos(np.arange(14)) ** 3]
Z, _, NORMS = standardized(X, y)
LAD = pz.Custom(lambda B: cp.sum(cp.abs(B)), loss=lambda R: cp.sum(cp.abs(R)))


def row_norms(matrix):
    return cp.sum(cp.norm(matrix, 2, axis=1))


def plain(datafit, penalty, lam, Y=Y):
    """Return the optimal value, and the fitted values."""

    def fitted(u):
        return np.c_[Z, np.ones(14)] @ cp.reshape(u, (4, Y.shape[1]), order="C")

    def objective(u):
        B = cp.reshape(u, (4, Y.shape[1]), order="C")[:3]
        return datafit(Y, fitted(u)) + lam * penalty(B)

    value, u = minimum(objective, 4 * Y.shape[1])
    return value, fitted(u).value


@pytest.mark.parametrize(
    ("loss", "solver"), [(row_norms, None), (lambda R: cp.sum(cp.norm(R, 2, axis=0)), "CLARABEL")]
)
def test_a_loss_that_couples_the_responses(loss, solver):
    offset = np.sin(np.arange(28)).reshape(14, 2)
    value, fitted = plain(lambda Y, eta: loss(Y - offset - eta), row_norms, 0.4)
    fit = pz.solve(pz.Custom(row_norms, loss=loss), X, Y, 0.4, offset=offset, solver=solver)
    assert fit.objective == pytest.approx(value, rel=1e-7)
    assert_close(fit.predict(X, offset), fitted + offset, 1e-4)


def test_a_datafit_sees_the_responses_as_given():
    def multiclass_hinge(Y, eta):
        return cp.sum(cp.max(eta + 1 - Y, axis=1)) - cp.sum(cp.multiply(Y, eta))

    indicators = np.eye(3)[np.argsort(np.argsort(y)) // 5]
    fit = pz.solve(pz.Custom(LAD.penalty, datafit=multiclass_hinge), X, indicators, 0.3)
    assert fit.objective == pytest.approx(plain(multiclass_hinge, LAD.penalty, 0.3, indicators)[0])


def test_an_exact_path_is_verified_saved_and_read(tmp_path):
    path = pz.path(LAD, X, Y)
    apart = sum(pz.solve(pz.Custom(cp.norm1, loss=cp.norm1), X, one, 0.7).objective for one in Y.T)
    assert path.exact
    assert path.at(0.7).objective == pytest.approx(apart)
    path.save(tmp_path / "path.json")
    assert_close(pz.load(tmp_path / "path.json").at(0.7).intercept, path.at(0.7).intercept, 1e-12)
    fit = path.at(0.7)
    assert pz.verify(LAD, X, Y, [0.7], [fit.coef], [fit.intercept]).ok
    assert pz.verify(LAD, X, Y, [0.7], [fit.coef]).ok


@pytest.mark.usefixtures("without_hints")
def test_a_wrong_second_intercept_or_coefficient_is_rejected():
    fit = pz.solve(LAD, X, Y, 0.7)
    assert (
        pz.verify(LAD, X, Y, [0.7], [fit.coef], [fit.intercept + np.array([0, 1])]).verdict
        == "wrong"
    )
    assert pz.verify(LAD, X, Y, [0.7], [fit.coef + 0.3]).verdict == "wrong"


def test_weights_are_copies_and_folds_are_scored_by_the_loss():
    method, counts = pz.Custom(row_norms, loss=row_norms), np.arange(14) % 3
    copies = np.repeat(np.arange(14), counts)
    weighted = pz.solve(method, X, Y, 0.4, sample_weight=counts)
    assert_close(weighted.coef, pz.solve(method, X[copies], Y[copies], 0.4).coef, 1e-7)
    folds, errors = np.arange(14) % 2, []
    for test in (folds == 0, folds == 1):
        fit = pz.solve(method, X[~test], Y[~test], 0.4 * 0.5**0.5)
        errors += list(np.linalg.norm(Y[test] - fit.predict(X[test]), axis=1))
    assert pz.tune(method, X, Y, cv=folds, lams=[0.4]).score == pytest.approx(np.mean(errors))


def test_least_squares_is_recognised_in_a_class_too():
    class Mine(Penalized):
        def regularizer(self, B):
            return cp.sum(cp.abs(B))

        def misfit(self, model):
            return cp.sum_squares(model.y - model.fitted) / 2

    weights = np.linspace(0.5, 2, 14)
    fit, lasso = (pz.solve(m, X, Y, 0.5, sample_weight=weights) for m in (Mine(), pz.Lasso()))
    assert fit.form == "L1"
    assert_close(fit.predict(X), lasso.predict(X), 1e-8)


@pytest.mark.parametrize(
    ("kind", "settings", "penalty"),
    [
        (pz.Lasso, {"weights": [1, 0, 2]}, lambda B: cp.sum([1, 0, 2] @ cp.abs(B))),
        (pz.GroupLasso, {"groups": [0, 1, 2], "weights": np.ones(3)}, row_norms),
        (pz.GeneralizedLasso, {"D": np.diff(np.eye(3)).T}, lambda B: cp.sum(cp.abs(cp.diff(B)))),
    ],
)
def test_a_class_may_add_its_own_loss_to_a_built_in_penalty(kind, settings, penalty):
    class Robust(kind):
        def misfit(self, model):
            return row_norms(model.residual) + cp.sum_squares(model.beta[0])

    def with_ridge(B):
        return penalty(B) + cp.sum_squares(B[0]) / 0.4

    fit = pz.solve(Robust(**settings), X, Y, 0.4, standardize=True)
    assert fit.objective == pytest.approx(plain(lambda Y, e: row_norms(Y - e), with_ridge, 0.4)[0])
