"""What a user's problem must be: continuous, convex, and small enough for memory.

Each `require_` function raises an InputError that names the part of the problem that is at fault.

One kind of nonconvex problem is let through. Files of test problems often hold a quadratic form
that was semidefinite until its entries were rounded to a few digits. A KKT point of such a problem
need not be a minimum, so `check.problem` proves that separately, or refuses.
"""

import math

import cvxpy as cp
import numpy as np
from cvxpy.atoms import QuadForm
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression, multiply
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import PSD, SOC, Equality, ExpCone, Inequality, PowCone3D, PowConeND
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse

from penalized_problems.core import trees
from penalized_problems.core.trees import brief, nodes
from penalized_problems.core.vetting import is_semidefinite, vetted_problem
from penalized_solvers.tolerances import PRINTED_ROUNDING

from .. import limits
from ..arrays import Array
from ..errors import InputError
from .expressions import is_comparison

#: The bytes that cvxpy and a solver need at the least for each entry of the largest expression.
_BYTES_PER_ENTRY = 100
_CONES = SOC, ExpCone, PowCone3D, PowConeND, PSD
_LINEAR_NODES = {
    *(cp.Minimize, cp.Maximize, Equality, Inequality, cp.Variable, cp.Constant),
    *(AddExpression, NegExpression, Promote, index, special_index),
}


class NotAffineInParameter(InputError):
    """A traced Parameter does not enter affinely. The argument says why, with {} for its name."""

    def reason(self, name: str) -> str:
        return str(self.args[0]).format(name)

    def __str__(self) -> str:
        return (
            f"the path is not piecewise linear, because {self.reason('the parameter')}. "
            "Pass grid= to solve at some of its values"
        )


def require_problem(problem: object) -> None:
    """Require a cvxpy Problem that has something to solve for."""
    if not isinstance(problem, cp.Problem) or not problem.variables():
        raise InputError("problem must be a cvxpy Problem with at least one Variable")


def require_memory(problem: cp.Problem) -> None:
    """Require that the canonical form could fit in memory, before any of it is allocated.

    Every entry of a variable gets a column, and every entry of a constraint or of an atom such as
    `abs` gets a row. The problem's constants are in memory already, and are not counted.
    """
    parts = nodes(problem.objective.expr, *problem.constraints)
    largest_first = sorted(parts, key=lambda part: -math.prod(part.shape))
    entries = next(part.size for part in largest_first if part.variables())
    what = f"a problem with an expression of {entries:,} entries"
    limits.require_memory(_BYTES_PER_ENTRY * entries, what, "Use fewer variables or constraints")


def require_continuous(problem: cp.Problem) -> None:
    """Require real variables and constants, no integer variables, and cones that are exact."""
    for variable in problem.variables():
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise InputError(
                f"the variable {variable.name()} has integer entries, so the problem is not "
                "convex. A file's LP relaxation is read with relax_integers=True, or with "
                "--relax-integers"
            )
    for constraint in problem.constraints:
        if isinstance(constraint, cp.FiniteSet):
            raise InputError(f"`{brief(constraint)}` needs integer variables, so it is not convex")
        if not is_comparison(constraint) and type(constraint) not in _CONES:
            known = ", ".join(kind.__name__ for kind in _CONES)
            raise InputError(f"{type(constraint).__name__} is not one of the cones {known}")
    if any(leaf.is_complex() for leaf in (*problem.variables(), *problem.constants())):
        raise InputError("the problem has complex variables or constants: use real numbers")


def is_plainly_linear(problem: cp.Problem) -> bool:
    """Return whether the problem has only sums, entries and constant multiples of its variables.

    Such a problem is convex, and has no atom to vet. This takes a tenth of the time of those tests.
    """
    return all(
        type(node) in _LINEAR_NODES
        or (type(node) in (MulExpression, multiply) and _is_number(node.args[0]))
        for node in nodes(problem.objective, *problem.constraints)
    )


def _is_number(node: cp.Expression) -> bool:
    return type(node.args[0] if type(node) is Promote else node) is cp.Constant


def require_convex(problem: cp.Problem) -> None:
    """Require that the problem is convex by cvxpy's DCP rules."""
    if problem.is_dcp(dpp=True) or problem.is_dcp():
        return
    part = next(p for p in (problem.objective, *problem.constraints) if not p.is_dcp())
    if any(isinstance(node, QuadForm) and node.args[1].parameters() for node in nodes(part)):
        raise NotAffineInParameter("{} is in a quad_form's matrix")
    advice = (
        ". A parameter that multiplies a convex term must be declared with nonneg=True, and a "
        "factor such as 1 - t as a CallbackParam with nonneg=True"
    )
    raise InputError(
        f"the problem is not convex by cvxpy's rules, because of `{brief(part)}`"
        + (advice if part.parameters() else "")
    )


def require_listed_constraints(problem: cp.Problem, only_traced: bool) -> None:
    """Require that no constraint is hidden inside an atom, where a conflict could not name it.

    cvxpy cannot copy an `indicator`. So one is accepted only if the traced Parameter is the
    problem's only one (`only_traced`), since no copy is needed then.
    """
    for node in nodes(problem.objective, *problem.constraints):
        if isinstance(node, PartialProblem) or (isinstance(node, indicator) and not only_traced):
            name = "indicator" if isinstance(node, indicator) else "partial_optimize"
            raise InputError(f"{name} hides constraints: list them among the problem's own instead")


def vetted(problem: cp.Problem) -> tuple[cp.Problem, bool]:
    """Return the problem with its quadratic forms tested, and whether it is only nearly convex.

    Raises InputError if a form is plainly indefinite.
    """
    try:
        return vetted_problem(problem), False
    except InputError:
        terms = nodes(problem.objective, through=trees.is_linear)
        nearly_convex = {
            id(term): quadratic
            for term in terms
            if (quadratic := _if_nearly_convex(term)) is not None
        }
        if not nearly_convex:
            raise
    # The nearly convex terms are swapped for Variables while the rest is tested.
    placeholders = {key: cp.Variable(quadratic.shape) for key, quadratic in nearly_convex.items()}
    vetted_rest = vetted_problem(trees.rebuilt_problem(problem, trees.substituter(placeholders)))
    restore = trees.substituter(
        {id(placeholders[key]): quadratic for key, quadratic in nearly_convex.items()}
    )
    return trees.rebuilt_problem(vetted_rest, restore), True


def _if_nearly_convex(term: cp.Expression) -> cp.Expression | None:
    """Return `assumed_form` of a quad_form with a constant matrix, and None for any other term."""
    if not isinstance(term, QuadForm) or term.args[1].parameters():
        return None
    return assumed_form(term.args[0], term.args[1].value)


def assumed_form(x: cp.Expression, P: Array | sparse.sparray) -> cp.Expression | None:
    """Return x'Px, marked with the curvature that it has or nearly has, or None if it has none."""
    P = sparse.csc_array((P + P.T) / 2.0)
    rounding_margin = sparse.diags_array(PRINTED_ROUNDING * np.abs(P.diagonal()))
    if is_semidefinite(rounding_margin + P):
        return cp.quad_form(x, P, assume_PSD=True)
    return -cp.quad_form(x, -P, assume_PSD=True) if is_semidefinite(rounding_margin - P) else None
