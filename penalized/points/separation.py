"""Notice when a likelihood has no maximum because the coefficients can run off for ever."""

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Method, Penalized
from penalized_problems.core.kinds import penalty_term
from penalized_solvers.tolerances import SEPARATION

from ..arrays import Array
from ..data import Data
from ..declarations import form_of, is_selector
from ..declarations.values import penalty_function
from ..errors import NoSolution

Iterate = tuple[Array, float]
_NAMES_SHOWN = 8
#: A penalty may be flat for a step and rise after it, so a direction is tried this far out.
_FAR = 1e6


class Separated(NoSolution):
    """Some columns predict part of the response perfectly, and nothing holds them back."""


def refuse_if_separating(
    method: Method, data: Data, lam: float, before: Iterate, after: Iterate
) -> None:
    """Under separation, Newton's steps or the iterates themselves line up with the way out."""
    for beta, level in ((after[0] - before[0], after[1] - before[1]), after):
        moves = data.moves(beta, level)
        largest = np.abs(moves).max()
        if largest > 0.1 and data.family.setback(data.y, moves) <= SEPARATION * largest:
            effects = np.abs(beta) * data.squares.norms
            beta = np.where(effects > SEPARATION * effects.max(), beta, 0.0)
            if beta.any() and _is_free(method, lam, after[0], beta):
                raise Separated(_message(data, lam, beta))


def _is_free(method: Method, lam: float, beta: Array, direction: Array) -> bool:
    """Whether going on in this direction costs nothing."""
    form, used = form_of(method, len(beta)), direction != 0
    if form is not None and (known := form.is_free(direction, lam)) is not None:
        return known
    if isinstance(method, Concave):
        sizes = method.sizes(len(beta))
        slopes = method.slope(sizes.of(beta), lam * sizes.weights)[sizes.pools][sizes.blocks]
        return not (method.ridge or slopes[used].any())
    if not isinstance(method, Penalized):
        return lam == 0 and is_selector(method, len(beta))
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
