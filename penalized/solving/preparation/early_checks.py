"""Refuse a user's family or concave penalty before any solving, if its hooks plainly disagree.

A few trial points catch most slips, and give a clearer message than a solver that fails. They prove
nothing: `declarations.derivatives` compares the derivatives again at each answer.
"""

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, terms, trees
from penalized_problems.core.losses import Family
from penalized_solvers.tolerances import AGREEMENT, SLOPE_STEP, TIE_TOL

from ...arrays import Array
from ...data import Data
from ...declarations.concave import magnitudes
from ...declarations.derivatives import require_slope
from ...errors import InputError

#: The number of rows on which a family is tried.
_ROWS = 9


def try_concave_penalty(method: Concave, data: Data) -> None:
    """Raise InputError if `slope` is not the derivative of `value` at some trial magnitude."""
    weights = magnitudes(method, data, np.zeros(data.p)).weights
    for lam in (1e-3, 1.0, 1e3):
        for magnitude in np.geomspace(1e-5, 1e5, 61):
            require_slope(method, np.full(len(weights), magnitude), lam, weights)


def try_family(family: Family, y: Array) -> None:
    """Raise InputError if a hook disagrees with `expression`, on a few rows and at small eta.

    Derivatives are compared with central differences. A value that is not finite says nothing.
    """
    rows = np.argsort(y)[np.linspace(0, len(y) - 1, _ROWS).round().astype(int)]
    family = family.take(rows)
    y = y[rows]
    weights = np.linspace(0.5, 1.5, _ROWS)
    variable = cp.Variable(_ROWS)
    angles = np.arange(1.0, _ROWS + 1) ** 2
    declared = terms.call("expression", family.expression, y, variable, weights)
    expression = terms.term("expression", declared, {"eta": variable}).expression

    def require(hook: str, what: str, given_value: Array, end_values: Array, step: float) -> None:
        """Require that the given value is the difference of the two end values, over `step`."""
        error = np.abs(given_value - (end_values[0] - end_values[1]) / step)
        if (
            error > AGREEMENT * np.abs(given_value).max() + TIE_TOL * np.abs(end_values[0]) / step
        ).any():
            raise InputError(f"{hook} of {family!r} is not {what}")

    with np.errstate(all="ignore"):
        for eta in (np.sin(angles), 1 + np.cos(angles) / 2):
            end_values = np.array([eta + SLOPE_STEP, eta - SLOPE_STEP])
            step = 2 * SLOPE_STEP
            value = np.array([trees.evaluate(expression, {id(variable): eta}), 0.0])
            require(
                "loss", "the function that it declares", family.total(y, eta, weights), value, 1.0
            )
            gradient = -family.negative_gradient(y, eta)
            losses = family.loss(y, end_values)
            require(
                "negative_gradient or pull", "minus the slope of its loss", gradient, losses, step
            )
            if not family.is_smooth:
                shifted = np.array([family.total(y + 1, eta + 1, weights), 0.0])
                what = "a function of y - eta, which it must be if is_smooth is False"
                require("loss", what, family.total(y, eta, weights), shifted, 1.0)
            else:
                curvatures = family.second_derivative(y, eta)
                gradients = -family.negative_gradient(y, end_values)
                what = "the slope of its gradient"
                require("second_derivative or bend", what, curvatures, gradients, step)
