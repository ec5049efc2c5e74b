"""Check the vertices of a parametric program as they are traced, many at a time."""

import numpy as np

from penalized_solvers import tolerances as tol
from penalized_solvers.common import Stalled
from penalized_solvers.simplex.parametric import Boundary, Stretch, Vertex

from ...arrays import TINY, Array
from ...cone.canonical import Line
from .residuals import Operator, Sums, raise_to_shares


class Witness:
    """The conditions are linear along an edge, apart from z's = 0. So two optimal vertices with
    complementary multipliers and slacks across the two prove the whole edge.

    Each equation is measured against the sum of its own absolute terms, such as c and t dc.
    Signs and complementarity must hold exactly. What fails raises Stalled.
    """

    def __init__(self, line: Line) -> None:
        self.line, self.violation = line, 0.0
        origin = line.origin
        self._P, self._A = Operator(origin.P.tocsr()), Operator(origin.A.tocsr())
        self._transposed = Operator(origin.A.T)
        #: The last two vertices.
        self._recent: list[Vertex] = []

    def check(self, stretch: Stretch) -> None:
        """The next vertices of a path, and the edges that lead to them."""
        self._check_equations(stretch, np.ones(len(stretch.t)))
        before = self._recent[-1].alone() if self._recent else stretch
        pressed, slack = (
            np.concatenate([first[:1] != 0, rest != 0])
            for first, rest in ((before.z, stretch.z), (before.w, stretch.w))
        )
        overlaps = (pressed[:-1] | pressed[1:]) & (slack[:-1] | slack[1:])
        self._require(1.0 * overlaps.any(axis=1), stretch.t)
        self._recent = [*self._recent, *map(Vertex, *(part[-2:] for part in stretch))][-2:]

    def check_endless(self) -> None:
        """The last edge must go on for ever."""
        zero, ends = self.line.origin.cones.zero, (self._recent[0], self._recent[-1])
        start, end = (np.append(vertex.z[zero:], vertex.w) for vertex in ends)
        falls = (end < start * (1 - tol.CERTIFICATE)).any()
        self._require(np.array([float(falls)]), np.array([ends[1].t]))

    def check_ray(self, boundary: Boundary) -> None:
        """A ray must satisfy the homogeneous equations, and gain on the data where it claims to."""
        (origin, dc, db), (_, x, z, _), t = self.line, boundary.ray, boundary.t
        self._check_equations(boundary.ray._replace(t=t).alone(), np.zeros(1))
        base, rate = (
            (origin.b * z, db * z) if boundary.status == "infeasible" else (origin.c * x, dc * x)
        )
        here, terms = base.sum() + t * rate.sum(), np.abs(base).sum() + np.abs(t * rate).sum()
        gains = boundary.sense * rate.sum() < 0 if boundary.sense else here < 0
        self._require(np.array([here / (terms + TINY) if gains else np.inf]), np.array([t]))

    def _check_equations(self, stretch: Stretch, weights: Array) -> None:
        """The data count with these weights."""
        origin, dc, db = self.line
        x, z, s = (np.ascontiguousarray(part.T) for part in stretch[1:])
        dual, primal = Sums(*np.zeros((2, *x.shape))), Sums(s.copy(), np.abs(s))
        self._P.add_product(x, dual)
        self._transposed.add_product(z, dual)
        self._A.add_product(x, primal)
        times, worst = np.stack([weights, weights * stretch.t]), np.zeros(len(weights))
        raise_to_shares(dual, origin.c, dc, times, worst)
        raise_to_shares(primal, -origin.b, -db, times, worst)
        zero = origin.cones.zero
        outside = (z[zero:] < 0).any(axis=0) | (s < 0).any(axis=0) | s[:zero].any(axis=0)
        finite = np.isfinite(x.sum(axis=0) + z.sum(axis=0))
        self._require(np.where(finite, np.maximum(worst, outside), np.inf), stretch.t)

    def _require(self, violations: Array, t: Array) -> None:
        failed = np.flatnonzero(~(violations <= tol.CERTIFICATE))
        if len(failed):
            k = failed[0]
            raise Stalled(f"the optimality conditions fail by {violations[k]:.2g} at {t[k]:.6g}")
        self.violation = max(self.violation, float(violations.max()))
