"""The KKT conditions of a program, as a linear complementarity problem with bounds.

Each variable x is paired with y, minus its reduced cost, and each multiplier z with its residual r:

    [ P  A'] [x]   [y]   [-c]
    [-A  0 ] [z] + [r] = [-b],      or      M structural + logical = rhs.

So x and z are the *structural* variables, and y and r the *logical* ones. Each *pair* must lie on a
monotone curve of three *pieces*, numbered -1, 0 and 1, which is the graph of a subdifferential:

    bounds lo <= x <= hi             a cost with the slopes s1 < s2, which meet at x = k
    -1:  x = lo,  y <= 0             -1:  y = s1,  x <= k
     0:  y = 0,   lo <= x <= hi       0:  x = k,   s1 <= y <= s2
     1:  x = hi,  y >= 0              1:  y = s2,  x >= k

On each piece one variable is *nonbasic*, at a fixed value, and the other is *basic*. A pair's three
fixed values are called its *breaks*, since they are the coordinates of the curve's two breakpoints.
Each also ends the range of the basic variable on the neighbouring pieces. A choice of one piece for
each pair is a *basis*, and it is optimal if every basic variable is within its piece.

These curves are the characteristic curves of Rockafellar's monotropic programming (1984). With
them, bounds and absolute values need no rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...common import Array, Indices, Mask
from ...linalg.lu import Compressed, CompressedWithRuns
from .presolve import Epigraphs, Extremes, SimpleBounds, find_bounds, find_epigraphs, first_of_each
from .program import Program

#: Five quantities of a pair, from which x, z and w are read: its structural variable; the distances
#: of the middle piece's basic variable from its lower and upper ends; and how far the other
#: variable has gone along the first or the last piece.
STRUCTURAL, FROM_LOWER, TO_UPPER, UNDER, OVER = range(5)


class ComplementaritySystem(NamedTuple):
    """The system above. `breaks` and `rhs` are affine in t: index 0 has constants, and 1 slopes."""

    matrix: CompressedWithRuns
    #: For each pair, the value of the nonbasic variable on each of the three pieces.
    breaks: Array
    rhs: Array
    #: Whether the structural variable is the one that is basic on the middle piece.
    structural_in_middle: Mask
    #: Free variables and equalities. One variable of such a pair is always zero, and the other has
    #: no bounds, so that the middle piece has no length and the outer pieces have no ends.
    is_free: Mask
    #: In an LP, whose basis splits into two halves, the number of variables x. In a QP it is 0.
    offset: int


class Readout(NamedTuple):
    """How to recover the program's x, z and w from the pairs.

    Each entry is the sum of two terms, each a factor times one of the five quantities of a pair.
    `places` gives that as  quantity * (number of pairs) + pair.
    """

    places: Indices
    factors: Array


@dataclass(frozen=True)
class Reformulation:
    """A program's complementarity system, with what is needed to translate between the two."""

    system: ComplementaritySystem
    readout: Readout
    #: M, by columns.
    matrix: sparse.csc_array
    #: For the first and the last piece of each pair, the row that is tight on it, or -1.
    tight_rows: Indices
    #: Whether a pair's middle piece lies between two bounds, and not between two slopes of a cost.
    is_box: Mask
    #: Where z and w begin in what is read out.
    splits: tuple[int, int]


