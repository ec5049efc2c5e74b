"""Detect separation: a direction in which the likelihood rises for ever and the penalty is flat.

The estimate is then infinite, as when a column splits the classes of a logistic regression. See
Albert and Anderson (1984), On the existence of maximum likelihood estimates in logistic regression
models. Newton's method does not fail there, but takes ever more steps along such a direction. So
its steps are watched, and one that looks like such a direction is tested.
"""

from typing import Any

import numpy as np

from penalized_problems import Composite
from penalized_problems.core import Concave, Method, Penalized
from penalized_solvers.tolerances import RANK_TOL, RESPONSE_NOISE, SEPARATION_TOL

from ...arrays import TINY, Array
from ...data import Data
from ...declarations import is_selector
from ...declarations.concave import tangent
from ...declarations.traits import penalty_statement
from ...errors import NoSolution
from ..preparation import form_of
from ..preparation.values import penalty_function
from .candidates import Iterate

#: The error message names this many columns, and counts the rest.
_NAMES_SHOWN = 8
#: A penalty may be flat at first and rise later, so it is evaluated at this multiple of the
#: direction.
_FAR_MULTIPLE = 1e6
#: The changes in two rows' linear predictors are tied if they differ by less than this multiple of
#: the recession violation, which is the largest change that raises a row's loss.
_NOISE_MARGIN = 4.0
#: A step is tested only if it changes some linear predictor by more than this.
_LEAST_ETA_CHANGE = 0.1


class Separated(NoSolution):
    """Some columns predict part of the response perfectly, and the penalty does not bound them."""

    def __init__(self, message: str) -> None:
        super().__init__(message, proved=True)


def refuse_if_separating(
    method: Method, data: Data, lam: float, before: Iterate, after: Iterate
) -> None:
    """Raise Separated if `after`, or the step to it from `before`, separates the data."""
    earlier_beta, earlier_intercept = before
    last_beta, last_intercept = after
    for beta, intercept in ((last_beta - earlier_beta, last_intercept - earlier_intercept), after):
        eta_change = data.eta_step(beta, intercept)
        largest_change = np.abs(eta_change).max()
        if not largest_change > _LEAST_ETA_CHANGE:
            continue
        violation = data.family.recession_violation(data.y, eta_change)
        if not violation <= SEPARATION_TOL * largest_change:
            continue
        effects = np.abs(beta) * data.squares.norms
        # Tiny entries are likely to be noise, so the direction is tried without them first.
        for direction in (np.where(effects > SEPARATION_TOL * effects.max(), beta, 0.0), beta):
            if direction.any() and _penalty_is_flat(method, data, lam, last_beta, direction):
                exact = _recession_direction(data, direction, intercept)
                if exact is not None and _penalty_is_flat(method, data, lam, last_beta, exact):
                    raise Separated(_message(data, lam, exact))


