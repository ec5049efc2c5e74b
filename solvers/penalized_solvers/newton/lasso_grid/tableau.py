"""A Hessian H, partly inverted by the sweep operator (symmetric principal pivoting).

Split the variables into basic ones A and the others N. The equations  f = H b  can be written as

    [-b_A]   [-P  Q] [f_A]
    [ f_N] = [ Q' S] [b_N],      P = inv(H_AA),   Q = P H_AN,   S = H_NN - H_NA Q.

That symmetric matrix is the tableau. With it, a Newton step on the active set A is one matrix
product, and so are the steps of many problems at once. Every update works on a block of variables,
so it runs at the speed of a matrix product too. See Goodnight (1979), "A tutorial on the SWEEP
operator".
"""

import numpy as np
from numpy.typing import DTypeLike

from ... import deadlines
from ...common import Array, Indices, Mask, Stalled
from ...jit.compiling import kernel
from ...jit.lanes import padded_matrix
from ...linalg.blas import axpy
from ...linalg.products import add_combinations, combinations

#: The buffer has room for this fraction more variables, so that most new ones need no copy of it.
_SPARE = 0.15
#: This many variables are swept at a time.
_BLOCK = 48
#: A triangle is transposed in squares of this side, which stay in the cache.
_SQUARE = 32


class SweepTableau:
    """The tableau of some `variables`, in the leading corner of a larger `buffer`."""

    def __init__(self, dtype: DTypeLike, most: int) -> None:
        """Start with no variables. There will never be more than `most`."""
        self.variables: Indices = np.empty(0, np.int64)
        self.is_basic: Mask = np.empty(0, bool)
        self.buffer = np.empty((0, 0), dtype)
        self._most = most

    @property
    def matrix(self) -> Array:
        return self.buffer[: len(self.variables), : len(self.variables)]

    def times(self, inputs: Array) -> Array:
        """Return the output for each row of inputs f, when the nonbasic variables stay at zero."""
        size = len(self.variables)
        outputs = combinations(inputs * self.is_basic, self.buffer, np.arange(size), size)
        return outputs.astype(float)

    def reserve(self, count: int) -> None:
        """Make room for this many more variables."""
        if (size := len(self.variables) + count) > len(self.buffer):
            matrix = self.matrix
            capacity = min(int((1 + _SPARE) * size), self._most)
            self.buffer = padded_matrix(capacity, capacity, matrix.dtype)
            self.matrix[:] = matrix

    def extend(self, new: Indices, rows: Array) -> None:
        """Add nonbasic variables, given their `rows` of H on the old variables and then the new."""
        self.reserve(len(new))
        old = len(self.variables)
        size = old + len(new)
        border = self.buffer[old:size]
        border[:, :size] = rows
        # Split the rows on the old variables as [B N], with B on the basic ones, and let T be the
        # old tableau. Its new border is  [0 N] - [B 0] T,  and its new corner is that of H less
        # [B 0] border'.
        basic = np.flatnonzero(self.is_basic)
        factors = -rows.take(basic, axis=1)
        border[:, basic] = 0.0
        add_combinations(border, factors, self.buffer, basic, old)
        self.buffer[:old, old:size] = border[:, :old].T
        corner = combinations(factors, self.buffer[:old, old:size].copy(), basic, len(new))
        border[:, old:size] += corner
        self.variables = np.append(self.variables, new)
        self.is_basic = np.append(self.is_basic, np.zeros(len(new), bool))

    def exchange(self, places: Indices) -> None:
        """Make the basic variables at these places nonbasic, and the nonbasic ones basic."""
        if not len(places):
            return
        # Those that leave go first. Each basis on the way is then part of the old or the new one,
        # so its Hessian is positive definite if theirs are.
        places = places[np.argsort(~self.is_basic[places], kind="stable")]
        for start in range(0, len(places), _BLOCK):
            deadlines.check()
            self._sweep(places[start : start + _BLOCK])
        _mirror(self.buffer, len(self.variables))

    def _sweep(self, places: Indices) -> None:
        """Exchange one block of variables. Only the lower triangle is read and kept right.

        Let R be their rows, and L D L' the square part of R. With U = inv(L) R, the tableau loses
        U' inv(D) U. That is as stable as Cholesky's method, which forming R' inv(L D L') R is not.
        """
        size = len(self.variables)
        block = np.arange(len(places))
        signs = np.where(self.is_basic[places], -1.0, 1.0)
        rows = np.empty((len(places), size), self.buffer.dtype)
        _read_rows(self.buffer, places, rows)
        pivots, inverse_factor = _eliminate(rows.take(places, axis=1).astype(float))
        if not (pivots * signs > 0).all():
            raise Stalled("the Hessian of the active variables is not positive definite")
        reduced = combinations(inverse_factor, rows, block, size)
        scaled = reduced * (-1 / pivots[:, None]).astype(rows.dtype)
        add_combinations(self.buffer, scaled.T, reduced, block, size, lower=True)
        # Up to signs, their own rows become inv(L D L') R, with -inv(L D L') as the square part.
        back_substitution = signs[:, None] * inverse_factor.T / pivots
        rows = combinations(back_substitution, reduced, block, size)
        rows[:, places] = -(back_substitution @ inverse_factor) * signs
        _write_rows(self.buffer, places, rows)
        self.is_basic[places] ^= True

    def keep(self, wanted: Mask) -> None:
        """Remove the other variables, which must be nonbasic. The last ones fill their places."""
        matrix = self.matrix
        size = int(np.count_nonzero(wanted))
        holes = np.flatnonzero(~wanted[:size])
        movers = size + np.flatnonzero(wanted[size:])
        order = np.arange(size)
        order[holes] = movers
        rows = matrix[movers].take(order, axis=1)
        matrix[holes, :size] = rows
        matrix[:size, holes] = rows.T
        self.variables = self.variables[order]
        self.is_basic = self.is_basic[order]


