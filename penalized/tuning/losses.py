"""The mean loss of each candidate on some rows: held-out ones, or those that it was fitted to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from penalized_problems.core import Method, Staged
from penalized_problems.core.losses import Cox

from ..arrays import Array, Matrix
from ..data import Data, design
from ..data.chunked import ChunkedData
from ..data.coefficients import times
from ..data.matrix import linear_predictors
from ..declarations import splits
from ..errors import InputError
from ..solving.drivers import Driver
from ..solving.preparation.losses import DeclaredLoss, loss_of
from .scorers import Holdout, Scoring, auc, cross_validated_deviance, positive_class, two_values

LOSSES = ("deviance", "absolute", "misclassification", "auc", "concordance")
_NAMES: dict[object, str] = {
    "absolute": "mean absolute error",
    "misclassification": "misclassification rate",
    "auc": "1 - AUC",
    "concordance": "1 - concordance",
}


def row_losses(loss: str, data: Data, rows: Holdout, eta: Array) -> Array:
    """Return the named loss, with a row for each candidate and a column for each held-out row."""
    if loss == "deviance":
        return data.family.deviance(rows.y, eta)
    if loss == "absolute":
        return np.abs(rows.y - data.family.mean(eta)).reshape(*eta.shape[:2], -1).sum(axis=2)
    if data.features.responses is not None:
        if not data.family.has_classes:
            raise InputError("loss='misclassification' needs classes, not several responses")
        return 1 - rows.y[np.arange(len(rows.y)), eta.argmax(axis=2)]
    if data.family.has_classes:
        return np.abs(rows.y - (eta > 0))
    if data.given is None or (labels := two_values(data)) is None:
        raise InputError("loss='misclassification' needs family='binomial', or y with two values")
    return 1.0 * ((rows.y == labels[1]) != (eta > labels.mean()))


def mean_losses(
    loss: str | Scoring | None,
    method: Method,
    data: Data,
    rows: Holdout,
    coefs: Matrix,
    intercepts: Array,
) -> Array:
    """Return each candidate's weighted mean loss on the rows. A scorer's score is negated.

    The default is the method's own loss, or else the family's deviance. The result is NaN if the
    rows cannot be scored, as when the AUC is asked of one class.
    """
    name = loss.name if isinstance(loss, Scoring) else loss
    if rows.times is not None:
        losses = _survival_losses(name, data, rows, rows.times, coefs, intercepts)
        # The loss is 1 - C for the concordance C, and a scorer's negated score is -C.
        return losses - 1 if isinstance(loss, Scoring) else losses
    if name == "concordance":
        raise InputError("the concordance needs family='cox'")
    if isinstance(method, Staged):
        method = method.selector(data.p)
    etas = _eta(rows, coefs, intercepts)
    if loss is None:
        fitted_loss = loss_of(method, data)
        if isinstance(fitted_loss, DeclaredLoss) and fitted_loss.observed is not None:
            hook = "misfit" if splits(fitted_loss.method) else "declare"
            argument_names = fitted_loss.method._request(hook).names
            if lacking := set(argument_names) & set(data.row_data or ()) - set(rows.row_data or ()):
                raise InputError(
                    f"the loss asks for {sorted(lacking)}, so validation must be (X, y, "
                    "sample_weight, offset, row_data). Or score by another `loss`"
                )
            fitted_loss = replace(fitted_loss, observed=rows.observed(data))
        return fitted_loss.score(rows.y, etas, rows.weights)
    if isinstance(loss, Scoring):
        is_own = loss_of(method, data) is not data.family
        return -loss.of_candidates(data, rows, etas, coefs, intercepts, is_own)
    if loss == "auc":
        return 1 - auc(positive_class(data, rows.y), etas, rows.weights)
    return row_losses(loss, data, rows, etas) @ rows.weights / rows.weights.sum()


def losses_by_row(
    loss: str | Scoring | None,
    method: Method,
    data: Data,
    rows: Holdout,
    coefs: Matrix,
    intercepts: Array,
) -> Array | None:
    """Return the loss of each candidate on each row, or None if it is not known row by row."""
    name = "deviance" if loss is None and loss_of(method, data) is data.family else loss
    if rows.times is not None or name not in ("deviance", "absolute", "misclassification"):
        return None
    return row_losses(str(name), data, rows, _eta(rows, coefs, intercepts))


def scores_per_event(data: Data, loss: str | Scoring | None) -> bool:
    """Return whether the loss is Cox's deviance, which cross-validation reports per event."""
    return isinstance(data.family, Cox) and loss in (None, "deviance")


