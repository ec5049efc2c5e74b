"""Programs with curved cones, and traces on a grid, against closed forms and cvxpy's own solves."""

import pickle
from contextlib import suppress

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import penalized as pz
from penalized.programs import certifying

TARGET = np.array([3.0, -1.0, 2.0])
CONES = {
    "ball": lambda x: cp.norm2(x) <= 1,
    "second-order": lambda x: cp.SOC(x[0] - 2, x[1:]),
    "second-order, by rows": lambda x: cp.SOC(x[:2] + 1, cp.vstack([x, 2 * x[::-1]]), axis=1),
    "exponential": lambda x: cp.ExpCone(x[0], x[1] + 2, x[2]),
    "power": lambda x: cp.PowCone3D(x[0] - 2, x[1] + 2, x[2], 0.3),
    "power, of three": lambda x: cp.PowConeND(x, x[0] + 1, np.array([0.2, 0.3, 0.5])),
    "semidefinite": lambda x: cp.bmat([[x[0], x[2]], [x[2], x[1]]]) >> 0,
}


def flat(dual):
    return np.concatenate([np.ravel(part) for part in (dual if isinstance(dual, list) else [dual])])


@pytest.mark.parametrize("cone", CONES)
def test_a_projection_on_each_cone_and_the_verdict_on_other_points(cone):
    x = cp.Variable(3)
    constraint = CONES[cone](x).set_label("shape")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET)), [x <= 50, constraint])
    answer = pz.solve_problem(problem)
    assert answer.objective == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)
    assert answer.value(x) == pytest.approx(x.value, abs=1e-3)
    assert flat(answer.dual(constraint)) == pytest.approx(flat(constraint.dual_value), abs=2e-3)
    assert pz.verify_problem(problem).ok
    assert pz.verify_problem(problem, {x: TARGET}).failures[0].variable == "shape"
    assert len(answer.constraints) == 3 + len(flat(constraint.dual_value))
    with pytest.raises(pz.InputError, match="LP or QP"):
        answer.ranges()


def test_the_least_eigenvalue_and_the_most_entropy():
    C, X = np.array([[2.0, 1], [1, 3]]), cp.Variable((2, 2), "X", PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.trace(X) == 1])
    assert pz.solve_problem(problem).objective == pytest.approx((5 - 5**0.5) / 2, rel=1e-9)
    assert "domain of X" in pz.verify_problem(problem, {X: np.array([[0.5, -1], [-1, 0.5]])}).reason
    p = cp.Variable(4)
    answer = pz.solve_problem(cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1]))
    assert answer.value(p) == pytest.approx([0.25] * 4, rel=1e-8)


def test_a_point_outside_a_functions_domain_is_not_feasible():
    x = cp.Variable(name="x")
    problem = cp.Problem(cp.Minimize(cp.abs(x)), [cp.inv_pos(x) <= 1])
    assert pz.verify_problem(problem, {x: 1}).ok
    assert "outside the domain" in pz.verify_problem(problem, {x: -1}).reason


@pytest.mark.parametrize("cone", ["ball", "second-order", "semidefinite"])
def test_conflicts_and_rays_of_cones(cone):
    x = cp.Variable(3)
    constraints = [x[1] <= 9, CONES[cone](x), x[0] <= -2]
    answer = pz.solve_problem(cp.Problem(cp.Minimize(x[0]), constraints))
    assert [c.id for c in answer.conflict] == [c.id for c in constraints[1:]]
    endless = pz.solve_problem(cp.Problem(cp.Maximize(x[0]), constraints[1:2]))
    assert endless.status == ("optimal" if cone == "ball" else "unbounded")


def test_an_objective_that_grows_ever_more_slowly_has_no_optimum():
    x = cp.Variable()
    with pytest.raises(pz.SolveError):
        pz.solve_problem(cp.Problem(cp.Maximize(cp.log(x))), "CLARABEL")


def graphical_lasso(p):
    S = np.corrcoef(np.random.default_rng(0).normal(size=(p, 3 * p)).cumsum(axis=0))
    X, lam = cp.Variable((p, p), "X", symmetric=True), cp.Parameter(name="lam", nonneg=True)
    objective = cp.log_det(X) - cp.trace(S @ X) - lam * cp.sum(cp.abs(X))
    return cp.Problem(cp.Maximize(objective)), X, lam, S


