"""The derivative of a solution in y, from the KKT conditions of its whole cone program.

This serves a method in which the data do not enter as the family's loss alone, such as one with a
loss of its own. Let u be the coefficients and the intercept, Z their columns, and r the multipliers
of the equation through which y enters, which are the loss's negative gradient. Add the term -g'u to
the objective. The KKT matrix is symmetric, so

    d u_j / d y_i  =  - d r_i / d g_j.

One solve for each of the k active columns therefore gives the whole diagonal of the hat matrix,
where differentiating in y itself would take a solve for each row.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse

from penalized_problems.core import Convex
from penalized_solvers.tolerances import RANK_TOL

from ...arrays import TINY, Array, Indices
from ...cone import ConeProgram
from ...data import Data, design
from ...declarations import DataLayout, Declared, data_layout, fits_intercept, traits_of
from ...declarations.shifting import with_shifted_response
from ..conic.newton import sensitivity
from ..points.optima import Optimum, kept_optimum
from .recovery import Recovery


class RowDerivatives(NamedTuple):
    """The derivatives at each row of the declared problem, whose rows may be compressed.

    `basis` is an orthonormal basis Q of the active columns, and Q @ `moves`.T is the hat matrix.
    """

    basis: Array
    moves: Array
    #: The derivative of each row's fit in its own negative gradient.
    inverse_curvatures: Array
    #: The loss's negative gradient in each row's fit.
    residuals: Array
    #: The columns that `basis` spans.
    columns: Array

    @property
    def leverages(self) -> Array:
        return np.einsum("ij,ij->i", self.basis, self.moves)


class DeclaredDerivative:
    """Differentiates the solutions of one convex method on one data set."""

    def __init__(self, method: Convex, data: Data) -> None:
        self._method, self._data = method, data
        self._recovery = Recovery(method, self._with_shift, is_detached=False)
        self._has_intercept = fits_intercept(method, data)
        # The solver's program has X @ beta as a Variable. If that occurs nowhere but in the fit,
        # shifting it is the same as shifting y.
        uses = traits_of(method, data).uses
        is_by_rows = data_layout(method, data) is DataLayout.RAW_ROWS
        self._can_use_link = is_by_rows and uses in ({"residual"}, {"fitted"}, {"loss"})

    def at(self, lam: float, beta: Array, intercept: float) -> RowDerivatives:
        data, active = self._data, np.flatnonzero(beta)
        optimum = kept_optimum(self._method, data, lam, beta) if self._can_use_link else None
        if optimum is not None:
            columns = design.dense(data.X[:, active])
            program = _with_columns(optimum, active, columns)
        else:
            optimum = self._recovery.optimum(data, lam, beta, intercept)
            program, columns = optimum.program, self._model_columns(active)
        if self._has_intercept:
            columns = np.column_stack([columns, np.ones(len(columns))])
            active = np.append(active, data.p)
        canonical, _, point, rows = optimum
        basis = _orthonormal_basis(columns)
        positions, scales = canonical.positions[active], canonical.variable_scales[active, None]
        # Each g is in the span of the rows, so that dependent columns leave the step bounded.
        dc = np.zeros((len(program.c), basis.shape[1]))
        dc[positions] = -scales * (columns.T @ basis)
        dx, dz = sensitivity(program, point, dc)
        fits = columns @ (dx[positions] * scales)
        row_scales = canonical.row_scales[rows]
        return RowDerivatives(
            basis,
            dz[rows] * row_scales[:, None],
            np.einsum("ij,ij->i", basis, fits),
            -point.z[rows] * row_scales,
            columns,
        )

    def _with_shift(self, declaration: Declared) -> tuple[cp.Problem, cp.Constraint]:
        return with_shifted_response(self._method, self._data, declaration)

    def _model_columns(self, active: Indices) -> Array:
        assert self._recovery.declaration is not None
        model = self._recovery.declaration.model
        # A sparse model's X is not centred, so the centred one is used.
        is_centred = model.ones is None or self._has_intercept
        return design.dense((model.X if is_centred else self._data.squares.X)[:, active])


def _with_columns(optimum: Optimum, active: Indices, columns: Array) -> ConeProgram:
    """Return the program with the active columns of X put back. The others cannot move the fit."""
    canonical, program, _, link = optimum
    entries = columns * canonical.row_scales[link, None] * canonical.variable_scales[active]
    places = np.repeat(link, len(active)), np.tile(canonical.positions[active], len(link))
    A = program.A + sparse.csc_array((entries.ravel(), places), shape=program.A.shape)
    return ConeProgram(program.P, sparse.csc_array(A), program.c, program.b, program.cones)


def _orthonormal_basis(columns: Array) -> Array:
    if not columns.size:
        return columns
    return linalg.orth(columns / (np.linalg.norm(columns, axis=0) + TINY), rcond=RANK_TOL)
