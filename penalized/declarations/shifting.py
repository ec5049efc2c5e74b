"""Rewrite a declaration so that a perturbation of y is a change in one right-hand side.

y is a constant inside the cvxpy expressions. So a Variable is added to it, and is held at zero by
an equation. Changing that equation's right-hand side by d then changes y by d.
"""

import cvxpy as cp

from penalized_problems.core import Convex, Method, trees

from ..data import Data
from ..errors import InputError
from .building import Declared
from .by_name import penalty_asks
from .traits import traits_of


def reads_response(method: Method, data: Data) -> bool:
    """Return whether any of a user's functions is given the values of y, as a constant."""
    asked = (method._request(hook).names for hook in ("misfit", "declare") if hasattr(method, hook))
    return any(
        "y" in names for names in (traits_of(method, data).reads, penalty_asks(method), *asked)
    )


def with_shifted_response(
    method: Convex, data: Data, declaration: Declared
) -> tuple[cp.Problem, cp.Constraint]:
    """Return the problem with y + shift in place of y, and the equation  shift == 0.

    A function that has computed with y itself has its fit lowered by the shift instead. That is the
    same for a loss of y minus the fit, and is a change in the working response for a likelihood.
    Raises InputError if the problem holds neither the residual nor the fit.
    """
    model, problem = declaration.model, declaration.problem
    shift = cp.Variable(model.y.shape)
    lowered = trees.substituter({id(model.fitted): model.fitted - shift})
    if not reads_response(method, data) and "fitted" in traits_of(method, data).uses:
        # A constraint on the fit alone stays where it is.
        y_nodes = (node for name, node in model.names().items() if name in ("residual", "loss"))
        lowered = trees.substituter({id(node): lowered(node) for node in y_nodes})
    moved = trees.rebuilt_problem(problem, lowered)
    if all(variable is not shift for variable in moved.variables()):
        raise InputError(
            f"{method} uses model.y and not the fit, so it is not known how its solution depends "
            "on y. Write it with model.residual or model.fitted"
        )
    equation = shift == 0
    return cp.Problem(moved.objective, [*moved.constraints, equation]), equation
