"""Name what happens at each knot, by comparing the segments on its two sides."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from penalized_problems.core import Method
from penalized_problems.core.forms.base import Change
from penalized_solvers.tolerances import BOUNDARY

from ..arrays import Array, Mask
from ..data import Data
from ..solving.paths import ScaledPath
from ..solving.preparation import form_of

#: The problem at a position on the path, and its own lam.
ProblemAt = Callable[[float], tuple[Method, float]]


@dataclass(frozen=True)
class Event:
    """Something that happens along a path.

    Attributes
    ----------
    knot : the knot's position in `Path.knots`. For "cross", the knot before.
    at : lam or s.
    kind : "enter", "leave" or "cross" (zero) for a coefficient; "split" or "fuse" for tied
        coefficients; "tighten" or "release" for a bound on a covariance, or a limit on a
        coefficient; "jump"; or "bend".
    indices, names : the columns involved.
    """

    knot: int
    at: float
    kind: str
    indices: tuple[int, ...] = ()
    names: tuple[Hashable, ...] = ()

    @property
    def index(self) -> int | None:
        return self.indices[0] if self.indices else None

    @property
    def name(self) -> Hashable | None:
        return self.names[0] if self.names else None

    @property
    def summary(self) -> str:
        """What happens, without where."""
        return f"{self.kind} {', '.join(map(str, self.names))}".rstrip()

    def __str__(self) -> str:
        return f"{self.at:.6g}: {self.summary}"


def find_events(track: ScaledPath, data: Data, problem_at: ProblemAt) -> Iterator[Event]:
    def event(k: int, at: float, change: Change) -> Event:
        names = tuple(data.features.name(j) for j in change[1])
        return Event(k, float(at), change[0], change[1], names)

    knots = track.knots
    before, where_before = track.row(0), knots[0]
    support = before != 0
    for k in range(len(knots) - 1):
        start, end = track.row(k), track.row(k + 1)
        after, where = (start + end) / 2, (knots[k] + knots[k + 1]) / 2
        used = (start != 0) | (end != 0) if track.exact else end != 0
        changes = _flips(support, used, "enter", "leave")
        if track.exact:
            changes += _ties(problem_at(where)[0], data, before, after)
            changes += [("jump", ())] if knots[k] == knots[k + 1] else []
            changes = changes or _bounds(problem_at, data, (where_before, where), (before, after))
            inner = k > 0 and knots[k - 1] != knots[k]
            changes = changes or ([("bend", ())] if inner else [])
        at = k if track.exact else k + 1
        yield from (event(at, knots[at], change) for change in changes)
        if track.exact:
            for share, j in _crossings(track, k):
                yield event(k, knots[k] + share * (knots[k + 1] - knots[k]), ("cross", (j,)))
        before, where_before, support = after, where, used


def _crossings(track: ScaledPath, k: int) -> list[tuple[float, int]]:
    start, end = track.row(k), track.row(k + 1)
    inside = [(start[j] / (start[j] - end[j]), int(j)) for j in np.flatnonzero(start * end < 0)]
    on_knot = np.flatnonzero((start == 0) & (track.row(max(k - 1, 0)) * end < 0))
    return sorted([(0.0, int(j)) for j in on_knot] + inside)


def _flips(before: Mask, after: Mask, on: str, off: str) -> list[Change]:
    return [(on if after[j] else off, (int(j),)) for j in np.flatnonzero(before != after)]


def _ties(method: Method, data: Data, before: Array, after: Array) -> list[Change]:
    form = form_of(method, data)
    return [] if form is None else form.changes(before, after, data.squares.resolution())


def _bounds(
    problem_at: ProblemAt, data: Data, places: tuple[float, float], betas: tuple[Array, Array]
) -> list[Change]:
    states = []
    for place, beta in zip(places, betas, strict=True):
        method, lam = problem_at(place)
        form = form_of(method, data)
        if form is None or (bounds := form.bounds(lam)) is None:
            return []
        squares = data.squares.only(form.candidates)
        slack = BOUNDARY * squares.yardstick(squares.rounding_floor(beta), bounds)
        states.append(np.abs(squares.covariances(beta[None])[0]) >= bounds - slack)
    return _flips(states[0], states[1], "tighten", "release")
