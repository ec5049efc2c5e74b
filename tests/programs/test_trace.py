"""`trace`, on problems that have nothing to do with regression."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import penalized as pz
from penalized.files import saving
from penalized.programs.traces import read_trace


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
        (cp.quad_form(x, t * np.eye(2)), [], "not piecewise linear.*matrix"),
        (FIT, [(x >= t**2).set_label("floor")], "second-order cones, for `floor"),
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


def filling():
    """Fill the better of two bins, and then the other."""
    x, t = cp.Variable(2, "x", nonneg=True), cp.Parameter(name="t")
    total, room = (cp.sum(x) == t).set_label("total"), (x <= [1, 2]).set_label("room")
    problem = cp.Problem(cp.Maximize(2 * x[0] + x[1]), [total, room])
    return pz.trace(problem, t, 0, 10), problem, x


def test_duals_events_and_tables():
    trace, problem, _ = filling()
    total, room = problem.constraints
    assert [trace.dual(total, t) for t in (0.5, 1, 1.5)] == [2, 2, 1]
    assert (trace.dual(room, 2).tolist(), trace.dual("room[0]", 2)) == ([1, 0], 1)
    assert list(map(str, trace.events)) == [
        "1: x[1] leaves zero",
        "1: room[0] binds",
        "3: total conflicts",
        "3: room[0] conflicts",
        "3: room[1] conflicts",
    ]
    frame = trace.to_frame()
    assert (frame.index.name, list(frame)) == ("t", ["objective", "x[0]", "x[1]"])
    assert frame.reset_index().values.tolist() == [[0, 0, 0, 0], [1, 2, 1, 0], [3, 4, 1, 2]]
    assert trace.to_frame(duals=True).total.loc[1].tolist() == [2, 1]
    with pytest.raises(pz.SolveError, match="infeasible beyond 3"):
        trace.dual(total, 4)


def test_duals_bend_where_the_solution_does_not_and_go_on_without_end():
    x, t = cp.Variable(name="x"), cp.Parameter()
    low, high = x >= 1, x <= 1
    trace = pz.trace(cp.Problem(cp.Minimize((x - t) ** 2 / 2), [low, high]), t, -1, np.inf)
    assert trace.knots.tolist() == [-1]
    assert [trace.dual(low, s) - trace.dual(high, s) for s in (0, 1, 50)] == pytest.approx(
        [1, 0, -49]
    )
    assert min(trace.dual(low, 50), trace.dual(high, 0)) >= 0


def test_events_of_convex_constraints_kinks_and_rays():
    u, t = cp.Variable(name="u"), cp.Parameter()
    limited = cp.Problem(cp.Minimize((u - t) ** 2), [(cp.abs(u) <= 1).set_label("power")])
    assert pz.trace(limited, t, 3, -3).events == [
        (1, "stops binding", "power"),
        (-1, "binds", "power"),
    ]
    kinked = cp.Problem(cp.Minimize(cp.abs(u - 1) + cp.abs(u - 2) - t * u))
    assert pz.trace(kinked, t, -1, 5).events == [
        (0, "jumps", "the solution"),
        (2, "becomes unbounded", "u"),
    ]


def test_an_unbounded_end_claims_no_feasible_point_further_on():
    x, t = cp.Variable(2), cp.Parameter()
    trace = pz.trace(cp.Problem(cp.Minimize(t * x[0]), [x >= 0, x[1] <= t + 1]), t, 1, -3)
    with pytest.raises(pz.SolveError, match="unbounded beyond 0 unless it turns infeasible"):
        trace.value(x, -2)


def test_other_parameters_count_at_the_values_that_they_had():
    x, t, centre = cp.Variable(), cp.Parameter(), cp.Parameter(1, value=np.array([3.0]))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - centre)), [x <= t])
    trace = pz.trace(problem, t, 5, 0)
    centre.value[0] = 100
    assert (
        trace.value(problem.objective, 1)
        == pytest.approx(4)
        == trace.dual(problem.constraints[0], 1)
    )
    assert trace.to_frame().objective.tolist() == pytest.approx([0, 0, 9])


def quantile(rest):
    level, m, y = cp.Parameter(nonneg=True, value=0.5), cp.Variable(), np.arange(1.0, 12)
    other = cp.CallbackParam(lambda: rest(level.value), nonneg=True)
    loss = level * cp.sum(cp.pos(y - m)) + other * cp.sum(cp.neg(y - m))
    return cp.Problem(cp.Minimize(loss)), level, m


def test_a_callback_parameter_follows_the_traced_one():
    problem, level, m = quantile(lambda level: 1 - level)
    trace = pickle.loads(pickle.dumps(pz.trace(problem, level, 0.05, 0.95)))
    assert np.unique(trace.knots)[1:-1] == pytest.approx(np.arange(1, 11) / 11)
    assert (trace.value(m, 0.9), level.value) == (10, 0.5)
    assert trace.value(problem.objective, 0.9) == pytest.approx(0.9 * 1 + 0.1 * 45)


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        (lambda level: 1 - level**2, "not affine"),
        (lambda level: 1 - level + 0.1 * (0.15 < level < 0.3), "not affine"),
        (lambda level: 0.5 - level, "fails at"),
    ],
)
def test_a_callback_that_cannot_be_followed_is_refused(rest, message):
    problem, level, _ = quantile(rest)
    with pytest.raises(pz.InputError, match=message):
        pz.trace(problem, level, 0.05, 0.95)


def test_affine_paths_that_cvxpy_calls_not_dpp():
    t, cap = cp.Parameter(nonneg=True), cp.Parameter(value=0.7)
    x, moving = cp.Variable(2), cp.Variable(2, "v", bounds=[0, t])
    fixed = cp.Variable(2, bounds=[0, cap])
    for objective, constraints, variable, at_half in [
        (cp.quad_form(x - t * np.array([1, 3]), np.diag([1, 2])), [x <= [np.inf, 1]], x, [0.5, 1]),
        (cp.sum_squares(moving - [1, 0.3]) + t * moving[1], [], moving, [0.5, 0.05]),
        (cp.sum_squares(fixed - [1, 0.3]) + t * fixed[1], [], fixed, [0.7, 0.05]),
        ((cp.sum_squares(x - t) - cp.sqrt(t) + t * t) / 2, [], x, [0.5, 0.5]),
    ]:
        trace = pz.trace(cp.Problem(cp.Minimize(objective), constraints), t, 0, 1)
        assert trace.value(variable, 0.5) == pytest.approx(at_half)
    trace = pz.trace(cp.Problem(cp.Minimize(cp.sum_squares(moving - [1, 3]))), t, 0.5, 2)
    assert trace.events == [(1, "stops binding", "upper bound of v[0]")]


def test_a_parameter_beside_an_atoms_arguments():
    m, t = cp.Variable(), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(m - np.array([0, 0, 9]), t))))
    trace = pz.trace(problem, t, 1, 9)
    assert (trace.value(m, 2), trace.knots[1]) == pytest.approx((1, 6))
    assert trace.value(problem.objective, 2) == pytest.approx(1 + 1 + (2 * 2 * 8 - 4))


def test_constraints_inside_the_objective():
    x, spare, t = cp.Variable(), cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize((x - t) ** 2 + cp.transforms.indicator([x <= t / 2])))
    trace = pz.trace(problem, t, 0, 4)
    assert (trace.value(x, 3), trace.to_frame().objective[4]) == pytest.approx((1.5, 4))
    rest = cp.Problem(cp.Minimize(spare), [spare >= x])
    inner = cp.transforms.partial_optimize.partial_optimize(rest, [spare])
    with pytest.raises(pz.InputError, match="partial_optimize hides constraints"):
        pz.trace(cp.Problem(cp.Minimize((x - t) ** 2 + inner)), t, 0, 4)


def test_quadratic_forms_are_judged_by_their_own_eigenvalues():
    x, t, D = cp.Variable(60), cp.Parameter(), np.diff(np.eye(60), 2, axis=0)
    y = np.sin(np.arange(60) / 3)
    smooth = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 + cp.quad_form(x, D.T @ D) - t * (y @ x)))
    right = np.linalg.solve(np.eye(60) + 2 * D.T @ D, y)
    assert pz.trace(smooth, t, 0, 2).value(x, 1) == pytest.approx(right)
    x = cp.Variable(2)

    def saddle(off_diagonal, stop):
        form = cp.quad_form(x, np.array([[1, off_diagonal], [off_diagonal, 1]]), assume_PSD=True)
        problem = cp.Problem(cp.Minimize(form - 2 * x[0] - t * x[1]), [x >= 0, x <= 3])
        return pz.trace(problem, t, 0, stop)

    with pytest.raises(pz.InputError, match="not semidefinite"):
        saddle(2, 1)
    # At t = 2 the price of x[1] >= 0 is all but gone, and with it the proof.
    assert saddle(1.000001, 1).certificate.claim.startswith("optimal")
    assert saddle(1.000001, 2).certificate.claim.startswith("stationary")


def test_a_saved_trace_reads_as_before(tmp_path):
    trace, problem, x = filling()
    trace.save(file := tmp_path / "trace.json")
    loaded = saving.load(file, {"trace": read_trace})
    assert (repr(loaded), loaded.events, loaded.certificate) == (
        repr(trace),
        trace.events,
        trace.certificate,
    )
    for duals in (False, True):
        assert loaded.to_frame(duals).equals(trace.to_frame(duals))
    assert loaded.value("x", 2).tolist() == loaded.value(x, 2).tolist() == [1, 1]
    assert (loaded.value(problem.objective, 2), loaded.dual(problem.constraints[0], 2)) == (3, 1)
    loaded.save(again := tmp_path / "again.json")
    assert again.read_bytes() == file.read_bytes()
    content = json.loads(file.read_text())["content"]
    for change in ({"objectives": []}, {"status": "odd"}, {"variables": []}, {"senses": []}):
        saving.save("trace", content | change, file)
        with pytest.raises(pz.InputError, match="damaged"):
            saving.load(file, {"trace": read_trace})


def test_a_trace_is_shared_between_threads_and_pickled():
    trace, _, x = filling()
    with ThreadPoolExecutor(4) as pool:
        read = list(pool.map(lambda t: (trace.dual("total", t), len(trace.events)), [0.5, 2] * 4))
    assert read == [(2, 5), (1, 5)] * 4
    assert pickle.loads(pickle.dumps(trace)).value(x, 2).tolist() == [1, 1]


def test_pictures_show_the_path():
    trace, problem, x = filling()
    ax = trace.plot()
    assert [line.get_ydata().tolist() for line in ax.lines[:2]] == [[0, 1, 1], [0, 0, 2]]
    assert {text.get_text() for text in ax.texts} == {"x[0]", "x[1]"}
    assert (ax.get_xlabel(), ax.get_title("right")) == ("t", "infeasible beyond 3")
    assert trace.plot("total").get_ylabel() == "dual value of total"
    assert trace.plot(problem.objective).lines[0].get_ydata()[-1] == 4
    across, up = trace.plot(cp.square(cp.sum(x)), against=cp.sum(x)).lines[0].get_data()
    assert len(across) > 100
    assert up == pytest.approx(across**2)
    with pytest.raises(pz.InputError, match="against must be a scalar"):
        trace.plot(against=x)
    plt.close("all")