class _PairBuilder:
    """Builds the pairs for some columns and rows, all free at first, and then gives them curves."""

    def __init__(self, program: Program, columns: Indices, rows: Indices) -> None:
        self.program = program
        self.size = len(columns) + len(rows)
        m, n = program.A.shape
        self.first_z = n
        self.first_w = n + m
        self.of_column, self.of_row = np.full(n, -1), np.full(m, -1)
        self.of_column[columns] = np.arange(len(columns))
        self.of_row[rows] = np.arange(len(columns), self.size)
        self.breaks = np.zeros((len(program.limits), 3, self.size))
        self.tight_rows = np.full((2, self.size), -1)
        self.is_box = np.arange(self.size) >= len(columns)
        self.readout = Readout(np.zeros((2, n + 2 * m), np.int64), np.zeros((2, n + 2 * m)))
        self._read(columns, STRUCTURAL, self.of_column[columns], 1.0)
        self._read(n + rows, STRUCTURAL, self.of_row[rows], 1.0)

    def add_bounds(self, rows: Indices, pairs: Indices, coefficients: Array, breaks: Array) -> None:
        """Add the rows that say  coefficient * (the pair's x or r - break) <= 0."""
        upper = (coefficients > 0).astype(np.int64)
        self.breaks[0, 0, pairs], self.breaks[0, 2, pairs] = -np.inf, np.inf
        self.breaks[:, 2 * upper, pairs] = breaks
        self.is_box[pairs] = True
        self.tight_rows[upper, pairs] = rows
        self._read(self.first_w + rows, FROM_LOWER + upper, pairs, np.abs(coefficients))
        self._read(self.first_z + rows, UNDER + upper, pairs, 1 / np.abs(coefficients))

    def add_epigraphs(self, epigraphs: Epigraphs, on_column: Mask) -> None:
        """Add each two-piece cost to its variable's pair if `on_column`, or else its row's."""
        program = self.program
        first = epigraphs.rows[0]
        pairs = np.where(on_column, self.of_column[epigraphs.arguments], self.of_row[first])
        slopes = epigraphs.slopes * np.where(on_column, epigraphs.coefficients, 1.0)
        low, high, rows, weights = *np.sort(slopes, axis=0), epigraphs.rows, epigraphs.weights
        rows, weights = (np.where(slopes[0] > slopes[1], a[::-1], a) for a in (rows, weights))
        costs = epigraphs.signs * program.costs[:, epigraphs.columns]
        places = program.limits[:, first] / epigraphs.coefficients * on_column
        self.breaks[:, :, pairs] = np.stack([costs * low, places, costs * high], axis=1)
        self.is_box[pairs] = False
        self.tight_rows[:, pairs] = rows
        slope_changes = weights * (high - low)
        for k, (multiplier, slack) in enumerate([(TO_UPPER, OVER), (FROM_LOWER, UNDER)]):
            self._read(self.first_z + rows[k], multiplier, pairs, 1 / slope_changes[k])
            self._read(self.first_w + rows[k], slack, pairs, slope_changes[k])
        self._read(epigraphs.columns, OVER, pairs, epigraphs.signs * high)
        self._read(epigraphs.columns, UNDER, pairs, -epigraphs.signs * low, term=1)

    def _read(
        self, entries: Indices, quantity: int | Indices, pairs: Indices, factors: float | Array,
        term: int = 0,
    ) -> None:  # fmt: skip
        """Give these entries of (x, z, w) the term  factor * (that `quantity` of a pair)."""
        self.readout.places[term, entries] = quantity * self.size + pairs
        self.readout.factors[term, entries] = factors


def reformulate(program: Program, span: Extremes) -> Reformulation:
    """Return the complementarity system of a program, which is valid for all t in the span."""
    by_row = program.A.tocsr()
    by_row.sort_indices()
    epigraphs = find_epigraphs(program, by_row, span)
    taken = np.zeros(len(program.b), dtype=bool)
    taken[epigraphs.rows] = True
    bounds = find_bounds(program, by_row, taken, span)
    taken[bounds.rows] = True
    on_column = _fits_on_its_column(epigraphs, bounds, len(program.c))
    ordinary_rows = np.flatnonzero(~taken)
    is_kept = np.ones(len(program.c), dtype=bool)
    is_kept[epigraphs.columns] = False
    columns = np.flatnonzero(is_kept)
    rows = np.append(ordinary_rows, epigraphs.rows[0, ~on_column])

    builder = _PairBuilder(program, columns, rows)
    sides = program.limits
    inequalities = ordinary_rows[ordinary_rows >= program.equalities]
    count = len(inequalities)
    builder.add_bounds(
        inequalities, builder.of_row[inequalities], np.ones(count), np.zeros((len(sides), count))
    )
    pairs = builder.of_column[bounds.columns]
    builder.add_bounds(bounds.rows, pairs, bounds.coefficients, bounds.breaks)
    if len(epigraphs.columns):
        builder.add_epigraphs(epigraphs, on_column)

    matrix = _matrix(program.P, by_row[rows], columns)
    rhs = -np.hstack([program.costs[:, columns], sides[:, rows]])
    structural_in_middle = builder.is_box == (np.arange(builder.size) < len(columns))
    vectors = CompressedWithRuns.of(Compressed.of(matrix)._replace(values=matrix.data.copy()))
    offset = 0 if program.P.nnz else len(columns)
    # A pair with equal bounds is not free: its multiplier passes from one bound to the other.
    is_free = builder.tight_rows.max(axis=0) < 0
    rhs = np.ascontiguousarray(rhs)
    splits = (builder.first_z, builder.first_w)
    system = ComplementaritySystem(
        vectors, builder.breaks, rhs, structural_in_middle, is_free, offset
    )
    return Reformulation(
        system, builder.readout, matrix, builder.tight_rows, builder.is_box, splits
    )


def _fits_on_its_column(epigraphs: Epigraphs, bounds: SimpleBounds, count: int) -> Mask:
    """Mark the costs that can be put on their variable's own pair.

    A pair can hold either bounds or one such cost, and not both.
    """
    has_no_bound = np.ones(count + 1, dtype=bool)
    has_no_bound[bounds.columns] = has_no_bound[-1] = False
    return has_no_bound[epigraphs.arguments] & first_of_each(epigraphs.arguments)


def _matrix(P: sparse.csc_array, rows: sparse.csr_array, columns: Indices) -> sparse.csc_array:
    """Return M for these rows of A, restricted to the given columns."""
    A = rows if len(columns) == rows.shape[1] else rows[:, columns]
    m, n = A.shape
    by_column = A.tocsc()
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
