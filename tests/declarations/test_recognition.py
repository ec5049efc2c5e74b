"""A penalty that is a known form is read as one, however it is written, and no other is."""

from dataclasses import dataclass
from itertools import chain

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import penalized as pz
from penalized.api import setup
from penalized.solving import preparation
from penalized_problems.core import L1, Analysis, Convex, Groups, Penalized, SortedL1
from penalized_problems.core.forms import Boxed

P = 6


def form_of(method, p):
    table = np.random.default_rng(0).standard_normal((20, p + 1))
    data = setup(pz.Lasso(), table[:, 1:], table[:, 0], {"standardize": False}).data
    return preparation.form_of(method, data)


W = np.array([0.0, 0.5, 1, 2, 3, 1])
D = np.array([[1.0, -2, 1, 0, 0, 0], [0, 0, 1, 1, 0, -1]])
PAIRS = np.triu_indices(P, 1)
RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((30, P))
Y = X @ [2, -1, 0, 0, 1, 1] + RANDOM.standard_normal(30)


def grid(b, order="C"):
    return cp.reshape(b, (2, 3), order=order)


WRITTEN = {
    L1: [
        cp.norm1,
        lambda b: cp.norm(b, 1) / 3,
        lambda b: W @ cp.abs(b),
        lambda b: cp.sum(cp.multiply(W, cp.abs(b))),
        lambda b: cp.norm1(cp.multiply(-W, b)),
        lambda b: cp.norm1(np.diag(W) @ b),
        lambda b: sum(w * cp.abs(b[j]) for j, w in enumerate(W)),
        lambda b: cp.sum(cp.pos(b)) + cp.sum(cp.neg(b)),
        lambda b: cp.mean(cp.maximum(b, -b)),
        lambda b: cp.norm1(b[1:]) + cp.norm1(b[[0, 3]]),
        lambda b: np.array([1, 2, 3]) @ cp.norm1(grid(b, "F"), axis=0),
        lambda b: 0.3 * cp.norm1(b) + 0.7 * cp.sum_squares(b),
        lambda b: cp.sum(cp.abs(b) + b**2),
        lambda b: cp.norm2(2 * b) ** 2,
        lambda b: cp.quad_form(b, 3 * np.eye(P)),
    ],
    Groups: [
        cp.norm2,
        lambda b: sum(cp.norm2(b[g]) for g in ([0, 5], [1, 2, 3], [4])),
        lambda b: cp.sum(cp.hstack([2 * cp.norm(b[:2]), cp.norm(3 * b[2:5])])),
        lambda b: np.array([1, 2]) @ cp.norm(grid(b), 2, axis=1),
        lambda b: cp.sum(cp.norm(grid(b, "F").T, 2, axis=1)),
        lambda b: cp.mixed_norm(grid(b), 2, 1),
        lambda b: cp.norm(grid(b), "fro"),
        lambda b: cp.norm2(cp.abs(b)[:3]) + cp.norm1(b[3:5]),
    ],
    Analysis: [
        cp.tv,
        lambda b: cp.norm1(D @ b),
        lambda b: cp.norm1(b @ D.T),
        lambda b: np.array([2, 5]) @ cp.abs(sparse.csr_array(D) @ b) + cp.norm1(b),
        lambda b: cp.norm1(cp.diff(b, 2)),
        lambda b: cp.sum(cp.abs(cp.diff(grid(b), axis=1))) + cp.norm1(grid(b)[0] - grid(b)[1]),
        lambda b: cp.norm1(D[:, :2] @ grid(b)) + cp.norm1(grid(b, "F") @ D[:, :3].T),
        lambda b: cp.norm1(b - cp.mean(b)),
        lambda b: cp.maximum(cp.abs(b[0]), cp.abs(b[1])),
    ],
    SortedL1: [
        cp.norm_inf,
        lambda b: cp.norm1(b) + 2 * cp.max(cp.abs(b)),
        lambda b: cp.sum_largest(cp.abs(b), 2.5),
        lambda b: cp.dotsort(cp.abs(b), W[:4]),
        lambda b: cp.norm1(b) + cp.sum(cp.maximum(cp.abs(b)[PAIRS[0]], cp.abs(b[PAIRS[1]]))),
    ],
}
NO_FORM = [
    lambda b: cp.norm1(b - 1),
    lambda b: cp.norm1(b) + 1,
    lambda b: cp.norm1(b) + 1e-9 * cp.sum(b),
    lambda b: cp.sum(cp.pos(b)),
    lambda b: cp.norm1(b) + 1e-30 * cp.norm2(b),
    lambda b: cp.norm2(b[:3]) + cp.norm2(b[2:]),
    lambda b: cp.norm2(b[[0, 0, 1]]),
    lambda b: cp.norm2(cp.multiply(W + 1, b)),
    lambda b: cp.norm2(D @ b),
    lambda b: cp.norm2(cp.pos(b)),
    lambda b: cp.norm2(cp.abs(b) + cp.abs(b[::-1])),
    lambda b: cp.pnorm(b, 3),
    lambda b: W @ cp.square(b),
    lambda b: cp.square(cp.norm1(b)),
    lambda b: cp.sum_squares(D @ b),
    cp.max,
    lambda b: cp.norm_inf(b[1:]),
    lambda b: cp.norm_inf(b) + W @ cp.abs(b),
    lambda b: cp.sum(cp.maximum(cp.abs(b), 1e-12)),
    lambda b: cp.sum(cp.huber(b, 1e-12)),
    lambda b: cp.tv(b) + cp.sum_squares(b),
    lambda b: cp.norm1(b - cp.Variable(P)),
]


