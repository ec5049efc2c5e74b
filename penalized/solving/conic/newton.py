"""Polish a solution of a cone program to rounding accuracy.

Multipliers and slacks are the two halves of one vector v, split by a projection, so they are
exactly complementary. Newton's method on the remaining equations converges fast once it is near.
Where it is not, steps of the proximal method of multipliers bring it nearer. Regularisation only
damps the steps: the equations solved are those of the problem as given.
"""

import dataclasses

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from penalized_solvers import tolerances as tol

from ...arrays import TINY, Array
from ...check.cone import kkt_violation
from ...cone.program import Cones, Conic, Optimum
from ...cone.scaling import power_of_two
from ...errors import SolveError
from .projection import Projection

_STIFFNESS = np.minimum(10.0 ** np.arange(1, 15), 1e10)
_BRIEF_ROUNDS, _BRIEF_STEPS = 5, 12
#: The search goes on from its first Newton point, if that has this share of the start's violation.
_BETTER_START = 1e-3
_NEWTON_STEPS = 12
_DESCENT_STEPS = 50
#: The cosine below which a cone's slack and multiplier are at right angles, and the row scale
#: from which evening them out is worth a try.
_SQUARE, _UNEVEN = 0.05, 8.0
#: A step this many times the typical slack is refined, so many times.
_LEAP, _REFINEMENTS = 1e5, 2
#: The Jacobian of a semidefinite cone is a dense block, which grows as the fourth power of this.
_LARGEST_MATRIX = 40


class _System:
    """Solves  [[P + rho I, A'J], [A, feed J - I / sigma]] (dx, dv) = rhs,  with J taken at v."""

    def __init__(self, conic: Conic) -> None:
        self.project = Projection(conic.cones)
        self.P, self.A = conic.P.tocoo(), conic.A.tocoo()

    def solve(
        self, v: Array, rho: float, sigma: float, feed: float, rhs: Array, leap: float = np.inf
    ) -> Array | None:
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
        if (blocks := project.curved_jacobian(v)) is not None:
            part = (sparse.coo_array((values, (rows, columns)), (n + m, m)) @ blocks).tocoo()
            entries.append((part.row, n + part.col, part.data))
        # Each rank-one term gets an unknown of its own, which keeps large cones sparse.
        size, conic = n + m, (columns >= project.linear) & (columns < project.soc.stop)
        within = columns[conic] - project.linear
        for u, weights in terms:
            own = size + np.arange(len(weights))
            entries += [
                (rows[conic], own[project.cone[within]], values[conic] * u[within]),
                (own[project.cone], n + slacks[project.soc], weights[project.cone] * u),
                (own, own, -np.ones(len(own))),
            ]
            size += len(own)
        i, j, data = (np.concatenate(part) for part in zip(*entries, strict=True))
        used = data != 0
        matrix = sparse.csc_array((data[used], (i[used], j[used])), shape=(size, size))
        try:
            factor = splu(matrix)
        except RuntimeError:
            return None
        rhs = np.concatenate([rhs, np.zeros((size - n - m, *rhs.shape[1:]))])
        step = factor.solve(rhs)
        # What rho holds back of a very long step would swamp the short ones, so it is made good.
        for _ in range(_REFINEMENTS if np.abs(step[:n]).max(initial=0.0) > leap else 0):
            step = factor.solve(rhs + np.pad(rho * step[:n], (0, size - n)))
        step = step[: n + m]
        return step if np.isfinite(step).all() else None


def can_polish(cones: Cones) -> bool:
    return max(cones.psd, default=0) <= _LARGEST_MATRIX


def sensitivity(conic: Conic, point: Optimum, dc: Array, db: Array) -> Array:
    """How x moves on its face as c and b move by each column of dc and db.

    A constraint that is tight stays so, even where its multiplier is zero.
    """
    system, (primal, dual), cones = _System(conic), conic.units, conic.cones
    sigma, blocks, abs_A = dual / primal, cones.blocks, conic.magnitudes[1]
    terms = abs_A @ np.abs(point.x) + np.abs(conic.b) + tol.RESPONSE_FRACTION * primal
    tight = np.bincount(blocks, np.abs(point.s)) <= tol.NEGLIGIBLE * np.bincount(blocks, terms)
    v, soc = point.z - sigma * point.s, system.project.soc
    is_head = np.diff(blocks, prepend=-1) > 0
    v[: soc.stop] = np.where(tight[blocks], 1.0 * is_head, v)[: soc.stop]
    step = system.solve(v, tol.RANK * sigma, sigma, (1 - tol.RANK) / sigma, np.vstack([-dc, db]))
    if step is None:
        raise SolveError("the active face of the solution cannot be found in double precision")
    return step[: len(point.x)]