def loss_name(loss: str | Scoring | None, method: Method, data: Data) -> str:
    """Return what a loss on held-out rows is called in print and in plots."""
    if isinstance(loss, Scoring):
        return loss.name
    if loss in _NAMES:
        return _NAMES[loss]
    if isinstance(method, Staged):
        method = method.selector(data.p)
    if loss is None and loss_of(method, data) is not data.family:
        return "mean loss"
    if isinstance(data.family, Cox):
        return "partial likelihood deviance"
    name = data.family.name.replace("_", " ")
    return "mean squared error" if data.gaussian else f"mean {name} deviance"


def _survival_losses(
    name: str | None, data: Data, rows: Holdout, family: Cox, coefs: Matrix, intercepts: Array
) -> Array:
    """Return the deviance of Cox's model, or one minus the concordance, for each candidate."""
    if name not in (None, "deviance", "concordance"):
        way_out = "use loss='deviance' or 'concordance'"
        raise InputError(f"{name!r} is not defined for family='cox': {way_out}")
    if name != "concordance" and rows.positions is not None:
        return cross_validated_deviance(
            data, rows.positions, _eta(all_rows(data), coefs, intercepts)
        )
    etas = _eta(rows, coefs, intercepts)
    if name == "concordance":
        return 1 - np.array([family.concordance(rows.y, eta, rows.weights) for eta in etas])
    return family.score(rows.y, etas, rows.weights)


def all_rows(data: Data) -> Holdout:
    """Return all the training rows as a `Holdout`, so that candidates can be scored on them."""
    assert data.given is not None
    times = data.family if isinstance(data.family, Cox) else None
    offset = data.given.offset + data.y_centre
    return Holdout(
        data.X, data.given.y, data.row_weights, offset, times=times, row_data=data.row_data
    )


def training_losses(driver: Driver, points: Sequence[tuple[Array, float]]) -> Array:
    """Return the method's own loss on its training rows, at each (beta, intercept)."""
    data, method = driver.data, driver.method
    betas, intercepts = (np.array(part) for part in zip(*points, strict=True))
    if isinstance(data, ChunkedData):
        return data.mean_deviances(method.inflation * betas, intercepts)
    if data.given is None:
        return np.array([data.loss(method.inflation * beta, 0.0) for beta in betas])
    return mean_losses(None, method, data, all_rows(data), method.inflation * betas, intercepts)


def _eta(rows: Holdout, coefs: Matrix, intercepts: Array) -> Array:
    """Return the linear predictors, with a first axis for the candidates and one for the rows."""
    if rows.y.ndim == 2:
        intercepts = intercepts.reshape(len(intercepts), 1, -1)
        return linear_predictors(rows.X, coefs, rows.y.shape[1]) + intercepts + rows.offset
    if isinstance(rows.X, design.CentredSparse):
        linear = design.dense(coefs @ rows.X.raw.T) - (coefs @ rows.X.means)[:, None]
    elif isinstance(rows.X, np.ndarray):
        linear = times(rows.X, coefs)
    else:
        linear = coefs @ rows.X.T
    linear = linear.toarray() if sparse.issparse(linear) else linear
    return linear + intercepts[:, None] + rows.offset
