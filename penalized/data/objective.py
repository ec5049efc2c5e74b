"""The value of a method's objective at given coefficients."""

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Convex, Method, Penalized, Selector, Subset

from ..arrays import Array
from .dataset import Data


def objective_value(method: Method, data: Data, lam: float, beta: Array, level: float) -> float:
    """For a method that has no objective, the loss."""
    form = method.structure(data.p)
    if isinstance(form, Selector):
        return float(np.abs(beta).sum())
    if form is not None:
        return data.loss(beta, level) + form.value(beta, lam)
    if not isinstance(method, Convex):
        return data.loss(beta, level) + nonconvex_penalty(method, beta, lam)
    model = data.model(method)
    fixed = {model.beta: beta}
    if model.intercept is not None:
        shift = level if data.has_level(method) else -(data.X.means @ beta)
        fixed[model.intercept] = np.array([shift])
    problem = method.declare(model, cp.Constant(method.parameter(lam)))
    return _evaluate(problem.objective.expr, problem.constraints, fixed)


def nonconvex_penalty(method: Method, beta: Array, lam: float) -> float:
    if isinstance(method, Concave):
        sizes = method.sizes(len(beta))
        terms = method.value(sizes.of(beta), lam * sizes.weights)
        return float(terms.sum() + method.ridge / 2 * (beta @ beta))
    return lam * np.count_nonzero(beta) if isinstance(method, Subset) else 0.0


def penalty_value(method: Penalized, beta: Array) -> float:
    """What lam multiplies."""
    form = method.structure(len(beta))
    if form is not None and not isinstance(form, Selector):
        whole = form.value(beta, 1.0)  # infinite if an excluded column is used
        return whole if np.isinf(whole) else whole - form.value(beta, 0.0)
    variable = cp.Variable(len(beta))
    return _evaluate(method.regularizer(variable), method.feasible_set(variable), {variable: beta})


def _evaluate(expression: cp.Expression, constraints: list, fixed: dict) -> float:
    """Variables of the user's own, if there are any, take their best values."""
    if any(variable not in fixed for variable in expression.variables()):
        pins = [variable == value for variable, value in fixed.items()]
        return float(cp.Problem(cp.Minimize(expression), constraints + pins).solve(cp.CLARABEL))
    for variable, value in fixed.items():
        variable.value = value
    return float(expression.value)
