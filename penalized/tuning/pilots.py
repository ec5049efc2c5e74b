"""Pilot estimates: the first fits from which a method learns some of its settings.

The adaptive lasso takes its weights from one, as w_j = 1 / |estimate_j| ** power. Other methods
take the estimate itself. A pilot is least squares, ridge regression or a lasso.

References
----------
Zou (2006), "The adaptive lasso and its oracle properties", JASA 101.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from penalized_problems import Adaptive, ElasticNet, Lasso, LeastSquares, Ridge
from penalized_problems.core import Method
from penalized_solvers.tolerances import RANK_TOL

from ..arrays import Array, Indices
from ..data import Data, MatrixData, design
from ..declarations.matrices import flattened, require_defined
from ..errors import InputError
from ..solving.drivers import driver_for

#: A function that returns a method's standardised coefficients at the cross-validated lam.
Chooser = Callable[[Method, Data], Array]


def has_pilot(method: Method) -> bool:
    """Return whether the method asks for a pilot estimate."""
    values = ((field, getattr(method, field.name)) for field in dataclasses.fields(method))
    return any(
        isinstance(value, Adaptive) or (field.metadata.get("pilot") and isinstance(value, str))
        for field, value in values
    )


def learn(method: Method, data: Data, choose: Chooser) -> Method:
    """Return the method with its pilots replaced by numbers, and flattened as drivers take it."""
    features = data.features
    require_defined(method, features)

    def fit(pilot: Method, lam: float | None) -> Array:
        if lam is None:
            return choose(pilot, data).reshape(features.shape)
        driver = driver_for(flattened(pilot, features), data)
        return driver.solve_grid_fastest(np.array([lam])).row(0).reshape(features.shape)

    changes = {}
    for field in dataclasses.fields(method):
        value = getattr(method, field.name)
        if isinstance(value, Adaptive):
            if not isinstance(method, Lasso | ElasticNet):
                raise InputError(f"Adaptive weights are for Lasso and ElasticNet, not {method}")
            changes[field.name] = _adaptive_weights(value, method, data, fit)
        elif field.metadata.get("pilot") and isinstance(value, str):
            changes[field.name] = fit(*_pilot(value, None, Lasso(), data))
    return flattened(dataclasses.replace(method, **changes) if changes else method, features)


def _adaptive_weights(
    adaptive: Adaptive,
    method: Lasso | ElasticNet,
    data: Data,
    fit: Callable[[Method, float | None], Array],
) -> Array:
    """Return the weights from the pilot estimate, refitted once for each further stage."""
    unweighted = dataclasses.replace(method, weights=None)
    estimate = fit(*_pilot(adaptive.initial, adaptive.lam, unweighted, data))
    weights = adaptive.weights(estimate)
    if adaptive.standard_errors:
        if data.features.responses is not None:
            raise InputError("standard_errors=True is not defined for a matrix of coefficients")
        weights[estimate != 0] *= _standard_errors(data, estimate)[estimate != 0]
    for _ in range(adaptive.stages - 1):
        weights = adaptive.weights(fit(dataclasses.replace(method, weights=weights), adaptive.lam))
    return weights


def _pilot(kind: str, lam: float | None, lasso: Method, data: Data) -> tuple[Method, float | None]:
    """Return the method that gives a pilot estimate, and its lam, or None to cross-validate."""
    if kind != "ols":
        return Ridge() if kind == "ridge" else lasso, lam
    used = np.flatnonzero(data.squares.norms[:: data.p // data.X.shape[1]])
    if len(used) > len(data.y) or _rank(data, used) < len(used):
        raise InputError(
            "initial='ols' needs linearly independent columns, and so more rows than columns. "
            "Use initial='ridge' or 'lasso'"
        )
    return LeastSquares(), 0.0


def _rank(data: Data, used: Indices) -> int:
    """Return the rank of the chosen columns, each scaled to unit norm."""
    squares = data.squares.response(0).squares if isinstance(data, MatrixData) else data.squares
    normalised = design.dense(squares.X[:, used]) / squares.norms[used]
    return int(np.linalg.matrix_rank(normalised, tol=RANK_TOL)) if len(used) else 0


def _standard_errors(data: Data, beta: Array) -> Array:
    """Return the classical standard errors of the unpenalised estimate `beta`."""
    local = data if data.gaussian else data.irls_model(beta, data.best_intercept(beta))
    squares = local.squares
    used = np.flatnonzero(data.squares.norms)
    residual_df = data.n - len(used) - data.intercept
    variance = 1.0
    if data.gaussian:
        variance = 2 * data.loss(beta, 0.0) / residual_df if residual_df > 0 else 0.0
    if variance == 0:
        raise InputError("standard_errors=True needs residuals, but least squares fits y exactly")
    inverse = np.linalg.pinv(design.dense(squares.X[:, used]) / squares.norms[used])
    errors = np.zeros(data.p)
    errors[used] = np.sqrt(variance) * np.linalg.norm(inverse, axis=1) / squares.norms[used]
    return errors
