"""The parametric simplex method on cone programs, against HiGHS and closed forms."""

import contextlib
import dataclasses
import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from penalized.check.cone import kkt_violation
from penalized.check.parametric import ParametricCheck, Violated
from penalized.cone import ConeProgram, Cones, ParametricProgram, PrimalDual
from penalized.cone.scaling import equilibrate
from penalized.solving.conic.pivoting import as_program, crossover
from penalized.solving.paths import parametric
from penalized.solving.paths.parametric import trace_parametric
from penalized_solvers.common import Stalled
from penalized_solvers.simplex.parametric import Effort, NoOptimum, Tracer, Vertex
from penalized_solvers.simplex.parametric.complementarity import reformulate

SEEDS = st.integers(0, 10**6)
STOPS = st.sampled_from([2.0, np.inf])
FRACTIONS = (0.0, 0.137, 0.5, 0.811, 1.0)


def line_of(A, b, c, db=None, dc=None, equalities=0, P=None):
    A, b, c = sparse.csc_array(A, dtype=float), np.array(b, float), np.array(c, float)
    P = sparse.csc_array((len(c), len(c)) if P is None else P, dtype=float)
    rates = (0 * v if d is None else np.array(d, float) for v, d in ((c, dc), (b, db)))
    return ParametricProgram(
        ConeProgram(P, A, c, b, Cones(equalities, len(b) - equalities)), *rates
    )