def polish(
    conic: Conic, start: Optimum, share: float = tol.RESPONSE_FRACTION, brief: bool = False
) -> Optimum:
    """The best point found from `start`, which may solve a neighbouring problem instead.

    `share` is that of `kkt_violation`, which says what is best. A `brief` search ends at the
    first point that can be certified, and gives up early.
    """
    system, balance = _System(conic), conic.units[1] / conic.units[0]
    best, least, point = start, np.inf, start
    for stiffness in _STIFFNESS[: _BRIEF_ROUNDS if brief else None]:
        candidate, violation = _newton(conic, system, point, balance, share)
        if violation > tol.RANK and (rows := _evening(conic.cones, point, balance)) is not None:
            other = _newton_on_rows(conic, rows, point, balance, share)
            candidate, violation = min((candidate, violation), other, key=lambda pair: pair[1])
        if violation < least:
            best, least = candidate, violation
        if least <= (tol.CERTIFICATE if brief else tol.RANK):
            break
        if point is start and least < _BETTER_START * kkt_violation(conic, start, share):
            point = best
        sigma, rho = balance * stiffness, balance / stiffness / 100
        point = _proximal_step(
            conic, system, point, sigma, rho, _BRIEF_STEPS if brief else _DESCENT_STEPS
        )
    return best


def _evening(cones: Cones, point: Optimum, balance: float) -> Array | None:
    """Row scales that even out the slack and the multiplier of each cone whose edge holds both.

    In v, the smaller of the two loses the digits by which they differ. None if all are near 1.
    """
    (_, z, s), blocks = point, cones.blocks
    z_size, s_size = (np.sqrt(np.bincount(blocks, part * part)) for part in (z, s))
    on_edge = np.abs(np.bincount(blocks, z * s)) < _SQUARE * z_size * s_size
    scales = power_of_two(
        np.sqrt(np.where(on_edge, z_size, 1) / np.where(on_edge, balance * s_size, 1))
    )
    return scales[blocks] if (np.abs(np.log(scales)) > np.log(_UNEVEN)).any() else None


def _newton_on_rows(
    conic: Conic, rows: Array, start: Optimum, sigma: float, share: float
) -> tuple[Optimum, float]:
    scaled = dataclasses.replace(
        conic, A=(sparse.diags_array(rows) @ conic.A).tocsc(), b=rows * conic.b
    )
    there = Optimum(start.x, start.z / rows, start.s * rows)
    x, z, s = _newton(scaled, _System(scaled), there, sigma, share)[0]
    return (point := Optimum(x, z * rows, s / rows)), kkt_violation(conic, point, share)


def _newton(
    conic: Conic, system: _System, start: Optimum, sigma: float, share: float
) -> tuple[Optimum, float]:
    """Undamped steps, for as long as they help."""
    x, v = start.x, start.z - sigma * start.s
    best, least, setbacks, leap = start, np.inf, 0, _LEAP * conic.units[0]
    for _ in range(_NEWTON_STEPS):
        z, rest = system.project.halves(v)
        point = Optimum(x, z, rest / sigma)
        violation = kkt_violation(conic, point, share)
        setbacks += not violation < least / 2
        if violation < least:
            best, least = point, violation
        if least <= tol.POLISH or setbacks > (0 if least <= tol.RANK else 2):
            break
        dual, primal = conic.P @ x + conic.c + conic.A.T @ z, conic.A @ x + point.s - conic.b
        damping = max(tol.CERTIFICATE * share, tol.SUM_NOISE)
        step = system.solve(
            v, damping * sigma, sigma, (1 - damping) / sigma, -np.append(dual, primal), leap
        )
        if step is None:
            break
        x, v = x + step[: len(x)], v + step[len(x) :]
    return best, least


def _proximal_step(
    conic: Conic, system: _System, start: Optimum, sigma: float, rho: float, steps: int
) -> Optimum:
    """Minimise the augmented Lagrangian plus rho |x - start|^2 / 2, and update the multipliers."""
    P, A, project, x = conic.P, conic.A, system.project, start.x
    # These two are updated, not recomputed, so that a large sigma costs no digits.
    v, smooth = start.z + sigma * (A @ x - conic.b), P @ x + conic.c
    first = None
    for _ in range(steps):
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
    z, rest = project.halves(v)
    return Optimum(x, z, rest / sigma)


def _line_search(
    project: Projection, v: Array, dv: Array, push: Array, bend: float, slope: float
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
