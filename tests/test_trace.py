"""`trace`, on problems that have nothing to do with regression."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import penalized as pz


def test_right_hand_side_until_infeasible():
    x, t = cp.Variable(2, nonneg=True), cp.Parameter()
    problem = cp.Problem(cp.Maximize(2 * x[0] + x[1]), [cp.sum(x) == t, x <= [1, 2]])
    trace = pz.trace(problem, t, 0, 10)
    assert (trace.knots.tolist(), trace.status) == ([0, 1, 3], "infeasible")
    assert trace.value(x, 2.5) == pytest.approx([1, 1.5])
    assert trace.value(problem.objective, 2.5) == pytest.approx(3.5)
    assert (x.value, t.value) == (None, None)
    with pytest.raises(pz.SolveError, match="infeasible beyond 3"):
        trace.value(x, 4)
    with pytest.raises(pz.SolveError, match="infeasible at start = -2; it has solutions from 0 on"):
        pz.trace(problem, t, -2, 2)


def test_cost_jumps_until_unbounded():
    x, t = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.abs(x) + cp.abs(x - 1) - t * x), [x >= -4])
    trace = pz.trace(problem, t, -5, 5)
    assert (trace.knots.tolist(), trace.status) == ([-5, -2, -2, 0, 0, 2], "unbounded")
    assert trace.values(x).tolist() == [-4, -4, 0, 0, 1, 1]


def test_singular_hessian_and_redundant_constraints():
    x, unused, t = cp.Variable(3), cp.Variable(), cp.Parameter()
    objective = cp.Minimize(cp.square(x[0] + x[1] - t) + x[1] + 0 * unused)
    same_thing = [x[2] == 1, 2 * x[2] == 2, x[2] <= 1, x[2] >= 1]
    trace = pz.trace(
        cp.Problem(objective, [x >= 0, x[0] <= 1, x[0] <= 1, *same_thing]), t, -1, np.inf
    )
    assert trace.knots == pytest.approx([-1, 0, 1, 1.5])
    assert trace.value(x, 100) == pytest.approx([1, 98.5, 1])


def test_beales_cycling_example():
    x, t = cp.Variable(4, nonneg=True), cp.Parameter()
    A = np.array([[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]])
    problem = cp.Problem(
        cp.Minimize([-0.75, 150, -0.02, 6] @ x), [A @ x <= t * np.array([0, 0, 1])]
    )
    trace = pz.trace(problem, t, 0, 1)
    assert trace.knots.tolist() == [0, 1]
    assert trace.value(x, 1) == pytest.approx([0.04, 0, 1, 0])


def test_matrix_variables_and_other_parameters():
    S, M = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 3))
    t, target = cp.Parameter(nonneg=True), cp.Parameter((2, 3), value=np.arange(6.0).reshape(2, 3))
    loss = cp.sum_squares(S - np.array([[3, 1], [2, 0.5]])) + cp.sum_squares(M - target)
    problem = cp.Problem(cp.Minimize(loss / 2 + t * (cp.sum(cp.abs(S)) + cp.sum(cp.abs(M)))))
    trace = pz.trace(problem, t, 6, 0)
    assert trace.knots == pytest.approx([6, 5, 4, 3, 2, 1.5, 1, 0.5, 0])
    assert trace.value(S, 1) == pytest.approx(np.array([[2, 0.5], [0.5, 0]]))
    assert trace.value(M, 1) == pytest.approx((target.value - 1).clip(0))


def test_portfolio_frontier_has_only_true_knots():
    random = np.random.default_rng(0)
    F, means = random.standard_normal((4, 7)), random.random(7)
    w, t = cp.Variable(7), cp.Parameter()
    problem = cp.Problem(
        cp.Minimize(cp.quad_form(w, F.T @ F + np.eye(7)) - t * means @ w), [cp.sum(w) == 1, w >= 0]
    )
    trace = pz.trace(problem, t, 0, 400)
    slopes = np.diff(trace.values(w), axis=0) / np.diff(trace.knots)[:, None]
    assert np.abs(np.diff(slopes, axis=0)).max(axis=1).min() > 1e-6
    for t.value in (0.5, 7, 60):
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        assert trace.value(w, t.value) == pytest.approx(w.value, abs=1e-7)


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_degenerate_integer_programs_match_the_simplex_method(seed):
    random = np.random.default_rng(seed)
    n, m = random.integers(2, 6), random.integers(3, 9)
    A, db, dc = (random.integers(-2, 3, shape) for shape in ((m, n), m, n))
    b, c = random.integers(0, 2, m), -A.T @ random.integers(0, 2, m)  # solvable at t = 0
    x, t = cp.Variable(n), cp.Parameter()
    problem = cp.Problem(cp.Minimize((c + t * dc) @ x), [A @ x <= b + t * db])
    trace = pz.trace(problem, t, 0, 3)

    def simplex(t, cost=1):
        return linprog(cost * (c + t * dc), A, b + t * db, bounds=(None, None))

    for value in np.linspace(0, trace.knots[-1], 5)[:-1]:
        assert trace.value(problem.objective, value) == pytest.approx(simplex(value).fun, abs=1e-7)
    beyond = trace.knots[-1] + 1e-3
    if trace.status != "complete":
        assert simplex(beyond).status != 0
    if trace.status == "infeasible":
        assert simplex(beyond, cost=0).status == 2


x, t, free = cp.Variable(2), cp.Parameter(nonneg=True), cp.Parameter()
FIT = cp.sum_squares(x - 1)


@pytest.mark.parametrize(
    ("objective", "constraints", "message"),
    [
        (FIT + t * cp.norm2(x), [], "not piecewise linear.*second-order"),
        (FIT + t * cp.sum_squares(x), [], "not piecewise linear.*quadratic"),
        (FIT, [t * x[0] >= 1], "not piecewise linear.*coefficients"),
        (FIT + t * t * cp.norm1(x), [], "not affine"),
        (FIT - t * cp.norm1(x), [], "not convex"),
        (FIT + t * cp.Variable(boolean=True), [], "integer"),
        (FIT + t * x[0] + free * x[1], [], "needs a value"),
        (FIT, [], "does not appear"),
    ],
)
def test_refusals_give_the_reason(objective, constraints, message):
    with pytest.raises(pz.InputError, match=message):
        pz.trace(cp.Problem(cp.Minimize(objective), constraints), t, 1, 0)


def test_a_declared_method_can_be_traced(diabetes):
    declared = pz.declare(pz.Lasso(), *diabetes, bound=1)
    trace = pz.trace(declared.problem, declared.parameter, 0, 4000)
    path = pz.path(pz.Lasso(), *diabetes)
    assert trace.knots[:-1] == pytest.approx(path.norms)
    assert trace.value(declared.coef, 1000) == pytest.approx(path.at(norm=1000).coef)
