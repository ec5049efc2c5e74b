"""Check that the derivatives which a user wrote agree with their functions.

A user's `Family` gives a gradient beside its cvxpy `expression`, and a `Concave` penalty gives a
`slope` beside its `value`. The optimality conditions are evaluated with those derivatives, so they
are compared with the functions at the very point that is to be certified.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems.core import Concave, Method, terms, trees
from penalized_problems.core.losses import Family
from penalized_solvers import deadlines
from penalized_solvers.tolerances import AGREEMENT, CERTIFICATE, SLOPE_STEP, SUM_NOISE

from ..arrays import Array, Matrix
from ..data import Data
from ..errors import InputError
from .affine import dense
from .concave import magnitudes
from .methods import is_built_in


def require_true_derivatives(
    method: Method, data: Data, lams: Array, betas: Matrix, intercepts: Array
) -> None:
    """Raise InputError if a user's derivative is wrong at some row of `betas`.

    It costs nothing for a built-in method with a built-in family.
    """
    has_own_slope = isinstance(method, Concave) and not is_built_in(method)
    family = data.family
    has_own_gradient = not family.is_built_in() and family.is_smooth
    if not (has_own_slope or has_own_gradient):
        return
    for k, (lam, intercept) in enumerate(zip(lams, intercepts, strict=True)):
        beta = betas[[k]].toarray()[0] if sparse.issparse(betas) else betas[k]
        if not np.isfinite(np.append(beta, intercept)).all():
            continue  # The checker rejects such a point whatever the derivatives are.
        if has_own_gradient:
            require_gradient(family, data.y, data.eta(beta, intercept), data.row_weights)
        if has_own_slope and isinstance(method, Concave):
            values, weights = magnitudes(method, data, beta)
            require_slope(method, values, lam, weights)


def require_gradient(family: Family, y: Array, eta: Array, weights: Array) -> None:
    """Compare the family's gradient at `eta` with the one that cvxpy derives from `expression`."""
    variable = cp.Variable(eta.shape, value=eta)
    declared = terms.call("expression", family.expression, y, variable, weights)
    expression = terms.term("expression", declared, {"eta": variable}).expression
    with np.errstate(all="ignore"):
        given = -family.residuals(y, eta, weights)
        derived = _gradient(expression, variable)
        scale = np.abs(given) + (weights * family.gradient_scale(y).T).T + np.abs(given).mean()
        tolerance = AGREEMENT if derived is None else CERTIFICATE
        if derived is None:
            derived = _central_differences(expression, variable, eta)
        if (np.abs(given - derived) > tolerance * scale).any():
            raise InputError(
                f"negative_gradient or pull of {family!r} is not minus the slope of the loss that "
                "its expression declares, at the fit that was to be certified"
            )


def _gradient(expression: cp.Expression, variable: cp.Variable) -> Array | None:
    """Return cvxpy's gradient, or None if some atom has no finite one at this point."""
    try:
        gradient = expression.grad[variable]
    except (NotImplementedError, TypeError, ValueError):
        return None
    if gradient is None or not np.isfinite(values := dense(gradient).ravel()).all():
        return None
    return values.reshape(variable.shape, order="F")


def _central_differences(expression: cp.Expression, variable: cp.Variable, eta: Array) -> Array:
    """Estimate the gradient at eta, one entry at a time."""
    step = np.sqrt(AGREEMENT * SLOPE_STEP) * (1 + np.abs(eta))
    slopes = np.empty(eta.shape)
    for i in np.ndindex(eta.shape):
        deadlines.check()
        move = np.zeros(eta.shape)
        move[i] = step[i]
        value_above = trees.evaluate(expression, {id(variable): eta + move})
        value_below = trees.evaluate(expression, {id(variable): eta - move})
        slopes[i] = (value_above - value_below) / (2 * step[i])
    return slopes


def require_slope(method: Concave, sizes: Array, lam: float, weights: Array) -> None:
    """Raise InputError unless the penalty's `slope` agrees with its `value`.

    Over a short step up from each magnitude, `value` must rise at a rate between the slopes at the
    two ends. That holds for any concave function and its derivative, even across a corner.
    """
    lams = lam * np.where(np.isfinite(weights), weights, 1.0)
    steps = np.sqrt(SLOPE_STEP) * np.where(
        sizes > 0, sizes, np.sqrt(SLOPE_STEP) * (sizes.max() or 1.0)
    )
    with np.errstate(all="ignore"):
        ends = sizes, sizes + steps
        low, high = (method.value(end, lams) for end in ends)
        rises = np.array([method.slope(end, lams) for end in ends], float) * (ends[1] - ends[0])
        slack = AGREEMENT * (np.abs(rises).min(axis=0) + SLOPE_STEP * np.abs(high))
        # A value such as log(1 + t) has the rounding error that it has at t = 1 for any small t.
        slack += SUM_NOISE * np.abs(method.value(np.maximum(sizes, 1.0), lams))
        excess = np.maximum(rises.min(axis=0) - (high - low), high - low - rises.max(axis=0))
    if (is_wrong := excess > slack).any():
        raise InputError(
            f"slope of {method} is not the derivative of its value, at size "
            f"{sizes[is_wrong][0]:.3g} and lam = {lam:g}"
        )
