"""The derivative of a solution in y, by implicit differentiation of the KKT conditions.

This serves a method in which the data do not enter as the family's loss alone, such as one with a
loss of its own. So the whole cone program is differentiated, by the adjoint method.

The "link" is the equation through which y enters. Its multipliers r are the loss's negative
gradient. Let u be the coefficients and the intercept, and add the term -g'u to the objective. The
KKT matrix is symmetric, so

    d u_j / d y_i  =  - d r_i / d g_j.

One solve for each of the k active columns therefore gives the whole diagonal of the hat matrix,
where differentiating in y itself would take a solve for each row.

Agrawal, Barratt, Boyd, Busseti and Moursi (2019), Differentiating through a cone program.
"""

from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import linalg

from penalized_problems.core import Convex
from penalized_solvers import deadlines
from penalized_solvers.tolerances import AGREEMENT, RANK_TOL, UNPOLISHED_CERTIFICATE

from ...arrays import TINY, Array, Indices
from ...cone import CanonicalForm
from ...data import Data, design
from ...declarations import (
    DataLayout,
    Declared,
    data_layout,
    detaching,
    fits_intercept,
    penalty_asks,
    traits_of,
)
from ...declarations.shifting import reads_response, with_shifted_response
from ..conic.newton import face_of, sensitivity
from ..drivers import driver_for
from ..interior.system import KKTSystem
from ..points import PointSolver
from ..points.optima import Optimum, kept_optimum
from ..run import optional
from .recovery import Recovery

#: The regularisation that keeps LDL' stable. It changes a derivative by about this fraction.
_DAMPING = 1e-8


class RowDerivatives(NamedTuple):
    """The derivatives at each row of the declared problem, whose rows may be compressed.

    `basis` is an orthonormal basis Q of the active columns, and Q @ `moves`.T is the hat matrix.
    """

    basis: Array
    moves: Array
    #: Q @ `fits`.T is the derivative of the fits in the loss's negative gradient.
    fits: Array
    #: The loss's negative gradient in each fit.
    residuals: Array
    #: The columns that `basis` spans.
    columns: Array

    @property
    def trace(self) -> float:
        """The trace of the hat matrix."""
        return float(np.vdot(self.basis, self.moves))

    def by_row(self, count: int) -> tuple[Array, Array, Array]:
        """Return V, W V and r, as `derivative` defines them, for rows with `count` fits each."""
        shape = len(self.basis) // count, count, self.basis.shape[1]
        transposed = self.basis.reshape(shape).transpose(0, 2, 1)
        inverses, leverages = (part.reshape(shape) @ transposed for part in (self.fits, self.moves))
        return inverses, leverages, self.residuals.reshape(shape[:2])


class DeclaredDerivative:
    """Differentiates the solutions of one convex method on one data set."""

    def __init__(self, method: Convex, data: Data) -> None:
        self._method, self._data = method, data
        self._recovery = Recovery(method, self._with_shift, is_detached=False)
        self._has_intercept = fits_intercept(method, data)
        self._system: tuple[CanonicalForm, KKTSystem] | None = None
        # The solver's program has X @ beta as a Variable. If that occurs only where y does,
        # shifting it is the same as shifting y.
        uses = traits_of(method, data).uses
        is_beside_y = "fitted" not in uses or reads_response(method, data)
        self._can_use_link = is_beside_y and "product" not in uses and not penalty_asks(method)

    def at(self, lam: float, beta: Array, intercept: float) -> RowDerivatives:
        """Return the derivatives at the solution with these coefficients."""
        data = self._data
        active = np.flatnonzero(beta)
        optimum = self._detached_optimum(lam, beta, intercept)
        optimum = optimum or self._recovery.optimum(data, lam, beta, intercept)
        columns = self._columns(optimum, active)
        if self._has_intercept:
            count = data.y[0].size
            columns = np.column_stack([columns, np.tile(np.eye(count), (len(data.y), 1))])
            active = np.append(active, data.p + np.arange(count))
        canonical, program, point, link = optimum
        rows = link.ravel()
        basis = _orthonormal_basis(columns)
        positions = canonical.positions[active]
        scales = canonical.variable_scales[active, None]
        # Each g is in the span of the rows, so that dependent columns leave the step bounded.
        dc = np.zeros((len(program.c), basis.shape[1]))
        dc[positions] = -scales * (columns.T @ basis)
        dx, dz = (
            self._with_block(optimum, dc)
            if program.dense_block
            else sensitivity(program, point, dc)
        )
        fits = columns @ (dx[positions] * scales)
        row_scales = canonical.row_scales[rows]
        return RowDerivatives(
            basis,
            dz[rows] * row_scales[:, None],
            fits,
            -point.z[rows] * row_scales,
            columns,
        )

    def _detached_optimum(self, lam: float, beta: Array, intercept: float) -> Optimum | None:
        """Return the optimum of the program that has X as a dense block, or None.

        If the solve has not kept it, solving again is far quicker than factorising with X inside.
        """
        method, data = self._method, self._data
        if not (self._can_use_link and data.y.ndim == 1 and detaching.is_dense_enough(data)):
            return None
        if (optimum := kept_optimum(method, data, lam, beta)) is not None:
            return optimum
        with optional():
            new_beta = self._point_solver.solve(method, lam, (beta, intercept)).beta
            if np.allclose(new_beta, beta, rtol=AGREEMENT, atol=0):
                return kept_optimum(method, data, lam, new_beta)
        return None

    @cached_property
    def _point_solver(self) -> PointSolver:
        return driver_for(self._method, self._data).point_solver

    def _with_block(self, optimum: Optimum, dc: Array) -> tuple[Array, Array]:
        """Return dx and dz for each column of dc, in a program with a dense block.

        It takes the place of `sensitivity`, and uses the interior-point method's LDL' factors.
        """
        canonical, program, point, _ = optimum
        made_for, system = self._system or (None, None)
        if system is None or made_for is not canonical or not system.can_load(program):
            system = KKTSystem(program, _DAMPING)
            self._system = canonical, system
        system.load(program)
        primal_scale, dual_scale = program.typical
        n = len(dc)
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
        """Return the problem with y behind an equation of its own, and that equation."""
        return with_shifted_response(self._method, self._data, declaration)

    def _columns(self, optimum: Optimum, active: Indices) -> Array:
        """Return the active columns, on the rows of the optimum's link."""
        method, data = self._method, self._data
        canonical, program, _, link = optimum
        block = program.dense_block
        if data.y.ndim == 2:  # Each row has a fit for each response.
            columns, responses = np.divmod(active, count := data.y.shape[1])
            rows = design.dense(data.X[:, columns])[:, None] * np.eye(count)[:, responses]
            return rows.reshape(data.y.size, len(active))
        is_squares = data_layout(method, data) is DataLayout.SQUARES
        has_products = block is not None and detaching.is_by_correlations(method, data)
        if is_squares and len(link) == len(data.squares.y) and not has_products:
            # A sparse model's X is not centred, so the centred one is used.
            return design.dense(data.squares.X[:, active])
        if block is None:
            assert self._recovery.declaration is not None
            return design.dense(self._recovery.declaration.model.X[:, active])
        scales = np.outer(canonical.row_scales[link], canonical.variable_scales[active])
        return block.transposed[active].T / scales


def _orthonormal_basis(columns: Array) -> Array:
    if not columns.size:
        return columns
    return linalg.orth(columns / (np.linalg.norm(columns, axis=0) + TINY), rcond=RANK_TOL)
