"""Convex polygons in the plane: cutting one by a line, and joining the parts of one.

Cutting is Sutherland-Hodgman clipping, which walks round the polygon and adds a vertex wherever an
edge crosses the line (Sutherland and Hodgman 1974, "Reentrant polygon clipping"). Parts are joined
if they fill their convex hull, which is found by Andrew's monotone chain algorithm.

A polygon is a list of its vertices, anticlockwise. Polygons have few vertices, so plain Python is
faster here than numpy. Coordinates must be at most about 1, since the tolerance is absolute.
"""

import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from .common import Array
from .jit.compiling import kernel
from .tolerances import ON_LINE

Point = tuple[float, float]
Outline = list[Point]
#: (c, a, b) stands for the half-plane  c + a x + b y >= 0,  where a^2 + b^2 = 1.
HalfPlane = tuple[float, float, float]
#: The least x, the least y, the greatest x and the greatest y.
Box = tuple[float, float, float, float]

#: `joined` tries all pairs of parts, so it leaves more parts than this as they are.
_MOST_PARTS = 30
#: Parts fill their polygon if the area that they lack, divided by its length, is less than this.
_ROUNDING_OF_AREA = ON_LINE / 100


def split(polygon: Outline, half_plane: HalfPlane) -> tuple[Outline, Outline]:
    """Return the parts inside and outside a half-plane. One of them may be empty."""
    c, a, b = half_plane
    has_inside = has_outside = False
    for x, y in polygon:
        if (distance := c + a * x + b * y) > ON_LINE:
            has_inside = True
        elif distance < -ON_LINE:
            has_outside = True
    if not has_outside:
        return polygon, []
    if not has_inside:
        return [], polygon
    inside = []
    outside = []
    least = -ON_LINE
    last_x, last_y, last = x, y, distance
    for vertex in polygon:
        x, y = vertex
        distance = c + a * x + b * y
        if (last > ON_LINE and distance < least) or (last < least and distance > ON_LINE):
            fraction = last / (last - distance)
            crossing = last_x + fraction * (x - last_x), last_y + fraction * (y - last_y)
            inside.append(crossing)
            outside.append(crossing)
        if distance >= least:
            inside.append(vertex)
        if distance <= ON_LINE:
            outside.append(vertex)
        last_x, last_y, last = x, y, distance
    return inside, outside


def intersection(polygon: Array, functions: Array) -> tuple[Outline, list[HalfPlane]]:
    """Return the part of a polygon where some functions are nonnegative, and its half-planes.

    `polygon` has a row for each vertex. `functions` has a row (c, a, b) for each c + a x + b y, and
    is overwritten. Those that are constant or infinite are passed over.
    """
    # A cut adds at most one vertex to a convex polygon. The rest of the space allows for rounding.
    vertices = np.empty((2, 2 * (len(polygon) + len(functions)), 3))
    n_vertices, n_edges = _clip(polygon, functions, vertices)
    return list(map(tuple, vertices[0, :n_vertices, :2].tolist())), functions[:n_edges].tolist()


@kernel
def _clip(polygon: Array, lines: Array, vertices: Array) -> tuple[int, int]:
    """Do the work of `intersection`, by the Sutherland-Hodgman algorithm.

    Return the numbers of vertices and of edges. They are the first rows of vertices[0] and `lines`.
    """
    current = vertices[0]
    count = len(polygon)
    n_cuts = 0
    for k in range(count):
        current[k, 0], current[k, 1] = polygon[k, 0], polygon[k, 1]
    for i in range(len(lines)):
        norm = math.hypot(lines[i, 1], lines[i, 2])
        if norm == 0 or not lines[i, 0] < np.inf:
            continue
        c, a, b = lines[i, 0] / norm, lines[i, 1] / norm, lines[i, 2] / norm
        least, greatest = _measure(current, count, c, a, b)
        if least < -ON_LINE:
            if greatest <= ON_LINE:
                return 0, 0
            lines[n_cuts, 0], lines[n_cuts, 1], lines[n_cuts, 2] = c, a, b
            count = _cut(current, count, vertices[1])
            n_cuts += 1
    # A later cut may have removed the whole edge that an earlier one made.
    n_edges = 0
    for i in range(n_cuts):
        c, a, b = lines[i, 0], lines[i, 1], lines[i, 2]
        if _measure(current, count, c, a, b)[0] <= 2 * ON_LINE:
            lines[n_edges, 0], lines[n_edges, 1], lines[n_edges, 2] = c, a, b
            n_edges += 1
    return count, n_edges


