"""Read an affine cvxpy expression as a sparse matrix and a constant vector.

The entries of an expression are numbered in row-major order. The matrix of a composite expression
is the product of the Jacobians of its atoms, by the chain rule.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from scipy import sparse

from penalized_problems.core import trees
from penalized_problems.core.trees import Node

from ..arrays import Array, Indices

REARRANGING = (index, special_index, cp.reshape, cp.transpose, Promote, cp.broadcast_to)
STACKING = (Hstack, Vstack, Concatenate)


class NotRecognised(Exception):
    """Raised for an expression that cannot be read. The caller then uses the general method."""


class Affine(NamedTuple):
    """The map  u -> M u + constant,  with M in coordinate form. Repeated entries add up."""

    rows: Indices
    columns: Indices
    values: Array
    constant: Array

    @classmethod
    def picking(cls, columns: Any, values: Any = 1.0) -> "Affine":
        """Return the map whose entry k is  values[k] * u[columns[k]]."""
        count = np.size(columns)
        entries = np.broadcast_to(values, np.shape(columns)).ravel()
        return cls(np.arange(count), np.ravel(columns), entries, np.zeros(count))

    @classmethod
    def of_constant(cls, value: Any) -> "Affine":
        """Return the map that always gives this value."""
        no_entries = np.empty(0, np.int64)
        return cls(no_entries, no_entries, np.empty(0), dense(value).ravel())

    @property
    def picks(self) -> bool:
        """Whether each row of M has exactly one entry, and they are stored in order."""
        return np.array_equal(self.rows, np.arange(len(self.constant)))

    def matrix(self, width: int) -> sparse.csr_array:
        """Return M itself, for a vector u of length `width`."""
        shape = len(self.constant), width
        matrix = sparse.csr_array((self.values, (self.rows, self.columns)), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def times(self, vector: Array) -> Array:
        """Return M times the vector, without the constant."""
        return added(self.rows, self.values * vector[self.columns], len(self.constant))

    def after(self, inner: "Affine") -> "Affine":
        """Return the composition  u -> self(inner(u))."""
        constant = self.constant + self.times(inner.constant)
        if inner.picks:
            values = self.values * inner.values[self.columns]
            return Affine(self.rows, inner.columns[self.columns], values, constant)
        width = inner.columns.max(initial=0) + 1
        product = (self.matrix(len(inner.constant)) @ inner.matrix(width)).tocoo()
        return Affine(product.row, product.col, product.data, constant)

    def negated(self) -> "Affine":
        return self._replace(values=-self.values, constant=-self.constant)

    def plus(self, other: "Affine", factor: float = 1.0) -> "Affine":
        """Return the map  self + factor * other."""
        return summed([self, other._replace(values=factor * other.values)])._replace(
            constant=self.constant + factor * other.constant
        )


def added(places: Indices, terms: Array, size: int) -> Array:
    """Return a vector of this size, with each term added to the entry at its place."""
    return np.bincount(places, terms, size).astype(float, copy=False)


def summed(parts: list[Affine]) -> Affine:
    """Return the sum of some affine maps."""
    rows, columns, values, constants = zip(*parts, strict=True)
    constant = np.sum(constants, axis=0)
    return Affine(np.concatenate(rows), np.concatenate(columns), np.concatenate(values), constant)


def numbers(shape: tuple[int, ...]) -> Indices:
    """Return an array of this shape that holds each entry's own number."""
    return np.arange(int(np.prod(shape))).reshape(shape)


def owners(node: Node) -> Indices:
    """Return the output entry that each input entry goes into, for a reduction along an axis."""
    shape = node.args[0].shape
    axes = range(len(shape)) if node.axis is None else np.atleast_1d(node.axis) % len(shape)
    output_shape = tuple(1 if axis in axes else size for axis, size in enumerate(shape))
    return np.broadcast_to(numbers(output_shape), shape).ravel()