def _recession_direction(data: Data, beta: Array, intercept: float) -> Array | None:
    """Return a direction near the given one in which no row's loss rises, or None if none is found.

    If one row's linear predictor moves very far, as an outlier's does, a real rise in another row's
    loss can look like rounding error. So the direction is projected to make nearly equal changes
    exactly equal, and is then tested again at the level of rounding error.
    """
    eta_change = data.eta_step(beta, intercept)
    violation = data.family.recession_violation(data.y, eta_change)
    largest_change = np.abs(eta_change).max()
    if violation <= 0:
        return beta
    support = np.flatnonzero(beta)
    n_intercepts = np.size(intercept) * data.intercept
    # The unknowns are the nonzero coefficients and the intercepts. Column k of `jacobian` is the
    # change in eta for a unit change in unknown k. The columns are then normalised.
    basis_vectors: list[tuple[Array, Any]] = [
        (1.0 * (np.arange(data.p) == j), 0 * intercept) for j in support
    ]
    basis_vectors += [(0 * beta, row.reshape(np.shape(intercept))) for row in np.eye(n_intercepts)]
    jacobian = np.column_stack([data.eta_step(*vector).ravel() for vector in basis_vectors])
    norms = np.linalg.norm(jacobian, axis=0) + TINY
    jacobian = jacobian / norms
    direction = np.append(beta[support], np.ravel(intercept)[:n_intercepts]) * norms
    # Project the direction onto the null space of the equations that say "these rows tie".
    tie_equations = data.family.near_ties(eta_change, _NOISE_MARGIN * violation) @ jacobian
    direction = (
        direction - np.linalg.lstsq(tie_equations, tie_equations @ direction, rcond=RANK_TOL)[0]
    )
    eta_change = (jacobian @ direction).reshape(eta_change.shape)
    noise = RESPONSE_NOISE * np.abs(jacobian) @ np.abs(direction)
    has_collapsed = np.abs(eta_change).max() < largest_change / 2
    if has_collapsed or data.family.recession_violation(data.y, eta_change) > noise.max():
        return None
    recession_direction = np.zeros(data.p)
    is_significant = np.abs(direction) > RANK_TOL * np.abs(direction).max()
    unscaled = np.where(is_significant, direction, 0.0) / norms
    recession_direction[support] = unscaled[: len(support)]
    return recession_direction if recession_direction.any() else None


def _penalty_is_flat(method: Method, data: Data, lam: float, beta: Array, direction: Array) -> bool:
    """Return whether the penalty stays the same however far beta goes in this direction."""
    form = form_of(method, data)
    support = direction != 0
    if form is not None and (is_flat := form.is_recession_direction(direction, lam)) is not None:
        return is_flat
    if (box := method._box(len(beta))) is not None:
        lower, upper = box
        if np.isfinite(np.where(direction > 0, upper, lower)[support]).any():
            return False
    if isinstance(method, Composite):
        convex = tangent(method, data, beta, lam)
        return not method.ridge and _penalty_is_flat(convex, data, 1.0, beta, direction)
    if isinstance(method, Concave):
        grouping = method.sizes(len(beta))
        # The penalty has one term for each pool of blocks, and each coefficient is in one block.
        slope_of_pool = method.slope(grouping.of(beta), lam * grouping.weights)
        slope_of_block = slope_of_pool[grouping.pools]
        slopes = slope_of_block[grouping.blocks]
        return not (method.ridge or slopes[support].any())
    if not isinstance(method, Penalized):
        return lam == 0 and is_selector(method, data)
    if lam == 0:
        return len(penalty_statement(method, data).roots) == 1  # It has no constraints.
    # A step along a flat direction costs far less than one as long in some other direction.
    generic_direction = np.abs(direction).max() * np.cos(np.arange(len(beta)) ** 2 + 1.0)
    penalty = penalty_function(method, data)
    at_beta = penalty(beta)
    along_direction = penalty(beta + _FAR_MULTIPLE * direction)
    along_generic = penalty(beta + _FAR_MULTIPLE * generic_direction)
    scale = abs(along_generic - at_beta) if np.isfinite(along_generic) else abs(at_beta)
    return abs(along_direction - at_beta) <= SEPARATION_TOL * scale


def _message(data: Data, lam: float, direction: Array) -> str:
    """Return the error's text, which names the separating columns, the strongest first."""
    effects = (np.abs(direction) * data.squares.norms).reshape(data.features.count, -1).max(axis=1)
    order = np.argsort(-effects)[: np.count_nonzero(effects)]
    names = ", ".join(str(data.features.names[j]) for j in order[:_NAMES_SHOWN])
    remainder = f" and {len(order) - _NAMES_SHOWN} more" if len(order) > _NAMES_SHOWN else ""
    what, subject = data.family.separation_words
    return (
        f"{what} at lam = {lam:.6g}: {subject} predicted perfectly by {names}{remainder}, "
        "which the penalty does not hold back, so the coefficients would be infinite. "
        "Use a larger lam, a smaller s, or a penalty that keeps growing."
    )
