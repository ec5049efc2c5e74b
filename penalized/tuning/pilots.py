"""Settings that are learned from the data: adaptive weights and first estimates."""

import dataclasses
from collections.abc import Callable

import numpy as np

from penalized_problems import Adaptive, ElasticNet, Lasso, LeastSquares, Ridge
from penalized_problems.core import Method
from penalized_solvers.tolerances import RANK

from ..arrays import Array, Indices
from ..data import Data, MatrixData, design
from ..declarations.matrices import flattened, require_defined
from ..errors import InputError
from ..solving.drivers import driver_for

#: Gives a method's beta at the lam that cross-validation chooses.
Chooser = Callable[[Method, Data], Array]


def learn(method: Method, data: Data, choose: Chooser) -> Method:
    """The method for a route: on the long beta, with numbers for what it asks to have estimated."""
    features = data.features
    require_defined(method, features)

    def fit(pilot: Method, lam: float | None) -> Array:
        if lam is None:
            return choose(pilot, data).reshape(features.shape)
        route = driver_for(flattened(pilot, features), data)
        return route.sweep(np.array([lam])).row(0).reshape(features.shape)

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
    recipe: Adaptive,
    method: Lasso | ElasticNet,
    data: Data,
    fit: Callable[[Method, float | None], Array],
) -> Array:
    plain = dataclasses.replace(method, weights=None)
    estimate = fit(*_pilot(recipe.initial, recipe.lam, plain, data))
    weights = recipe.weights(estimate)
    if recipe.standard_errors:
        if data.features.responses is not None:
            raise InputError("standard_errors=True is not defined for a matrix of coefficients")
        weights[estimate != 0] *= _standard_errors(data, estimate)[estimate != 0]
    for _ in range(recipe.stages - 1):
        weights = recipe.weights(fit(dataclasses.replace(method, weights=weights), recipe.lam))
    return weights


def _pilot(kind: str, lam: float | None, lasso: Method, data: Data) -> tuple[Method, float | None]:
    """The method that gives a first estimate, and its lam."""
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
    squares = data.squares.response(0).squares if isinstance(data, MatrixData) else data.squares
    unit = design.dense(squares.X[:, used]) / squares.norms[used]
    return int(np.linalg.matrix_rank(unit, tol=RANK)) if len(used) else 0


def _standard_errors(data: Data, beta: Array) -> Array:
    local = data if data.gaussian else data.linearised(beta, data.best_level(beta))
    squares, used = local.squares, np.flatnonzero(data.squares.norms)
    spare = data.n - len(used) - data.intercept
    variance = 1.0
    if data.gaussian:
        variance = 2 * data.loss(beta, 0.0) / spare if spare > 0 else 0.0
    if variance == 0:
        raise InputError("standard_errors=True needs residuals, but least squares fits y exactly")
    inverse = np.linalg.pinv(design.dense(squares.X[:, used]) / squares.norms[used])
    errors = np.zeros(data.p)
    errors[used] = np.sqrt(variance) * np.linalg.norm(inverse, axis=1) / squares.norms[used]
    return errors
