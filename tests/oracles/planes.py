"""Generated LPs and QPs with two parameters, and their solutions by Clarabel, one point at a time.

    minimise x'Px / 2 + cost(t)'x + weights(t)'|D x|  subject to  A x <= limit(t),  E x = target(t)

Each function of t is a matrix with three columns, which multiplies (1, t1, t2).
"""

from dataclasses import dataclass

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

import penalized as pz

KINDS = (
    "lp",
    "integer lp",
    "qp",
    "singular qp",
    "integer qp",
    "open lp",
    "transport",
    "dantzig",
    "fused",
    "control",
)


@dataclass
class Generated:
    P: np.ndarray
    cost: np.ndarray
    A: np.ndarray
    limit: np.ndarray
    box: np.ndarray
    E: np.ndarray = None
    target: np.ndarray = None
    D: np.ndarray = None
    weights: np.ndarray = None

    def __post_init__(self):
        none = np.zeros((0, len(self.P))), np.zeros((0, 3))
        if self.E is None:
            self.E, self.target = none
        if self.D is None:
            self.D, self.weights = none

    def declared(self):
        """The cvxpy problem, its Variable, and the ranges of its Parameters."""
        x = cp.Variable(len(self.P), name="x")
        a, b = (
            cp.Parameter(name=name, nonneg=bool(low >= 0))
            for name, (low, _) in zip("ab", self.box, strict=True)
        )

        def at(matrix):
            return matrix[:, 0] + a * matrix[:, 1] + b * matrix[:, 2]

        objective = at(self.cost) @ x
        if self.P.any():
            objective += cp.quad_form(x, self.P, assume_PSD=True) / 2
        if len(self.D):
            objective += at(self.weights) @ cp.abs(self.D @ x)
        constraints = [self.A @ x <= at(self.limit)]
        if len(self.E):
            constraints.append(self.E @ x == at(self.target))
        ranges = {a: tuple(self.box[0]), b: tuple(self.box[1])}
        return cp.Problem(cp.Minimize(objective), constraints), x, ranges

    def objective(self, x, t):
        t = np.append(1, t)
        return x @ self.P @ x / 2 + (self.cost @ t) @ x + (self.weights @ t) @ np.abs(self.D @ x)

    def solver(self):
        """A function that gives Clarabel's status and optimal value at a point."""
        (k, n), one = self.D.shape, np.eye(len(self.D))
        rows = [[self.E, np.zeros((len(self.E), k))], [self.A, np.zeros((len(self.A), k))]]
        A = sparse.csc_matrix(np.block([*rows, [self.D, -one], [-self.D, -one]]))
        P = sparse.csc_matrix(np.pad(np.triu(self.P), (0, k)))
        b = np.vstack([self.target, self.limit, np.zeros((2 * k, 3))])
        c = np.vstack([self.cost, self.weights])
        cones = [clarabel.ZeroConeT(len(self.E)), clarabel.NonnegativeConeT(len(self.A) + 2 * k)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9

        def solve(t):
            t = np.append(1, t)
            found = clarabel.DefaultSolver(P, c @ t, A, b @ t, cones, settings).solve()
            if "Solved" in str(found.status):
                return "optimal", found.obj_val
            # Without a cost, the problem is either solved or infeasible.
            feasible = clarabel.DefaultSolver(
                0 * P, np.zeros(n + k), A, b @ t, cones, settings
            ).solve()
            if "Solved" not in str(feasible.status):
                return "infeasible" if "Infeasible" in str(feasible.status) else "unknown", np.nan
            return "unbounded" if "DualInfeasible" in str(found.status) else "unknown", np.nan

        return solve


def generated(seed, size=1.0):
    """A problem of the kind KINDS[seed % 10], of a size in proportion to `size`."""
    kind, random = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
    n = max(int(size * random.integers(4, 11)), 2)
    if kind == "control":
        return control(n, random.uniform(0.2, 1))
    if kind == "transport":
        return _transport(random, max(n // 2, 2))
    if kind in ("dantzig", "fused"):
        return _regression(random, n, kind)

    def draw(*shape):
        return (
            1.0 * random.integers(-1, 2, shape) if "integer" in kind else random.normal(size=shape)
        )

    m = n + 1 if kind == "open lp" else 2 * n
    A, limit = draw(m, n), draw(m, 3) + np.array([2, 0, 0])
    if kind != "open lp":
        A = np.vstack([A, A[:1], np.eye(n), -np.eye(n)])
        limit = np.vstack([limit, limit[:1], np.tile([3.0, 0, 0], (2 * n, 1))])
    F = draw({"qp": n + 2, "singular qp": n // 2, "integer qp": n - 1}.get(kind, 0), n)
    cost = draw(n, 3)
    if kind == "open lp":
        cost[:, 0] = -A.T @ random.uniform(0, 3, m)
    problem = Generated(F.T @ F, cost, A, limit, np.array([[-2.0, 2], [-2, 2]]))
    if seed % 3 == 0:  # The same equation twice.
        problem.E, problem.target = np.tile(draw(1, n), (2, 1)), np.tile(draw(1, 3), (2, 1))
    return problem


def _transport(random, k):
    """Equal supplies and few distinct costs make both the primal and the dual degenerate."""
    sums = np.vstack([np.kron(np.eye(k), np.ones(k)), -np.kron(np.ones(k), np.eye(k))])
    limit = np.zeros((2 * k + k * k, 3))
    limit[:k, 0], limit[k : 2 * k, 0], limit[k, 1], limit[0, 2] = 3, -2, -1, 1
    cost = np.column_stack([random.integers(1, 4, k * k), random.integers(0, 2, (k * k, 2))])
    A = np.vstack([sums, -np.eye(k * k)])
    return Generated(np.zeros((k * k, k * k)), 1.0 * cost, A, limit, np.array([[-2.0, 6], [-3, 2]]))


def _regression(random, p, kind):
    """Integer data with a repeated column, and two bounds or two penalties."""
    X = 1.0 * random.integers(-2, 3, (p + 2, p))
    X[:, -1] = X[:, 0]
    gram, c = X.T @ X, X.T @ random.integers(-5, 6, p + 2)
    box, none = np.array([[0, np.abs(c).max() + 1]] * 2), np.zeros((p, 3))
    if kind == "dantzig":
        sides = np.column_stack([np.arange(p) < p // 2, np.arange(p) >= p // 2])
        limit = np.column_stack([np.append(c, -c), np.vstack([sides, sides])])
        weights = np.tile([1.0, 0, 0], (p, 1))
        A = np.vstack([gram, -gram])
        return Generated(0 * gram, none, A, limit, box, D=np.eye(p), weights=weights)
    D = np.vstack([np.eye(p), np.diff(np.eye(p), axis=0)])
    weights = np.repeat([[0, 1.0, 0], [0, 0, 1]], [p, p - 1], axis=0)
    cost = np.column_stack([-c, none[:, 1:]])
    return Generated(
        gram, cost, np.ones((1, p)), np.array([[1.0, 0, 0]]), box, D=D, weights=weights
    )


def control(horizon, step):
    """Predictive control of a double integrator, with limits on its force and its speed.

    The parameters are the first position and speed. The states are eliminated.
    """
    dynamics, push = np.array([[1, step], [0, 1]]), np.array([step**2 / 2, step])
    states = [np.hstack([np.eye(2), np.zeros((2, horizon))])]
    for k in range(horizon):
        states.append(dynamics @ states[-1] + np.outer(push, np.eye(horizon + 2)[k + 2]))
    stacked = np.vstack(states[1:])
    free, forced = stacked[:, :2], stacked[:, 2:]
    one, ones = np.eye(horizon), np.ones((horizon, 1))
    A = np.vstack([one, -one, forced[1::2], -forced[1::2]])
    speeds = [[3 * ones, -free[1::2]], [3 * ones, free[1::2]]]
    limit = np.block([[ones, 0 * free[::2]], [ones, 0 * free[::2]], *speeds])
    cost = np.hstack([0 * ones, forced.T @ free])
    box = np.array([[-10.0, 10], [-4, 4]])
    return Generated(forced.T @ forced + 0.1 * one, cost, A, limit, box)


def disagreement(case, points):
    """The regions of a generated problem, their worst relative error at random points, and at how
    many of those Clarabel gave no status. A status that differs is an infinite error."""
    problem, x, ranges = case.declared()
    found, solve, errors, unknown = pz.regions(problem, ranges), case.solver(), [0.0], 0
    for t in np.random.default_rng(0).uniform(*case.box.T, (points, 2)):
        status, least = solve(t)
        if status == "unknown":
            unknown += 1
        elif status != found.status(t):
            errors.append(np.inf)
        elif status == "optimal":
            ours, weights = found.value(x, t), np.append(1, t)
            excess = case.A @ ours - case.limit @ weights
            broken = np.append(excess, np.abs(case.E @ ours - case.target @ weights))
            errors.append(broken.max() / (1 + np.abs(ours).max()))
            errors.append(abs(case.objective(ours, t) - least) / (1 + abs(least)))
    return found, max(errors), unknown
