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
        The problem, ready to solve or to extend.
    beta : cvxpy.Variable
        The coefficients on the scale of the penalty. For a matrix of coefficients, it runs through
        the matrix row after row.
    coef, intercept : cvxpy.Expression
        The coefficients and the intercept on the scale of the X that was given.
    parameter : cvxpy.Parameter
        lam, the bound, or for VISA the vector of bounds on the correlations X'r.

    Examples
    --------
    >>> import penalized as pz
    >>> declared = pz.declare(pz.Lasso(), None, [6, 7], lam=1)
    >>> _ = declared.problem.solve("CLARABEL")
    >>> declared.coef.value.round(4)
    array([5., 6.])
    """

    problem: cp.Problem
    beta: cp.Variable
    coef: cp.Expression
    intercept: cp.Expression
    parameter: cp.Parameter


def declaration(
    method: Convex, data: Data, value: float, bound_form: bool = False, origin: Data | None = None
) -> Declaration:
    """Build a method's problem on the data, at a value of lam or of the bound.

    If `data` are a quadratic model of a likelihood, `origin` is the data of that likelihood.
    """
    built = declared(method, data, value, bound_form, private=False)
    model = built.model
    coef = cp.multiply(model.beta, method.inflation / data.scales)
    if data.features.responses is not None:
        return _matrix_declaration(built, coef, data)
    intercept = data.y_centre - coef @ data.centres
    if len(built.unknowns) > 1:  # The unknowns are beta, and then any fitted intercept.
        intercept += built.unknowns[1][0]
    if origin is not None:
        coef = cp.multiply(coef, 1 / origin.scales)
        intercept -= coef @ origin.centres
    return Declaration(built.problem, model.beta, coef, intercept, built.parameter)


def _matrix_declaration(built: Declared, entries: cp.Expression, data: Data) -> Declaration:
    """Fold the coefficients into their matrix. The intercepts of classes sum to zero."""
    shape = data.features.shape
    coef = cp.reshape(entries, shape, order="C")
    intercept = sum(built.unknowns[1:], data.y_centre - data.centres.reshape(shape)[:, 0] @ coef)
    if data.features.classes:
        intercept -= cp.sum(intercept) / shape[1]
    return Declaration(built.problem, built.model.beta, coef, intercept, built.parameter)
