"""What a judge returns for a run of knots, before names and positions are put to it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Violation(NamedTuple):
    """The worst condition at one place. `words` may hold `{}` for the absolute amount."""

    size: float
    column: int | None = None
    words: str = ""
    amount: float = 0.0


def worst(*flaws: Violation) -> Violation:
    return max(flaws, key=lambda flaw: flaw.size, default=Violation(0.0))


def sloped_segments(lams: Array) -> list[int]:
    """Jumps need no check of their own: the optima at one lam form a convex set."""
    return np.flatnonzero(lams[1:] != lams[:-1]).tolist()


@dataclass
class Findings:
    """Violations above the tolerance, by knot and by the knot at which a segment starts."""

    tolerance: float
    largest: float = 0.0
    knots: dict[int, Violation] = field(default_factory=dict)
    segments: dict[int, Violation] = field(default_factory=dict)

    def add(self, k: int, flaw: Violation, segment: bool = False) -> bool:
        """Record a flaw. Returns whether it is within the tolerance."""
        size = flaw.size if flaw.size == flaw.size else float("inf")
        self.largest = max(self.largest, size)
        if size > self.tolerance:
            place = self.segments if segment else self.knots
            place[k] = worst(place.get(k, Violation(0.0)), flaw._replace(size=size))
        return size <= self.tolerance

    def absorb(self, other: "Findings", start: int) -> None:
        """Take in the findings on some rows that begin at `start`."""
        self.largest = max(self.largest, other.largest)
        self.tolerance = max(self.tolerance, other.tolerance)
        for segment, flaws in ((False, other.knots), (True, other.segments)):
            for k, flaw in flaws.items():
                self.add(start + k, flaw, segment)

    def walk(
        self,
        lams: Array,
        between: bool,
        at_knot: Callable[[int], Violation],
        on_segment: Callable[[int], Violation],
    ) -> "Findings":
        """Judge a path where a sound segment vouches for both of its knots."""
        vouched = set()
        for k in sloped_segments(lams) if between else ():
            if self.add(k, on_segment(k), segment=True):
                vouched |= {k, k + 1}
        for k in range(len(lams)):
            if k not in vouched:
                self.add(k, at_knot(k))
        return self
