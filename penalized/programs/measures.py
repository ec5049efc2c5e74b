"""How far a point is from the constraints and the optimum, by the user's own expressions."""

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array
from .statement import Statement

_LOW_QUANTILE = 0.25


def excesses(statement: Statement, values: Array, x: Array) -> tuple[Array, Array]:
    """By how much `values` break each rule, and that against the size of the rule's terms.

    The terms are those at the point and at `x`, a solution of the scaled program. An entry that
    should be zero has no size of its own, so a typical one is added.
    """
    canonical, rules, conic = statement.canonical, statement.rules, statement.conic
    activities, limits = statement.activities(values)
    with np.errstate(invalid="ignore"):
        beyond = rules.signs * (activities - limits)
    amounts = np.where(rules.senses == "==", np.abs(beyond), beyond.clip(0))
    sizes = np.abs(x)
    sizes[canonical.positions] = np.abs(values / canonical.units)
    terms = conic.magnitudes[1] @ (sizes + _typical(statement, x)) + np.abs(conic.b)
    return amounts, amounts / (rules.pick(terms / canonical.row_scales) + TINY)


def _typical(statement: Statement, x: Array) -> float:
    """A low quantile, so that neither a few huge entries nor huge limits excuse anything."""
    for values in (x, statement.conic.b):
        if values.any():
            return float(np.quantile(np.abs(values[values != 0]), _LOW_QUANTILE, method="lower"))
    return 1.0


def objective_parts(statement: Statement, x: Array) -> tuple[float, float]:
    """The scaled program's objective without its constant, and the sum of its absolute terms."""
    conic, size = statement.conic, np.abs(x)
    terms = size @ (conic.magnitudes[0] @ size) / 2 + np.abs(conic.c) @ size
    return float(x @ (conic.P @ x) / 2 + conic.c @ x), float(terms)


def objective_error_scale(statement: Statement, x: Array) -> float:
    """What a gap is measured against. A constant in the objective does not add to it."""
    value, terms = objective_parts(statement, x)
    rounding = tol.CANCELLATION_FRACTION * abs(statement.offset)
    if terms == 0:
        typical = np.full(len(x), _typical(statement, x))
        return objective_parts(statement, typical)[1] + rounding + TINY
    return abs(value) + tol.RESPONSE_FRACTION * terms + rounding


def disagreement(statement: Statement, x: Array, optimal: bool) -> float:
    """How far the user's own expressions are from confirming a solution of the scaled program."""
    values = statement.canonical.values(x)
    broken = float(excesses(statement, values, x)[1].max(initial=0.0))
    if not optimal:
        return broken
    value, terms = objective_parts(statement, x)
    error = statement.sense * statement.objective_at(values) - value - statement.offset
    at_typical = objective_parts(statement, np.full(len(x), _typical(statement, x)))[1]
    return max(broken, abs(error) / (terms + abs(statement.offset) + at_typical + TINY))
