"""Optimality for any convex declaration, through its proximal point.

b is optimal exactly when it minimises  objective(v) + |v - b|^2 / 2.  That minimiser is unique even
where the optimum is not, and its distance from b is of first order in the error of b.
"""

import dataclasses
from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from penalized_problems.core import Convex, Method, Penalized
from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..conic import Backend, Canonical, Conic, Optimum, kkt_violation, polish, solver_order
from ..data import Data
from ..errors import SolveError
from .findings import Findings, Flaw, worst


class DeclarationJudge:
    def __init__(self, method: Convex, data: Data, with_level: bool) -> None:
        self.method, self.p = method, data.p
        model = data.model(method, compress=True)
        parameter = cp.Parameter(np.shape(method.parameter(1.0)), nonneg=True)
        problem = method.declare(model, parameter)
        self.y_norm = data.squares.y_norm or 1.0
        variables, self.units = [model.beta], data.squares.units
        if with_level and data.has_level(method):
            variables.append(model.intercept)
            self.units = np.append(self.units, np.sqrt(data.total_weight))
        self.stiffness = loss_curvature(method, data) * self.units**2
        anchor = self.stiffness @ cp.square(cp.hstack(variables)) / 2
        anchored = cp.Problem(cp.Minimize(problem.objective.expr + anchor), problem.constraints)
        self.canonical = Canonical(anchored, parameter, variables)
        self.backend = Backend()
        self.last: Optimum | None = None

    def judge(self, lams: Array, rows: Array, between: bool, tolerance: float) -> Findings:
        """`rows` are coefficients, each followed by its level."""
        if not self.canonical.cones.polishable:
            tolerance = max(tolerance, tol.UNPOLISHED_CERTIFICATE)
        findings, rows = Findings(tolerance), rows[:, : len(self.units)]
        for k in range(len(lams)):
            findings.add(k, self._flaw(lams[k], rows[k], tolerance))
            if between and k + 1 < len(lams) and self._needs_inner_points(lams, rows, k):
                mixes = (np.array([1 - share, share]) for share in tol.INNER_SHARES)
                flaws = (
                    self._flaw(mix @ lams[k : k + 2], mix @ rows[k : k + 2], tolerance)
                    for mix in mixes
                )
                findings.add(k, worst(*flaws), segment=True)
        return findings

    def _needs_inner_points(self, lams: Array, rows: Array, k: int) -> bool:
        """Optima at one lam form a convex set, as do the lams at which one point is optimal."""
        still = isinstance(self.method, Penalized) and np.array_equal(rows[k], rows[k + 1])
        return lams[k] != lams[k + 1] and not still

    def _flaw(self, lam: float, row: Array, tolerance: float) -> Flaw:
        canonical = self.canonical
        conic = canonical.at(self.method.parameter(lam))
        c = conic.c.copy()
        c[canonical.positions] -= self.stiffness * row * canonical.units
        conic = dataclasses.replace(conic, c=c)
        self.last = self._solve(conic, lam)
        flaw = self._distance(self.last, row)
        if flaw.size > tolerance and conic.cones.polishable:
            # Before rejecting, resolve the equations whose terms are tiny beside the others'.
            self.last = polish(conic, self.last, tol.TIE)
            flaw = self._distance(self.last, row)
            doubtful = kkt_violation(conic, self.last, tol.TIE) > tol.NEGLIGIBLE
            if doubtful and tolerance < flaw.size <= tol.UNPOLISHED_CERTIFICATE:
                raise _undecided(lam, f"the violation, {flaw.size:.2g}, may be the check's own")
        return flaw

    def _distance(self, proximal: Optimum, row: Array) -> Flaw:
        moves = self.canonical.values(proximal.x) - row
        sizes = (
            np.abs(moves)
            * self.units
            / max(self.y_norm, tol.RESPONSE_SHARE * float(abs(row) @ self.units))
        )
        j = int(sizes.argmax())
        way = "raising" if moves[j] > 0 else "lowering"
        what = "it" if j < self.p else "the intercept"
        words = (
            f"the point is infeasible or not optimal; a better one comes from {way} {what} by {{}}"
        )
        return Flaw(sizes[j], j if j < self.p else None, words, abs(moves[j]))

    def _solve(self, conic: Conic, lam: float) -> Optimum:
        polishable = conic.cones.polishable
        statuses: list[str] = []
        best, least = None, tol.CERTIFICATE
        for start in self._starts(conic, statuses):
            point = polish(conic, start) if polishable else start
            violation = kkt_violation(conic, point)
            if violation <= (tol.RANK if polishable else tol.CERTIFICATE):
                return point
            if violation <= least:
                best, least = point, violation
        # Near the edge of a curved cone, rounding stalls the polish. Its point is still certified.
        if best is not None and not conic.cones.polyhedral:
            return best
        raise _undecided(lam, f"its check is {statuses[0] if statuses else 'inaccurate'}")

    def _starts(self, conic: Conic, statuses: list[str]) -> Iterator[Optimum]:
        if self.last is not None and conic.cones.polishable:
            yield self.last
        for solver in solver_order(None, conic.cones):
            answer = self.backend.solve(conic, solver, tol.SOLVER_ACCURACIES[-1])
            if isinstance(answer, str):
                statuses.append(answer)
            else:
                yield answer
        yield Optimum(0 * conic.c, 0 * conic.b, 0 * conic.b)


def _undecided(lam: float, reason: str) -> SolveError:
    return SolveError(
        f"double precision cannot decide the point at lam = {lam:.6g}: {reason}. Check that the "
        "constraints can be met, and that the columns are on similar scales."
    )


def loss_curvature(method: Method, data: Data) -> float:
    """About how fast the loss curves, against least squares."""
    if method.uses_squares or not isinstance(method, Penalized):
        return 1.0
    model = data.model(method)
    model.beta.value = np.zeros(data.p)
    if model.intercept is not None:
        model.intercept.value = np.zeros(1)
    value = method.misfit(model).value
    usable = value is not None and 0 < value < np.inf and data.squares.y_norm > 0
    return float(2 * value / data.squares.y_norm**2) if usable else 1.0
