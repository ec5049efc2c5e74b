"""Read an objective as a sum of linear terms, squares, absolute values and norms.

The tree is walked from its root. A linear atom hands the weight of each of its entries down to its
arguments, as in reverse-mode differentiation. Each other atom is matched by an exact identity, or
else the reading fails.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms import Pnorm, Power, QuadForm
from scipy import sparse

from penalized_problems.core import trees
from penalized_problems.core.trees import Node
from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array, Indices
from .affine import (
    Affine,
    NotRecognised,
    Reader,
    added,
    broadcast,
    fixed_value,
    jacobians,
    numbers,
    owners,
)


def common_value(values: Array) -> float:
    """Return the value of all the entries, up to rounding, or raise NotRecognised."""
    if not np.ptp(values) <= SUM_NOISE * np.abs(values).max():
        raise NotRecognised
    return float(values[0])


class ObjectiveTerms:
    """An objective of a vector u of `width` unknowns, whose first p are beta, written as

        constant + linear'u + squares'(u^2) + sum over M in `l1_terms` of |M u|_1
        + sum over `groups` of weight * |beta[group]|_2 + ranks'(|beta| sorted downwards)
        + nuclear[1] * the nuclear norm of beta as a matrix of nuclear[0] rows.

    Raises NotRecognised if the objective is not such a sum. `known` has the values of any
    Parameters.
    """

    def __init__(
        self, objective: Node, reader: Reader, p: int, width: int, known: Mapping[int, Any]
    ) -> None:
        self.reader = reader
        self.p = p
        self.width = width
        self.known = known
        self.squares, self.ranks = np.zeros(width), np.zeros(p)
        self.nuclear = np.zeros(2)
        self.l1_terms: list[sparse.csr_array] = []
        self.groups: list[tuple[Indices, float]] = []
        # The linear coefficients, with the constant last. The absolute values of their terms are
        # added up too, so that the rounding error of a cancellation can be set to zero.
        self._linear, self._absolute_sums = np.zeros((2, width + 1))
        self._add(objective, np.ones(1))
        self._linear *= np.abs(self._linear) > SUM_NOISE * self._absolute_sums
        self.linear, self.constant = self._linear[:-1], self._linear[-1]

    def _value(self, node: Node) -> Any:
        return trees.evaluate(node, self.known)

    def _add(self, node: Node, weights: Array) -> None:
        """Add  weights'(the entries of the node)  to the sum."""
        if not (weights.any() or any(self.known.values())):
            return  # A term that lam multiplies is read at the other value of lam.
        if not np.isfinite(weights).all():
            raise NotRecognised
        if id(node) in self.reader.leaves:
            self._add_affine(self.reader.affine(node), weights)
        elif node.is_constant() and not node.is_complex():
            self._add_affine(Affine.of_constant(self._value(node)), weights)
        elif trees.is_linear(node):
            for arg, (rows, columns, values, _) in jacobians(node, self._value):
                self._add(arg, added(columns, values * weights[rows], arg.size))
        elif (rule := next((_RULES[k] for k in type(node).__mro__ if k in _RULES), None)) is None:
            raise NotRecognised
        else:
            rule(self, node, weights)

    def _add_affine(self, affine: Affine, weights: Array) -> None:
        """Add  weights'affine  to the linear terms and the constant."""
        places = np.append(affine.columns, np.full(len(weights), self.width))
        terms = np.append(affine.values * weights[affine.rows], affine.constant * weights)
        self._linear += added(places, terms, self.width + 1)
        self._absolute_sums += added(places, np.abs(terms), self.width + 1)

    def _add_l1_term(self, affine: Affine, weights: Array) -> None:
        """Add  weights'|affine|.  The map must have no constant."""
        if (weights < 0).any() or (affine.constant * weights).any():
            raise NotRecognised
        scaled = affine._replace(values=affine.values * weights[affine.rows])
        self.l1_terms.append(scaled.matrix(self.width))

    def _singles(self, node: Node) -> tuple[Indices, Array]:
        """Return the unknown that each entry is a multiple of, and the absolute factors."""
        affine = self.reader.up_to_signs(node)
        if not affine.picks:
            matrix = affine.matrix(self.width).tocoo()
            affine = Affine(matrix.row, matrix.col, matrix.data, affine.constant)
        if not affine.picks or affine.constant.any():
            raise NotRecognised
        return affine.columns, np.abs(affine.values)

    def _abs(self, node: Node, weights: Array) -> None:
        """Add an absolute value or an l1 norm."""
        arg = node.args[0]
        entry_weights = weights if isinstance(node, cp.abs) else weights[owners(node)]
        if arg.is_nonneg():
            self._add(arg, entry_weights)
        else:
            self._add_l1_term(self.reader.up_to_signs(arg), entry_weights)

    def _extreme(self, node: Node, weights: Array) -> None:
        """Add a maximum or a minimum of two arguments.

        max(a, b) is (a + b + |a - b|) / 2, and max(|a|, |b|) is (|a + b| + |a - b|) / 2.
        """
        are_affine = all(arg.is_affine() for arg in node.args)
        are_magnitudes = isinstance(node, cp.maximum) and all(arg.is_nonneg() for arg in node.args)
        if len(node.args) != 2 or not (are_affine or are_magnitudes):
            raise NotRecognised
        read = self.reader.affine if are_affine else self.reader.up_to_signs
        a, b = (broadcast(arg, node).after(read(arg)) for arg in node.args)
        self._add_l1_term(a.plus(b, -1.0), weights / (2 if isinstance(node, cp.maximum) else -2))
        if are_affine:
            self._add_affine(a.plus(b), weights / 2)
        else:
            self._add_l1_term(a.plus(b), weights / 2)

    def _norm(self, node: Node, weights: Array) -> None:
        """Add a 2-norm as a group. The factors of its entries must be equal in magnitude."""
        if node.p != 2:
            raise NotRecognised
        columns, factors = self._singles(node.args[0])
        groups = owners(node)
        order = np.argsort(groups, kind="stable").reshape(node.size, -1)
        if np.ptp(factors[order], axis=1).any():
            raise NotRecognised
        self.groups += zip(columns[order], weights * factors[order[:, 0]], strict=True)

    def _add_squares(self, node: Node, weights: Array) -> None:
        """Add  weights'(node^2),  where each entry of the node is a multiple of one unknown."""
        columns, factors = self._singles(node)
        self.squares += added(columns, weights * factors**2, self.width)

    def _power(self, node: Node, weights: Array) -> None:
        """Add a first or a second power, which may be the square of a 2-norm."""
        base = node.args[0]
        if node.p.value == 1:
            self._add(base, weights)
        elif node.p.value != 2:
            raise NotRecognised
        elif isinstance(base, Pnorm) and base.p == 2:
            self._add_squares(base.args[0], weights[owners(base)])
        else:
            self._add_squares(base, weights)

    def _sum_of_squares(self, node: Node, weights: Array) -> None:
        if not node.args[1].is_constant():
            raise NotRecognised
        self._add_squares(node.args[0], weights[owners(node)] / fixed_value(node.args[1]))

    def _quadratic(self, node: Node, weights: Array) -> None:
        """Add a quadratic form, whose matrix must be diagonal."""
        if not node.args[1].is_constant():
            raise NotRecognised
        matrix = sparse.csr_array(fixed_value(node.args[1]))
        if matrix.count_nonzero() != np.count_nonzero(matrix.diagonal()):
            raise NotRecognised
        self._add_squares(node.args[0], weights * matrix.diagonal())

    def _ranked(self, node: Node, weights: Array) -> None:
        """Add a maximum, a `sum_largest` or a `dotsort` of all |beta_j|, as a sorted l1 norm."""
        arg = node.args[0]
        places = numbers((self.p,))
        if node.size > 1 or not (arg.is_nonneg() or isinstance(node, cp.norm_inf)):
            raise NotRecognised
        columns, factors = self._singles(arg)
        if not np.array_equal(np.sort(columns), places) or np.ptp(factors):
            raise NotRecognised
        ranks = (float(getattr(node, "k", 1)) - places).clip(0, 1)
        if isinstance(node, cp.dotsort):
            given = np.ravel(fixed_value(node.args[1]))
            ranks = np.sort(np.pad(given, (0, self.p - len(given))))[::-1]
        self.ranks += weights * factors[0] * ranks

    def _nuclear(self, node: Node, weights: Array) -> None:
        """Add the nuclear norm of a matrix that holds beta by rows or by columns.

        A matrix and its transpose have the same norm. A change of some signs would alter it.
        """
        affine = self.reader.affine(node.args[0])
        shape = node.args[0].shape
        if not affine.picks or affine.constant.any() or len(shape) != 2 or self.nuclear.any():
            raise NotRecognised
        for places in (affine.columns.reshape(shape), affine.columns.reshape(shape).T):
            if np.array_equal(places.ravel(), np.arange(self.p)):
                self.nuclear = np.array(
                    [len(places), weights[0] * abs(common_value(affine.values))]
                )
                return
        raise NotRecognised


#: This is the method that reads each nonlinear atom.
_RULES = {
    cp.abs: ObjectiveTerms._abs,
    cp.norm1: ObjectiveTerms._abs,
    cp.maximum: ObjectiveTerms._extreme,
    cp.minimum: ObjectiveTerms._extreme,
    Pnorm: ObjectiveTerms._norm,
    Power: ObjectiveTerms._power,
    cp.quad_over_lin: ObjectiveTerms._sum_of_squares,
    QuadForm: ObjectiveTerms._quadratic,
    cp.norm_inf: ObjectiveTerms._ranked,
    cp.max: ObjectiveTerms._ranked,
    cp.sum_largest: ObjectiveTerms._ranked,
    cp.normNuc: ObjectiveTerms._nuclear,
    cp.dotsort: ObjectiveTerms._ranked,
}
