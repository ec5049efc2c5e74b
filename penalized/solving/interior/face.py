"""Newton's method on the optimality conditions, which finds the active face as it goes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from penalized_solvers import tolerances as tol

from ...arrays import Array
from .products import largest
from .system import Point, System

_MOST_STEPS = 24
#: Below this error, and after a step that gained this much, the factors of a face serve again.
_SETTLED, _GAIN = 1e-6, 100.0
#: A point that has grown so much was on a face where the problem is unbounded.
_RUNAWAY = 1e3
#: A bound on a step's error.
_FINE = 2e-3


class Settled(NamedTuple):
    point: Point
    error: float

    @property
    def is_exact(self) -> bool:
        return self.error <= tol.RANK


def settle(system: System, v: Array, patience: int) -> Settled:
    """The best point near v. So many steps as the `patience` may fail to halve the error."""
    ceiling, last, face = _RUNAWAY * (1 + largest(v)), np.inf, b""
    best = Settled(Point(v, v), np.inf)
    for _ in range(_MOST_STEPS + patience):
        point = system.split(v)
        residual = system.residual(point)
        error = system.error(point, residual)
        is_setback = not error < best.error / 2
        patience -= is_setback
        if error < best.error:
            best = Settled(point, error)
        if error <= tol.SUM_NOISE or patience < 0 or (is_setback and best.error <= tol.POLISH):
            break
        slack = (point.s != 0).tobytes()
        if error > min(_SETTLED, last / _GAIN) or slack != face:
            face = slack
            system.factorise([kind.on_face(v[kind.rows]) for kind in system.kinds], _FINE)
        step, last = system.step(residual, 0.0), error
        v = v + system.room(step) * (step.w - step.s)
        if not largest(v) < ceiling:
            break
    return best


def variants(system: System, point: Point) -> Iterator[Point]:
    """What to offer of a settled point.

    The certificate of an LP or QP makes no allowance for what should be zero, and measures each
    equation against its own terms. So dust is cleared; and if that fails, tiny terms are refined.
    """
    if not system.is_polyhedral:
        yield point
        return
    for dust in (tol.POLISH, tol.POLISH, tol.NEGLIGIBLE):
        point = Point(*(part * (np.abs(part) > dust) for part in point))
        yield point
        v, residual = point.w - point.s, system.residual(point)
        system.factorise([kind.on_face(v[kind.rows]) for kind in system.kinds], 0.0)
        step = system.step(residual, 0.0)
        point = system.split(v + step.w - step.s)
