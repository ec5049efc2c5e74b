"""An LP or QP with two parameters t = (t1, t2), and what can be offered as an answer to it.

The answer is a tiling of the plane by convex polygons, on each of which the solution is affine.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers.tolerances import NEAR_AXIS, SUM_NOISE

from ..arrays import TINY, Array, Indices
from .canonical import CanonicalForm
from .program import ConeProgram
from .scaling import power_of_two

#: What a polygon can claim. An unexplored one claims nothing.
STATUSES = ("optimal", "infeasible", "unbounded", "unexplored")


class PlanarProgram(NamedTuple):
    """The programs whose vectors are  origin.c + t @ dc  and  origin.b + t @ db."""

    origin: ConeProgram
    dc: Array
    db: Array

    @classmethod
    def of(cls, canonical: CanonicalForm, values: Array) -> "PlanarProgram | None":
        """Return the programs of a canonical form, or None if t changes P or A.

        The entries of its Parameters are  values[0] + t @ values[1:].
        """
        first = canonical.line(lambda t: values[0] + t * values[1])
        second = canonical.line(lambda t: values[0] + t * values[2])
        if first is None or second is None:
            return None
        return cls(first.origin, np.array([first.dc, second.dc]), np.array([first.db, second.db]))

    def at(self, point: Array) -> ConeProgram:
        return self.origin.moved(point @ self.dc, point @ self.db)


def units_of(vertices: Array) -> Array:
    """Return the magnitude of each parameter, as a power of two. Distances are in these units."""
    return power_of_two(np.abs(vertices).max(axis=0) + TINY)


def is_near_axis(point: Array, units: Array) -> bool:
    """Return whether a coordinate is so small that a region may lie unresolved around the point.

    In a box that reaches 1e12, all that happens between 0 and 1 is narrower than the tolerance.
    """
    return bool((np.abs(point) < NEAR_AXIS * units).any())


@dataclass(frozen=True)
class Tiles:
    """Convex polygons, each with a status and a vector that is affine in t, which is its law.

    In the answer to a `PlanarProgram` the vector is (x, z, d). For "optimal", x and z are the
    solution and its multipliers. For "infeasible", z are Farkas multipliers. For "unbounded", x is
    feasible and d is a direction of descent.

    Attributes
    ----------
    vertices, starts : polygon k has the vertices from starts[k] to starts[k + 1], anticlockwise.
    statuses : one of `STATUSES` for each polygon.
    laws : three rows for each polygon: the value at its centre, and the derivatives in t1 and t2.
    """

    vertices: Array
    starts: Indices
    statuses: np.ndarray
    laws: sparse.csr_array

    @classmethod
    def of(
        cls, polygons: Sequence[Array], statuses: Sequence[str], laws: sparse.csr_array
    ) -> "Tiles":
        starts = np.cumsum([0, *map(len, polygons)])
        return cls(np.concatenate(polygons), starts, np.array(statuses, dtype=object), laws)

    @classmethod
    def joined(cls, parts: "Sequence[Tiles]") -> "Tiles":
        """Return the polygons of all the parts, in order."""
        counts = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        return cls(
            np.concatenate([part.vertices for part in parts]),
            np.cumsum(counts),
            np.concatenate([part.statuses for part in parts]),
            sparse.vstack([part.laws for part in parts], format="csr"),
        )

    def __len__(self) -> int:
        return len(self.statuses)

    @property
    def explored(self) -> int:
        """The number of polygons that claim something."""
        return int(np.count_nonzero(self.statuses != "unexplored"))

    @cached_property
    def owners(self) -> Indices:
        """The polygon of each vertex."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @cached_property
    def successors(self) -> Indices:
        """The next vertex of each vertex's polygon."""
        following = np.arange(1, len(self.vertices) + 1)
        following[self.starts[1:] - 1] = self.starts[:-1]
        return following

    @cached_property
    def centres(self) -> Array:
        """The mean of each polygon's vertices."""
        return np.add.reduceat(self.vertices, self.starts[:-1]) / np.diff(self.starts)[:, None]

    def polygon(self, k: int) -> Array:
        return self.vertices[self.starts[k] : self.starts[k + 1]]

    def law(self, k: int) -> Array:
        """Return the three rows of polygon k, as a dense array."""
        laws = self.laws
        ends = laws.indptr[3 * k : 3 * k + 4]
        rows = np.zeros((3, laws.shape[1]))
        entries = slice(ends[0], ends[-1])
        rows[np.repeat(np.arange(3), np.diff(ends)), laws.indices[entries]] = laws.data[entries]
        return rows

    def value(self, k: int, point: Array) -> Array:
        """Return the vector of polygon k at a point."""
        rows = self.law(k)
        return rows[0] + (point - self.centres[k]) @ rows[1:]

    def value_with_zeros(self, k: int, point: Array) -> Array:
        """Return `value`, with an exact zero for each entry that is only rounding error."""
        rows = np.abs(self.law(k))
        value = self.value(k, point)
        terms = rows[0] + units_of(self.polygon(k)) @ rows[1:]
        return np.where(np.abs(value) > SUM_NOISE * terms, value, 0.0)

    def take(self, numbers: Indices) -> "Tiles":
        """Return some of the polygons."""
        counts = np.diff(self.starts)[numbers]
        starts = np.append(0, np.cumsum(counts))
        vertices = np.arange(starts[-1]) + np.repeat(self.starts[numbers] - starts[:-1], counts)
        rows = (3 * numbers[:, None] + np.arange(3)).ravel()
        return Tiles(self.vertices[vertices], starts, self.statuses[numbers], self.laws[rows])

    def reading(self, columns: Indices, scales: Array) -> "Tiles":
        """Return the same polygons, with laws for these entries of the vector, times the scales."""
        laws = self.laws[:, columns]
        laws.data *= scales[laws.indices]
        return replace(self, laws=laws)
