"""Compile a cvxpy problem once, and read off its scaled matrices at any parameter value."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array
from ..errors import InputError
from .lowering import standard_form
from .program import Conic, with_values
from .scaling import equilibrate
from .standard import NOT_FINITE, Moving

#: A probe so large that what it multiplies can be read without cancellation.
_HUGE = 2.0**200


class Line(NamedTuple):
    """A cone program whose c and b move with t, at these rates."""

    origin: Conic
    dc: Array
    db: Array


class Canonical:
    """The scaled standard form of a problem, and the way back to its variables and constraints.

    Several Parameters count as one, whose value is their entries in row-major order. It holds no
    cvxpy object and never changes, so it can be pickled and shared between threads.
    """

    def __init__(
        self,
        problem: cp.Problem,
        parameter: cp.Parameter | Sequence[cp.Parameter],
        variables: Sequence[cp.Variable],
        usual: float | Array = 0.0,
        sketch: cp.Constraint | None = None,
    ) -> None:
        """The scaling suits the `usual` value. Entries of it that are 0 are taken as 1.

        In the equation `sketch`, the coefficients of the `variables` only show the size of a block
        that the caller will supply. They steer the scaling, and are then left out.
        """
        parameters = [parameter] if isinstance(parameter, cp.Parameter) else parameter
        form = standard_form(problem, parameters, variables)
        self.positions, self.cones, self.shape = form.positions, form.cones, form.A.shape
        self.rows, self.attribute_rows = form.rows, form.attribute_rows
        signs = [np.full(p.size, -1.0 if p.is_nonpos() else 1.0) for p in parameters]
        self._usual = np.concatenate([*signs, [1.0]])
        self._usual[:-1] = np.where(usual, usual, self._usual[:-1])
        P, A = _hessian(form.P, self._usual), _matrix(form.A, self._usual)
        self.column_scales, self.row_scales = equilibrate(P, A, self.cones.blocks)
        columns, rows, one = self.column_scales, self.row_scales, np.ones(1)
        self._P, self._A = form.P.scaled(columns, columns), form.A.scaled(rows, columns)
        self._c, self._b = form.c.scaled(columns, one), form.b.scaled(rows, one)
        if sketch is not None:
            self._A = self._A.without(self.rows[sketch.id], self.positions)
        self._offset = form.offset
        P, A = _hessian(self._P, self._usual), _matrix(self._A, self._usual)
        self._usual_program = Conic(P, A, np.zeros(A.shape[1]), np.zeros(A.shape[0]), self.cones)

    def at(self, value: float | Array) -> Conic:
        """The scaled program. Matrices that do not move are the same objects each time."""
        weights = self._weights(value)
        change, usual = weights - self._usual, self._usual_program
        c, b = _finite(self._c.vector(weights)), _finite(self._b.vector(weights))
        P = _hessian(self._P, weights) if self._P.moves_with(change) else usual.P
        if self._A.moves_with(change):
            return Conic(P, _matrix(self._A, weights), c, b, self.cones)
        return usual.with_vectors(c, b) if P is usual.P else usual.with_hessian(P, c, b)

    def offset(self, value: float | Array) -> float:
        """The constant of the minimised objective."""
        return float(self._offset.vector(self._weights(value))[0])

    def line(self, value: Callable[[float], float | Array] = lambda t: t) -> Line | None:
        """The program along an affine map t -> value, or None if its matrices move."""
        rates = (self._weights(value(_HUGE)) - self._weights(value(0.0))) / _HUGE
        if any(m.moves_with(rates) and m.at(rates).nnz for m in (self._P, self._A)):
            return None
        return Line(self.at(value(0.0)), self._c.vector(rates), self._b.vector(rates))

    @property
    def pattern(self) -> sparse.csr_array:
        """A at the usual value."""
        return self._usual_program.A.tocsr()

    @property
    def units(self) -> Array:
        """The scale of each entry of the variables."""
        return self.column_scales[self.positions]

    def values(self, x: Array) -> Array:
        """The entries of the variables, one after another in row-major order."""
        return x[self.positions] * self.units

    def _weights(self, value: float | Array) -> Array:
        return _finite(np.concatenate([np.asarray(value, dtype=float).ravel(), [1.0]]))


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError(NOT_FINITE)
    return values


def _matrix(moving: Moving, weights: Array) -> sparse.csc_array:
    _finite((matrix := moving.at(weights)).data)
    return matrix


def _hessian(moving: Moving, weights: Array) -> sparse.csc_array:
    """In F'F, orthogonal columns leave a product of mere rounding, which hides a null space."""
    P = _matrix(moving, weights)
    if (moving.rows == moving.columns).all():
        return P
    roots = np.sqrt(np.abs(P.diagonal()))
    noise = SUM_NOISE * roots[P.indices] * np.repeat(roots, np.diff(P.indptr))
    return with_values(P, P.data * (np.abs(P.data) >= noise))
