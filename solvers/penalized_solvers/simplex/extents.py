"""How far each of many coordinates can go in one polyhedron, by the primal simplex method.

    maximise  sign * w[k]   subject to   M w = 0,   lower <= w <= upper,

for many k, where w = 0 is feasible. Sensitivity analysis is of this form. All the problems start
from one basis B, which is factorised once. A column  -inv(B) M[:, j]  or a row of the tableau is
computed when it is first needed, and is then kept for the other problems. At a nondegenerate vertex
each problem ends after one ratio test. Otherwise its further pivots are held in the product form of
the inverse (Dantzig and Orchard-Hays, 1954), and are dropped before the next problem starts.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..common import Array, Indices
from ..tolerances import RANK_TOL

#: After this many pivots Bland's rule is used, which cannot cycle. After the second, it gives up.
_GREEDY_PIVOTS, _MOST_PIVOTS = 150, 300
#: The kept rows and columns are dropped once they have this many entries.
_MOST_KEPT = 20_000_000


class Vector(NamedTuple):
    """A sparse vector."""

    places: Indices
    values: Array


class Extremum(NamedTuple):
    """The optimal w with the multipliers of M w = 0, or else a ray along which w[k] has no end."""

    point: Vector
    multipliers: Vector
    is_ray: bool


_NOTHING = Vector(np.empty(0, np.int64), np.empty(0))
#: A pivot's row of the tableau, and its column, as a dense and as a sparse vector.
_Pivot = tuple[int, Array, Vector]


class Extents:
    """Solves the problems of one polyhedron. Raises RuntimeError if the basis is singular.

    A coordinate whose two bounds are 0 is released in the problem in which it is the objective.
    """

    def __init__(self, M: sparse.csc_array, lower: Array, upper: Array, basic: Indices) -> None:
        self._M, self._M_T, self._bounds, self._basic = M, M.T, (lower, upper), basic
        self._factors = splu(M[:, basic])
        self._row_of = np.full(M.shape[1], -1)
        self._row_of[basic] = np.arange(len(basic))
        self._columns: dict[int, Vector] = {}
        #: Each row of the tableau, with the row of inv(B) that it came from.
        self._rows: dict[int, tuple[Vector, Vector]] = {}
        self._kept = 0
        #: The length of each edge that has been computed, for pricing by the steepest edge.
        self._lengths = np.ones(M.shape[1])

    def prepare(self, coordinates: Indices) -> None:
        """Compute together the columns that these problems start with."""
        if self._kept > _MOST_KEPT:
            self._columns, self._rows, self._kept = {}, {}, 0
        if wanted := coordinates[self._row_of[coordinates] < 0].tolist():
            solved = self._factors.solve((-self._M[:, wanted]).toarray())
            self._columns.update(zip(wanted, map(self._keep, solved.T), strict=True))

    def maximise(self, k: int, sign: float) -> Extremum | None:
        """Return the extent of sign * w[k], or None if the pivots run out."""
        lower, upper = self._bounds
        if lower[k] == upper[k]:
            lower, upper = lower.copy(), upper.copy()
            lower[k], upper[k] = -np.inf, np.inf
        w, basic, own_row = np.zeros(len(lower)), self._basic.copy(), int(self._row_of[k])
        pivots: list[_Pivot] = []
        for count in range(_MOST_PIVOTS):
            is_greedy = count < _GREEDY_PIVOTS
            weights = {} if own_row < 0 else _row_weights(own_row, sign, pivots)
            if own_row < 0:
                columns, gains = np.array([k]), np.array([sign])
            else:
                columns, gains = _sum(((u, self._row(i)[0]) for i, u in weights.items()), len(w))
            can_move = np.where(gains > 0, upper[columns], lower[columns]) != w[columns]
            merits = np.abs(gains) * (can_move & ((columns != k) | (own_row < 0)))
            if not merits.any():
                parts = ((u, self._row(i)[1]) for i, u in weights.items())
                return Extremum(_sparse(w), _sum(parts, len(basic)), False)
            best = (merits / self._lengths[columns] if is_greedy else merits > 0).argmax()
            entering, direction = int(columns[best]), 1.0 if gains[best] > 0 else -1.0
            rows, entries = column = self._current_column(entering, pivots)
            moved = np.concatenate([basic[rows], [entering]])
            rates = np.concatenate([entries, [1.0]]) * direction
            ends = np.where(rates > 0, upper[moved], lower[moved])
            steps = (ends - w[moved]) / rates
            if (step := max(steps.min(), 0.0)) == np.inf:
                return Extremum(Vector(moved, rates), _NOTHING, True)
            leaving = ((steps <= step) * (np.abs(rates) if is_greedy else len(w) - moved)).argmax()
            w[moved] += step * rates
            w[moved[leaving]] = ends[leaving]
            if leaving < len(rows):
                row, dense = int(rows[leaving]), np.zeros(len(basic))
                dense[rows] = entries
                pivots.append((row, dense, column))
                own_row = row if entering == k else -1 if row == own_row else own_row
                basic[row] = entering
        return None

    def _keep(self, dense: Array) -> Vector:
        vector = _significant(dense)
        self._kept += len(vector.places)
        return vector

    def _row(self, i: int) -> tuple[Vector, Vector]:
        if i not in self._rows:
            unit = np.zeros(len(self._basic))
            unit[i] = 1.0
            inverse_row = self._factors.solve(unit, "T")
            self._rows[i] = self._keep(-(self._M_T @ inverse_row)), self._keep(inverse_row)
        return self._rows[i]

    def _current_column(self, j: int, pivots: list[_Pivot]) -> Vector:
        """Return column j of the tableau after these pivots."""
        if j not in self._columns:
            dense, entries = np.zeros(len(self._basic)), slice(*self._M.indptr[j : j + 2])
            dense[self._M.indices[entries]] = -self._M.data[entries]
            self._columns[j] = self._keep(self._factors.solve(dense))
            self._lengths[j] = np.hypot(1.0, np.linalg.norm(self._columns[j].values))
        column = self._columns[j]
        if not pivots:
            return column
        dense = np.zeros(len(self._basic))
        dense[column.places] = column.values
        for row, pivot_column, (places, values) in pivots:
            if factor := -dense[row] / pivot_column[row]:
                dense[places] += factor * values
                dense[row] = factor
        return _significant(dense)


def _row_weights(row: int, sign: float, pivots: list[_Pivot]) -> dict[int, float]:
    """Return sign times a row of the present tableau, as weights on the rows of the first one."""
    if not pivots:
        return {row: sign}
    weights = np.zeros(len(pivots[0][1]))
    weights[row] = sign
    for pivot_row, column, (places, values) in reversed(pivots):
        own, weights[pivot_row] = weights[pivot_row], 0.0
        weights[pivot_row] = -(own + weights[places].dot(values)) / column[pivot_row]
    places, values = _significant(weights)
    return dict(zip(places.tolist(), values.tolist(), strict=True))


def _sum(parts: Iterable[tuple[float, Vector]], length: int) -> Vector:
    """Return a linear combination of vectors, without the entries that cancel."""
    if not (terms := list(parts)):
        return _NOTHING
    weights, vectors = zip(*terms, strict=True)
    if len(terms) == 1:
        return Vector(vectors[0].places, weights[0] * vectors[0].values)
    places, values = map(np.concatenate, zip(*vectors, strict=True))
    values *= np.repeat(weights, [len(vector.places) for vector in vectors])
    sums = np.bincount(places, values, length).astype(float, copy=False)
    return _sparse(sums, RANK_TOL * np.abs(values).max())


def _significant(dense: Array) -> Vector:
    sizes = np.abs(dense)
    places = (sizes > RANK_TOL * sizes.max()).nonzero()[0]
    return Vector(places, dense[places])


def _sparse(dense: Array, noise: float = 0.0) -> Vector:
    places = (np.abs(dense) > noise).nonzero()[0]
    return Vector(places, dense[places])
