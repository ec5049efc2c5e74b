"""Polish a solution of a QP or second-order cone program to rounding accuracy.

Multipliers and slacks are the two halves of one vector v, split by a projection, so they are
exactly complementary. Newton's method on the remaining equations converges fast once it is near.
Where it is not, steps of the proximal method of multipliers bring it nearer. Regularisation only
damps the steps: the equations solved are those of the problem as given.
"""

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array
from .program import Cones, Conic, Optimum, kkt_violation

_STIFFNESS = np.minimum(10.0 ** np.arange(1, 15), 1e10)
_NEWTON_STEPS = 12
_DESCENT_STEPS = 50


class _Projection:
    """Onto the dual cone: free rows, the orthant, and second-order cones."""

    def __init__(self, cones: Cones) -> None:
        self.zero, self.linear = cones.zero, cones.zero + cones.nonneg
        self.cone = cones.blocks[self.linear :] - self.linear
        self.heads = np.cumsum((0, *cones.soc))[:-1]

    def _parts(self, v: Array) -> tuple[Array, Array, Array, Array]:
        """For each cone: the tail, its norm, the head, and the factor that shrinks the tail."""
        tail, head = v[self.linear :].copy(), v[self.linear + self.heads]
        tail[self.heads] = 0.0
        norm = np.sqrt(np.bincount(self.cone, tail * tail))
        ratio = np.clip(head, -norm, norm) / np.maximum(norm, TINY)
        return tail, norm, head, np.where(norm > 0, (1 + ratio) / 2, head > 0)

    def __call__(self, v: Array) -> Array:
        z = np.maximum(v, 0.0)
        z[: self.zero] = v[: self.zero]
        if len(self.heads):
            tail, norm, head, shrink = self._parts(v)
            z[self.linear :] = shrink[self.cone] * tail
            z[self.linear + self.heads] = np.where(head >= norm, head, shrink * norm)
        return z

    def jacobian(self, v: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """A diagonal, and terms (u, weights) that add weights[k] u u' within each cone k."""
        diagonal = 1.0 * (v > 0)
        diagonal[: self.zero] = 1.0
        if not len(self.heads):
            return diagonal, []
        tail, norm, _, shrink = self._parts(v)
        diagonal[self.linear :] = shrink[self.cone]
        # On a cone's boundary J is 1 along the ray, 0 along its mirror image, and `shrink` across.
        curved = (shrink > 0) & (shrink < 1)
        ray = tail / np.maximum(norm, TINY)[self.cone] * curved[self.cone]
        mirror = -ray
        ray[self.heads] = mirror[self.heads] = curved
        return diagonal, [(ray, (1 - shrink) / 2), (mirror, -shrink / 2)]


class _System:
    """Solves  [[P + rho I, A'J], [A, feed J - I / sigma]] (dx, dv) = rhs,  with J taken at v."""

    def __init__(self, conic: Conic) -> None:
        self.project = _Projection(conic.cones)
        self.P, self.A = conic.P.tocoo(), conic.A.tocoo()

    def solve(self, v: Array, rho: float, sigma: float, feed: float, rhs: Array) -> Array | None:
        P, A, project = self.P, self.A, self.project
        m, n = A.shape
        everything, slacks = np.arange(n + m), np.arange(m)
        diagonal, terms = project.jacobian(v)
        # The entries of [A'; feed I], which J multiplies.
        rows, columns = np.append(A.col, n + slacks), np.append(A.row, slacks)
        values = np.append(A.data, np.full(m, feed))
        entries = [
            (P.row, P.col, P.data),
            (n + A.row, A.col, A.data),
            (everything, everything, np.append(np.full(n, rho), np.full(m, -1 / sigma))),
            (rows, n + columns, values * diagonal[columns]),
        ]
        # Each rank-one term gets an unknown of its own, which keeps large cones sparse.
        size, conic = n + m, columns >= project.linear
        within = columns[conic] - project.linear
        for u, weights in terms:
            own = size + np.arange(len(weights))
            entries += [
                (rows[conic], own[project.cone[within]], values[conic] * u[within]),
                (own[project.cone], n + slacks[project.linear :], weights[project.cone] * u),
                (own, own, -np.ones(len(own))),
            ]
            size += len(own)
        i, j, data = (np.concatenate(part) for part in zip(*entries, strict=True))
        used = data != 0
        matrix = sparse.csc_array((data[used], (i[used], j[used])), shape=(size, size))
        try:
            step = splu(matrix).solve(np.pad(rhs, (0, size - n - m)))[: n + m]
        except RuntimeError:
            return None
        return step if np.isfinite(step).all() else None


def polish(conic: Conic, start: Optimum, share: float = tol.RESPONSE_SHARE) -> Optimum:
    """The best point found from `start`, which may solve a neighbouring problem instead.

    `share` is that of `kkt_violation`, which says what is best.
    """
    system, balance = _System(conic), conic.units[1] / conic.units[0]
    best, least, point = start, np.inf, start
    for stiffness in _STIFFNESS:
        candidate, violation = _newton(conic, system, point, balance, share)
        if violation < least:
            best, least = candidate, violation
        if least <= tol.RANK:
            break
        point = _proximal_step(conic, system, point, balance * stiffness, balance / stiffness / 100)
    return best


def _newton(
    conic: Conic, system: _System, start: Optimum, sigma: float, share: float
) -> tuple[Optimum, float]:
    """Undamped steps, for as long as they help."""
    x, v = start.x, start.z - sigma * start.s
    best, least, setbacks = start, np.inf, 0
    for _ in range(_NEWTON_STEPS):
        z = system.project(v)
        point = Optimum(x, z, (z - v) / sigma)
        violation = kkt_violation(conic, point, share)
        setbacks += not violation < least / 2
        if violation < least:
            best, least = point, violation
        if least <= tol.POLISH or setbacks > (0 if least <= tol.RANK else 2):
            break
        dual, primal = conic.P @ x + conic.c + conic.A.T @ z, conic.A @ x + point.s - conic.b
        damping = max(tol.CERTIFICATE * share, tol.SUM_NOISE)
        step = system.solve(
            v, damping * sigma, sigma, (1 - damping) / sigma, -np.append(dual, primal)
        )
        if step is None:
            break
        x, v = x + step[: len(x)], v + step[len(x) :]
    return best, least


def _proximal_step(
    conic: Conic, system: _System, start: Optimum, sigma: float, rho: float
) -> Optimum:
    """Minimise the augmented Lagrangian plus rho |x - start|^2 / 2, and update the multipliers."""
    P, A, project, x = conic.P, conic.A, system.project, start.x
    # These two are updated, not recomputed, so that a large sigma costs no digits.
    v, smooth = start.z + sigma * (A @ x - conic.b), P @ x + conic.c
    first = None
    for _ in range(_DESCENT_STEPS):
        gradient = smooth + A.T @ project(v)
        solution = system.solve(v, rho, sigma, 0.0, np.pad(-gradient, (0, len(v))))
        if solution is None:
            break
        step = solution[: len(x)]
        push, bend, slope = A @ step, P @ step + rho * step, step @ gradient
        length = _line_search(project, v, sigma * push, push, step @ bend, slope)
        x, v, smooth = x + length * step, v + length * sigma * push, smooth + length * bend
        first = slope if first is None else first
        if length == 0 or slope >= tol.SUM_NOISE * first:
            break
    z = project(v)
    return Optimum(x, z, (z - v) / sigma)


def _line_search(
    project: _Projection, v: Array, dv: Array, push: Array, bend: float, slope: float
) -> float:
    """The minimum along a step, found from the derivative, which rounding does not flatten."""
    z = project(v)

    def derivative(length: float) -> float:
        return float(slope + length * bend + push @ (project(v + length * dv) - z))

    if not slope < 0:
        return 0.0
    if derivative(1.0) <= -1e-3 * slope:
        return 1.0
    return optimize.brentq(derivative, 0.0, 1.0, xtol=TINY, rtol=1e-6, disp=False)
