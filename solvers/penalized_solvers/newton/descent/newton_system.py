"""The Newton step of a block penalty: a nonnegative QP in the blocks' radial coordinates.

In the coordinates of `radial`, with the loss's Hessian H and minus the gradient g, the model is

    minimise  [a; t]' [H_aa  H_at; H_ta  I + H_tt] [a; t] / 2 - g_a'a - g_t't,    |b_k| + a_k >= 0.

The tangential step t is unconstrained and is eliminated, which leaves a QP in a with the Schur
complement  S = H_aa - H_at inv(I + H_tt) H_ta.  With more columns than observations, the Woodbury
identity gives S from a matrix with a row for each observation. For the lasso there is no t. A
system that is too large to factorise is solved by conjugate gradients instead.

See Lee, Sun and Saunders (2014) for the model, and Nocedal and Wright, section 16.2, for the
Schur-complement method.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, cg

from ... import deadlines
from ...common import Array, Stalled
from ...linalg import blocked
from ...tolerances import RANK_TOL, TINY
from ..nonnegative import leading_factor, solve_qp
from .columns import hessian_root
from .problem import LossCurvature, SmoothLoss
from .radial import RadialBasis, split

#: The largest order of a matrix that is factorised. Larger systems go to conjugate gradients.
LARGEST_DIRECT = 1500
#: The largest condition number at which the Woodbury identity is used.
_LARGEST_CONDITION = 1e7


class LocalHessian(NamedTuple):
    """The loss's Hessian at one point, on the columns of a basis.

    `squares` has the columns' weighted sums of squares, which approximate the Hessian's diagonal.
    """

    loss: SmoothLoss
    basis: RadialBasis
    curvature: LossCurvature
    squares: Array

    @property
    def grouped(self) -> bool:
        """Whether any block has more than one column."""
        return len(self.basis.scales) < len(self.basis.directions)

    @property
    def uses_woodbury(self) -> bool:
        """Whether the Woodbury identity gives a smaller system that is well conditioned."""
        n, k = len(self.curvature.weights), len(self.squares)
        is_too_dense = sparse.issparse(self.loss.X) and n * k > LARGEST_DIRECT**2
        if not (self.grouped and n < k) or is_too_dense:
            return False
        traces = np.add.reduceat(self.squares, self.basis.blocks.starts[:-1])
        return bool((traces * self.basis.scales**2).max() < _LARGEST_CONDITION)

    @property
    def order(self) -> int:
        """The order of the largest matrix that a direct solve would factorise."""
        order = max(len(self.curvature.weights), len(self.basis.scales))
        return order if self.uses_woodbury else len(self.squares)

    @property
    def fills_in(self) -> bool:
        """Whether the Hessian would need many sparse columns to be made dense."""
        entries = len(self.loss.y) * len(self.squares)
        return (
            self.curvature.couples and sparse.issparse(self.loss.X) and entries > LARGEST_DIRECT**2
        )

    def root(self) -> Array:
        """Return R, with a row for each column, such that R R' is the Hessian."""
        packed = self.loss.packed
        basis = self.basis
        curvature = self.curvature
        if not curvature.couples:
            return hessian_root(packed, basis.blocks.columns, curvature.diagonal, basis.means)
        unweighted_root = hessian_root(
            packed, basis.blocks.columns, np.ones(len(self.loss.y)), basis.means
        )
        return curvature.contrasts(unweighted_root.T).T * np.sqrt(curvature.weights)

    def hessian(self) -> Array:
        """Return the Hessian as a dense matrix."""
        if self.curvature.couples or not sparse.issparse(self.loss.X):
            return blocked.gram(self.root())
        X = self.loss.X[:, self.basis.blocks.columns]
        means = self.basis.means
        hessian = (X.T @ (X * self.curvature.diagonal[:, None])).toarray(order="C")
        return hessian - self.curvature.diagonal.sum() * np.outer(means, means)

    def split(self, matrix: Array) -> tuple[Array, Array]:
        """Return the radial and tangential parts of a matrix, which may be overwritten."""
        rows = np.ascontiguousarray(matrix)
        radial = np.empty((len(self.basis.scales), rows.shape[1]))
        split(self.basis, rows, radial)
        return radial, rows


