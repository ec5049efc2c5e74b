"""Quadratic forms that were semidefinite until their entries were rounded to a few digits.

Such a form is not convex, so a point that meets the optimality conditions need not be a minimum.
It is one if the prices of its bounds outweigh the negative curvature: a variable that moves by d
from a bound with price z pays z d, which is at least z d^2 / width.
"""

import cvxpy as cp
import numpy as np
from cvxpy.atoms import QuadForm
from scipy import sparse

from penalized_problems.core import trees
from penalized_problems.core.vetting import is_semidefinite, vetted_problem
from penalized_solvers.tolerances import PRINTED_ROUNDING

from ..arrays import Array
from ..cone import Conic
from ..errors import InputError

NOT_SEMIDEFINITE = "the matrix of a quad_form is not semidefinite, though it nearly is"
ADVICE = "If it is F'F, write cp.sum_squares(F @ x); or give its entries to more digits"
OUTWEIGHED = "A quad_form is only nearly semidefinite, but the prices of the bounds outweigh that."
NOT_OUTWEIGHED = "A quad_form is only nearly semidefinite, so other points may be slightly better."


def vetted(problem: cp.Problem) -> tuple[cp.Problem, bool]:
    """The vetted problem, and whether its objective is only nearly convex."""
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
    if not isinstance(term, QuadForm) or term.args[1].parameters():
        return None
    return assumed_form(term.args[0], term.args[1].value)


def assumed_form(x: cp.Expression, P: Array | sparse.sparray) -> cp.Expression | None:
    """x'Px with the curvature that it has, or nearly has. None if it is plainly indefinite."""
    P = sparse.csc_array((P + P.T) / 2.0)
    allowance = sparse.diags_array(PRINTED_ROUNDING * np.abs(P.diagonal()))
    if is_semidefinite(allowance + P):
        return cp.quad_form(x, P, assume_PSD=True)
    return -cp.quad_form(x, -P, assume_PSD=True) if is_semidefinite(allowance - P) else None


def outweighed(conic: Conic, limits: Array, prices: Array) -> bool:
    """Whether the bounds prove each of some stationary points, and those between them, optimal.

    `limits` and `prices` have b and z for each. Raises InputError if a variable of the form is not
    boxed in, as the problem may then be unbounded.
    """
    A, n = conic.A.tocsr(), len(conic.c)
    rows = np.flatnonzero((np.diff(A.indptr) == 1) & (np.arange(A.shape[0]) >= conic.cones.zero))
    columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    reach = np.full((2, n), np.inf)
    np.minimum.at(reach, (1 * (entries > 0), columns), limits[:, rows].max(axis=0) / abs(entries))
    widths = reach.sum(axis=0)
    if np.isinf(widths[conic.P.indices]).any():
        raise InputError(f"{NOT_SEMIDEFINITE}, and without bounds that matters. {ADVICE}")
    # Any width that is not too small will do, so a fixed variable may have a tiny one.
    widths = np.maximum(widths, PRINTED_ROUNDING * conic.units[0])
    pulls = (np.bincount(columns, z[rows] * abs(entries), n) for z in prices)
    return all(is_semidefinite(conic.P + sparse.diags_array(2 * pull / widths)) for pull in pulls)
