"""Newton's step on some blocks: a quadratic program along them, once the rest is eliminated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, cg

from ... import deadlines
from ...common import Array, Stalled
from ...tolerances import RANK
from ..nonnegative import best_step, leading_factor
from .blocks import TINY
from .columns import rooted
from .frame import Frame, split
from .model import Curvature, Loss

#: The largest matrix that is factorised; beyond, conjugate gradients run.
DIRECT = 1500
#: The largest condition number at which the system with a row for each observation is used.
_WELL_POSED = 1e7


class Local(NamedTuple):
    """The loss's curvature at one point, on the columns of a frame."""

    loss: Loss
    frame: Frame
    curvature: Curvature
    squares: Array

    @property
    def grouped(self) -> bool:
        return len(self.frame.roots) < len(self.frame.axes)

    @property
    def by_rows(self) -> bool:
        n, k = len(self.curvature.weights), len(self.squares)
        if not (self.grouped and n < k) or (sparse.issparse(self.loss.X) and n * k > DIRECT**2):
            return False
        traces = np.add.reduceat(self.squares, self.frame.blocks.starts[:-1])
        return bool((traces * self.frame.roots**2).max() < _WELL_POSED)

    @property
    def order(self) -> int:
        """Of the largest matrix that a direct solve would factorise."""
        rows = max(len(self.curvature.weights), len(self.frame.roots))
        return rows if self.by_rows else len(self.squares)

    @property
    def fills_in(self) -> bool:
        """Whether the Hessian would need many sparse columns to be made dense."""
        entries = len(self.loss.y) * len(self.squares)
        return self.curvature.couples and sparse.issparse(self.loss.X) and entries > DIRECT**2

    def rows(self) -> Array:
        """One for each column, whose Gram matrix is the Hessian."""
        packed, frame, curvature = self.loss.packed, self.frame, self.curvature
        if not curvature.couples:
            return rooted(packed, frame.blocks.columns, curvature.diagonal, frame.means)
        plain = rooted(packed, frame.blocks.columns, np.ones(len(self.loss.y)), frame.means)
        return curvature.contrasts(plain.T).T * np.sqrt(curvature.weights)

    def hessian(self) -> Array:
        if self.curvature.couples or not sparse.issparse(self.loss.X):
            rows = self.rows()
            return rows @ rows.T
        X, means = self.loss.X[:, self.frame.blocks.columns], self.frame.means
        hessian = (X.T @ (X * self.curvature.diagonal[:, None])).toarray(order="C")
        return hessian - self.curvature.diagonal.sum() * np.outer(means, means)

    def split(self, rows: Array) -> tuple[Array, Array]:
        """The parts along and across. It may overwrite `rows`."""
        rows, along = np.ascontiguousarray(rows), np.empty((len(self.frame.roots), rows.shape[1]))
        split(self.frame, rows, along)
        return along, rows


def _shifted_factor(gram: Array) -> Array:
    """L with L L' = I + gram, from the lower triangle of a matrix in Fortran order."""
    diagonal = np.einsum("ii->i", gram)
    diagonal += 1 + RANK * diagonal
    factor, failed = lapack.dpotrf(gram, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise Stalled("the columns of the groups are nearly dependent")
    return factor


class Direct:
    """Factorised once, and good for any number of steps nearby.

    The first `used` blocks are not zero. `bend` is a concave penalty's curvature along the blocks;
    where it would spoil convexity it is left out, and `flattened` says so.
    """

    def __init__(self, local: Local, used: int, bend: Array | None = None) -> None:
        self.frame = local.frame
        self.wide: Array | None = None
        self.lower: Array | None = None
        if not local.grouped:
            S, scale = local.hessian(), local.squares
            S *= local.frame.axes[:, None] * local.frame.axes
        else:
            S, scale = self._by_rows(local) if local.by_rows else self._by_columns(local)
        # A plain quadratic is solved in one step, so damping would stay in its answer.
        damping = RANK * scale if local.grouped or bend is not None else 0.0
        S.flat[:: len(S) + 1] += local.frame.blocks.ridge + damping + TINY
        self.S = S if bend is None else S + bend
        self.factor = leading_factor(self.S, used)
        self.flattened = bend is not None and self.factor.size[0] < used
        if self.flattened:
            self.S, self.factor = S, leading_factor(S, used)

    def _by_columns(self, local: Local) -> tuple[Array, Array]:
        first, second = local.split(local.hessian())
        S, mixed = local.split(first.T)
        self.lower = _shifted_factor(local.split(second.T)[1].T)
        self.B = blas.dtrsm(1.0, self.lower, mixed, lower=True)
        return S - self.B.T @ self.B, S.diagonal()

    def _by_rows(self, local: Local) -> tuple[Array, Array]:
        """By the Woodbury identity."""
        along, self.wide = local.split(local.rows())
        self.lower = _shifted_factor(blas.dsyrk(1.0, self.wide.T, lower=True))
        self.B = blas.dtrsm(1.0, self.lower, along.T, lower=True, overwrite_b=True)
        S = self.B.T @ self.B
        return S, S.diagonal()

    def step(self, sizes: Array, along: Array, across: Array) -> tuple[Array, Array]:
        cornered, wide = self.frame.cornered, self.wide
        if self.lower is None:
            return best_step(self.S, self.factor, along, sizes, cornered), across
        half = blas.dtrsv(self.lower, across if wide is None else across @ wide, lower=True)
        along = best_step(self.S, self.factor, along - half @ self.B, sizes, cornered)
        if wide is None:
            return along, blas.dtrsv(self.lower, half - self.B @ along, lower=True, trans=1)
        change = blas.dtrsv(self.lower, half + self.B @ along, lower=True, trans=1)
        return along, across - wide @ change


class Iterative:
    """Conjugate gradients on blocks that are all in use. They do not see the corners."""

    flattened = False

    def __init__(self, local: Local) -> None:
        self.local, self.frame = local, local.frame
        self.X = local.loss.X[:, self.frame.blocks.columns]
        self.owners = np.repeat(np.arange(len(self.frame.roots)), np.diff(self.frame.blocks.starts))

    def step(self, sizes: Array, along: Array, across: Array) -> tuple[Array, Array]:
        frame, owners, squares = self.frame, self.owners, self.local.squares
        roots, means, floor = frame.roots[owners], frame.means, RANK * squares + TINY
        inverse_roots = np.divide(1, roots, out=np.zeros(len(roots)), where=roots > 0)
        turning = np.where(roots > 0, inverse_roots**2 - frame.blocks.ridge, 0.0)
        diagonal = turning + frame.blocks.ridge + floor

        def product(v: Array) -> Array:
            deadlines.check()
            weighted = self.local.curvature.times(self.X @ v - means @ v)
            out = weighted @ self.X - means * weighted.sum() + diagonal * v
            return out - turning * frame.axes * np.bincount(owners, frame.axes * v)[owners]

        def operator(function: Callable[[Array], Array]) -> LinearOperator:
            return LinearOperator((len(means), len(means)), function, dtype=float)

        side = along[owners] * frame.axes + across * inverse_roots
        jacobi = operator(lambda v: v / (squares + diagonal))
        step = cg(operator(product), side, rtol=1e-3, maxiter=200, M=jacobi)[0]
        return np.add.reduceat(frame.axes * step, frame.blocks.starts[:-1]), step * inverse_roots
