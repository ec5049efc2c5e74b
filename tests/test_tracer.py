"""The parametric tracer on cone programs, against HiGHS and Clarabel."""

import clarabel
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import optimize, sparse

from penalized.conic import Cones, Conic
from penalized.conic.canonical import Line
from penalized.conic.scaling import equilibrate
from penalized.paths import parametric
from penalized.paths.parametric import trace_line
from penalized_solvers.parametric import Boundary, Effort

SEEDS = st.integers(0, 10**6)
SHARES = (0.0, 0.137, 0.5, 0.811, 1.0)


def line_of(A, b, c, db=None, dc=None, equalities=0, P=None):
    A, b, c = sparse.csc_array(A, dtype=float), np.array(b, float), np.array(c, float)
    P = sparse.csc_array((len(c), len(c)) if P is None else P, dtype=float)
    rates = (0 * v if d is None else np.array(d, float) for v, d in ((c, dc), (b, db)))
    return Line(Conic(P, A, c, b, Cones(equalities, len(b) - equalities)), *rates)


def random_line(seed, curved=False, size=8):
    """Small whole numbers, so that ties abound; with bounds, kinks, and repeated rows and columns.

    Most are feasible and bounded at 0, often only just. Costs and right-hand sides both move.
    """
    random = np.random.default_rng(seed)
    n, m, kinks = random.integers(1, size), random.integers(size), random.integers(4)

    def whole(*shape, share=0.6):
        return 1.0 * random.integers(-2, 3, shape) * (random.random(shape) < share)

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
    db, dc = (v + whole(len(v), share=random.choice([0, 0.3])) for v in (db, dc))
    b, c = (v + whole(len(v), share=random.choice([0, 0, 0, 0.3])) for v in (b, c))
    for _ in range(kinks):
        e = np.eye(A.shape[1])[random.integers(n)] if random.random() < 0.5 else whole(A.shape[1])
        e[n:], slopes = 0, random.choice([-1, 0, 0.5, 1], 2, replace=False)
        A = np.block([[A, np.zeros((len(A), 1))], [np.outer(slopes, e), -np.ones((2, 1))]])
        b, db = (np.append(v, slopes * whole(1)) for v in (b, db))
        c, dc = np.append(c, abs(whole(1))), np.append(dc, random.integers(-1, 3))
    F = whole(random.integers(1, n + 1) * curved, len(c)) * (np.arange(len(c)) < n)
    return line_of(A, b, c, db, dc, equalities, F.T @ F)


def rescaled(line, seed, decades):
    """The same program in other units, equilibrated as a canonical form is; and its value's unit."""
    (origin, dc, db), random = line, np.random.default_rng(seed)
    rows, columns = (10 ** random.uniform(-decades, decades, k) for k in origin.A.shape)
    unit, P, A = 10 ** random.uniform(-decades, decades), origin.P.toarray(), origin.A.toarray()

    def matrices():
        return rows[:, None] * A * columns, unit * P * np.outer(columns, columns)

    scales = equilibrate(*map(sparse.csc_array, matrices()[::-1]), np.arange(len(rows)))
    columns, rows = columns * scales[0], rows * scales[1]
    (A, P), costs = matrices(), unit * columns
    parts = rows * origin.b, costs * origin.c, rows * db, costs * dc
    return line_of(A, *parts, origin.cones.zero, P), unit


def highs(c, A, b, equalities):
    A, k = np.vstack([A, np.zeros(len(c))]), equalities
    sides = A[k:], np.append(b[k:], 0), *((A[:k], b[:k]) if k else (None, None))
    return optimize.linprog(c, *sides, bounds=(None, None), options={"presolve": False})


def expected(line, t):
    """The optimal value at t, or the status; or None where an interior point cannot tell."""
    (origin, dc, db), k = line, line.origin.cones.zero
    P, A, c, b = origin.P.toarray(), origin.A.toarray(), origin.c + t * dc, origin.b + t * db
    if highs(0 * c, A, b, k).status == 2:
        return "infeasible"
    box = np.vstack([np.eye(len(c)), -np.eye(len(c))])
    sides = np.append(np.zeros(len(P) + len(A)), np.ones(len(box)))
    if highs(c, np.vstack([P, A, box]), sides, len(P) + k).fun < -1e-8:
        return "unbounded"
    if not P.any():
        return highs(c, A, b, k).fun
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-10, 1e-10
    cones = [clarabel.ZeroConeT(k), clarabel.NonnegativeConeT(len(b) - k)]
    parts = sparse.csc_matrix(np.triu(P)), c, sparse.csc_matrix(A), b
    answer = clarabel.DefaultSolver(*parts, cones, settings).solve()
    return answer.obj_val if str(answer.status) == "Solved" else None


def value(line, path, t):
    k = min(np.searchsorted(path.t, t), len(path.t) - 1)
    share = 1.0 if path.t[k] <= t else (t - path.t[k - 1]) / (path.t[k] - path.t[k - 1])
    x = share * path.x[k] + (1 - share) * path.x[k - 1]
    return x @ line.origin.P @ x / 2 + (line.origin.c + t * line.dc) @ x


def assert_traced(line, stop, twin=None, unit=1.0):
    """The path of the line, or of a twin in other units, has the right values and the right end."""
    twin = twin or line
    if isinstance(status := expected(line, 0), str):
        with pytest.raises(Boundary, match=status):
            trace_line(twin, 0.0, stop)
        return
    path = trace_line(twin, 0.0, stop)
    assert (np.diff(path.t) >= 0).all()
    for t in min(path.t[-1], 100) * np.array(SHARES):
        if (best := expected(line, t)) is not None:
            assert value(twin, path, t) / unit == pytest.approx(best, rel=1e-6, abs=1e-6)
    if path.status != "complete":
        assert expected(line, path.t[-1] + 1e-3 * (1 + path.t[-1])) == path.status
    else:
        assert path.t[-1] == stop or not isinstance(expected(line, 10 * path.t[-1]), str)


@pytest.fixture(params=Effort, ids=lambda effort: effort.name.lower())
def one_effort(request, monkeypatch):
    """No other way of pivoting can hide a fault."""
    monkeypatch.setattr(parametric, "_first_success", lambda attempt: attempt(request.param))
