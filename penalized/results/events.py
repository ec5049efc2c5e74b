"""Name what happens at each knot of a path, by comparing the segments on its two sides."""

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

#: A function from a value of the path's parameter to the problem solved there and its own lam.
ProblemAt = Callable[[float], tuple[Method, float]]


@dataclass(frozen=True)
class Event:
    """Something that happens along a path, such as a variable entering the active set.

    Attributes
    ----------
    knot : int
        The knot's position in `Path.knots`. For "cross", it is that of the knot before.
    at : float
        The value of lam or s.
    kind : str
        A coefficient may "enter" or "leave" the active set, or "cross" zero. Tied coefficients may
        "split" or "fuse". A bound on a correlation or on a coefficient may "tighten" or "release".
        The path may "jump". Any other change of direction is a "bend".
    indices : tuple of int
        The positions of the columns involved.
    names : tuple
        The names of those columns.

    Examples
    --------
    >>> import penalized as pz
    >>> first = pz.path(pz.Lasso(), None, [6, 7]).events[0]
    >>> first.at, first.kind, first.name
    (7.0, 'enter', 'x1')
    """

    knot: int
    at: float
    kind: str
    indices: tuple[int, ...] = ()
    names: tuple[Hashable, ...] = ()

    @property
    def index(self) -> int | None:
        """The position of the first column involved, or None."""
        return self.indices[0] if self.indices else None

    @property
    def name(self) -> Hashable | None:
        """The name of the first column involved, or None."""
        return self.names[0] if self.names else None

    @property
    def summary(self) -> str:
        """The kind of event and its columns, in words."""
        return f"{self.kind} {', '.join(map(str, self.names))}".rstrip()

    def __str__(self) -> str:
        return f"{self.at:.6g}: {self.summary}"


def find_events(path: ScaledPath, data: Data, problem_at: ProblemAt) -> Iterator[Event]:
    """Yield the events of a path in order. On a grid, variables only enter and leave."""

    def event(k: int, at: float, change: Change) -> Event:
        kind, columns = change
        names = tuple(data.features.name(j) for j in columns)
        return Event(k, float(at), kind, columns, names)

    # Each segment is represented by its midpoint, and is compared with the segment before it.
    knots = path.knots
    before = path.row(0)
    where_before = knots[0]
    support = before != 0
    for k in range(len(knots) - 1):
        start, end = path.row(k), path.row(k + 1)
        after, where = (start + end) / 2, (knots[k] + knots[k + 1]) / 2
        active = (start != 0) | (end != 0) if path.exact else end != 0
        changes = _switches(support, active, "enter", "leave")
        if path.exact:
            changes += _tie_changes(problem_at(where)[0], data, before, after)
            changes += [("jump", ())] if knots[k] == knots[k + 1] else []
            # If no such change explains the knot, a bound on a correlation may. Failing that, the
            # event is a "bend": the path only changes its direction.
            changes = changes or _bound_changes(
                problem_at, data, (where_before, where), (before, after)
            )
            inner = k > 0 and knots[k - 1] != knots[k]
            changes = changes or ([("bend", ())] if inner else [])
        at = k if path.exact else k + 1
        yield from (event(at, knots[at], change) for change in changes)
        if path.exact:
            for t, j in _crossings(path, k):
                yield event(k, knots[k] + t * (knots[k + 1] - knots[k]), ("cross", (j,)))
        before = after
        where_before = where
        support = active


def _crossings(path: ScaledPath, k: int) -> list[tuple[float, int]]:
    """Return (t, j) for each coefficient j that changes sign a fraction t along segment k."""
    start, end = path.row(k), path.row(k + 1)
    inside = [(start[j] / (start[j] - end[j]), int(j)) for j in np.flatnonzero(start * end < 0)]
    on_knot = np.flatnonzero((start == 0) & (path.row(max(k - 1, 0)) * end < 0))
    return sorted([(0.0, int(j)) for j in on_knot] + inside)


def _switches(before: Mask, after: Mask, on: str, off: str) -> list[Change]:
    """Return the change `on` for each column that turns True, and `off` for the reverse."""
    return [(on if after[j] else off, (int(j),)) for j in np.flatnonzero(before != after)]


def _tie_changes(method: Method, data: Data, before: Array, after: Array) -> list[Change]:
    """Return the splits and fusions of coefficients between two solutions."""
    form = form_of(method, data)
    return [] if form is None else form.changes(before, after, data.squares.resolution())


def _bound_changes(
    problem_at: ProblemAt, data: Data, places: tuple[float, float], betas: tuple[Array, Array]
) -> list[Change]:
    """Return the bounds on correlations |X'r| that become tight or slack between two solutions."""
    is_tight = []
    for place, beta in zip(places, betas, strict=True):
        method, lam = problem_at(place)
        form = form_of(method, data)
        if form is None or (bounds := form.bounds(lam)) is None:
            return []
        squares = data.squares.only(form.candidates)
        slack = BOUNDARY * squares.error_scale(squares.rounding_floor(beta), bounds)
        is_tight.append(np.abs(squares.correlations(beta[None])[0]) >= bounds - slack)
    return _switches(is_tight[0], is_tight[1], "tighten", "release")
