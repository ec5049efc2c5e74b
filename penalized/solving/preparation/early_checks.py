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
from ...declarations.derivatives import require_slope
from ...errors import InputError

#: The number of rows on which a family is tried.
_ROWS = 9


def try_concave_penalty(method: Concave, p: int) -> None:
    """Raise InputError if `slope` is not the derivative of `value` at some size, small or large."""
    weights = method.sizes(p).weights
    for lam in (1e-3, 1.0, 1e3):
        for size in np.geomspace(1e-5, 1e5, 61):
            require_slope(method, np.full(len(weights), size), lam, weights)


def try_family(family: Family, y: Array) -> None:
    """Raise InputError if a hook disagrees with `expression`, on a few rows and at small eta.

    Derivatives are compared with central differences. A value that is not finite says nothing.
    """
    rows = np.argsort(y)[np.linspace(0, len(y) - 1, _ROWS).round().astype(int)]
    family, y, weights = family.take(rows), y[rows], np.linspace(0.5, 1.5, _ROWS)
    variable, angles = cp.Variable(_ROWS), np.arange(1.0, _ROWS + 1) ** 2
    declared = terms.call("expression", family.expression, y, variable, weights)
    expression = terms.term("expression", declared, {"eta": variable}).expression

    def require(hook: str, what: str, found: Array, ends: Array, step: float) -> None:
        error = np.abs(found - (ends[0] - ends[1]) / step)
        if (error > AGREEMENT * np.abs(found).max() + TIE_TOL * np.abs(ends[0]) / step).any():
            raise InputError(f"{hook} of {family!r} is not {what}")

    with np.errstate(all="ignore"):
        for eta in (np.sin(angles), 1 + np.cos(angles) / 2):
            ends, step = np.array([eta + SLOPE_STEP, eta - SLOPE_STEP]), 2 * SLOPE_STEP
            value = np.array([trees.evaluate(expression, {id(variable): eta}), 0.0])
            require(
                "loss", "the function that it declares", family.total(y, eta, weights), value, 1.0
            )
            gradient, losses = -family.negative_gradient(y, eta), family.loss(y, ends)
            require(
                "negative_gradient or pull", "minus the slope of its loss", gradient, losses, step
            )
            if not family.is_smooth:
                shifted = np.array([family.total(y + 1, eta + 1, weights), 0.0])
                what = "a function of y - eta, which it must be if is_smooth is False"
                require("loss", what, family.total(y, eta, weights), shifted, 1.0)
            else:
                second, gradients = (
                    family.second_derivative(y, eta),
                    -family.negative_gradient(y, ends),
                )
                require(
                    "second_derivative or bend",
                    "the slope of its gradient",
                    second,
                    gradients,
                    step,
                )
