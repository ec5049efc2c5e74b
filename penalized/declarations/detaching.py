"""Take X out of a declared problem, so that its cone program stays small and sparse.

The product X beta becomes a Variable, which one equation ties to beta. In that equation a sparse
sketch stands in for X.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from scipy import sparse

from penalized_problems.core import Convex, Model, trees
from penalized_problems.core.trees import Node

from ..arrays import Array, Matrix
from ..data import Data, design
from .building import Declared
from .traits import Treatment, traits_of, treatment

#: A sparse X is made dense if it has no more entries than this, or this share of them is stored.
_SMALL, _FULL = 250_000, 0.2


class Detached(NamedTuple):
    """The problem is the declared one when `link` has X in place of its sketch.

    If `X` is None, the problem holds no data at all. Its link is then X beta - y, for the X and y
    that `squares_of` gives for any data of the same shape.
    """

    problem: cp.Problem
    link: cp.Constraint
    X: Array | None


def detached(made: Declared, method: Convex, data: Data) -> Detached | None:
    """None if X is better left where it is."""
    model = made.model
    if not _is_dense_enough(data):
        return None
    is_free = is_plain_squares(method, data)
    X = squares_of(data)[0] if is_free else design.dense(model.X)
    product = cp.Variable(len(X))
    if is_free:
        stand_ins = {id(model.loss): cp.sum_squares(product) / 2}
    else:
        found = (node for node in trees.nodes(made.problem.objective, *made.problem.constraints))
        stand_ins = {id(node): product for node in found if _is_product(node, model)}
    problem = trees.rebuilt_problem(made.problem, trees.substituter(stand_ins))
    if all(variable is not product for variable in problem.variables()):
        return None
    link = _sketch(X) @ model.beta - product == 0
    problem = cp.Problem(problem.objective, [*problem.constraints, link])
    return Detached(problem, link, None if is_free else X)


def is_plain_squares(method: Convex, data: Data) -> bool:
    """Whether the data enter only as a term of squared error."""
    traits = traits_of(method, data.p)
    by_loss = traits.through_family and traits.adds_loss and "covariances" not in traits.reads
    return by_loss and "loss" in traits.reads and treatment(method, data) is Treatment.SQUARES


def squares_of(data: Data) -> tuple[Array, Array]:
    squares = data.squares.compressed
    return design.dense(squares.X), squares.y


def _is_dense_enough(data: Data) -> bool:
    size, X = np.prod(data.X.shape), getattr(data.X, "raw", data.X)
    if not sparse.issparse(X):
        return True
    return X.nnz >= _FULL * size or (size <= _SMALL and X.nnz > 2 * max(X.shape))


def _is_product(node: Node, model: Model) -> bool:
    if type(node) is not MulExpression or node.args[1] is not model.beta:
        return False
    return isinstance(node.args[0], cp.Constant) and _same(node.args[0].value, model.X)


def _same(first: Matrix, second: Matrix) -> bool:
    if first.shape != second.shape or sparse.issparse(first) != sparse.issparse(second):
        return False
    return (first != second).nnz == 0 if sparse.issparse(first) else np.array_equal(first, second)


def _sketch(X: Array) -> sparse.csr_array:
    """Each row and each column has an entry, which is as large as the column's norm."""
    (n, p), norms = X.shape, design.column_norms(X)
    norms, steps = np.where(norms > 0, norms, norms.max() or 1.0), np.arange(max(n, p))
    return sparse.csr_array((norms[steps % p], (steps % n, steps % p)), shape=(n, p))
