"""Find out whether a user's loss is least squares, by matching identities on its expression.

With W the sample weights and r the residual, three things are recognised however they are written:
a multiple of r'Wr, the 2-norm of a multiple of sqrt(W) r, and a multiple of X'Wr. If the rows enter
in no other way, then centring removes the intercept and any rows with the same Gram matrix would
give the same problem. Constants are compared up to rounding error.
"""

import dataclasses
import math

import cvxpy as cp
import numpy as np
from cvxpy.atoms import Pnorm
from cvxpy.atoms.affine.binary_operators import MulExpression

from penalized_problems.core import trees
from penalized_problems.core.trees import Node
from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array
from ..data import design
from .affine import Affine, NotRecognised, Reader, dense, fixed_value
from .objective_terms import ObjectiveTerms, common_value
from .symbolic import ROW_SYMBOLS, Statement, loss_symbol

#: The symbols that cannot be used on centred or compressed rows.
NEEDS_ROWS = ROW_SYMBOLS | {"intercept", "y"}


def as_least_squares(statement: Statement) -> Statement:
    """Rewrite a statement to use the data only through r'Wr / 2, X'Wr and |sqrt(W) r|.

    Their symbols are "loss", "covariances" and "scaled_residual". The last is the vector sqrt(W) r,
    and occurs only inside a 2-norm or its square. A statement that cannot be written so is returned
    unchanged.
    """
    if not statement.uses & NEEDS_ROWS:
        return statement
    rewriter = _Rewriter(statement)
    try:
        with np.errstate(all="ignore"):
            roots = list(map(rewriter.rewritten, statement.roots))
    except NotRecognised:
        return statement
    rows = dataclasses.replace(statement.rows, copies=None)
    return dataclasses.replace(statement, roots=roots, symbols=rewriter.symbols, rows=rows)


