"""Optimality for the Dantzig selector and its relatives, by linear programming duality.

b is optimal if it is feasible and some v = X u has X'v = sign(b) on the support and |X'v| <= 1
elsewhere, with u nonzero only on tight constraints and of their sign. Those conditions on v do not
involve lam, so one v proves a whole segment, as long as no coefficient changes sign inside it.
"""

from itertools import pairwise

import numpy as np
from scipy import linalg

from penalized_problems.core import Selector
from penalized_solvers import tolerances as tol
from penalized_solvers.jit.compiling import kernel

from ...arrays import Array, Indices, Mask
from ...data import Squares
from ...data.design import dense
from ...solving.multipliers.box import fit_in_box
from ..findings import Findings, Violation, worst
from .base import TOO_LARGE, Check, Stretch

_NOT_MINIMAL = "the point is feasible, but moving this coefficient would lower the l1 norm"


def _price_error_scale(norms: Array, length: Array | float) -> Array:
    return 1 + tol.CANCELLATION_FRACTION * np.multiply.outer(length, norms)


def _check_duals(squares: Squares, betas: Array, upper: Array, lower: Array, duals: Array) -> Array:
    """For each segment, the largest violation under the given multipliers."""
    directions = duals @ squares.X.T
    yardstick = _price_error_scale(squares.norms, np.sqrt(np.vecdot(directions, directions)))
    signs = np.sign(betas) * squares.significant(betas)
    arrays = signs, upper, lower, duals, directions @ squares.X, yardstick
    return _worst_misses(*(np.ascontiguousarray(array, dtype=float) for array in arrays))


@kernel
def _worst_misses(
    signs: Array, upper: Array, lower: Array, duals: Array, prices: Array, yardstick: Array
) -> Array:
    """The first three have a row for each knot, and the others one for each segment."""
    worst = np.zeros(len(duals))
    for k in range(len(duals)):
        largest, total = 0.0, 0.0
        for j in range(duals.shape[1]):
            price, u, first, second = prices[k, j], duals[k, j], signs[k, j], signs[k + 1, j]
            miss = max(abs(price) - 1, abs(first) - first * price, abs(second) - second * price)
            room = upper if u > 0 else lower
            slack = max(room[k, j], room[k + 1, j]) if u != 0 else 0.0
            largest = max(largest, miss / yardstick[k, j], slack)
            total += price + u + first + second + room[k, j] + room[k + 1, j] + yardstick[k, j]
        worst[k] = largest if np.isfinite(total) else np.inf  # max would pass over a NaN
    return worst


