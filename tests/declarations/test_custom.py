"""A user's own penalty, loss or constraints."""

import cvxpy as cp
import numpy as np
import pytest
from oracles import RAW, assert_close, gaussian, minimum, standardized

import penalized as pz
from penalized.testing import hard_design

X, y = gaussian(30, 8)
LOSSES = {
    "squares": None,
    "huber": lambda r: cp.sum(cp.huber(r, 0.7)) / 2,
    "lad": cp.norm1,
    "quantile": lambda r: cp.sum(cp.maximum(0.3 * r, -0.7 * r)),
}
PENALTIES = {
    "l1": (cp.norm1, None),
    "l1+linf": (lambda b: cp.norm1(b) + cp.norm_inf(b), None),
    "sum to zero": (cp.norm1, lambda b: [cp.sum(b) == 0, 2 * cp.sum(b) == 0]),
    "simplex": (lambda b: cp.sum_largest(b, 2), lambda b: [cp.sum(b) == 1, b >= 0]),
}
CURVED = {
    "norm2": pz.Custom(lambda b: cp.norm2(b[:4]) + cp.norm2(b[3:])),
    "ridge": pz.Custom(cp.sum_squares),
    "ball": pz.Custom(cp.norm1, lambda b: cp.norm2(b) <= 1),
    "root loss": pz.Custom(cp.norm1, loss=cp.norm2),
    "exponential": pz.Custom(lambda b: cp.log_sum_exp(cp.hstack([b, -b]))),
    "power": pz.Custom(lambda b: cp.pnorm(b, 1.7, approx=False)),
    "nuclear": pz.Custom(lambda b: cp.normNuc(cp.reshape(b, (2, 4), order="C"))),
}


def plain_value(method, X, y, lam):
    def objective(b):
        r = y - X @ b[1:] - b[0]
        return (method.loss(r) if method.loss else cp.sum_squares(r) / 2) + lam * method.penalty(
            b[1:]
        )

    def constraints(b):
        given = method.constraints(b[1:]) if method.constraints else []
        return given if isinstance(given, list) else [given]

    return minimum(objective, X.shape[1] + 1, constraints)[0]


@pytest.mark.parametrize("shape", [(30, 8), (10, 16)])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_exact_path_with_no_further_code(penalty, loss, shape):
    X, y = gaussian(*shape)
    method = pz.Custom(*PENALTIES[penalty], LOSSES[loss])
    path = pz.path(method, X, y, standardize=False)
    assert path.exact
    assert path.certificate.ok
    for lam in path.knots[0] * np.array([3, 0.7, 0.2, 0.01, 0]):
        expected = pytest.approx(plain_value(method, X, y, lam), rel=1e-7, abs=1e-8)
        assert path.at(lam).objective == expected
    assert pz.verify(method, X, y, path.knots, path.coefs, path.intercepts, standardize=False).ok


def test_the_general_tracer_finds_the_lassos_knots(diabetes):
    general, fast = pz.path(pz.Custom(cp.norm1), *diabetes), pz.path(pz.Lasso(), *diabetes)
    assert_close(general.knots, fast.knots, 1e-10)
    assert np.array_equal(general.coefs == 0, fast.coefs == 0)


def test_a_linear_program_jumps():
    """Each LAD coefficient is y_j while lam < 1 / weight, and 0 after."""
    method = pz.Custom(lambda b: cp.abs(b[0]) + 2 * cp.abs(b[1]), loss=cp.norm1)
    path = pz.path(method, None, [3.0, -5.0])
    assert path.knots.tolist() == [1, 1, 0.5, 0.5, 0]
    assert path.coefs.tolist() == [[0, 0], [3, 0], [3, 0], [3, -5], [3, -5]]
    assert [event.kind for event in path.events] == ["enter", "jump", "enter", "jump"]


@pytest.mark.parametrize("name", CURVED)
def test_a_curved_path_is_a_certified_grid(name):
    method = CURVED[name]
    path = pz.path(method, X, y, grid=6, standardize=False)
    assert (path.exact, len(path), path.certificate.ok) == (False, 6, True)
    for lam in (path.knots[2], 0.9 * path.knots[4]):
        assert path.at(lam).objective == pytest.approx(plain_value(method, X, y, lam), rel=1e-7)
    options = {"between": False, "standardize": False}
    assert pz.verify(method, X, y, path.knots, path.coefs, **options).ok
    assert not pz.verify(method, X, y, path.knots, 1.01 * path.coefs, **options).ok


def test_a_default_grid_starts_where_the_first_group_enters():
    top = max(np.linalg.norm(X[:, :4].T @ y), np.linalg.norm(X[:, 4:].T @ y))
    built_in = pz.path(pz.GroupLasso([0] * 4 + [1] * 4, [1, 1]), X, y, **RAW)
    custom = pz.path(pz.Custom(lambda b: cp.norm2(b[:4]) + cp.norm2(b[4:])), X, y, **RAW)
    assert (built_in.knots[0], len(built_in), built_in.exact) == (pytest.approx(top), 100, False)
    assert top <= custom.knots[0] <= 1.2 * top
    assert not custom.coefs[0].any()
    assert custom.coefs[4].any()


