"""What is no convex, continuous problem, refused by name."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms import QuadForm
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from penalized_problems.core.trees import brief, nodes

from ..errors import InputError


def require_problem(problem: Any) -> None:
    if not isinstance(problem, cp.Problem) or not problem.variables():
        raise InputError("problem must be a cvxpy Problem with at least one Variable")


def require_continuous(problem: cp.Problem) -> None:
    for variable in problem.variables():
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise InputError(
                f"the variable {variable.name()} has integer entries, so this is no LP or QP"
            )
    for constraint in problem.constraints:
        if isinstance(constraint, cp.FiniteSet):
            raise InputError(f"`{brief(constraint)}` needs integer variables: this is no LP or QP")
    if any(leaf.is_complex() for leaf in (*problem.variables(), *problem.constants())):
        raise InputError("the problem has complex variables or constants, so it is no LP or QP")


def require_convex(problem: cp.Problem) -> None:
    if problem.is_dcp(dpp=True) or problem.is_dcp():
        return
    part = next(p for p in (problem.objective, *problem.constraints) if not p.is_dcp())
    if any(isinstance(node, QuadForm) and node.args[1].parameters() for node in nodes(part)):
        raise InputError(
            "the path is not piecewise linear, because the parameter is in a quad_form's matrix"
        )
    advice = (
        ". A parameter that multiplies a convex term must be declared with nonneg=True, and a "
        "factor such as 1 - t as a CallbackParam with nonneg=True"
    )
    raise InputError(
        f"the problem is not convex by cvxpy's rules, because of `{brief(part)}`"
        + (advice if part.parameters() else "")
    )


def require_listed_constraints(problem: cp.Problem, only_traced: bool) -> None:
    """Hidden ones cannot be named in a conflict. An indicator can be traced, but not copied."""
    for node in nodes(problem.objective, *problem.constraints):
        if isinstance(node, PartialProblem) or (isinstance(node, indicator) and not only_traced):
            name = "indicator" if isinstance(node, indicator) else "partial_optimize"
            raise InputError(f"{name} hides constraints: list them among the problem's own instead")
