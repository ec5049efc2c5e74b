"""Degenerate, rank-deficient and rescaled programs, against HiGHS on the same in plain units."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import penalized as pz
from penalized.programs import solve_problem, verify_problem

SEEDS = st.integers(0, 10**6)
SOLVERS = st.sampled_from([None, "HIGHS", "CLARABEL", "OSQP", "SCS", "ECOS"])


@dataclass
class Program:
    """Minimise |F x|^2 / 2 + c'x, with A x <= b and E x = e."""

    F: np.ndarray
    c: np.ndarray
    A: np.ndarray
    b: np.ndarray
    E: np.ndarray
    e: np.ndarray

    @classmethod
    def random(cls, random, curved=False, solvable=True):
        """Small integers make ties. Rows and columns are repeated, and F has too few rows."""
        n, m, k = random.integers(2, 7), random.integers(3, 10), random.integers(1, 3)
        A, E, F = (random.integers(-2, 3, (rows, n)) * 1.0 for rows in (m, k, n // 2 * curved))
        A[-1], E = A[0], np.vstack([E, E.sum(axis=0)])
        if random.random() < 0.3:
            A[:, -1], E[:, -1], F[:, -1] = A[:, 0], E[:, 0], F[:, 0]
        x, slack = random.integers(-2, 3, n), random.integers(0, 2, m)
        z = random.integers(0, 3, m) * (slack == 0)
        c = -F.T @ F @ x - A.T @ z - E.T @ random.integers(-1, 2, k + 1)
        if not solvable:
            slack, c = random.integers(-2, 3, m), c + random.integers(-1, 2, n)
        return cls(F, c, A, A @ x + slack, E, E @ x)

    def declared(self, random=None, dc=0, db=0):
        """Given a generator, each variable, row and the objective has units of its own."""

        def units(size):
            return np.ones(size) if random is None else 10 ** random.uniform(-4, 4, size)

        self.columns, self.rows, self.worth = units(len(self.c)), units(len(self.b)), units(1)[0]
        y, equations = cp.Variable(len(self.c)), units(len(self.e))
        x = cp.multiply(self.columns, y)
        objective = (self.c + dc) @ x
        if len(self.F):
            objective += cp.quad_form(y, (self.F * self.columns).T @ (self.F * self.columns)) / 2
        constraints = [
            self.rows[:, None] * self.A @ x <= cp.multiply(self.rows, self.b + db),
            equations[:, None] * self.E @ x == equations * self.e,
        ]
        return cp.Problem(cp.Minimize(self.worth * objective), constraints), y

    def simplex(self, dc=0, db=0, cost=1):
        free = {"bounds": (None, None), "options": {"presolve": False}}
        return linprog(cost * (self.c + dc), self.A, self.b + db, self.E, self.e, **free)

    def status(self):
        if self.simplex(cost=0).status == 2:
            return "infeasible"
        flat = np.vstack([self.E, self.F])
        descent = linprog(self.c, self.A, 0 * self.b, flat, np.zeros(len(flat)), (-1, 1))
        return "unbounded" if descent.fun < -1e-7 else "optimal"

    def require_optimal(self, x, z, dc=0, db=0):
        """Weak duality, with the multipliers that were reported."""
        slack = self.b + db - self.A @ x
        assert min(slack.min(), z.min()) >= -1e-8
        assert self.E @ x == pytest.approx(self.e, abs=1e-8)
        pull = self.F.T @ self.F @ x + self.c + dc + self.A.T @ z
        assert np.linalg.lstsq(self.E.T, pull)[0] @ self.E == pytest.approx(pull, abs=1e-7)
        assert z @ slack == pytest.approx(0, abs=1e-7)


@settings(max_examples=120)
@example(361, "HIGHS", True, False, True)  # HiGHS calls a point far along the ray optimal
@given(SEEDS, SOLVERS, st.booleans(), st.booleans(), st.booleans())
def test_statuses_and_their_proofs(seed, solver, curved, solvable, rescaled):
    random = np.random.default_rng(seed)
    program = Program.random(random, curved, solvable)
    problem, y = program.declared(random if rescaled else None)
    answer, (inequalities, equalities) = solve_problem(problem, solver), problem.constraints
    assert (answer.status, answer.certificate.ok) == (program.status(), True)
    if answer.status == "optimal":
        x, z = program.columns * answer.value(y), program.rows * answer.dual(inequalities)
        program.require_optimal(x, z / program.worth)
        if not curved:
            assert answer.objective / program.worth == pytest.approx(
                program.simplex().fun, abs=1e-8
            )
    elif answer.status == "unbounded":
        d = program.columns * answer.ray(y)
        d /= np.abs(d).max()
        assert np.vstack([program.E, program.F]) @ d == pytest.approx(0, abs=1e-9)
        assert (program.A @ d).max() < 1e-9 < -program.c @ d
    else:
        used = np.append(answer.ray(inequalities), answer.ray(equalities)) != 0

        def is_feasible(rows):
            a, e = np.split(rows, [len(program.b)])
            parts = program.A[a], program.b[a], program.E[e], program.e[e]
            return linprog(0 * program.c, *parts, (None, None)).status == 0

        assert not is_feasible(used)
        assert all(is_feasible(used & (np.arange(len(used)) != k)) for k in np.flatnonzero(used))
        assert all(
            is_feasible(np.repeat(only, [len(program.b), len(program.e)]))
            for only in ([True, False], [False, True])
            if len(answer.conflict) == 2
        )


@settings(max_examples=25)
@given(SEEDS, st.booleans())
def test_ranges_are_where_the_optimal_value_is_linear(seed, rescaled):
    random = np.random.default_rng(seed)
    program = Program.random(random)
    problem, y = program.declared(random if rescaled else None)
    answer, best = solve_problem(problem), program.simplex().fun
    for key, item, units in (
        ("dc", y, program.worth * program.columns),
        ("db", problem.constraints[0], program.rows),
    ):
        k = random.integers(len(units))
        row = answer.ranges(item).iloc[k]
        slope, unit = row.slope * units[k] / program.worth, np.eye(len(units))[k]

        def is_linear(move, key=key, slope=slope, unit=unit):
            moved = program.simplex(**{key: move * unit})
            return moved.status == 0 and moved.fun == pytest.approx(best + slope * move, abs=1e-7)

        for side, end in ((-1, row.lower), (1, row.upper)):
            move = (end - row.value) / units[k]
            assert is_linear(move if np.isfinite(move) else 100 * side)
            assert np.isinf(move) or not is_linear(move + side / 100)


@settings(max_examples=30)
@given(SEEDS, st.booleans(), st.booleans())
@example(177, False, False)  # the primal simplex method fails
def test_uniqueness_and_verdicts(seed, curved, rescaled):
    random = np.random.default_rng(seed)
    program = Program.random(random, curved)
    problem, y = program.declared(random if rescaled else None)
    answer = solve_problem(problem)
    x = program.columns * answer.value(y)
    # The optimal set keeps F x and c'x as they are.
    level = np.vstack([program.E, program.F, program.c])
    box, probe = np.column_stack([x - 1, x + 1]), random.normal(size=len(x))
    others = [linprog(s * probe, program.A, program.b, level, level @ x, box).x for s in (1, -1)]
    assert answer.unique == np.allclose(*others, atol=1e-5)
    assert verify_problem(problem, {y: others[0] / program.columns})
    moved = x + random.normal(size=len(x)) / 100
    assert np.allclose(level @ moved, level @ x) or not verify_problem(
        problem, {y: moved / program.columns}
    )


@settings(max_examples=60)
@given(SEEDS, st.booleans(), st.booleans())
@example(28622, True, True)  # F'F has rounding in place of zeros
def test_traces_and_their_duals(seed, curved, rescaled):
    random, t = np.random.default_rng(seed), cp.Parameter()
    program = Program.random(random, curved)
    dc, db = (random.integers(-2, 3, len(v)) * random.integers(2) for v in (program.c, program.b))
    problem, y = program.declared(random if rescaled else None, t * dc, t * db)
    traced = pz.trace(problem, t, 0, 2)
    for s in np.linspace(0, traced.knots[-1], 5):
        x, z = traced.value(y, s), traced.dual(problem.constraints[0], s)
        program.require_optimal(
            program.columns * x, program.rows * z / program.worth, s * dc, s * db
        )
    if traced.status != "complete":
        beyond = traced.knots[-1] + 1e-3
        program.c, program.b = program.c + beyond * dc, program.b + beyond * db
        assert program.status() == traced.status
