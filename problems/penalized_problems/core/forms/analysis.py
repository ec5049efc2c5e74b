"""The generalized lasso's penalty |D b|_1, as in the fused lasso and trend filtering.

Signal processing calls it an analysis penalty. When each row of D is one coefficient or the
difference of two, D is the incidence matrix of a graph, and the sets of fused coefficients are
connected components.

Tibshirani and Taylor (2011), The solution path of the generalized lasso.
"""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, Indices, Mask
from ..checks import InputError
from ..model import Model
from .base import Change, Face, Form, Resolution, by_size


@dataclass(frozen=True)
class Analysis(Form):
    """lam * |D b|_1

    Parameters
    ----------
    D : sparse matrix of shape (m, p)
        The penalty matrix. `checked` also takes a dense one, and converts it.

    Examples
    --------
    >>> Analysis(sparse.csr_array([[1.0, -1.0]])).value(np.array([1.0, 4.0]), lam=2.0)
    6.0
    """

    D: sparse.csr_array

    def value(self, beta: Array, lam: float) -> float:
        return float(lam * np.abs(self.D @ beta).sum())

    def norm(self, beta: cp.Expression) -> cp.Expression:
        """Return the penalty in cvxpy, without lam."""
        return cp.norm1(self.D @ beta) if self.D.shape[0] else cp.Constant(0.0)

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        return model.minimize(model.loss + lam * self.norm(model.beta), [])

    def checked(self, p: int | None) -> "Analysis":
        try:
            D = sparse.csr_array(self.D if sparse.issparse(self.D) else np.asarray(self.D, float))
        except (TypeError, ValueError) as error:
            raise InputError("D must be a matrix of numbers") from error
        if D.ndim != 2:
            raise InputError(f"D must be a matrix, but has shape {D.shape}")
        if not np.isfinite(D.data).all():
            raise InputError("D contains NaN or inf")
        if p not in (None, D.shape[1]):
            raise InputError(f"D has {D.shape[1]} columns, but X has {p}")
        D = D.astype(float)
        D.eliminate_zeros()
        return Analysis(D)

    @cached_property
    def all_pairs(self) -> tuple[float, float] | None:
        """(a, c) if the penalty is  a |b|_1 + c sum_(j<k) |b_j - b_k|,  and otherwise None."""
        counts = np.diff(self.D.indptr)
        p = self.D.shape[1]
        if p < 3 or np.count_nonzero(counts > 1) != p * (p - 1) // 2 or not _is_graph(self.D):
            return None
        l1_weight = abs(self.D[np.flatnonzero(counts == 1)]).sum(axis=0)
        pairs = abs(self.D[np.flatnonzero(counts == 2)])
        # pairs'pairs is full exactly when every pair of columns has a row.
        is_uniform = np.ptp(l1_weight) == np.ptp(pairs.data) == 0 and (pairs.T @ pairs).nnz == p * p
        return (float(l1_weight[0]), float(pairs.data[0])) if is_uniform else None

    def largest_lam(self, correlations: Array, largest_norm: float) -> float | None:
        """Return lam_max for a penalty on all pairs, and None for any other.

        For some k, the first coefficients to leave zero are those of the k columns with the
        highest correlations, or with the lowest.
        """
        if self.all_pairs is None or not self.all_pairs[0]:
            return None
        l1_weight, pair_weight = self.all_pairs
        ranked = np.sort(correlations)
        k = np.arange(1, len(correlations) + 1)
        sums = np.maximum(np.cumsum(ranked[::-1]), -np.cumsum(ranked))
        return float((sums / (k * (l1_weight + pair_weight * (len(correlations) - k)))).max())

    def ties(self, beta: Array, resolution: Resolution) -> Indices:
        return by_size(_components(self._zero_rows(beta, resolution)), beta)

    def changes(self, before: Array, after: Array, resolution: Resolution) -> list[Change]:
        was_nonzero = self._is_nonzero(before, resolution)
        is_nonzero = self._is_nonzero(after, resolution)
        rows = (
            (is_nonzero[i], sorted(self.D[[i]].indices.tolist()))
            for i in np.flatnonzero(was_nonzero != is_nonzero)
        )
        # A row of one coefficient is that column entering or leaving, which the caller reports.
        return [("split" if opens else "fuse", tuple(row)) for opens, row in rows if len(row) > 1]

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        """Return the null space of the rows of D at which D b = 0 (Tibshirani and Taylor 2012)."""
        zero_rows = self._zero_rows(beta, resolution)
        all_columns = np.arange(len(beta))
        if not _is_graph(zero_rows):
            return Face(all_columns, linalg.null_space(zero_rows.toarray()))
        labels = _components(zero_rows)
        return Face(all_columns, 1.0 * (labels[:, None] == _free_components(zero_rows, labels)))

    def dimension(self, beta: Array, resolution: Resolution) -> int | None:
        if self.is_in_echelon_form:
            return int(self.nullities(beta, resolution))
        zero_rows = self._zero_rows(beta, resolution)
        if _is_graph(zero_rows):
            return len(_free_components(zero_rows, _components(zero_rows)))
        return len(beta) - zero_rows.shape[0] if _in_echelon_form(zero_rows) else None

    def nullities(self, betas: Array, resolution: Resolution) -> Indices:
        """Return `dimension` for each row of `betas`. The rows of D must be independent."""
        return betas.shape[-1] - np.count_nonzero(~self._is_nonzero(betas, resolution), axis=-1)

    @cached_property
    def is_in_echelon_form(self) -> bool:
        """Whether each row of D starts in a column of its own, which makes the rows independent."""
        return bool(np.diff(self.D.indptr).all()) and _in_echelon_form(self.D)

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.D)

    def _is_nonzero(self, beta: Array, resolution: Resolution) -> Mask:
        """Return which entries of D b are nonzero beyond rounding error, for one b or for rows."""
        noise = resolution.tolerance * (self._magnitudes @ (np.abs(beta) + resolution.floor).T)
        return (np.abs(self.D @ beta.T) > noise).T

    def _zero_rows(self, beta: Array, resolution: Resolution) -> sparse.csr_array:
        """Return the rows of D, other than empty ones, at which D b is zero."""
        has_entries = np.diff(self.D.indptr) > 0
        return self.D[np.flatnonzero(has_entries & ~self._is_nonzero(beta, resolution))]


def _components(rows: sparse.csr_array) -> Indices:
    """Label the connected components of the graph that joins columns which share a row."""
    links = abs(rows)
    return connected_components(sparse.csr_array(links.T @ links), directed=False)[1]


def _in_echelon_form(rows: sparse.csr_array) -> bool:
    """Return whether each row starts in a column of its own, as in trend filtering.

    Such rows are independent. None may be empty.
    """
    starts = np.minimum.reduceat(rows.indices, rows.indptr[:-1])
    return len(np.unique(starts)) == len(starts)


def _is_graph(rows: sparse.csr_array) -> bool:
    """Return whether each row is one coefficient, or the difference of two."""
    counts = np.diff(rows.indptr)
    return bool(((counts == 1) | ((counts == 2) & (rows.sum(axis=1) == 0))).all())


def _free_components(rows: sparse.csr_array, labels: Indices) -> Indices:
    """Return the components that no row of a single coefficient fixes at zero."""
    single = rows.indices[rows.indptr[:-1][np.diff(rows.indptr) == 1]]
    return np.setdiff1d(labels, labels[single])
