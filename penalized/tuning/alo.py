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
from cvxpy.atoms import QuadForm

from penalized_problems.core import Concave, Convex, Method, trees
from penalized_problems.core.trees import Node

from ..arrays import Indices
from ..data import Data
from ..declarations import DataLayout, data_layout, is_built_in, penalty_asks, traits_of
from ..declarations.affine import NotRecognised, fixed_value, jacobians
from ..declarations.symbolic import BY_NAME, ROW_SYMBOLS
from ..declarations.traits import statement_of
from ..errors import InputError
from ..solving.preparation import form_of
from ..solving.sensitivity import Derivative
from .losses import all_rows, losses_by_row, mean_losses
from .resampling import Trainer
from .rules import Columns, Rule, Settings
from .scorers import Scoring
from .surface import Candidates, Surface

#: The atoms that are not differentiable where an argument, or a difference of arguments, is zero.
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
        method = surface.driver.method
        data = surface.driver.data
        loss = self.settings.loss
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
        return {name: candidates[name] for name in (("score", "se") if has_errors else ("score",))}

    def warnings(self, candidates: Candidates) -> list[str]:
        method, data = candidates.driver.method, candidates.driver.data
        traits = traits_of(method, data)
        has_terms_of_rows = BY_NAME in traits.reads and "beta" in traits.uses
        message = (
            "by='alo' takes the method's penalty and weights as fixed, though all the rows went "
            "into them or into the loss's terms in b. So its scores may be far from those of "
            "leave-one-out. by='cv' makes them anew in each fold"
        )
        return [message] if data.gave_pilot or penalty_asks(method) or has_terms_of_rows else []


def _obstacle(method: Method, data: Data) -> str | None:
    """Return why one Newton step cannot stand in for leaving out a row, or None if it can."""
    if not isinstance(method, Convex | Concave):
        return "it does not minimise one loss plus a penalty"
    form = form_of(method, data)
    if (form is not None and form.bounds(1.0) is not None) or (
        "covariances" in traits_of(method, data).uses
    ):
        return "it bounds the correlations, and has no smooth loss"
    if not data.family.is_smooth:
        return "its loss has corners"
    if is_built_in(method) or not isinstance(method, Convex):
        return None
    if data_layout(method, data) is not DataLayout.RAW_ROWS:
        return None
    statement = statement_of(method, data)
    fits = {id(statement.symbols[name]) for name in statement.uses & ROW_SYMBOLS}
    if _has_corners(statement.roots, fits):
        return "its loss has corners"
    return "its loss combines different rows" if _mixes_rows(statement.roots, fits) else None


def _has_corners(roots: list[Node], fits: set[int]) -> bool:
    """Return whether the objective, or a term of it, is a piecewise-linear function of the fit."""
    if all(side.is_pwl() for side in (roots[0], *(a for one in roots[1:] for a in one.args))):
        return True
    return any(
        isinstance(term, _CORNERS) and not fits.isdisjoint(map(id, trees.nodes(term)))
        for term in trees.nodes(roots[0], through=trees.is_linear)
    )


def _mixes_rows(roots: list[Node], fits: set[int]) -> bool:
    """Return whether a nonlinear function or a constraint takes a sum over different rows' fits.

    A loss of differences of residuals does, for example. It has no term for one row to leave out.
    """
    try:
        for node in trees.nodes(*roots):
            for arg in () if trees.is_linear(node) else node.args:
                rows = _row_of_each_entry(arg, fits)
                if isinstance(node, QuadForm) and arg is node.args[0]:
                    first, second = (rows[k] for k in fixed_value(node.args[1]).nonzero())
                    if (first != second).any():
                        return True
    except NotRecognised:
        return True
    return False


def _row_of_each_entry(node: Node, fits: set[int]) -> Indices:
    """Return, for each entry of the node, the row whose fitted value it depends on linearly.

    That is -1 if there is none. Raises NotRecognised if an entry depends on several rows.
    """
    if id(node) in fits:
        return np.arange(node.size) // (node.size // node.shape[0])
    rows = np.full(node.size, -1)
    if fits.isdisjoint(map(id, trees.nodes(node, through=trees.is_linear))):
        return rows
    for arg, jacobian in jacobians(node, fixed_value):
        sources = _row_of_each_entry(arg, fits)[jacobian.columns]
        is_used = (sources >= 0) & (jacobian.values != 0)
        entries, sources = jacobian.rows[is_used], sources[is_used]
        rows[entries] = np.where(rows[entries] < 0, sources, rows[entries])
        if (rows[entries] != sources).any():
            raise NotRecognised
    return rows
