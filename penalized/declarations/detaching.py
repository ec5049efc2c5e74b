"""Take X out of a declared problem, so that its cone program stays small and sparse.

The product X beta becomes a new Variable, and one equation, the link, ties it to beta. cvxpy sees
only a sparse placeholder for X in the link. The solver and the checker put the dense X back in its
place, so the problem is still the declared one.
"""

from collections.abc import Callable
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
#: A block that is mostly zeros may have at most this many entries.
_LARGEST_STACKED_BLOCK = 20_000_000
#: X'X is formed only if there are at most this many columns for each row.
_WIDEST = 4


class Detached(NamedTuple):
    """A problem that is the declared one once `link` has X in place of its placeholder."""

    problem: cp.Problem
    link: cp.Constraint
    product: cp.Variable


class Split(NamedTuple):
    """A problem without X, or None if X has to stay in it, and the X and y of its link."""

    detached: Detached | None
    X: Array
    y: Array | float
    #: If the data enter only through the link, this gives its X and y for other data.
    link_of: Callable[[Data], tuple[Array, Array]] | None = None


def split(method: Convex, data: Data, declaration: Declared) -> Split:
    """Take X out in the way that suits the declaration. Its loss must not be a likelihood."""
    if is_by_loss(method, data):
        link_of, detach = squares_of, without_loss
    elif is_by_correlations(method, data):
        link_of, detach = products_of, without_correlations
    else:
        X = design.dense(declaration.model.X)
        return Split(without_product(declaration, X), X, 0.0)
    X, y = link_of(data)
    detached = detach(declaration, X)
    return Split(detached, X, y, detached and link_of)


def without_loss(declaration: Declared, X: Array) -> Detached | None:
    """Replace the loss by  |product|^2 / 2,  where the link is  product = X u - y.

    X has a column for each unknown u. The result holds no data. It is None if the problem has no
    loss.
    """
    product = cp.Variable(len(X))
    stand_ins = {id(declaration.model.loss): cp.sum_squares(product) / 2}
    return _detached(declaration, stand_ins, product, X, cp.hstack(declaration.unknowns))


def without_correlations(declaration: Declared, X: Array) -> Detached | None:
    """Replace the correlations by -product, where the link is  product = G beta - X'y.

    The argument X is the Gram matrix G. The result holds no data. It is None if the residual is
    used in any other way.
    """
    model = declaration.model
    product = cp.Variable(len(X))
    defining = {constraint.id for constraint in model._definitions}
    constraints = [
        constraint
        for constraint in declaration.problem.constraints
        if constraint.id not in defining
    ]
    declaration = replace(
        declaration, problem=cp.Problem(declaration.problem.objective, constraints)
    )
    detached = _detached(declaration, {id(model.covariances): -product}, product, X, model.beta)
    is_complete = detached and all(v is not model._residual for v in detached.problem.variables())
    return detached if is_complete else None


def without_product(declaration: Declared, X: Array) -> Detached | None:
    """Replace X @ beta by a Variable. Return None if the problem has no such product.

    X is the model's design matrix, as a dense array.
    """
    product = cp.Variable(len(X))
    nodes = trees.nodes(declaration.problem.objective, *declaration.problem.constraints)
    stand_ins = {
        id(node): product
        for node in nodes
        if is_product(node, declaration.model.X, declaration.model.beta)
    }
    return _detached(declaration, stand_ins, product, X, declaration.model.beta)


def _detached(
    declaration: Declared, stand_ins: dict[int, Any], product: cp.Variable, X: Array, unknowns: Node
) -> Detached | None:
    """Substitute the `stand_ins` and add the link. Return None if nothing was substituted."""
    problem = trees.rebuilt_problem(declaration.problem, trees.substituter(stand_ins))
    if all(variable is not product for variable in problem.variables()):
        return None
    # A heavy penalty makes the coefficients tiny but not their multipliers. The geometric mean of
    # the two sizes scales both well enough.
    stretches = np.where(
        np.arange(X.shape[1]) < declaration.model.beta.size, declaration.shrinkage**-0.5, 1.0
    )
    link = _placeholder(X, stretches) @ unknowns - product == 0
    return Detached(cp.Problem(problem.objective, [*problem.constraints, link]), link, product)


def is_by_loss(method: Convex, data: Data) -> bool:
    """Return whether the data enter only as a term of the objective, which is the family's loss."""
    traits = traits_of(method, data)
    by_loss = traits.through_family and traits.adds_loss and "covariances" not in traits.uses
    return (
        by_loss and "loss" in traits.uses and data_layout(method, data) is not DataLayout.RAW_ROWS
    )


def is_by_correlations(method: Convex, data: Data) -> bool:
    """Return whether the data enter only as X'r, and X'X is not much larger than X."""
    traits = traits_of(method, data)
    n, p = data.X.shape
    uses_only_correlations = "covariances" in traits.uses and "loss" not in traits.uses
    if not (traits.through_family and uses_only_correlations and p <= _WIDEST * n):
        return False
    return data_layout(method, data) is DataLayout.SQUARES


def squares_of(data: Data) -> tuple[Array, Array]:
    """Return the X and y of the least-squares problem, compressed if it is tall.

    An entry of y that is only the rounding error of a zero is cleared, since no solver could
    resolve it.
    """
    squares = data.squares.exactly_compressed(up_to_a_constant=True)
    magnitudes = np.abs(squares.y)
    return design.dense(squares.X), squares.y * (magnitudes > SUM_NOISE * magnitudes.mean())


def products_of(data: Data) -> tuple[Array, Array]:
    """Return X'X and X'y."""
    X = design.dense(data.squares.X)
    return X.T @ X, data.squares.y @ X


def is_dense_enough(data: Data) -> bool:
    """Return whether X is better kept as a dense block than left in the sparse program."""
    stored = design.stored(data.X)
    n, p = data.X.shape
    responses = data.p // p
    # With K responses the block has K^2 times the entries of X, and all but 1 / K of them are zero.
    if design.FULL * responses > 1 and min(n, p) * p * responses**2 > _LARGEST_STACKED_BLOCK:
        return False
    return stored >= design.FULL * n * p or (n * p <= _SMALL and stored > 2 * max(n, p))


def _placeholder(X: Array, stretches: Array) -> sparse.csr_array:
    """Return a sparse matrix that stands in for X while the program is scaled.

    Each row and each column has an entry, which is the column's norm times its entry of
    `stretches`.
    """
    n, p = X.shape
    norms = design.column_norms(X) * stretches
    norms = np.where(norms > 0, norms, norms.max() or 1.0)
    entries = np.arange(max(n, p))
    return sparse.csr_array((norms[entries % p], (entries % n, entries % p)), shape=(n, p))