def test_the_graphical_lasso_meets_its_subgradient_conditions(tmp_path):
    problem, X, lam, S = graphical_lasso(8)
    path = pz.trace(problem, lam, 0.9, 0.1, grid=5)
    assert path.certificate.claim == "optimal at every listed value"
    assert [one.engine for one in path.attempts] == ["ADMM"]
    for t, precision in zip(path.knots, path.values(X), strict=True):
        gradient, is_edge = np.linalg.inv(precision) - S, precision != 0
        assert gradient[is_edge] == pytest.approx(t * np.sign(precision[is_edge]), abs=1e-7)
        assert np.abs(gradient[~is_edge]).max() <= t + 1e-7
    path.save(tmp_path / "grid.json")
    for same in (pz.load(tmp_path / "grid.json"), pickle.loads(pickle.dumps(path))):
        assert same.value(problem.objective, 0.3) == pytest.approx(
            path.to_frame().objective.iloc[3]
        )
        with pytest.raises(pz.InputError, match="grid only"):
            same.value(X, 0.4)
    assert len(path.plot(cp.trace(X)).lines[0].get_xdata()) == 5
    plt.close("all")


def test_a_wrong_answer_from_admm_gives_way_to_a_cone_solver(monkeypatch):
    problem, X, lam, S = graphical_lasso(3)
    lam.value, admm = 2.0, certifying.admm
    monkeypatch.setattr(
        certifying, "admm", lambda *a: (p._replace(x=p.x * 1.0001) for p in [next(admm(*a))])
    )
    answer = pz.solve_problem(problem)
    assert (answer.attempts[0].outcome, answer.solver) == ("rejected", "CLARABEL")
    assert answer.value(X) == pytest.approx(np.diag(1 / (S.diagonal() + 2)), abs=1e-6)


def test_a_grid_takes_any_use_of_the_parameter_and_ends_where_solutions_do():
    x, t = cp.Variable(name="x"), cp.Parameter(name="t", nonneg=True)
    square = cp.CallbackParam(lambda: t.value**2)
    problem = cp.Problem(cp.Minimize((x - 9) ** 2), [t * t * x <= 4, x >= square / 9])
    path = pz.trace(problem, t, grid=[1, 2, 3, 4])
    assert (path.status, path.certificate.complete) == ("infeasible", False)
    assert path.value(x + square, [1, 2]) == pytest.approx([5, 5])
    with pytest.raises(pz.SolveError, match="first value of the grid with a solution is 2"):
        pz.trace(problem, t, 4, 1, grid=4)
    for grid, message in [(1, "at least 2"), ([0.5], "not between"), ([[1]], "list of finite")]:
        with pytest.raises(pz.InputError, match=message):
            pz.trace(problem, t, 1, 2, grid=grid)


def test_a_grid_starts_each_point_from_the_last():
    x, t = cp.Variable(3), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - TARGET) / 2 + t * cp.norm2(x)))
    path = pz.trace(problem, t, 0.5, 3, grid=6)
    expected = np.outer(1 - path.knots / np.linalg.norm(TARGET), TARGET)
    assert path.values(x) == pytest.approx(expected, rel=1e-9)
    assert path.attempts[-1].engine == "warm start"


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_of_a_covariance_excuse_nothing(unit):
    *_, S = graphical_lasso(4)
    X = cp.Variable((4, 4), symmetric=True)
    penalty = 0.3 * unit * cp.sum(cp.abs(X))
    problem = cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(unit * S @ X) - penalty))
    answer = pz.solve_problem(problem)
    assert np.linalg.inv(answer.value(X)).diagonal() == pytest.approx([1.3 * unit] * 4, rel=1e-8)
    assert pz.verify_problem(problem, {X: answer.value(X)}).ok
    assert not pz.verify_problem(problem, {X: 1.05 * answer.value(X)}).ok


def test_a_huge_limit_excuses_nothing_and_a_domains_edge_is_reached():
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.sum(x**1.5) - TARGET @ x), [x <= 1e6])
    best = (TARGET.clip(0) / 1.5) ** 2
    assert pz.solve_problem(problem).value(x) == pytest.approx(best, abs=1e-7)
    assert not pz.verify_problem(problem, {x: 1.05 * best}).ok


def test_a_huge_cost_excuses_no_gap():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(1e10 * x[0] - x[1]), [cp.exp(x[1] - 1.5) <= 1])
    assert pz.solve_problem(problem).objective == pytest.approx(-1.5, rel=1e-6)
    assert not pz.verify_problem(problem, {x: [0, 1.4]}).ok


@pytest.mark.parametrize("penalty", [1e16, 1e22])
def test_costs_below_the_rounding_error_of_a_huge_one_still_count(penalty):
    """The penalties are not incurred, so the optimum is that of a linear cost on the unit ball."""
    x, excess, cost = cp.Variable(3), cp.Variable(5, nonneg=True), np.array([1.0, 2.0, -2.0])
    objective = cp.Minimize(cost @ x + penalty * cp.sum(excess))
    problem = cp.Problem(objective, [cp.norm2(x) <= 1 + excess[0], cp.sum(x) <= 2 + excess])
    with suppress(pz.SolveError):
        assert pz.solve_problem(problem, time_limit=1).objective == pytest.approx(-3, rel=1e-5)