class SelectorCheck(Check[Selector]):
    def __init__(self, form: Selector, squares: Squares, tolerance: float) -> None:
        super().__init__(form, squares.only(form.allowed), tolerance)

    def judge(self, stretch: Stretch, between: bool) -> Findings:
        """Row k of the duals is a claimed proof of the segment that ends at knot k."""
        lams, betas, scores, duals = stretch
        if self.form.allowed is not None:
            scores = scores * self.form.allowed
        findings = Findings(self.tolerance)
        upper, lower, yardstick = self.slacks(lams, betas, scores)
        excess = -np.minimum(upper, lower)
        largest = excess.max(axis=1)
        for k in (~(largest <= self.tolerance)).nonzero()[0]:
            j = int(excess[k].argmax())
            findings.add(
                int(k), Violation(excess[k, j], j, TOO_LARGE, excess[k, j] * yardstick[k, j])
            )
        findings.largest = max(findings.largest, largest.max())
        proofs = np.full(len(lams), np.inf)
        if duals is not None:
            proofs = _check_duals(self.squares, betas, upper, lower, duals[1:])
            if (
                between
                and len(proofs)
                and (proofs <= self.tolerance).all()
                and (lams[1:] != lams[:-1]).all()
            ):
                findings.largest = max(findings.largest, proofs.max())
                return findings

        def on_segment(k: int) -> Violation:
            if proofs[k] <= self.tolerance:
                return Violation(proofs[k])
            return self.segment(lams[k : k + 2], betas[k : k + 2], scores[k : k + 2])

        def at_knot(k: int) -> Violation:
            if k in findings.knots:
                return Violation(0.0)
            return self.search(lams[k : k + 1], betas[k : k + 1], scores[k : k + 1])

        return findings.walk(lams, between, at_knot, on_segment)

    def prices(self, lam: float, beta: Array, working: Mask) -> Array:
        """From the v that comes nearest to a proof. Columns with |x'v| > 1 would improve beta."""
        columns = np.flatnonzero(working)
        part = Squares(dense(self.squares.X[:, columns]), self.squares.y)
        inner, row = (
            SelectorCheck(self.form.restricted(columns), part, self.tolerance),
            beta[None, working],
        )
        return np.abs(
            inner.direction(np.array([lam]), row, part.covariances(row))[0] @ self.squares.X
        )

    def slacks(self, lams: Array, betas: Array, scores: Array) -> tuple[Array, Array, Array]:
        """The relative room below each upper bound and above each lower one, and their unit."""
        bounds = self.form.base + np.outer(lams, self.form.slope)
        yardstick = self.squares.yardstick(self.squares.rounding_floor(betas)[:, None], bounds)
        return (bounds - scores) / yardstick, (bounds + scores) / yardstick, yardstick

    def segment(self, lams: Array, betas: Array, scores: Array) -> Violation:
        """A coefficient may pass through zero without a bend, but the proof changes there."""
        crossing = self.squares.significant(betas).all(axis=0) & (betas[0] * betas[1] < 0)
        cuts = betas[0, crossing] / (betas[0, crossing] - betas[1, crossing])
        flaws = []
        for piece in pairwise([0.0, *np.unique(cuts), 1.0]):
            mix = np.column_stack([1 - np.array(piece), piece])
            inner = mix @ betas
            inner[np.abs(inner) <= tol.NEGLIGIBLE * (mix @ np.abs(betas))] = 0.0
            flaws.append(self.search(mix @ lams, inner, mix @ scores))
        return worst(*flaws)

    def search(self, lams: Array, betas: Array, scores: Array) -> Violation:
        return self.direction(lams, betas, scores)[1]

    def direction(self, lams: Array, betas: Array, scores: Array) -> tuple[Array, Violation]:
        """Look for one v that proves all of these rows optimal."""
        best: Array = np.zeros(len(self.squares.y))
        signs = np.sign((np.sign(betas) * self.squares.significant(betas)).sum(axis=0))
        if not signs.any():
            return best, Violation(0.0)
        upper, lower = (room.max(axis=0) for room in self.slacks(lams, betas, scores)[:2])
        room = np.where(self.squares.norms > 0, np.minimum(upper, lower), np.inf)
        tight = np.argsort(room)[: np.count_nonzero(room <= self.tolerance)]
        # The side is 0 where the bound is zero, and either sign will do.
        sides = (1.0 * (upper <= self.tolerance) - (lower <= self.tolerance))[tight]
        columns = dense(self.squares.X[:, tight]) / self.squares.norms[tight]
        k = np.count_nonzero(signs)
        attempts = (
            lambda: self._direct(columns, sides, signs),
            lambda: self._direct(columns[:, :k], sides[:k], signs),
            lambda: self._bounded(columns, sides, signs),
        )
        flaw = Violation(1.0, int(np.argmax(np.abs(betas).max(axis=0))), _NOT_MINIMAL)
        for attempt in attempts if len(tight) else ():
            v = attempt()
            best, flaw = min((best, flaw), (v, self._flaw(v, signs)), key=lambda pair: pair[1].size)
            if flaw.size <= self.tolerance:
                break
        return best, flaw

    def _misses(self, v: Array, signs: Array) -> Array:
        prices = v @ self.squares.X
        misses = np.where(signs != 0, np.abs(prices - signs), np.abs(prices) - 1)
        return misses / _price_error_scale(self.squares.norms, float(np.linalg.norm(v)))

    def _flaw(self, v: Array, signs: Array) -> Violation:
        misses = self._misses(v, signs)
        return Violation(max(misses.max(), 0.0), int(misses.argmax()), _NOT_MINIMAL)

    def _direct(self, columns: Array, sides: Array, signs: Array) -> Array:
        """Without ties one linear system gives v, and orthogonal factors keep it accurate."""
        Q, R, chosen = _independent(columns)
        support = np.flatnonzero(signs)
        units = self.squares.units[support]
        system = (dense(self.squares.X[:, support]) / units).T @ Q
        along = linalg.lstsq(system, signs[support] / units, check_finite=False)[0]
        u = linalg.solve_triangular(R, along, check_finite=False)
        wrong = u * sides[chosen] < 0
        return Q @ along - columns[:, chosen[wrong]] @ u[wrong]

    def _bounded(self, columns: Array, sides: Array, signs: Array) -> Array:
        """Search the cone of the tight columns, adding the price bounds that turn out to matter."""
        free = _independent(columns[:, sides == 0])[0]
        rays = columns[:, sides != 0] * sides[sides != 0]
        rays = rays - free @ (free.T @ rays)
        generators = np.hstack([free, rays[:, np.linalg.norm(rays, axis=0) > tol.RANK]])
        watched: Mask = signs != 0
        length = 1 / self.squares.units[watched].min()
        for _ in range(len(signs) + 2):
            v = self._fit(generators, free.shape[1], np.flatnonzero(watched), signs, length)
            broken = self._misses(v, signs) > self.tolerance
            settled = np.linalg.norm(v) <= 10 * length
            if not broken.any() or (settled and not (broken & ~watched).any()):
                break
            watched, length = watched | broken, max(length, float(np.linalg.norm(v)))
        return v

    def _fit(
        self, generators: Array, free: int, rows: Indices, signs: Array, length: float
    ) -> Array:
        """Solve X'v = h for v in the cone, with h in its box."""
        count, fixed = generators.shape[1], signs[rows] != 0
        A = np.hstack([dense(self.squares.X[:, rows]).T @ generators, -np.eye(len(rows))])
        yardstick = _price_error_scale(self.squares.norms[rows], length)
        A /= yardstick[:, None]
        floor = np.pad(np.full(count, (self.squares.norms[rows] / yardstick).max()), (0, len(rows)))
        low = np.r_[np.where(np.arange(count) < free, -np.inf, 0), np.where(fixed, signs[rows], -1)]
        high = np.r_[np.full(count, np.inf), np.where(fixed, signs[rows], 1)]
        v, used = np.zeros(len(generators)), np.zeros(len(low))
        # A second round corrects v itself, whose terms may be far larger than it is.
        for _ in range(2):
            left = (used[count:] - v @ dense(self.squares.X[:, rows])) / yardstick
            step = fit_in_box(
                A, left, (low - used, high - used), 0 * used, self.tolerance / 10, floor
            )
            v, used = v + generators @ step[:count], used + step
        return v


def _independent(columns: Array) -> tuple[Array, Array, Indices]:
    """Q and R of a largest independent subset of unit columns, and that subset."""
    Q, R, order = linalg.qr(columns, mode="economic", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(R)) > tol.RANK).sum())
    return Q[:, :rank], R[:rank, :rank], order[:rank]
