"""The engines for a matrix of coefficients: several responses, or the classes of a multinomial.

cvxpy sees only plain least squares in the vector that runs through the matrix row after row. Its
design is K times the size of X for K responses, and K^2 times for K classes. So a wide problem is
first cut down to a working set of variables, each of which is one row of the matrix.
`column_generation.py` and `irls.py` describe the two algorithms that are adapted here.
"""

from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from penalized_problems.core.forms import Form
from penalized_problems.surrogates import OfForm
from penalized_solvers.newton.descent import Penalty
from penalized_solvers.tolerances import BOUNDARY

from ...arrays import Array, Mask
from ...data import MatrixData
from ...declarations.conditioning import probe_values
from ..run import budget_for, optional
from .candidates import Iterate, PointCandidate, stored_entries
from .column_generation import dual_ratios, suits_column_generation
from .irls import irls_from
from .proximal_newton import newton_adapter
from .solver import PointProblem, is_stacked

#: A variable whose dual ratio at the guess is at least this is in the first working set.
_NEARLY_ACTIVE_RATIO = 0.99
#: A coefficient beyond any limit that a form may have.
_HUGE_COEFFICIENT = 1e120


def has_classes(problem: PointProblem) -> bool:
    """Return whether this is a convex problem with the multinomial loss."""
    return _is_matrix(problem) and not problem.data.gaussian


def is_wide(problem: PointProblem) -> bool:
    """Return whether this is a wide matrix problem, not yet cut down to a working set."""
    is_whole = not (problem.bound_form or problem.is_restricted)
    return _is_matrix(problem) and is_whole and suits_column_generation(problem)


def _is_matrix(problem: PointProblem) -> bool:
    """Return whether this is a convex problem whose matrix is solved for as one long vector."""
    return problem.is_convex and is_stacked(problem.convex, problem.data)


def irls_for_classes(problem: PointProblem) -> Iterator[PointCandidate]:
    """Yield the solutions of IRLS for the multinomial loss."""
    if problem.form is None or problem.bound_form:
        yield from irls_from(problem, problem.start)
        return
    for candidate in irls_from(problem, problem.start or _first_point(problem)):
        yield candidate._replace(beta=_centred(problem, candidate.beta))


def column_generation(problem: PointProblem) -> Iterator[PointCandidate]:
    """Yield the solution on the first working set of rows outside which KKT holds."""
    form = cast(Form, problem.form)
    data = cast(MatrixData, problem.data)
    lam = problem.value
    beta, intercept = problem.start or _first_point(problem)
    ratios = dual_ratios(form, data, lam, beta, intercept)
    working = (beta != 0) | (ratios >= min(_NEARLY_ACTIVE_RATIO, ratios.max()))
    while True:  # The set grows in each round.
        working = _whole_rows(
            form.closure(_whole_rows(working, data.n_responses)), data.n_responses
        )
        working_data = data.restricted_to_columns(np.flatnonzero(working[:: data.n_responses]))
        method = OfForm(form.restricted(np.flatnonzero(working)))
        start = (beta[working], intercept)
        solution = problem.solve_auxiliary(working_data, method, lam, start, is_restricted=True)
        beta = np.zeros(data.p)
        intercept = solution.intercept
        beta[working] = solution.beta
        violators = ~working & (dual_ratios(form, data, lam, beta, intercept) > 1 + BOUNDARY)
        if not violators.any():
            break
        working |= violators
    yield PointCandidate(lam, _centred(problem, beta), intercept, solution.solver)


def _whole_rows(entries: Mask, count: int) -> Mask:
    """Return the entries of every row of the matrix that holds one of the given entries."""
    return np.repeat(entries.reshape(-1, count).any(axis=1), count)


def _first_point(problem: PointProblem) -> Iterate:
    """Return a starting point. Raises Separated if unpenalised columns separate the classes."""
    form = cast(Form, problem.form)
    data = problem.data
    lam = problem.value
    if not data.gaussian and (is_unpenalised := _unpenalised_entries(form, data.p, lam)).any():
        # Proximal Newton on the entries that have no penalty notices separation. The quadratic
        # models of IRLS would become too ill-conditioned for cvxpy before they showed it.
        adapter = newton_adapter(data)
        has_no_lower, has_no_upper = _unlimited_entries(form, data.p)
        limits = np.where(has_no_lower, -np.inf, 0.0), np.where(has_no_upper, np.inf, 0.0)
        penalty = Penalty(np.arange(data.p), np.where(is_unpenalised, 0.0, np.inf))
        with optional(budget_for(stored_entries(data))):
            solver = adapter.start_within(limits, np.zeros(data.p), data.null_intercept)
            solver.solve(penalty, partial(adapter.watch, problem.method, lam))
    guess = problem.point_solver.guess(form, data, lam)
    return guess, data.best_intercept(guess)


def _centred(problem: PointProblem, beta: Array) -> Array:
    """Shift each unpenalised row to sum to zero, which leaves the multinomial loss unchanged."""
    form, data = cast(Form, problem.form), cast(MatrixData, problem.data)
    if data.gaussian:
        return beta
    rows = beta.reshape(-1, data.n_responses)
    has_no_lower, has_no_upper = _unlimited_entries(form, len(beta))
    is_unpenalised = (
        _unpenalised_entries(form, len(beta), problem.value) & has_no_lower & has_no_upper
    ).reshape(rows.shape)
    return (rows - (rows.mean(axis=1) * is_unpenalised.all(axis=1))[:, None]).ravel()


def _unpenalised_entries(form: Form, p: int, lam: float) -> Mask:
    """Return the entries that add nothing to the penalty, however large they are."""
    is_unpenalised = np.full(p, form.value(_HUGE_COEFFICIENT * probe_values(p), lam) == 0)
    if not form.is_sparse or is_unpenalised.all():
        return is_unpenalised
    with np.errstate(divide="ignore", invalid="ignore"):
        zeros = np.zeros(p)
        zero_weight_entries = np.flatnonzero(
            ~np.isfinite(form.dual_ratios(zeros, zeros, lam, zeros))
        )
    for j in zero_weight_entries:  # A ridge term may still penalise an entry of weight zero.
        is_unpenalised[j] = form.value(_HUGE_COEFFICIENT * (np.arange(p) == j), lam) == 0
    return is_unpenalised


def _unlimited_entries(form: Form, p: int) -> tuple[Mask, Mask]:
    """Return the entries that have no lower limit, and those that have no upper limit."""
    low, high = (
        form.project(np.full(p, end)) == end for end in (-_HUGE_COEFFICIENT, _HUGE_COEFFICIENT)
    )
    return low, high
