"""Newton's method on the optimality conditions, which finds the active face as it goes."""

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import Array
from .system import Point, System

#: Once the residual is this small, the face is taken as found, and its factors serve again.
_SETTLED = 1e-6
#: A residual that has grown so much shows a face on which the problem is unbounded.
_RUNAWAY = 1e3
_REFINEMENTS = 8


def settle(system: System, v: Array, tries: int) -> Point | None:
    """The solution near v, to rounding, if that many faces lead to it."""
    best, least, last, ceiling, is_fresh = None, np.inf, np.inf, np.inf, True
    for count in range(tries + _REFINEMENTS):
        point = system.split(v)
        residual = system.residual(point)
        error = float(np.abs(residual).max() / (1 + np.abs(v).max()))
        if error < least:
            best, least = point, error
        if count == 0:
            ceiling = _RUNAWAY * (1 + np.abs(v).max())
        if error <= tol.SUM_NOISE or not np.abs(v).max() < ceiling:
            break
        if count == 0 or error > min(_SETTLED, last / 100):
            if (tries := tries - 1) < 0 or (least <= tol.POLISH and is_fresh):
                break
            system.factorise([kind.on_face(v[kind.rows]) for kind in system.kinds])
        is_fresh = count == 0 or error > min(_SETTLED, last / 100)
        step, last = system.step(residual, 0.0), error
        v = v + step.w - step.s
    return best if least <= tol.RANK else None
