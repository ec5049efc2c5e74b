"""Canonicalise a cvxpy problem once, and read off its cone program at any Parameter values."""

import dataclasses
from collections.abc import Callable, Sequence
from contextlib import suppress

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask
from ..errors import InputError
from .affine import NO_ROW, renumbering
from .lowering import Lowering
from .matrix_form import MatrixForm, NotInMatrixForm
from .program import ConeProgram, DenseBlock, Link, ParametricProgram
from .scaling import equilibrate

#: Rates of change are differences over a step in t this long, so that constants do not spoil them.
_HUGE = 2.0**200
_NOT_FINITE = "the problem's constants contain NaN or inf"


class CanonicalForm:
    """The scaled standard form of a cvxpy problem, and the way back to the problem's own terms.

    Several Parameters count as one, whose value is their entries in row-major order. The form holds
    no cvxpy object and never changes, so it can be pickled and shared between threads.

    Parameters
    ----------
    problem : it must follow cvxpy's DCP and DPP rules, or cvxpy's error is raised.
    parameter : all of its Parameters.
    variables : those whose values will be asked for.
    usual : a typical value of the Parameters, for which the scaling is chosen. An entry of 0 is
        taken as 1, or as -1 if its Parameter is nonpositive.
    sketch : an equation whose dense coefficients, such as X, the caller keeps out of cvxpy and
        supplies later as a `DenseBlock`. In the equation, the `variables` have placeholder
        coefficients of the same magnitude. Those guide the scaling, and are then removed from A.
    may_be_lp : whether to try the quicker reading of an LP that is written in matrices.

    Attributes
    ----------
    cones, shape : the cones, and the shape of A.
    positions : the column of each entry of the variables, in row-major order.
    rows : for each linear constraint's id, the row of each entry, in the constraint's shape. An
        entry whose bound is infinite has NO_ROW.
    semidefinite : for each matrix inequality's id, its place among the semidefinite cones.
    attribute_rows : the linear rows that come from attributes such as `nonneg` and `bounds`.
    column_scales, row_scales : the problem's own x and z are the program's times these.
    """

    def __init__(
        self,
        problem: cp.Problem,
        parameter: cp.Parameter | Sequence[cp.Parameter],
        variables: Sequence[cp.Variable],
        usual: float | Array = 0.0,
        sketch: cp.Constraint | None = None,
        may_be_lp: bool = False,
    ) -> None:
        parameters = [parameter] if isinstance(parameter, cp.Parameter) else parameter
        signs = [np.full(p.size, -1.0 if p.is_nonpos() else 1.0) for p in parameters]
        self._usual = np.concatenate([*signs, [1.0]])
        self._usual[:-1] = np.where(usual, usual, self._usual[:-1])

        lowering = _lowered(problem, parameters, variables, may_be_lp)
        self._P, self._A, self._c, self._b, self._offset = lowering.matrices()
        self.cones = lowering.cones()
        self.positions = lowering.positions()
        self.rows = lowering.constraint_rows()
        self.semidefinite = lowering.semidefinite_numbers()
        self.attribute_rows = lowering.attribute_rows()
        self._drop_infinite_bounds()
        self.shape = self._A.shape

        self._scale()
        if sketch is not None:
            self._A = self._A.without(self.rows[sketch.id], self.positions)
        m, n = self.shape
        P = self._P_at(self._usual)
        A = self._A_at(self._usual)
        self._usual_program = ConeProgram(P, A, np.zeros(n), np.zeros(m), self.cones)

    def at(self, value: float | Array) -> ConeProgram:
        """Return the scaled program. A matrix that has not changed is the same object each time."""
        theta = _theta(value)
        change = theta - self._usual
        usual = self._usual_program
        c, b = _finite(self._c.vector(theta)), _finite(self._b.vector(theta))
        P = self._P_at(theta) if self._P.depends_on(change) else usual.P
        if self._A.depends_on(change):
            return ConeProgram(P, self._A_at(theta), c, b, self.cones)
        return usual.with_vectors(c, b) if P is usual.P else usual.with_hessian(P, c, b)

    def link(self, rows: Indices, X: Array, y: Array | float) -> Link:
        """Return X and y on the program's scale, for the `rows` of the `sketch`."""
        p = X.shape[1]
        transposed = np.multiply(X.T, self.row_scales[rows], order="C")
        transposed *= self.variable_scales[:p, None]
        targets = np.zeros(self.shape[0])
        targets[rows] = y * self.row_scales[rows]
        return Link(DenseBlock(rows, self.positions[:p], transposed), targets)

    def offset(self, value: float | Array) -> float:
        """Return the constant term of the minimised objective."""
        return float(self._offset.vector(_theta(value))[0])

    def line(
        self, value: Callable[[float], float | Array] = lambda t: t
    ) -> ParametricProgram | None:
        """Return the programs along an affine map from t to values, or None if P or A changes."""
        rates = (_theta(value(_HUGE)) - _theta(value(0.0))) / _HUGE
        if any(m.depends_on(rates) and m.at(rates).nnz for m in (self._P, self._A)):
            return None
        return ParametricProgram(self.at(value(0.0)), self._c.vector(rates), self._b.vector(rates))

    @property
    def pattern(self) -> sparse.csr_array:
        """The matrix A at the `usual` value of the Parameters, stored by rows."""
        return self._usual_program.A.tocsr()

    @property
    def variable_scales(self) -> Array:
        """The scale of each entry of the variables."""
        return self.column_scales[self.positions]

    def values(self, x: Array) -> Array:
        """Return the entries of the variables at the program's x, in row-major order."""
        return x[self.positions] * self.variable_scales

    def _P_at(self, theta: Array) -> sparse.csc_array:
        if not len(self._P.values):
            return _zero_hessian(self._P.shape[0])
        P = self._P.hessian_at(theta)
        _finite(P.data)
        return P

    def _A_at(self, theta: Array) -> sparse.csc_array:
        A = self._A.at(theta)
        _finite(A.data)
        return A

    def _scale(self) -> None:
        """Equilibrate the program at the `usual` value, and use those scales at every value."""
        P = self._P_at(self._usual)
        A = self._A_at(self._usual)
        one = np.ones(1)
        columns, rows = equilibrate(P, A, self.cones.cone_of_row)
        self.column_scales, self.row_scales = columns, rows
        self._P, self._A = self._P.scaled(columns, columns), self._A.scaled(rows, columns)
        self._c, self._b = self._c.scaled(columns, one), self._b.scaled(rows, one)

    def _drop_infinite_bounds(self) -> None:
        """Remove the inequalities whose bound is infinite, and the unknowns that only they need."""
        for matrix in (self._P, self._A, self._c):
            _finite(matrix.values)
        b, cones = self._b, self.cones
        if not (infinite := ~np.isfinite(b.values)).any():
            return
        rows = np.ones(b.shape[0], dtype=bool)
        is_inequality = np.zeros(b.shape[0], dtype=bool)
        is_inequality[cones.zero : cones.zero + cones.nonneg] = True
        if np.isnan(b.values).any() or not is_inequality[b.rows[infinite]].all():
            raise InputError(_NOT_FINITE)
        if (b.values[infinite] < 0).any():
            raise InputError("a constraint can never hold: its bound is infinite on the wrong side")
        rows[b.rows[infinite]] = False
        rows, columns = self._without_free_auxiliaries(rows, is_inequality)
        new_rows = np.append(renumbering(rows), NO_ROW)
        one = np.ones(1, dtype=bool)
        self._P, self._A = self._P.part(columns, columns), self._A.part(rows, columns)
        self._c, self._b = self._c.part(columns, one), b.part(rows, one)
        self.cones = dataclasses.replace(cones, nonneg=int((rows & is_inequality).sum()))
        self.positions = renumbering(columns)[self.positions]
        self.rows = {
            number: np.asarray(new_rows[old_rows]) for number, old_rows in self.rows.items()
        }
        self.attribute_rows = new_rows[self.attribute_rows[rows[self.attribute_rows]]]

    def _without_free_auxiliaries(self, rows: Mask, is_inequality: Mask) -> tuple[Mask, Mask]:
        """Return the rows and the columns to keep.

        An auxiliary unknown that has no cost, and has one sign in all of its inequalities, can
        always be moved until they hold. So it is removed, together with those inequalities.
        """
        A = self._A
        n = self._A.shape[1]
        rows = rows.copy()
        columns = np.ones(n, dtype=bool)
        needed = np.zeros(n, dtype=bool)
        in_other_cones = A.columns[~is_inequality[A.rows]]
        times_a_parameter = A.columns[A.factors != len(self._usual) - 1]
        for used in (self.positions, self._c.rows, self._P.rows, in_other_cones, times_a_parameter):
            needed[used] = True
        while True:
            is_kept_term = rows[A.rows]
            positive, negative = (
                np.bincount(A.columns, is_kept_term & (sign * A.values > 0), n) for sign in (1, -1)
            )
            is_free = columns & ~needed & ((positive == 0) | (negative == 0))
            if not is_free.any():
                return rows, columns
            columns &= ~is_free
            rows[A.rows[is_free[A.columns]]] = False


def _lowered(
    problem: cp.Problem,
    parameters: Sequence[cp.Parameter],
    variables: Sequence[cp.Variable],
    may_be_lp: bool,
) -> Lowering | MatrixForm:
    """Return the problem's unscaled data, by the quick reading of an LP where that works."""
    if may_be_lp and not parameters:
        with suppress(NotInMatrixForm):
            return MatrixForm(problem, variables)
    return Lowering(problem, parameters, variables)


def _zero_hessian(n: int) -> sparse.csc_array:
    return sparse.csc_array((np.empty(0), np.empty(0, np.int32), np.zeros(n + 1, np.int32)), (n, n))


def _theta(value: float | Array) -> Array:
    """Return the vector that an `AffineMatrix` takes: the Parameters' entries, and then 1."""
    return _finite(np.concatenate([np.asarray(value, dtype=float).ravel(), [1.0]]))


def _finite(values: Array) -> Array:
    """Return the values unchanged. Raises InputError if one is NaN or infinite."""
    if not np.isfinite(values).all():
        raise InputError(_NOT_FINITE)
    return values
