"""Read an LP in rational numbers, each constant as the shortest decimal that gives it.

cvxpy's standard form will not do, since it is computed in floating point: there  x + 0.1 <= 0.3
has the limit 0.19999999999999998. So the affine expressions are evaluated again, on arrays whose
entries are exact affine functions. The standard form only serves to confirm the result.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.promote import Promote
from flint import fmpq
from scipy import sparse

from penalized_problems.core import trees
from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol
from penalized_solvers.simplex.rational import RationalLP, Sparse

from ..arrays import Array, Indices
from ..cone.affine import NO_ROW, renumbering
from ..cone.lowering import Lowering
from ..errors import InputError, SolveError
from .expressions import dense

#: The place of an affine function's constant term.
CONSTANT = -1
_ZERO = fmpq(0)


@lru_cache(maxsize=4096)
def decimal(value: float) -> fmpq:
    """Return the shortest decimal that gives this float. An infinite limit is dealt with apart."""
    return fmpq(*Fraction(repr(value)).as_integer_ratio()) if np.isfinite(value) else _ZERO


class RationalAffine:
    """An affine function with rational coefficients. numpy can compute with arrays of them."""

    __slots__ = ("terms",)

    def __init__(self, terms: Sparse) -> None:
        self.terms = terms

    @classmethod
    def of(cls, value: "RationalAffine | float") -> "RationalAffine":
        if isinstance(value, RationalAffine):
            return value
        return cls({CONSTANT: decimal(float(value))} if value else {})

    @property
    def constant(self) -> fmpq:
        return self.terms.get(CONSTANT, _ZERO)

    def __add__(self, other: "RationalAffine | float") -> "RationalAffine":
        shorter, longer = sorted((self.terms, RationalAffine.of(other).terms), key=len)
        return RationalAffine(
            longer | {j: longer.get(j, _ZERO) + value for j, value in shorter.items()}
        )

    def __mul__(self, other: "RationalAffine | float") -> "RationalAffine":
        factor = RationalAffine.of(other)
        function = self
        if factor.terms.keys() - {CONSTANT}:
            factor, function = function, factor
        scale = factor.constant
        return RationalAffine(
            {j: scale * value for j, value in function.terms.items()} if scale else {}
        )

    def __truediv__(self, other: "RationalAffine | float") -> "RationalAffine":
        return self * RationalAffine({CONSTANT: 1 / RationalAffine.of(other).constant})

    def __neg__(self) -> "RationalAffine":
        return self * -1.0

    def __sub__(self, other: "RationalAffine | float") -> "RationalAffine":
        return self + -other

    __radd__, __rmul__ = __add__, __mul__


def _as_affine(values: Any) -> np.ndarray:
    return np.asarray(np.frompyfunc(RationalAffine.of, 1, 1)(values), dtype=object)


def affine_entries(
    expression: cp.Expression, of_variable: Callable[[cp.Variable], np.ndarray]
) -> np.ndarray:
    """Return the expression as an array of `RationalAffine`, given one for each variable."""

    def entries(node: cp.Expression) -> np.ndarray:
        deadlines.check()
        if isinstance(node, cp.Variable):
            return of_variable(node)
        if not node.args or (not node.variables() and not trees.is_linear(node)):
            return _as_affine(dense(node.value).reshape(node.shape))
        if not trees.is_linear(node):
            raise InputError(f"`{trees.brief(node)}` is not affine, so it has no exact value here")
        if type(node) is MulExpression and all(arg.ndim in (1, 2) for arg in node.args):
            left, right = node.args
            if isinstance(left, cp.Constant):
                return _product(left.value, entries(right)).reshape(node.shape)
            if isinstance(right, cp.Constant):
                return _product(right.value.T, entries(left).T).T.reshape(node.shape)
        args = [entries(arg) for arg in node.args]
        if isinstance(node, Promote):
            return np.full(node.shape, args[0].item())
        try:
            return _as_affine(node.numeric(args)).reshape(node.shape)
        except (TypeError, ValueError, AttributeError):  # Some atoms compute in floats only.
            return _by_jacobian(node, args)

    return entries(expression)


def _by_jacobian(node: cp.Expression, args: list[np.ndarray]) -> np.ndarray:
    """Apply an atom through its matrix, whose entries are integers or a constant factor's."""
    is_product = isinstance(node, MulExpression | DivExpression | cp.kron | cp.convolve | cp.conv)
    zeros = [cp.Variable(arg.shape, value=np.zeros(arg.shape)) for arg in node.args]
    stand_ins = [
        arg if is_product and not arg.variables() else zero
        for arg, zero in zip(node.args, zeros, strict=True)
    ]
    copy = node.copy(stand_ins)
    total = _as_affine(np.zeros(node.size))
    if not copy.variables():
        return _as_affine(dense(node.value).reshape(node.shape))
    for variable, jacobian in copy.grad.items():
        arg = next(arg for arg, one in zip(args, stand_ins, strict=True) if one is variable)
        matrix = jacobian if sparse.issparse(jacobian) else np.reshape(jacobian, (arg.size, -1))
        total = total + _product(matrix.T, arg.ravel("F")).ravel()
    return total.reshape(node.shape, order="F")


