"""`lower`, `upper` and `positive` with the group and concave penalties."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import penalized as pz

RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((40, 6)) * [1, 2, 3, 1, 2, 3]
ETA = X @ [1.5, -0.5, 0.3, -1.0, 0.0, 0.1]
Y = {
    "gaussian": ETA + RANDOM.standard_normal(40),
    "binomial": ETA + 2 * RANDOM.logistic(size=40) > 0,
}
GROUPS = [0, 0, 0, 1, 1, 2]
CENTRED = X - X.mean(axis=0)
NORMS = np.linalg.norm(CENTRED, axis=0)
LOWER, UPPER = np.array([0, 0, -1, -0.3, 0.05, 0]), np.array([0.4, 1, np.inf, 0, 1, np.inf])


def by_cvxpy(penalty, family, lower, upper):
    b, intercept, y = cp.Variable(6), cp.Variable(), 1.0 * Y[family]
    eta = X @ b + intercept
    loss = (
        cp.sum_squares(y - eta) / 2 if family == "gaussian" else cp.sum(cp.logistic(eta)) - y @ eta
    )
    objective = cp.Minimize(loss + penalty(cp.multiply(NORMS, b)))
    problem = cp.Problem(objective, [b >= lower, b <= np.minimum(upper, 1e3)])
    problem.solve(solver="CLARABEL")
    return problem.value, b.value


def group_norms(b):
    return 3**0.5 * cp.norm(b[:3]) + 2**0.5 * cp.norm(b[3:5]) + cp.abs(b[5])


@pytest.mark.parametrize("family", Y)
def test_the_group_elastic_net(family):
    method = pz.GroupLasso(GROUPS, lower=LOWER, upper=UPPER, l2=0.01)
    value, coef = by_cvxpy(
        lambda b: 0.3 * group_norms(b) + 0.005 * cp.sum_squares(b), family, LOWER, UPPER
    )
    path = pz.path(method, X, Y[family], grid=[3, 1, 0.3], family=family)
    assert path.engine == "descent"
    for fit in (path.at(0.3), pz.solve(method, X, Y[family], 0.3, family=family)):
        assert fit.objective == pytest.approx(value, rel=1e-7)
        assert fit.coef == pytest.approx(coef, abs=2e-4)
        assert np.array_equal(fit.coef, fit.coef.clip(LOWER, UPPER))


@pytest.mark.parametrize(
    ("method", "penalty"),
    [
        (pz.SparseGroupLasso(GROUPS, positive=True), lambda b: (cp.norm1(b) + group_norms(b)) / 2),
        (pz.Cap([[0, 1, 2], [2, 3]], 2, lower=0), lambda b: cp.norm(b[:3]) + cp.norm(b[2:4])),
    ],
)
def test_group_penalties_without_a_form(method, penalty):
    value, _ = by_cvxpy(penalty, "gaussian", 0, np.inf)
    assert pz.solve(method, X, Y["gaussian"], 1).objective == pytest.approx(value, rel=1e-7)


def test_firm_thresholding_is_clipped():
    fit = pz.solve(pz.Mcp(3, lower=0, upper=4), None, [5, 2, 0.5, -5], lam=1)
    assert fit.coef == pytest.approx([4, 1.5, 0, 0])


@pytest.mark.parametrize("family", Y)
@pytest.mark.parametrize(
    "kind", [pz.Mcp, pz.Scad, pz.LogPenalty, pz.ConcaveBridge, pz.GroupMcp, pz.GroupBridge]
)
def test_no_small_move_within_the_limits_lowers_the_objective(kind, family):
    groups = [GROUPS] * kind.__name__.startswith("Group")
    method, y = kind(*groups, lower=LOWER, upper=UPPER), 1.0 * Y[family]
    path = pz.path(method, X, y, grid=6, family=family)
    fit, sizes = path.at(knot=1), method.sizes(6)
    assert path.engine == "descent"
    assert np.array_equal(path.coefs, path.coefs.clip(LOWER, UPPER))

    def objective(coef):
        eta = X @ coef + fit.intercept
        losses = (
            (y - eta) ** 2 / 2 if family == "gaussian" else -special.log_expit((2 * y - 1) * eta)
        )
        return losses.sum() + method.value(sizes.of(NORMS * coef), fit.lam * sizes.weights).sum()

    for move in 1e-6 * np.vstack([np.eye(6), -np.eye(6)]):
        assert objective((fit.coef + move).clip(LOWER, UPPER)) >= objective(fit.coef) - 1e-11


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([-1.0, -0.1, 0.0, 0.0, 0.1, 1.0]), min_size=12, max_size=12))
def test_any_box_gives_the_optimum(ends):
    lower, upper = np.sort(np.reshape(ends, (2, 6)), axis=0)
    path = pz.path(pz.GroupLasso(GROUPS, lower=lower, upper=upper), X, Y["gaussian"], grid=[2.0])
    value, _ = by_cvxpy(lambda b: 2 * group_norms(b), "gaussian", lower, upper)
    assert path.at(2).objective == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("kind", [pz.GroupLasso, pz.GroupMcp])
def test_the_checker_heeds_the_limits(kind, without_hints):
    def passes(judged, solved):
        coef = pz.solve(kind(GROUPS, **solved), X, Y["gaussian"], 1).coef
        return pz.verify(kind(GROUPS, **judged), X, Y["gaussian"], [1], [coef]).ok

    assert passes({"positive": True}, {"lower": 0})
    assert not passes({"positive": True}, {})
    assert not passes({"lower": -0.1}, {"lower": 0})


@pytest.mark.parametrize("method", [pz.GroupLasso(lower=0), pz.Mcp(lower=0)])
def test_several_responses(method):
    path = pz.path(method, X, np.column_stack([ETA, -ETA + Y["gaussian"]]), grid=[3.0, 1.0])
    assert path.coefs.min() == 0 < path.coefs.max()


def test_limits_are_saved_and_follow_the_folds(tmp_path):
    method = pz.Scad(upper=0.5, positive=True)
    fit = pz.tune(method, X, Y["gaussian"], cv=2, lams=[1.0], random_state=0).fit
    assert (fit.coef.min(), fit.coef.max()) == (0, 0.5)
    fit.save(tmp_path / "fit.json")
    assert pz.load(tmp_path / "fit.json").method == method
