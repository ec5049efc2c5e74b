"""Solve a run of programs: on the last one's face if that works, and else from the inside."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from penalized_solvers import tolerances as tol

from ...arrays import Array
from ...cone import Conic, Optimum
from .central import cold_start, descend
from .face import settle, variants
from .products import largest
from .smooth import Smooth
from .system import Point, System

ON_THE_FACE, FROM_THE_INSIDE = "Newton on the active face", "interior point"
#: Setbacks to allow on the way from the last solution, from a point inside, and in a last try.
_WARM_PATIENCE, _INNER_PATIENCE, _LAST_PATIENCE = 4, 3, 40
#: The distance from which the face is first looked for, the fall between attempts, and the last.
_NEAR, _NEARER, _NEAREST = 1e-4, 3e-2, 1e-15
#: After failures in a row, the last face is left untried 0, 1, 3, ... times, up to this.
_LONGEST_PAUSE = 7
#: A warm start is centred at this multiple of its largest residual's square, but no further out
#: than the program's own unit.
_WARM = 3.0


class Continuation:
    def __init__(self) -> None:
        self._system: System | None = None
        self._solved: list[tuple[float, Optimum]] = []
        self._failures, self._pause, self._near = 0, 0, _NEAR

    def candidates(
        self, conic: Conic, t: float, smooth: Smooth | None = None
    ) -> Iterator[tuple[str, Optimum]]:
        """Answers, cheapest first, and how each was found. `t` is where the run has got to."""
        if self._system is None or not self._system.serves(conic):
            self._system = System(conic)
        system = self._system
        system.load(conic, smooth)
        for search in [self._warm(system, t), self._cold(system)][not self._solved :]:
            offers = ((how, one) for how, point in search for one in variants(system, point))
            while (answer := _quietly(offers)) is not None:
                yield answer[0], system.optimum(answer[1])

    def accept(self, t: float, optimum: Optimum) -> None:
        """Go on from this answer, which has been certified."""
        self._solved = [*[one for one in self._solved if one[0] != t][-1:], (t, optimum)]

    def _warm(self, system: System, t: float) -> Iterator[tuple[str, Point]]:
        (before, older), (now, last) = self._solved[0], self._solved[-1]
        v, ahead = system.joined(last), (t - now) / (now - before or np.inf)
        guesses = [v, v + ahead * (v - system.joined(older))] if 0 < abs(ahead) <= 2 else [v]
        if (point := self._on_the_face(system, guesses[-1], t == now)) is not None:
            yield ON_THE_FACE, point
        misses = [largest(system.residual(system.split(one))) for one in guesses]
        mu = min(max(_WARM * min(misses) * min(misses), _NEAR), 1.0)
        yield from self._from_inside(system, system.split(guesses[misses.index(min(misses))], mu))

    def _on_the_face(self, system: System, v: Array, is_repeat: bool) -> Point | None:
        if self._pause and not is_repeat:
            self._pause -= 1
            return None
        found = settle(system, v, _WARM_PATIENCE)
        if not is_repeat:
            self._failures = 0 if found.is_exact else self._failures + 1
            self._pause = min(2 ** max(self._failures - 1, 0) - 1, _LONGEST_PAUSE)
        return found.point if found.is_exact else None

    def _cold(self, system: System) -> Iterator[tuple[str, Point]]:
        yield from self._from_inside(system, cold_start(system))
        if system.tighten():
            yield from self._cold(system)

    def _from_inside(self, system: System, start: Point) -> Iterator[tuple[str, Point]]:
        """The next search starts looking for the face about where this one finds it."""
        near, tried, untried = self._near, [], None
        for point, distance in descend(system, start):
            if distance > near:
                untried = point if distance <= _NEAR else untried
                continue
            tried.append(found := settle(system, point.w - point.s, _INNER_PATIENCE))
            if found.is_exact:
                self._near = min(2 * np.sqrt(near * self._near), _NEAR)
                yield FROM_THE_INSIDE, found.point
            if (near := _NEARER * distance) < _NEAREST:
                break
        if untried is not None:  # the descent may have stalled before it was as near as usual
            tried.append(settle(system, untried.w - untried.s, _INNER_PATIENCE))
        # At a knot, many constraints hold with no multiplier, and take many steps to sort out.
        if tried:
            point = min(tried, key=lambda found: found.error).point
            found = settle(system, point.w - point.s, _LAST_PATIENCE)
            if found.error <= tol.CERTIFICATE:
                yield FROM_THE_INSIDE, found.point


def _quietly(search: Iterator[tuple[str, Point]]) -> tuple[str, Point] | None:
    """A search that goes astray may overflow, and then finds nothing."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        return next(search, None)
    return None
