"""Approximate leave-one-out cross-validation (ALO), which needs only the fits to all the rows.

Each row's linear predictor is replaced by an estimate of what it would be if that row had been left
out, at the same lam and with the columns on the same scale. `solving.sensitivity` computes those.
They are then scored as held-out predictions are. The estimate is exact for ridge regression, and
for the lasso wherever leaving out the row changes no sign.

References
----------
Rahnama Rad and Maleki (2020), "A scalable estimate of the out-of-sample prediction error via
approximate leave-one-out cross-validation", JRSS B 82.
"""

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Convex, Method, trees

from ..data import Data
from ..declarations import DataLayout, data_layout, is_built_in, penalty_asks, traits_of
from ..declarations.symbolic import ROW_SYMBOLS
from ..declarations.traits import statement_of
from ..errors import InputError
from ..solving.preparation import form_of
from ..solving.sensitivity import Derivative
from .losses import all_rows, losses_by_row, mean_losses
from .resampling import Trainer
from .rules import Columns, Rule, Settings
from .scorers import Scoring
from .surface import Candidates, Surface

#: The atoms that have a corner where an argument, or a difference of arguments, is zero.
_CORNERS = cp.abs, cp.maximum, cp.minimum, cp.norm1, cp.norm_inf, cp.max, cp.min, cp.sum_largest
_INSTEAD = "Use by='cv' or by='loo'"


class ApproximateLeaveOneOut(Rule):
    """The mean loss of the approximate leave-one-out predictions."""

    def __init__(self, data: Data, settings: Settings) -> None:
        super().__init__(data, settings)
        if data.given is None:
            raise InputError("by='alo' needs the rows, but Dask input is kept only as a summary")
        if settings.groups is not None:
            raise InputError(f"by='alo' leaves out single rows, so it takes no groups. {_INSTEAD}")
        if isinstance(settings.loss, Scoring) and not isinstance(settings.loss.scorer, str):
            raise InputError(f"by='alo' fits no estimators, so scoring must be a name. {_INSTEAD}")

    @property
    def numbers_per_candidate(self) -> int:
        return 3 * self.data.y.size

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        method, data, loss = surface.driver.method, surface.driver.data, self.settings.loss
        if (reason := _obstacle(method, data)) is not None:
            raise InputError(f"by='alo' is not defined for {method}: {reason}. {_INSTEAD}")
        changes = np.full((len(surface.lams), *data.y.shape), np.inf)
        valid = np.flatnonzero(surface.valid)
        derivative = Derivative(method, data)
        changes[valid] = derivative.leave_one_out_along(
            surface.lams[valid], surface.points.take(valid)
        )
        scored = np.flatnonzero(np.isfinite(changes.reshape(len(changes), -1)).all(axis=1))
        measures = {"score": np.full(len(changes), np.inf), "se": np.full(len(changes), np.nan)}
        if not len(scored):
            return measures
        # An offset for each candidate turns its fitted values into the leave-one-out ones.
        rows = all_rows(data)
        rows = rows._replace(offset=rows.offset + changes[scored])
        points = surface.points.take(scored)
        fits = method.inflation * points.betas, points.intercepts
        if (by_row := losses_by_row(loss, method, data, rows, *fits)) is not None:
            mean = measures["score"][scored] = np.average(by_row, axis=1, weights=rows.weights)
            variance = np.average((by_row - mean[:, None]) ** 2, axis=1, weights=rows.weights)
            measures["se"][scored] = np.sqrt(variance / max(len(rows.y) - 1, 1))
        elif self.settings.one_se:
            raise InputError(
                "with by='alo', one_se=True needs the family's deviance, the absolute error or the "
                "misclassification rate, which have a value for each row. Use by='cv'"
            )
        else:
            measures["score"][scored] = mean_losses(loss, method, data, rows, *fits)
        return measures

    def _columns(self, candidates: Candidates) -> Columns:
        has_errors = not np.isnan(candidates["se"]).all()
        return {name: candidates[name] for name in ("score", "se")[: 1 + has_errors]}

    def warnings(self, candidates: Candidates) -> list[str]:
        method, data = candidates.driver.method, candidates.driver.data
        message = (
            "by='alo' takes the method's penalty and weights as fixed, though all of y went into "
            "them. So its scores may be too low. by='cv' makes them anew in each fold"
        )
        return [message] if data.gave_pilot or "y" in penalty_asks(method) else []


def _obstacle(method: Method, data: Data) -> str | None:
    """Return why one Newton step cannot stand in for leaving out a row, or None if it can."""
    if not isinstance(method, Convex | Concave):
        return "it does not minimise one loss plus a penalty"
    form = form_of(method, data)
    if (form is not None and form.bounds(1.0) is not None) or (
        "covariances" in traits_of(method, data).uses
    ):
        return "it bounds the correlations, and has no smooth loss"
    if not data.family.is_smooth or _has_corners(method, data):
        return "its loss has corners"
    return None


def _has_corners(method: Method, data: Data) -> bool:
    """Return whether a term of a user's objective is a piecewise-linear function of the fit."""
    if is_built_in(method) or not isinstance(method, Convex):
        return False
    if data_layout(method, data) is not DataLayout.RAW_ROWS:
        return False
    statement = statement_of(method, data)
    fits = {id(statement.symbols[name]) for name in statement.uses & ROW_SYMBOLS}
    return any(
        isinstance(term, _CORNERS) and not fits.isdisjoint(map(id, trees.nodes(term)))
        for term in trees.nodes(statement.roots[0], through=trees.is_linear)
    )
