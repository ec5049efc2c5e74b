"""Optimality for any convex declaration, through its proximal point.

b is optimal exactly when it minimises  objective(v) + k |v - b|^2 / 2.  That minimiser is unique
even where the optimum is not, and its distance from b is of first order in the error of b. k is
the objective's own curvature, so that no choice of units can hold v in place.
"""

import dataclasses

import cvxpy as cp
import numpy as np

from penalized_problems.core import Convex
from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..cone import Canonical, Conic, Optimum
from ..data import Data
from ..declarations import Declared, Treatment, declared, has_level, treatment
from ..declarations.probes import splits
from ..errors import NoSolution, SolveError
from ..solving.conic import polish
from ..solving.conic.polished import Polisher
from ..solving.preparation.growth import stiffness
from .cone import kkt_violation
from .findings import Findings, Violation, worst

#: A fit this many times the size that the data suggest is measured against its own size.
_OUTGROWN = 16.0
#: The least share of that size against which a weak fit is measured.
_WEAKEST = 0.25


def anchor_units(method: Convex, data: Data, with_level: bool) -> Array:
    """What a change of 1 does to the fit, for each coefficient and perhaps the level."""
    levels = [np.sqrt(data.total_weight)] if with_level and has_level(method, data) else []
    return np.append(data.squares.units, levels)


class Proximal:
    """A declared problem with an anchor. `shift` is a further Parameter of it, which is zero."""

    def __init__(
        self,
        method: Convex,
        made: Declared,
        curvature: Array,
        units: Array,
        shift: cp.Parameter | None = None,
    ) -> None:
        self.method, self.polisher, self.suits = method, Polisher(), made.suits
        self.stiffness = np.append(curvature, np.median(curvature))[: len(units)] * units**2
        anchored, weight = (
            made.unknowns[: 1 + len(units) - len(curvature)],
            cp.Parameter(nonneg=True),
        )
        anchor = weight * (self.stiffness @ cp.square(cp.hstack(anchored))) / 2
        problem = cp.Problem(
            cp.Minimize(made.problem.objective.expr + anchor), made.problem.constraints
        )
        shifts = [] if shift is None else [shift]
        self._no_shift = np.zeros(0 if shift is None else shift.size)
        usual = np.r_[np.ravel(made.parameter.value), 1.0, self._no_shift]
        self.canonical = Canonical(problem, [made.parameter, weight, *shifts], anchored, usual)

    def at(self, lam: float, anchor: float = 1.0, shift: Array | None = None) -> Conic:
        rest = self._no_shift if shift is None else shift
        return self.canonical.at(np.r_[np.ravel(self.method.parameter(lam)), anchor, rest])

    def solve(self, lam: float, row: Array) -> tuple[Conic, Optimum]:
        canonical, conic = self.canonical, self.at(lam)
        c = conic.c.copy()
        c[canonical.positions] -= self.stiffness * row[: len(self.stiffness)] * canonical.units
        conic = dataclasses.replace(conic, c=c)
        point = self.polisher.solve(conic)
        if isinstance(point, str):
            if point == "infeasible":
                raise NoSolution(f"the problem is infeasible at lam = {lam:.6g}")
            raise _undecided(lam, f"its check is {point}")
        return conic, point


class DeclarationJudge:
    def __init__(self, method: Convex, data: Data, with_level: bool) -> None:
        self.method, self.data = method, data
        self.units = anchor_units(method, data, with_level)
        self._proximals: dict[float, Proximal] = {}

    def judge(self, lams: Array, rows: Array, between: bool, tolerance: float) -> Findings:
        """`rows` are coefficients, each followed by its level."""
        if not self._proximal(lams[0], rows[0]).canonical.cones.polishable:
            tolerance = max(tolerance, tol.UNPOLISHED_CERTIFICATE)
        findings = Findings(tolerance)
        for k in range(len(lams)):
            findings.add(k, self._flaw(lams[k], rows[k], tolerance))
            if between and k + 1 < len(lams) and self._needs_inner_points(lams, rows, k):
                mixes = (np.array([1 - share, share]) for share in tol.INNER_FRACTIONS)
                flaws = (
                    self._flaw(mix @ lams[k : k + 2], mix @ rows[k : k + 2], tolerance)
                    for mix in mixes
                )
                findings.add(k, worst(*flaws), segment=True)
        return findings

    def _needs_inner_points(self, lams: Array, rows: Array, k: int) -> bool:
        """Optima at one lam form a convex set, as do the lams at which one point is optimal."""
        still = splits(self.method) and np.array_equal(rows[k], rows[k + 1])
        return lams[k] != lams[k + 1] and not still

    def _reach(self, row: Array) -> float:
        """The size of the fit, against which a move is measured."""
        reach = self.data.squares.y_norm or 1.0
        if treatment(self.method, self.data) is Treatment.ROWS:
            fit = float(np.linalg.norm(self.data.squares.X @ row[:-1]))
            reach *= _OUTGROWN ** np.floor(np.log(max(fit / reach, 1.0)) / np.log(_OUTGROWN))
        return reach

    def _proximal(self, lam: float, row: Array) -> Proximal:
        if (reach := self._reach(row)) not in self._proximals or not self._proximals[reach].suits(
            lam
        ):
            method, data = self.method, self.data
            curvature = stiffness(method, data, lam, row, reach)
            self._proximals[reach] = Proximal(
                method, declared(method, data, lam), curvature, self.units
            )
        return self._proximals[reach]

    def _flaw(self, lam: float, row: Array, tolerance: float) -> Violation:
        proximal = self._proximal(lam, row)
        try:
            conic, point = proximal.solve(lam, row)
        except NoSolution:
            return Violation(1.0, None, "no coefficients satisfy the constraints here")
        flaw = self._distance(proximal.canonical.values(point.x), row)
        if flaw.size > tolerance and conic.cones.polishable:
            # Before rejecting, resolve the equations whose terms are tiny beside the others'.
            point = proximal.polisher.last = polish(conic, point, tol.TIE)
            flaw = self._distance(proximal.canonical.values(point.x), row)
            doubtful = kkt_violation(conic, point, tol.TIE) > tol.NEGLIGIBLE
            if doubtful and tolerance < flaw.size <= tol.UNPOLISHED_CERTIFICATE:
                raise _undecided(lam, f"the violation, {flaw.size:.2g}, may be the check's own")
        if not conic.cones.polishable and kkt_violation(conic, point) <= tol.RANK:
            # Against all of y, the loose tolerance of these cones would hide much of a weak fit.
            share = abs(row[: len(self.units)]) @ self.units / self._reach(row)
            flaw = flaw._replace(size=flaw.size / float(np.clip(share, _WEAKEST, 1.0)))
        return flaw

    def _distance(self, proximal: Array, row: Array) -> Violation:
        anchored = row[: len(self.units)]
        moves, cancelling = proximal - anchored, float(abs(anchored) @ self.units)
        sizes = (
            np.abs(moves) * self.units / max(self._reach(row), tol.RESPONSE_FRACTION * cancelling)
        )
        j = int(sizes.argmax())
        way = "raising" if moves[j] > 0 else "lowering"
        what = "it" if j < self.data.p else "the intercept"
        words = (
            f"the point is infeasible or not optimal; a better one comes from {way} {what} by {{}}"
        )
        return Violation(sizes[j], j if j < self.data.p else None, words, abs(moves[j]))


def _undecided(lam: float, reason: str) -> SolveError:
    return SolveError(
        f"double precision cannot decide the point at lam = {lam:.6g}: {reason}. Check that the "
        "constraints can be met, and that the columns are on similar scales."
    )
