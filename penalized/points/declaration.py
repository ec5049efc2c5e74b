"""The plain cvxpy problem, for users to read or extend."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from penalized_problems.core import Convex, Penalized

from ..data import Data


@dataclass(frozen=True)
class Declaration:
    """A cvxpy problem and its parts. Nothing that you solve yourself is polished or certified.

    Attributes
    ----------
    problem : cvxpy.Problem
    beta : the Variable, on the scale of the penalty.
    coef, intercept : expressions for the coefficients on the original scale.
    parameter : the Parameter: lam, the bound, or for VISA the vector of covariance bounds.
    """

    problem: cp.Problem
    beta: cp.Variable
    coef: cp.Expression
    intercept: cp.Expression
    parameter: cp.Parameter


def declaration(
    method: Convex, data: Data, value: float, bound_form: bool = False, origin: Data | None = None
) -> Declaration:
    """`origin` is the data from which `data` were derived by reweighting, if they were."""
    model, setting = data.model(method), method.parameter(value)
    name = "bound" if bound_form or np.ndim(setting) else "lam"
    parameter = cp.Parameter(np.shape(setting), name, nonneg=True, value=setting)
    if bound_form and isinstance(method, Penalized):
        problem = method.declare_bound(model, parameter)
    else:
        problem = method.declare(model, parameter)
    coef = cp.multiply(model.beta, method.inflation / data.scales)
    intercept = data.y_centre - coef @ data.centres
    if model.intercept is not None and data.has_level(method):
        intercept += model.intercept[0]
    if origin is not None:
        coef = cp.multiply(coef, 1 / origin.scales)
        intercept -= coef @ origin.centres
    return Declaration(problem, model.beta, coef, intercept, parameter)