def jacobians(node: Node, value: Callable[[Node], Any]) -> list[tuple[Node, Affine]]:
    """Return each variable argument of a linear atom, with the atom's Jacobian in it.

    `value` evaluates a constant argument. Raises NotRecognised for any other atom.
    """
    args = node.args
    if isinstance(node, REARRANGING):
        return [(args[0], Affine.picking(node.numeric([numbers(args[0].shape)]).astype(int)))]
    if isinstance(node, STACKING):
        return _stacked(node)
    if isinstance(node, AddExpression):
        return [(arg, broadcast(arg, node)) for arg in args]
    if isinstance(node, NegExpression):
        return [(args[0], broadcast(args[0], node, -1.0))]
    if isinstance(node, Sum):
        columns = np.arange(args[0].size)
        return [
            (args[0], Affine(owners(node), columns, np.ones(len(columns)), np.zeros(node.size)))
        ]
    if isinstance(node, DivExpression) and args[1].is_constant():
        return [(args[0], broadcast(args[0], node, 1 / dense(value(args[1]))))]
    if isinstance(node, MulExpression) and any(arg.is_constant() for arg in args):
        constant, operand = args if args[0].is_constant() else args[::-1]
        if isinstance(node, cp.multiply) or not (constant.shape and operand.shape):
            return [(operand, broadcast(operand, node, dense(value(constant))))]
        return [(operand, _product(value(constant), operand, is_left=constant is args[0]))]
    raise NotRecognised


def broadcast(arg: Node, node: Node, factors: Any = 1.0) -> Affine:
    """Return the map that broadcasts `arg` to the node's shape, and multiplies by `factors`."""
    return Affine.picking(np.broadcast_to(numbers(arg.shape), node.shape), factors)


def dense(value: Any) -> Array:
    """Return the value of a cvxpy constant as a dense array of floats."""
    return np.asarray(value.toarray() if sparse.issparse(value) else value, float)


def _stacked(node: Node) -> list[tuple[Node, Affine]]:
    """Return the Jacobians of a stacking atom, found by stacking the numbers of the entries."""
    ends = np.cumsum([arg.size for arg in node.args])
    labels = [end - a.size + numbers(a.shape) for a, end in zip(node.args, ends, strict=True)]
    places = np.argsort(np.ravel(node.numeric(labels)))
    zeros = np.zeros(node.size)
    return [
        (arg, Affine(places[arg_labels.ravel()], np.arange(arg.size), np.ones(arg.size), zeros))
        for arg, arg_labels in zip(node.args, labels, strict=True)
    ]


def _product(constant: Any, operand: Node, is_left: bool) -> Affine:
    """Return the Jacobian of a product with a constant matrix: in general a Kronecker product."""
    if max(constant.ndim, operand.ndim) > 2:
        raise NotRecognised
    multiplier = constant if is_left else constant.T
    matrix = sparse.coo_array(multiplier.reshape(-1, multiplier.shape[-1]))
    if operand.ndim == 2:
        identity = sparse.eye_array(operand.shape[1 if is_left else 0])
        factors = (matrix, identity) if is_left else (identity, matrix)
        matrix = sparse.kron(*factors, format="coo")
    return Affine(matrix.row, matrix.col, matrix.data.astype(float), np.zeros(matrix.shape[0]))


class Reader:
    """Reads expressions as affine maps of one long vector of unknowns.

    `leaves` gives the map of each symbol, by the `id()` of its node.
    """

    def __init__(self, leaves: Mapping[int, Affine]) -> None:
        self.leaves = leaves

    def affine(self, node: Node) -> Affine:
        """Return the node's map. Raises NotRecognised if it is not affine in the leaves."""
        if id(node) in self.leaves:
            return self.leaves[id(node)]
        if node.is_constant():
            return Affine.of_constant(fixed_value(node))
        parts = [outer.after(self.affine(arg)) for arg, outer in jacobians(node, fixed_value)]
        return parts[0] if len(parts) == 1 else summed(parts)

    def up_to_signs(self, node: Node) -> Affine:
        """Return an affine map whose entries have the same absolute values as the node's."""
        if id(node) in self.leaves or node.is_affine():
            return self.affine(node)
        if isinstance(node, cp.abs):
            return self.up_to_signs(node.args[0])
        parts = jacobians(node, fixed_value)
        if np.bincount(np.concatenate([outer.rows for _, outer in parts])).max(initial=0) > 1:
            raise NotRecognised
        return summed([outer.after(self.up_to_signs(arg)) for arg, outer in parts])


def fixed_value(node: Node) -> Any:
    """Return the value of a real constant. Raises NotRecognised if it depends on a Parameter."""
    if node.parameters() or node.is_complex():
        raise NotRecognised
    return trees.evaluate(node, {})
