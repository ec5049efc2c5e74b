"""How far each of many coordinates can go in one polyhedron, by the primal simplex method.

    maximise  sign * w[k]   subject to   M w = 0,   lower <= w <= upper,

for many k, where w = 0 is feasible. Sensitivity analysis is of this form. All the problems start
from one basis B, which is factorised once. A column  -inv(B) M[:, j]  or a row of the tableau is
computed when it is first needed, and is then kept for the other problems. At a nondegenerate vertex
each problem ends after one ratio test. Otherwise its further pivots are held in the product form of
the inverse (Dantzig and Orchard-Hays, 1954), and are dropped before the next problem starts.

Rows of the tableau are kept only for the nonbasic coordinates that can move. Those are few unless
the vertex is very degenerate, so a pivot updates the reduced costs in one short, dense operation.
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


class _Pricing:
    """The reduced costs of one problem, which has a slot for each nonbasic coordinate.

    A pivot closes the slot of the entering coordinate, and opens a new one for the leaving one.

    Attributes
    ----------
    coordinates : the coordinate in each slot.
    gains : the rate at which the objective rises with each.
    rises, falls : 1 where it can rise, and -1 where it can fall. Elsewhere they are 0.
    """

    def __init__(self, coordinates: Indices, lower: Array, upper: Array) -> None:
        count = len(coordinates)
        self.first_new = count + 1
        self.coordinates = np.append(coordinates, np.zeros(1 + _MOST_PIVOTS, np.int64))
        self._start = np.zeros((4, len(self.coordinates)))
        self._start[:3, :count] = upper > 0, -1.0 * (lower < 0), np.ones(count)
        #: For each pivot, the entering coordinate in terms of the slots, less that coordinate.
        self._substitutions = np.empty((_MOST_PIVOTS, len(self.coordinates)))
        self.restart()

    def restart(self) -> None:
        """Go back to the first basis, with no objective, for the next problem."""
        self.rises, self.falls, self._is_open, self.gains = self._start.copy()
        self._scale = 1.0

    def place(self, slot: int, can_rise: bool, can_fall: bool) -> None:
        """Record in which directions the coordinate in this slot can leave its value."""
        self.rises[slot] = 1.0 if can_rise else 0.0
        self.falls[slot] = -1.0 if can_fall else 0.0

    def pivot(self, slot: int, first_row: Array, pivots: list[_Pivot]) -> int:
        """Make the last of these pivots, given its row at the first basis. Return the new slot."""
        count = len(pivots) - 1
        row, column, _ = pivots[-1]
        # Only the pivots since the last one in this row have changed the row again.
        since = next((t + 1 for t in reversed(range(count)) if pivots[t][0] == row), 0)
        entries = [earlier[row] for _, earlier, _ in pivots[since:count]]
        terms = np.dot(entries, self._substitutions[since:count], out=self._substitutions[count])
        if since:
            terms += self._substitutions[since - 1]
        else:
            terms[: len(first_row)] += first_row
        new = self.first_new + count
        terms[new] = -1.0
        self._is_open[new] = 1.0
        self._is_open[slot] = 0.0
        terms *= self._is_open
        terms /= -column[row]
        change = self.gains[slot] * terms
        self.gains += change
        self._scale = max(self._scale, _largest(np.abs(change)))
        self.gains[slot] = 0.0
        self.gains[np.abs(self.gains) <= RANK_TOL * self._scale] = 0.0
        return new


class Extents:
    """Solves the problems of one polyhedron. Raises RuntimeError if the basis is singular.

    A coordinate whose two bounds are 0 is released in the problem in which it is the objective.
    """

    def __init__(self, M: sparse.csc_array, lower: Array, upper: Array, basic: Indices) -> None:
        self._M = M
        self._bounds = (lower, upper)
        self._basic = basic
        self._factors = splu(M[:, basic])
        self._row_of = np.full(M.shape[1], -1)
        self._row_of[basic] = np.arange(len(basic))
        movable = np.flatnonzero((self._row_of < 0) & (lower < upper))
        self._N_T = M[:, movable].T
        # The slot after theirs is for the coordinate that is released.
        self._slot_of = np.full(M.shape[1], len(movable))
        self._slot_of[movable] = np.arange(len(movable))
        self._pricing = _Pricing(movable, lower[movable], upper[movable])
        self._columns: dict[int, Vector] = {}
        #: Each row of the tableau, with the row of inv(B) that it came from.
        self._rows: dict[int, tuple[Array, Vector]] = {}
        self._kept = 0
        #: The length of each edge that has been computed, for pricing by the steepest edge.
        self._lengths = np.ones(M.shape[1])

    def prepare(self, coordinates: Indices) -> None:
        """Compute together the columns that these problems start with."""
        if self._kept > _MOST_KEPT:
            self._columns = {}
            self._rows = {}
            self._kept = 0
        if wanted := coordinates[self._row_of[coordinates] < 0].tolist():
            solved = self._factors.solve((-self._M[:, wanted]).toarray())
            self._columns.update(zip(wanted, map(self._keep, solved.T), strict=True))

    def maximise(self, k: int, sign: float) -> Extremum | None:
        """Return the extent of sign * w[k], or None if the pivots run out."""
        lower, upper = self._bounds
        pricing = self._pricing
        if lower[k] == upper[k]:
            lower, upper = lower.copy(), upper.copy()
            lower[k], upper[k] = -np.inf, np.inf
        w = np.zeros(len(lower))
        basic = self._basic.copy()
        pricing.restart()
        if self._row_of[k] < 0:
            slot = int(self._slot_of[k])
            pricing.coordinates[slot], pricing.gains[slot] = k, sign
            pricing.place(slot, upper[k] > 0, lower[k] < 0)
        else:
            pricing.gains[: self._N_T.shape[0]] = sign * self._row(int(self._row_of[k]))[0]
        pivots: list[_Pivot] = []
        for count in range(_MOST_PIVOTS):
            # Pricing chooses the entering coordinate, by the steepest edge or by Bland's rule.
            is_greedy = count < _GREEDY_PIVOTS
            gains = pricing.gains
            merits = np.maximum(gains * pricing.rises, gains * pricing.falls)
            if is_greedy:
                slot = int((merits / self._lengths[pricing.coordinates]).argmax())
            else:
                slot = int(np.where(merits > 0, pricing.coordinates, len(w)).argmin())
            if not merits[slot] > 0:
                return Extremum(_sparse(w), self._multipliers(k, sign, len(pivots)), False)
            entering = int(pricing.coordinates[slot])
            column = self._current_column(entering, pivots)
            rows, entries = column
            # The ratio test is over the basic coordinates that move, and the entering one itself.
            moved = np.empty(len(rows) + 1, np.int64)
            rates = np.empty(len(rows) + 1)
            moved[:-1] = basic[rows]
            moved[-1] = entering
            rates[:-1] = entries
            rates[-1] = 1.0
            if gains[slot] < 0:
                rates = -rates
            ends = np.where(rates > 0, upper[moved], lower[moved])
            values = w[moved]
            steps = (ends - values) / rates
            if (step := max(steps[steps.argmin()], 0.0)) == np.inf:
                return Extremum(Vector(moved, rates), _NOTHING, True)
            # A tie goes to the largest pivot, or under Bland's rule to the lowest index.
            place = ((steps <= step) * (np.abs(rates) if is_greedy else len(w) - moved)).argmax()
            leaving, end = moved.item(place), ends.item(place)
            w[moved] = values + step * rates
            w[leaving] = end
            # If the entering coordinate reaches its other bound first, the basis stays as it is.
            if place < len(rows):
                row = int(rows[place])
                dense = np.zeros(len(basic))
                dense[rows] = entries
                pivots.append((row, dense, column))
                slot = pricing.pivot(slot, self._row(row)[0], pivots)
                pricing.coordinates[slot], basic[row] = leaving, entering
            pricing.place(slot, end < upper.item(leaving), end > lower.item(leaving))
        return None

    def _multipliers(self, k: int, sign: float, n_pivots: int) -> Vector:
        """Return the y for which  sign e_k - M'y  has the present reduced costs."""
        new = slice(self._pricing.first_new, self._pricing.first_new + n_pivots)
        rows = [self._row_of[k], *self._row_of[self._pricing.coordinates[new]].tolist()]
        pairs = zip([sign, *(-self._pricing.gains[new]).tolist()], rows, strict=True)
        return _sum(((u, self._row(i)[1]) for u, i in pairs if u and i >= 0), len(self._basic))

    def _keep(self, dense: Array) -> Vector:
        """Return the vector in sparse form, and count it toward the limit on memory."""
        vector = _significant(dense)
        self._kept += len(vector.places)
        return vector

    def _row(self, i: int) -> tuple[Array, Vector]:
        """Return row i of the first basis's tableau, and row i of inv(B)."""
        if i not in self._rows:
            unit = np.zeros(len(self._basic))
            unit[i] = 1.0
            inverse_row = self._factors.solve(unit, "T")
            row = -(self._N_T @ inverse_row)
            kept = self._keep(inverse_row)
            row[np.abs(row) <= RANK_TOL * _largest(np.abs(kept.values))] = 0.0
            self._rows[i] = (row, kept)
            self._kept += len(row)
        return self._rows[i]

    def _current_column(self, j: int, pivots: list[_Pivot]) -> Vector:
        """Return column j of the tableau after these pivots."""
        if j not in self._columns:
            dense = np.zeros(len(self._basic))
            entries = slice(*self._M.indptr[j : j + 2])
            dense[self._M.indices[entries]] = -self._M.data[entries]
            self._columns[j] = self._keep(self._factors.solve(dense))
            self._lengths[j] = np.hypot(1.0, np.linalg.norm(self._columns[j].values))
        column = self._columns[j]
        if not pivots:
            return column
        dense = np.zeros(len(self._basic))
        dense[column.places] = column.values
        for row, pivot_column, (places, values) in pivots:
            if entry := dense.item(row):
                factor = -entry / pivot_column.item(row)
                dense[places] += factor * values
                dense[row] = factor
        return _significant(dense)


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
    return _sparse(sums, RANK_TOL * _largest(np.abs(values)))


def _largest(values: Array) -> float:
    """Return the maximum. On short arrays `argmax` takes a fraction of the time of `max`."""
    return float(values[values.argmax()])


def _significant(dense: Array) -> Vector:
    """Return the entries that are not negligible beside the largest."""
    sizes = np.abs(dense)
    places = (sizes > RANK_TOL * _largest(sizes)).nonzero()[0]
    return Vector(places, dense[places])


def _sparse(dense: Array, noise: float = 0.0) -> Vector:
    places = (np.abs(dense) > noise if noise else dense != 0).nonzero()[0]
    return Vector(places, dense[places])
