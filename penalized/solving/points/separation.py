"""Notice when a likelihood has no maximum because the coefficients can run off for ever."""

from typing import Any

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Method, Penalized
from penalized_problems.core.kinds import penalty_term
from penalized_solvers.tolerances import RANK, RESPONSE_NOISE, SEPARATION

from ...arrays import TINY, Array
from ...data import Data
from ...errors import NoSolution
from ..preparation import form_of, is_selector
from ..preparation.values import penalty_function

Iterate = tuple[Array, float]
_NAMES_SHOWN = 8
#: A penalty may be flat for a step and rise after it, so a direction is tried this far out.
_FAR = 1e6
#: Moves that are within this many times the worst loss of each other are taken to be tied.
_NOISE_MARGIN = 4.0


class Separated(NoSolution):
    """Some columns predict part of the response perfectly, and nothing holds them back."""

    def __init__(self, message: str) -> None:
        super().__init__(message, proved=True)


def refuse_if_separating(
    method: Method, data: Data, lam: float, before: Iterate, after: Iterate
) -> None:
    """Under separation, Newton's steps or the iterates themselves line up with the way out."""
    for beta, level in ((after[0] - before[0], after[1] - before[1]), after):
        moves = data.moves(beta, level)
        largest = np.abs(moves).max()
        if largest > 0.1 and data.family.setback(data.y, moves) <= SEPARATION * largest:
            effects = np.abs(beta) * data.squares.norms
            # What is all but zero is likely to be noise, but may be needed.
            for way in (np.where(effects > SEPARATION * effects.max(), beta, 0.0), beta):
                if way.any() and _is_free(method, data, lam, after[0], way):
                    proof = _endless(data, way, level)
                    if proof is not None and _is_free(method, data, lam, after[0], proof):
                        raise Separated(_message(data, lam, proof))


def _endless(data: Data, beta: Array, level: Any) -> Array | None:
    """A direction near this one in which no row loses by more than rounding, if there is one.

    Beside one huge move, as of an outlier, real losses look like noise. So the moves that are
    nearly tied are made to tie, and the direction must survive that.
    """
    moves = data.moves(beta, level)
    setback, largest = data.family.setback(data.y, moves), np.abs(moves).max()
    if setback <= 0:
        return beta
    used, levels = np.flatnonzero(beta), np.size(level) * data.intercept
    units = [(1.0 * (np.arange(data.p) == j), 0 * level) for j in used]
    units += [(0 * beta, one.reshape(np.shape(level))) for one in np.eye(levels)]
    steps = np.column_stack([data.moves(*unit).ravel() for unit in units])
    norms = np.linalg.norm(steps, axis=0) + TINY
    steps, way = steps / norms, np.append(beta[used], np.ravel(level)[:levels]) * norms
    ties = data.family.near_ties(moves, _NOISE_MARGIN * setback) @ steps
    way = way - np.linalg.lstsq(ties, ties @ way, rcond=RANK)[0]
    moves, noise = (steps @ way).reshape(moves.shape), RESPONSE_NOISE * np.abs(steps) @ np.abs(way)
    if np.abs(moves).max() < largest / 2 or data.family.setback(data.y, moves) > noise.max():
        return None
    proof = np.zeros(data.p)
    proof[used] = (np.where(np.abs(way) > RANK * np.abs(way).max(), way, 0.0) / norms)[: len(used)]
    return proof if proof.any() else None


def _is_free(method: Method, data: Data, lam: float, beta: Array, direction: Array) -> bool:
    """Whether going on in this direction costs nothing."""
    form, used = form_of(method, data), direction != 0
    if form is not None and (known := form.is_free(direction, lam)) is not None:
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
    return abs(ahead - here) <= SEPARATION * (
        abs(aside - here) if np.isfinite(aside) else abs(here)
    )


def _message(data: Data, lam: float, direction: Array) -> str:
    effects = (np.abs(direction) * data.squares.norms).reshape(data.features.count, -1).max(axis=1)
    order = np.argsort(-effects)[: np.count_nonzero(effects)]
    names = ", ".join(str(data.features.names[j]) for j in order[:_NAMES_SHOWN])
    more = f" and {len(order) - _NAMES_SHOWN} more" if len(order) > _NAMES_SHOWN else ""
    what, subject = data.family.runaway
    return (
        f"{what} at lam = {lam:.6g}: {subject} predicted perfectly by {names}{more}, "
        "which the penalty does not hold back, so the coefficients would be infinite. "
        "Use a larger lam, a smaller s, or a penalty that keeps growing."
    )
