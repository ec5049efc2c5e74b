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
from scipy import linalg

from penalized_problems.core import Convex
from penalized_solvers import deadlines
from penalized_solvers.tolerances import RANK_TOL, UNPOLISHED_CERTIFICATE

from ...arrays import TINY, Array, Indices
from ...cone import CanonicalForm, DenseBlock
from ...data import Data, design
from ...declarations import (
    DataLayout,
    Declared,
    data_layout,
    fits_intercept,
    penalty_asks,
    traits_of,
)
from ...declarations.shifting import with_shifted_response
from ..conic.newton import face_of, sensitivity
from ..interior.system import KKTSystem
from ..points.optima import Optimum, kept_optimum
from .recovery import Recovery

#: The regularisation that keeps LDL' stable. It changes a derivative by about this fraction.
_DAMPING = 1e-8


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
        self._solver: tuple[CanonicalForm, DenseBlock, KKTSystem] | None = None
        self._has_intercept = fits_intercept(method, data)
        # The solver's program has X @ beta as a Variable. If that occurs nowhere but in the fit,
        # shifting it is the same as shifting y.
        uses = traits_of(method, data).uses
        is_by_rows = data_layout(method, data) is DataLayout.RAW_ROWS
        is_in_fit_only = uses in ({"residual"}, {"fitted"}, {"loss"}) and not penalty_asks(method)
        self._can_use_link = is_by_rows and is_in_fit_only

    def at(self, lam: float, beta: Array, intercept: float) -> RowDerivatives:
        data, active = self._data, np.flatnonzero(beta)
        optimum = kept_optimum(self._method, data, lam, beta) if self._can_use_link else None
        is_kept = optimum is not None
        optimum = optimum or self._recovery.optimum(data, lam, beta, intercept)
        columns = design.dense(data.X[:, active]) if is_kept else self._model_columns(active)
        if self._has_intercept:
            columns = np.column_stack([columns, np.ones(len(columns))])
            active = np.append(active, data.p)
        canonical, program, point, rows = optimum
        basis = _orthonormal_basis(columns)
        positions, scales = canonical.positions[active], canonical.variable_scales[active, None]
        # Each g is in the span of the rows, so that dependent columns leave the step bounded.
        dc = np.zeros((len(program.c), basis.shape[1]))
        dc[positions] = -scales * (columns.T @ basis)
        dx, dz = self._with_design(optimum, dc) if is_kept else sensitivity(program, point, dc)
        fits = columns @ (dx[positions] * scales)
        row_scales = canonical.row_scales[rows]
        return RowDerivatives(
            basis,
            dz[rows] * row_scales[:, None],
            np.einsum("ij,ij->i", basis, fits),
            -point.z[rows] * row_scales,
            columns,
        )

    def _with_design(self, optimum: Optimum, dc: Array) -> tuple[Array, Array]:
        """Do as `sensitivity` with X put back as a dense block, by the solver's own LDL'."""
        canonical, program, point, link = optimum
        if self._solver is None or self._solver[0] is not canonical:
            p, X = self._data.p, design.dense(self._data.X)
            transposed = np.multiply(X.T, canonical.row_scales[link], order="C")
            transposed *= canonical.variable_scales[:p, None]
            block = DenseBlock(link, canonical.positions[:p], transposed)
            first = program.with_vectors(program.c, program.b, block)
            self._solver = canonical, block, KKTSystem(first, _DAMPING)
        _, block, system = self._solver
        system.load(program.with_vectors(program.c, program.b, block))
        (primal_scale, dual_scale), n = program.typical, len(dc)
        v = np.append(point.x / primal_scale, face_of(program, point) / dual_scale)
        system.residual(system.split(v))  # This prepares the factorisation at v.
        system.factorise_on_face(v, UNPOLISHED_CERTIFICATE)
        steps = np.zeros((dc.shape[1], system.size))
        steps[:, :n] = dc.T / dual_scale
        for step in steps:
            deadlines.check()
            step[:] = system.step(step, 0.0).w
        return primal_scale * steps[:, :n].T, dual_scale * steps[:, n:].T

    def _with_shift(self, declaration: Declared) -> tuple[cp.Problem, cp.Constraint]:
        return with_shifted_response(self._method, self._data, declaration)

    def _model_columns(self, active: Indices) -> Array:
        assert self._recovery.declaration is not None
        model = self._recovery.declaration.model
        # A sparse model's X is not centred, so the centred one is used.
        is_centred = model.ones is None or self._has_intercept
        return design.dense((model.X if is_centred else self._data.squares.X)[:, active])


def _orthonormal_basis(columns: Array) -> Array:
    if not columns.size:
        return columns
    return linalg.orth(columns / (np.linalg.norm(columns, axis=0) + TINY), rcond=RANK_TOL)
