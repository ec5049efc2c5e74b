"""The problem that R's glmnet solves, and its fit at an infinite lambda.

It averages the loss, on columns of unit variance. Its penalty factors are rescaled to a mean of 1,
and multiply the ridge term too. Friedman, Hastie and Tibshirani (2010), Regularization paths for
generalized linear models via coordinate descent.
"""

import dataclasses
from typing import cast

import numpy as np

from penalized_problems.core import L1, Groups, Method

from ...arrays import Array, Mask, PathArrays
from ...data import Data, design
from ...errors import InputError
from ...solving.preparation import form_of
from .restated import (
    ElasticNetTerms,
    Restated,
    rescaled,
    unit_variance,
    unweighted_groups,
    without_limits,
)

#: glmnet starts its own grid as if alpha were at least this.
_LEAST_ALPHA = 1e-3

INFINITE_START = (
    "glmnet fits the first column of a ridge path at an infinite lambda, so it is judged there."
)
#: glmnet's infinity is 9.9e35, so its first column is far smaller than this fraction of the next.
_VANISHED = 1e-20
#: At this many times glmnet's first lambda, penalised columns add only rounding to the fit.
_AS_GOOD_AS_INFINITE = 1e12


def by_name(method: Method, data: Data) -> Restated:
    """Restate glmnet's problem for a family that is given by name.

    glmnet then standardises a single Gaussian response. That divides the ridge term of its elastic
    net by the standard deviation of y.
    """
    is_scaled = data.gaussian and data.features.responses is None
    y_sd = data.squares.y_norm / np.sqrt(data.total_weight) if is_scaled else 1.0
    return _restated(method, data, 1 / (y_sd or 1.0))


def by_family_object(method: Method, data: Data) -> Restated:
    """Restate glmnet's problem for one of R's family objects.

    glmnet then leaves the response as it is, and counts a constant column as an excluded one.
    """
    remark = "as glmnet has it with a family object such as gaussian()"
    return dataclasses.replace(_restated(method, data, 1.0, excludes_constants=True), remark=remark)


def _restated(
    method: Method, data: Data, ridge: float, excludes_constants: bool = False
) -> Restated:
    """Restate glmnet's problem, with the further factor `ridge` on its ridge term."""
    data = data if data.intercept or data.features.identity else _by_centred_spread(data)
    is_matrix = data.features.responses is not None
    method = unweighted_groups(method, data.p) if is_matrix else method
    net = ElasticNetTerms.of(method, data)
    # glmnet's only groups are the rows of a matrix. Other groups keep their weights.
    if net is None or (isinstance(net.form, Groups) and not is_matrix):
        return unit_variance(method, data, net)
    problem = unit_variance(method, data, net, ridge)
    # In the mean of the penalty factors, glmnet counts an excluded column as 1.
    is_excluded = np.isinf(net.factors)
    if excludes_constants and not is_matrix:
        is_excluded |= data.squares.norms == 0
    mean = float(np.where(is_excluded, 1.0, net.factors).mean()) or 1.0
    form = cast(L1 | Groups, without_limits(form_of(problem.method, data)))
    return dataclasses.replace(
        problem, factor=problem.factor / mean, ridge=form if net.ratio < _LEAST_ALPHA else None
    )


def _by_centred_spread(data: Data) -> Data:
    """Rescale the columns as glmnet does without an intercept.

    It does not centre them then, but still divides by the centred standard deviation and drops
    constant columns.
    """
    if data.summary:
        if data.standardized:
            raise InputError("glmnet's scaling without an intercept needs the rows, not Dask input")
        return data
    spreads = design.column_norms(design.centre(data.X, data.weights)[0], data.weights)
    if data.standardized:
        return rescaled(data, 1 / np.where(spreads > 0, spreads, np.inf))
    return data if spreads.all() else rescaled(data, 1.0 * (spreads > 0))


def _penalised(form: L1 | Groups, p: int) -> Mask:
    """Return the columns that have a ridge term."""
    return np.broadcast_to(form.ridges(1.0), p) > 0


def has_infinite_start(problem: Restated, coefs: Array) -> bool:
    """Return whether the first row of a glmnet ridge path is its fit at an infinite lam."""
    if problem.ridge is None or len(coefs) < 2:
        return False
    columns = _penalised(problem.ridge, problem.data.p)
    first, second = np.abs(coefs[:2, columns]).max(axis=1, initial=0.0)
    return bool(first < _VANISHED * second)


def from_infinity(problem: Restated, rows: PathArrays) -> PathArrays:
    """Move the first row to a huge lam, where only its unpenalised coefficients matter.

    The penalised ones are given their tiny optimal values there, so that they pass.
    """
    knots, betas, intercepts = rows
    knots, betas = knots.copy(), betas.copy()
    data, form = problem.data, problem.ridge
    assert form is not None
    knots[0] *= _AS_GOOD_AS_INFINITE
    intercept = data.best_intercept(betas[0]) if intercepts is None else intercepts[0]
    correlations = data.correlations(betas[0], intercept)
    shrunk = _penalised(form, data.p)
    weights = form.weights[form.labels] if isinstance(form, Groups) else form.weights
    ridges = form.ridges(knots[0], shrunk)
    betas[0, shrunk] = correlations[shrunk] * (weights[shrunk] == 0) / ridges
    whole = form_of(problem.method, data) or form
    betas[0, shrunk] = whole.project(betas[0])[shrunk]
    return PathArrays(knots, betas, intercepts)
