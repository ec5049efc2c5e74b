"""The inverse Hessian of the objective on the penalty's active face.

Near a solution the coefficients stay on the face, where the problem is smooth. Let B be a basis of
the face, H the penalty's Hessian in that basis, and G = Z'Z the loss's Hessian in the active
coefficients, with the intercept minimised out. A small change g in the loss's negative gradient
then moves the coefficients by M g, where

    M = B (B'G B + H)^+ B'.

The hat matrix is Z M Z', and its trace is that of M G. On a flat face that is the rank of Z B.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from penalized_problems.core.forms import Face
from penalized_solvers.tolerances import CERTIFICATE, RANK_TOL, SMALLEST_VARIANCE

from ... import limits
from ...arrays import Array, Indices, Matrix
from ...data import Data, design
from ...data.matrix import MatrixSquares

_ADVICE = "Use a larger lam"


def require_square(order: int) -> None:
    """Raise InputError unless a few dense matrices of this order fit in memory."""
    what = f"the Hessian in {order:,} nonzero coefficients"
    limits.require_memory(32.0 * order * order, what, _ADVICE)


class Gram:
    """X'X with the sample weights, on the columns that are asked for. The last block is kept."""

    def __init__(self, data: Data) -> None:
        squares = data.squares
        is_matrix = isinstance(squares, MatrixSquares)
        self._X = squares.design if isinstance(squares, MatrixSquares) else squares.X
        self._responses = data.y.shape[1] if is_matrix else 1
        #: Each column's place in the block, or -1.
        self._places = np.full(self._X.shape[1], -1)
        self._block: Array = np.empty((0, 0))

    def expect(self, active: Indices) -> None:
        """Compute the block for these coefficients, so that those of subsets can be read off."""
        if (self._places[active // self._responses] < 0).any():
            require_square(len(active))
            columns = np.unique(active // self._responses)
            self._block = _products(self._X, columns)
            self._places[:] = -1
            self._places[columns] = np.arange(len(columns))

    def of(self, active: Indices) -> Array:
        """Return the Gram matrix of these coefficients' columns."""
        self.expect(active)
        columns, responses = np.divmod(active, self._responses)
        places = self._places[columns]
        block = self._block.take(places, 0).take(places, 1)
        return block if self._responses == 1 else block * (responses[:, None] == responses)


def _products(X: Matrix, columns: Indices) -> Array:
    """Return X'X on some columns, without making a sparse X dense."""
    if isinstance(X, design.CentredSparse):
        raw, means = X.raw[:, columns], X.means[columns]
        cross = np.outer(X.ones @ raw - X.ones @ X.ones / 2 * means, means)
        return (raw.T @ raw).toarray() - cross - cross.T
    part = X[:, columns]
    return design.dense(part.T @ part)


class LocalModel:
    """The loss near one solution, in the `active` coefficients. An observation has K fits.

    K is 1 unless there are several responses or classes. Each part is computed when it is read.
    """

    def __init__(self, data: Data, grams: Gram, active: Indices, beta: Array, intercept: float):
        self.data, self._grams, self.active = data, grams, active
        self._beta, self._intercept = beta, intercept
        self._responses = data.y.shape[1] if data.y.ndim == 2 else 1

    @cached_property
    def eta(self) -> Array:
        """The linear predictor at the solution."""
        return self.data.eta(self._beta, self._intercept)

    @cached_property
    def residuals(self) -> Array:
        """The loss's negative gradient in the fits, of shape (n, K)."""
        data = self.data
        return data.family.residuals(data.y, self.eta, data.row_weights).reshape(len(data.y), -1)

    @cached_property
    def roots(self) -> Array:
        """For each row a K by K matrix F, such that F'F is the loss's Hessian in its fits.

        For Cox's model, which couples the rows, F'F is the row's expected number of events.
        """
        data = self.data
        identity = np.eye(self._responses)
        if data.family.of_residuals:
            return np.sqrt(data.row_weights)[:, None, None] * identity
        if data.y.ndim == 1:
            return np.sqrt(data.curvature(self.eta).diagonal)[:, None, None]
        mean = data.family.mean(self.eta)
        scales = np.sqrt(data.row_weights[:, None] * np.maximum(mean, SMALLEST_VARIANCE))
        return scales[:, :, None] * (identity - mean[:, None, :])

    @cached_property
    def weights(self) -> Array:
        """The loss's Hessian in each row's fits, of shape (n, K, K)."""
        return np.einsum("iab,iac->ibc", self.roots, self.roots)

    @cached_property
    def intercept_inverse(self) -> Array:
        """The inverse Hessian in the intercepts alone, or zeros if there are none."""
        data = self.data
        is_free = data.intercept or data.family.ignores_shifts
        hessian = self.weights.sum(axis=0)
        if hessian.size == 1 and hessian.item() > 0:
            return is_free / hessian
        return is_free * linalg.pinvh(hessian, rtol=RANK_TOL)

    @cached_property
    def rows(self) -> Array:
        """The derivative of the fits in the k active coefficients, of shape (n, K, k).

        The intercepts are minimised out, so this is X with its weighted column means removed.
        """
        n = len(self.data.y)
        count = self._responses
        limits.require_memory(24.0 * n * count * len(self.active), "the active columns", _ADVICE)
        columns, responses = np.divmod(self.active, count)
        rows = design.dense(self.data.X[:, columns])[:, None, :]
        if count > 1:
            rows = rows * (np.arange(count)[:, None] == responses)
        if self.data.gaussian:  # X is centred already.
            return rows
        return rows - self.intercept_inverse @ np.tensordot(self.weights, rows, ([0, 2], [0, 1]))

    @cached_property
    def Z(self) -> Array:
        """The design of the weighted least-squares problem that has the loss's Hessian."""
        data = self.data
        if data.family.of_residuals and data.y.ndim == 1:
            return design.dense(data.squares.X[:, self.active])
        if data.y.ndim == 2:
            return (self.roots @ self.rows).reshape(data.y.size, len(self.active))
        curvature = data.curvature(self.eta)
        return np.sqrt(curvature.weights)[:, None] * curvature.contrasts(self.rows[:, 0])

    @cached_property
    def gram(self) -> Array:
        """The loss's Hessian G in the active coefficients."""
        require_square(len(self.active))
        return self._grams.of(self.active) if self.data.family.of_residuals else self.Z.T @ self.Z


class Inverse(NamedTuple):
    """M = basis @ core @ basis.T. A `core` that is a vector is a diagonal."""

    basis: Matrix | None
    core: Array

    def between(self, rows: Array) -> Array:
        """Return D M D' for each K by k matrix D in `rows`."""
        n, count, k = rows.shape
        left = rows.reshape(n * count, k)
        left = left if self.basis is None else left @ self.basis
        right = left * self.core if self.core.ndim == 1 else left @ self.core
        shape = n, count, len(self.core)
        return np.einsum("iak,ibk->iab", left.reshape(shape), right.reshape(shape))


class Hessian:
    """B'G B + H on a face, by its Cholesky factor unless it is nearly singular or indefinite."""

    def __init__(self, face: Face, model: LocalModel) -> None:
        self._face = face
        self._gram = on_basis(model.gram, face.basis)
        self._matrix = self._gram.copy()
        if face.curvature is not None and face.curvature.ndim == 1:
            self._matrix.flat[:: len(self._gram) + 1] += face.curvature
        elif face.curvature is not None:
            self._matrix += face.curvature
        self._norms = np.sqrt(np.maximum(self._matrix.diagonal(), self._gram.diagonal()))
        self._factor = cholesky(self._matrix, self._norms) if len(self._gram) else None

    def trace(self) -> float:
        """Return the trace of M G. For a diagonal H, that needs only the inverse's diagonal."""
        curvature = self._face.curvature
        if self._factor is None or curvature is None or curvature.ndim != 1:
            return float(np.vdot(self.inverse().core, self._gram))
        root, _ = lapack.dtrtri(self._factor, lower=True)
        return float(np.sum(1 - curvature * np.einsum("ij,ij->j", root, root)))

    def between(self, rows: Array) -> Array:
        """Return D M D' for each matrix D in `rows`. The Cholesky factor halves the work."""
        if self._factor is None:
            return self.inverse().between(rows)
        n, count, k = rows.shape
        left = rows.reshape(n * count, k)
        basis = self._face.basis
        left = left if basis is None else left @ basis
        root, _ = lapack.dtrtri(self._factor, lower=True)
        whitened = blas.dtrmm(1.0, root, left, side=True, lower=True, trans_a=True)
        whitened = whitened.reshape(n, count, len(root))
        return np.einsum("iak,ibk->iab", whitened, whitened)

    def inverse(self) -> Inverse:
        """Return M, by the Cholesky factor if there is one, and otherwise by a pseudoinverse."""
        if self._factor is not None:
            lower, _ = lapack.dpotri(self._factor, lower=True)
            core = lower + lower.T
            core.flat[:: len(core) + 1] /= 2
            return Inverse(self._face.basis, core)
        if not len(self._gram):
            return Inverse(self._face.basis, self._gram)
        # The matrix is scaled to a unit diagonal, so that the units of the columns do not matter.
        norms = np.where(self._norms > 0, self._norms, 1.0)
        scales = np.outer(norms, norms)
        return Inverse(
            self._face.basis, linalg.pinvh(self._matrix / scales, rtol=RANK_TOL) / scales
        )


def on_basis(gram: Array, basis: Matrix | None) -> Array:
    """Return B'G B."""
    return gram if basis is None else np.ascontiguousarray(basis.T @ (basis.T @ gram).T)


def cholesky(matrix: Array, norms: Array) -> Array | None:
    """Return the lower factor, or None if a pivot is small beside its vector's entry of `norms`."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=True)
    return None if failed or (factor.diagonal() ** 2 < CERTIFICATE * norms**2).any() else factor


def is_independent(gram: Array, norms: Array) -> bool:
    """Return whether the vectors with this Gram matrix are clearly linearly independent."""
    return not len(gram) or cholesky(gram, norms) is not None


def rank_on(face: Face, model: LocalModel) -> float:
    """Return the dimension of the space of fits, for coefficients on the face."""
    norms = model.data.squares.safe_norms[face.active]
    norms = norms if face.basis is None else abs(face.basis).T @ norms
    if is_independent(on_basis(model.gram, face.basis), norms):
        return float(len(norms))
    # The Gram matrix has lost half of the digits, so the rank is taken from the columns.
    fits = model.Z if face.basis is None else model.Z @ face.basis
    is_rounded = sparse.issparse(face.basis)  # Such a basis was computed, and is not exact.
    return float(np.linalg.matrix_rank(fits / norms, tol=CERTIFICATE if is_rounded else RANK_TOL))


class Spectrum:
    """The eigenvalues of G, which give M for any ridge penalty on the same active columns.

    If those outnumber the rows, the smaller matrix Z Z' is decomposed. M is then right only on the
    span of the rows, which is where it is used.
    """

    def __init__(self, model: LocalModel, ridge: float) -> None:
        self.active = model.active
        #: The penalty's curvature, which the caller may change.
        self.ridge = ridge
        is_wide = len(model.active) > model.data.y.size
        values, vectors = linalg.eigh(model.Z @ model.Z.T if is_wide else model.gram, driver="evd")
        is_kept = values > np.finfo(float).eps * len(values) * values.max()
        self._values, self._vectors = values[is_kept], vectors[:, is_kept]
        if is_wide:
            self._vectors = model.Z.T @ (self._vectors / np.sqrt(self._values))

    def trace(self) -> float:
        return float(np.sum(self._values / (self._values + self.ridge)))

    def between(self, rows: Array) -> Array:
        return Inverse(self._vectors, 1 / (self._values + self.ridge)).between(rows)


class ActiveSpan:
    """The hat matrix of least squares on some columns, which is that of the lasso.

    Along a path few columns change at a time, so their QR factorisation is updated.
    """

    def __init__(self, data: Data) -> None:
        self._squares = data.squares
        self._columns = np.empty(0, np.int64)
        self._Q, self._R = np.empty((len(data.y), 0)), np.empty((0, 0))

    def leverages(self, active: Indices) -> Array | None:
        """Return the diagonal of the hat matrix, or None if the columns are nearly dependent."""
        if len(active) >= len(self._Q):
            return None
        stays = np.isin(self._columns, active)
        for place in np.flatnonzero(~stays)[::-1]:
            self._Q, self._R = linalg.qr_delete(
                self._Q, self._R, place, which="col", overwrite_qr=True, check_finite=False
            )
        self._columns = self._columns[stays]
        entering = np.setdiff1d(active, self._columns, assume_unique=True)
        if len(entering) and not self._append(entering):
            return None
        return np.einsum("ij,ij->i", self._Q, self._Q)

    def _append(self, entering: Indices) -> bool:
        """Add columns by block Gram-Schmidt, or return False if they are nearly dependent."""
        Q = self._Q
        squares = self._squares
        k = len(self._columns)
        limits.require_memory(16.0 * len(Q) * (k + len(entering)), "the active columns", _ADVICE)
        rest = design.dense(squares.X[:, entering]) / squares.safe_norms[entering]
        R = np.zeros((k + len(entering),) * 2, order="F")
        R[:k, :k] = self._R
        for _ in range(2):  # The second pass removes the rounding error of the first.
            R[:k, k:] += (parts := Q.T @ rest)
            rest -= Q @ parts
        new, R[k:, k:] = np.linalg.qr(rest)
        if (R.diagonal()[k:] ** 2 < CERTIFICATE).any():
            return False
        self._Q = np.vstack([Q.T, new.T]).T
        self._R = R
        self._columns = np.append(self._columns, entering)
        return True
