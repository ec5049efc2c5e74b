"""The exact path of any declared method that is a parametric LP or QP."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from penalized_problems.core import Convex
from penalized_solvers import tolerances as tol
from penalized_solvers.parametric import Boundary, Tracer, Vertex

from .. import limits
from ..arrays import Array
from ..conic.canonical import Line
from ..data import Data
from ..errors import SolveError
from ..points.compiled import Compiled
from ..points.pivoting import as_program
from ..verification import Report
from ..verification.claims import OPTIMAL_PATH
from ..verification.declared import loss_curvature
from .track import Track
from .witness import Witness


class NotPiecewiseLinear(Exception):
    """The method has no exact path. The message says why."""


def require_line(line: Line | None, name: str) -> Line:
    if line is None:
        raise NotPiecewiseLinear(
            f"{name} multiplies a quadratic term or a constraint's coefficients"
        )
    if not line.origin.cones.polyhedral:
        kinds = " and ".join(line.origin.cones.names)
        raise NotPiecewiseLinear(f"the problem is no LP or QP: it needs {kinds} cones")
    way_out = "Solve it at chosen values instead, or for a method give grid="
    limits.require_at_most(
        sum(line.origin.A.shape),
        limits.PIVOTING,
        "an exact path's count of unknowns and constraints",
        way_out,
    )
    return line


class GeneralTracer:
    def __init__(self, method: Convex, data: Data, compiled: Compiled) -> None:
        self.method, self.data, self.compiled = method, data, compiled
        self.line = require_line(compiled.canonical.line(method.parameter), "lam")
        self.program = as_program(*self.line)
        self.lam_unit = loss_curvature(method, data) * (data.squares.y_norm or 1.0)

    def trace(self, start: float, stop: float, precise: bool) -> Track:
        """From `start`, which may be inf, down to `stop`. The report rests on the multipliers."""
        witness = Witness(self.line)
        # Checks in closed form are stronger, and the caller applies them where they exist.
        checked = witness.checked if self.method.structure(self.data.p) is None else _unchecked
        units = self.data.squares.units
        # Taking the data as exact turns rounding in dependent columns into knots near zero.
        floor = tol.RESPONSE_NOISE * self.lam_unit * units.min() if precise else 0.0
        middle = start if np.isfinite(start) else max(stop, self.lam_unit * units.max())
        try:
            tracer = Tracer(self.program, middle, precise=precise)
            above = []
            if not np.isfinite(start):
                above = self._rows(checked(tracer.copy().move_to(np.inf), True))[:0:-1]
            below = self._rows(checked(tracer.move_to(min(max(stop, floor), middle)), False))
        except Boundary as boundary:
            witness.check_ray(boundary)
            raise SolveError(
                f"the problem for {self.method} is {boundary.status} at or just beyond "
                f"lam = {boundary.t:.8g}"
            ) from None
        knots, betas, levels = (np.array(part) for part in zip(*above, *below, strict=True))
        if knots[-1] > stop:
            _extend(stop, knots, betas, levels)
        report = Report(witness.violation, tol.CERTIFICATE, OPTIMAL_PATH)
        flat = bool(above) and np.allclose(betas[0], betas[1], rtol=tol.NEGLIGIBLE, atol=0)
        return Track(knots, sparse.csr_array(betas), levels, report, flat_before=flat)

    def _rows(self, vertices: Iterable[Vertex]) -> list[tuple[float, Array, float]]:
        return [(vertex.t, *self.compiled.read(vertex.x)) for vertex in vertices]


def _unchecked(vertices: Iterator[Vertex], endless: bool) -> Iterator[Vertex]:
    return vertices


def _extend(stop: float, knots: Array, betas: Array, levels: Array) -> None:
    """Carry the last segment across the rounding-sized gap that is left."""
    gap = knots[-1] - stop
    if len(knots) > 1 and knots[-2] - knots[-1] > gap:
        for values in (betas, levels):
            change = values[-1] - values[-2]
            values[-1] += change * gap / (knots[-2] - knots[-1])
            values[-1] *= np.abs(values[-1]) > tol.TIE * np.abs(change)
    knots[-1] = stop
