"""Multiparametric programming: cover a convex polygon with the critical regions of an LP or QP.

    minimise  x'P x / 2 + c(t)'x   subject to   A x + s = b(t),   for every t = (t1, t2) in it.

Here c and b are affine in t, and s is zero in the equations and nonnegative in the other rows. A
critical region is the polygon on which one basis is optimal. The solution there is an affine
function of t, called its "law". `plane` computes both from the basis's KKT system.

The part that is not yet covered is kept as convex pieces. The basis is pivoted to a random point
well inside one piece. That basis's region is cut out of the piece, edge by edge, and what lies
beyond each edge is a new piece (Bemporad, Morari, Dua and Pistikopoulos 2002, The explicit linear
quadratic regulator for constrained systems, theorem 3). The cuts also divide regions that are found
later, so at the end the parts of each region are joined again.

This needs no assumption of nondegeneracy:

- A random point lies inside a region with an interior, so bases that are optimal only on an edge or
  at a vertex are passed through, and never listed.
- An edge may border several regions. Nothing here assumes that neighbours share whole edges.
- Where several bases are optimal their regions overlap. The one that was found first keeps the
  overlap, since each piece is cut by the known regions before a new one is sought.
- Where there is no optimum, a ray proves so on a half-plane, which is cut out like any region.
"""

import random
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from ... import deadlines, polygons
from ...common import Stalled
from ...polygons import Box, HalfPlane, Outline, Point
from ...tolerances import CERTIFICATE, VERTEX_ERROR
from .pivoter import CAREFUL, QUICK
from .plane import LocalLaw, PlaneWalker
from .program import Program
from .tracer import Effort

#: Rounding can leave a gap between two neighbours, in which no basis is found. One that is narrower
#: than this is left open. The checker allows a few times as much.
_WIDEST_GAP = CERTIFICATE / 8
#: The number of points that are tried in one piece.
_TRIES = 3
#: A basis is found only once, unless rounding errors misplace its edges. One that is found more
#: than this many times is rejected, so that the method cannot cycle.
_MOST_REPEATS = 20
#: The bytes that a region takes until it is checked, and that each nonzero of its solution adds.
_BYTES_PER_REGION, _BYTES_PER_NONZERO = 5000, 150


class Patch(NamedTuple):
    """A convex polygon, with the law that holds on it. That is None if it was not explored."""

    polygon: Outline
    law: LocalLaw | None


@dataclass
class _CriticalRegion:
    """The polygon on which one law holds, and the `parts` of it that no older region has taken."""

    law: LocalLaw
    polygon: Outline
    edges: list[HalfPlane]
    box: Box
    parts: list[Outline] = field(default_factory=list)


class _Uncovered(NamedTuple):
    """A piece still to be covered, and the known regions that may reach it, oldest first."""

    polygon: Outline
    box: Box
    known: list[_CriticalRegion]


_Boxed = TypeVar("_Boxed", _CriticalRegion, _Uncovered)


def _overlapping(items: list[_Boxed], box: Box) -> list[_Boxed]:
    """Return the items whose bounding boxes overlap this one."""
    left, bottom, right, top = box
    return [
        item
        for item in items
        if (its := item.box)[0] < right and left < its[2] and its[1] < top and bottom < its[3]
    ]


class Allowance(NamedTuple):
    """The most regions that may be found, and the most bytes that they may take."""

    regions: float
    size: float


def cover(program: Program, domain: Outline, effort: Effort, allowance: Allowance) -> list[Patch]:
    """Return patches that tile the domain, whose coordinates must be at most about 1.

    When the allowance is spent, or at the caller's time limit, the rest is left unexplored.
    Raises Stalled if rounding errors prevent a decision.
    """
    patches = _Covering(program, domain, effort).run(allowance)
    result = [patch for patch in patches if not _is_unbounded(patch)]
    for polygon, law in filter(_is_unbounded, patches):
        # A direction of descent shows that the program is unbounded only where it is feasible.
        assert law is not None
        left = allowance.regions - sum(patch.law is not None for patch in result)
        covering = _Covering(program.without_objective(), polygon, effort)
        for part, found in covering.run(allowance._replace(regions=left)):
            is_feasible = found is not None and found.status == "optimal"
            result.append(Patch(part, _with_ray(found, law) if found and is_feasible else found))
    return result


