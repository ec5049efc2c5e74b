"""The part of X that a family with no intercept, such as Cox's, does not notice."""

from typing import NamedTuple

import numpy as np

from penalized_problems.core.losses import Curvature
from penalized_solvers.tolerances import RESPONSE_NOISE

from ..arrays import Array, Indices, Matrix
from . import design


class Unnoticed(NamedTuple):
    """The columns' means, and the whole of those that are constant within every risk set.

    Left in X, they would give a curvature of mere rounding, which passes for a real one.
    """

    means: Array
    flat: Indices
    values: Array

    def times(self, coef: Array) -> Array:
        """What it adds to each row's linear predictor."""
        return self.means @ coef + self.values @ coef[self.flat]


def without_flat(
    X: Matrix, means: Array, scales: Array, curvature: Curvature
) -> tuple[Matrix, Unnoticed]:
    """X has been centred at `means`, and divided by `scales`."""
    contrasts = np.random.default_rng(0).standard_normal((len(curvature.weights), 2))
    probes, norms = curvature.scattered(contrasts).T, design.column_norms(X)
    noise = RESPONSE_NOISE * np.outer(np.linalg.norm(probes, axis=1), norms)
    is_flat = (np.abs(probes @ X) <= noise).all(axis=0)
    flat = np.flatnonzero(is_flat & (norms > 0))
    part = Unnoticed(means, flat, design.dense(X[:, flat]) * scales[flat])
    return design.scale_columns(X, 1.0 * ~is_flat) if len(flat) else X, part