def _product(matrix: Any, functions: np.ndarray) -> np.ndarray:
    """Return matrix @ functions, in a time that depends on the matrix's nonzero entries only."""
    stored = sparse.coo_array(matrix.reshape(1, -1) if matrix.ndim == 1 else matrix)
    columns = functions.reshape(len(functions), -1)
    sums = np.array([[RationalAffine({}) for _ in columns[0]] for _ in range(stored.shape[0])])
    for i, k, entry in zip(stored.row, stored.col, stored.data.astype(float).tolist(), strict=True):
        for total, function in zip(sums[i], columns[k], strict=True):
            for j, value in function.terms.items():
                total.terms[j] = total.terms.get(j, _ZERO) + decimal(entry) * value
    return sums


class RationalForm(NamedTuple):
    """An LP in rationals, as a minimisation. `positions` and `rows` are as in `CanonicalForm`."""

    lp: RationalLP
    offset: fmpq
    positions: Indices
    rows: dict[int, Indices]


def rational_form(problem: cp.Problem, variables: list[cp.Variable]) -> RationalForm:
    """Read a problem that has no Parameters, and that cvxpy turns into an LP."""
    lowering = Lowering(problem, (), variables)
    _, A, c, b, _ = lowering.matrices()
    objective, constraints, first_columns = lowering.affine_expressions()
    unknowns = np.array([RationalAffine({j: fmpq(1)}) for j in range(A.shape[1])])

    def of_variable(variable: cp.Variable) -> np.ndarray:
        first = first_columns[variable.id]
        return unknowns[first : first + variable.size].reshape(variable.shape, order="F")

    goal = affine_entries(objective, of_variable).item()
    functions = [f for part in constraints for f in affine_entries(part, of_variable).ravel("F")]
    one = np.ones(1)
    equations = lowering.cones().zero
    is_finite = np.isfinite(b.vector(one))
    # cvxpy says that a function is zero, or that it is nonnegative.
    signed = [functions[i] if i < equations else -functions[i] for i in np.flatnonzero(is_finite)]
    rows = [{j: v for j, v in f.terms.items() if v and j != CONSTANT} for f in signed]
    costs = [goal.terms.get(j, _ZERO) for j in range(len(unknowns))]
    lp = RationalLP(costs, rows, [-f.constant for f in signed], equations)
    ours = in_floats(lp)
    theirs = c.vector(one), A.at(one)[np.flatnonzero(is_finite)], b.vector(one)[is_finite]
    for first, second in zip(ours, theirs, strict=True):
        if first.size and abs(first - second).max() > tol.CERTIFICATE * max(abs(first).max(), 1):
            raise SolveError("the problem in exact arithmetic differs from cvxpy's standard form")
    new_rows = np.append(renumbering(is_finite), NO_ROW)
    rows_by_id = {number: new_rows[old] for number, old in lowering.constraint_rows().items()}
    return RationalForm(lp, goal.constant, lowering.positions(), rows_by_id)


def in_floats(lp: RationalLP) -> tuple[Array, sparse.csc_array, Array]:
    """Return c, A and b, rounded to floats."""
    values = np.array([float(value) for row in lp.rows for value in row.values()])
    columns = np.array([j for row in lp.rows for j in row], dtype=np.int32)
    starts = np.cumsum([0, *map(len, lp.rows)], dtype=np.int32)
    A = sparse.csr_array((values, columns, starts), (len(lp.rows), len(lp.c))).tocsc()
    return np.array(list(map(float, lp.c))), A, np.array(list(map(float, lp.b)))


def evaluated(
    expression: cp.Expression, value_of: Callable[[cp.Variable], Fraction | np.ndarray]
) -> Fraction | np.ndarray:
    """Return the value of an affine expression, given each variable's in fractions."""
    constants = np.frompyfunc(
        lambda v: RationalAffine({CONSTANT: fmpq(v.numerator, v.denominator)}), 1, 1
    )
    entries = affine_entries(expression, lambda v: np.asarray(constants(value_of(v)), object))
    return np.frompyfunc(lambda function: as_fraction(function.constant), 1, 1)(entries)


def as_fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))
