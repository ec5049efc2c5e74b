"""Draw polygons in the plane of two parameters, shaded by a quantity."""

from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection, TriMesh
from matplotlib.colors import BoundaryNorm
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from ..arrays import Array, Indices
from ..cone.planar import Tiles
from .style import axes, literal

#: How the polygons that have no solution are filled.
_WITHOUT_SOLUTION = {
    "infeasible": ("0.85", "//"),
    "unbounded": ("0.85", ".."),
    "unexplored": ("white", "xx"),
}
#: An edge is drawn as at most this many steps, and a whole plane as about this many.
_STEPS_PER_EDGE, _STEPS = 24, 100_000
#: With more polygons than this, their outlines would hide the shading.
_OUTLINED = 3000
#: The ends of an edge are drawn this fraction inside it, since s / lam has no value at lam = 0.
_INSET = 1e-9
_LONGEST_AXIS_LABEL = 60


class Shading(NamedTuple):
    """A quantity to shade by. `at` takes the numbers of some polygons, and a point in each."""

    label: str
    at: Callable[[Indices, Array], np.ndarray]
    #: Whether it is a count that is constant on each polygon.
    is_count: bool = False
    #: About how many times a smooth quantity may be evaluated.
    points: int = 60_000
    #: The fraction of the plane that the colour scale resolves, from the lowest values up.
    resolved: float = 1.0


class PlaneAxes(NamedTuple):
    """The labels of the axes. If `is_ratio`, the height is the second parameter / the first."""

    across: str
    up: str
    is_ratio: bool = False
    is_log: bool = False

    def place(self, points: Array) -> Array:
        """Return where points of the plane are drawn."""
        x, y = points[..., 0], points[..., 1]
        return np.stack([x, y / x if self.is_ratio else y], axis=-1)


def draw_plane(tiles: Tiles, shading: Shading, frame: PlaneAxes, ax: Axes | None) -> Axes:
    """Shade the polygons that have a solution, and hatch the others."""
    ax = axes(ax)
    outlines = _outlines(tiles, frame)
    ax.set_xscale("log" if frame.is_log else "linear")
    solved = np.flatnonzero(tiles.statuses == "optimal")
    if len(solved):
        polygons = PolyCollection(
            [outlines[k] for k in solved],
            edgecolors=(0, 0, 0, 0.45),
            linewidths=0.4 * (len(solved) <= _OUTLINED),
            antialiaseds=len(solved) <= _OUTLINED,
            zorder=2,
        )
        if shading.is_count:
            _shade_by_count(ax, polygons, shading.at(solved, tiles.centres[solved]), shading.label)
        else:
            polygons.set_facecolor("none")
            _shade_smoothly(ax, tiles, shading, frame)
        ax.add_collection(polygons)
    handles = []
    for status, (colour, hatch) in _WITHOUT_SOLUTION.items():
        if parts := [outlines[k] for k in np.flatnonzero(tiles.statuses == status)]:
            style: dict[str, Any] = {
                "facecolor": colour,
                "edgecolor": "0.6",
                "hatch": hatch,
                "linewidth": 0,
            }
            ax.add_collection(PolyCollection(parts, **style))
            handles.append(Patch(label=status, **style))
    if handles:
        ax.legend(handles=handles, fontsize="small")
    points = np.concatenate(outlines)
    low = points.min(axis=0)
    high = points.max(axis=0)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_xlabel(literal(frame.across, _LONGEST_AXIS_LABEL))
    ax.set_ylabel(literal(frame.up, _LONGEST_AXIS_LABEL))
    return ax


def _outlines(tiles: Tiles, frame: PlaneAxes) -> list[Array]:
    """Return each polygon's outline. On nonlinear axes an edge is curved, so it is subdivided."""
    tails = tiles.vertices
    heads = tiles.vertices[tiles.successors]
    if not (frame.is_ratio or frame.is_log):
        return np.split(tails, tiles.starts[1:-1])
    count = int(np.clip(_STEPS // len(tails), 2, _STEPS_PER_EDGE))
    fractions = np.linspace(_INSET, 1 - _INSET, count)[:, None]
    points = tails[:, None] + fractions * (heads - tails)[:, None]
    return np.split(frame.place(points).reshape(-1, 2), count * tiles.starts[1:-1])


def _shade_by_count(ax: Axes, polygons: PolyCollection, counts: Array, label: str) -> None:
    bounds = np.arange(counts.min(), counts.max() + 2) - 0.5
    polygons.set_cmap(matplotlib.colormaps["viridis"].resampled(len(bounds)))
    polygons.set_norm(BoundaryNorm(bounds, len(bounds)))
    polygons.set_array(counts)
    bar = ax.figure.colorbar(
        polygons, ax=ax, label=label, ticks=MaxNLocator(integer=True, min_n_ticks=1)
    )
    bar.minorticks_off()


def _shade_smoothly(ax: Axes, tiles: Tiles, shading: Shading, frame: PlaneAxes) -> None:
    """Shade by interpolation on small triangles, none of which crosses an edge of a polygon."""
    edges = np.flatnonzero((tiles.statuses == "optimal")[tiles.owners])
    owners = tiles.owners[edges]
    count = int(np.clip(np.sqrt(shading.points / len(edges)), 2, _STEPS_PER_EDGE))
    # Each edge and its polygon's centre span a triangle, on which a count by count grid is laid.
    along, inward = np.meshgrid(*[np.linspace(_INSET, 1 - _INSET, count)] * 2)
    tails = tiles.vertices[edges, None]
    heads = tiles.vertices[tiles.successors[edges], None]
    on_edges = tails + along.reshape(-1, 1) * (heads - tails)
    points = on_edges + inward.reshape(-1, 1) * (tiles.centres[owners, None] - on_edges)
    points = points.reshape(-1, 2)
    values = shading.at(np.repeat(owners, count**2), points)
    corners = np.arange(len(points)).reshape(-1, count, count)[:, :-1, :-1].reshape(-1, 1, 1)
    triangles = (corners + np.array([[0, 1, count], [1, count + 1, count]])).reshape(-1, 3)
    # matplotlib does not apply a log scale to a shaded mesh, so that is done here.
    x, y = ax.transScale.transform(frame.place(points)).T
    top = np.quantile(values, shading.resolved)
    mesh = TriMesh(Triangulation(x, y, triangles), transform=ax.transLimits + ax.transAxes)
    mesh.set(array=values, cmap="viridis_r", clim=(values.min(), top))
    ax.add_collection(mesh, autolim=False)
    beyond = "max" if shading.resolved < 1 else "neither"
    ax.figure.colorbar(
        mesh, ax=ax, label=literal(shading.label, _LONGEST_AXIS_LABEL), extend=beyond
    )
