"""Check the vertices of a parametric program as they are traced."""

from collections.abc import Iterable, Iterator

import numpy as np

from penalized_solvers import tolerances as tol
from penalized_solvers.common import Stalled
from penalized_solvers.parametric import Boundary, Vertex

from ..conic import Conic, Optimum, kkt_violation
from ..conic.canonical import Line


class Witness:
    """The conditions are linear along an edge, apart from z's = 0. So two optimal vertices with
    complementary multipliers and slacks across the two prove the whole edge."""

    def __init__(self, line: Line) -> None:
        self.line, self.violation = line, 0.0

    def checked(self, vertices: Iterable[Vertex], endless: bool = False) -> Iterator[Vertex]:
        """Pass the vertices on, or raise Stalled. If `endless`, the last edge must be a ray."""
        previous = before = None
        for vertex in vertices:
            conic = self.line.origin.moved(vertex.t * self.line.dc, vertex.t * self.line.db)
            self._require(kkt_violation(conic, Optimum(*vertex[1:]), share=0.0), vertex.t)
            if previous is not None:
                overlap = (previous.z * vertex.w).any() or (previous.w * vertex.z).any()
                self._require(float(overlap), vertex.t)
            before, previous = previous, vertex
            yield vertex
        if endless and before is not None and previous is not None:
            bounded = slice(self.line.origin.cones.zero, None)
            start, end = (np.append(v.z[bounded], v.w) for v in (before, previous))
            self._require(float((end < start * (1 - tol.CERTIFICATE)).any()), previous.t)

    def check_ray(self, boundary: Boundary) -> None:
        """A ray of multipliers or of solutions must satisfy the homogeneous equations."""
        if boundary.ray is not None:
            origin = self.line.origin
            homogeneous = Conic(origin.P, origin.A, 0 * origin.c, 0 * origin.b, origin.cones)
            point = Optimum(*boundary.ray[1:])
            self._require(kkt_violation(homogeneous, point, share=0.0), boundary.t)

    def _require(self, violation: float, t: float) -> None:
        self.violation = max(self.violation, violation)
        if not violation <= tol.CERTIFICATE:
            raise Stalled(f"the optimality conditions fail by {violation:.2g} at {t:.6g}")
