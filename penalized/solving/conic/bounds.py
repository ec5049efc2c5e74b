"""Separate the bounds of an LP or QP from its other rows.

In a cone program a bound is a row with one entry. A simplex solver takes bounds apart from the
rows, and has one reduced cost for each variable in place of their multipliers.
"""

import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol

from ...arrays import Array, Indices, Mask
from ...cone import ConeProgram
from ...cone.affine import NO_ROW, renumbering
from ...cone.scaling import entry_places


class Bounds:
    """The inequalities of a program that have one entry, and the rest of its matrix.

    Attributes
    ----------
    lower, upper : the tightest bounds on each variable.
    rows : the row of each lower bound, and of each upper bound, or NO_ROW.
    general, matrix : the numbers of the rows that are not bounds, and their part of A.
    """

    def __init__(self, program: ConeProgram) -> None:
        A = program.A
        m, n = A.shape
        i, j = entry_places(A)
        is_bound = np.bincount(i, minlength=m) == 1
        is_bound[: program.cones.zero] = False
        is_bound[i[A.data == 0]] = False
        in_bound = is_bound[i]
        self.general = np.flatnonzero(~is_bound)
        self.matrix = submatrix(A, ~in_bound, renumbering(~is_bound)[i], len(self.general))
        i, j, entries = i[in_bound], j[in_bound], A.data[in_bound]
        # Where a variable has several bounds on one side, the tightest is assigned last.
        limits = program.b[i] / np.abs(entries)
        order = np.argsort(-limits, kind="stable")
        places = 1 * (entries[order] > 0), j[order]
        self.rows = np.full((2, n), NO_ROW)
        self._entries = np.ones((2, n))
        tightest = np.full((2, n), np.inf)
        self.rows[places], self._entries[places] = i[order], np.abs(entries[order])
        tightest[places] = limits[order]
        self.lower, self.upper = -tightest[0], tightest[1]
        self._height = m

    def multipliers(self, of_general: Array, reduced_costs: Array) -> Array:
        """Return z, given its part for the `general` rows, and the gradient that is left.

        A positive reduced cost goes to the variable's lower bound, and a negative one to its upper.
        """
        z = np.zeros(self._height + 1)  # NO_ROW indexes the spare last entry.
        z[self.general] = of_general
        z[self.rows] = np.array([reduced_costs, -reduced_costs]).clip(0) / self._entries
        return z[:-1]

    def farkas(self, weights: Array) -> Array:
        """Complete a proof of infeasibility, given the weights of the `general` rows."""
        weights = weights * (np.abs(weights) > tol.TIE_TOL * np.abs(weights).max(initial=0.0))
        sums, terms = weights @ self.matrix, np.abs(weights) @ abs(self.matrix)
        return self.multipliers(weights, sums * (np.abs(sums) > tol.RANK_TOL * terms))


def submatrix(A: sparse.csc_array, is_kept: Mask, rows: Indices, height: int) -> sparse.csc_array:
    """Return the matrix of the stored entries that are kept, given the new row of each."""
    starts = np.append(0, np.cumsum(is_kept))[A.indptr].astype(A.indptr.dtype)
    parts = A.data[is_kept], rows[is_kept].astype(A.indices.dtype), starts
    return sparse.csc_array(parts, (height, A.shape[1]))
