"""Take X out of a declared problem, so that its cone program stays small and sparse.

The product X beta becomes a new Variable, and one equation, the link, ties it to beta. cvxpy sees
only a sparse placeholder for X in the link. The solver and the checker put the dense X back in its
place, so the problem is still the declared one.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems.core import Convex, trees
from penalized_problems.core.trees import Node
from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array
from ..data import Data, design
from .building import Declared
from .symbolic import is_product
from .traits import DataLayout, data_layout, traits_of

#: Any sparse X is made dense if it has no more entries than this, unless it is nearly diagonal.
_SMALL = 250_000
#: X'X is formed only if there are at most this many columns for each row.
_WIDEST = 4


class Detached(NamedTuple):
    """A problem that is the declared one once `link` has X in place of its placeholder."""

    problem: cp.Problem
    link: cp.Constraint
    product: cp.Variable


def without_loss(made: Declared, X: Array) -> Detached | None:
    """The problem with  |product|^2 / 2  for the loss, where the link is  product = X u - y.

    X has a column for each unknown u. The result holds no data. It is None if the problem has no
    loss.
    """
    product = cp.Variable(len(X))
    stand_ins = {id(made.model.loss): cp.sum_squares(product) / 2}
    return _detached(made, stand_ins, product, X, cp.hstack(made.unknowns))


def without_correlations(made: Declared, X: Array) -> Detached | None:
    """The problem with -product for the covariances, where the link is  product = G beta - X'y.

    The argument X is the Gram matrix G. The result holds no data. It is None if the residual is
    used in any other way.
    """
    model, product = made.model, cp.Variable(len(X))
    defining = {constraint.id for constraint in model._definitions}
    stated = [
        constraint for constraint in made.problem.constraints if constraint.id not in defining
    ]
    made = replace(made, problem=cp.Problem(made.problem.objective, stated))
    found = _detached(made, {id(model.covariances): -product}, product, X, model.beta)
    is_whole = found and all(v is not model._residual for v in found.problem.variables())
    return found if is_whole else None


def without_product(made: Declared, X: Array) -> Detached | None:
    """The problem with a Variable for X @ beta, or None if it has no such product.

    X is the model's design matrix, as a dense array.
    """
    product, nodes = (
        cp.Variable(len(X)),
        trees.nodes(made.problem.objective, *made.problem.constraints),
    )
    stand_ins = {
        id(node): product for node in nodes if is_product(node, made.model.X, made.model.beta)
    }
    return _detached(made, stand_ins, product, X, made.model.beta)


def _detached(
    made: Declared, stand_ins: dict[int, Any], product: cp.Variable, X: Array, unknowns: Node
) -> Detached | None:
    problem = trees.rebuilt_problem(made.problem, trees.substituter(stand_ins))
    if all(variable is not product for variable in problem.variables()):
        return None
    # A steep penalty makes the coefficients tiny but not their multipliers. The geometric mean of
    # the two sizes scales both well enough.
    stretches = np.where(np.arange(X.shape[1]) < made.model.beta.size, made.shrinkage**-0.5, 1.0)
    link = _placeholder(X, stretches) @ unknowns - product == 0
    return Detached(cp.Problem(problem.objective, [*problem.constraints, link]), link, product)


def is_by_loss(method: Convex, data: Data) -> bool:
    """Whether the data enter only as a term of the objective, which is the family's loss."""
    traits = traits_of(method, data)
    by_loss = traits.through_family and traits.adds_loss and "covariances" not in traits.uses
    return (
        by_loss and "loss" in traits.uses and data_layout(method, data) is not DataLayout.RAW_ROWS
    )


def is_by_correlations(method: Convex, data: Data) -> bool:
    """Whether the data enter only as X'r, and X'X is not much larger than X."""
    traits, (n, p) = traits_of(method, data), data.X.shape
    only = traits.through_family and traits.uses & {"loss", "covariances"} == {"covariances"}
    return only and p <= _WIDEST * n and data_layout(method, data) is DataLayout.SQUARES


def squares_of(data: Data) -> tuple[Array, Array]:
    """The X and y of the least-squares problem, compressed if it is tall.

    An entry of y that is only the rounding error of a zero is cleared, since no solver could
    resolve it.
    """
    squares = data.squares.exactly_compressed(up_to_a_constant=True)
    sizes = np.abs(squares.y)
    return design.dense(squares.X), squares.y * (sizes > SUM_NOISE * sizes.mean())


def products_of(data: Data) -> tuple[Array, Array]:
    """X'X and X'y."""
    X = design.dense(data.squares.X)
    return X.T @ X, data.squares.y @ X


def is_dense_enough(data: Data) -> bool:
    """Whether X is better kept as a dense block than left in the sparse program."""
    stored, (n, p) = design.stored(data.X), data.X.shape
    return stored >= design.FULL * n * p or (n * p <= _SMALL and stored > 2 * max(n, p))


def _placeholder(X: Array, stretches: Array) -> sparse.csr_array:
    """A sparse matrix that stands in for X while the program is scaled.

    Each row and each column has an entry, which is the column's norm times its entry of
    `stretches`.
    """
    (n, p), norms = X.shape, design.column_norms(X) * stretches
    norms, steps = np.where(norms > 0, norms, norms.max() or 1.0), np.arange(max(n, p))
    return sparse.csr_array((norms[steps % p], (steps % n, steps % p)), shape=(n, p))
