"""Optimality of given coefficients for any convex declaration, by the KKT conditions.

Coefficients alone do not determine a point of the declaration's cone program, which also has
auxiliary variables, slacks and multipliers. So the checker is handed such a point, and verifies

1. that it satisfies  P x + c + A'z = 0  and  A x + s = b,  with s in the cones, z in their duals
   and z's = 0, as `check.cone` measures these, and
2. that its coefficients are within the tolerance of the candidate's.

How the point was found does not matter. Where the optimum is not unique, any optimum passes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from penalized_problems.core import Convex
from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol

from ..arrays import Array, Indices
from ..cone import CanonicalForm, ConeProgram, Link, PrimalDual
from ..data import Data
from ..declarations import DataLayout, data_layout, declared, detaching, fits_intercept, splits
from .cone import kkt_violation, stationarity_errors
from .findings import Findings, Violation, sloped_segments, worst

#: With a loss of the user's own, a fit may be far larger than y. The scale of the distance then
#: follows it in steps of this factor, so that neighbouring knots mostly have the same scale.
_SCALE_STEP = 16.0
#: A fit that is smaller than y is measured against its own size, or this fraction of |y| if more.
_SMALLEST_FIT = 0.25
#: From this many entries, X slows cvxpy and the sparse solvers.
_LARGE_DESIGN = 4000
_NOT_FEASIBLE = "no coefficients satisfy the constraints here"
_NO_MULTIPLIERS = "no multipliers were found that satisfy the optimality conditions"


class NearbyOptimum(NamedTuple):
    """A proposed primal-dual point of the cone program, close to the candidate."""

    point: PrimalDual
    #: Whether it is said to be accurate to rounding error. That only makes the check stricter.
    polished: bool = False


def unknown_norms(method: Convex, data: Data, with_intercept: bool) -> Array:
    """Return how far the fitted values move when one unknown changes by 1.

    The unknowns are the coefficients, and then each response's intercept if it is given and is an
    unknown.
    """
    count = data.y[0].size if with_intercept and fits_intercept(method, data) else 0
    return np.append(data.squares.safe_norms, np.full(count, np.sqrt(data.total_weight)))


def _normwise_residual(program: ConeProgram, point: PrimalDual, positions: Indices) -> float:
    """Return the largest residual of the KKT equations, relative to terms that cannot be inflated.

    `kkt_violation` measures an equation against all of its terms. But multipliers of dependent
    constraints can be huge and cancel, as can auxiliary unknowns, and then any point would pass. So
    here the scale is the objective's gradient, or b and the terms of the unknowns at `positions`.
    """
    x, _, s = point
    _, abs_A = program.magnitudes
    primal_scale, dual_scale = program.typical
    dual = stationarity_errors(program, point)
    dual /= (np.abs(program.P @ x) + np.abs(program.c)).max(initial=dual_scale)
    # A bound on the rounding error in A x counts as a residual too.
    primal, rounding = program.A @ x + s - program.b, abs_A @ np.abs(x)
    coefficients = np.zeros(len(x))
    coefficients[positions] = np.abs(x[positions])
    terms = abs_A @ coefficients + np.abs(program.b)
    if (block := program.dense_block) is not None:
        no_z = np.zeros(len(s))
        unused = np.zeros(len(x))
        block_terms = np.zeros(len(s))
        block.add_products(x, no_z, unused, primal)
        block.add_sizes(coefficients, no_z, unused, block_terms)
        rounding, terms = rounding + block_terms, terms + block_terms
    primal = (np.abs(primal) + tol.EPS * rounding) / terms.max(initial=primal_scale)
    return float(np.append(dual, primal).max() / tol.CANCELLATION_CAP)


def _has_large_design(data: Data) -> bool:
    """Return whether X is better kept out of cvxpy, as a dense block."""
    is_large = data.y.ndim == 1 and np.prod(data.X.shape) >= _LARGE_DESIGN
    return bool(is_large) and detaching.is_dense_enough(data)


class DeclaredProgram:
    """The cone program of a declaration on the real data, scaled to suit values near `lam`.

    A `row` is a candidate: its coefficients, followed by its intercept.
    """

    def __init__(self, method: Convex, data: Data, lam: float, with_intercept: bool) -> None:
        self.method, self.data = method, data
        self.norms = unknown_norms(method, data, with_intercept)
        declaration = declared(method, data, lam)
        n_intercepts = len(self.norms) - data.p
        given = declaration.unknowns[: 1 + n_intercepts]
        parameter = declaration.parameter
        usual = self._parameter(lam)
        self._link: Link | None = None
        parts = detaching.split(method, data, declaration) if _has_large_design(data) else None
        if parts is None or parts.detached is None:
            self.canonical = CanonicalForm(declaration.problem, parameter, given, usual)
        else:
            problem, equation, _ = parts.detached
            self.canonical = CanonicalForm(problem, parameter, given, usual, equation)
            self._link = self.canonical.link(self.canonical.rows[equation.id], parts.X, parts.y)
        self.suits = declaration.suits
        self._last: tuple[float, ConeProgram] | None = None

    def _parameter(self, lam: float) -> Array:
        """Return the value that the declaration's cvxpy Parameter takes at lam."""
        return np.ravel(self.method.parameter(lam))

    def at(self, lam: float) -> ConeProgram:
        """Return the program's matrices and vectors at lam."""
        if self._last is None or self._last[0] != lam:
            program = self.canonical.at(self._parameter(lam))
            self._last = lam, program if self._link is None else self._link.put_in(program)
        return self._last[1]

    def is_affine(self, first: float, second: float) -> bool:
        """Return whether this is an LP or a QP whose vectors alone move with lam, linearly."""
        if type(self.method).parameter is not Convex.parameter:
            return False
        one, other = self.at(first), self.at(second)
        return one.cones.polyhedral and one.P is other.P and one.A is other.A

    def fit_scale(self, row: Array) -> float:
        """Return the size of the fitted values, against which a distance is measured."""
        scale = self.data.squares.y_norm or 1.0
        if data_layout(self.method, self.data) is DataLayout.RAW_ROWS:
            fit = float(np.linalg.norm(self.data.squares.X @ row[: self.data.p]))
            scale *= _SCALE_STEP ** np.floor(np.log(max(fit / scale, 1.0)) / np.log(_SCALE_STEP))
        return scale

    def distance(self, nearby: NearbyOptimum, row: Array) -> Violation:
        """Return the largest relative change in the fit from moving one unknown to `nearby`."""
        candidate = row[: len(self.norms)]
        scale = self.fit_scale(row)
        moves = self.canonical.values(nearby.point.x) - candidate
        terms = float(abs(candidate) @ self.norms)
        distances = np.abs(moves) * self.norms / max(scale, tol.SCALE_FLOOR * terms)
        if nearby.polished and not self.canonical.cones.is_linear_or_soc:
            # Relative to all of y, the loose tolerance of these cones would hide a small fit.
            distances /= np.clip(terms / scale, _SMALLEST_FIT, 1.0)
        j = int(distances.argmax())
        direction = "raising" if moves[j] > 0 else "lowering"
        subject = "it" if j < self.data.p else "the intercept"
        remedy = f"{direction} {subject} by {{}}"
        words = f"the point is infeasible or not optimal; a better one comes from {remedy}"
        return Violation(distances[j], j if j < self.data.p else None, words, abs(moves[j]))

    def residual(self, lam: float, point: PrimalDual) -> float:
        """Return the largest relative violation of the KKT conditions at a primal-dual point."""
        program = self.at(lam)
        normwise = _normwise_residual(program, point, self.canonical.positions)
        return float(np.maximum(kkt_violation(program, point), normwise))

    def violation(
        self, nearby: NearbyOptimum | None, lam: float, row: Array, tolerance: float
    ) -> Violation:
        """Return the distance if it is too large, else the larger of it and the KKT residual."""
        if nearby is None:
            return Violation(1.0, None, _NOT_FEASIBLE)
        if not all(np.isfinite(part).all() for part in nearby.point):
            return Violation(np.inf, None, _NO_MULTIPLIERS)
        distance = self.distance(nearby, row)
        if distance.size > tolerance:
            return distance
        return worst(distance, Violation(self.residual(lam, nearby.point), None, _NO_MULTIPLIERS))


