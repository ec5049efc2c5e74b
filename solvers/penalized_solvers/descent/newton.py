"""Newton's direction on the nonzero blocks, where the objective is smooth."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..common import Array, Indices, Matrix
from ..tolerances import RANK, SLOPE_STEP
from .model import Penalty

#: Up to this many nonzero coefficients the Hessian is factorised; beyond, conjugate gradients run.
_DIRECT = 1200


def newton_direction(
    X: Matrix,
    curvatures: Array,
    spread: tuple[Array, Array],
    penalty: Penalty,
    columns: Indices,
    beta: Array,
    downhill: Array,
) -> Array:
    """X holds just the `columns`, and `spread` their weighted means and centred squares."""
    means, squares = spread
    diagonal, terms = _penalty_curvature(penalty, columns, beta)
    diagonal = diagonal + penalty.ridge + RANK * squares + np.finfo(float).tiny
    if len(beta) > _DIRECT:
        return _iterate(X, curvatures, spread, diagonal, terms[:1] * penalty.grouped, downhill)
    if sparse.issparse(X):
        hessian = (X.T @ (X * curvatures[:, None])).toarray()
        hessian -= curvatures.sum() * np.outer(means, means)
    else:
        rooted = (X - means) * np.sqrt(curvatures)[:, None]
        hessian = rooted.T @ rooted
    hessian[np.diag_indices_from(hessian)] += diagonal
    # The last term is a concave penalty's. Where it spoils convexity, the tangent problem is used.
    for kept in (terms, terms[:-1]) if penalty.curve else (terms,):
        matrix = hessian
        for labels, vector, weights in kept:
            matrix = matrix + np.outer(weights * vector, vector) * (labels[:, None] == labels)
        try:
            factor = linalg.cho_factor(matrix, check_finite=False)
        except linalg.LinAlgError:
            continue
        return linalg.cho_solve(factor, downhill, check_finite=False)
    return downhill / (squares + diagonal)


#: Adds weights * vector vector' within each set of columns that share a label.
_RankOne = tuple[Indices, Array, Array]


def _penalty_curvature(
    penalty: Penalty, columns: Indices, beta: Array
) -> tuple[Array, list[_RankOne]]:
    diagonal: Array = np.zeros(len(beta))
    terms: list[_RankOne] = []
    if not penalty.grouped and penalty.curve is None:
        return diagonal, terms
    blocks, norms = penalty.blocks[columns], penalty.norms(columns, beta)
    lengths = np.where(norms[blocks] > 0, norms[blocks], np.inf)
    if penalty.grouped:
        diagonal = penalty.slopes(columns, beta)[blocks] / lengths
        terms.append((blocks, beta / lengths, -diagonal))
    if penalty.curve is not None and penalty.pools is not None:
        pools, sizes = penalty.pools[blocks], np.bincount(penalty.pools, norms)
        here, ahead = (penalty.curve[1](sizes * f)[pools] for f in (1, 1 + SLOPE_STEP))
        bend = (ahead - here) / (SLOPE_STEP * np.where(sizes > 0, sizes, np.inf)[pools])
        terms.append((pools, beta / lengths, bend))
    return diagonal, terms


def _iterate(
    X: Matrix,
    curvatures: Array,
    spread: tuple[Array, Array],
    diagonal: Array,
    terms: list[_RankOne],
    downhill: Array,
) -> Array:
    means, squares = spread

    def product(v: Array) -> Array:
        weighted = curvatures * (X @ v - means @ v)
        out = weighted @ X - means * weighted.sum() + diagonal * v
        for labels, vector, weights in terms:
            out += weights * vector * np.bincount(labels, vector * v)[labels]
        return out

    def operator(function: Callable[[Array], Array]) -> LinearOperator:
        return LinearOperator((len(means), len(means)), function, dtype=float)

    jacobi = operator(lambda v: v / (squares + diagonal))
    return cg(operator(product), downhill, rtol=1e-3, maxiter=200, M=jacobi)[0]
