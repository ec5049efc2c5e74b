"""A primal-dual interior-point method, with Mehrotra's predictor and corrector."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from .system import Point, System

_MOST_STEPS = 80
#: A bound on a step's error, which is typically a hundred times less.
_ROUGH = 0.5
#: The share of the way to the edge of the cones that a step goes.
_SHORT_OF_THE_EDGE = 0.99
#: It gives up after a few steps that are shorter than this.
_CRAWL, _MOST_CRAWLS = 1e-2, 4


def cold_start(system: System) -> Point:
    """The solution with squares in place of the cones, moved well inside them."""
    origin = system.split(np.zeros(system.size), 1.0)
    residual = system.residual(Point(0 * origin.w, 0 * origin.s), as_squares=True)
    _factorise(system, origin)
    step = system.step(residual, 0.0)
    v = step.w - step.s
    return system.split(v, 1.0 + float(v[system.start :] @ v[system.start :]) / system.degree)


def descend(system: System, point: Point) -> Iterator[tuple[Point, float]]:
    """Points ever nearer to the optimum, each with the larger of its gap and its residual."""
    crawls = 0
    for _ in range(_MOST_STEPS):
        residual, mu = system.residual(point), float(point.w @ point.s) / system.degree
        if not np.isfinite(distance := max(float(np.abs(residual).max()) ** 2, mu)):
            return
        yield point, distance
        step = _step(system, point, residual, mu)
        length = min(system.room(step), _SHORT_OF_THE_EDGE * _reach(system, point, step))
        if not length > 0 or (crawls := crawls + (length < _CRAWL)) > _MOST_CRAWLS:
            return
        point = Point(point.w + length * step.w, point.s + length * step.s)


def _step(system: System, point: Point, residual: Array, mu: float) -> Point:
    kinds, (w, s) = system.kinds, point
    _factorise(system, point)
    dw, ds = predicted = system.step(residual, s)
    length = min(1.0, _reach(system, point, predicted))
    q, target = np.zeros(system.size), mu * (1 - length) ** 3
    # After a short step, the second-order term that it suggests would be far too large.
    dw = dw * (length if length < 0.1 else 1.0)
    for kind in kinds:
        rows = kind.rows
        q[rows] = kind.corrected(w[rows], s[rows], dw[rows], ds[rows], target)
    return system.step(residual, q)


def _factorise(system: System, point: Point) -> None:
    entries = [kind.scaling(point.w[kind.rows], point.s[kind.rows]) for kind in system.kinds]
    system.factorise(entries, _ROUGH)


def _reach(system: System, point: Point, step: Point) -> float:
    reaches = (kind.reach(*(part[kind.rows] for part in (*point, *step))) for kind in system.kinds)
    return min(reaches, default=2.0)
