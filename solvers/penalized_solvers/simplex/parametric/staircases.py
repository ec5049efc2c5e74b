"""The optimality conditions of a program, as pairs of unknowns that lie on staircases.

Each variable x makes a pair with its price y, and each row's multiplier z with its residual r:

    [ P  A'] [x]   [y]   [-c]
    [-A  0 ] [z] + [r] = [-b],      or      M inner + outer = rhs.

A pair's staircase rises through three pieces. On each, one of its unknowns is fixed at a level and
the other moves. Between two bounds x moves while y is 0; beyond them y moves. At a kink of the cost
x rests while y moves between the two slopes; beside it x moves. So bounds and kinks need no rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...common import Array, Indices, Mask
from ...linalg.lu import Lines, Vectors
from .kinks import Bounds, Kinks, find_bounds, find_kinks, first_of_each
from .program import Program

#: What is read off a pair: its inner unknown; how far the unknown that moves on the middle piece
#: is from each end of it; and how far the other has gone along the first or the last piece.
INNER, FROM_LOWER, TO_UPPER, UNDER, OVER = range(5)


class System(NamedTuple):
    """Levels and right-hand sides are affine in t: index 0 has the constants and 1 the rates."""

    matrix: Vectors
    #: The level of each of the three pieces, for each pair.
    levels: Array
    rhs: Array
    inner_in_middle: Mask
    #: Free variables and equalities. Their middle piece has no length, and off it they move freely.
    closed: Mask
    #: The count of variables in an LP, whose basis splits into two halves; 0 in a QP.
    offset: int


class Readout(NamedTuple):
    """Each entry of x, z and w is the sum of two multiples of what is read off the pairs."""

    places: Indices
    factors: Array


@dataclass(frozen=True)
class Reduction:
    system: System
    readout: Readout
    #: M, by columns.
    matrix: sparse.csc_array
    #: For the first and the last piece of each pair, the row that is tight on it, or -1.
    tight_rows: Indices
    #: Pairs whose middle piece lies between two bounds, as that of a kink does not.
    is_box: Mask
    #: Where z and w begin in what is read out.
    splits: tuple[int, int]


class _Builder:
    """Starts from free variables and plain rows, and then takes in bounds and kinks."""

    def __init__(self, program: Program, columns: Indices, rows: Indices) -> None:
        self.program, self.size = program, len(columns) + len(rows)
        m, n = program.A.shape
        self.first_z, self.first_w = n, n + m
        self.of_column, self.of_row = np.full(n, -1), np.full(m, -1)
        self.of_column[columns] = np.arange(len(columns))
        self.of_row[rows] = np.arange(len(columns), self.size)
        self.levels, self.tight_rows = np.zeros((2, 3, self.size)), np.full((2, self.size), -1)
        self.is_box = np.arange(self.size) >= len(columns)
        self.readout = Readout(np.zeros((2, n + 2 * m), np.int64), np.zeros((2, n + 2 * m)))
        self._read(columns, INNER, self.of_column[columns], 1.0)
        self._read(n + rows, INNER, self.of_row[rows], 1.0)

    def add_bounds(self, rows: Indices, pairs: Indices, coefficients: Array, levels: Array) -> None:
        """The rows say that coefficient * (the pair's x or r - level) <= 0."""
        upper = (coefficients > 0).astype(np.int64)
        self.levels[0, 0, pairs], self.levels[0, 2, pairs] = -np.inf, np.inf
        self.levels[:, 2 * upper, pairs] = levels
        self.is_box[pairs], self.tight_rows[upper, pairs] = True, rows
        self._read(self.first_w + rows, FROM_LOWER + upper, pairs, np.abs(coefficients))
        self._read(self.first_z + rows, UNDER + upper, pairs, 1 / np.abs(coefficients))

    def add_kinks(self, kinks: Kinks, on_column: Mask) -> None:
        program, first = self.program, kinks.rows[0]
        pairs = np.where(on_column, self.of_column[kinks.arguments], self.of_row[first])
        slopes = kinks.slopes * np.where(on_column, kinks.coefficients, 1.0)
        low, high, rows, weights = *np.sort(slopes, axis=0), kinks.rows, kinks.weights
        rows, weights = (np.where(slopes[0] > slopes[1], a[::-1], a) for a in (rows, weights))
        costs = kinks.signs * np.stack([program.c[kinks.columns], program.dc[kinks.columns]])
        places = np.stack([program.b[first], program.db[first]]) / kinks.coefficients * on_column
        self.levels[:, :, pairs] = np.stack([costs * low, places, costs * high], axis=1)
        self.is_box[pairs], self.tight_rows[:, pairs] = False, rows
        bends = weights * (high - low)
        for k, (multiplier, slack) in enumerate([(TO_UPPER, OVER), (FROM_LOWER, UNDER)]):
            self._read(self.first_z + rows[k], multiplier, pairs, 1 / bends[k])
            self._read(self.first_w + rows[k], slack, pairs, bends[k])
        self._read(kinks.columns, OVER, pairs, kinks.signs * high)
        self._read(kinks.columns, UNDER, pairs, -kinks.signs * low, term=1)

    def _read(
        self, entries: Indices, what: int | Indices, pairs: Indices, factors: float | Array,
        term: int = 0,
    ) -> None:  # fmt: skip
        self.readout.places[term, entries] = what * self.size + pairs
        self.readout.factors[term, entries] = factors


def reduce(program: Program, span: tuple[float, float]) -> Reduction:
    """The pairs of a program, whose staircases keep their shapes for all t in the span."""
    by_row = program.A.tocsr()
    by_row.sort_indices()
    kinks, taken = find_kinks(program, by_row, span), np.zeros(len(program.b), dtype=bool)
    taken[kinks.rows] = True
    bounds = find_bounds(program, by_row, taken, span)
    taken[bounds.rows] = True
    on_column = _fits_on_its_column(kinks, bounds, len(program.c))
    plain, is_kept = np.flatnonzero(~taken), np.ones(len(program.c), dtype=bool)
    is_kept[kinks.columns] = False
    columns, rows = np.flatnonzero(is_kept), np.append(plain, kinks.rows[0, ~on_column])

    built, sides = _Builder(program, columns, rows), np.stack([program.b, program.db])
    loose = plain[plain >= program.equalities]
    built.add_bounds(loose, built.of_row[loose], np.ones(len(loose)), np.zeros((2, len(loose))))
    pairs = built.of_column[bounds.columns]
    built.add_bounds(bounds.rows, pairs, bounds.coefficients, bounds.levels)
    if len(kinks.columns):
        built.add_kinks(kinks, on_column)

    matrix = _matrix(program.P, by_row[rows], columns)
    rhs = -np.hstack([np.stack([program.c, program.dc])[:, columns], sides[:, rows]])
    inner_in_middle = built.is_box == (np.arange(built.size) < len(columns))
    vectors = Vectors.of(Lines.of(matrix)._replace(values=matrix.data.copy()))
    offset = 0 if program.P.nnz else len(columns)
    # Equal bounds have a corner all the same: there the multiplier passes from one to the other.
    closed = built.tight_rows.max(axis=0) < 0
    rhs, splits = np.ascontiguousarray(rhs), (built.first_z, built.first_w)
    system = System(vectors, built.levels, rhs, inner_in_middle, closed, offset)
    return Reduction(system, built.readout, matrix, built.tight_rows, built.is_box, splits)


def _fits_on_its_column(kinks: Kinks, bounds: Bounds, count: int) -> Mask:
    """A variable's staircase has room for its bounds, or else for one kink."""
    is_free = np.ones(count + 1, dtype=bool)
    is_free[bounds.columns] = is_free[-1] = False
    return is_free[kinks.arguments] & first_of_each(kinks.arguments)


def _matrix(P: sparse.csc_array, rows: sparse.csr_array, columns: Indices) -> sparse.csc_array:
    A = rows if len(columns) == rows.shape[1] else rows[:, columns]
    (m, n), by_column = A.shape, A.tocsc()
    parts = (
        np.append(-by_column.data, A.data),
        np.append(by_column.indices + n, A.indices),
        np.append(by_column.indptr, A.indptr[1:] + A.nnz),
    )
    M = sparse.csc_array(parts, shape=(n + m, n + m))
    if P.nnz:
        curvature = P[:, columns][columns]
        curvature.resize(n + m, n + m)
        M = M + curvature
    M.sort_indices()
    return M
