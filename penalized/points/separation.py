"""Notice when a likelihood has no maximum because the coefficients can run off for ever."""

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Method, Penalized, Selector
from penalized_solvers.tolerances import SEPARATION

from ..arrays import Array
from ..data import Data
from ..data.objective import penalty_value
from ..errors import SolveError

Iterate = tuple[Array, float]
_NAMES_SHOWN = 8


class Separated(SolveError):
    """Some columns predict part of the response perfectly, and nothing holds them back."""


def refuse_if_separating(
    method: Method, data: Data, lam: float, before: Iterate, after: Iterate
) -> None:
    """Under separation, Newton's steps or the iterates themselves line up with the way out."""
    escapes = data.family.escape(data.y)
    for beta, level in ((after[0] - before[0], after[1] - before[1]), after):
        moves = data.X @ beta + level
        largest = np.abs(moves).max()
        wrong_way = np.where(escapes == 0, np.abs(moves), -escapes * moves).max()
        if largest > 0.1 and wrong_way <= SEPARATION * largest:
            effects = np.abs(beta) * data.squares.norms
            beta = np.where(effects > SEPARATION * effects.max(), beta, 0.0)
            if beta.any() and _is_free(method, lam, after[0], beta):
                raise Separated(_message(data, lam, beta))


def _is_free(method: Method, lam: float, beta: Array, direction: Array) -> bool:
    """Whether going on in this direction costs nothing."""
    form, used = method.structure(len(beta)), direction != 0
    if isinstance(form, Selector):
        return not (form.base + lam * form.slope)[used].any()
    if isinstance(method, Concave):
        sizes = method.sizes(len(beta))
        slopes = method.slope(sizes.of(beta), lam * sizes.weights)[sizes.pools][sizes.blocks]
        return not (method.ridge or slopes[used].any())
    if not isinstance(method, Penalized) or getattr(form, "ridge", 0.0) > 0:
        return False
    if lam == 0:
        return form is not None or not method.feasible_set(cp.Variable(len(beta)))
    # A step along a flat direction costs far less than one as long in some other direction.
    shuffled = np.abs(direction).max() * np.cos(np.arange(len(beta)) ** 2 + 1.0)
    here, ahead, aside = (penalty_value(method, beta + step) for step in (0, direction, shuffled))
    return abs(ahead - here) <= SEPARATION * (
        abs(aside - here) if np.isfinite(aside) else abs(here)
    )


def _message(data: Data, lam: float, direction: Array) -> str:
    order = np.argsort(-np.abs(direction) * data.squares.norms)[: np.count_nonzero(direction)]
    names = ", ".join(str(data.features.name(j)) for j in order[:_NAMES_SHOWN])
    more = f" and {len(order) - _NAMES_SHOWN} more" if len(order) > _NAMES_SHOWN else ""
    return (
        f"separation at lam = {lam:.6g}: some responses are predicted perfectly by {names}{more}, "
        "which the penalty does not hold back, so the coefficients would be infinite. "
        "Use a larger lam, a smaller s, or a penalty that keeps growing."
    )
