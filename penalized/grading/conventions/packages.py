"""The conventions that each take a few lines: all but those of glmnet and grpreg."""

import dataclasses

import numpy as np

from penalized_problems.core import Concave, Method, Subset

from ...data import Data
from ...errors import InputError
from .restated import (
    ElasticNetTerms,
    Restated,
    mean_loss,
    unit_variance,
    unweighted_groups,
)


def sklearn(method: Method, data: Data) -> Restated:
    """scikit-learn averages the loss. Its only groups are the unweighted rows of a matrix."""
    rows = data.features.responses is not None
    return mean_loss(unweighted_groups(method, data.p) if rows else method, data)


def celer(method: Method, data: Data) -> Restated:
    """celer averages the squared error, but sums the logistic loss."""
    problem = _mean_net(unweighted_groups(method, data.p), data)
    ratio = 1.0 if data.gaussian else 1 / data.total_weight
    return dataclasses.replace(problem, factor=problem.factor * ratio)


def adelie(method: Method, data: Data) -> Restated:
    """adelie averages the loss over the rows, and also over any responses or classes."""
    problem = _mean_net(method, data)
    return dataclasses.replace(problem, factor=problem.factor * data.p / data.X.shape[1])


def _mean_net(method: Method, data: Data) -> Restated:
    """Restate loss / n + penalty, where an elastic net's factors apply to its ridge term too."""
    net = ElasticNetTerms.of(method, data)
    n = data.total_weight
    return mean_loss(method, data) if net is None else net.restated(method, data, n, n)


def ncvreg(method: Method, data: Data) -> Restated:
    """ncvreg averages the loss, on columns of unit variance."""
    net = ElasticNetTerms.of(method, data)
    if not data.gaussian and (isinstance(method, Concave) or (net and net.ratio < 1)):
        raise InputError(
            "outside least squares, ncvreg rescales all but the lasso's penalty at each step, so "
            f"its fits solve no problem that {method} states"
        )
    return unit_variance(method, data, net)


def lars(method: Method, data: Data) -> Restated:
    """lars uses our scale, but lists the steps of a stepwise search in its own way."""
    if not (isinstance(method, Subset) and method.search == "correlation"):
        return Restated(method, data)
    note = "As lars lists them for type='stepwise', the knots are each step's largest |X'r|."
    return Restated(method, data, lists_steps=True, notes=(note,))


def glum(method: Method, data: Data) -> Restated:
    """glum averages the loss, and its weights P1 apply to the l1 term only.

    Standardised data stand for its scale_predictors=True.
    """
    net = ElasticNetTerms.of(method, data)
    n = data.total_weight
    if net is None or not data.standardized:
        return unit_variance(method, data, None)
    return net.restated(method, data, np.sqrt(n), 1.0, factors_on_ridge=False)
