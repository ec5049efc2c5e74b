"""Canonical forms, and the solvers that are run on them."""

import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import penalized as pz
from penalized.cone import CanonicalForm, Cones
from penalized.solving.conic import backends, run_solver, solve_quietly, solver_order, stoppable

SOLVERS = ["CLARABEL", "ECOS", "HIGHS", "SCS", "OSQP"]
INF = np.inf


def solution(problem, variables, parameter=(), value=()):
    canonical = CanonicalForm(problem, parameter, variables)
    return canonical.values(run_solver(canonical.at(value), "CLARABEL", 1e-10).x)


@pytest.mark.parametrize(
    ("bound", "shape", "nearest"),
    [
        (lambda x: x <= INF, (0, 2), [3, -3]),
        (lambda x: x >= [-INF, -1], (1, 2), [3, -1]),
        (lambda x: cp.abs(x) <= INF, (0, 2), [3, -3]),
        (lambda x: cp.abs(x) <= [1, INF], (3, 3), [1, -3]),
        (lambda x: cp.max(cp.abs(x)) <= INF, (0, 2), [3, -3]),
    ],
)
def test_an_infinite_bound_has_no_row(bound, shape, nearest):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - [3, -3] @ x), [bound(x)])
    assert CanonicalForm(problem, (), [x]).shape == shape
    assert solution(problem, [x]) == pytest.approx(nearest)


def test_infinite_bounds_of_a_variable():
    x = cp.Variable(2, bounds=[np.array([-INF, -1]), cp.Constant([2, INF])])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - [3, -3] @ x))
    assert solution(problem, [x]) == pytest.approx([2, -1])


@pytest.mark.parametrize(
    ("bound", "message"),
    [
        (lambda x: x <= -INF, "never hold"),
        (lambda x: x == INF, "inf"),
        (lambda x: x <= np.nan, "NaN"),
    ],
)
def test_bounds_that_mean_nothing(bound, message):
    x = cp.Variable(2)
    with pytest.raises(pz.InputError, match=message):
        CanonicalForm(cp.Problem(cp.Minimize(cp.sum(x)), [bound(x)]), (), [x])


def test_exact_power_cones_of_any_dimension():
    x, weights = cp.Variable(4), np.array([1, 2, 3, 4])
    problem = cp.Problem(cp.Maximize(cp.geo_mean(x, weights, approx=False)), [cp.sum(x) <= 1])
    assert solution(problem, [x]) == pytest.approx(weights / 10, abs=1e-5)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.power(x, np.pi, approx=False)) - weights @ x))
    assert solution(problem, [x]) == pytest.approx((weights / np.pi) ** (1 / (np.pi - 1)), abs=1e-5)


def test_variables_with_fewer_unknowns_than_entries():
    target = np.array([[1.0, 2], [4, -3]])
    kinds = [{"symmetric": True}, {"diag": True}, {"sparsity": ([0, 1], [1, 1])}, {}]
    variables = [cp.Variable((2, 2), **kind) for kind in kinds]
    problem = cp.Problem(cp.Minimize(sum(cp.sum_squares(v - target) for v in variables)))
    nearest = [1, 3, 3, -3, 1, 0, 0, -3, 0, 2, 0, -3, 1, 2, 4, -3]
    assert solution(problem, variables) == pytest.approx(nearest, abs=1e-8)


def test_a_matrix_parameter_is_read_in_row_major_order_after_pickling():
    x, target = cp.Variable((2, 3)), cp.Parameter((2, 3))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.norm(x - target, axis=0))))
    canonical, value = (
        pickle.loads(pickle.dumps(CanonicalForm(problem, target, [x]))),
        np.arange(6.0),
    )
    point = run_solver(canonical.at(value.reshape(2, 3)), "CLARABEL", 1e-10)
    assert canonical.values(point.x) == pytest.approx(value, abs=1e-8)
    assert target.value is None


def test_what_cvxpy_warns_about_is_quiet_here(monkeypatch):
    monkeypatch.setattr(backends, "_FIRST_ORDER_ITERATIONS", 3)
    cube, x = cp.Variable((2, 2, 2)), cp.Variable(3)
    rounded = cp.sum(cp.power(x, 1.2345)) - cp.sum(x)
    slow = cp.Problem(cp.Minimize(cp.norm1(x - [1, 2, 3]) + cp.norm2(x)))
    with warnings.catch_warnings(action="error"):
        CanonicalForm(cp.Problem(cp.Minimize(cp.sum_squares(cube - 1) + rounded)), (), [cube, x])
        solve_quietly(slow, "SCS")
        assert slow.objective.value != pytest.approx(np.sqrt(14), rel=1e-3)
        assert solve_quietly(cp.Problem(cp.Minimize(cp.sum(cube)), [cube >= 1])) == "optimal"
    assert cube.value == pytest.approx(np.ones((2, 2, 2)))


