"""The calls of the outside solvers: their answers, threads, Ctrl-C and deadlines."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import penalized as pz
from penalized.cone import CanonicalForm, Cones
from penalized.solving.conic import run_solver, solve_quietly, solver_order, stoppable
from penalized_solvers import deadlines

SOLVERS = ["CLARABEL", "ECOS", "HIGHS", "SCS", "OSQP"]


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


@pytest.mark.parametrize("constraints", [lambda x: [], lambda x: [0 * x <= 1, x[0] == 2]])
def test_ecos_never_gets_a_matrix_without_a_stored_entry(constraints, monkeypatch):
    """It would read uninitialised memory, and crash now and then."""
    ecos, x, stored = pytest.importorskip("ecos"), cp.Variable(2), []

    def solve(c, G, *rest, right=ecos.solve, **options):
        stored.append(G.nnz)
        return right(c, G, *rest, **options)

    monkeypatch.setattr(ecos, "solve", solve)
    assert (
        solve_quietly(cp.Problem(cp.Minimize(0 * cp.sum(x)), constraints(x)), "ECOS") == "optimal"
    )
    assert stored == [1]


CTRL_C = """
import os, signal, threading, time
import cvxpy as cp, numpy as np
from penalized.cone import CanonicalForm
from penalized.solving.conic import backends, stoppable

random, x = np.random.default_rng(0), cp.Variable(150)
A, b = random.normal(size=(450, 150)), random.normal(size=450)
problem = cp.Problem(cp.Minimize(cp.norm1(A @ x - b)))
program = CanonicalForm(problem, (), [x]).at(())
backends._FIRST_ORDER_ITERATIONS = 10**9

def announced(real):
    def call(*arguments):
        while delays:
            threading.Timer(delays.pop(), os.kill, (os.getpid(), signal.SIGINT)).start()
        return real(*arguments)
    return call

# The delay counts from when the caller listens, which a busy machine may put off.
stoppable._next_signal = announced(stoppable._next_signal)
backends.run_stoppably = announced(backends.run_stoppably)
for solver in ["SCS", "OSQP", "ECOS", "CLARABEL", "HIGHS"]:
    for delays in ([0.01], [0.17]):  # as it sets up, and as it iterates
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


@pytest.mark.parametrize(
    "run",
    [
        lambda call: stoppable.run_stoppably(call, 10**6),
        lambda call: stoppable.run_with_own_handler(call, 10**6, lambda _: False),
    ],
)
def test_a_call_that_cannot_be_stopped_is_abandoned_at_the_deadline(run):
    if sys.platform == "darwin":
        pytest.skip("it has no sigtimedwait")
    release, ended = threading.Event(), threading.Event()
    with pytest.raises(deadlines.OutOfTime), deadlines.within(0.05):
        run(lambda: (release.wait(60), ended.set()))
    assert not ended.is_set()
    release.set()
    assert ended.wait(60)
