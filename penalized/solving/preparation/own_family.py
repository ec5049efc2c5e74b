"""Check a user's family: its values and derivatives are shortcuts for its declaration."""

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, terms, trees
from penalized_problems.core.losses import Family
from penalized_solvers.tolerances import AGREEMENT, SLOPE_STEP, TIE

from ...arrays import Array
from ...errors import InputError

_ROWS = 9


def require_consistent(family: Family, y: Array) -> None:
    """On a few of the rows, at small values of eta. A point where it is not finite says nothing."""
    rows = np.argsort(y)[np.linspace(0, len(y) - 1, _ROWS).round().astype(int)]
    family, y, weights = family.take(rows), y[rows], np.linspace(0.5, 1.5, _ROWS)
    variable, angles = cp.Variable(_ROWS), np.arange(1.0, _ROWS + 1) ** 2
    declared = terms.call("expression", family.expression, y, variable, weights)
    expression = terms.term("expression", declared, {"eta": variable}).expression

    def require(hook: str, what: str, found: Array, ends: Array, step: float) -> None:
        miss = np.abs(found - (ends[0] - ends[1]) / step)
        if (miss > AGREEMENT * np.abs(found).max() + TIE * np.abs(ends[0]) / step).any():
            raise InputError(f"{hook} of {family!r} is not {what}")

    with np.errstate(all="ignore"):
        for eta in (np.sin(angles), 1 + np.cos(angles) / 2):
            ends = np.array([eta + SLOPE_STEP, eta - SLOPE_STEP])
            value = trees.evaluate(expression, {id(variable): eta})
            total, losses = family.total(y, eta, weights), family.loss(y, ends)
            require("loss", "the function that it declares", total, np.array([value, 0.0]), 1.0)
            require(
                "pull", "minus the slope of its loss", -family.pull(y, eta), losses, 2 * SLOPE_STEP
            )
            if family.is_smooth:
                pulls = -family.pull(y, ends)
                require(
                    "bend",
                    "the slope of minus its pull",
                    family.bend(y, eta),
                    pulls,
                    2 * SLOPE_STEP,
                )


def require_slope(method: Concave, p: int) -> None:
    """Stationarity is judged by `slope`, which must therefore be the derivative of `value`."""
    weights = method.sizes(p).weights
    weights = np.where(np.isfinite(weights), weights, 1.0)
    for lam in (1e-3, 1.0, 1e3):
        for size in np.geomspace(1e-5, 1e5, 61):
            ends = [np.full(len(weights), size * f) for f in (1, 1 + np.sqrt(SLOPE_STEP))]
            with np.errstate(all="ignore"):
                low, high = (method.value(end, lam * weights) for end in ends)
                slopes = np.array([method.slope(end, lam * weights) for end in ends], float)
                rises = slopes * (ends[1] - ends[0])
                slack = AGREEMENT * (np.abs(rises).max(axis=0) + SLOPE_STEP * np.abs(high))
                beyond = np.maximum(
                    rises.min(axis=0) - (high - low), high - low - rises.max(axis=0)
                )
            if (beyond > slack).any():
                raise InputError(
                    f"slope of {method} is not the derivative of its value, at size {size:.3g} "
                    f"and lam = {lam:g}"
                )