@kernel
def _measure(vertices: Array, count: int, c: float, a: float, b: float) -> tuple[float, float]:
    """Write each vertex's distance from a line as its third entry. Return the two extremes."""
    least, greatest = np.inf, -np.inf
    for k in range(count):
        distance = vertices[k, 2] = c + a * vertices[k, 0] + b * vertices[k, 1]
        least = min(least, distance)
        greatest = max(greatest, distance)
    return least, greatest


@kernel
def _cut(vertices: Array, count: int, kept: Array) -> int:
    """Keep the part inside the line that was last measured, as `split` does. Return its count."""
    n_kept = 0
    for k in range(count):
        before = k - 1 if k else count - 1
        last, distance = vertices[before, 2], vertices[k, 2]
        if min(last, distance) < -ON_LINE and max(last, distance) > ON_LINE:
            for axis in range(2):
                change = vertices[k, axis] - vertices[before, axis]
                kept[n_kept, axis] = vertices[before, axis] + last / (last - distance) * change
            n_kept += 1
        if distance >= -ON_LINE:
            kept[n_kept, 0], kept[n_kept, 1] = vertices[k, 0], vertices[k, 1]
            n_kept += 1
    for k in range(n_kept):
        vertices[k, 0], vertices[k, 1] = kept[k, 0], kept[k, 1]
    return n_kept


def box_of(polygon: Outline) -> Box:
    """Return the bounding box."""
    left, bottom = right, top = polygon[0]
    for x, y in polygon:
        if x < left:
            left = x
        elif x > right:
            right = x
        if y < bottom:
            bottom = y
        elif y > top:
            top = y
    return left, bottom, right, top


def area(polygon: Outline) -> float:
    """Return the area, from triangles at the first vertex, so that a small one keeps its digits."""
    first_x, first_y = polygon[0]
    last_x = 0.0
    last_y = 0.0
    total = 0.0
    for x, y in polygon:
        x, y = x - first_x, y - first_y
        total = total + last_x * y - last_y * x
        last_x = x
        last_y = y
    return total / 2


def width(polygon: Outline) -> float:
    """Return the least width, to within a factor of three."""
    return 2 * area(polygon) / (_diagonal(polygon) or 1.0)


def joined(parts: list[Outline], whole: Outline) -> list[Outline]:
    """Return the union of some parts of a polygon, which do not overlap, as few convex polygons."""
    if area(whole) - sum(map(area, parts)) <= _ROUNDING_OF_AREA * _diagonal(whole):
        return [whole]
    if union := _convex_union(parts):
        return [union]
    parts = [hull for hull in map(_hull, parts) if hull]
    while 2 < len(parts) <= _MOST_PARTS:
        unions = ((pair, _convex_union(pair)) for pair in combinations(parts, 2))
        pair, union = next((found for found in unions if found[1]), ((), []))
        if not union:
            break
        parts = [*(part for part in parts if part not in pair), union]
    return parts


def _convex_union(parts: Iterable[Outline]) -> Outline:
    """Return the union if it is convex, which it is if it fills its hull, or else an empty list."""
    hull = _hull([vertex for part in parts for vertex in part])
    is_filled = hull and area(hull) - sum(map(area, parts)) <= ON_LINE * _diagonal(hull)
    return hull if is_filled else []


def _hull(points: list[Point]) -> Outline:
    """Return the convex hull, by Andrew's monotone chain. It is empty if it has no interior."""
    hull: Outline = []
    ordered = sorted(set(points))
    for sequence in (ordered, ordered[::-1]):
        chain: Outline = []
        for point in sequence:
            while len(chain) > 1 and _turn(chain[-2], chain[-1], point) <= 0:
                chain.pop()
            chain.append(point)
        hull += chain[:-1]
    # Vertices on an edge are dropped only now. On an edge that is nearly vertical, rounding decides
    # the order of the points, and a tolerance in the chain could drop a true corner.
    for k in reversed(range(len(hull))):
        before, after = hull[k - 1], hull[(k + 1) % len(hull)]
        if _turn(before, hull[k], after) <= ON_LINE * math.dist(before, after):
            del hull[k]
    return hull if len(hull) > 2 else []


def _turn(a: Point, b: Point, c: Point) -> float:
    """Return twice the area of a triangle, which is negative if it runs clockwise."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _diagonal(polygon: Outline) -> float:
    left, bottom, right, top = box_of(polygon)
    return math.hypot(right - left, top - bottom)
