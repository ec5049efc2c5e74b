"""Accept quadratic forms that were semidefinite until their entries were rounded to a few digits.

Files of test problems often hold such forms. They are not convex, so a KKT point need not be a
minimum, and `check.problem` proves that separately or refuses.
"""

import cvxpy as cp
import numpy as np
from cvxpy.atoms import QuadForm
from scipy import sparse

from penalized_problems.core import trees
from penalized_problems.core.vetting import is_semidefinite, vetted_problem
from penalized_solvers.tolerances import PRINTED_ROUNDING

from ..arrays import Array
from ..errors import InputError


def vetted(problem: cp.Problem) -> tuple[cp.Problem, bool]:
    """Return the problem with its quadratic forms tested, and whether it is only nearly convex.

    Raises InputError if a form is plainly indefinite.
    """
    try:
        return vetted_problem(problem), False
    except InputError:
        terms = trees.nodes(problem.objective, through=trees.is_linear)
        nearly = {id(term): form for term in terms if (form := _if_nearly_convex(term)) is not None}
        if not nearly:
            raise
    holes = {key: cp.Variable(form.shape) for key, form in nearly.items()}
    rest = vetted_problem(trees.rebuilt_problem(problem, trees.substituter(holes)))
    fill = trees.substituter({id(holes[key]): form for key, form in nearly.items()})
    return trees.rebuilt_problem(rest, fill), True


def _if_nearly_convex(term: cp.Expression) -> cp.Expression | None:
    """Return `assumed_form` of a quad_form with a constant matrix, and None for any other term."""
    if not isinstance(term, QuadForm) or term.args[1].parameters():
        return None
    return assumed_form(term.args[0], term.args[1].value)


def assumed_form(x: cp.Expression, P: Array | sparse.sparray) -> cp.Expression | None:
    """Return x'Px, marked with the curvature that it has or nearly has, or None if it has none."""
    P = sparse.csc_array((P + P.T) / 2.0)
    allowance = sparse.diags_array(PRINTED_ROUNDING * np.abs(P.diagonal()))
    if is_semidefinite(allowance + P):
        return cp.quad_form(x, P, assume_PSD=True)
    return -cp.quad_form(x, -P, assume_PSD=True) if is_semidefinite(allowance - P) else None