class _Checked(NamedTuple):
    """A point of a path that has been checked, with the proposal that was used."""

    program: DeclaredProgram
    nearby: NearbyOptimum | None
    violation: Violation


class DeclarationCheck:
    """Checks the knots of a path, and the segments between them, against a declaration.

    `propose` is `Proposer.nearby_optimum`.
    """

    def __init__(
        self,
        method: Convex,
        data: Data,
        with_intercept: bool,
        tolerance: float,
        propose: Callable[[DeclaredProgram, float, Array, float], NearbyOptimum | None],
    ) -> None:
        self.method, self.data, self.with_intercept = method, data, with_intercept
        self.tolerance, self.propose = tolerance, propose
        self._program: DeclaredProgram | None = None

    def evaluate(self, lams: Array, rows: Array, between: bool) -> Findings:
        """Check one row for each lam: the coefficients, followed by the intercept."""
        if not self._program_for(lams[0]).canonical.cones.is_linear_or_soc:
            self.tolerance = max(self.tolerance, tol.UNPOLISHED_CERTIFICATE)
        findings = Findings(self.tolerance)
        sloped = set(sloped_segments(lams) if between else ())
        knots: list[_Checked] = []
        for k in range(len(lams)):
            knots = [*knots[-1:], self._point(lams[k], rows[k])]
            findings.add(k, knots[-1].violation)
            if k - 1 in sloped:
                violation, is_proven = self._segment(
                    lams[k - 1 : k + 1], rows[k - 1 : k + 1], knots
                )
                findings.add(k - 1, violation, segment=True)
                findings.sampled |= not is_proven
        return findings

    def _program_for(self, lam: float) -> DeclaredProgram:
        """Return the cone program, which is built again if its scaling does not suit lam."""
        if self._program is None or not self._program.suits(lam):
            self._program = DeclaredProgram(self.method, self.data, lam, self.with_intercept)
        return self._program

    def _point(self, lam: float, row: Array) -> _Checked:
        """Ask for a primal-dual optimum near the row, and check it."""
        deadlines.check()
        program = self._program_for(lam)
        nearby = self.propose(program, lam, row.copy(), self.tolerance)
        return _Checked(program, nearby, program.violation(nearby, lam, row, self.tolerance))

    def _segment(self, lams: Array, rows: Array, ends: list[_Checked]) -> tuple[Violation, bool]:
        """Return the violation inside a segment, and whether all of the segment is proven."""
        # For loss + lam * penalty, the lams at which one point is optimal form an interval.
        if splits(self.method) and np.array_equal(*rows):
            return Violation(0.0), True
        if self._line_holds(lams, rows, ends, known_fractions=(0.0, 1.0), test_fractions=(0.5,)):
            return Violation(0.0), True
        mixes = (np.array([1 - t, t]) for t in tol.INNER_FRACTIONS)
        inner = [self._point(mix @ lams, mix @ rows) for mix in mixes]
        is_proven = self._line_holds(
            lams, rows, inner, tol.INNER_FRACTIONS, test_fractions=(0.0, 1.0)
        )
        return worst(*(point.violation for point in inner)), is_proven

    def _line_holds(
        self,
        lams: Array,
        rows: Array,
        pair: list[_Checked],
        known_fractions: Sequence[float],
        test_fractions: Sequence[float],
    ) -> bool:
        """Return whether the line through two primal-dual points proves a whole segment.

        The points are at `known_fractions` of the segment. The line is checked at `test_fractions`.
        If the program is affine in lam, the residuals of its equations are linear along the line,
        and the duality gap is quadratic. So it is enough that the conditions hold at both ends and
        at one point inside.
        """
        (program, first, _), (other, second, _) = pair
        passed = all(point.violation.size <= self.tolerance for point in pair)
        if not (passed and first and second and program is other and program.is_affine(*lams)):
            return False
        for t in test_fractions:
            mix = np.array([1 - t, t])
            step = (t - known_fractions[0]) / (known_fractions[1] - known_fractions[0])
            parts = (a + step * (b - a) for a, b in zip(first.point, second.point, strict=True))
            nearby = NearbyOptimum(PrimalDual(*parts))
            violation = program.violation(nearby, mix @ lams, mix @ rows, self.tolerance)
            if not violation.size <= self.tolerance:
                return False
        return True
