"""Detect separation: a direction in which the likelihood rises for ever and the penalty is flat.

The estimate is then infinite, as when a column splits the classes of a logistic regression. See
Albert and Anderson (1984), On the existence of maximum likelihood estimates in logistic regression
models. Newton's method does not fail there, but takes ever more steps along such a direction. So
its steps are watched, and one that looks like such a direction is tested.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Method, Penalized
from penalized_problems.core.kinds import penalty_term
from penalized_solvers.tolerances import RANK_TOL, RESPONSE_NOISE, SEPARATION_TOL

from ...arrays import TINY, Array
from ...data import Data
from ...declarations import is_selector
from ...errors import NoSolution
from ..preparation import form_of
from ..preparation.values import penalty_function
from .candidates import Iterate

#: The error message names this many columns, and counts the rest.
_NAMES_SHOWN = 8
#: A penalty may be flat at first and rise later, so it is evaluated this many steps ahead.
_FAR = 1e6
#: Two rows' linear predictors count as moving equally if their moves differ by less than this many
#: times the largest move in a direction that raises a row's loss.
_NOISE_MARGIN = 4.0


class Separated(NoSolution):
    """Some columns predict part of the response perfectly, and the penalty does not bound them."""

    def __init__(self, message: str) -> None:
        super().__init__(message, proved=True)


def refuse_if_separating(
    method: Method, data: Data, lam: float, before: Iterate, after: Iterate
) -> None:
    """Raise Separated if `after`, or the step to it from `before`, separates the data."""
    for beta, intercept in ((after[0] - before[0], after[1] - before[1]), after):
        moves = data.eta_step(beta, intercept)
        largest = np.abs(moves).max()
        if (
            largest > 0.1
            and data.family.recession_violation(data.y, moves) <= SEPARATION_TOL * largest
        ):
            effects = np.abs(beta) * data.squares.norms
            # Tiny entries are likely to be noise, so the direction is tried without them first.
            for direction in (np.where(effects > SEPARATION_TOL * effects.max(), beta, 0.0), beta):
                if direction.any() and _is_free(method, data, lam, after[0], direction):
                    proof = _recession_direction(data, direction, intercept)
                    if proof is not None and _is_free(method, data, lam, after[0], proof):
                        raise Separated(_message(data, lam, proof))


def _recession_direction(data: Data, beta: Array, intercept: float) -> Array | None:
    """Return a direction near the given one in which no row's loss rises, or None if none is found.

    If one row's linear predictor moves very far, as an outlier's does, a real rise in another row's
    loss can look like rounding error. So the direction is projected to make nearly equal moves
    exactly equal, and is then tested again at the level of rounding error.
    """
    moves = data.eta_step(beta, intercept)
    violation, largest = data.family.recession_violation(data.y, moves), np.abs(moves).max()
    if violation <= 0:
        return beta
    used, count = np.flatnonzero(beta), np.size(intercept) * data.intercept
    units: list[tuple[Array, Any]] = [(1.0 * (np.arange(data.p) == j), 0 * intercept) for j in used]
    units += [(0 * beta, one.reshape(np.shape(intercept))) for one in np.eye(count)]
    steps = np.column_stack([data.eta_step(*unit).ravel() for unit in units])
    norms = np.linalg.norm(steps, axis=0) + TINY
    steps, direction = steps / norms, np.append(beta[used], np.ravel(intercept)[:count]) * norms
    ties = data.family.near_ties(moves, _NOISE_MARGIN * violation) @ steps
    direction = direction - np.linalg.lstsq(ties, ties @ direction, rcond=RANK_TOL)[0]
    moves = (steps @ direction).reshape(moves.shape)
    noise = RESPONSE_NOISE * np.abs(steps) @ np.abs(direction)
    if (
        np.abs(moves).max() < largest / 2
        or data.family.recession_violation(data.y, moves) > noise.max()
    ):
        return None
    proof = np.zeros(data.p)
    proof[used] = (
        np.where(np.abs(direction) > RANK_TOL * np.abs(direction).max(), direction, 0.0) / norms
    )[: len(used)]
    return proof if proof.any() else None


def _is_free(method: Method, data: Data, lam: float, beta: Array, direction: Array) -> bool:
    """Whether the penalty stays the same however far beta goes in this direction."""
    form, used = form_of(method, data), direction != 0
    if form is not None and (known := form.is_recession_direction(direction, lam)) is not None:
        return known
    if isinstance(method, Concave):
        sizes = method.sizes(len(beta))
        slopes = method.slope(sizes.of(beta), lam * sizes.weights)[sizes.pools][sizes.blocks]
        return not (method.ridge or slopes[used].any())
    if not isinstance(method, Penalized):
        return lam == 0 and is_selector(method, data)
    if lam == 0:
        return not penalty_term(method, cp.Variable(len(beta))).constraints
    # A step along a flat direction costs far less than one as long in some other direction.
    shuffled = np.abs(direction).max() * np.cos(np.arange(len(beta)) ** 2 + 1.0)
    penalty = penalty_function(method, len(beta))
    here, ahead, aside = (penalty(beta + step) for step in (0, _FAR * direction, _FAR * shuffled))
    return abs(ahead - here) <= SEPARATION_TOL * (
        abs(aside - here) if np.isfinite(aside) else abs(here)
    )


def _message(data: Data, lam: float, direction: Array) -> str:
    effects = (np.abs(direction) * data.squares.norms).reshape(data.features.count, -1).max(axis=1)
    order = np.argsort(-effects)[: np.count_nonzero(effects)]
    names = ", ".join(str(data.features.names[j]) for j in order[:_NAMES_SHOWN])
    more = f" and {len(order) - _NAMES_SHOWN} more" if len(order) > _NAMES_SHOWN else ""
    what, subject = data.family.separation_words
    return (
        f"{what} at lam = {lam:.6g}: {subject} predicted perfectly by {names}{more}, "
        "which the penalty does not hold back, so the coefficients would be infinite. "
        "Use a larger lam, a smaller s, or a penalty that keeps growing."
    )
