"""Read the standard form of an LP that is already written in matrices, without cvxpy's reductions.

Those take a few milliseconds, which is longer than the simplex method needs for a small LP. This
file knows only sums, constant factors and entries of vectors, which is how a file's LP is stated.
Anything else goes to `lowering`, and a test holds the two to the same program.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from ..arrays import Array, Indices
from .affine import AffineMatrix
from .program import Cones

_NONE = np.empty(0, np.int64)


class NotInMatrixForm(Exception):
    """The problem needs cvxpy's reductions."""


class _Triplets(NamedTuple):
    """A vector of affine functions: the stored entries of its matrix, and its constants."""

    rows: Indices
    columns: Indices
    values: Array
    constants: Array

    def times(self, factor: float) -> "_Triplets":
        return self._replace(values=factor * self.values, constants=factor * self.constants)


class MatrixForm:
    """An LP in standard form, with the same methods as a `Lowering`.

    The rows are the equations, the variables' bounds and the inequalities, in that order. Raises
    NotInMatrixForm if the problem is not written simply enough.
    """

    def __init__(self, problem: cp.Problem, variables: Sequence[cp.Variable]) -> None:
        starts = np.cumsum([0, *(variable.size for variable in variables)])
        self._columns = {v.id: np.arange(*starts[k : k + 2]) for k, v in enumerate(variables)}
        self._n = int(starts[-1])
        is_maximised = isinstance(problem.objective, cp.Maximize)
        self._objective = self._read(problem.objective.expr).times(-1.0 if is_maximised else 1.0)
        equations = [c for c in problem.constraints if type(c) is Equality]
        inequalities = [c for c in problem.constraints if type(c) is Inequality]
        if len(equations) + len(inequalities) < len(problem.constraints):
            raise NotInMatrixForm
        bounds = [part for variable in variables for part in self._bounds(variable)]
        stated = [[self._read(c.expr) for c in group] for group in (equations, inequalities)]
        self._parts = [*stated[0], *bounds, *stated[1]]
        self._starts = np.cumsum([0, *(len(part.constants) for part in self._parts)])
        self._first_bound = self._starts[len(equations)]
        self._last_bound = self._starts[len(equations) + len(bounds)]
        self._constraints = [*equations, *[None] * len(bounds), *inequalities]

    def _read(self, node: cp.Expression) -> _Triplets:
        """Return an affine expression as a matrix and a vector of constants."""
        if node.ndim > 1 or 0 in node.shape:
            raise NotInMatrixForm
        if (columns := self._entries(node)) is not None:
            return _Triplets(np.arange(node.size), columns, np.ones(node.size), np.zeros(node.size))
        if not node.variables():
            return _Triplets(_NONE, _NONE, np.empty(0), np.ravel(node.value).astype(float))
        if type(node) is NegExpression:
            return self._read(node.args[0]).times(-1.0)
        if type(node) is AddExpression and all(arg.size == node.size for arg in node.args):
            *entries, constants = zip(*map(self._read, node.args), strict=True)
            rows, columns, values = map(np.concatenate, entries)
            return _Triplets(rows, columns, values, np.sum(constants, axis=0))
        if type(node) in (multiply, MulExpression) and not node.args[0].variables():
            return self._product(node)
        raise NotInMatrixForm

    def _entries(self, node: cp.Expression) -> Indices | None:
        """Return the columns of a vector Variable or of some of its entries, or else None."""
        if isinstance(node, cp.Variable) and node.ndim <= 1:
            return self._columns.get(node.id)
        if type(node) in (index, special_index) and node.ndim <= 1 and node.args[0].ndim == 1:
            columns = self._entries(node.args[0])
            return None if columns is None else np.ravel(node.numeric([columns])).astype(np.int64)
        return None

    def _product(self, node: cp.Expression) -> _Triplets:
        """Read a constant times an expression: entry by entry, or as a matrix product."""
        factor = node.args[0].value
        operand = node.args[1]
        if type(node) is multiply and operand.size == node.size and not sparse.issparse(factor):
            rows, columns, values, constants = self._read(operand)
            factors = np.broadcast_to(factor, node.shape).ravel()
            if np.isfinite(constants).all():
                return _Triplets(rows, columns, factors[rows] * values, factors * constants)
        elif type(node) is MulExpression and (entries := self._entries(operand)) is not None:
            if sparse.issparse(factor):
                rows, places, values = _stored_entries(factor)
                return _Triplets(rows, entries[places], values, np.zeros(node.size))
            matrix = np.reshape(factor, (node.size, -1))
            rows, places = np.nonzero(matrix)
            return _Triplets(rows, entries[places], matrix[rows, places], np.zeros(node.size))
        raise NotInMatrixForm

    def _bounds(self, variable: cp.Variable) -> list[_Triplets]:
        """Return the functions that the variable's attributes say are not positive."""
        given = {
            name
            for name, value in variable.attributes.items()
            if value is not None and value is not False
        }
        if variable.ndim > 1 or len(given) > 1 or given - {"nonneg", "nonpos", "bounds"}:
            raise NotInMatrixForm
        signs = [0.0 if "nonneg" in given else -np.inf, 0.0 if "nonpos" in given else np.inf]
        parts = []
        for sign, ends in zip((-1.0, 1.0), variable.bounds or signs, strict=True):
            if isinstance(ends, cp.Expression) or sparse.issparse(ends):
                raise NotInMatrixForm
            ends = np.broadcast_to(ends, variable.shape).ravel()
            kept = np.flatnonzero(ends != sign * np.inf)
            columns = self._columns[variable.id][kept]
            count = len(kept)
            parts.append(
                _Triplets(np.arange(count), columns, np.full(count, sign), -sign * ends[kept])
            )
        return parts

    def matrices(self) -> tuple[AffineMatrix, ...]:
        m = int(self._starts[-1])
        n = self._n
        parts = self._parts
        goal = self._objective
        rows = np.concatenate(
            [_NONE, *(p.rows + k for p, k in zip(parts, self._starts, strict=False))]
        )
        columns = np.concatenate([_NONE, *(part.columns for part in parts)])
        values = np.concatenate([np.empty(0), *(part.values for part in parts)])
        b = -np.concatenate([np.empty(0), *(part.constants for part in parts)])
        return (
            _constant((n, n), _NONE, _NONE, np.empty(0)),
            _constant((m, n), rows, columns, values),
            _constant((n, 1), goal.columns, goal.rows, goal.values),
            _constant((m, 1), np.arange(m), np.zeros(m, np.int64), b),
            _constant((1, 1), np.zeros(1, np.int64), np.zeros(1, np.int64), goal.constants),
        )

    def cones(self) -> Cones:
        return Cones(int(self._first_bound), int(self._starts[-1] - self._first_bound))

    def constraint_rows(self) -> dict[int, Indices]:
        pairs = ((c, np.arange(*self._starts[k : k + 2])) for k, c in enumerate(self._constraints))
        return {c.id: rows.reshape(c.shape) for c, rows in pairs if c is not None}

    def semidefinite_numbers(self) -> dict[int, int]:
        return {}

    def attribute_rows(self) -> Indices:
        return np.arange(self._first_bound, self._last_bound)

    def positions(self) -> Indices:
        return np.arange(self._n)


def _stored_entries(matrix: sparse.sparray) -> tuple[Indices, Indices, Array]:
    """Return the rows, columns and values of a sparse matrix, without scipy's costly conversion."""
    if matrix.format not in ("csr", "csc"):
        matrix = matrix.tocsr()
    outer = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
    rows, columns = (outer, matrix.indices) if matrix.format == "csr" else (matrix.indices, outer)
    return rows, columns, matrix.data


def _constant(
    shape: tuple[int, int], rows: Indices, columns: Indices, values: Array
) -> AffineMatrix:
    """Return the matrix with these entries, which depends on no Parameter."""
    kept = values != 0
    i, j = rows[kept].astype(np.int64), columns[kept].astype(np.int64)
    return AffineMatrix(shape, i, j, np.zeros(len(i), np.int64), values[kept].astype(float))
