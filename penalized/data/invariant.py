"""Remove the part of X that Cox's partial likelihood does not depend on.

The partial likelihood is unchanged by adding to eta anything that is constant within every risk
set. So it ignores each column's mean, and the whole of a column such as a stratum's indicator. Left
in X, these would give Hessian entries that are pure rounding error, and that a solver would take
for real curvature. They are kept aside, because the baseline hazard does depend on them.
"""

from typing import NamedTuple

import numpy as np

from penalized_problems.core.losses import Curvature
from penalized_solvers.tolerances import RESPONSE_NOISE

from ..arrays import Array, Indices, Matrix
from . import design


class InvariantPart(NamedTuple):
    """The columns' means, and the positions and values of the columns that were set to zero."""

    means: Array
    columns: Indices
    values: Array

    def times(self, coef: Array) -> Array:
        """Return what the removed part adds to each row's linear predictor."""
        return self.means @ coef + self.values @ coef[self.columns]


def remove_invariant_columns(
    X: Matrix, means: Array, scales: Array, curvature: Curvature
) -> tuple[Matrix, InvariantPart]:
    """Set to zero the columns that the loss does not depend on. Return X and the removed part.

    X has been centred at `means` and divided by `scales`. Such a column x has C x = 0, for the
    contrasts C of the curvature. As in Freivalds' algorithm, that is tested on two random
    combinations of the rows of C, so that a sparse X is never made dense.
    """
    contrasts = np.random.default_rng(0).standard_normal((len(curvature.weights), 2))
    probes = curvature.adjoint(contrasts).T
    norms = design.column_norms(X)
    noise = RESPONSE_NOISE * np.outer(np.linalg.norm(probes, axis=1), norms)
    is_invariant = (np.abs(probes @ X) <= noise).all(axis=0)
    columns = np.flatnonzero(is_invariant & (norms > 0))
    part = InvariantPart(means, columns, design.dense(X[:, columns]) * scales[columns])
    return design.scale_columns(X, 1.0 * ~is_invariant) if len(columns) else X, part
