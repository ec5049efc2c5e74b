"""A least-squares problem, and the scales against which errors in its solutions are measured.

Every tolerance is relative to one of these scales, so no result depends on the units of X or y.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import numpy as np

from penalized_problems.core.forms import Resolution
from penalized_solvers import threads
from penalized_solvers import tolerances as tol

from ..arrays import Array, ColumnIndex, Mask, Matrix
from .coefficients import times, weighted_norm1
from .design import (
    FULL,
    CentredSparse,
    column_norms,
    dense,
    row_blocks,
    scale_columns,
    sparse_gram,
    stored,
    triangle,
)

#: The number of entries in X from which it pays to replace a tall X by its triangular factor.
_WORTH_COMPRESSING = 2000
#: Forming X'X for this many columns costs about as much as 500 products with X do.
_MOST_GRAM_COLUMNS = 1000
#: For a sparse X, X'X may have this many entries for each that X stores.
_GRAM_ENTRIES_PER_NONZERO = 2
#: It is centred after it is formed, which loses digits. So no column's mean may exceed this many
#: of its standard deviations.
_LARGEST_MEAN = 10
#: Rounding errors in a Gram matrix of unit columns grow by one over its least eigenvalue. Down to
#: this one, its Cholesky factor has about 12 correct digits.
_LEAST_EIGENVALUE = 1e-3


@dataclass(frozen=True)
class Squares:
    """|y - X b|^2 / 2, with the intercept and the sample weights already folded in."""

    X: Matrix
    y: Array
    #: The typical norm of the fitted values, if the norm of y is a poor guide to it, as under a
    #: robust loss with outliers. It then replaces the norm of y in every scale.
    fit_norm: float | None = None

    @cached_property
    def norms(self) -> Array:
        """The Euclidean norm of each column."""
        return column_norms(self.X)

    @cached_property
    def y_norm(self) -> float:
        """The scale of the fitted values, which by default is the Euclidean norm of y."""
        return float(self.fit_norm or np.sqrt(self.y @ self.y))

    @cached_property
    def safe_norms(self) -> Array:
        """The column norms, safe to divide by: a zero column is given the largest norm."""
        return np.where(self.norms > 0, self.norms, self.norms.max() or 1.0)

    @property
    def has_cheap_gram(self) -> bool:
        """Whether X is so tall and narrow that X'X costs little more than a path does."""
        X = self.X
        n, p = X.shape
        if isinstance(X, CentredSparse):
            norms_of_means = np.abs(X.means) * np.linalg.norm(X.ones)
            if (norms_of_means > _LARGEST_MEAN * self.norms).any():
                return False
        is_narrow = 2 * p <= n and p <= _MOST_GRAM_COLUMNS
        return is_narrow and p**2 <= _GRAM_ENTRIES_PER_NONZERO * stored(X)

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """X'X and X'y. They are read-only, since the checker shares them with the engines."""
        X = self.X

        def of_block(rows: slice) -> Array:
            return np.vstack([X[rows].T @ X[rows], self.y[rows] @ X[rows]])

        if isinstance(X, np.ndarray):
            sums = threads.total(of_block, row_blocks(X))
            gram, products = sums[:-1], sums[-1]
        else:
            gram, products = sparse_gram(X), self.y @ X
        gram.flags.writeable = products.flags.writeable = False
        return gram, products

    @cached_property
    def factor(self) -> Self:
        """The same objective on p + 1 rows, from the QR factorisation of [X, y], if that pays."""
        try:
            return cast(Self, self._factorise())
        except Exception:  # The reduction only saves time, so the full rows will do.
            return self

    def _factorise(self) -> "Squares":
        """Return the reduced problem, or this one if the reduction does not pay."""
        n, p = self.X.shape
        if n <= p + 1 or n * p < _WORTH_COMPRESSING or stored(self.X) < FULL * n * p:
            return self
        X = dense(self.X)
        blocks = row_blocks(X)
        if len(blocks) > 1 and _is_well_conditioned(self._augmented_gram):
            R = np.linalg.cholesky(self._augmented_gram).T  # The same R, in a fifth of the time.
        else:
            # Each block of a tall X is factorised while it is in the cache, and then their factors.
            factors = [triangle(np.column_stack([X[rows], self.y[rows]])) for rows in blocks]
            R = factors[0] if len(factors) == 1 else triangle(np.vstack(factors))
        return Squares(np.ascontiguousarray(R[:, :p]), R[:, p].copy())

    @cached_property
    def compressed(self) -> "Squares":
        """`factor` without its last row, which only adds a constant to the objective."""
        return self if self.factor is self else Squares(self.factor.X[:-1], self.factor.y[:-1])

    def exactly_compressed(self, up_to_a_constant: bool) -> "Squares":
        """Return `factor`, or `compressed`, if it is found to be right, or else this problem.

        The sum of squares and X'r depend on the rows only through the Gram matrix of [X y], so the
        factor is right if it has the same one. Anything that a certificate rests on asks for this.
        """
        if not self._has_exact_factor:
            return self
        return self.compressed if up_to_a_constant else self.factor

    @cached_property
    def _has_exact_factor(self) -> bool:
        if self.factor is self:
            return False
        R, Z = self.factor._design_and_responses()
        factor_rows = np.column_stack([R, Z])
        gram = self._augmented_gram
        norms = np.sqrt(gram.diagonal())
        has_same_gram = (
            np.abs(gram - factor_rows.T @ factor_rows) <= tol.TIE_TOL * np.outer(norms, norms)
        ).all()
        return bool(has_same_gram) and not R[R.shape[1] :].any()

    @cached_property
    def _augmented_gram(self) -> Array:
        """The Gram matrix of [X y]."""
        X, Y = self._design_and_responses()

        def of_block(rows: slice) -> Array:
            block = np.column_stack([X[rows], Y[rows]])
            return block.T @ block

        gram = threads.total(of_block, row_blocks(X))
        gram.flags.writeable = False
        return gram

    def _design_and_responses(self) -> tuple[Array, Array]:
        return dense(self.X), self.y

    def resolution(self, tolerance: float = tol.TIE_TOL) -> Resolution:
        """Return the precision to which two coefficients count as equal.

        Its floor is the coefficient at which the largest column alone would have the norm of y.
        """
        return Resolution(self.y_norm / self.safe_norms.max(), tolerance)

    def residuals(self, betas: Array) -> Array:
        """Return y - X b for each row b."""
        fitted = times(self.X, betas)
        return np.subtract(self.y, fitted, out=fitted)

    def correlations(self, betas: Array) -> Array:
        """Return the correlations X'(y - X b) for each row b.

        If X'X is at hand they come from it. Both ways, the rounding error in column j is a small
        multiple of  eps |x_j| (|y| + sum_k |b_k| |x_k|),  for which `rounding_floor` allows.
        """
        if "normal_equations" in vars(self):
            gram, products = self.normal_equations
            return products - times(gram, betas)
        return self.residuals(betas) @ self.X

    def only(self, allowed: Mask | None) -> "Squares":
        """Return the problem with every column that is not allowed set to zero."""
        return self if allowed is None else Squares(scale_columns(self.X, 1.0 * allowed), self.y)

    def rounding_floor(self, betas: Array) -> Array:
        """Return for each row b the scale of a correlation at lam = 0, per unit of column norm.

        It is a fraction of |y|, plus a capped allowance for cancellation in X b.
        """
        cancellation = tol.CANCELLATION_FRACTION * weighted_norm1(betas, self.norms)
        capped = np.minimum(cancellation, tol.CANCELLATION_CAP * self.y_norm)
        return tol.SCALE_FLOOR * self.y_norm + capped

    def error_scale(
        self, floor: Array, bounds: Array | float, columns: ColumnIndex = slice(None)
    ) -> Array:
        """Return the scale by which an error in each correlation is divided.

        `bounds` are the correlations' bounds, such as lam times the weights, and `floor` comes from
        `rounding_floor`. A bound counts fully only up to |x_j| |y|, which no correlation at a
        solution can exceed.
        """
        norms = self.norms[columns]
        attainable = np.minimum(bounds, norms * self.y_norm)
        return attainable + tol.CANCELLATION_FRACTION * bounds + floor * norms + tol.EMPTY_SCALE

    def on_boundary(self, betas: Array, correlations: Array, bounds: Array) -> Mask:
        """Return which correlations are at their bounds (the equicorrelation set), for each b."""
        floors = np.expand_dims(self.rounding_floor(betas), -1)
        slack = tol.BOUNDARY * self.error_scale(floors, bounds)
        return (np.abs(correlations) >= bounds - slack) & (self.norms > 0)

    def significant(
        self, betas: Array, tolerance: float = tol.NEGLIGIBLE, columns: ColumnIndex = slice(None)
    ) -> Mask:
        """Return which coefficients are more than rounding error, in the fit or in the penalty.

        `betas` may be given on some `columns` only, if the rest are zero.
        """
        magnitudes, floor = np.abs(betas), self.y_norm / self.safe_norms.max()
        typical = magnitudes.max(axis=-1, keepdims=True, initial=floor)
        return magnitudes > tolerance * np.minimum(typical, self.y_norm / self.safe_norms[columns])


def _is_well_conditioned(gram: Array) -> bool:
    """Return whether a Gram matrix keeps enough digits, once its columns are put on one scale."""
    norms = np.sqrt(gram.diagonal())
    if not norms.all():
        return False
    return bool(np.linalg.eigvalsh(gram / np.outer(norms, norms))[0] >= _LEAST_EIGENVALUE)