def random_line(seed, curved=False, size=8):
    """Small whole numbers, so that ties abound; with bounds, kinks, and repeated rows and columns.

    Most are feasible and bounded at 0, often only just. Costs and right-hand sides both move.
    """
    random = np.random.default_rng(seed)
    n, m, kinks = random.integers(1, size), random.integers(size), random.integers(4)

    def whole(*shape, density=0.6):
        return 1.0 * random.integers(-2, 3, shape) * (random.random(shape) < density)

    A, equalities = whole(m, n), int(random.integers(m // 2 + 1))
    if m > 2 and random.random() < 0.5:
        A[max(equalities - 1, 0)] = A[0] + A[1] * (equalities > 2)
    if n > 1 and random.random() < 0.5:
        A[:, 0] = A[:, -1]
    bounds = np.vstack([-np.eye(n), np.eye(n)])[random.random(2 * n) < random.random()]
    A, x = np.vstack([A, bounds]), whole(n)
    loose = np.arange(len(A)) >= equalities
    b, z = A @ x + loose * abs(whole(len(A))), whole(len(A))
    c = -A.T @ np.where(loose, abs(z), z)
    db, dc = A @ whole(n), -A.T @ np.where(loose, abs(z), z)[::-1].clip(0)
    db, dc = (v + whole(len(v), density=random.choice([0, 0.3])) for v in (db, dc))
    b, c = (v + whole(len(v), density=random.choice([0, 0, 0, 0.3])) for v in (b, c))
    for _ in range(kinks):
        e = np.eye(A.shape[1])[random.integers(n)] if random.random() < 0.5 else whole(A.shape[1])
        e[n:], slopes = 0, random.choice([-1, 0, 0.5, 1], 2, replace=False)
        A = np.block([[A, np.zeros((len(A), 1))], [np.outer(slopes, e), -np.ones((2, 1))]])
        b, db = (np.append(v, slopes * whole(1)) for v in (b, db))
        c, dc = np.append(c, abs(whole(1))), np.append(dc, random.integers(-1, 3))
    F = whole(random.integers(1, n + 1) * curved, len(c)) * (np.arange(len(c)) < n)
    return line_of(A, b, c, db, dc, equalities, F.T @ F)


def rescaled(line, seed, decades):
    """The same program in other units, equilibrated as a canonical form is; and the units of x."""
    (origin, dc, db), random = line, np.random.default_rng(seed)
    rows, columns = (10 ** random.uniform(-decades, decades, k) for k in origin.A.shape)
    unit, P, A = 10 ** random.uniform(-decades, decades), origin.P.toarray(), origin.A.toarray()

    def matrices():
        return rows[:, None] * A * columns, unit * P * np.outer(columns, columns)

    scales = equilibrate(*map(sparse.csc_array, matrices()[::-1]), np.arange(len(rows)))
    columns, rows = columns * scales[0], rows * scales[1]
    (A, P), costs = matrices(), unit * columns
    parts = rows * origin.b, costs * origin.c, rows * db, costs * dc
    return line_of(A, *parts, origin.cones.zero, P), columns


def highs(c, A, b, equalities):
    A, k = np.vstack([A, np.zeros(len(c))]), equalities
    sides = A[k:], np.append(b[k:], 0), *((A[:k], b[:k]) if k else (None, None))
    result = optimize.linprog(c, *sides, bounds=(None, None), options={"presolve": False})
    # Without presolve, HiGHS gives up (status 4) on a few systems with redundant equations.
    return result if result.status != 4 else optimize.linprog(c, *sides, bounds=(None, None))


def status_at(line, t):
    (origin, dc, db), k = line, line.origin.cones.zero
    P, A, c, b = origin.P.toarray(), origin.A.toarray(), origin.c + t * dc, origin.b + t * db
    if highs(0 * c, A, b, k).status == 2:
        return "infeasible"
    box = np.vstack([np.eye(len(c)), -np.eye(len(c))])
    sides = np.append(np.zeros(len(P) + len(A)), np.ones(len(box)))
    steepest = highs(c, np.vstack([P, A, box]), sides, len(P) + k).fun
    return "unbounded" if steepest < -1e-8 else "optimal"


def assert_optimal(line, t, x):
    """A feasible point is optimal if it solves the LP whose cost is its gradient."""
    (origin, dc, db), k = line, line.origin.cones.zero
    A, b, gradient = origin.A.toarray(), origin.b + t * db, origin.P @ x + origin.c + t * dc
    excess, size = A @ x - b, 1 + abs(x).max()
    assert np.append(excess, -excess[:k]).max(initial=0) <= 1e-8 * size
    steps = np.vstack([A, np.eye(len(x)), -np.eye(len(x))])
    slacks = np.concatenate([np.zeros(k), (-excess[k:]).clip(0), np.ones(2 * len(x))])
    assert highs(gradient, steps, slacks, k).fun >= -1e-6 * size


def point_at(path, t):
    k = min(np.searchsorted(path.t, t), len(path.t) - 1)
    fraction = 1.0 if path.t[k] <= t else (t - path.t[k - 1]) / (path.t[k] - path.t[k - 1])
    return fraction * path.x[k] + (1 - fraction) * path.x[k - 1]


def assert_traced(line, stop, twin=None, units=1.0):
    """The path of the line, or of a twin in other units, is optimal and has the right end."""
    twin = twin or line
    if (status := status_at(line, 0)) != "optimal":
        with pytest.raises(NoOptimum, match=status):
            trace_parametric(twin, 0.0, stop)
        return
    path = trace_parametric(twin, 0.0, stop)
    end = path.t[-1]
    assert (np.diff(path.t) >= 0).all()
    for t in min(end, 100) * np.array(FRACTIONS):
        assert_optimal(line, t, units * point_at(path, t))
    if path.status != "complete":
        assert status_at(line, end + 1e-4 * (1 + end)) == path.status
    else:
        assert end == stop or (np.isinf(stop) and status_at(line, 10 * end) == "optimal")


@contextlib.contextmanager
def only(effort):
    """No other way of pivoting can hide a fault."""
    with pytest.MonkeyPatch.context() as patch:
        row = list(parametric.EFFORTS.values()).index(effort)
        patch.setattr(
            parametric, "PARAMETRIC_ENGINES", parametric.PARAMETRIC_ENGINES[row : row + 1]
        )
        yield


@pytest.mark.parametrize("effort", Effort)
@pytest.mark.parametrize("curved", [False, True])
@settings(max_examples=40)
@given(SEEDS, STOPS)
def test_degenerate_and_rank_deficient_programs(effort, curved, seed, stop):
    with only(effort):
        assert_traced(random_line(seed, curved), stop)


@pytest.mark.parametrize("curved", [False, True])
@settings(max_examples=40)
@given(SEEDS, STOPS, st.sampled_from([8, 30]))
def test_rescaled_programs(curved, seed, stop, size):
    line = random_line(seed, curved, size)
    with only(Effort.QUICK):
        assert_traced(line, stop, *rescaled(line, seed, decades=5))


@pytest.mark.parametrize("curved", [False, True])
@settings(max_examples=40)
@given(SEEDS)
def test_crossover_from_any_guess(curved, seed):
    line, random = random_line(seed, curved, 15), np.random.default_rng(seed)
    m, n = line.origin.A.shape
    guess = PrimalDual(random.normal(size=n), *random.normal(size=(2, m)))
    if (status := status_at(line, 0)) == "optimal":
        point = crossover(line.origin, guess)
        assert_optimal(line, 0, point.x)
        assert kkt_violation(line.origin, point, 0.0) < 1e-10
    else:
        with pytest.raises(NoOptimum, match=status) as caught:
            crossover(line.origin, guess)
        ParametricCheck(line).check_ray(status, 0.0, 0.0, caught.value.ray[1:])


def lad_lasso(X, y):
    """In (beta, u, v), with |y - X beta| <= u and |beta| <= v; t is lam."""
    (n, p), eye, zeros = X.shape, np.eye, np.zeros
    fit, size = [-eye(n), zeros((n, p))], [zeros((p, n)), -eye(p)]
    A = np.block([[X, *fit], [-X, *fit], [eye(p), *size], [-eye(p), *size]])
    c, dc = np.repeat([0, 1, 0], [p, n, p]), np.repeat([0, 0, 1], [p, n, p])
    return line_of(A, np.r_[y, -y, zeros(2 * p)], c, dc=dc)


@pytest.fixture(scope="module")
def dense_line():
    random = np.random.default_rng(0)
    return lad_lasso(random.normal(size=(90, 60)), random.normal(size=90))


def test_kinks_need_no_rows_while_their_costs_stay_positive(dense_line):
    program = as_program(*dense_line)
    assert reformulate(program, (0, np.inf)).matrix.shape == (60 + 90,) * 2
    assert reformulate(program, (-1, 1)).matrix.shape == (2 * 60 + 90 + 2 * 60,) * 2


@pytest.mark.parametrize("start", [0.0, 30.0])
def test_a_regression_with_a_dense_block(dense_line, start):
    with only(Effort.QUICK):
        path = trace_parametric(dense_line, start, 30 - start)
    order = slice(None, None, -1 if start else 1)
    path = dataclasses.replace(path, t=path.t[order], x=path.x[order])
    for t in (0, 0.7, 4, 30):
        assert_optimal(dense_line, t, point_at(path, t))


@pytest.mark.parametrize("change", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("as_bounds", [False, True])
def test_rates_that_balance_but_for_rounding(change, as_bounds):
    before = np.array([0.1, 0.2, 0.7])
    rates = (before + np.array([change, 0, -change])) - before
    sign, equalities = (-1, 1) if as_bounds else (1, 4)
    A = np.vstack([np.ones(3), sign * np.eye(3)])
    line = line_of(A, np.r_[1, sign * before], [1, 2, 3], np.r_[0, sign * rates], None, equalities)
    for rounding in (2e-17, -2e-17):
        with only(Effort.QUICK):
            path = trace_parametric(line._replace(db=line.db + rounding * np.eye(4)[1]), 0.0, 1.0)
        assert path.status == "complete"
        assert path.x[-1] == pytest.approx(before + rates, abs=1e-14)


def test_a_cost_and_a_side_that_pass_through_zero():
    cost = trace_parametric(line_of([[-1], [1]], [0, 1], [0.9], dc=[-3]), 0.0, 1.0)
    assert cost.t == pytest.approx([0, 0.3, 0.3, 1])
    assert cost.x.ravel().tolist() == [0, 0, 1, 1]
    side = trace_parametric(line_of([[-1], [1]], [0, 0.9], [-1], db=[0, -3]), 0.0, 1.0)
    assert (side.status, side.t[-1], side.x[-1, 0]) == ("infeasible", pytest.approx(0.3), 0)


def test_a_direction_of_descent_without_a_feasible_point_is_infeasibility():
    A = [[-1, 0], [0, -1], [0, 1]]
    with pytest.raises(NoOptimum, match="infeasible"):
        trace_parametric(line_of(A, [0, 0, -1], [-1, 0]), 0.0, 1.0)
    both_end = line_of(A, [0, 0, 1], [1, 0], db=[0, 0, -1], dc=[-1, 0])
    assert trace_parametric(both_end, 0.0, 2.0).status == "infeasible"
    assert trace_parametric(both_end._replace(db=both_end.db / 2), 0.0, 2.0).status == "unbounded"


def test_a_decay_keeps_its_digits_however_small():
    """Minimise the squares of states and controls, with x[k + 1] = x[k] + u[k] and x[0] = t."""
    steps, rate = 200, (3 - np.sqrt(5)) / 2
    moves = np.hstack([np.eye(steps) - np.eye(steps, k=-1), -np.eye(steps, k=-1)])
    zeros, first = np.zeros(steps), np.eye(steps)[0]
    line = line_of(moves, zeros, np.tile(zeros, 2), first, None, steps, np.eye(2 * steps))
    with only(Effort.QUICK):
        states = trace_parametric(line, 0.0, 1.0).x[-1, :150]
    assert states == pytest.approx(rate ** np.arange(150), rel=1e-7, abs=0)


def test_a_long_cubic_trend_starts_in_double_precision():
    n, lam = 1000, 1e5
    y = np.sin(8 * np.linspace(0, 1, n)) + 0.2 * np.random.default_rng(0).normal(size=n)
    D, eye = sparse.csr_array(np.diff(np.eye(n), 4, axis=0)), sparse.eye_array(n - 4)
    A, c = sparse.block_array([[D, -eye], [-D, -eye]]), np.r_[-y, np.full(n - 4, lam)]
    P = sparse.diags_array(1.0 * (np.arange(len(c)) < n))
    fit = crossover(line_of(A, np.zeros(A.shape[0]), c, P=P).origin, None).x[:n]
    # The residual is D'u for a u that four running sums give. It must be a subgradient.
    u = functools.reduce(lambda v, _: v.cumsum(), range(4), y - fit)[: n - 4]
    knots = np.abs(D @ fit) > 1e-12
    assert 0 < knots.sum() < 20
    assert np.abs(u).max() == pytest.approx(lam, rel=1e-4)
    assert u[knots] == pytest.approx(lam * np.sign(D @ fit)[knots], rel=1e-4)


def test_the_last_resort_is_bounded(dense_line, monkeypatch):
    monkeypatch.setattr("penalized_solvers.simplex.parametric.tableau._MOST_WORK", 100_000)
    with pytest.raises(Stalled, match="too large for high precision"):
        Tracer(as_program(*dense_line), 0.0, (0, 0), effort=Effort.PRECISE)


@pytest.mark.parametrize("part", ["t", "x", "z", "w"])
def test_the_checker_rejects_a_slightly_wrong_vertex(dense_line, part):
    first, second = itertools.islice(Tracer(as_program(*dense_line), 1.0, (1, 9)).batches(9.0), 2)
    checker, values = ParametricCheck(dense_line), getattr(second, part)
    checker.check(first)
    checker.check(second)
    values[-1] *= 1 + 1e-5
    with pytest.raises(Violated, match="conditions fail"):
        ParametricCheck(dense_line).check(second)


def test_the_checker_rejects_a_missed_knot_a_false_end_and_a_false_ray():
    line = line_of([[-1], [1]], [0, 1], [1], dc=[-1])
    before = Vertex(0.0, [0], [1, 0], [0, 1]).as_batch()
    checker = ParametricCheck(line)
    checker.check(before)
    with pytest.raises(Violated):
        checker.check(Vertex(2.0, [1], [0, 1], [1, 0]).as_batch())
    checker.check(Vertex(0.5, [0], [0.5, 0], [0, 1]).as_batch())
    with pytest.raises(Violated):
        checker.check_endless()
    with pytest.raises(Violated):
        checker.check_ray("infeasible", 0.0, 0.0, [np.zeros(1), np.ones(2), np.zeros(2)])