@pytest.mark.parametrize("solver", SOLVERS)
def test_solving_in_threads_sets_no_warning_filter(solver):
    def run(level):
        x = cp.Variable(2)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - level)), [x <= [1, 9]])
        canonical = CanonicalForm(problem, (), [x])
        return canonical.values(run_solver(canonical.at(()), solver, 1e-9).x)

    run(0)
    with warnings.catch_warnings(action="error"), ThreadPoolExecutor(4) as pool:
        before = list(warnings.filters)
        found = list(pool.map(run, range(2, 8)))
        assert warnings.filters == before
    assert np.array(found) == pytest.approx(np.array([[1, k] for k in range(2, 8)]), abs=1e-4)


def test_a_missing_solver_is_skipped_or_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "ecos", None)
    assert solver_order(None, Cones(0, 1)) == ["CLARABEL", "HIGHS", "SCS", "OSQP"]
    with pytest.raises(pz.InputError, match=r"pip install ecos.*penalized\[ecos\]"):
        solver_order("ecos", Cones(0, 1))


CTRL_C = """
import os, signal, threading, time
import cvxpy as cp, numpy as np
from penalized.cone import CanonicalForm
from penalized.solving.conic import backends

random, x = np.random.default_rng(0), cp.Variable(150)
A, b = random.normal(size=(450, 150)), random.normal(size=450)
problem = cp.Problem(cp.Minimize(cp.norm1(A @ x - b)))
program = CanonicalForm(problem, (), [x]).at(())
backends._FIRST_ORDER_ITERATIONS = 10**9

def announced(real):
    def call(*arguments):
        threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
        return real(*arguments)
    return call

backends.run_with_own_handler = announced(backends.run_with_own_handler)
backends.run_stoppably = announced(backends.run_stoppably)
for solver in ["SCS", "OSQP", "ECOS", "CLARABEL", "HIGHS"]:
    for delay in (0.01, 0.15):  # as it sets up, and as it iterates
        try:
            backends.run_solver(program, solver, 1e-300 if solver in ("SCS", "OSQP") else 1e-8)
            time.sleep(1)
        except KeyboardInterrupt:
            print("stopped", solver, flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl-C there")
def test_ctrl_c_inside_each_solver_ends_in_keyboard_interrupt():
    heeding = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    run = subprocess.run(
        [sys.executable, "-c", heeding + CTRL_C], capture_output=True, text=True, timeout=120
    )
    assert run.returncode == 0, run.stderr
    assert [run.stdout.count(f"stopped {solver}") for solver in SOLVERS] == [2] * 5


@pytest.mark.parametrize(
    ("solver", "stopped"), [("CLARABEL", "CallbackTerminated"), ("HIGHS", "kTimeLimit")]
)
def test_a_solver_that_hears_no_signal_is_stopped_in_its_work(solver, stopped, monkeypatch):
    random, x = np.random.default_rng(0), cp.Variable(150)
    A, b = random.normal(size=(450, 150)), random.normal(size=450)
    results, real_wait = [], stoppable.wait

    def wait(futures, seconds):
        if seconds == stoppable._INTERVAL:
            real_wait(futures, 0.01)
            raise KeyboardInterrupt
        results.append(futures[0].result(60))

    monkeypatch.setattr(stoppable, "wait", wait)
    with pytest.raises(KeyboardInterrupt):
        solve_quietly(cp.Problem(cp.Minimize(cp.norm1(A @ x - b))), solver)
    assert [str(getattr(one, "status", one)) for one in results] == [stopped]


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_gives_what_cvxpy_gives(solver):
    random, x = np.random.default_rng(0), cp.Variable(40, bounds=[-0.1, 1])
    A, b = random.normal(size=(70, 40)), random.uniform(size=70)
    rules = [A @ x <= b, cp.sum(x) == 0.1]
    quadratic = cp.quad_form(x, A.T @ A / 70) - x[0], cp.sum_squares(x - 1)
    # OSQP does not converge on this LP.
    for objective in quadratic if solver == "OSQP" else (*quadratic, A[0] @ x + x[3]):
        problem, found = cp.Problem(cp.Minimize(objective), rules), []
        for solve in (
            partial(solve_quietly, problem, solver),
            partial(problem.solve, "CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13),
        ):
            solve()
            found.append(np.hstack([x.value, *(rule.dual_value for rule in rules)]))
        np.testing.assert_allclose(*found, atol=1e-4)
    impossible = cp.Problem(cp.Minimize(x[0]), [*rules, A[1] @ x >= 2])
    assert solve_quietly(impossible, solver) == "infeasible"
