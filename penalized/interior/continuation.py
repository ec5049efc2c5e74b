"""Solve a run of programs: on the last one's face if that works, and else from the inside."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..conic import Conic, Optimum
from .barrier import cold_start, descend
from .face import settle
from .system import Point, System

ON_THE_FACE, FROM_THE_INSIDE = "Newton on the active face", "interior point"
#: Faces to try from the last solution, and from a point inside.
_WARM_FACES, _INNER_FACES = 8, 4
#: The distance from which the face is first looked for, and the fall between further attempts.
_NEAR, _NEARER, _NEAREST = 1e-5, 1e-2, 1e-15
#: After failures in a row, the last face is tried only every 2, 4, ... times, up to this.
_LONGEST_PAUSE = 8
WARM = 0.1


class Continuation:
    def __init__(self) -> None:
        self._system: System | None = None
        self._solved: list[tuple[float, Optimum]] = []
        self._pause, self._waiting = 0, 0

    def candidates(self, conic: Conic, t: float) -> Iterator[tuple[str, Optimum]]:
        """Answers, cheapest first, and how each was found. `t` is where the run has got to."""
        if self._system is None or not self._system.serves(conic):
            self._system = System(conic)
        system = self._system
        system.load(conic)
        found = self._warm(system, t) if self._solved else iter(())
        for search in (found, self._cold(system)):
            while (answer := _quietly(search)) is not None:
                yield answer[0], system.optimum(answer[1])

    def accept(self, t: float, optimum: Optimum) -> None:
        """A certified answer, from anywhere."""
        self._solved = [*[one for one in self._solved if one[0] != t][-1:], (t, optimum)]

    def _warm(self, system: System, t: float) -> Iterator[tuple[str, Point]]:
        v, is_repeat = self._predicted(system, t), t == self._solved[-1][0]
        self._waiting -= not is_repeat
        if self._waiting < 0 or is_repeat:
            point = settle(system, v, _WARM_FACES)
            if not is_repeat:
                self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE) if point is None else 0
                self._waiting = self._pause // 2
            if point is not None:
                yield ON_THE_FACE, point
        residual = system.residual(system.split(v))
        mu = WARM * float(residual @ residual) / system.degree
        yield from _from_inside(system, system.split(v, max(mu, _NEAR)))

    def _cold(self, system: System) -> Iterator[tuple[str, Point]]:
        yield from _from_inside(system, cold_start(system))

    def _predicted(self, system: System, t: float) -> Array:
        """On the line through the last two solutions."""
        (before, older), (now, last) = self._solved[0], self._solved[-1]
        v, ahead = system.joined(last), (t - now) / (now - before or np.inf)
        return v + ahead * (v - system.joined(older)) if 0 < abs(ahead) <= 2 else v


def _from_inside(system: System, start: Point) -> Iterator[tuple[str, Point]]:
    near = _NEAR
    for point, distance in descend(system, start):
        if distance <= near:
            if (found := settle(system, point.w - point.s, _INNER_FACES)) is not None:
                yield FROM_THE_INSIDE, found
            if (near := _NEARER * distance) < _NEAREST:
                return


def _quietly(search: Iterator[tuple[str, Point]]) -> tuple[str, Point] | None:
    """A search that goes astray may overflow, and then finds nothing."""
    with np.errstate(all="ignore"):
        return next(search, None)