class _Rewriter:
    """Replaces the least-squares subexpressions of a statement by symbols.

    Each leaf is read as an affine map of u = (r, intercept), with y appended if it is a symbol, as
    it is for Dask input. The tree is walked from its root, and the three `_as_` rules are tried at
    each node.
    """

    def __init__(self, statement: Statement) -> None:
        self.rows = rows = statement.rows
        #: The number of residuals, of which a row has one for each response.
        self.n = n = rows.shape[0] * math.prod(rows.per_response)
        y_is_unknown = "y" in statement.uses or rows.y is None
        self.n_unknowns = 2 * n + 1 if y_is_unknown else n + 1
        self.weights = (
            np.ones(n) if rows.weights is None else rows.weights.repeat(n // len(rows.weights))
        )
        self.reader = Reader(self._leaves(statement))
        self.symbols = {
            "loss": loss_symbol(),
            "covariances": cp.Variable(rows.shape[1], name="covariances"),
            # Its length plays no part, so two entries stand for any number.
            "scaled_residual": cp.Variable(2, name="scaled_residual"),
        } | {name: node for name, node in statement.symbols.items() if name not in NEEDS_ROWS}
        self._done: dict[int, Node] = {}

    def _leaves(self, statement: Statement) -> dict[int, Affine]:
        """Return each symbol as an affine map of u, by its id. "product" is X @ beta."""
        rows, n = self.rows, self.n
        by_row = np.arange(n).reshape(rows.shape[0], -1)
        source_row = (by_row if rows.copies is None else by_row[rows.copies]).ravel()
        maps = {"residual": Affine.picking(source_row), "intercept": Affine.picking([n])}
        if rows.y is None:
            maps["y"] = Affine.picking(n + 1 + source_row)
            maps["fitted"] = maps["y"].plus(maps["residual"], -1.0)
        else:
            y = rows.y.ravel()[source_row]
            maps["fitted"] = Affine.picking(source_row, -1.0)._replace(constant=y)
        maps["product"] = maps["fitted"]
        if rows.has_intercept:
            maps["product"] = maps["fitted"].plus(Affine.picking(np.full(len(source_row), n)), -1.0)
        return {id(node): maps[name] for name, node in statement.symbols.items() if name in maps}

    def rewritten(self, node: Node) -> Node:
        """Return the rewritten node. Raises NotRecognised if its loss is not least squares."""
        if id(node) not in self._done:
            self._done[id(node)] = self._rewrite(node)
        return self._done[id(node)]

    def _rewrite(self, node: Node) -> Node:
        if id(node) in self.reader.leaves:
            raise NotRecognised
        if not any(id(leaf) in self.reader.leaves for leaf in trees.variables(node)):
            return node
        if isinstance(node, cp.Expression):
            for rule in (self._as_loss, self._as_norm, self._as_correlations):
                try:
                    return rule(node)
                except NotRecognised:
                    continue
        return trees.with_arguments(node, list(map(self.rewritten, node.args)))

    def _terms(self, node: Node) -> ObjectiveTerms:
        """Read a scalar function of u alone as a sum of terms."""
        if node.size > 1 or node.parameters():
            raise NotRecognised
        if any(id(leaf) not in self.reader.leaves for leaf in trees.variables(node)):
            raise NotRecognised
        return ObjectiveTerms(node, self.reader, 0, self.n_unknowns, {})

    def _multiple_of_the_weights(self, terms: ObjectiveTerms) -> float:
        """Return the c for which the terms add up to c r'Wr plus a constant."""
        if terms.l1_terms or terms.groups or terms.linear.any() or terms.squares[self.n :].any():
            raise NotRecognised
        return common_value(terms.squares[: self.n] / self.weights)

    def _as_loss(self, node: Node) -> Node:
        """Rewrite  c r'Wr + constant  with the symbol for the loss."""
        terms = self._terms(node)
        term = _times(2 * self._multiple_of_the_weights(terms), self.symbols["loss"])
        term = term + terms.constant if terms.constant else term
        return cp.reshape(term, node.shape, order="C") if node.shape else term

    def _as_norm(self, node: Node) -> Node:
        """Rewrite the 2-norm of  c sqrt(W) r,  or its square, with the symbol for sqrt(W) r."""
        is_norm = isinstance(node, cp.quad_over_lin) or (isinstance(node, Pnorm) and node.p == 2)
        if not is_norm or node.shape or node.axis is not None:
            raise NotRecognised
        square = self._multiple_of_the_weights(self._terms(cp.sum_squares(node.args[0])))
        residual = _times(float(np.sqrt(square)), self.symbols["scaled_residual"])
        return node.copy([residual, *map(self.rewritten, node.args[1:])])

    def _as_correlations(self, node: Node) -> Node:
        """Rewrite a matrix product that equals  c X'Wr  with the symbol for the correlations."""
        rows = self.rows
        if type(node) is not MulExpression or node.shape != rows.shape[1:] or rows.X is None:
            raise NotRecognised
        if rows.per_response:
            raise NotRecognised
        matrix_is_left = node.args[0].is_constant()
        matrix, vector = node.args if matrix_is_left else node.args[::-1]
        if not matrix.is_constant() or vector.ndim != 1 or not vector.is_affine():
            raise NotRecognised
        if any(id(leaf) not in self.reader.leaves for leaf in trees.variables(vector)):
            raise NotRecognised
        values = dense(fixed_value(matrix))
        affine = self.reader.affine(vector)
        coefficients = affine.matrix(self.n_unknowns).T @ (values.T if matrix_is_left else values)
        if affine.constant.any() or coefficients[self.n :].any():
            raise NotRecognised
        factor = _proportion(coefficients[: self.n], design.dense(rows.X) * self.weights[:, None])
        return _times(factor, self.symbols["covariances"])


def _proportion(first: Array, second: Array) -> float:
    """Return the c for which first = c * second, up to rounding."""
    largest = np.abs(second).argmax()
    factor = first.flat[largest] / second.flat[largest]
    if not np.allclose(first, factor * second, rtol=SUM_NOISE, atol=0):
        raise NotRecognised
    return float(factor)


def _times(factor: float, symbol: Node) -> Node:
    return symbol if abs(factor - 1) <= SUM_NOISE else factor * symbol
