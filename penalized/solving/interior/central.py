"""A primal-dual interior-point method, with Mehrotra's predictor and corrector."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from .products import largest
from .system import Point, System

_MOST_STEPS = 80
#: A bound on a step's error, which is typically a hundred times less.
_ROUGH = 0.5
#: The share of the way to the edge of the cones that a step goes.
_SHORT_OF_THE_EDGE = 0.99
#: It gives up after a few steps that are shorter than this.
_CRAWL, _MOST_CRAWLS = 1e-2, 4
#: A step this short is replaced by one that mostly centres, and aims to gain only a modest share.
_SHORT, _MODEST = 0.1, 0.3
#: A gap this far below the squared residual has closed on a point that is not feasible.
_LOST = 1e-12


def cold_start(system: System) -> Point:
    """Least-squares solutions of the primal and the dual equations, moved well inside the cones."""
    origin, n, cones = system.split(np.zeros(system.size), 1.0), system.n, slice(system.start, None)
    residual = system.residual(Point(0 * origin.w, 0 * origin.s), as_squares=True)
    _factorise(system, origin)
    is_dual = np.arange(system.size) < n
    primal, dual = (system.step(residual * part, 0.0) for part in (~is_dual, is_dual))
    z_size, s_size = (
        float(np.sqrt(1 + part @ part / system.degree)) for part in (dual.w[cones], primal.s[cones])
    )
    v = np.where(is_dual, primal.w, dual.w) - primal.s * (z_size / s_size)
    point = system.split(v, z_size**2)
    return Point(point.w, point.s * (s_size / z_size))


def descend(system: System, point: Point) -> Iterator[tuple[Point, float]]:
    """Points ever nearer to the optimum, each with the larger of its gap and its residual."""
    crawls = 0
    for _ in range(_MOST_STEPS):
        residual, mu = system.residual(point), float(point.w @ point.s) / system.degree
        miss = largest(residual)
        if not (distance := max(miss * miss, mu)) + mu < np.inf:
            return
        yield point, distance
        length, step = _step(system, point, residual, mu)
        crawls += length < _CRAWL
        if not length > 0 or crawls > _MOST_CRAWLS or 0 < mu < _LOST * distance:
            return
        point = Point(point.w + length * step.w, point.s + length * step.s)


def _step(system: System, point: Point, residual: Array, mu: float) -> tuple[float, Point]:
    """How far to go, and along what."""

    def corrected(predicted: Point, target: float, share: float) -> tuple[float, Point]:
        q, (z, s), (dz, ds) = np.zeros(system.size), point, predicted
        for kind in system.kinds:
            rows = kind.rows
            kind.corrected(z[rows], s[rows], dz[rows], ds[rows], target, q[rows])
        step = system.step(share * residual, q)
        return min(system.room(step), _SHORT_OF_THE_EDGE * _reach(system, point, step)), step

    _factorise(system, point)
    predicted = system.step(residual, point.s)
    length = min(1.0, _reach(system, point, predicted))
    if length < _SHORT:
        is_spoiled = system.border_miss(residual, predicted) > max(largest(residual), mu)
        if is_spoiled and system.tighten():
            return _step(system, point, residual, mu)
        # The second-order term that so short a step suggests would be far too large.
        predicted = Point(length * predicted.w, predicted.s)
    bold = corrected(predicted, mu * (1 - length) ** 3, 1.0)
    if bold[0] > _SHORT:
        return bold
    return corrected(Point(0 * point.w, 0 * point.s), mu * (1 - _MODEST), _MODEST)


def _factorise(system: System, point: Point) -> None:
    entries = [kind.scaling(point.w[kind.rows], point.s[kind.rows]) for kind in system.kinds]
    system.factorise(entries, _ROUGH)


def _reach(system: System, point: Point, step: Point) -> float:
    (z, s), (dz, ds), reach = point, step, 2.0
    for kind in system.kinds:
        rows = kind.rows
        reach = min(kind.reach(z[rows], s[rows], dz[rows], ds[rows]), reach)
    return reach
