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
from scipy.linalg import lapack

from ... import deadlines
from ...common import Array, Indices, Mask, Stalled

#: The buffer grows by this factor, so that most new variables need no copy of it.
_GROWTH = 1.5
#: An update goes through the tableau in panels of this many entries, which stay in the cache.
_PANEL_ENTRIES = 100_000


class SweepTableau:
    """The tableau of some `variables`, in the leading corner of a larger `buffer`."""

    def __init__(self, variables: Indices, hessian: Array, basic: int, most: int) -> None:
        """The first `basic` variables are basic. There will never be more than `most` in all."""
        self.variables, self._most = variables[:basic], most
        self.is_basic: Mask = np.ones(basic, bool)
        self.buffer = np.empty((min(int(_GROWTH * len(variables)), most),) * 2, hessian.dtype)
        if basic:
            np.negative(_inverse(hessian[:basic, :basic]), out=self.matrix)
        self.extend(variables[basic:], hessian[basic:])

    @property
    def matrix(self) -> Array:
        return self.buffer[: len(self.variables), : len(self.variables)]

    def times(self, inputs: Array) -> Array:
        """Return the output for each row of inputs f, when the nonbasic variables stay at zero."""
        return ((inputs * self.is_basic).astype(self.buffer.dtype) @ self.matrix).astype(float)

    def extend(self, new: Indices, rows: Array) -> None:
        """Add nonbasic variables, given their `rows` of H on the old variables and then the new."""
        old, size = len(self.variables), len(self.variables) + len(new)
        if size > len(self.buffer):
            smaller = self.matrix
            self.buffer = np.empty((min(int(_GROWTH * size), self._most),) * 2, smaller.dtype)
            self.buffer[:old, :old] = smaller
        on_basic = rows[:, :old] * self.is_basic.astype(rows.dtype)
        border = rows[:, :old] - on_basic - on_basic @ self.matrix
        self.buffer[old:size, :old], self.buffer[:old, old:size] = border, border.T
        self.buffer[old:size, old:size] = rows[:, old:] - on_basic @ border.T
        self.variables = np.append(self.variables, new)
        self.is_basic = np.append(self.is_basic, np.zeros(len(new), bool))

    def exchange(self, places: Indices) -> None:
        """Make the basic variables at these places nonbasic, and the nonbasic ones basic."""
        if not len(places):
            return
        matrix, signs = self.matrix, np.where(self.is_basic[places], -1.0, 1.0)
        rows = matrix[places]
        inverse = np.linalg.inv(rows[:, places].astype(float)).astype(rows.dtype)
        scaled, step = inverse @ rows, max(_PANEL_ENTRIES // len(matrix), len(places))
        for start in range(0, len(matrix), step):
            deadlines.check()
            matrix[start : start + step] -= rows[:, start : start + step].T @ scaled
        scaled *= signs[:, None]
        scaled[:, places] = -signs[:, None] * inverse * signs
        matrix[places], matrix[:, places] = scaled, scaled.T
        self.is_basic[places] ^= True

    def keep(self, wanted: Mask) -> None:
        """Remove the other variables, which must be nonbasic. The last ones fill their places."""
        size, matrix = int(np.count_nonzero(wanted)), self.matrix
        holes, movers = np.flatnonzero(~wanted[:size]), size + np.flatnonzero(wanted[size:])
        matrix[holes] = matrix[movers]
        matrix[:size, holes] = matrix[:size, movers]
        order = np.arange(size)
        order[holes] = movers
        self.variables, self.is_basic = self.variables[order], self.is_basic[order]


def _inverse(matrix: Array) -> Array:
    """Return the inverse of a positive definite matrix, in its own precision."""
    factorise, invert = lapack.get_lapack_funcs(("potrf", "potri"), (matrix,))
    factor, failed = factorise(matrix.T)
    if failed:
        raise Stalled("the Hessian of the active variables is not positive definite")
    deadlines.check()
    upper = invert(factor, overwrite_c=True)[0]
    whole = upper + upper.T
    np.fill_diagonal(whole, upper.diagonal())
    return whole
