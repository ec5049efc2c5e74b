"""How badly candidates predict some rows."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems.core import Method, checks

from ..arrays import Array, Indices, Matrix
from ..data import Data, design
from ..data.coefficients import times
from ..errors import InputError

LOSSES = ("deviance", "absolute", "misclassification")


class Holdout(NamedTuple):
    """Rows on the scale of some `Data`."""

    X: Matrix
    y: Array
    weights: Array
    offset: Array

    @classmethod
    def of(cls, data: Data, rows: Indices) -> "Holdout":
        offset = (data.offset + 0 * data.y)[rows]
        return cls(design.take_rows(data.X, rows), data.y[rows], data.row_weights[rows], offset)


def row_losses(
    loss: str | None, data: Data, rows: Holdout, coefs: Matrix, intercepts: Array
) -> Array:
    """One row for each candidate, and one column for each held-out row."""
    eta = _eta(rows, coefs, intercepts)
    if checks.one_of("loss", loss or "deviance", LOSSES) == "deviance":
        return data.family.deviance(rows.y, eta)
    if loss == "absolute":
        return np.abs(rows.y - data.family.mean(eta))
    if data.family.name != "binomial":
        raise InputError("loss='misclassification' needs family='binomial'")
    return np.abs(rows.y - (eta > 0))


def mean_losses(
    loss: str | None, method: Method, data: Data, rows: Holdout, coefs: Matrix, intercepts: Array
) -> Array:
    """By default the family's deviance (for the Gaussian, squared error), or a `Custom` loss."""
    own = getattr(method, "loss", None)
    if loss is not None or own is None:
        return row_losses(loss, data, rows, coefs, intercepts) @ rows.weights / rows.weights.sum()
    residuals, totals = rows.y - _eta(rows, coefs, intercepts), np.zeros(len(intercepts))
    for weight in np.unique(rows.weights):
        variable = cp.Variable(np.count_nonzero(rows.weights == weight))
        expression = own(variable)
        for k, residual in enumerate(residuals):
            variable.value = residual[rows.weights == weight]
            totals[k] += weight * expression.value
    return totals / rows.weights.sum()


def _eta(rows: Holdout, coefs: Matrix, intercepts: Array) -> Array:
    if isinstance(rows.X, design.CentredSparse):
        linear = design.dense(coefs @ rows.X.raw.T) - (coefs @ rows.X.means)[:, None]
    elif isinstance(rows.X, np.ndarray):
        linear = times(rows.X, coefs)
    else:
        linear = coefs @ rows.X.T
    return (
        (linear.toarray() if sparse.issparse(linear) else linear)
        + intercepts[:, None]
        + rows.offset
    )