def value(penalty, beta):
    return float(penalty(cp.Constant(beta)).value)


@pytest.mark.parametrize(("kind", "penalty"), [(k, f) for k, fs in WRITTEN.items() for f in fs])
def test_the_form_has_the_values_that_cvxpy_gives(kind, penalty):
    form = form_of(pz.Custom(penalty), P)
    assert type(form) is kind
    for beta in np.random.default_rng(1).standard_normal((4, P)) * [[1], [1], [1e-8], [1e8]]:
        assert form.penalty(beta) == pytest.approx(value(penalty, beta), rel=1e-12, abs=0)


@pytest.mark.parametrize("penalty", NO_FORM)
def test_a_near_miss_is_no_form(penalty):
    assert form_of(pz.Custom(penalty), P) is None


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([*chain(*WRITTEN.values()), *NO_FORM[:-1]]), min_size=2, max_size=3)
)
def test_whatever_is_recognised_in_a_sum_is_that_sum(parts):
    def penalty(b):
        return sum((k + 0.5) * part(b) for k, part in enumerate(parts))

    form, beta = form_of(pz.Custom(penalty), P), np.array([0.3, -2, 1.1, 0.7, -0.2, 5])
    if all(part in WRITTEN[L1][:11] + WRITTEN[Analysis] for part in parts):
        assert form is not None
    assert form is None or form.penalty(beta) == pytest.approx(value(penalty, beta), rel=1e-12)


@pytest.mark.parametrize(
    ("penalty", "constraints", "kind"),
    [
        (cp.sum, lambda b: b >= 0, L1),
        (cp.norm1, lambda b: [b[:2] == 0, -2 * b[2:] <= 0], L1),
        (cp.norm1, lambda b: [b <= 1.5, b[1] >= -0.2], Boxed),
        (lambda b: cp.norm1(b[1:]) - b[0], lambda b: b[0] <= 0, Boxed),
        (cp.norm1, lambda b: cp.sum(b) == 0, type(None)),
        (cp.norm1, lambda b: b[0] >= b[1], type(None)),
        (cp.norm2, lambda b: b >= 0, Boxed),
    ],
)
def test_signs_and_limits(penalty, constraints, kind):
    method, b = pz.Custom(penalty, constraints), cp.Variable(P)
    assert type(form_of(method, P)) is kind
    limits = constraints(b) if isinstance(constraints(b), list) else [constraints(b)]
    best = cp.Problem(cp.Minimize(cp.sum_squares(Y - X @ b) / 2 + 7 * penalty(b)), limits).solve(
        cp.CLARABEL
    )
    path = pz.path(method, X, Y, grid=[7.0], intercept=False, standardize=False)
    assert path.at(7.0).objective == pytest.approx(best, rel=1e-7)


@dataclass(frozen=True, eq=False, repr=False)
class Ridged(Penalized):
    def regularizer(self, beta):
        return cp.norm1(beta)

    def misfit(self, model):
        return model.loss + 1.5 * cp.sum_squares(model.beta)


def declaring(objective):
    class Whole(Convex):
        def declare(self, model, lam):
            return model.minimize(objective(model, model.beta, lam), [])

    return Whole()


@pytest.mark.parametrize(
    ("method", "ridges"),
    [
        (Ridged(), (3, 0)),
        (pz.Custom(cp.norm1, loss=lambda r: cp.sum_squares(r) / 2), (0, 0)),
        (pz.Custom(cp.norm1, datafit=lambda y, eta: 0.5 * cp.sum((eta - y) ** 2)), (0, 0)),
        (
            declaring(lambda m, b, lam: m.loss + lam * cp.norm1(b) + (lam + 2) * cp.sum(b**2)),
            (4, 2),
        ),
        (pz.Custom(cp.norm1, loss=cp.sum_squares), None),
        (pz.Custom(cp.norm1, loss=lambda r: 3.5 * cp.sum_squares(r) / r.size), None),
        (pz.Custom(cp.norm1, loss=lambda r: cp.sum(cp.huber(r, 1e30)) / 2), None),
        (declaring(lambda m, b, lam: m.loss + (lam + 1) * cp.norm1(b)), None),
        (declaring(lambda m, b, lam: (1 + lam) * m.loss + lam * cp.norm1(b)), None),
        (declaring(lambda m, b, lam: m.loss + lam * m.y.std() * cp.norm1(b)), (0, 0)),
        (declaring(lambda m, b, lam: m.loss + lam * cp.norm1(m.fitted)), None),
    ],
)
def test_the_rest_of_the_objective_must_be_the_loss_and_a_ridge(method, ridges):
    form = form_of(method, P)
    assert (form and (form.ridge, form.ridge_slope)) == ridges