@kernel
def _eliminate(square: Array) -> tuple[Array, Array]:
    """Return the diagonal of D and inv(L), where L D L' is a symmetric matrix. Overwrites it."""
    size = len(square)
    pivots = np.empty(size)
    inverse_factor = np.zeros((size, size))
    for j in range(size):
        pivots[j] = square[j, j]
        inverse_factor[j, j] = 1.0
        for i in range(j + 1, size):
            multiplier = square[j, i] / pivots[j]
            axpy(square[i], -multiplier, square[j])
            axpy(inverse_factor[i], -multiplier, inverse_factor[j])
    return pivots, inverse_factor


@kernel
def _read_rows(lower: Array, places: Indices, rows: Array) -> None:
    """Fill in some whole rows of a symmetric matrix, from its lower triangle."""
    for a in range(len(places)):
        source, row = lower[places[a]], rows[a]
        for j in range(places[a]):
            row[j] = source[j]
    for i in range(rows.shape[1]):
        for a in range(len(places)):
            if places[a] <= i:
                rows[a, i] = lower[i, places[a]]


@kernel
def _write_rows(lower: Array, places: Indices, rows: Array) -> None:
    """Write some whole rows of a symmetric matrix into its lower triangle."""
    for a in range(len(places)):
        target, row = lower[places[a]], rows[a]
        for j in range(places[a]):
            target[j] = row[j]
    for i in range(rows.shape[1]):
        for a in range(len(places)):
            if places[a] <= i:
                lower[i, places[a]] = rows[a, i]


@kernel
def _mirror(matrix: Array, size: int) -> None:
    """Copy the lower triangle of the leading corner onto the upper one."""
    for top in range(0, size, _SQUARE):
        for left in range(top, size, _SQUARE):
            for i in range(top, min(top + _SQUARE, size)):
                for j in range(max(left, i + 1), min(left + _SQUARE, size)):
                    matrix[i, j] = matrix[j, i]
