"""The exact path of any declared method that is a parametric LP or QP."""

import dataclasses
from functools import partial

import numpy as np
from scipy import sparse

from penalized_problems.core import Convex, trees
from penalized_solvers import tolerances as tol
from penalized_solvers.common import Budget, Stalled
from penalized_solvers.simplex.parametric import Boundary

from ... import limits
from ...check import Report
from ...check.claims import OPTIMAL_PATH
from ...cone.canonical import Line
from ...declarations import Declared, is_built_in
from ...errors import NoSolution
from ..certifying import certify
from ..points import PointSolver
from ..preparation import form_on
from ..preparation.growth import typical_lam
from ..preparation.values import is_affine
from .parametric import Landmarks, Vertices, trace_penalty
from .track import ScaledPath

#: How often to look further up for a lam that has a solution.
_MOST_STARTS = 60
#: Entries of X from which a problem is compiled with them only once it is known to be an LP or QP.
_LARGE = 20_000


class NotPiecewiseLinear(Exception):
    """The method has no exact path. The message says why."""


def _require_straight(line: Line | None, name: str) -> Line:
    if line is None:
        raise NotPiecewiseLinear(
            f"{name} multiplies a quadratic term or a constraint's coefficients"
        )
    if not line.origin.cones.polyhedral:
        kinds = " and ".join(line.origin.cones.names)
        raise NotPiecewiseLinear(f"the problem is no LP or QP: it needs {kinds} cones")
    return line


def require_line(line: Line | None, name: str) -> Line:
    line = _require_straight(line, name)
    way_out = "Solve it at chosen values instead, or for a method give grid="
    limits.require_at_most(
        sum(line.origin.A.shape),
        limits.PIVOTING,
        "an exact path's count of unknowns and constraints",
        way_out,
    )
    return line


def _seems_straight(made: Declared) -> bool:
    """Whether it is a QP in which lam multiplies no square, as far as cvxpy's rules tell."""
    products = (
        node
        for node in trees.nodes(made.problem.objective, through=trees.is_linear)
        if any(arg is made.parameter for arg in node.args)
    )
    return made.problem.is_qp() and all(product.is_pwl() for product in products)


class GeneralTracer:
    def __init__(
        self, method: Convex, points: PointSolver, budget: Budget, near: float | None = None
    ) -> None:
        """`near` is a lam among those at which solutions are wanted, if that is known."""
        if not is_affine(method):
            raise NotPiecewiseLinear("the method's parameter is not affine in lam")
        self.method, self.data, self.budget = method, points.data, budget
        self.typical = near = near or typical_lam(method, self.data) or 1.0
        plain = points.plain
        if np.prod(self.data.X.shape) > _LARGE or not _seems_straight(plain.declared(method, near)):
            _require_straight(plain.continued(method, near).canonical.line(method.parameter), "lam")
        self.compiled = plain.compiled(method, self.typical)
        self.line = require_line(self.compiled.canonical.line(method.parameter), "lam")
        # Checks in closed form are stronger than one of the multipliers, where they exist.
        self.witnessed = form_on(method, self.data) is None or not is_built_in(method)

    def trace(self, start: float, stop: float) -> ScaledPath:
        """From `start`, which may be inf, down to `stop`, or as far as there are solutions."""
        units, middle = self.data.squares.units, max(self.typical, stop)
        floor = tol.RESPONSE_NOISE * self.typical * units.min() / units.max()
        for _ in range(_MOST_STARTS):
            try:
                return self._whole(start, stop, Landmarks(middle, floor))
            except Boundary as boundary:
                where, end = f"the problem for {self.method} is {boundary.status}", boundary.t
                if end < (middle if np.isinf(start) else start):
                    break
                if (
                    end > middle
                    or np.isfinite(start)
                    or not (middle := 2 * self._crossing(boundary))
                ):
                    raise NoSolution(f"{where} at or just above lam = {end:.8g}") from None
        try:
            track = self._whole(start, end * (1 + tol.TIE) + floor, Landmarks(middle, floor))
        except Boundary:
            raise NoSolution(f"{where} at lam = {end:.8g}") from None
        return track.stopped(f"{where} below lam = {end:.8g}.")

    def _whole(self, start: float, stop: float, landmarks: Landmarks) -> ScaledPath:
        columns, finish = self.compiled.canonical.positions, partial(self._track, np.isinf(start))
        return trace_penalty(
            self.line, start, stop, landmarks, columns, finish, self.witnessed, self.budget
        )

    def _crossing(self, boundary: Boundary) -> float:
        """The larger lam from which a ray proves nothing, or 0 if it proves as much for all."""
        (origin, dc, db), (_, x, z, _) = self.line, boundary.ray
        rate, terms = dc @ x + db @ z, np.abs(dc) @ np.abs(x) + np.abs(db) @ np.abs(z)
        if not rate > tol.CERTIFICATE * terms:
            return 0.0
        return max(float(-(origin.c @ x + origin.b @ z) / rate), boundary.t)

    def _track(self, endless: bool, path: Vertices) -> ScaledPath:
        betas, levels = self.compiled.read_rows(path.x)
        flat = (
            endless
            and len(betas) > 1
            and np.allclose(betas[0], betas[1], rtol=tol.NEGLIGIBLE, atol=0)
        )
        report = Report(path.violation, tol.CERTIFICATE, OPTIMAL_PATH)
        track = ScaledPath(path.t, sparse.csr_array(betas), levels, report, flat_before=bool(flat))
        if self.witnessed:
            return track
        track = track.straightened(self.data.squares.units, 1.0)
        report = certify(self.method, self.data, track.knots, track.betas)
        if not report.ok:
            raise Stalled(f"the certificate fails {report.reason}")
        return dataclasses.replace(track, report=report)