def _shifted_factor(gram: Array) -> Array:
    """Return the Cholesky factor of I + gram, given the lower triangle in Fortran order."""
    diagonal = np.einsum("ii->i", gram)
    diagonal += 1 + RANK_TOL * diagonal
    factor, failed = lapack.dpotrf(gram, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise Stalled("the columns of the groups are nearly dependent")
    return factor


class DirectSolver:
    """The factorised model, which can be reused for further steps at nearby points.

    The first `n_active` blocks are active. `concavity` is a concave penalty's Hessian in the
    radial coordinates. If it would make the model nonconvex it is left out, and
    `dropped_concavity` says so.
    """

    def __init__(self, local: LocalHessian, n_active: int, concavity: Array | None = None) -> None:
        self.basis = local.basis
        self.tangential_root: Array | None = None
        self.lower: Array | None = None
        if not local.grouped:
            S = local.hessian()
            scale = local.squares
            S *= local.basis.directions[:, None] * local.basis.directions
        elif local.uses_woodbury:
            S, scale = self._eliminate_by_woodbury(local)
        else:
            S, scale = self._eliminate_directly(local)
        # A plain quadratic is solved in one step, so damping would stay in its answer.
        damping = RANK_TOL * scale if local.grouped or concavity is not None else 0.0
        S.flat[:: len(S) + 1] += local.basis.blocks.ridge + damping + TINY
        self.S = S if concavity is None else S + concavity
        self.factor = leading_factor(self.S, n_active)
        self.dropped_concavity = concavity is not None and self.factor.size[0] < n_active
        if self.dropped_concavity:
            self.S = S
            self.factor = leading_factor(S, n_active)

    def _eliminate_directly(self, local: LocalHessian) -> tuple[Array, Array]:
        """Return S and the scale of its diagonal, from a Cholesky factor of I + H_tt."""
        radial_rows, tangential_rows = local.split(local.hessian())
        S, H_ta = local.split(radial_rows.T)
        self.lower = _shifted_factor(local.split(tangential_rows.T)[1].T)
        self.B = blas.dtrsm(1.0, self.lower, H_ta, lower=True)
        return S - self.B.T @ self.B, S.diagonal()

    def _eliminate_by_woodbury(self, local: LocalHessian) -> tuple[Array, Array]:
        """Return S and the scale of its diagonal, as  R_a inv(I + R_t'R_t) R_a'  where H = R R'."""
        radial, self.tangential_root = local.split(local.root())
        self.lower = _shifted_factor(blas.dsyrk(1.0, self.tangential_root.T, lower=True))
        self.B = blas.dtrsm(1.0, self.lower, radial.T, lower=True, overwrite_b=True)
        S = self.B.T @ self.B
        return S, S.diagonal()

    def step(self, block_norms: Array, radial: Array, tangential: Array) -> tuple[Array, Array]:
        """Return the radial and tangential steps.

        `radial` and `tangential` are the two parts of minus the gradient.
        """
        is_bounded = self.basis.is_bounded
        tangential_root = self.tangential_root
        if self.lower is None:
            return solve_qp(self.S, self.factor, radial, block_norms, is_bounded), tangential
        rhs = tangential if tangential_root is None else tangential @ tangential_root
        forward_solved = blas.dtrsv(self.lower, rhs, lower=True)
        radial = solve_qp(
            self.S, self.factor, radial - forward_solved @ self.B, block_norms, is_bounded
        )
        if tangential_root is None:
            rest = forward_solved - self.B @ radial
            return radial, blas.dtrsv(self.lower, rest, lower=True, trans=1)
        change = blas.dtrsv(self.lower, forward_solved + self.B @ radial, lower=True, trans=1)
        return radial, tangential - tangential_root @ change


class IterativeSolver:
    """Solves the active blocks' Newton equations by Jacobi-preconditioned conjugate gradients.

    It ignores the bounds at zero, which `radial.move` then enforces.
    """

    dropped_concavity = False

    def __init__(self, local: LocalHessian) -> None:
        self.local = local
        self.basis = local.basis
        self.X = local.loss.X[:, self.basis.blocks.columns]
        lengths = np.diff(self.basis.blocks.starts)
        self.owners = np.repeat(np.arange(len(lengths)), lengths)

    def step(self, block_norms: Array, radial: Array, tangential: Array) -> tuple[Array, Array]:
        """Return the radial and tangential steps, as `DirectSolver.step` does."""
        basis = self.basis
        owners = self.owners
        squares = self.local.squares
        scales = basis.scales[owners]
        means = basis.means
        floor = RANK_TOL * squares + TINY
        inverse_scales = np.divide(1, scales, out=np.zeros(len(scales)), where=scales > 0)
        tangential_curvature = np.where(scales > 0, inverse_scales**2 - basis.blocks.ridge, 0.0)
        diagonal = tangential_curvature + basis.blocks.ridge + floor

        def product(v: Array) -> Array:
            deadlines.check()
            weighted = self.local.curvature.times(self.X @ v - means @ v)
            out = weighted @ self.X - means * weighted.sum() + diagonal * v
            radial_part = np.bincount(owners, basis.directions * v)[owners]
            return out - tangential_curvature * basis.directions * radial_part

        def operator(function: Callable[[Array], Array]) -> LinearOperator:
            return LinearOperator((len(means), len(means)), function, dtype=float)

        rhs = radial[owners] * basis.directions + tangential * inverse_scales
        jacobi = operator(lambda v: v / (squares + diagonal))
        step = cg(operator(product), rhs, rtol=1e-3, maxiter=200, M=jacobi)[0]
        radial_step = np.add.reduceat(basis.directions * step, basis.blocks.starts[:-1])
        return radial_step, step * inverse_scales
