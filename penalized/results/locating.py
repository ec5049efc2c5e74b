"""Planar point location: find which of n polygons contains a point, in O(log(n)^2) time.

The polygons' lower edges are kept in a segment tree over x (Bentley 1977; de Berg, Cheong, van
Kreveld and Overmars, Computational Geometry, section 10.3). Each edge is listed in the few nodes
whose intervals make up its own. The edges of a node span its whole interval and do not cross, so
they are sorted by height. The polygon is that of the highest edge below the point, which takes one
bisection in each node above the point's leaf.
"""

from bisect import bisect_right

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import Array, Indices
from ..cone.planar import Tiles, units_of


class Locator:
    """An index of polygons that do not overlap."""

    def __init__(self, tiles: Tiles) -> None:
        self._tiles = tiles
        self.units = units_of(tiles.vertices)
        self._tails = tails = tiles.vertices / self.units
        directions = tails[tiles.successors] - tails
        self._normals = directions[:, ::-1] * [-1, 1] / np.hypot(*directions.T)[:, None]
        self._xs = xs = np.unique(tails[:, 0])
        self._first_leaf = first_leaf = 1 << len(xs).bit_length()
        edges = np.flatnonzero(directions[:, 0] > 0)
        self._slopes = np.zeros(len(tails))
        self._slopes[edges] = directions[edges, 1] / directions[edges, 0]
        low, high = (
            first_leaf + np.searchsorted(xs, tails[ends, 0])
            for ends in (edges, tiles.successors[edges])
        )
        # This is the usual bottom-up split of each edge's interval of leaves into whole nodes.
        entries = []
        for level in range(first_leaf.bit_length()):
            takes_low = (low < high) & (low % 2 == 1)
            takes_high = (low < high) & (high % 2 == 1)
            nodes = np.append(low[takes_low], high[takes_high] - 1)
            listed = np.append(edges[takes_low], edges[takes_high])
            left = xs[(nodes << level) - first_leaf]
            right = xs[((nodes + 1) << level) - first_leaf]
            middles = (left + right) / 2
            heights = tails[listed, 1] + (middles - tails[listed, 0]) * self._slopes[listed]
            entries.append((nodes, listed, heights))
            low, high = (low + 1) // 2, high // 2
        nodes, listed, heights = map(np.concatenate, zip(*entries, strict=True))
        self._edges = listed[np.lexsort((heights, nodes))]
        self._node_starts = np.append(0, np.cumsum(np.bincount(nodes, minlength=2 * first_leaf)))

    def find(self, point: Array) -> int:
        """Return the polygon that holds the point. In a gap from rounding, it is the nearest."""
        x, y = scaled = point / self.units
        tails, slopes = self._tails, self._slopes

        def height(edge: int) -> float:
            return tails[edge, 1] + (x - tails[edge, 0]) * slopes[edge]

        node = self._first_leaf + min(max(bisect_right(self._xs, x), 1), len(self._xs) - 1) - 1
        below = []
        while node:
            start, stop = self._node_starts[node : node + 2]
            after = bisect_right(self._edges, y + tol.ON_LINE, start, stop, key=height)
            if after > start:
                below.append(self._edges[after - 1])
            node //= 2
        if below:
            k = int(self._tiles.owners[max(below, key=height)])
            ring = slice(*self._tiles.starts[k : k + 2])  # These are the edges of polygon k.
            if ((scaled - tails[ring]) * self._normals[ring]).sum(axis=1).min() >= -2 * tol.ON_LINE:
                return k
        return int(self._distances(point).argmin())

    def touching(self, point: Array) -> Indices:
        """Return all the polygons that contain the point or touch it, by a linear scan."""
        return np.flatnonzero(self._distances(point) <= tol.VERTEX_ERROR)

    def _distances(self, point: Array) -> Array:
        """Return the distance from the point to each polygon."""
        tiles = self._tiles
        offsets = point / self.units - self._tails
        directions = self._tails[tiles.successors] - self._tails
        along = ((offsets * directions).sum(axis=1) / (directions**2).sum(axis=1)).clip(0, 1)
        to_edges = np.hypot(*(offsets - along[:, None] * directions).T)
        depths = np.minimum.reduceat((offsets * self._normals).sum(axis=1), tiles.starts[:-1])
        return np.minimum.reduceat(to_edges, tiles.starts[:-1]) * (depths < 0)
