"""Wide problems: declare them on a few columns, and add those that turn out to matter."""

from collections.abc import Callable

import numpy as np

from penalized_problems.core import Convex
from penalized_problems.core.forms import Form
from penalized_problems.surrogates import OfForm
from penalized_solvers.tolerances import BOUNDARY, CERTIFICATE, EMPTY_SCALE

from ...arrays import Array, Mask
from ...check.forms import check_for
from ...data import Data

#: Columns from which generating them pays, and how many idle ones join in each round.
WIDE = 300
_SPARES = 20
#: At least this many of the columns that pull too hard join in a round.
_JOINING = 50
#: A column this near its bound at the guess is there, or is tied with one that is.
_TIGHT = 1e-6


def generate(
    form: Form, data: Data, lam: float, guess: Array, solve: Callable[[Convex, Data], Array]
) -> Array:
    """The solution on all columns. `solve` sees only the working ones.

    A poor guess costs rounds, never correctness.
    """
    pull, check = _pull(form, data, lam, guess), check_for(form, data.squares, CERTIFICATE)
    working = _widened(form, (guess != 0) | (pull > 1 - _TIGHT), pull, _SPARES)
    while True:
        beta, columns = np.zeros(data.p), np.flatnonzero(working)
        beta[columns] = solve(OfForm(form.restricted(columns)), data.columns(columns))
        pull = np.maximum(_pull(form, data, lam, beta), check.prices(lam, beta, working))
        violators = ~working & (pull > 1 + BOUNDARY)
        if not violators.any():
            return beta
        count = min(int(violators.sum()), max(len(columns), _JOINING)) + _SPARES
        working = _widened(form, working, pull, count)


def _widened(form: Form, working: Mask, pull: Array, count: int) -> Mask:
    working = working.copy()
    best = np.argsort(-np.where(working, -1.0, pull), kind="stable")[:count]
    working[best[(pull[best] > 0) | (best == best[0])]] = True
    return form.closure(working)


def _pull(form: Form, data: Data, lam: float, beta: Array) -> Array:
    squares = data.squares
    noise = BOUNDARY * squares.rounding_floor(beta) * squares.units + EMPTY_SCALE
    return form.pull(beta, squares.covariances(beta[None])[0], lam, noise)
