"""How badly candidates predict some rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core import Method, Staged, checks

from ..arrays import Array, Indices, Matrix
from ..data import Data, design
from ..data.coefficients import times
from ..declarations.losses import loss_of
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
        assert data.given is not None
        y, offset = data.given.y[rows], data.given.offset[rows] + data.y_centre
        return cls(design.take_rows(data.X, rows), y, data.row_weights[rows], offset)


def row_losses(
    loss: str | None, data: Data, rows: Holdout, coefs: Matrix, intercepts: Array
) -> Array:
    """One row for each candidate, and one column for each held-out row."""
    eta = _eta(rows, coefs, intercepts)
    if checks.one_of("loss", loss or "deviance", LOSSES) == "deviance":
        return data.family.deviance(rows.y, eta)
    if loss == "absolute":
        return np.abs(rows.y - data.family.mean(eta))
    if data.family.has_classes:
        return np.abs(rows.y - (eta > 0))
    if data.given is None or len(labels := np.unique(data.given.y)) != 2:
        raise InputError("loss='misclassification' needs family='binomial', or y with two values")
    return 1.0 * ((rows.y == labels[1]) != (eta > labels.mean()))


def mean_losses(
    loss: str | None, method: Method, data: Data, rows: Holdout, coefs: Matrix, intercepts: Array
) -> Array:
    """By default the method's own loss: for a family its deviance, such as squared error."""
    if loss is not None:
        return row_losses(loss, data, rows, coefs, intercepts) @ rows.weights / rows.weights.sum()
    if isinstance(method, Staged):
        method = method.selector(data.p)
    return loss_of(method, data).score(rows.y, _eta(rows, coefs, intercepts), rows.weights)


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
