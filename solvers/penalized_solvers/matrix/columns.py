"""Products of the design with a few columns of coefficients or of residuals."""

from typing import Any, NamedTuple

import numpy as np

from ..common import Array, Indices, Matrix

#: BLAS repacks the design for a larger product than this, which costs more than so thin a product
#: does. So it is taken in slices, unless they would be narrower than this.
_SMALL_PRODUCT, _NARROWEST = 250_000, 8


class Columns(NamedTuple):
    """Columns of the design, one to a row. Sparse ones have yet to lose  outer(means, ones)."""

    values: Matrix
    means: Array | None = None
    ones: Any = None

    def take(self, which: Indices) -> "Columns":
        means = None if self.means is None else self.means[which]
        return Columns(self.values[which], means, self.ones)

    def dense(self) -> Array:
        if self.means is None:
            return self.values
        return self.values.toarray() - np.outer(self.means, self.ones)

    def _sliced(self, count: int) -> tuple[Array, int]:
        """Equal slices, and the first column that is left over."""
        m, n = self.values.shape
        width = _SMALL_PRODUCT // (n * count)
        slices = m // width if width >= _NARROWEST else 0
        return self.values[: slices * width].reshape(slices, width, n), slices * width

    def fit(self, coefs: Array) -> Array:
        """From a row of coefficients for each column, a row for each response."""
        if self.means is not None:
            return (self.values.T @ coefs).T - np.outer(self.means @ coefs, self.ones)
        slices, rest = self._sliced(coefs.shape[1])
        out = coefs[rest:].T @ self.values[rest:]
        if rest:
            out += (
                coefs[:rest].reshape(len(slices), -1, coefs.shape[1]).swapaxes(1, 2) @ slices
            ).sum(0)
        return out

    def scores(self, residuals: Array) -> Array:
        """From a row for each response, a row for each column."""
        if self.means is not None:
            return self.values @ residuals.T - np.outer(self.means, residuals @ self.ones)
        slices, rest = self._sliced(len(residuals))
        out = np.empty((len(self.values), len(residuals)), residuals.dtype)
        np.matmul(slices, residuals.T, out=out[:rest].reshape(*slices.shape[:2], len(residuals)))
        np.matmul(self.values[rest:], residuals.T, out=out[rest:])
        return out