def test_a_penalty_with_variables_of_its_own():
    t = cp.Variable(8)
    method = pz.Custom(lambda b: cp.sum(t), lambda b: [b <= t, -t <= b])
    fit, expected = pz.path(method, X, y).at(1.0), pz.solve(pz.Lasso(), X, y, 1.0)
    assert (fit.objective, *fit.coef) == pytest.approx((expected.objective, *expected.coef))


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (pz.Custom(lambda b: cp.sum(cp.sqrt(cp.abs(b)))), "penalty is not convex.*reweighting"),
        (pz.Custom(lambda b: cp.norm1(b) - cp.norm2(b)), "penalty is not convex"),
        (pz.Custom(lambda b: -cp.norm1(b)), "penalty is not convex"),
        (pz.Custom(lambda b: cp.sqrt(cp.sum_squares(b))), "cannot show.*convex.*cp.norm2"),
        (pz.Custom(cp.abs), "one number.*cp.sum"),
        (pz.Custom(lambda b: np.linalg.norm(b)), "not numpy's"),
        (pz.Custom(lambda b: None), "must return a cvxpy expression"),
        (pz.Custom(cp.norm1, lambda b: [cp.norm2(b) >= 1]), "constraint.*not convex"),
        (pz.Custom(cp.norm1, loss=lambda r: cp.sum(cp.log1p(cp.square(r)))), "loss is not convex"),
    ],
)
def test_refusals_say_what_to_change(method, message):
    for call in (lambda: pz.solve(method, X, y, 1.0), lambda: pz.path(method, X, y)):
        with pytest.raises(pz.InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("method", "status"),
    [
        (pz.Custom(cp.norm1, lambda b: [b >= 1, cp.sum(b) <= 0]), "infeasible"),
        (pz.Custom(cp.norm1, lambda b: [cp.sum(b) == 1, cp.sum(b) == 2]), "infeasible"),
        (pz.Custom(cp.norm2, lambda b: [b >= 1, cp.sum(b) <= 0]), "infeasible"),
        (pz.Custom(lambda b: 100 * cp.sum(b), loss=cp.norm1), "unbounded"),
    ],
)
def test_problems_without_a_solution(method, status):
    for call in (lambda: pz.solve(method, X, y, 1.0), lambda: pz.path(method, X, y)):
        with pytest.raises(pz.SolveError, match=status):
            call()


def test_what_rounding_leaves_of_a_centred_zero_does_not_spoil_the_scaling():
    X, y = hard_design("scaled", 5215, size=10)
    method = pz.Custom(lambda b: cp.norm1(b) + cp.norm_inf(b))
    same = pz.path(pz.L1Linf(0.5), X, y)
    assert pz.verify(method, X, y, same.knots / 2, same.coefs, end=0).ok


@pytest.mark.parametrize("units", [1e-3, 1.0, np.geomspace(1, 1e3, 6)], ids=["small", "1", "mixed"])
def test_a_constant_column_that_is_fused_is_no_larger_than_its_neighbours(units):
    X, _ = gaussian(30, 6)
    X[:, 3] = 0
    coef = pz.solve(pz.Custom(cp.tv), X * units, 2 * X.sum(axis=1), 2.0).coef
    assert abs(coef[3]) <= np.abs(coef[[2, 4]]).max() * (1 + 1e-9)


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
def test_latent_groups_that_the_kkt_conditions_leave_out_are_exactly_zero(size):
    X, y = gaussian(30, 12, signals=3)
    groups = [np.arange(start, start + 4) for start in range(0, 10, 2)]

    def latent(b):
        V = cp.Variable((5, 4), name="V")
        spread = np.eye(12)[:, np.concatenate(groups)]
        return cp.sum(cp.norm(V, 2, axis=1)), [b == spread @ cp.vec(V, order="C")]

    fit = pz.solve(pz.Custom(latent), X, size * y, size * 3.0)
    correlations = standardized(X, y)[0].T @ (y - fit.predict(X) / size)
    is_out = [np.linalg.norm(correlations[group]) < 2.999 for group in groups]
    assert 0 < sum(is_out) < 5
    assert list(~fit.value("V").any(axis=1)) == is_out


def test_a_small_variable_beside_a_huge_one_is_not_rounded_to_zero():
    def shifted(r):
        shifts = cp.Variable(r.size, name="shifts")
        return cp.sum_squares(r - shifts) / 2 + cp.norm1(shifts)

    fit = pz.solve(pz.Custom(cp.norm1, loss=shifted), None, [1e9, 1.001, 0.5], 5.0)
    assert fit.value("shifts") == pytest.approx([1e9 - 1, 0.001, 0], rel=1e-6, abs=0)
