"""Degrees of freedom: the fit's divergence in y (Stein), without the intercept."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from penalized_problems.core import (
    L1,
    Analysis,
    Concave,
    Groups,
    Method,
    Sizes,
    SortedL1,
    Steered,
    Subset,
)
from penalized_solvers.tolerances import RANK, SLOPE_STEP

from ..arrays import Array, Matrix
from ..data import Data, Squares, design
from ..errors import InputError
from ..results.clusters import cluster_labels, open_rows


def require_known(method: Method, p: int) -> None:
    least_angle = isinstance(method, Steered) and not method.steering(p).monotone
    if method.structure(p) is None and not (least_angle or isinstance(method, Concave | Subset)):
        raise InputError(
            f"the degrees of freedom of {method} are not known, so an information criterion would "
            "be wrong. Use by='cv' or by='validation'"
        )


def degrees_of_freedom(method: Method, data: Data, lam: float, beta: Array, level: float) -> float:
    """For subset selection it is the number of parameters, as AIC and BIC classically count."""
    squares = (data if data.gaussian else data.linearised(beta, level)).squares.compressed
    form, used = method.structure(data.p), np.flatnonzero(beta)
    if isinstance(form, Analysis):
        return _analysis(form, squares, beta, data.features.identity and len(data.y) == data.p)
    if isinstance(form, SortedL1):
        labels = np.unique(cluster_labels(form, beta, squares)[used], return_inverse=True)[1]
        spans = np.sign(beta[used, None]) * (labels[:, None] == np.unique(labels))
        return _rank(squares, used, spans)
    curvature = _curvature(method, form, lam, beta, used)
    if curvature is None:
        return _rank(squares, used, np.eye(len(used)))
    X, units = design.dense(squares.X[:, used]) / squares.units[used], squares.units[used]
    gram = X.T @ X
    inverse = linalg.pinvh(gram + curvature / np.outer(units, units), rtol=RANK)
    return float(method.inflation * np.sum(inverse * gram))


def _rank(squares: Squares, used: np.ndarray, spans: Matrix) -> float:
    """The rank of the fits that the columns of `spans` can make from the `used` columns."""
    if 0 in spans.shape:
        return 0.0
    sizes = squares.units[used] @ np.abs(spans)
    return float(np.linalg.matrix_rank(design.dense(squares.X[:, used]) @ spans / sizes, tol=RANK))


def _analysis(form: Analysis, squares: Squares, beta: Array, identity: bool) -> float:
    """The rank of X on the null space of D's closed rows (Tibshirani and Taylor 2012)."""
    closed = form.D[np.flatnonzero(~open_rows(form, beta, squares))]
    counts, everything = np.diff(closed.indptr), np.arange(len(beta))
    if ((counts == 1) | ((counts == 2) & (closed.sum(axis=1) == 0))).all():
        links = abs(closed)
        count, labels = connected_components(sparse.csr_array(links.T @ links), directed=False)
        free = np.setdiff1d(
            np.arange(count), labels[closed.indices[closed.indptr[:-1][counts == 1]]]
        )
        return (
            len(free) if identity else _rank(squares, everything, 1.0 * (labels[:, None] == free))
        )
    starts = np.minimum.reduceat(closed.indices, closed.indptr[:-1]) if counts.all() else counts * 0
    if identity and len(np.unique(starts)) == len(starts):  # echelon form, as for trend filtering
        return len(beta) - len(starts)
    return _rank(squares, everything, linalg.null_space(closed.toarray()))


def _curvature(
    method: Method, form: object, lam: float, beta: Array, used: np.ndarray
) -> Array | None:
    """The penalty's Hessian on the support, or None if it has none."""
    if isinstance(form, L1) and (ridge := form.ridge + lam * form.ridge_slope):
        return ridge * np.eye(len(used))
    if isinstance(form, Groups):
        layout = Sizes(form.labels, np.arange(len(form.weights)), form.weights)
        return _bending(
            layout,
            np.where(np.isinf(form.weights), 0, form.weights) * lam,
            0 * layout.pools,
            beta,
            used,
        )
    if isinstance(method, Concave):
        layout = method.sizes(len(beta))
        sizes = np.where(layout.of(beta) > 0, layout.of(beta), 1.0)
        here, ahead = (method.slope(sizes * f, lam * layout.weights) for f in (1, 1 + SLOPE_STEP))
        return _bending(
            layout, here, (ahead - here) / (SLOPE_STEP * sizes), beta, used
        ) + method.ridge * np.eye(len(used))
    return None


def _bending(
    layout: Sizes, slopes: Array, bends: np.ndarray, beta: Array, used: np.ndarray
) -> Array:
    blocks = layout.blocks[used]
    pools, lengths = layout.pools[blocks], np.sqrt(np.bincount(layout.blocks, beta**2))[blocks]
    along = np.outer(beta[used] / lengths, beta[used] / lengths)
    across = (np.eye(len(used)) - along) * (blocks[:, None] == blocks)
    return slopes[pools] / lengths * across + bends[pools] * along * (pools[:, None] == pools)
