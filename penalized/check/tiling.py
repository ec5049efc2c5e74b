"""Check that convex polygons cover a convex domain, with no gap and no overlap.

The number of anticlockwise polygons that hold a point is the winding number of their edges about
it. With the domain's edges added clockwise, that number must be zero everywhere. So first each edge
is cancelled against an edge that runs the other way between the same two vertices. The rest, which
meet at T-junctions or differ by rounding, are swept. Between the x of two consecutive vertices no
edge begins or ends, and there the k-th lowest edge that runs right must coincide with the k-th
lowest that runs left. The largest distance between two such edges is the widest gap or overlap.

That is a plane sweep over vertical slabs (de Berg, Cheong, van Kreveld and Overmars 2008,
Computational Geometry: Algorithms and Applications, chapters 2 and 6). Points are held as complex
numbers, x + iy.
"""

from typing import NamedTuple

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..cone.planar import Tiles, units_of

#: Vertices are rounded to multiples of this, so that copies of one vertex become equal.
_GRID = 2.0**-36
#: The plane is turned by an angle that no data will have, so that no long edge is vertical.
_TURN = np.exp(0.4812118j)
#: Between two vertices that are closer than this in x, rounding decides which edges are present.
_THINNEST_SLAB = 4 * _GRID
#: The sweep handles about this many crossings of an edge and a slab at a time.
_CROSSINGS = 500_000


class Gap(NamedTuple):
    """The width of the worst gap or overlap, relative to the parameters' sizes, and its place."""

    size: float
    point: Array


def worst_gap(tiles: Tiles, domain: Array) -> Gap:
    """Return the worst gap, overlap or nonconvexity. The `domain` must run anticlockwise."""
    units = units_of(domain)
    vertices, corners = (part / units @ [1, 1j] for part in (tiles.vertices, domain))
    tails = np.append(vertices, np.roll(corners, -1))
    heads = np.append(vertices[tiles.successors], corners)
    gap = _widest_gap(*_uncancelled(tails, heads))
    size, place = max(gap, _deepest_dent(tiles, vertices), key=lambda found: found[0])
    return Gap(size, np.array([place.real, place.imag]) * units)


def _deepest_dent(tiles: Tiles, vertices: np.ndarray) -> tuple[float, complex]:
    """Return how far the polygons are from convex and anticlockwise, and where."""
    following = vertices[tiles.successors]
    centres = (np.add.reduceat(vertices, tiles.starts[:-1]) / np.diff(tiles.starts))[tiles.owners]
    dents = np.maximum(
        _distance_left(vertices, following[tiles.successors], following),
        -_distance_left(vertices, following, centres),
    )
    return float(dents.max()), following[dents.argmax()]


def _distance_left(tails: np.ndarray, heads: np.ndarray, points: np.ndarray) -> Array:
    """Return how far each point is to the left of a line. A very short line gives about 0."""
    cross_products = ((points - tails) * np.conj(heads - tails)).imag
    return cross_products / (np.abs(heads - tails) + tol.CERTIFICATE)


def _uncancelled(tails: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the left and right ends of the edges that do not cancel, and which run right."""
    points, numbers = np.unique(
        np.round(np.append(tails, heads) * _TURN / _GRID) * _GRID, return_inverse=True
    )
    tail, head = numbers.reshape(2, -1)
    keys, edges = np.unique(
        np.minimum(tail, head) * len(points) + np.maximum(tail, head), return_inverse=True
    )
    # The points are sorted by x. So this counts each edge's runs to the right, less those to the
    # left.
    surplus = np.bincount(edges, np.sign(head - tail)).astype(np.int64)
    keys = np.repeat(keys, np.abs(surplus))
    surplus = np.repeat(surplus, np.abs(surplus))
    return points[keys // len(points)], points[keys % len(points)], surplus > 0


def _widest_gap(
    left: np.ndarray, right: np.ndarray, runs_right: np.ndarray
) -> tuple[float, complex]:
    """Sweep the edges, and return the largest distance between two that should coincide."""
    xs = np.unique(np.append(left.real, right.real))
    slabs = np.column_stack([xs[:-1], xs[1:]])[np.diff(xs) > _THINNEST_SLAB]
    first, last = (np.searchsorted(slabs[:, 0], end.real) for end in (left, right))
    worst = 0.0, 0j
    step = max(_CROSSINGS * len(slabs) // max((last - first).sum(), 1), 1)
    for start in range(0, len(slabs), step):
        low, high = first.clip(start, start + step), last.clip(start, start + step)
        edge = np.repeat(np.arange(len(left)), high - low)
        if not len(edge):
            continue
        slab = np.arange(len(edge)) + np.repeat(high - np.cumsum(high - low), high - low)
        direction = (right - left)[edge]
        slopes = direction.imag / direction.real
        heights = left.imag[edge, None] + (slabs[slab] - left.real[edge, None]) * slopes[:, None]
        # The edges form closed loops, so as many cross each slab to the left as to the right.
        one, other = np.lexsort((heights.sum(axis=1), slab, runs_right[edge])).reshape(2, -1)
        steepness = np.hypot(1, np.maximum(np.abs(slopes[one]), np.abs(slopes[other])))
        gaps = np.abs(heights[one] - heights[other]).max(axis=1) / steepness
        k = gaps.argmax()
        if gaps[k] > worst[0]:
            place = slabs[slab[one[k]]].mean() + 1j * heights[[one[k], other[k]]].mean()
            worst = float(gaps[k]), place / _TURN
    return worst