def _is_unbounded(patch: Patch) -> bool:
    return patch.law is not None and patch.law.status == "unbounded"


def _with_ray(feasible: LocalLaw, ray: LocalLaw) -> LocalLaw:
    """Return the law that has one law's feasible points and another's direction of descent."""
    columns = np.append(feasible.columns, ray.columns)
    values = [feasible.values, ray.values]
    return LocalLaw("unbounded", feasible.point, columns, np.hstack(values))


class _Covering:
    """One run of the algorithm above."""

    def __init__(self, program: Program, domain: Outline, effort: Effort) -> None:
        self._walker = PlaneWalker(program, domain, QUICK if effort is Effort.QUICK else CAREFUL)
        self._domain = np.array(domain)
        self._random = random.Random(effort.value)
        self._uncovered = [_Uncovered(domain, polygons.box_of(domain), [])]
        self._regions: list[_CriticalRegion] = []
        self._times_found: Counter[int] = Counter()
        self._bytes = 0

    def run(self, allowance: Allowance) -> list[Patch]:
        """Cover the domain. What the allowance or the time does not reach has no law."""
        most_regions, most_bytes = allowance
        unexplored = []
        while self._uncovered:
            piece = self._uncovered.pop()
            if self._cut_out_known(piece):
                continue
            try:
                if len(self._regions) < most_regions and self._bytes < most_bytes:
                    self._explore(piece.polygon)
                    continue
            except deadlines.OutOfTime:
                most_regions = 0  # The known regions still take their share of the other pieces.
            unexplored.append(Patch(piece.polygon, None))
        found = ((polygons.joined(one.parts, one.polygon), one.law) for one in self._regions)
        return [Patch(polygon, law) for union, law in found for polygon in union] + unexplored

    def _cut_out_known(self, piece: _Uncovered) -> bool:
        """Cut out the oldest known region that overlaps the piece. Return whether there is one."""
        polygon, _, known = piece
        while known:
            if self._cut_out(known.pop(0), polygon, known):
                return True
        return False

    def _cut_out(
        self, region: _CriticalRegion, polygon: Outline, others: list[_CriticalRegion]
    ) -> bool:
        """Give a region its part of a polygon, and keep the rest. Return whether it has a part."""
        rest = []
        for edge in region.edges:
            polygon, outside = polygons.split(polygon, edge)
            if not polygon:
                return False
            if outside:
                rest.append(outside)
        region.parts.append(polygon)
        for outside in rest:
            box = polygons.box_of(outside)
            self._uncovered.append(_Uncovered(outside, box, _overlapping(others, box)))
        return True

    def _explore(self, polygon: Outline) -> None:
        """Find a new region in a piece that no known region overlaps, and cut it out."""
        width = polygons.width(polygon)
        if width < VERTEX_ERROR:
            return None
        for _ in range(_TRIES):
            try:
                return self._add_region_in(polygon)
            except Stalled as error:
                self._walker.forget()
                if width < _WIDEST_GAP:
                    return None
                reason = str(error)
        raise Stalled(reason)

    def _add_region_in(self, polygon: Outline) -> None:
        """Find the critical region of a point in the polygon, and cut it out of the polygon."""
        deadlines.check()
        law, slacks, key = self._walker.probe(self._point_in(polygon))
        whole, edges = polygons.intersection(self._domain, slacks)
        self._times_found[key] += 1
        if whole and self._times_found[key] <= _MOST_REPEATS:
            region = _CriticalRegion(law, whole, edges, polygons.box_of(whole))
            older_pieces = len(self._uncovered)
            if self._cut_out(region, polygon, []):
                self._regions.append(region)
                self._bytes += _BYTES_PER_REGION + _BYTES_PER_NONZERO * len(law.columns)
                for piece in _overlapping(self._uncovered[:older_pieces], region.box):
                    piece.known.append(region)
                return
        raise Stalled("rounding errors put a basis's region beside the point at which it was found")

    def _point_in(self, polygon: Outline) -> Point:
        """Return a random point near the middle, so that the remaining pieces are of like size."""
        x = y = total = 0.0
        for vertex_x, vertex_y in polygon:
            weight = 1 + self._random.random()
            x += weight * vertex_x
            y += weight * vertex_y
            total += weight
        return x / total, y / total
