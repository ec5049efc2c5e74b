"""No result rests on a guess about a user's function, or on a shortcut that is wrong."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest
from oracles import RAW, gaussian

import penalized as pz
from penalized.api import setup
from penalized.data.matrix import MatrixSquares
from penalized.data.squares import Squares
from penalized.declarations import is_affine, require_true_derivatives
from penalized.solving.preparation import forms, growth, suiting
from penalized_problems.core import L1, Analysis, Convex, Groups, Penalized, SortedL1
from penalized_problems.core.forms import Boxed
from penalized_problems.core.losses import Family

X, y = gaussian(60, 6, signals=3)
LAM = 9.0


def least(objective, constraints=lambda b: [], p=6):
    b = cp.Variable(p)
    return cp.Problem(cp.Minimize(objective(b)), constraints(b)).solve("CLARABEL")


def nudged(form):
    """A form that is wrong by one part in a thousand."""
    if isinstance(form, Boxed):
        return dataclasses.replace(form, upper=1.001 * form.upper)
    if isinstance(form, Analysis):
        return Analysis(1.001 * form.D)
    assert isinstance(form, L1 | Groups | SortedL1)
    return dataclasses.replace(
        form, weights=form.weights * np.r_[1.001, np.ones(len(form.weights) - 1)]
    )


@pytest.mark.parametrize(
    ("penalty", "constraints"),
    [
        (cp.norm1, None),
        (cp.norm1, lambda b: [cp.abs(b) <= 0.4]),
        (cp.tv, None),
        (lambda b: cp.norm2(b[:3]) + cp.norm2(b[3:]), None),
        (lambda b: cp.norm1(b) + cp.norm_inf(b), None),
    ],
)
def test_a_wrong_recogniser_costs_only_speed(penalty, constraints, monkeypatch):
    method, recognised = pz.Custom(penalty, constraints), forms.recognised
    right = pz.solve(method, X, y, LAM, **RAW)
    assert right.form is not None
    monkeypatch.setattr(forms, "recognised", lambda terms: nudged(recognised(terms)))
    fit = pz.path(method, X, y, grid=[LAM], **RAW).at(LAM)
    assert fit.form is None
    np.testing.assert_allclose(fit.coef, right.coef, atol=1e-8)
    best = least(
        lambda b: cp.sum_squares(y - X @ b) / 2 + LAM * penalty(b), constraints or (lambda b: [])
    )
    assert fit.objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("part", ["X", "y"])
@pytest.mark.parametrize("loss", [lambda r: cp.sum_squares(r) / 2, lambda r: 20 * cp.norm2(r)])
def test_a_wrong_compression_of_the_rows_is_not_used(part, loss, monkeypatch):
    X, y = gaussian(400, 6, signals=3)
    factor = Squares.factor.func

    def wrong(squares):
        right = factor(squares)
        assert right is not squares
        return dataclasses.replace(right, **{part: 1.0001 * getattr(right, part)})

    monkeypatch.setattr(Squares, "factor", property(wrong))
    method = pz.Custom(lambda b: cp.norm2(b[:4]) + cp.norm2(b[2:]), loss=loss)
    b = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(loss(y - X @ b) + LAM * method.penalty(b)))
    problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    np.testing.assert_allclose(pz.solve(method, X, y, LAM, **RAW).coef, b.value, atol=2e-5)


@pytest.mark.parametrize("error", [1.0, 1.0001])
def test_the_rows_of_several_responses_are_compressed_only_if_that_is_exact(error, monkeypatch):
    Y, factor = np.column_stack([y, y[::-1] + X[:, 0]]), MatrixSquares.factor.func

    def wrong(squares):
        right = factor(squares)
        return right if right is squares else MatrixSquares(right.design, error * right.Y)

    def penalty(B):
        return cp.norm2(B[:, 0]) + cp.norm2(B[:, 1]) + cp.sum(cp.abs(B))

    monkeypatch.setattr(MatrixSquares, "factor", property(wrong))
    B = cp.Variable((6, 2))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(Y - X @ B) / 2 + LAM * penalty(B)), [B >= 0])
    problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    method = pz.Custom(penalty, lambda B: [B >= 0])
    np.testing.assert_allclose(pz.solve(method, X, Y, LAM, **RAW).coef, B.value, atol=2e-6)
    assert pz.verify(method, X, Y, [LAM], [B.value], tolerance=1e-5, **RAW).ok
    assert not pz.verify(method, X, Y, [LAM], [1.01 * B.value], tolerance=1e-5, **RAW).ok


@pytest.mark.parametrize("guess", [True, False])
def test_wrong_guesses_of_centre_and_scale_do_not_change_the_answer(guess, monkeypatch):
    monkeypatch.setattr(suiting, "is_shift_invariant", lambda method, data: guess)
    monkeypatch.setattr(growth, "_degree", lambda *arguments: 1.5)

    def loss(y, eta):
        return cp.norm1(y - eta) + cp.sum_squares(eta) / 9

    fit = pz.solve(pz.Custom(cp.norm1, datafit=loss), X, y + 5, LAM, standardize=False)
    best = least(lambda b: loss(y + 5, X @ b[1:] + b[0]) + LAM * cp.norm1(b[1:]), p=7)
    assert fit.objective == pytest.approx(best, rel=1e-7)


def test_a_loss_is_only_ever_called_on_the_real_rows():
    seen = []

    def loss(y, eta):
        seen.append(y)
        return cp.sum_squares(y - eta) / 2

    fit = pz.solve(pz.Custom(cp.norm1, datafit=loss), X, y, LAM)
    assert fit.form == "L1"
    assert len(seen) == 1
    np.testing.assert_array_equal(seen[0], y)


def test_a_count_of_rows_in_a_glm_is_that_of_the_real_rows():
    class MeanLoss(Penalized):
        def regularizer(self, beta):
            return cp.norm1(beta)

        def misfit(self, model):
            return model.loss / len(model.y)

    options = {"family": "binomial", "sample_weight": 1 + np.arange(60) % 3}
    fit = pz.solve(MeanLoss(), X, y > 0, 0.5 / 120, **options)
    np.testing.assert_allclose(
        fit.coef, pz.solve(pz.Lasso(), X, y > 0, 0.5, **options).coef, atol=1e-7
    )


def moving(parameter):
    class Moving(Convex):
        def parameter(self, lam):
            return parameter(lam)

        def declare(self, model, lam):
            return model.minimize(model.loss + cp.sum(cp.multiply(lam, cp.abs(model.beta))), [])

    return Moving()


@pytest.mark.parametrize(
    ("parameter", "affine"),
    [
        (lambda lam: 2 * lam + 1, True),
        (lambda lam: np.arange(6.0) + lam * np.ones(6) / 3, True),
        (lambda lam: np.where(np.arange(6) < 2, 0.0, lam), True),
        (lambda lam: np.array([lam, 3 - (-lam), lam / 2, 1, 2, 3]), True),
        (lambda lam: np.full(6, lam), True),
        (lambda lam: lam**2, False),
        (lambda lam: lam * lam, False),
        (lambda lam: min(lam, 1e7), False),
        (lambda lam: lam + 5 * (3 < lam < 20), False),
        (lambda lam: np.maximum(lam, 1e-9), False),
        (lambda lam: 7.0 if lam == 2 else lam, False),
    ],
)
def test_a_parameter_is_affine_only_if_its_arithmetic_is(parameter, affine):
    assert is_affine(moving(parameter)) == affine


def test_a_parameter_that_bends_between_trial_values_gets_no_exact_path():
    path = pz.path(moving(lambda lam: lam + 5 * (3 < lam < 20)), X, y, grid=[30, LAM, 1], **RAW)
    best = least(lambda b: cp.sum_squares(y - X @ b) / 2 + (LAM + 5) * cp.norm1(b))
    assert path.at(LAM).objective == pytest.approx(best, rel=1e-7)


@dataclasses.dataclass(frozen=True)
class StiffFarOut(Family):
    """Its expression has a further term beyond a knee, which its other hooks leave out."""

    name = "stiff far out"

    def expression(self, y, eta, weights):
        terms = cp.square(y - eta) / 2 + cp.square(cp.pos(eta - 3))
        return cp.sum(terms) if weights is None else weights @ terms

    def mean(self, eta):
        return eta

    def loss(self, y, eta):
        return (y - eta) ** 2 / 2

    def pull(self, y, eta):
        return y - eta

    def bend(self, y, eta):
        return np.ones_like(eta)

    def least(self, y):
        return np.zeros_like(y)


class SteepFarOut(pz.Mcp):
    def slope(self, sizes, lam):
        return super().slope(sizes, lam) + lam * (sizes > 1e6)


def test_a_users_derivatives_are_compared_at_the_answer():
    data = setup(pz.Lasso(), X, y, {"family": StiffFarOut(), **RAW}).data
    ones = np.ones((1, 6))
    require_true_derivatives(pz.Lasso(), data, np.ones(1), 0.1 * ones, np.zeros(1))
    with pytest.raises(pz.InputError, match="pull of"):
        require_true_derivatives(pz.Lasso(), data, np.ones(1), 5 * ones, np.zeros(1))
    data = setup(SteepFarOut(), X, y, RAW).data
    require_true_derivatives(SteepFarOut(), data, np.ones(1), np.eye(6)[:1], np.zeros(1))
    with pytest.raises(pz.InputError, match="slope of"):
        require_true_derivatives(SteepFarOut(), data, np.ones(1), 1e7 * ones, np.zeros(1))
