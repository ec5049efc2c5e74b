"""The plain cvxpy problem, for users to read or extend."""

from dataclasses import dataclass

import cvxpy as cp

from penalized_problems.core import Convex

from ...data import Data
from ...declarations import Declared, declared


@dataclass(frozen=True)
class Declaration:
    """A cvxpy problem and its parts. Nothing that you solve yourself is polished or certified.

    Attributes
    ----------
    problem : cvxpy.Problem
    beta : the Variable, on the scale of the penalty. It runs through a matrix row after row.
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
    made = declared(method, data, value, bound_form, private=False)
    model = made.model
    coef = cp.multiply(model.beta, method.inflation / data.scales)
    if data.features.responses is not None:
        return _of_a_matrix(made, coef, data)
    intercept = data.y_centre - coef @ data.centres
    if len(made.unknowns) > 1:
        intercept += made.unknowns[1][0]
    if origin is not None:
        coef = cp.multiply(coef, 1 / origin.scales)
        intercept -= coef @ origin.centres
    return Declaration(made.problem, model.beta, coef, intercept, made.parameter)


def _of_a_matrix(made: Declared, entries: cp.Expression, data: Data) -> Declaration:
    coef = cp.reshape(entries, shape := data.features.shape, order="C")
    intercept = sum(made.unknowns[1:], data.y_centre - data.centres.reshape(shape)[:, 0] @ coef)
    if data.features.classes:
        intercept -= cp.sum(intercept) / shape[1]
    return Declaration(made.problem, made.model.beta, coef, intercept, made.parameter)
